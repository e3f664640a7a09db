"""What is found out about a page before it is restored."""

from dataclasses import dataclass

from deblur._base.errors import InputError
from deblur._base.notes import Note, warning
from deblur._engine.observation import Observation
from deblur._engine.stages import Progress
from deblur._estimation.judge import objection
from deblur._estimation.plan import ChannelPlans, Plan, make_plans
from deblur._estimation.screening.findings import Findings, screen
from deblur._estimation.verdict import Verdict, estimate_blur
from deblur._psf.psf import NO_BLUR, Psf, PsfRequest
from deblur._psf.reading import LONGEST_SIDE
from deblur._restoration.options import RestoreOptions

TRANSPARENT = warning("the picture is wholly transparent or marked as no data")
LINEAR = Note("the blur fits best in linear light, so the sRGB curve was undone for the restoration")
NIGHT = Note("this looks like a night shot, so it was restored in linear light, with a guard against rings")
UNLIKE_CHANNELS = Note("the channels differ in brightness and in kind, so each was restored on its own")
GUESSED_ALPHA = warning(
    "the fourth channel was taken for alpha and left as it is; if it is data, pass --no-alpha",
    "the fourth channel was taken for alpha and left as it is; pass alpha=True if it is, or alpha=False",
)


@dataclass(frozen=True, eq=False)
class PageReport:
    """What holds for a whole page.

    Attributes
    ----------
    psf
        The blur, given or estimated.
    noise
        The noise as a fraction of full scale, or None if it was neither given nor needed.
    plan
        How to restore the page, or None if there is nothing to undo and it stays as it is.
    verdict
        The judge's verdict, or None if the blur was given.
    notes
        Remarks for the user.
    findings
        What the picture has besides the blurred scene, or None if nobody looked.
    """

    psf: Psf
    noise: float | None
    plan: Plan | ChannelPlans | None = None
    verdict: Verdict | None = None
    notes: tuple[Note, ...] = ()
    findings: Findings | None = None


def study(
    observation: Observation,
    options: RestoreOptions,
    findings: Findings | None = None,
    verdict: Verdict | None = None,
    *,
    threads: int = 1,
    progress: Progress | None = None,
) -> PageReport:
    """Estimate what the options leave open, from the whole page, or take it from earlier findings."""
    psf, noise = options.psf, None if options.noise is None else float(options.noise)
    if isinstance(psf, Psf) and psf.family == "none":
        return PageReport(NO_BLUR, noise)
    if observation.valid is not None and not observation.valid.any():
        return PageReport(NO_BLUR, noise, notes=(TRANSPARENT,))
    notes: tuple[Note, ...] = ()
    if isinstance(psf, Psf):
        psf, notes = fitted_to(observation, psf, options.psf_scale)
    findings = findings or screen(observation)
    cleaned = findings.for_estimating(observation)
    if isinstance(psf, PsfRequest):
        verdict = verdict or estimate_blur(cleaned, psf, noise, threads=threads, progress=progress)
        psf, notes = verdict.psf, verdict.notes
        if psf.family == "none":
            return PageReport(psf, verdict.noise, None, verdict, notes, findings)
        psf = psf.for_picture(observation.shape)
    # The judge does not second-guess an estimate, whether it is new or was handed back.
    elif psf.family != "shake" and not psf.cells and (against := objection(cleaned, psf)):
        notes += (against,)
    plan = make_plans(cleaned, psf, noise=noise, content=options.content, method=options.method)
    if plan is None:
        return PageReport(psf, noise or 0.0, None, verdict, notes, findings)
    notes += findings.under(psf.kernel).notes + (UNLIKE_CHANNELS,) * isinstance(plan, ChannelPlans)
    notes += (NIGHT,) if plan.model.night else (LINEAR,) * plan.model.units.linear
    return PageReport(psf, plan.noise, plan, verdict, notes, findings)


def fitted_to(observation: Observation, psf: Psf, scale: float | None) -> tuple[Psf, tuple[Note, ...]]:
    """Return a user's PSF in the pixels of a picture, with a note if that resized it, or refuse it."""
    notes: tuple[Note, ...] = ()
    if scale is None and psf.pixel_size and observation.pixel_size:
        scale = psf.pixel_size / observation.pixel_size
        if abs(scale - 1) < 0.01:
            scale = None
        else:
            sizes = f"{psf.pixel_size:.3g} µm, and the picture's {observation.pixel_size:.3g} µm"
            text = f"the PSF's pixels are {sizes}, so it was resampled; {{}} prevents that"
            notes = (Note(text.format("--psf-scale 1"), python_text=text.format("psf_scale=1")),)
    if scale is not None:
        if scale * (2 * psf.reach + 1) > LONGEST_SIDE:
            raise InputError(
                f"resized by {scale:.3g}, the PSF would pass the limit of {LONGEST_SIDE} pixels; "
                "check the files' pixel sizes, or give another scale"
            )
        psf = psf.resampled(scale)
    return psf.for_picture(observation.shape, observation.channels), notes
