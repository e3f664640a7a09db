"""From a burst to one restored picture."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._estimation.plans import ModelPlan
from deblur._io.picture import Page, as_float, widen
from deblur._parallel import Meter, Pool
from deblur._pipeline.burst.blurs import FittedBlurs, FrameBlurs, KnownBlurs, refine_on_the_reference
from deblur._pipeline.burst.frames import Burst, Frame, with_pixels
from deblur._pipeline.burst.merging import Merged, merge_alike, merge_unlike
from deblur._pipeline.burst.registration import FrameReport, Registrar, in_turn
from deblur._pipeline.burst.survey import Glance, Lineup, line_up
from deblur._pipeline.options import EACH_ITS_OWN, Combining, RestoreOptions
from deblur._pipeline.pages import crop_page, fit_psf, region_of
from deblur._pipeline.restorer import Restoration, Restorer
from deblur._pipeline.stacks.mosaics import AnyRestorer, restorer_for
from deblur._psf.psf import NO_BLUR, Psf, PsfRequest
from deblur._util.context import Context, Progress, unwatched
from deblur._util.errors import InputError
from deblur._util.notes import Note, warning

TOO_FEW = (0.35, 0.75)
"""With N frames in all, the result fades into the reference's own as the variance of the noise rises between
these powers of N. The joint restoration allows for a variance of 1, and the reference's for N."""
UNWANTED = "its weight is 0"
NOTABLE = 0.01
"""The user is told if something moved in this share of a frame."""


@dataclass(frozen=True, eq=False)
class Combination:
    """A restored burst.

    Attributes
    ----------
    restoration
        The pages of the result. Their reports have the notes on the frames too.
    restorer
        That of the picture which stands for all the frames.
    reference, before
        The index of the frame whose view the result has, and its pages.
    names, frames
        What each frame is called, and what became of it.
    """

    restoration: Restoration
    restorer: AnyRestorer
    reference: int
    before: Sequence[Page]
    names: Sequence[str]
    frames: Sequence[FrameReport]

    def as_json(self) -> list[dict[str, Any]]:
        """Return what became of each frame. Its motion is in pixels, and in degrees clockwise."""
        zoom = 2 if self.before[0].metadata.mosaic else 1
        return [
            {"name": name, "reference": number == self.reference, "left_out": each.left_out or None}
            | dict.fromkeys(("shift", "rotation", "weight", "moved"))
            | (
                {}
                if each.left_out
                else {
                    "shift": [zoom * each.motion.across, zoom * each.motion.down],
                    "rotation": math.degrees(each.motion.angle),
                    "weight": each.weight,
                    "moved": each.moved,
                }
            )
            for number, (name, each) in enumerate(zip(self.names, self.frames, strict=True))
        ]


def combine_frames(
    burst: Burst, options: RestoreOptions, pool: Pool, progress: Progress = unwatched
) -> Combination:
    """Align the frames, reduce them to one picture, and restore that. A few are in memory at a time."""
    given = options.combine
    assert given
    given.check(count := len(burst.names))
    context = replace(
        Meter([1], pool, progress).context(0) if pool.in_process else Context(progress=progress), device="cpu"
    )
    alone = replace(options, combine=None, like=None, psf=given.psfs[0] if given.psfs else options.psf)
    glances, left_out = _survey(burst, alone, given, pool, context.part(0, 0.1))
    is_flat = all(each.layout[0] == 1 and not each.layout[-1] for each in glances.values())
    if given.psfs and not is_flat:
        raise InputError("only frames of one page can have a PSF each; give one PSF for all")
    may_differ = is_flat and (bool(given.psfs) or _estimates_a_kernel(options))
    lineup = line_up(glances, given.reference and given.reference - 1, may_differ=may_differ)
    registrar = Registrar(burst, options, glances, lineup.reference)
    left_out |= (
        {} if given.psfs else dict.fromkeys(lineup.strays, "its blur or its scene is not that of the others")
    )
    left_out |= {
        n: "it differs in its size, channels or type"
        for n, each in glances.items()
        if each.layout != registrar.frame.layout
    }
    others = [number for number in glances if number not in left_out and number != lineup.reference]

    single: Restoration | None = None
    if lineup.unlike or given.psfs:
        blurs, own = _blurs_of(registrar, lineup, options, alone, pool, context.part(0.1, 0.35))
        single = own.restore(context.part(0.35, 0.5).progress)
        scene = Frame.of(single.pages, alone).observation.pixels
        merged = merge_unlike(registrar, others, blurs, scene, context.part(0.5, 0.8))
        alone = replace(alone, psf=own.options.psf, psf_scale=None, gamma=own.options.gamma)
    else:
        merged = merge_alike(registrar, others, context.part(0.1, 0.5))
    frames = [merged.frames.get(number) or FrameReport(left_out[number]) for number in range(count)]
    if sum(not each.left_out for each in frames) < 2:
        reason = next(each.left_out for each in frames if each.left_out)
        raise InputError(
            f"no frame could be laid onto {burst.names[lineup.reference]} ({reason}); "
            "give frames of one scene"
        )

    restorer = _restorer_of(merged, registrar.frame, alone, pool)
    restoration = restorer.restore(context.part(0.8 if single else 0.5, 1 if single else 0.8).progress)
    if (share := _share_of_the_reference(merged, restoration)).any():
        if isinstance(alone.psf, PsfRequest) and restorer.is_all_one() and not alone.model:
            alone = replace(alone, psf=restoration.reports[0].psf)
        if single and alone.region is None:
            pages = [crop_page(page, region_of(page, alone.crop)) for page in single.pages]
        else:
            again = restorer_for(registrar.frame.pages, replace(alone, as_float=True), pool)
            pages = again.restore(context.part(1 if single else 0.8, 1).progress).pages
        share = registrar.frame.spread(share)[region_of(registrar.frame.pages[0], alone.crop).slices]
        restoration = replace(restoration, pages=_blend(restoration.pages, pages, share))
    notes = _notes(burst.names, frames, lineup.reference, own_kernels=merged.kernel is not None)
    reports = [replace(report, notes=(*notes, *report.notes)) for report in restoration.reports]
    return Combination(
        replace(restoration, reports=reports),
        restorer,
        lineup.reference,
        registrar.frame.pages,
        burst.names,
        frames,
    )


def _survey(
    burst: Burst, options: RestoreOptions, given: Combining, pool: Pool, context: Context
) -> tuple[dict[int, Glance], dict[int, str]]:
    """Glance at each frame, and say why any cannot be used. Options that suit none are refused at once."""
    unwanted = {number: UNWANTED for number, weight in enumerate(given.weights) if not weight}
    wanted = [number for number in range(len(burst.names)) if number not in unwanted]

    def glance(number: int) -> Glance | InputError:
        try:
            restorer_for(pages := burst.read(number), options, pool).check()
            return Glance.at(Frame.of(pages, options))
        except InputError as error:
            return error

    found = dict(in_turn(glance, wanted, context))
    errors = {number: each for number, each in found.items() if isinstance(each, InputError)}
    if (given.reference or 0) - 1 in errors or (errors and len(found) - len(errors) < 2):
        raise errors.get((given.reference or 0) - 1) or next(iter(errors.values()))
    reasons = {number: str(each).removeprefix(f"{burst.names[number]}: ") for number, each in errors.items()}
    return {number: each for number, each in found.items() if isinstance(each, Glance)}, unwanted | reasons


def _estimates_a_kernel(options: RestoreOptions) -> bool:
    request = options.psf
    return (
        isinstance(request, PsfRequest) and request.kind in ("auto", "shake", "points") and not options.model
    )


def _blurs_of(
    registrar: Registrar,
    lineup: Lineup,
    options: RestoreOptions,
    alone: RestoreOptions,
    pool: Pool,
    context: Context,
) -> tuple[FrameBlurs, Restorer]:
    """Return the source of the frames' kernels, and the restorer of the whole reference under its own."""
    assert options.combine
    frame, given = registrar.frame, options.combine.psfs
    alone = replace(alone, crop=None, region=None, as_float=True)

    def restorer_under(blurs: FrameBlurs, *, refined: bool = False) -> Restorer:
        kernel = blurs.find(registrar.number, registrar.planes, registrar.seen, FrameReport().motion)[1]
        psf = Psf(kernel, "shake") if isinstance(blurs, FittedBlurs) else Psf(kernel)
        psf = refine_on_the_reference(psf, registrar, context.part(1, 1)) if refined else psf
        gamma = "srgb" if registrar.in_light and not alone.is_linear else alone.gamma
        return Restorer(frame.pages, replace(alone, psf=psf, psf_scale=None, gamma=gamma), pool)

    if given:
        kernels = [fit_psf(each, frame.observation, options.psf_scale)[0].kernel for each in given]
        blurs: FrameBlurs = KnownBlurs(registrar, lambda number, *_: kernels[number])
    else:
        estimate = Restorer(frame.pages, alone, pool).estimate(progress=context.part(0, 0.6).progress)
        ranked = (estimate.kernels_only or estimate).ranked
        seed = next((each.psf for each in ranked if each.psf.is_one_flat_kernel), NO_BLUR)
        if seed.label == "points":
            blurs = KnownBlurs.of_points(registrar)
        else:
            blurs = FittedBlurs(registrar, seed.kernel, lineup.typical, context.part(0.6, 1))
    plan = (restorer := restorer_under(blurs)).report().plan
    if isinstance(plan, ModelPlan) and plan.model.units.linear and not registrar.in_light:
        registrar.use_light(True)
        if isinstance(blurs, FittedBlurs):
            blurs.refine()
        restorer = restorer_under(blurs)
    return blurs, restorer_under(blurs, refined=True) if isinstance(blurs, FittedBlurs) else restorer


def _restorer_of(merged: Merged, frame: Frame, options: RestoreOptions, pool: Pool) -> AnyRestorer:
    """The merged picture goes into the reference's pages, but is restored from its unrounded values."""
    weights = np.array([each.weight for each in merged.frames.values()])
    total, arrays = float(weights.sum()), frame.arrays_of(merged.planes)
    options = replace(
        options,
        noise=options.noise and options.noise / total**0.5,
        gain=options.gain and options.gain / total,
    )
    if merged.kernel is not None:
        options = replace(options, psf=Psf(merged.kernel, "shake", label=EACH_ITS_OWN))
    pages = [as_float(page) if page.metadata.measured else page for page in frame.pages]
    restorer = restorer_for([with_pixels(*pair) for pair in zip(pages, arrays, strict=True)], options, pool)
    subjects = restorer.studies.subjects
    for index, subject in enumerate(subjects if isinstance(restorer, Restorer) else ()):
        if not subject.coding:
            own = (
                np.stack([arrays[page] for page in subject.pages])
                if subject.group.is_volume
                else arrays[subject.pages[0]]
            )
            table = subject.observation.jpeg_table
            observation = replace(
                subject.observation,
                pixels=np.moveaxis(own[subject.area.slices], -1, 0),
                full_scale=frame.observation.full_scale,
                limits=frame.observation.limits,
                jpeg_table=None if table is None else table / total**0.5,
            )
            subjects[index] = replace(subject, observation=observation)
    return restorer_for(restorer.pages, options, pool, restorer.studies)


def _share_of_the_reference(merged: Merged, restoration: Restoration) -> NDArray[np.float32]:
    """Return how far each pixel comes from the reference alone, because few other frames show it."""
    total = sum(each.weight for each in merged.frames.values())
    if not any(report.plan for report in restoration.reports):
        return np.zeros_like(merged.support)
    variance = total / np.maximum(merged.support, 1)
    share = np.interp(variance, np.power(total, TOO_FEW), (0, 1)).astype(np.float32)
    return ndimage.uniform_filter(ndimage.maximum_filter(share, 3), 3).round(3)


def _blend(joint: Sequence[Page], alone: Sequence[Page], share: NDArray) -> list[Page]:
    share = share[..., None]
    with np.errstate(invalid="ignore"):
        mixed = [
            np.where(np.isfinite(one.pixels), one.pixels + share * (other.pixels - one.pixels), one.pixels)
            for one, other in zip(joint, alone, strict=True)
        ]
    peak = max(
        (float(np.nanmax(each)) for page, each in zip(joint, mixed, strict=True) if page.metadata.widened),
        default=0,
    )
    return [with_pixels(widen(page, peak), each) for page, each in zip(joint, mixed, strict=True)]


def _notes(
    names: Sequence[str], frames: Sequence[FrameReport], reference: int, *, own_kernels: bool
) -> list[Note]:
    used = sum(not each.left_out for each in frames)
    how = ", each under its own blur," if own_kernels else ""
    notes = [Note(f"{used} of {len(frames)} frames were combined{how} in the view of {names[reference]}")]
    notes += [
        (Note if each.left_out == UNWANTED else warning)(f"{name} was left out: {each.left_out}")
        for name, each in zip(names, frames, strict=True)
        if each.left_out
    ]
    if max(each.moved for each in frames) > NOTABLE:
        notes.append(Note("something moved between the frames, and is shown as it is in the reference"))
    return notes
