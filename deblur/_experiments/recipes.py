"""The recipes: from a sharp picture and settings to an optimisation problem.

The regularisers see the picture stacked column by column. It is therefore held transposed here, so that
the stacking is its order in memory.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from deblur._experiments.settings import Settings
from deblur._losses.base import Loss
from deblur._losses.coupling import Coupling
from deblur._losses.least_squares import LeastSquares
from deblur._operators.blur import Blur
from deblur._psf.families import gaussian_profile
from deblur._regularizers.base import Regularizer
from deblur._regularizers.fused import FusedL0, FusedLq
from deblur._solvers.problem import Options

_NOISE_FLOOR = 0.005  # the `gaussian` penalties follow the noise, and would vanish with it
_SMOOTHING = 0.01
# Tuned for time and PSNR on the classic 256×256 cameraman: PGSSN's (σ, ς), and the rivals' longest step.
_NEWTON = {"gaussian": (0.05, 4.0), "paper": (0.03, 3.0), "printed": (0.03, 3.0)}
_MAX_STEP = {"pgipn": 3.0, "pg": 3.0}
_CG_STEPS = 30


@dataclass(frozen=True)
class Experiment:
    """A blurred picture and its loss. `settings` has the recipe's choices filled in."""

    settings: Settings
    observed: np.ndarray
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
        """Return the black picture that every solver starts from."""
        return torch.zeros(self.observed.shape[::-1], dtype=torch.float64)

    def options(self, solver: str) -> dict[str, Any]:
        """Return the keyword arguments of `solve`."""
        s = self.settings
        return {
            "method": "pgssn" if solver.startswith("pgssn") else solver,
            "tolerance": s.tolerance,
            "max_iterations": s.max_iterations,
            "max_seconds": s.max_seconds,
            "damping": s.damping,
            "radius": s.radius,
            "max_step": _MAX_STEP.get(solver, Options.max_step),
            "cg_steps": _CG_STEPS,
        }


class _StackedBlur(Blur):
    """A 1-D blur that runs on from the end of each row into the next."""

    def __call__(self, x: Tensor) -> Tensor:
        return super().__call__(x.reshape(*x.shape[:-2], -1)).reshape(x.shape)

    def adjoint(self, y: Tensor) -> Tensor:
        return super().adjoint(y.reshape(-1)).view(y.shape)

    def _normal(self, x: Tensor) -> Tensor:
        return super()._normal(x.reshape(-1)).view(x.shape)


def prepare(truth: np.ndarray, settings: Settings) -> Experiment:
    """Blur `truth`, add noise, and set up the problem of recovering it."""
    recipe = settings.recipe
    boundary = settings.boundary or ("zero" if recipe == "paper" else "mirrored")

    def blur(gain: float) -> Blur:
        taps = gaussian_profile(settings.blur_sigma, settings.blur_size)
        if recipe == "paper":
            return _StackedBlur(gain * taps, boundary=boundary)
        return Blur(gain * np.outer(taps, taps), boundary=boundary)

    noise = settings.noise * np.random.default_rng(settings.seed).standard_normal(truth.shape)
    # A batch of one goes through torch's convolutions, so the data does not come from the solvers' C path.
    observed = blur(1)(torch.tensor(truth.T)[None])[0].contiguous() + torch.tensor(noise.T.copy())

    variance = max(settings.noise, _NOISE_FLOOR) ** 2
    peak = float(blur(1).adjoint(observed).abs().max())
    penalty = {"gaussian": 0.1 * variance, "paper": 5e-4 * peak, "printed": 5e-3 * peak}[recipe]
    # ‖R‖ grows as √n. These powers of it give each pixel the same damping and reach at any size.
    growth = math.sqrt(truth.size) / 256
    damping, radius = _NEWTON[recipe]
    choices: dict[str, Any] = {
        "boundary": boundary,
        "jump_penalty": penalty,
        "sparsity": penalty,
        "coupling": 3 * variance if recipe == "gaussian" else 0.0,
        "damping": damping / growth**Options.tau,
        "radius": radius * growth ** (1 - Options.rho),
    }
    settings = replace(settings, **{key: choices[key] for key in choices if getattr(settings, key) is None})

    gain = math.sqrt(2) if recipe == "printed" else 1  # the printed loss has no half
    loss: Loss = LeastSquares(blur(gain), gain * observed)
    if settings.coupling:
        loss += Coupling(settings.coupling, _SMOOTHING)
    return Experiment(settings, observed.numpy().T, loss)
