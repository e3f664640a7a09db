"""The candidate blurs of a simulated capture, and what restoring under each of them truly does."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._estimation.blur.estimators import free_form
from deblur._estimation.blur.features import CELL
from deblur._estimation.blur.proposals import Proposals, Start
from deblur._estimation.blur.score import SCORED_WINDOW
from deblur._estimation.description import Description
from deblur._estimation.levels import normalisation_of, value_range
from deblur._estimation.model.plan import GREATEST_AT_NIGHT
from deblur._estimation.noise.estimate import MISFIT
from deblur._estimation.patches import shrunk
from deblur._estimation.plans import ModelPlan
from deblur._models.model import Model
from deblur._pipeline.containers import unpack
from deblur._pipeline.pages import observations_of
from deblur._pipeline.solving import restore_window
from deblur._psf.psf import Psf, centred
from deblur._util.context import SERIAL
from deblur._util.observation import Observation, brightness
from scripts.cases.unknown_blur import Shot
from scripts.metrics import align

RIM = 8
"""A result is aligned with the truth by up to so many pixels."""
REFINED = ("refitted", "thinned streak", "true")
STRATEGIES = (*(free_form.STRONG_EDGES, free_form.ALL_EDGES) * 2, free_form.ON_PAPER)


@dataclass(frozen=True)
class Outcome:
    """A candidate, and the mean squared error that it leaves in each cell."""

    psf: Psf
    estimator: str
    errors: NDArray


def describe(shot: Shot) -> Description:
    (observation,) = observations_of(unpack(shot.image(), None, None)[0])
    return Description(observation)


def error_of(truth: NDArray, picture: NDArray) -> NDArray:
    """Return the squared error of each cell. A blind method cannot know where the scene stood."""
    inner, part = align(truth, picture, RIM)
    slopes = np.stack([each.ravel() for each in np.gradient(inner + part)], axis=1) / 2
    error = (inner - part).ravel()
    error -= slopes @ np.linalg.lstsq(slopes, error)[0].clip(-0.6, 0.6)
    return shrunk(np.pad(error.reshape(inner.shape) ** 2, RIM, "symmetric"), CELL)


def restore_quickly(picture: Description, psf: Psf, noise: float) -> NDArray:
    """Restore the brightness as the quality `fast` does, without the trials that would choose its model."""
    whole = picture.observation
    plane = (brightness(whole.pixels)[None] / whole.full_scale).astype(np.float32)
    observation = Observation(plane, 1, (0, 1), jpeg_table=whole.jpeg_table)
    dark, light = value_range(observation)
    sigma = max(noise / whole.full_scale, MISFIT * (light - dark))
    units = replace(normalisation_of(observation, dark, light, sigma), linear=whole.channels == 3)
    model = Model(units, quality="fast", uncertainty=0.5 if psf.parameters else 1.0)
    if picture.is_night and whole.channels == 3:
        model = Model(units, psf_error=GREATEST_AT_NIGHT, night=True)
    return restore_window(ModelPlan(psf, noise, sigma, model), observation, 1.0, SERIAL)[0].clip(0, 1)


def outcomes_of(shot: Shot, rng: np.random.Generator, *, descends: bool) -> list[Outcome]:
    """Run the parametric estimators and a random few of the others. Add the true kernel, if there is one."""
    if (picture := describe(shot)).spectrum is None or shot.truth.size > SCORED_WINDOW**2:
        return []  # Of a larger picture, only the network is scored on the whole.
    proposals, found = Proposals(picture), list[Outcome]()

    def add(psf: Psf | None, estimator: str) -> None:
        if psf and all(psf.text != each.psf.text or not psf.parameters for each in found):
            restored = restore_quickly(picture, psf, proposals.noise)
            found.append(Outcome(psf, estimator, error_of(shot.truth, restored)))

    def best() -> Psf:
        return min(found, key=lambda each: each.errors.sum() * rng.uniform(1, 1.3)).psf

    if shot.kind.startswith("partly"):  # whose kernel teaches where a result must fade
        assert shot.kernel is not None
        add(Psf(centred(shot.kernel), shot.kind.split()[1]), "true")
        return found
    for psf in proposals.parametric():
        add(proposals.polish(psf), psf.family)
    add(proposals.disc_by_its_rings() if rng.random() < 0.5 else None, "dark rings")
    add(proposals.thinned_streak(), "thinned streak")
    if not descends:
        return found
    is_shaken = shot.kind.startswith("shake")
    starts = [Start(free_form.STRONG_EDGES, 0.75)] * (rng.random() < 0.6)
    while len(starts) < 1 + is_shaken + (rng.random() < 0.3):
        starts.append(
            Start(STRATEGIES[rng.integers(len(STRATEGIES))], rng.uniform(0.25, 1), rng.random() < 0.25)
        )
    for start in starts:
        add(proposals.finish(start, proposals.descend(start)), start.name)
    if rng.random() < (0.8 if is_shaken else 0.3):
        on_print = proposals.refine_on_print(best()) if rng.random() < 0.3 else None
        add(on_print or proposals.refine(best()), "refitted")
    if is_shaken:
        assert shot.kernel is not None
        add(Psf(centred(best().kernel[::-1, ::-1]), "shake"), "turned")
        # An estimate is seldom this good, but the score must know one when it is.
        rough = shot.kernel * np.exp(rng.normal(0, rng.uniform(0, 0.5), shot.kernel.shape))
        rough = ndimage.gaussian_filter(np.pad(rough, 2), rng.uniform(0.1, 0.7))
        add(Psf(centred(rough * (rough > 0.02 * rough.max())), "shake"), "true")
    return found
