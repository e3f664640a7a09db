"""The object through which the functions and the commands estimate, preview and restore."""

import itertools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from deblur._base.boxes import Box
from deblur._base.errors import InputError
from deblur._engine.observation import Observation
from deblur._engine.stages import Progress
from deblur._estimation.screening.findings import Findings, screen
from deblur._estimation.verdict import Verdict, estimate_blur
from deblur._io.picture import Page
from deblur._psf.psf import PsfRequest
from deblur._restoration import tiles
from deblur._restoration.options import RestoreOptions
from deblur._restoration.pages import cropped, region_of
from deblur._restoration.report import GUESSED_ALPHA, PageReport, study
from deblur._restoration.subjects import subjects_of
from deblur._restoration.tile_tasks import Meter, TileTask, assemble, run_tiles
from deblur._tasks import Pool

_LARGEST_SENT = 16 << 20
"""A page of more bytes is studied where it is, which is quicker than sending it to a worker."""
_STUDIED_PIXELS, _ESTIMATING_COST, _PLANNING_COST = 512**2, 8, 0.3
"""Studying a page takes about as long as restoring this many pixels, times one of the costs."""


def _ignore(_: float) -> None:
    pass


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
        self._findings: dict[int, Findings] = {}
        self._verdicts: dict[tuple[int, PsfRequest, float | None], Verdict] = {}
        self._reports: dict[int, PageReport] = {}

    def change(self, **changes: Any) -> None:
        """Set some fields of the options, and forget only the findings that depend on them."""
        before, after = self.options, replace(self.options, **changes)
        if (before.mask, before.region) != (after.mask, after.region):
            self._subjects = subjects_of(self.pages, after)  # which may refuse them
            self._findings.clear()
            self._verdicts.clear()
        self.options = after
        if replace(before, strength=self.options.strength, crop=self.options.crop) != self.options:
            self._reports.clear()

    def estimate(self, page: int = 0, progress: Progress = _ignore) -> Verdict:
        """Return the judge's verdict on the blur of a page, whether or not the options give one."""
        request = self.options.psf if isinstance(self.options.psf, PsfRequest) else PsfRequest()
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
                self._findings[page].for_estimating(observation),
                request,
                self.options.noise,
                threads=self._threads(1),
                progress=report,
            )
        return self._verdicts[key]

    def report(self, page: int = 0) -> PageReport:
        """Return the blur, the noise and the plan of a page."""
        self._study([page], _ignore)
        return self._reports[page]

    def preview(self, box: Box, page: int = 0, progress: Progress = _ignore) -> Page:
        """Restore one part of a page under the plan of the whole."""
        return self._restore({page: region_of(self.pages[page], box)}, progress)[0]

    def restore(self, progress: Progress = _ignore) -> list[Page]:
        """Restore every page, or the crop of each, and call `progress` with the fraction that is done."""
        regions = {number: region_of(page, self.options.crop) for number, page in enumerate(self.pages)}
        return self._restore(regions, progress)

    def _is_small(self, page: int) -> bool:
        return self._subjects[page].observation.pixels.nbytes <= _LARGEST_SENT

    def _observation(self, page: int) -> Observation:
        observation = self._subjects[page].observation
        return observation.contiguous() if self._is_small(page) else observation

    def _threads(self, tasks: int) -> int:
        return max(1, self._pool.slots // max(1, tasks)) if self._alone and self._pool.in_process else 1

    def _study(self, numbers: Sequence[int], progress: Progress) -> None:
        numbers = [number for number in numbers if number not in self._reports]
        options, meter = self.options, Meter([1] * len(numbers), self._pool, progress)

        def key(number: int) -> Any:
            return number, options.psf, options.noise

        def task(index: int, number: int) -> Callable[[], PageReport]:
            return partial(
                study,
                self._observation(number),
                replace(options, mask=None, region=None),  # they are in the observation already
                self._findings.get(number),
                self._verdicts.get(key(number)),
                threads=self._threads(len(numbers)),
                progress=meter.callback(index),
            )

        run = self._pool.map if self._pool.in_process or all(map(self._is_small, numbers)) else map
        reports: Iterator[PageReport] = run(operator.call, itertools.starmap(task, enumerate(numbers)))
        for index, (number, report) in enumerate(zip(numbers, reports, strict=True)):
            page = self.pages[number]
            if page.metadata.guessed_alpha and page.alpha is not None and np.ptp(page.alpha):
                report = replace(report, notes=(GUESSED_ALPHA, *report.notes))
            self._reports[number] = report
            if report.findings:
                self._findings[number] = report.findings
            if report.verdict:
                self._verdicts[key(number)] = report.verdict
            meter.advance(index, 1)

    def _restore(self, regions: Mapping[int, Box], progress: Progress) -> list[Page]:
        unstudied = (self._subjects[number] for number in regions if number not in self._reports)
        cost = _ESTIMATING_COST if isinstance(self.options.psf, PsfRequest) else _PLANNING_COST
        cost *= sum(min(subject.area.size, _STUDIED_PIXELS) for subject in unstudied)
        share = cost / (cost + sum(region.size for region in regions.values()))
        self._study(list(regions), lambda done: progress(share * done))

        cuts = {number: cut for number, region in regions.items() if (cut := self._cut(number, region))}
        strength, threads = float(self.options.strength), self._threads(sum(map(len, cuts.values())))
        tasks, findings = [], {}
        for number, cut in cuts.items():
            report, observation = self._reports[number], self._subjects[number].observation
            assert report.plan and report.findings
            findings[number] = report.findings.under(report.psf.kernel)
            tasks += [
                (
                    TileTask(observation.window(tile.window), tile.kept, report.plan, strength, threads),
                    findings[number],
                )
                for tile in cut
            ]
        parts = run_tiles(tasks, self._pool, lambda done: progress(share + (1 - share) * done))
        return [
            assemble(
                self.pages[number],
                region,
                self._subjects[number],
                findings[number],
                tiles.join(cuts[number], parts),
            )
            if number in cuts
            else cropped(self.pages[number], region)
            for number, region in regions.items()
        ]

    def _cut(self, number: int, region: Box) -> list[tiles.Tile]:
        """Return the tiles that restore a part of a page, in the pixels of its subject."""
        plan, subject = self._reports[number].plan, self._subjects[number]
        if plan is None or (shown := region.overlap(subject.area)) is None:
            return []
        frame, shown = subject.observation.box, shown.relative_to(subject.area)
        if plan.psf.cells:
            return tiles.cut_into_cells(frame, shown, plan.margin, plan.psf.cells)
        return tiles.cut(frame, shown, plan.margin)
