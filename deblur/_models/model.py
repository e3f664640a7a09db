"""The model under which a picture is restored: its units, its preset and its trust in the PSF."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from deblur._losses.huber import GaussianNoise
from deblur._losses.padded import PaddedData, vary
from deblur._losses.shot_noise import PoissonNoise
from deblur._models.effort import (
    DRAFT,
    DRAFT_COLOUR_NOISE,
    DRAFT_GREY_NOISE,
    DRAFT_ITERATIONS,
    STAGE_COST,
    effort_for,
)
from deblur._models.learned.inputs import centre_frame, network_input
from deblur._models.learned.kernel_refit import refit_between_stages
from deblur._models.learned.refine import refine
from deblur._models.learned.softening import soften_guesses
from deblur._models.normalisation import Normalisation
from deblur._models.pgssn import restore_by_pgssn
from deblur._models.presets import PRESETS, stages_of
from deblur._models.priors import PRIORS, plug_in
from deblur._models.tint import tint
from deblur._operators.fourier import PeriodicBlur
from deblur._priors.base import Regularizer
from deblur._priors.denoiser import Denoise
from deblur._psf.basis import KernelBasis
from deblur._solvers.splitting.stages import run_stages, tikhonov
from deblur._util.context import SERIAL, Context
from deblur._util.errors import InputError
from deblur._util.observation import Observation
from deblur._util.vectors import on_host, repeatable


@dataclass(frozen=True)
class Model:
    """All that a non-blind deconvolution needs besides the picture, the kernel and the noise.

    Attributes
    ----------
    units
        The map from the file's values to the solver's.
    preset
        "photo", "soft" or "hard". `presets.toml` describes them.
    bilevel
        Whether the scene lies between ink and paper, which are then the units' dark and light.
    psf_error
        The variance that an inexact PSF adds to a datum, for each unit of the squared gradient there.
    night
        Whether the result is kept above the floor of `ringing.ambient_floor`.
    method
        "admm" for the presets' priors, or "pgssn" for the model and the solver of the paper's experiment.
    gain
        What a photon adds to a value, if the noise is that of photons. `sigma` is then the noise at mid-grey.
    quality
        "classic" for the preset's stages, "fast" or "normal" for a brief Potts stage and the network, or
        `DRAFT` for a brief Potts stage alone.
    uncertainty
        How far the network distrusts the kernel, from 0 to 1.
    subject
        Whether the network takes its weights for a "photo" or those for "print".
    hedges
        Whether the network's scene is smoothed where a character may be wrong.
    classic_share
        The weight of the preset's own scene in its mean with the network's.
    second
        The weight and the model of a second classic restoration, if that predicted the picture about as well.
        The result is then the weighted mean of the two.
    prior
        The user's own choice, which overrules the preset and the quality: one of `PRIORS`, or what `plug_in`
        takes.
    """

    units: Normalisation
    preset: str = "photo"
    bilevel: bool = False
    psf_error: float = 0.0
    night: bool = False
    method: str = "admm"
    gain: float = 0.0
    quality: str = "classic"
    uncertainty: float = 0.0
    subject: str = "photo"
    hedges: bool = False
    classic_share: float = 0.0
    second: "tuple[float, Model] | None" = None
    prior: str | Denoise | Regularizer | None = None

    @property
    def content(self) -> str:
        """The kind of picture in the user's words: "photo" or "graphic"."""
        return "photo" if self.preset == "photo" else "graphic"

    def restore(
        self,
        observation: Observation,
        kernel: NDArray | KernelBasis,
        sigma: float,
        strength: float = 1.0,
        context: Context = SERIAL,
    ) -> NDArray[np.float64]:
        """Return the scene in the file's units. It may pass the format's limits."""
        domain, x = self.solve(observation, kernel, sigma, strength, context)
        return replace(self.units, limits=(-np.inf, np.inf)).to_file(on_host(domain.crop(x)).numpy())

    @repeatable()
    def predict(self, observation: Observation, kernel: NDArray, sigma: float) -> NDArray[np.float64]:
        """Return the blur of the restored scene, in the file's units."""
        domain, x = self.solve(observation, kernel, sigma)
        return self.units.to_file(domain.crop(domain.blur(x)).numpy())

    @repeatable()
    def solve(
        self,
        observation: Observation,
        kernel: NDArray | KernelBasis,
        sigma: float,
        strength: float = 1.0,
        context: Context = SERIAL,
    ) -> tuple[PaddedData, Tensor]:
        """Return the padded data and the scene on their domain, for noise of `sigma` in the file's units.

        The priors act as if the noise were `strength` times smaller.
        """
        typical = kernel.typical if isinstance(kernel, KernelBasis) else kernel
        domain: PaddedData = self._pad(observation, typical, sigma, context)
        if isinstance(kernel, KernelBasis) and len(kernel.kernels) > 1:
            domain = vary(domain, *kernel)
        mean_kernel = typical.mean(axis=0) if typical.ndim > len(domain.shape) else typical
        model = replace(self, gain=self.gain / strength**2)
        run = partial(model.run, domain, mean_kernel, self.units.noise(sigma / strength))
        if not self.second or self.prior is not None or (self.quality, self.method) != ("classic", "admm"):
            return domain, run(context)
        weight, other = self.second
        x, other = run(context.part(0, 0.5)), replace(other, psf_error=self.psf_error, gain=self.gain)
        y = self.units.to_solver(other.restore(observation, kernel, sigma, strength, context.part(0.5, 1)))
        domain.crop(x).lerp_(x.new_tensor(y), weight)
        return domain, x

    def run(self, domain: PaddedData, kernel: NDArray, sigma: float, context: Context = SERIAL) -> Tensor:
        """Return the scene on a domain, for noise of `sigma` in the solver's units. Autograd can follow it.

        `kernel` stands for the domain's blur in the settings of the priors.
        """
        if isinstance(self.prior, str):
            plain = replace(self, prior=None, bilevel=False, subject="photo", hedges=False, classic_share=0.0)
            return replace(plain, **PRIORS[self.prior]).run(domain, kernel, sigma, context)
        gain = float(f"{self.gain / (self.units.light - self.units.dark):.3g}")
        noise = PoissonNoise(sigma, gain) if gain else GaussianNoise(sigma)
        if self.prior is not None:
            return run_stages(domain, noise, [plug_in(self.prior, sigma)], context)
        if self.method == "pgssn":
            return restore_by_pgssn(domain, kernel, sigma, self._bounds(), context)
        if self.quality == DRAFT:
            return self._draft(domain, kernel, sigma, context)
        if self.quality != "classic" and self.classic_share:
            x = self._run_network(domain, kernel, sigma, context.part(0, 0.5))
            classic = replace(self, quality="classic").run(domain, kernel, sigma, context.part(0.5, 1))
            return x.lerp(classic, self.classic_share)
        if self.quality != "classic":
            return self._run_network(domain, kernel, sigma, context)
        preset = PRESETS[f"{self.preset}_bilevel" if self.bilevel else self.preset]
        return run_stages(
            domain, noise, stages_of(preset, kernel, sigma, len(domain.data), self._bounds()), context
        )

    @repeatable()
    def refit(self, observation: Observation, kernel: NDArray, sigma: float, context: Context) -> NDArray:
        """Return a motion kernel, refitted to the scene that the network for photographs finds under it."""
        domain, sigma = self._pad(observation, kernel, sigma, context), self.units.noise(sigma)
        iterations = effort_for("normal", kernel).iterations
        start = self.start(domain, kernel, sigma, iterations, context.part(0, 0.5))
        problem = network_input(domain, start, kernel, sigma, self.uncertainty, iterations)
        return refit_between_stages(problem, kernel, context.part(0.5, 1))

    def start(
        self, domain: PaddedData, kernel: NDArray, sigma: float, iterations: int, context: Context = SERIAL
    ) -> Tensor:
        """Return the network's start, for noise of `sigma` in the solver's units."""
        sigma *= 1 + self.uncertainty / 2  # ringing is harder to take out than detail is to put back
        preset = PRESETS["brief"] | {"iterations": iterations}
        stages = stages_of(preset, kernel, sigma, len(domain.data), self._bounds())
        return run_stages(domain, GaussianNoise(sigma), stages, context)

    def _pad(
        self, observation: Observation, kernel: NDArray, sigma: float, context: Context
    ) -> PaddedData[PeriodicBlur]:
        """An inexact PSF mispredicts the picture most where it is steep, and fitting that would ring."""
        domain = self.units.pad(observation, kernel, context.device)
        if not self.psf_error:
            return domain
        excess = self.psf_error / self.units.noise(sigma) ** 2 * domain.squared_gradient()
        return replace(domain, weights=domain.weights / (1 + excess))

    def _draft(self, domain: PaddedData, kernel: NDArray, sigma: float, context: Context) -> Tensor:
        """The eye finds sharpness in the brightness, so a linear filter will do for the colour."""
        is_shared = not isinstance(domain.blur, PeriodicBlur) or domain.blur.kernel.ndim == 2
        if len(domain.data) == 3 and is_shared:
            x = tikhonov(domain, GaussianNoise(DRAFT_COLOUR_NOISE * sigma))[0]
            return x - x.mean(0) + self._draft(domain.grey(), kernel, DRAFT_GREY_NOISE * sigma, context)
        preset = PRESETS["brief" if self.preset == "photo" else "soft"] | {"iterations": DRAFT_ITERATIONS}
        stages = stages_of(preset, kernel, sigma, len(domain.data), self._bounds())
        return run_stages(domain, GaussianNoise(sigma), stages[:1], context)

    def _run_network(self, domain: PaddedData, kernel: NDArray, sigma: float, context: Context) -> Tensor:
        if (channels := len(domain.data)) not in (1, 3):
            raise InputError(f"the network takes 1 or 3 channels, and not {channels}; choose the prior 'dct'")
        if self.subject == "print" and channels > 1:  # whose weights know only the brightness
            grey = self._run_network(domain.grey(), kernel, sigma / channels**0.5, context)
            return tint(grey, domain.data, max(kernel.shape), sigma).clamp(*self._bounds())
        effort = effort_for(self.quality, kernel)
        share = effort.iterations / (effort.iterations + STAGE_COST * effort.stages)
        x = self.start(domain, kernel, sigma, effort.iterations, context.part(0, share))
        problem = network_input(domain, x, kernel, sigma, self.uncertainty, effort.iterations)
        x = refine(self.subject, effort.stages, problem, context.part(share, 1))
        x = centre_frame(domain, x[0], -1).clamp(*self._bounds())
        return soften_guesses(domain, x, sigma, kernel) if self.hedges else x

    def _bounds(self) -> tuple[float, float]:
        if self.bilevel:
            return -0.5, 0.5
        low, high = self.units.bounds()
        # A clipped highlight in a photograph was brighter than the file can say.
        return low, math.inf if self.preset == "photo" else high
