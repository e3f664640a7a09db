"""Whether a picture is one of cells, filaments or stars in linear light, and its plan if it is."""

from dataclasses import replace

import numpy as np

from deblur._estimation.description import Description
from deblur._estimation.model.mixture import fit_mixture
from deblur._estimation.model.plan import Preferences, make_plan, photon_note
from deblur._estimation.model.risk import Fit, risks
from deblur._estimation.noise.background import fit_background
from deblur._estimation.noise.camera import Calibration, Photometry, measure
from deblur._estimation.noise.level import rounding_noise
from deblur._estimation.patches import sample
from deblur._estimation.plans import ModelPlan, PhotonPlan
from deblur._models.photons.photon_model import PhotonModel
from deblur._psf.psf import Psf
from deblur._util.choices import SCENES
from deblur._util.context import Context
from deblur._util.observation import Observation

SAME_CAMERA = 1.5
"""Two frames may share a plan if their noise differs by less than this factor."""
STEEP = 8.0
"""A lone source has too few pixels to prove the gain. So many times the ground's noise vouches for it."""
PHOTONS_LEAD = 0.02
"""With photon noise to vouch for the data, the risk may be so much more than the usual priors'. Those predict
dense tissue a little better, but restore it worse."""


def photometry_of(observation: Observation, psf: Psf, preferences: Preferences) -> Photometry | None:
    """Measure a picture if it is linear data with photon noise or on a dark ground, or was said to be."""
    if preferences.method != "admm":
        return None
    content, given = preferences.content, preferences.given
    demanded = content in SCENES or psf.kernel.ndim == 3 or replace(given, noise=None) != Calibration()
    # A picture that was converted from 8 bits still has their steps.
    is_deep = 12**0.5 * rounding_noise(sample(observation)) < 0.9 * observation.full_scale / 255
    is_deep &= not observation.limits or observation.limits[1] > 255
    is_a_photograph = observation.jpeg_table is not None or (observation.channels > 1 and not is_deep)
    is_coded = is_a_photograph if observation.linear is None else not observation.linear
    if psf.cells or not (demanded or (not is_coded and min(observation.shape) >= 16)):
        return None
    found = measure(observation, psf.kernel, given)
    if found and (
        demanded or found.counts_photons or (found.on_dark_ground and (is_deep or observation.linear))
    ):
        return found
    return None


def make_photon_plan(
    observation: Observation, psf: Psf, preferences: Preferences, context: Context
) -> PhotonPlan | ModelPlan | None:
    """Plan one channel. Unless the data are plainly scientific, the usual priors compete too."""
    content, given = preferences.content, preferences.given
    if (found := measure(observation, psf.kernel, given)) is None:
        return None
    kernel, model = psf.kernel, PhotonModel("cells", found.camera, found.brightness, found.saturation)
    model = model if given.background is not None else fit_background(model, observation, kernel)
    camera = model.camera
    model = fit_mixture(model, observation, kernel, content if content in SCENES else "auto", context)
    notes = (photon_note(model.camera),) if found.counts_photons else ()
    plan = PhotonPlan(psf, camera.noise / observation.full_scale, model, given, notes)
    is_steep = camera.deviation(camera.background + model.brightness) > STEEP * camera.noise
    is_scientific = found.on_dark_ground and (found.counts_photons or observation.linear or is_steep)
    if is_scientific or content != "auto" or kernel.ndim == 3:
        return plan
    photons = camera if found.counts_photons else None
    usual = make_plan(Description(observation), psf, preferences, context, camera=photons)
    if usual is None:
        return plan
    if model.content == "cells" and not (found.counts_photons or observation.linear):
        return usual  # nothing but a dark ground sets it apart from a drawing
    fits: list[Fit] = [
        lambda patch: model.solve(patch, kernel)[1],
        lambda patch: usual.model.predict(patch, kernel, usual.sigma)[0],
    ]
    own, other = risks(observation, camera, fits, context)
    return plan if own < other + (PHOTONS_LEAD if found.counts_photons else 0) else usual


def adapt_photon_plan(plan: PhotonPlan, frame: Observation, *, surely_alike: bool) -> PhotonPlan | None:
    """Return a plan with the background of another frame, or None if that seems another camera's."""
    if (found := measure(frame, plan.psf.kernel, plan.given)) is None:
        return None
    camera = plan.camera.over(found.camera.background)
    if not surely_alike and abs(np.log(camera.noise / found.camera.noise)) > np.log(SAME_CAMERA):
        return None
    model = replace(plan.model, camera=camera)
    if plan.given.background is None:
        model = fit_background(model, frame, plan.psf.kernel)
    return replace(plan, model=model)
