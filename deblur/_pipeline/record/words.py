"""How a page was restored, in words. They name no file."""

from collections.abc import Iterable, Sequence
from typing import Any

from deblur import __version__
from deblur._estimation.plans import BlindPlan, ModelPlan, PhotonPlan, Plan, PublishedPlan
from deblur._models import priors
from deblur._models.effort import effort_for
from deblur._models.model import Model
from deblur._models.presets import PRESETS
from deblur._pipeline.options import EACH_ITS_OWN, RestoreOptions
from deblur._pipeline.record.pins import leaves_of
from deblur._pipeline.report import PageReport
from deblur._psf.psf import Psf, PsfRequest
from deblur._psf.varying import ChannelPsfs, VaryingPsf

_STAGES = {
    "iterations": "the Potts model",
    "patch_iterations": "shrinkage of patches' DCTs",
    "edge_iterations": "directional total variation",
}
_LIGHT_PRIORS = {
    "cells": "reweighted differences for cells",
    "filaments": "reweighted coherence for filaments",
    "points": "sparse points over diffuse light",
    "spots": "sparse spots over diffuse light",
    "plain": "positivity alone",
}
_TITLES = {"blur": "Blur", "noise_model": "Noise model", "prior": "Prior", "solver": "Solver"}


def describe(report: PageReport, options: RestoreOptions) -> dict[str, Any]:
    """Return the version, the blur, the noise model, the prior, the solver and its iterations."""
    methods = [_method(leaf, options.strength, report.iterations) for leaf in leaves_of(report.plan)]
    words = [_by_channel(texts) for texts in zip(*(method[:3] for method in methods), strict=True)]
    counts = [method[3] for method in methods if method[3] is not None]
    blur = "not named, since a published network restored it" if options.model else _blur(report, options)
    texts = dict(zip(_TITLES, (blur, *words), strict=True))
    return {"version": __version__, **texts, "iterations": sum(counts) if counts else None}


def sentences_of(descriptions: Sequence[dict[str, Any]], options: RestoreOptions) -> list[str]:
    """Return the lines for people. They describe the first restored page, and say if others differ."""
    first = next((each for each in descriptions if each["solver"] != "none"), descriptions[0])
    lines = [f"Restored by deblur {__version__} at strength {options.strength:g}."]
    lines += ["Several frames were aligned and combined."] if options.combine else []
    for key, title in _TITLES.items():
        others = len({each[key] for each in descriptions}) - 1
        lines.append(f"{title}: {first[key]}" + (f" (other pages have {others} more)." if others else "."))
    return lines


def methods_paragraph(description: dict[str, Any], options: RestoreOptions) -> str:
    """Return the same as prose, for the methods section of a paper."""
    start = (
        "The frames were aligned, combined and deconvolved"
        if options.combine
        else "The data were deconvolved"
    )
    return (
        f"{start} with deblur {description['version']} at strength {options.strength:g}. "
        f"The point spread function was {description['blur']}. "
        f"The noise was modelled as {description['noise_model']}. "
        f"The prior was {description['prior']}. The solver was {description['solver']}."
    )


def name_of(psf: Psf) -> str:
    """Return the text of a blur without the name of any file."""
    if isinstance(psf, ChannelPsfs):
        return " + ".join(map(name_of, psf.parts))
    if isinstance(psf, VaryingPsf):
        return f"a field of {psf.grid.shape[0] * psf.grid.shape[1]} kernels over the frame"
    if psf.parameters or psf.kernel.size == 1 or (":" in psf.label and psf.family == "model"):
        return psf.family if psf.file else psf.text
    sides = "×".join(map(str, psf.kernel.shape[::-1]))
    return f"a kernel of {sides} {'voxels' if psf.kernel.ndim == 3 else 'pixels'}"


def _blur(report: PageReport, options: RestoreOptions) -> str:
    psf, points = report.psf, report.estimate and report.estimate.points
    if psf.family in ("none", "network"):
        return "none" if psf.family == "none" else "found by the blind network in each part"
    if options.combine and psf.label == EACH_ITS_OWN:
        given = "given" if options.combine.psfs else "estimated"
        return f"one kernel for each frame, {given}, which together act as {name_of(psf)}"
    if options.like and options.like.blurs:
        return f"{name_of(psf)}, from the record of an earlier result"
    if points:
        return f"{name_of(psf)}, measured on {points} {'point source' if points == 1 else 'point sources'}"
    origin = "refitted to the picture" if options.refit else "as given"
    return (
        f"{name_of(psf)}, {'estimated from the picture' if isinstance(options.psf, PsfRequest) else origin}"
    )


def _by_channel(texts: Sequence[str]) -> str:
    if len(set(texts)) == 1:
        return texts[0]
    return "; ".join(f"in channel {number} {text}" for number, text in enumerate(texts, 1))


def _enumerate(texts: Iterable[str]) -> str:
    *first, last = texts
    return f"{', '.join(first)} and {last}" if first else last


def _method(plan: Plan | None, strength: float, counted: int) -> tuple[str, str, str, int | None]:
    """Return the noise model, the prior, the solver and its iterations."""
    if isinstance(plan, BlindPlan | PublishedPlan):
        network = (
            f"a published {plan.network.architecture}"
            if isinstance(plan, PublishedPlan)
            else "the blind network"
        )
        return (
            "what the network learned",
            "what the network learned",
            f"{network}, which does not iterate",
            None,
        )
    if not isinstance(plan, ModelPlan | PhotonPlan):
        return "none", "none", "none", None
    noise = f"Gaussian, with σ = {plan.noise:.3g} of full scale"
    if camera := plan.camera:
        law = f"Poisson and Gaussian, with a gain of {camera.gain:.3g}" if camera.gain else "Gaussian"
        noise = f"{law}, and σ = {camera.noise:.3g} at the background of {camera.background:.5g}"
    if isinstance(plan, PhotonPlan):
        runs = plan.model.runs(strength)
        shares = (
            f"{_LIGHT_PRIORS.get(prior.name, prior.name)} ({sum(each.values()):.0%})"
            for prior, each in runs.items()
        )
        steps = [max(each) for each in runs.values()]
        solver = (
            f"accelerated descent on the square root of the light, {_enumerate(map(str, steps))} iterations"
        )
        return noise, _enumerate(shares), solver, sum(steps)
    prior, solver, iterations = _of_model(plan.model, plan.psf, counted)
    return (
        noise + (", for a blur in linear light" if plan.model.units.linear else ""),
        prior,
        solver,
        iterations,
    )


def _of_model(model: Model, psf: Psf, counted: int) -> tuple[str, str, int]:
    """This follows `Model.run`, and a test counts the iterations that really run."""
    if not (model.prior is None or isinstance(model.prior, str)):
        return "the caller's own", f"ADMM, {priors.ITERATIONS} iterations", priors.ITERATIONS
    if model.method == "pgssn":
        solver = f"PGSSN, {counted} iterations in the tile that took most"
        return "smoothed total variation and the fused ℓ0 norm", solver, counted
    if model.quality != "classic":
        effort = effort_for(model.quality, psf.kernel)
        subject = "print" if model.subject == "print" else "photographs"
        solver = (
            f"ADMM, {effort.iterations} iterations, and then {effort.stages} unrolled stages of the network"
        )
        return (
            f"the Potts model, and then the trained network for {subject}",
            solver,
            effort.iterations + effort.stages,
        )
    models = [model, *(model.second[1:] if model.second and model.prior is None else ())]
    presets = [
        PRESETS[f"{each.preset}_bilevel" if each.bilevel and not each.prior else each.preset]
        for each in models
    ]
    names = dict.fromkeys(name for preset in presets for key, name in _STAGES.items() if key in preset)
    counts = [preset[key] for preset in presets for key in _STAGES if key in preset]
    return _enumerate(names), f"ADMM, {' + '.join(map(str, counts))} iterations", sum(counts)
