"""The recipes: from a sharp picture and settings to an optimisation problem.

The regularisers see the picture stacked column by column, and one channel after another. It is therefore
held transposed here, as (columns, rows) or (channels, columns, rows), so that the stacking is its order
in memory.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from deblur._base.errors import InputError
from deblur._engine.presets import ISOTROPIC, IsotropicWeights
from deblur._experiments.settings import Settings
from deblur._losses.base import Loss
from deblur._losses.coupling import Coupling
from deblur._losses.least_squares import LeastSquares
from deblur._losses.total_variation import SmoothedTV
from deblur._operators.base import Operator
from deblur._operators.blur import Blur
from deblur._psf.families import gaussian_profile
from deblur._regularizers.base import Regularizer
from deblur._regularizers.fused import FusedL0, FusedLq
from deblur._solvers.problem import Options


@dataclass(frozen=True)
class Recipe:
    """Every constant of a recipe. A sweep's cells are named after them, so that none goes stale.

    Attributes
    ----------
    damping, radius
        PGSSN's σ and ς at 256×256, tuned for time and PSNR.
    rivals_step
        The longest step of PGiPN and PG, tuned for time.
    isotropic
        The laws for the weights of `SmoothedTV` and the regulariser, in the recipe that has them.
    penalty_of_peak, penalty_of_variance
        Otherwise λ₀ is the sum of these times ‖Aᵀb‖∞ and times ε².
    coupling_of_variance, smoothing
        κ over ε², and δ, for the term across the columns.
    noise_floor
        The least ε in these weights, which would otherwise vanish with the noise.
    squared_gain
        The loss is this many times ½‖Ax − b‖².
    stacked
        Whether the Gaussian runs along the stacked columns alone.
    from_black
        Whether the solvers start from black, and not from Aᵀb.
    sparsity_share
        λ over λ₀.
    """

    damping: float
    radius: float
    rivals_step: float = 3.0
    cg_steps: int = 300
    isotropic: IsotropicWeights | None = None
    penalty_of_peak: float = 0.0
    penalty_of_variance: float = 0.0
    coupling_of_variance: float = 0.0
    smoothing: float = 0.01
    noise_floor: float = 0.005
    squared_gain: float = 1.0
    boundary: str = "mirrored"
    stacked: bool = False
    from_black: bool = True
    sparsity_share: float = 1.0


CONSTANTS = {
    "isotropic": Recipe(0.025, 4.0, isotropic=ISOTROPIC, from_black=False, sparsity_share=0.1),
    "gaussian": Recipe(0.035, 5.5, penalty_of_variance=0.1, coupling_of_variance=3.0),
    "paper": Recipe(0.03, 3.0, penalty_of_peak=5e-4, boundary="zero", stacked=True),
    "printed": Recipe(0.03, 3.0, penalty_of_peak=5e-3, squared_gain=2.0),
}


@dataclass(frozen=True)
class Experiment:
    """A blurred picture and its loss, which is all that a solver may see.

    Attributes
    ----------
    settings
        The settings, with the recipe's choices filled in.
    observed, kernel
        The blurred picture and the blur's kernel, the right way up.
    data, blur
        The same as a transposed tensor on the device, and an operator on such tensors.
    """

    settings: Settings
    observed: np.ndarray
    kernel: np.ndarray
    data: Tensor
    blur: Operator
    loss: Loss

    def regularizer(self, solver: str) -> Regularizer:
        """Return ℓ0 + ℓq without bounds for PGSSNq, and ℓ0 + ℓ0 on [0, 1] for the others."""
        s = self.settings
        assert s.jump_penalty is not None and s.sparsity is not None
        jump, sparsity = s.penalty_scale * s.jump_penalty, s.penalty_scale * s.sparsity
        if solver == "pgssnq":
            return FusedLq(jump, sparsity=sparsity, q=s.q, stack="rows")
        return FusedL0(jump, sparsity=sparsity, lower=0, upper=1, stack="rows")

    def start(self) -> Tensor:
        """Return the picture that every solver of the recipe's model starts from."""
        from_black = CONSTANTS[self.settings.recipe].from_black
        return torch.zeros_like(self.data) if from_black else self.blur.adjoint(self.data).contiguous()

    def options(self, solver: str) -> dict[str, Any]:
        """Return the keyword arguments of `solve`."""
        s, recipe, newton = self.settings, CONSTANTS[self.settings.recipe], solver.startswith("pgssn")
        return {
            "method": "pgssn" if newton else solver,
            "tolerance": s.tolerance,
            "max_iterations": s.max_iterations,
            "max_seconds": s.max_seconds,
            "damping": s.damping,
            "radius": s.radius,
            "max_step": None if newton else recipe.rivals_step,
            "cg_steps": recipe.cg_steps,
        }

    @property
    def noise(self) -> float:
        """The noise that weights are set from, which is never zero."""
        return max(self.settings.noise, CONSTANTS[self.settings.recipe].noise_floor)


class _StackedBlur(Operator):
    """A 1-D blur that runs on from the end of each row into the next."""

    def __init__(self, blur: Blur) -> None:
        self._blur = blur

    def __call__(self, x: Tensor) -> Tensor:
        return self._blur(x.reshape(-1)).view(x.shape)

    def adjoint(self, y: Tensor) -> Tensor:
        return self._blur.adjoint(y.reshape(-1)).view(y.shape)

    def norm_bound(self, shape: Sequence[int]) -> float:
        return self._blur.norm_bound((math.prod(shape),))

    @property
    def _has_exact_adjoint(self) -> bool:
        return True

    def _normal(self, x: Tensor) -> Tensor:
        return self._blur._normal(x.reshape(-1)).view(x.shape)

    def _quick_normal(self, x: Tensor) -> Tensor:
        return self._blur._quick_normal(x.reshape(-1)).view(x.shape)


def checked_device(name: str | None) -> torch.device:
    """Return the device of this name, once it has been seen to compute in float64."""
    try:
        device = torch.device(name or "cpu")
        torch.ones(1, dtype=torch.float64, device=device).sum().item()
    except Exception as error:  # each backend has its own kind of complaint
        reason = (str(error).strip().splitlines() or [type(error).__name__])[0].split(". ")[0][:200]
        raise InputError(
            f"cannot compute in float64 on the device {name!r}: {reason.rstrip('.')}; "
            "name another, such as cpu or cuda, or leave out --device"
        ) from None
    return device


def prepare(truth: np.ndarray, settings: Settings, kernel: np.ndarray | None = None) -> Experiment:
    """Blur a grey or RGB `truth`, add noise, and set up the problem of recovering it.

    `kernel` is the one that ``settings.psf`` names, if it names one.
    """
    recipe = CONSTANTS[settings.recipe]
    boundary, stacked = settings.boundary or recipe.boundary, recipe.stacked and kernel is None
    if kernel is None:
        taps = gaussian_profile(settings.blur_sigma, settings.blur_size)
        kernel = taps[:, None] if stacked else np.outer(taps, taps)

    def blur(gain: float) -> Operator:
        if stacked:
            return _StackedBlur(Blur(gain * kernel[:, 0], boundary=boundary))
        return Blur(gain * kernel.T, boundary=boundary)

    noise = settings.noise * np.random.default_rng(settings.seed).standard_normal(truth.shape)
    observed = blur(1)(torch.tensor(truth.T.copy())).contiguous() + torch.tensor(noise.T.copy())

    sigma, smoothing = max(settings.noise, recipe.noise_floor), recipe.smoothing
    if recipe.isotropic:
        coupling, smoothing, penalty = recipe.isotropic.at(sigma, kernel, math.prod(truth.shape[2:]))
    else:
        peak = float(blur(1).adjoint(observed).abs().max())
        penalty = recipe.penalty_of_peak * peak + recipe.penalty_of_variance * sigma**2
        coupling = recipe.coupling_of_variance * sigma**2
    damping, radius = Options.for_size(recipe.damping, recipe.radius, truth.size / 256**2)
    choices: dict[str, Any] = {
        "boundary": boundary,
        "jump_penalty": penalty,
        "sparsity": recipe.sparsity_share * penalty,
        "coupling": coupling,
        "damping": damping,
        "radius": radius,
    }
    settings = replace(settings, **{key: choices[key] for key in choices if getattr(settings, key) is None})

    data, gain = observed.to(checked_device(settings.device)), math.sqrt(recipe.squared_gain)
    loss: Loss = LeastSquares(blur(gain), gain * data)
    if settings.coupling and recipe.isotropic:
        loss += SmoothedTV(settings.coupling, smoothing, channel_axis=0 if truth.ndim > 2 else None)
    elif settings.coupling:
        loss += Coupling(settings.coupling, smoothing)
    return Experiment(settings, observed.numpy().T, kernel, data, blur(1), loss)
