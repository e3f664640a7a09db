"""The object through which the functions and the commands estimate, preview and restore.

The numerical code imports torch, which takes seconds, so it is imported where it is first needed. Until then
a bad argument is refused at once, and the page opens.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from deblur._io.picture import Page, as_float
from deblur._parallel import Meter, Pool
from deblur._pipeline import tiles
from deblur._pipeline.assembly import Watcher, assemble, of_one_type
from deblur._pipeline.options import RestoreOptions
from deblur._pipeline.pages import crop_page, fit_psf, region_of
from deblur._pipeline.report import PageReport, Studies
from deblur._pipeline.subjects import Subject, subjects_of
from deblur._psf.psf import Psf, PsfRequest
from deblur._util.boxes import Box
from deblur._util.context import Context, Progress, unwatched
from deblur._util.devices import translate_memory_errors
from deblur._util.notes import Note
from deblur._util.observation import Observation

if TYPE_CHECKING:
    from deblur._estimation.blur.estimate import BlurEstimate
    from deblur._pipeline.study import Known

_LARGEST_SENT = 16 << 20
"""A page of more bytes is studied where it is, which is quicker than sending it to a worker."""
_STUDIED_PIXELS, _ESTIMATING_COST, _PLANNING_COST = 512**2, 8, 0.3
"""Studying a page takes about as long as restoring this many pixels, times one of the costs."""

Planner = Callable[["Restorer", int, Box], PageReport | None]
"""Takes the place of a study for a rectangle of a page, or returns None if it cannot."""


@dataclass(frozen=True)
class Restoration:
    """The restored pages, and the report of each."""

    pages: list[Page]
    reports: list[PageReport]


class Restorer:
    """Restores the pages of one picture under one set of options, and studies each page once.

    Parameters
    ----------
    pages
        The pages, which are left alone.
    options
        What the user asked for.
    pool
        Where the work is done.
    studies
        What is known already. The restorer adds what it finds.
    """

    def __init__(
        self, pages: Sequence[Page], options: RestoreOptions, pool: Pool, studies: Studies | None = None
    ) -> None:
        self.pages, self.options, self._pool, self.studies = pages, options, pool, studies or Studies()
        if not self.studies.subjects:
            self.studies.subjects[:] = subjects_of(pages, options)
        self._subjects = self.studies.subjects
        self._by_page = {page: subject for subject in self._subjects for page in subject.pages}
        self._iterations: dict[int, int] = {}

    def check(self) -> None:
        """Refuse a given blur that does not suit the picture, before any long work."""
        for subject in self._subjects:
            if isinstance(psf := subject.group.psf, Psf) and psf.family != "none":
                fit_psf(psf, subject.observation, self.options.psf_scale)

    def subject_of(self, page: int) -> Subject:
        """Return the page or the volume that a page belongs to."""
        return self._by_page[page]

    def lead_of(self, page: int) -> int:
        """Return the page whose blur and settings a page takes: the lead of its series, or itself."""
        return self._lead_of(self.subject_of(page)).pages[0]

    def is_all_one(self) -> bool:
        """Say whether the picture is a single page or a single volume."""
        return len(self._subjects) == 1

    def estimate(self, page: int = 0, progress: Progress = unwatched) -> BlurEstimate:
        """Return the estimated blur of a page, whether or not the options give one."""
        from deblur._pipeline.study import estimate_only

        subject, request, noise = self.subject_of(page), self.options.request, self.options.noise
        if (known := self._known(subject)).estimate is None:
            context = Meter([1], self._pool, progress).context(0)
            with translate_memory_errors(context.device):
                self._learn(subject, estimate_only(_portable(subject), request, known, context))
        estimate = self.studies.estimates[subject.pages, request]
        return estimate if noise is None else replace(estimate, noise=float(noise))

    def report(self, page: int = 0, progress: Progress = unwatched) -> PageReport:
        """Return the blur, the noise and the plan of a page."""
        return self._study([subject := self.subject_of(page)], progress)[subject]

    def preview(
        self, box: Box, page: int = 0, progress: Progress = unwatched, watcher: Watcher | None = None
    ) -> Page:
        """Restore one part of a page under the plan of the whole."""
        regions = {self.subject_of(page): region_of(self.pages[page], box)}
        return self._restore(regions, progress, watcher)[page]

    def preview_under(self, planner: Planner, box: Box, page: int = 0) -> Page | None:
        """Restore one part of a page without a study, or return None if the planner has no plan for it."""
        subject, region = self.subject_of(page), region_of(self.pages[page], box)
        report = planner(self, page, region)
        return self._solve({subject: region}, {subject: report}, unwatched)[page] if report else None

    def restore(self, progress: Progress = unwatched, watcher: Watcher | None = None) -> Restoration:
        """Restore every page, or the crop of each, and call `progress` with the fraction that is done."""
        regions = {each: region_of(self.pages[each.pages[0]], self.options.crop) for each in self._subjects}
        restored = self._restore(regions, progress, watcher, widens=True)
        pages = of_one_type([restored[number] for number in range(len(self.pages))])
        notes = tuple(
            Note(f"peaks rose past the limit of the input's integers, so the result is {name}")
            for name in sorted({page.pixels.dtype.name for page in pages if page.metadata.widened})
        )
        reports = (replace(self.report(n), iterations=self._iterations.get(n, 0)) for n in range(len(pages)))
        return Restoration(pages, [replace(report, notes=report.notes + notes) for report in reports])

    def _lead_of(self, subject: Subject) -> Subject:
        if not (series := subject.group.series):
            return subject
        if (key := (series, len(subject.pages))) not in self.studies.leads:
            from deblur._pipeline.stacks.series import lead_among

            frames = [each for each in self._subjects if each.group.series == series]
            self.studies.leads[key] = frames[lead_among([each.observation for each in frames])].pages[0]
        return self.subject_of(self.studies.leads[key])

    def _known(self, subject: Subject) -> Known:
        from deblur._pipeline.study import Known

        estimate = self.studies.estimates.get((subject.pages, self.options.request))
        return Known(self.studies.detected.get(subject.pages), estimate)

    def _learn(self, subject: Subject, known: Known) -> None:
        if known.detected:
            self.studies.detected[subject.pages] = known.detected
        if known.estimate:
            self.studies.estimates[subject.pages, self.options.request] = known.estimate

    def _study(self, subjects: Sequence[Subject], progress: Progress) -> dict[Subject, PageReport]:
        """Return the report of each subject. The leads are studied first, since other frames follow them."""
        reports = self.studies.reports
        wanted = [each for each in subjects if each.pages not in reports]
        leads = [each for each in dict.fromkeys(map(self._lead_of, wanted)) if each.pages not in reports]
        followers = [each for each in wanted if self._lead_of(each) is not each]
        share, overall = len(leads) / max(len(leads) + len(followers), 1), Context(progress=progress)
        for batch, part in ((leads, overall.part(0, share)), (followers, overall.part(share, 1))):
            meter = Meter([1] * len(batch), self._pool, part.progress)
            tasks = (self._study_task(each, meter.context(index)) for index, each in enumerate(batch))
            # A model needs no study, and its weights would travel to a worker and back for each page.
            is_sent = self._pool.in_process or (all(map(_is_small, batch)) and not self.options.model)
            run = self._pool.map if is_sent else map
            with translate_memory_errors(self._pool.device):
                for index, (report, known) in enumerate(run(operator.call, tasks) if batch else ()):
                    self._learn(batch[index], known)
                    reports[batch[index].pages] = report
                    meter.advance(index, 1)
        return {
            each: _with_coding(reports[each.pages].for_quality(self.options.quality), each)
            for each in subjects
        }

    def _study_task(self, subject: Subject, context: Context) -> Callable[[], tuple[PageReport, Known]]:
        from deblur._pipeline.study import study, study_frame

        # The mask and the region are in the observation already, and need not travel.
        like = self.options.like and self.options.like.for_group(subject.group, len(self.pages))
        options = replace(self.options, psf=subject.group.psf, mask=None, region=None, like=like)
        if (lead := self._lead_of(subject)) is subject:
            return partial(study, _portable(subject), options, self._known(subject), context)
        report, declared = self.studies.reports[lead.pages], subject.group.declared
        kinds = {"surely_alike": declared, "has_own_blur": self._has_own_blur(subject, lead)}
        return partial(study_frame, _portable(subject), options, report, context, **kinds)

    def _has_own_blur(self, frame: Subject, lead: Subject) -> bool:
        """Say whether a frame shows another blur than the lead of its series, or a record gave it one."""
        from deblur._pipeline.stacks.series import blur_changed

        if isinstance(psf := frame.group.psf, PsfRequest):
            return blur_changed(frame.observation, lead.observation)
        return self.options.like is not None and psf is not lead.group.psf

    def _restore(
        self,
        regions: Mapping[Subject, Box],
        progress: Progress,
        watcher: Watcher | None,
        *,
        widens: bool = False,
    ) -> dict[int, Page]:
        from deblur._pipeline.tile_tasks import check_memory

        parts = [(subject, subject.through(region)) for subject, region in regions.items()]
        check_memory(parts, self._pool)
        unstudied = (subject for subject in regions if subject.pages not in self.studies.reports)
        cost = _ESTIMATING_COST if isinstance(self.options.psf, PsfRequest) else _PLANNING_COST
        cost *= (not self.options.model) * sum(
            min(subject.area.size, _STUDIED_PIXELS) for subject in unstudied
        )
        share, overall = cost / (cost + sum(box.size for _, box in parts)), Context(progress=progress)
        reports = self._study(list(regions), overall.part(0, share).progress)
        return self._solve(regions, reports, overall.part(share, 1).progress, watcher, widens=widens)

    def _solve(
        self,
        regions: Mapping[Subject, Box],
        reports: Mapping[Subject, PageReport],
        progress: Progress,
        watcher: Watcher | None = None,
        *,
        widens: bool = False,
    ) -> dict[int, Page]:
        """Restore a rectangle of some subjects, and return their pages."""
        from deblur._pipeline.tile_tasks import TileTask, cut_subject, run_tiles

        cuts, tasks, strength = dict[Subject, list[tiles.Tile]](), [], float(self.options.strength)
        for subject, region in regions.items():
            if (plan := reports[subject].plan) and (artefacts := reports[subject].artefacts):
                cuts[subject] = cut_subject(subject, region, plan)
                windows = ((subject.observation.window(tile.window), tile.kept) for tile in cuts[subject])
                tasks += [(TileTask(window, kept, plan, strength), artefacts) for window, kept in windows]
        counts: list[int] = []
        parts = run_tiles(tasks, self._pool, progress, counts)
        restored: dict[int, Page] = {}
        for subject, region in regions.items():
            pages = [crop_page(self.pages[page], region) for page in subject.pages]
            pages = list(map(as_float, pages)) if self.options.as_float else pages
            if cut := cuts.get(subject):
                pieces = tiles.join(cut, parts)
                pages = assemble(pages, region, subject, reports[subject], pieces, watcher, widens=widens)
                self._iterations |= dict.fromkeys(subject.pages, max(counts[-len(cut) :]))
            restored |= dict(zip(subject.pages, pages, strict=True))
        return restored


def _with_coding(report: PageReport, subject: Subject) -> PageReport:
    if subject.coding is None or report.plan is None:
        return report
    return replace(report, notes=(subject.coding.note, *report.notes))


def _is_small(subject: Subject) -> bool:
    return subject.observation.pixels.nbytes <= _LARGEST_SENT


def _portable(subject: Subject) -> Observation:
    """Return the observation in the layout that it has on any pool, since sums round by layout."""
    return subject.observation.contiguous() if _is_small(subject) else subject.observation
