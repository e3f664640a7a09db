"""What is found out about a page before it is restored."""

from dataclasses import dataclass

from deblur._base.notes import Note, warning
from deblur._engine.observation import Observation
from deblur._engine.stages import Progress
from deblur._estimation.judge import objection
from deblur._estimation.plan import Plan, make_plan
from deblur._estimation.verdict import Verdict, estimate_blur
from deblur._psf.psf import NO_BLUR, Psf, PsfRequest
from deblur._restoration.options import RestoreOptions

TRANSPARENT = warning("the picture is wholly transparent or marked as no data")
LINEAR = Note("the blur fits best in linear light, so the sRGB curve was undone for the restoration")
NIGHT = Note("this looks like a night shot, so it was restored in linear light, with a guard against rings")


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
    """

    psf: Psf
    noise: float | None
    plan: Plan | None = None
    verdict: Verdict | None = None
    notes: tuple[Note, ...] = ()


def study(
    observation: Observation,
    options: RestoreOptions,
    verdict: Verdict | None = None,
    *,
    threads: int = 1,
    progress: Progress | None = None,
) -> PageReport:
    """Estimate what the options leave open, from the whole page. A `verdict` saves estimating the blur."""
    psf, noise = options.psf, None if options.noise is None else float(options.noise)
    if isinstance(psf, Psf) and psf.family == "none":
        return PageReport(NO_BLUR, noise)
    if observation.valid is not None and not observation.valid.any():
        return PageReport(NO_BLUR, noise, notes=(TRANSPARENT,))
    notes: tuple[Note, ...] = ()
    if isinstance(psf, PsfRequest):
        verdict = verdict or estimate_blur(observation, psf, noise, threads=threads, progress=progress)
        psf, notes = verdict.psf, verdict.notes
        if psf.family == "none":
            return PageReport(psf, verdict.noise, None, verdict, notes)
    psf = psf.for_picture(observation.shape)
    # The judge does not second-guess an estimate, whether it is new or was handed back.
    if verdict is None and psf.family != "shake" and (against := objection(observation, psf)):
        notes += (against,)
    plan = make_plan(observation, psf, noise=noise, content=options.content, method=options.method)
    if plan is None:
        return PageReport(psf, noise or 0.0, None, verdict, notes)
    return PageReport(
        psf,
        plan.noise,
        plan,
        verdict,
        notes + ((NIGHT,) if plan.model.night else (LINEAR,) * plan.model.units.linear),
    )
