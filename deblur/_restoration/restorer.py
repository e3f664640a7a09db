"""The object through which the functions and the commands estimate, preview and restore."""

import itertools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from deblur._base.boxes import Box
from deblur._base.errors import InputError
from deblur._engine.stages import Progress
from deblur._estimation.verdict import Verdict, estimate_blur
from deblur._io.picture import Page
from deblur._psf.psf import PsfRequest
from deblur._restoration import tiles
from deblur._restoration.options import RestoreOptions
from deblur._restoration.pages import cropped, observations_of, region_of
from deblur._restoration.report import PageReport, study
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
        self._observations = observations_of(pages)
        self._verdicts: dict[tuple[int, PsfRequest, float | None], Verdict] = {}
        self._reports: dict[int, PageReport] = {}

    def change(self, **changes: Any) -> None:
        """Set some fields of the options, and forget only the findings that depend on them."""
        before, self.options = self.options, replace(self.options, **changes)
        if replace(before, strength=self.options.strength, crop=self.options.crop) != self.options:
            self._reports.clear()

    def estimate(self, page: int = 0, progress: Progress = _ignore) -> Verdict:
        """Return the judge's verdict on the blur of a page, whether or not the options give one."""
        request = self.options.psf if isinstance(self.options.psf, PsfRequest) else PsfRequest()
        key, observation = (page, request, self.options.noise), self._observations[page]
        if observation.valid is not None and not observation.valid.any():
            raise InputError(
                "the picture is wholly transparent or marked as no data; give one that shows something"
            )
        if key not in self._verdicts:
            report = Meter([1], self._pool, progress).callback(0)
            self._verdicts[key] = estimate_blur(
                observation.contiguous() if self._is_small(page) else observation,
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
        return self._observations[page].pixels.nbytes <= _LARGEST_SENT

    def _threads(self, tasks: int) -> int:
        return max(1, self._pool.slots // max(1, tasks)) if self._alone and self._pool.in_process else 1

    def _study(self, numbers: Sequence[int], progress: Progress) -> None:
        numbers = [number for number in numbers if number not in self._reports]
        options, meter = self.options, Meter([1] * len(numbers), self._pool, progress)

        def key(number: int) -> Any:
            return number, options.psf, options.noise

        def task(index: int, number: int) -> Callable[[], PageReport]:
            observation = self._observations[number]
            return partial(
                study,
                observation.contiguous() if self._is_small(number) else observation,
                options,
                self._verdicts.get(key(number)),
                threads=self._threads(len(numbers)),
                progress=meter.callback(index),
            )

        run = self._pool.map if self._pool.in_process or all(map(self._is_small, numbers)) else map
        reports: Iterator[PageReport] = run(operator.call, itertools.starmap(task, enumerate(numbers)))
        for index, (number, report) in enumerate(zip(numbers, reports, strict=True)):
            self._reports[number] = report
            if report.verdict:
                self._verdicts[key(number)] = report.verdict
            meter.advance(index, 1)

    def _restore(self, regions: Mapping[int, Box], progress: Progress) -> list[Page]:
        unstudied = (self._observations[number] for number in regions if number not in self._reports)
        cost = _ESTIMATING_COST if isinstance(self.options.psf, PsfRequest) else _PLANNING_COST
        cost *= sum(min(observation.box.size, _STUDIED_PIXELS) for observation in unstudied)
        share = cost / (cost + sum(region.size for region in regions.values()))
        self._study(list(regions), lambda done: progress(share * done))

        cuts, tasks = {}, []
        for number, region in regions.items():
            if plan := self._reports[number].plan:
                observation = self._observations[number]
                cuts[number] = tiles.cut(observation.box, region, plan.margin)
                tasks += [TileTask(observation.window(tile.window), tile.kept, plan) for tile in cuts[number]]
        strength, threads = float(self.options.strength), self._threads(len(tasks))
        tasks = [replace(task, strength=strength, threads=threads) for task in tasks]
        parts = run_tiles(tasks, self._pool, lambda done: progress(share + (1 - share) * done))
        return [
            assemble(self.pages[number], region, cuts[number], parts)
            if number in cuts
            else cropped(self.pages[number], region)
            for number, region in regions.items()
        ]
