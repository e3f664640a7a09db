"""Planning the restoration of a photograph or a graphic: its noise, then its model, then its quality."""

from dataclasses import dataclass, field, replace
from typing import Any

from deblur._estimation.artefacts.detection import Artefacts
from deblur._estimation.description import Description
from deblur._estimation.levels import normalisation_of
from deblur._estimation.model.print_plan import adapt_to_print
from deblur._estimation.model.validation import HoldOut, choose_model
from deblur._estimation.noise.camera import Calibration
from deblur._estimation.noise.estimate import NoiseEstimate, estimate_noise
from deblur._estimation.noise.level import greatest_noise
from deblur._estimation.plans import ModelPlan
from deblur._losses.shot_noise import Camera
from deblur._models.model import Model
from deblur._models.priors import PRIORS
from deblur._psf.psf import Psf
from deblur._psf.varying import VaryingPsf
from deblur._util.choices import SCENES
from deblur._util.context import SERIAL, Context
from deblur._util.notes import Note
from deblur._util.observation import Observation

GREATEST_PSF_ERROR = 0.4
"""With a greater `Model.psf_error`, edges would lose so much weight that they stay blurred."""
RINGING_AT_NIGHT, GREATEST_AT_NIGHT = 0.2, 1.0
"""Under the first error saturated lights hardly ring. Past it, their edges are better given up."""
ERROR_OF_A_FIELD = 0.25
"""A field of cells was fitted to spectra, with few parameters, so its error is at least this."""
PLAIN_PSF_ERROR = 0.05
"""An exact PSF shows no error at all, so this much makes the kernel wholly uncertain."""
JPEG_EDGE_ERROR = 6
"""Compression errs most at edges too, and inflates the estimate of a PSF's error by about this factor."""

LINEAR = Note("the blur fits best in linear light, so the sRGB curve was undone for the restoration")
NIGHT = Note("this looks like a night shot, so it was restored in linear light, with a guard against ringing")


@dataclass(frozen=True)
class Preferences:
    """What the user said of a plan.

    Attributes
    ----------
    content
        One of `CONTENTS`.
    method
        The method that restores. The model is chosen by trials of the default one.
    trained
        Whether a trained model may have a say.
    given
        The noise and the camera.
    prior
        As in `Model`. It takes the place of the content and of every choice that follows from that.
    """

    content: str = "auto"
    method: str = "admm"
    trained: bool = True
    given: Calibration = field(default_factory=Calibration)
    prior: Any = None

    @property
    def model_content(self) -> str:
        """The content that `choose_model` is told: "auto", "photo" or "graphic"."""
        if self.prior is not None:
            return "graphic" if self.prior == "potts" else "photo"
        return "photo" if self.content in SCENES else self.content


AUTOMATIC = Preferences()


def make_plan(
    picture: Description,
    psf: Psf,
    preferences: Preferences = AUTOMATIC,
    context: Context = SERIAL,
    *,
    camera: Camera | None = None,
    inpainted: Artefacts | None = None,
) -> ModelPlan | None:
    """Study samples of a picture that `psf` blurred. A flat picture needs no plan, and gets None.

    A `camera` makes the noise that of photons. `inpainted` has the pixels that were only interpolated.
    """
    if not picture.contrast:
        return None
    arguments = (psf, preferences, camera, inpainted)
    return picture.compute_once(("plan", *arguments), lambda: _make_plan(picture, *arguments, context))


def photon_note(camera: Camera) -> Note:
    """Tell the user of the photon noise."""
    return Note(
        f"the noise is that of photons, with a gain of {camera.gain:.2g}, so the values were taken as linear"
    )


def _make_plan(
    picture: Description,
    psf: Psf,
    preferences: Preferences,
    camera: Camera | None,
    inpainted: Artefacts | None,
    context: Context,
) -> ModelPlan:
    observation, content = picture.observation, preferences.model_content
    part, local = picture.blurriest_part(psf)
    may_be_srgb = picture.may_be_srgb and local.kernel.size > 1 and camera is None
    at_night = may_be_srgb and picture.is_night
    noise = estimate_noise(picture, psf, preferences.given.noise, camera, at_night=at_night)

    gain, holes = camera.gain if camera else 0.0, inpainted.remove_from if inpainted else None
    hold_out = HoldOut(part.observation, psf, noise.sigma, gain, context, holes, coarse=noise.is_correlated)
    units = normalisation_of(observation, *picture.range, noise.sigma)
    units = replace(units, linear=observation.linear is False)
    suits_the_network = preferences.method == "admm" and not camera and observation.channels in (1, 3)

    def plan_as(kind: str) -> ModelPlan:
        model = choose_model(
            hold_out,
            units,
            kind,
            may_be_srgb=may_be_srgb and not units.linear,
            is_path=psf.is_asymmetric,
            allowance=1 - (noise.level * observation.full_scale / noise.sigma) ** 2,
        )
        sigma = noise.sigma
        if model.content == "graphic" and noise.is_correlated and preferences.given.noise is None:
            # Coarse noise hides under the scene's spectrum, but shows on flat areas once they are restored.
            sigma *= hold_out.excess_noise(model)
            if observation.jpeg_table is None:  # JPEG errs most at edges, which the calm parts cannot bound
                greatest = observation.channels**0.5 * greatest_noise(part.observation)
                sigma = max(min(sigma, greatest), noise.sigma)
        if camera:  # whose bright edges are noisier, and would pass for an error of the PSF
            model = replace(model, psf_error=0.0)
        model = _allow_for_psf_error(model, observation, psf, kind, at_night=at_night)
        model = replace(model, method=preferences.method)
        plan = ModelPlan(psf, noise.level, sigma, model, camera, notes=_notes(model, camera, observation))
        # The network has seen no lights far above white, and linear data are measurements.
        by_default = not (at_night or observation.linear)
        return _admit_network(plan, noise, by_default=by_default) if suits_the_network else plan

    plan = plan_as(content)
    if preferences.prior is not None:
        return _impose_prior(plan, preferences.prior, noise)
    if suits_the_network and may_be_srgb and content != "photo" and not at_night:
        classify = content == "auto" and preferences.trained
        return adapt_to_print(plan, lambda: plan_as("graphic"), observation, hold_out, classify=classify)
    return plan


def _allow_for_psf_error(
    model: Model, observation: Observation, psf: Psf, content: str, *, at_night: bool
) -> Model:
    """Return the model with the error of the PSF that it allows for, and at night with its guard."""
    psf_error = model.psf_error / (1 if observation.jpeg_table is None else JPEG_EDGE_ERROR)
    psf_error = max(psf_error, ERROR_OF_A_FIELD if isinstance(psf, VaryingPsf) and psf.choices is None else 0)
    if at_night and psf_error > RINGING_AT_NIGHT:
        # Saturation breaks every model, so the hidden pixels cannot choose. A camera blurs linear light.
        preset = "soft" if content == "graphic" else "photo"
        model = Model(replace(model.units, linear=True), preset, night=True)
    return replace(model, psf_error=min(psf_error, GREATEST_AT_NIGHT if model.night else GREATEST_PSF_ERROR))


def _admit_network(plan: ModelPlan, noise: NoiseEstimate, *, by_default: bool) -> ModelPlan:
    """Add what the network must be told. If `by_default`, it restores a photograph unasked."""
    uncertainty = max(noise.kernel_uncertainty, plan.model.psf_error / PLAIN_PSF_ERROR)
    return replace(
        plan,
        model=replace(plan.model, uncertainty=round(min(uncertainty, 1.0), 2)),
        network_sigma=noise.network_sigma,
        usual_quality="normal" if by_default and plan.content == "photo" else "classic",
    )


def _impose_prior(plan: ModelPlan, prior: Any, noise: NoiseEstimate) -> ModelPlan:
    """Return the plan under the user's prior, which no quality changes."""
    model = replace(plan.model, prior=prior, **(PRIORS[prior] if isinstance(prior, str) else {}))
    sigma = noise.sigma if model.quality == "classic" else noise.network_sigma
    return replace(plan, model=model, sigma=sigma, network_sigma=None)


def _notes(model: Model, camera: Camera | None, observation: Observation) -> tuple[Note, ...]:
    if camera:
        return (photon_note(camera),)
    if model.night:
        return (NIGHT,)
    return (LINEAR,) if model.units.linear and observation.linear is None else ()
