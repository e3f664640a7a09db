"""The plan of a restoration: what is decided once for a whole picture, before any part of it is restored."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deblur._base.boxes import Box
from deblur._engine.model import Model
from deblur._engine.observation import Observation
from deblur._engine.rings import ambient_floor
from deblur._engine.stages import Progress
from deblur._estimation.levels import is_night, may_be_srgb, units_of, value_range, without_lights
from deblur._estimation.noise_level import effective_noise, hidden_noise
from deblur._estimation.patches import blurriest_part
from deblur._estimation.power_spectrum import spectrum_of
from deblur._estimation.two_level import lies_between
from deblur._estimation.validation import HoldOut, choose_model
from deblur._estimation.variation.channels import are_unlike
from deblur._psf.psf import Psf

MISFIT = 0.0055
"""No real blur is known exactly. The misfit acts as noise of this share of the contrast."""
LEAST_NOISE = 0.0005
"""The least noise as a share of the contrast, even when it is given. Below it float32 is too coarse."""
GREATEST_PSF_ERROR = 0.4
"""With a greater `Model.psf_error`, edges would lose so much weight that they stay blurred."""
RINGS_AT_NIGHT, GREATEST_AT_NIGHT = 0.2, 1.0
"""Under the first error lights hardly ring. Past it, their edges are better given up than fitted."""
ERROR_IN_A_CELL = 0.25
"""A blur that varies does so within each of its cells too, so its error is at least this."""
JPEG_EDGE_ERROR = 6
"""Compression errs most at edges too, and inflates the estimate of a PSF's error by about this factor."""
CONTEXT = 24
"""The pixels over which the priors carry information, beyond the width of the kernel."""


@dataclass(frozen=True, eq=False)
class Plan:
    """How a picture is restored.

    Attributes
    ----------
    psf
        The blur to undo.
    noise
        The noise's standard deviation, given or estimated, as a fraction of full scale.
    sigma
        The noise that the restoration allows for, in the picture's units.
    model
        The model that predicted the picture best.
    """

    psf: Psf
    noise: float
    sigma: float
    model: Model

    @property
    def margin(self) -> int:
        """The pixels of context that a window needs on each side."""
        if self.psf.cells:  # the cells are small, and the far side of a margin has another blur
            return CONTEXT // 4 + self.psf.reach
        return CONTEXT + 2 * self.psf.reach + 1

    def restore(
        self,
        window: Observation,
        part: Box | None = None,
        *,
        strength: float = 1.0,
        threads: int = 1,
        progress: Progress | None = None,
    ) -> NDArray[np.float64]:
        """Restore the picture or a window of it. The result has its units and shape, within its limits.

        Under a blur that varies, the kernel is that of `part`, which is what the caller will keep.
        """
        model, units = self.model, self.model.units
        # The plan saw only samples of a large picture, and may have missed something darker than its ink.
        if model.two_level and not lies_between(window, (units.dark, units.light), 1.5 * self.sigma):
            model = replace(model, two_level=False)
        kernel = self.psf.at(part or window.box)
        if self.psf.cells and kernel.size == 1:
            return window.pixels.astype(np.float64)
        canvas, x = model.solve(
            window, kernel, self.sigma, strength=strength, threads=threads, progress=progress
        )
        restored = units.to_file(canvas.crop(x))
        return np.maximum(restored, ambient_floor(window, kernel), out=restored) if model.night else restored


@dataclass(frozen=True, eq=False)
class ChannelPlans:
    """A plan for each channel, or None for a flat one. It reports the noise and the model of the first."""

    psf: Psf
    plans: tuple[Plan | None, ...]

    @property
    def noise(self) -> float:
        return next(filter(None, self.plans)).noise

    @property
    def model(self) -> Model:
        return next(filter(None, self.plans)).model

    @property
    def margin(self) -> int:
        return max(plan.margin for plan in self.plans if plan)

    def restore(
        self,
        window: Observation,
        part: Box | None = None,
        *,
        progress: Progress | None = None,
        **options: Any,
    ) -> NDArray[np.float64]:
        """As `Plan.restore`."""
        restored, count = window.pixels.astype(np.float64), len(self.plans)
        for number, plan in enumerate(self.plans):
            if plan:
                report = (
                    partial(lambda before, done: progress((before + done) / count), number)
                    if progress
                    else None
                )
                restored[number] = plan.restore(window.channel(number), part, progress=report, **options)[0]
        return restored


def make_plans(observation: Observation, psf: Psf, **options: Any) -> Plan | ChannelPlans | None:
    """Return `make_plan`'s plan for a picture, or one for each channel if they are unlike."""
    if not are_unlike(observation):
        return make_plan(observation, psf, **options)
    blurs = map(psf.channel, range(observation.channels))
    plans = [
        None if blur.family == "none" else make_plan(observation.channel(number), blur, **options)
        for number, blur in enumerate(blurs)
    ]
    return ChannelPlans(psf, tuple(plans)) if any(plans) else None


def make_plan(
    observation: Observation,
    psf: Psf,
    *,
    noise: float | None = None,
    content: str = "auto",
    method: str = "admm",
) -> Plan | None:
    """Study samples of a picture that `psf` blurred. A flat picture needs no plan, and gets None.

    `noise` is a fraction of full scale, and `content` is "auto", "photo" or "graphic". The model is
    chosen by trials of the default method, whichever `method` then restores under it.
    """
    dark, light = value_range(observation)
    if dark == light:
        return None
    part, local = blurriest_part(observation, psf) if psf.cells else (observation, psf)
    kernel, floor = local.kernel, LEAST_NOISE
    coded = may_be_srgb(observation, dark, light) and kernel.size > 1
    night = coded and is_night(observation)
    if noise is None:
        quiet = without_lights(part) if night else part  # their sharp rims would pass for noise
        noise = max(effective_noise(quiet, kernel, spectrum_of(quiet)), hidden_noise(quiet, local))
        noise /= observation.full_scale
        # Σk² is 1 for no blur, which has no misfit, and near 0 for a wide one.
        misfit = MISFIT * max(1 - float(np.sum(kernel**2)), 0) ** 2
        # A camera's path is known least well, and its error is the same in every channel, which makes
        # it count as `white_noise` says.
        floor = max(floor, misfit * (min(observation.channels, 3) ** 0.5 if psf.is_path else 1))
    sigma = max(noise * observation.full_scale, floor * (light - dark))
    units = units_of(observation, dark, light, sigma)
    model = choose_model(
        HoldOut(part, local.kernels, sigma), units, content, may_be_srgb=coded, is_path=psf.is_path
    )
    psf_error = model.psf_error / (1 if observation.jpeg_table is None else JPEG_EDGE_ERROR)
    psf_error = max(psf_error, ERROR_IN_A_CELL if psf.cells else 0)
    if night and psf_error > RINGS_AT_NIGHT:
        # The lights break every model, so the hidden pixels cannot choose. A camera blurs linear light.
        model = Model(
            replace(model.units, linear=True), "soft" if content == "graphic" else "photo", night=True
        )
    psf_error = min(psf_error, GREATEST_AT_NIGHT if model.night else GREATEST_PSF_ERROR)
    return Plan(psf, float(noise), sigma, replace(model, psf_error=psf_error, method=method))
