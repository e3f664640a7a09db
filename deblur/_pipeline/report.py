"""What is found out about the pages of a picture before they are restored."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from deblur._pipeline.subjects import Subject
from deblur._psf.psf import Psf, PsfRequest
from deblur._util.notes import Note

if TYPE_CHECKING:
    from deblur._estimation.artefacts.detection import Artefacts
    from deblur._estimation.blur.estimate import BlurEstimate
    from deblur._estimation.blur.fade import Fade
    from deblur._estimation.plans import Plan

Pages = tuple[int, ...]
"""The numbers of a subject's pages, which identify it."""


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
    estimate
        The list of blurs, or None if the blur was given or is not the first of that list.
    notes
        Remarks for the user.
    artefacts
        What the page has besides the blurred scene, if it has a plan.
    fade
        Where the result goes back to the input, if an estimated blur would harm some part.
    iterations
        The most that a tile took, once the page is restored by a solver that stops by itself.
    """

    psf: Psf
    noise: float | None
    plan: Plan | None = None
    estimate: BlurEstimate | None = None
    notes: tuple[Note, ...] = ()
    artefacts: Artefacts | None = None
    fade: Fade | None = None
    iterations: int = 0

    def for_quality(self, quality: str | None) -> PageReport:
        """Return the report with its plan at this quality, and with the notes of that plan."""
        if self.plan is None:
            return self
        plan = self.plan.for_quality(quality)
        others = (each for each in self.notes if each not in self.plan.notes)
        return replace(self, plan=plan, notes=(*others, *plan.notes))


@dataclass(frozen=True)
class Studies:
    """All that a restorer has found out. Another may start from those parts that hold under its options.

    Attributes
    ----------
    subjects
        The pages and the volumes, with the user's mask, region and PSF.
    leads
        For each series, a page of the frame whose settings the others share.
    detected
        The artefacts of each subject, as they appear without a PSF.
    estimates
        The answers to the requests for each subject's blur.
    reports
        The report of each subject, before a quality is applied to it.
    """

    subjects: list[Subject] = field(default_factory=list)
    leads: dict[Hashable, int] = field(default_factory=dict)
    detected: dict[Pages, Artefacts] = field(default_factory=dict)
    estimates: dict[tuple[Pages, PsfRequest], BlurEstimate] = field(default_factory=dict)
    reports: dict[Pages, PageReport] = field(default_factory=dict)
