"""The choices in a plan that ``--like`` carries to another picture: the noise, the priors and their steps.

The rest of a plan describes the picture, such as its range and its sky, and is measured anew. On the picture
that they came from, the pins change nothing.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from deblur._estimation.plans import ChannelPlans, EnlargedPlan, ModelPlan, PhotonPlan, Plan
from deblur._losses.shot_noise import Camera
from deblur._models.photons.photon_model import Part
from deblur._models.photons.priors import LightPrior
from deblur._util.observation import Observation

Pins = dict[str, Any]


def leaves_of(plan: Plan | None) -> list[Plan | None]:
    """Return the plans that do the work: one for each channel, or one for all."""
    if isinstance(plan, ChannelPlans):
        return [leaf for each in plan.plans for leaf in leaves_of(each)]
    return [plan.native if isinstance(plan, EnlargedPlan) else plan]


def pins_of(plan: Plan | None) -> list[Pins]:
    """Return the pins of each leaf, in the picture's own values."""
    return [_pins_of(leaf) for leaf in leaves_of(plan)]


def _pins_of(plan: Plan | None) -> Pins:
    if not isinstance(plan, PhotonPlan | ModelPlan):
        return {}
    camera = plan.camera and [
        float(each) for each in (plan.camera.background, plan.camera.noise, plan.camera.gain)
    ]
    pins = {"content": plan.content, "noise": float(plan.noise), "camera": camera}
    if isinstance(plan, PhotonPlan):
        parts = [
            [
                part.prior.name,
                [list(map(float, each)) for each in part.prior.widths],
                int(part.steps),
                float(part.share),
            ]
            for part in plan.model.parts
        ]
        return pins | {"parts": parts}
    model = plan.model
    trust = {
        "psf_error": float(model.psf_error),
        "uncertainty": float(model.uncertainty),
        "gain": float(model.gain),
    }
    kinds = {"quality": plan.quality, "preset": model.preset, "subject": model.subject}
    return pins | trust | kinds | {"sigma": float(plan.sigma)}


def content_to_ask_for(plan: Plan, pins: Sequence[Pins]) -> str | None:
    """Return the content under which to plan again, if this plan is of another kind than the pins."""
    for own, pinned in zip(pins_of(plan), pins, strict=False):
        kinds = [("parts" in each or (each["content"], each["subject"])) for each in (own, pinned) if each]
        if len(set(kinds)) == 2:
            return str(pinned["content"])
    return None


def apply_pins(plan: Plan, pins: Sequence[Pins], observation: Observation, white: float | None) -> Plan:
    """Return the plan with these choices. Levels follow the sample type, from one whose `white` is given."""
    if isinstance(plan, ChannelPlans):
        pairs = zip(
            plan.plans, pins if len(pins) == len(plan.plans) else [pins[0]] * len(plan.plans), strict=True
        )
        return replace(
            plan, plans=tuple(own and apply_pins(own, [each], observation, white) for own, each in pairs)
        )
    if isinstance(plan, EnlargedPlan):
        return replace(plan, native=_on_model(plan.native, pins[0], 1.0)) if "sigma" in pins[0] else plan
    scale = observation.full_scale / white if white and not pins[0].get("camera") else 1.0
    if isinstance(plan, PhotonPlan) and "parts" in pins[0]:
        parts = tuple(
            Part(LightPrior(name, tuple(map(tuple, widths))), steps, share)
            for name, widths, steps, share in pins[0]["parts"]
        )
        camera = Camera(*pins[0]["camera"])
        camera = (
            camera if camera.background == plan.camera.background else camera.over(plan.camera.background)
        )
        model = replace(plan.model, content=pins[0]["content"], camera=camera, parts=parts)
        return replace(plan, model=model, noise=pins[0]["noise"] * camera.noise / pins[0]["camera"][1])
    return _on_model(plan, pins[0], scale) if isinstance(plan, ModelPlan) and "sigma" in pins[0] else plan


def _on_model(plan: ModelPlan, pins: Pins, scale: float) -> ModelPlan:
    model = replace(
        plan.model, psf_error=pins["psf_error"], uncertainty=pins["uncertainty"], gain=pins["gain"]
    )
    if model.preset != pins["preset"] and model.content == pins["content"]:
        model = replace(model, preset=pins["preset"], second=None)
    sigma = pins["sigma"] * scale
    return replace(
        plan,
        noise=pins["noise"],
        sigma=sigma,
        model=model,
        camera=pins["camera"] and Camera(*pins["camera"]),
        network_sigma=plan.network_sigma and sigma,
        usual_quality=pins["quality"],
    )
