"""The object through which the functions and the commands estimate, preview and restore."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from deblur._base.boxes import Box
from deblur._base.errors import InputError
from deblur._base.memory import require_memory
from deblur._base.notes import warning
from deblur._engine.observation import Observation
from deblur._engine.photons.counts import core_reach, padded_shape
from deblur._engine.stages import Progress, unwatched
from deblur._estimation.patches import sample
from deblur._estimation.planning.choice import is_photometric
from deblur._estimation.screening.findings import Findings, screen
from deblur._estimation.verdict import Verdict, estimate_blur
from deblur._io.picture import Page, as_float
from deblur._psf.psf import Psf, PsfRequest
from deblur._restoration import tiles
from deblur._restoration.assembly import assemble
from deblur._restoration.options import RestoreOptions
from deblur._restoration.pages import cropped, region_of
from deblur._restoration.report import GUESSED_ALPHA, PageReport, data_for, study, study_frame
from deblur._restoration.subjects import subjects_of
from deblur._restoration.tile_tasks import Meter, TileTask, run_tiles
from deblur._tasks import Pool

_LARGEST_SENT = 16 << 20
"""A page of more bytes is studied where it is, which is quicker than sending it to a worker."""
_STUDIED_PIXELS, _ESTIMATING_COST, _PLANNING_COST = 512**2, 8, 0.3
"""Studying a page takes about as long as restoring this many pixels, times one of the costs."""
_SEEING = ("mask", "region", "axes", "gamma")
"""The options that change which data a page has."""
_BYTES_A_VOXEL = 110
"""A task holds about so much for each voxel of its canvas."""


class Restorer:
    """Restores the pages of one picture. It studies each page once, and keeps what it found.

    Parameters
    ----------
    pages
        The pages, which are left alone.
    options
        What the user asked for.
    pool
        Where the work is done.
    alone
        Whether nothing else uses the pool, so that a few tasks may share all its cores.
    """

    def __init__(
        self, pages: Sequence[Page], options: RestoreOptions, pool: Pool, *, alone: bool = True
    ) -> None:
        self.pages, self.options, self._pool, self._alone = pages, options, pool, alone
        self._subjects = subjects_of(pages, options)
        self._clipped: dict[int, int] = {}
        self._findings: dict[int, Findings] = {}
        self._verdicts: dict[tuple[int, Psf | PsfRequest, float | None], Verdict] = {}
        self._reports: dict[int, PageReport] = {}

    def change(self, **changes: Any) -> None:
        """Set some fields of the options, and forget only the findings that depend on them."""
        before, after = self.options, replace(self.options, **changes)
        if any(getattr(before, name) != getattr(after, name) for name in (*_SEEING, "psf", "method")):
            old, self._subjects = self._subjects, subjects_of(self.pages, after)  # which may refuse them
            if len(old) != len(self._subjects) or any(
                getattr(before, name) != getattr(after, name) for name in _SEEING
            ):
                self._findings.clear()
                self._verdicts.clear()
        self.options = after
        if replace(before, strength=after.strength, crop=after.crop, quality=after.quality) != after:
            self._reports.clear()

    def estimate(self, page: int = 0, progress: Progress = unwatched) -> Verdict:
        """Return the judge's verdict on the blur of a page, whether or not the options give one."""
        request = self.options.psf if isinstance(self.options.psf, PsfRequest) else PsfRequest()
        page = self._subject_of(page)
        key, observation = (page, request, self.options.noise), self._observation(page)
        if observation.valid is not None and not observation.valid.any():
            raise InputError(
                "the picture is wholly transparent or marked as no data; give one that shows something"
            )
        if key not in self._verdicts:
            report = Meter([1], self._pool, progress).callback(0)
            if page not in self._findings:
                self._findings[page] = screen(observation)
            self._verdicts[key] = estimate_blur(
                data_for(request, observation, self._findings[page]),
                request,
                self.options.noise,
                threads=self._threads(1),
                progress=report,
            )
        return self._verdicts[key]

    def report(self, page: int = 0) -> PageReport:
        """Return the blur, the noise and the plan of a page."""
        self._study([number := self._subject_of(page)], unwatched)
        report = self._reports[number]
        report = replace(report, plan=report.plan and report.plan.for_quality(self.options.quality))
        if not (count := self._clipped.get(number)):
            return report
        text = f"{count} value{'s' * (count > 1)} rose past the format's limit and lost flux"
        text += "; {} avoids that"
        return replace(
            report, notes=(*report.notes, warning(text.format("--float"), text.format("as_float=True")))
        )

    def preview(self, box: Box, page: int = 0, progress: Progress = unwatched) -> Page:
        """Restore one part of a page under the plan of the whole."""
        return self._restore({self._subject_of(page): region_of(self.pages[page], box)}, progress)[page]

    def restore(self, progress: Progress = unwatched) -> list[Page]:
        """Restore every page, or the crop of each, and call `progress` with the fraction that is done."""
        firsts = (self.pages[subject.group.pages[0]] for subject in self._subjects)
        restored = self._restore(
            {n: region_of(page, self.options.crop) for n, page in enumerate(firsts)}, progress
        )
        return [restored[number] for number in range(len(self.pages))]

    def _subject_of(self, page: int) -> int:
        """The private methods count subjects, which are pages unless those make volumes."""
        if page < len(self._subjects) and self._subjects[page].group.pages[0] == page:
            return page
        return next(number for number, each in enumerate(self._subjects) if page in each.group.pages)

    def _is_small(self, page: int) -> bool:
        return self._subjects[page].observation.pixels.nbytes <= _LARGEST_SENT

    def _observation(self, page: int) -> Observation:
        observation = self._subjects[page].observation
        return observation.contiguous() if self._is_small(page) else observation

    def _threads(self, tasks: int) -> int:
        return max(1, self._pool.slots // max(1, tasks)) if self._alone and self._pool.in_process else 1

    def _study(self, numbers: Sequence[int], progress: Progress) -> None:
        """Study the lead of each series first, since its other frames follow it."""
        leads: dict[Any, int] = {}
        for number in numbers:
            if (
                number not in self._reports
                and (series := self._subjects[number].group.series)
                and series not in leads
            ):
                frames = [n for n, each in enumerate(self._subjects) if each.group.series == series]
                leads[series] = max(frames, key=lambda n: _liveliness(self._subjects[n].observation))
        wanted = [
            number for number in dict.fromkeys([*leads.values(), *numbers]) if number not in self._reports
        ]
        options = replace(self.options, mask=None, region=None)  # they are in the observations already
        meter, places = Meter([1] * len(wanted), self._pool, progress), {n: i for i, n in enumerate(wanted)}

        def task(number: int, tasks: int) -> Callable[[], PageReport]:
            group, observation = self._subjects[number].group, self._observation(number)
            own = replace(options, psf=group.psf)
            if (lead := leads.get(group.series, number)) != number:
                return partial(
                    study_frame, observation, own, self._reports[lead], surely_alike=group.declared
                )
            known = self._findings.get(number), self._verdicts.get((number, options.psf, options.noise))
            report = meter.callback(places[number])
            return partial(study, observation, own, *known, threads=self._threads(tasks), progress=report)

        run = self._pool.map if self._pool.in_process or all(map(self._is_small, wanted)) else map
        follows = {
            number: leads.get(self._subjects[number].group.series, number) != number for number in wanted
        }
        for turn in (False, True):
            batch = [number for number in wanted if follows[number] == turn]
            reports: Iterator[PageReport] = run(operator.call, (task(number, len(batch)) for number in batch))
            for number, report in zip(batch, reports, strict=True):
                self._keep(number, report)
                meter.advance(places[number], 1)

    def _keep(self, number: int, report: PageReport) -> None:
        page = self.pages[self._subjects[number].group.pages[0]]
        if page.metadata.guessed_alpha and page.alpha is not None and np.ptp(page.alpha):
            report = replace(report, notes=tuple(dict.fromkeys((GUESSED_ALPHA, *report.notes))))
        self._reports[number] = report
        if report.findings:
            self._findings[number] = report.findings
        if report.verdict:
            self._verdicts[number, self.options.psf, self.options.noise] = report.verdict

    def _restore(self, regions: Mapping[int, Box], progress: Progress) -> dict[int, Page]:
        """Restore a rectangle of each of some subjects, and return their pages by number."""
        boxes = {number: self._through(number, region) for number, region in regions.items()}
        self._check_memory(boxes)
        unstudied = (self._subjects[number] for number in boxes if number not in self._reports)
        cost = _ESTIMATING_COST if isinstance(self.options.psf, PsfRequest) else _PLANNING_COST
        cost *= sum(min(subject.area.size, _STUDIED_PIXELS) for subject in unstudied)
        share = cost / (cost + sum(box.size for box in boxes.values()))
        self._study(list(boxes), lambda done: progress(share * done))

        cuts = {number: cut for number, box in boxes.items() if (cut := self._cut(number, box))}
        strength, threads = float(self.options.strength), self._threads(sum(map(len, cuts.values())))
        tasks = []
        for number, cut in cuts.items():
            report, observation = self._reports[number], self._subjects[number].observation
            assert report.plan and report.applied
            plan = report.plan.for_quality(self.options.quality)
            tasks += [
                (
                    TileTask(observation.window(tile.window), tile.kept, plan, strength, threads),
                    report.applied,
                )
                for tile in cut
            ]
        parts = run_tiles(tasks, self._pool, lambda done: progress(share + (1 - share) * done))
        restored: dict[int, Page] = {}
        for number, region in regions.items():
            members = self._subjects[number].group.pages
            pages = [cropped(self.pages[page], region) for page in members]
            pages = list(map(as_float, pages)) if self.options.as_float else pages
            if number in cuts:
                pages = self._filled(number, pages, boxes[number], tiles.join(cuts[number], parts))
            restored |= dict(zip(members, pages, strict=True))
        return restored

    def _filled(
        self, number: int, pages: list[Page], box: Box, pieces: Iterator[tuple[Box, np.ndarray]]
    ) -> list[Page]:
        subject, report = self._subjects[number], self._reports[number]
        assert report.plan and report.applied
        planes = np.stack([page.pixels for page in pages])
        pixels, shown = planes if subject.group.is_volume else planes[0], box.relative_to(subject.area)
        keeps_flux = is_photometric(report.plan) or report.plan.camera is not None
        clipped = assemble(pixels, pages[0], shown, subject, report.applied, pieces, keeps_flux=keeps_flux)
        # A photograph's highlights are expected to clip.
        self._clipped[number] = clipped * bool(keeps_flux or subject.observation.linear)
        return [replace(page, pixels=plane) for page, plane in zip(pages, planes, strict=True)]

    def _through(self, number: int, region: Box) -> Box:
        """Return the box that a rectangle cuts out of all the planes of a subject."""
        group = self._subjects[number].group
        return Box((0, *region.start), (len(group.pages), *region.shape)) if group.is_volume else region

    def _check_memory(self, boxes: Mapping[int, Box]) -> None:
        """Refuse volumes whose tiles would not fit. A cluster's workers have memory of their own."""
        voxels = [0]
        for number, box in boxes.items():
            subject = self._subjects[number]
            if subject.group.is_volume and isinstance(psf := subject.group.psf, Psf) and psf.kernel.ndim == 3:
                kernel = psf.for_picture(box.shape).kernel
                cut = tiles.cut(box, box, max(core_reach(kernel)[1:]))
                voxels += [math.prod(padded_shape(tile.window.shape, kernel)) for tile in cut]
        if len(voxels) > 1 and self._pool.is_local:
            results = sum(
                self._subjects[number].observation.channels * box.size for number, box in boxes.items()
            )
            needed = 4 * results + _BYTES_A_VOXEL * sum(sorted(voxels)[-self._pool.slots :])
            require_memory(needed, "restoring this volume", "use fewer workers, a smaller PSF or a crop")

    def _cut(self, number: int, region: Box) -> list[tiles.Tile]:
        """Return the tiles that restore a part of a page, in the pixels of its subject."""
        plan, subject = self._reports[number].plan, self._subjects[number]
        if plan is None or (shown := region.overlap(subject.area)) is None:
            return []
        frame, shown = subject.observation.box, shown.relative_to(subject.area)
        if plan.psf.cells:
            return tiles.cut_into_cells(frame, shown, plan.margin, plan.psf.cells)
        return tiles.cut(frame, shown, plan.margin)


def _liveliness(observation: Observation) -> float:
    """Return a measure that is greatest for the frame with the most light in focus."""
    values = sample(observation)
    return float(np.ptp(np.quantile(values, [0.02, 0.998])))
