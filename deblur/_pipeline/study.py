"""Estimating what the options leave open about one page or volume. Nothing is restored here."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deblur._estimation.artefacts.detection import Artefacts, find_artefacts
from deblur._estimation.blur.blind import find_blur
from deblur._estimation.blur.estimate import BlurEstimate
from deblur._estimation.blur.fade import find_fade
from deblur._estimation.blur.objection import objection
from deblur._estimation.description import Description
from deblur._estimation.inspection import Inspection
from deblur._estimation.model.choice import adapt_to_frame, choose_plan
from deblur._estimation.model.plan import Preferences
from deblur._estimation.model.refit import refit_motion_kernel
from deblur._estimation.noise.camera import Calibration
from deblur._estimation.plans import BlindPlan, ModelPlan, PhotonPlan, Plan, PublishedPlan
from deblur._models.blur_field import find_blur_field
from deblur._models.everyday import find_coarse_scales
from deblur._pipeline.options import RestoreOptions
from deblur._pipeline.pages import fit_psf
from deblur._pipeline.record.pins import apply_pins, content_to_ask_for
from deblur._pipeline.report import PageReport
from deblur._psf.psf import NO_BLUR, Psf, PsfRequest
from deblur._psf.varying import stacked
from deblur._util.context import SERIAL, Context
from deblur._util.devices import translate_memory_errors
from deblur._util.errors import InputError
from deblur._util.notes import Note, warning
from deblur._util.observation import Observation

TRANSPARENT = warning("the picture is wholly transparent or marked as no data")
FADED = Note(
    "the blur does not fit all of the picture, so the parts that it would harm were left as they were"
)
SAME_KERNEL = 0.1
"""Kernels whose cores differ by less than this share count as one. For Gaussians that is 7% of the width."""
OWN_BLUR = Note("the blur changes along the series, so this frame got its own PSF")
AS_SRGB = warning(
    *(
        f"the network saw these linear data under the sRGB curve, and does not keep their flux; {advice}"
        for advice in ("--gamma srgb shows it the values as they are", 'gamma="srgb" shows it the values')
    )
)


class Known(NamedTuple):
    """The parts of a study that another one can start from, although its options differ."""

    detected: Artefacts | None = None
    estimate: BlurEstimate | None = None


NOTHING = Known()


def estimate_only(observation: Observation, request: PsfRequest, known: Known, context: Context) -> Known:
    """Estimate the blur, and make no plan."""
    if observation.valid is not None and not observation.valid.any():
        raise InputError(f"{TRANSPARENT.text}; give one that shows something")
    inspection = Inspection(observation, known.detected)
    return Known(inspection.detected, find_blur(inspection, request, context))


def study(
    observation: Observation, options: RestoreOptions, known: Known = NOTHING, context: Context = SERIAL
) -> tuple[PageReport, Known]:
    """Find the artefacts, the blur, the noise and the plan, unless they are given or `known`."""
    psf, noise = options.psf, None if options.noise is None else float(options.noise)
    if isinstance(psf, Psf) and psf.family == "none":
        return PageReport(NO_BLUR, noise), known
    if observation.valid is not None and not observation.valid.any():
        return PageReport(NO_BLUR, noise, notes=(TRANSPARENT,)), known
    if options.model:
        plan = PublishedPlan(options.model, (AS_SRGB,) if observation.linear else ())
        return PageReport(plan.psf, None, plan, notes=plan.notes, artefacts=Artefacts()), known
    inspection, estimate = Inspection(observation, known.detected), known.estimate
    if isinstance(psf, Psf):
        context = context.part(0, 0)
        report = _report_on_given(inspection, psf, options, context)
    else:
        estimate = estimate or find_blur(inspection, options.request, context)
        listed = estimate if options.allows_network or psf.rank else estimate.kernels_only or estimate
        report, context = _report_on_estimate(listed, psf.rank or 1), context.part(1, 1)
    if report.psf.family == "network":
        options.check_for_the_network()
        report = _add_blind_plan(report, inspection, context)
    elif report.psf.family != "none":
        report = _add_plan(report, inspection, options, context)
    return replace(report, noise=report.noise if noise is None else noise), Known(
        inspection.detected, estimate
    )


def study_frame(
    observation: Observation,
    options: RestoreOptions,
    lead: PageReport,
    context: Context,
    *,
    surely_alike: bool,
    has_own_blur: bool = False,
) -> tuple[PageReport, Known]:
    """Give a frame the blur and the settings of the `lead` of its series, unless it seems unlike that.

    Photon counts keep the lead's gain and priors even under their own blur, so that they can be compared.
    """
    if options.model:
        return study(observation, options, context=context)
    if has_own_blur:
        with suppress(InputError):  # if it shows nothing to measure that on
            if not isinstance(lead.plan, PhotonPlan):
                report, known = study(observation, options, context=context)
                return replace(report, notes=(OWN_BLUR, *report.notes)), known
            lead = _with_own_blur(lead, observation, options, context)
    if lead.plan is None and surely_alike and lead.estimate:
        return lead, NOTHING
    if isinstance(lead.plan, BlindPlan):  # whose coarse scales belong to one frame
        return study(
            observation, replace(options, psf=lead.psf) if surely_alike else options, context=context
        )
    if lead.plan and (surely_alike or lead.plan.is_photometric) and observation.seen().any():
        assert lead.artefacts
        camera = lead.plan.camera if lead.plan.is_photometric else None
        artefacts = find_artefacts(observation, camera).under(lead.psf, observation, context.part(0, 0))
        if plan := adapt_to_frame(lead.plan, artefacts.remove_from(observation), surely_alike=surely_alike):
            notes = tuple(note for note in lead.notes if note not in lead.artefacts.notes) + artefacts.notes
            report = replace(lead, plan=plan, notes=notes, artefacts=artefacts)
            return _add_fade(
                report, Description(artefacts.remove_from(observation)), options, context.part(0, 0)
            ), NOTHING
    try:
        return study(observation, options, context=context)
    except InputError:  # it shows nothing to measure its own blur on
        return study(observation, replace(options, psf=lead.psf, psf_scale=None), context=context)


def _with_own_blur(
    lead: PageReport, frame: Observation, options: RestoreOptions, context: Context
) -> PageReport:
    """Return the lead's report with the blur of another frame, if one kernel describes that."""
    assert isinstance(lead.plan, PhotonPlan)
    estimate, psf = None, options.psf
    if isinstance(psf, PsfRequest):
        estimate = estimate_only(frame, options.request, NOTHING, context).estimate
        psf = estimate.candidate(psf.rank or 1) if estimate else NO_BLUR
    if type(psf) is not Psf or psf.kernel.size == 1:
        return lead
    # Only the cores are compared, since an uneven sky falsifies the wings of a measured PSF.
    new, old = (np.maximum(each / each.max() - 0.2, 0) for each in stacked([psf.kernel, lead.psf.kernel]))
    if estimate and np.linalg.norm(new - old) <= SAME_KERNEL * np.linalg.norm(old):
        return lead
    psf, dropped = psf.for_picture(frame.shape), lead.estimate.notes if lead.estimate else ()
    notes = (OWN_BLUR, *(note for note in lead.notes if note not in dropped))
    return replace(lead, psf=psf, plan=replace(lead.plan, psf=psf), estimate=estimate, notes=notes)


def with_kernels(psf: Psf, observation: Observation, detected: Artefacts, context: Context) -> Psf:
    """Return a blur as it is, but in the place of the blind network the field of kernels that it sees."""
    if psf.family != "network":
        return psf
    with translate_memory_errors(context.device):
        return find_blur_field(Artefacts(detected.kept).remove_from(observation), context)


def _report_on_given(
    inspection: Inspection, psf: Psf, options: RestoreOptions, context: Context
) -> PageReport:
    psf, notes = fit_psf(psf, inspection.observation, options.psf_scale)
    if options.refit:
        picture = inspection.describe(inspection.artefacts_under(psf, context))
        psf = refit_motion_kernel(picture, psf, context, asked=True)
    return PageReport(psf, None, notes=notes)


def _report_on_estimate(estimate: BlurEstimate, rank: int) -> PageReport:
    if rank > 1:
        return PageReport(estimate.candidate(rank), estimate.noise)
    return PageReport(estimate.psf, estimate.noise, estimate=estimate, notes=estimate.notes)


def _add_plan(
    report: PageReport, inspection: Inspection, options: RestoreOptions, context: Context
) -> PageReport:
    observation, is_estimated = inspection.observation, isinstance(options.psf, PsfRequest)
    psf = report.psf.for_picture(observation.shape) if is_estimated else report.psf
    full_scale = inspection.detected.full_scale or observation.full_scale
    noise = None if options.noise is None else float(options.noise) * full_scale
    given = Calibration(options.gain, options.offset, options.background, noise)
    preferences = Preferences(options.content, options.method, options.trained, given, options.prior)
    plan, artefacts = choose_plan(inspection, psf, preferences, context)
    if plan and options.like and (pins := options.like.pins):
        if content := content_to_ask_for(plan, pins):
            plan, artefacts = choose_plan(inspection, psf, replace(preferences, content=content), context)
        plan = plan and apply_pins(plan, pins, observation, options.like.white)
    if plan is None:
        return replace(report, psf=psf, noise=0.0)
    objections: tuple[Note, ...] = ()
    if (
        not (is_estimated or psf.estimated)
        and _needs_a_check(plan)
        and (against := objection(inspection.describe(artefacts), psf))
    ):
        objections = (against,)
    notes = (*report.notes, *objections, *artefacts.notes, *plan.notes)
    report = PageReport(psf, plan.noise, plan, report.estimate, notes, artefacts)
    return _add_fade(report, inspection.describe(artefacts), options, context)


def _add_fade(
    report: PageReport, picture: Description, options: RestoreOptions, context: Context
) -> PageReport:
    """A blur that the user gave or picked is undone everywhere. A fade would also move measured flux.

    A fitted field is narrowed where the picture is sharper already, and the fade only lowers its gain.
    """
    asked, is_ours = options.psf, report.psf.estimated
    if isinstance(asked, PsfRequest):
        is_ours = asked.kind in ("auto", "shake") and (asked.rank or 1) == 1
    if not is_ours or report.plan is None or report.plan.camera or report.psf.cells:
        return report
    fade, notes = (
        find_fade(picture, report.psf, context),
        tuple(each for each in report.notes if each != FADED),
    )
    return replace(report, fade=fade, notes=(*notes, FADED) if fade else notes)


def _add_blind_plan(report: PageReport, inspection: Inspection, context: Context) -> PageReport:
    """Only a frame and a pattern are left out. Other artefacts cannot be told from detail in focus."""
    observation, ranked = inspection.observation, report.estimate.ranked if report.estimate else ()
    if observation.linear or observation.channels not in (1, 3) or len(observation.shape) != 2:
        raise InputError("the blind network knows only grey and RGB photographs; give or estimate a PSF")
    best = next((each.psf for each in ranked if each.psf.is_one_flat_kernel), NO_BLUR)
    artefacts = inspection.detected.confirm_pattern(best, observation).for_the_network()
    plan = BlindPlan(report.noise or 0.0, find_coarse_scales(artefacts.remove_from(observation), context))
    return replace(
        report, plan=plan, notes=(*report.notes, *artefacts.notes, *plan.notes), artefacts=artefacts
    )


def _needs_a_check(plan: Plan) -> bool:
    """Say whether a given blur is held against the spectrum, whose model knows only ordinary scenes."""
    # Flat pieces that fit the picture's edges outweigh any spectrum.
    is_confirmed = isinstance(plan, ModelPlan) and plan.content == "graphic" and not plan.model.psf_error
    return not (plan.psf.family == "shake" or plan.psf.cells or plan.is_photometric or is_confirmed)
