"""The restoration under one state of the controls: a draft of the view, then the view, then all the rest."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from deblur._io.picture import Page
from deblur._pipeline.pages import frame_of
from deblur._pipeline.report import PageReport
from deblur._pipeline.restorer import Restoration, Restorer
from deblur._pipeline.stacks.mosaics import AnyRestorer
from deblur._pipeline.tiles import WHOLE
from deblur._psf.psf import Psf
from deblur._util.boxes import Box
from deblur._util.context import Context
from deblur._web.cache import Cache
from deblur._web.easel import Easel
from deblur._web.shortlist import Shortlist
from deblur._web.work import Work

if TYPE_CHECKING:
    from deblur._pipeline.record.check import Check

DRAFTED = 640**2
"""A draft covers at most so many pixels, in the middle of the view."""
PAUSE = 0.35
"""The seconds for which the controls must rest before the real work begins."""
_CELL = 16
"""What has been painted is known to so many pixels."""


@dataclass
class Studio:
    """What all the renderings of one picture share.

    Attributes
    ----------
    view
        The number of the page that is shown, and the part of it that is in view.
    device
        Where the work is done. Drafts are made on the CPU, so that they never wait for it.
    drafting
        Is held while a draft is made. A draft is never stopped, or a dragged slider would show nothing.
    working
        Bounds the renderings that hold memory, since a stopped one may take a moment to notice.
    """

    easel: Easel
    changed: Callable[[], None]
    view: tuple[int, Box]
    device: str
    drafting: threading.Lock = field(default_factory=threading.Lock)
    working: threading.Semaphore = field(default_factory=lambda: threading.Semaphore(2))


class Rendering(Work):
    """Paints the easel, and keeps the finished pages.

    Attributes
    ----------
    phase
        "estimating", "planning", "restoring", "combining" or "checking", until the work has ended.
    is_drawn
        Whether anything of it has been painted.
    reports, result
        What is known of the pages that were looked at or are finished, and the restored pages.
    checks, solver
        How well each restored page explains its input, and the restorer that made them.
    """

    def __init__(
        self,
        studio: Studio,
        cache: Cache,
        shortlist: Callable[["Rendering"], Shortlist | None],
    ) -> None:
        super().__init__(studio.changed, studio.device)
        self.cache, self.restorer = cache, cache.restorer(self._pool)
        self.phase, self.is_drawn = "planning", False
        self.reports: dict[int, PageReport] = {}
        self.result: list[Page] | None = None
        self.checks: list[Check] = []
        self.solver = self.restorer
        self._studio, self._shortlist = studio, shortlist
        self._painted: dict[int, NDArray[np.bool_]] = {}
        self._brush, self._unhindered = threading.Lock(), threading.Event()

    def stop(self) -> None:
        with self._brush:
            super().stop()
        self._unhindered.set()

    def has_a_map(self, page: int) -> bool:
        """Say whether a page is finished, and under a blur that varies over the frame."""
        if not (self.result and isinstance(self.solver, Restorer)) or self.solver.options.model:
            return False
        report = self.reports[page]
        return bool(report.plan and (report.psf.cells or report.psf.family == "network"))

    def blur_field(self, page: int) -> tuple[Psf, Box]:
        """Return the kernels of a page that has a map, and the part of it over which they lie."""
        from deblur._pipeline.study import with_kernels

        report = self.reports[page]
        assert isinstance(self.solver, Restorer) and report.artefacts
        subject, context = self.solver.subject_of(page), Context(self._pool.cores, self._studio.device)
        return with_kernels(report.psf, subject.observation, report.artefacts, context), subject.area

    def _run(self) -> None:
        self._draft()
        self.ended.wait(PAUSE * self.is_drawn)
        self._restore()

    def _restore(self) -> None:
        if shortlist := self._shortlist(self):
            while not shortlist.ended.wait(0.05):
                self.phase = "estimating"
                self._advance(shortlist.progress)
            if self.phase == "estimating":
                self._begin("planning")
                self._draft()
        with self._turn():
            page = self._studio.view[0]
            self.reports[page] = self.restorer.report(page, self._advance)
            self._begin("restoring")
            self._restore_the_view(self.restorer)
            self._finish(self.restorer, self._restore_all())

    def _finish(self, solver: AnyRestorer, restoration: Restoration) -> None:
        from deblur._pipeline.record.check import examine

        self.reports = dict(enumerate(restoration.reports))
        for number, restored in enumerate(restoration.pages):
            self._paint(number, frame_of(restored), restored.pixels)
        self._begin("checking")
        self.checks, self.solver = examine(solver, restoration).checks, solver
        self._pool.check()
        self.result = restoration.pages

    def _begin(self, phase: str) -> None:
        self.phase, self.progress = phase, 0.0
        self._changed()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        while not self._studio.working.acquire(timeout=0.05):
            self._pool.check()
        try:
            self._pool.check()
            yield
        finally:
            self._studio.working.release()

    def _draft(self) -> None:
        with self._studio.drafting:
            self._pool.check()
            page, view = self._studio.view
            if draft := self.cache.draft(box := _middle(view, DRAFTED), page):
                self._studio.easel.paint(page, box, draft.pixels)
                self.is_drawn = True
                self._changed()

    def _restore_all(self) -> Restoration:
        """Restore every page, but stand back whenever the view moves to a part that is not painted yet."""

        def advance(fraction: float) -> None:
            self._unhindered.wait()
            self._advance(fraction)

        follower = _Follower(self._studio, self._follow, self.cache)
        self._unhindered.set()
        follower.start()
        try:
            return self.restorer.restore(advance, self._paint)
        finally:
            follower.stop()

    def _follow(self, restorer: AnyRestorer) -> None:
        if self._unpainted()[1]:
            self._unhindered.clear()
            try:
                self._restore_the_view(restorer)
            finally:
                self._unhindered.set()

    def _restore_the_view(self, restorer: AnyRestorer) -> None:
        page, box = self._unpainted()
        if box:
            restored = restorer.preview(box, page, lambda _: self._pool.check(), self._paint)
            self.reports.setdefault(page, restorer.report(page))
            self._paint(page, box, restored.pixels)

    def _unpainted(self) -> tuple[int, Box | None]:
        """Return the part of the view to restore next, or None if the whole would get there as soon."""
        page, view = self._studio.view
        view, frame = _middle(view, WHOLE), frame_of(self.restorer.pages[page])
        if self.restorer.is_all_one() and 2 * view.size > frame.size:
            return page, None
        cells = _cells(view)
        if not (missing := ~self._painted_of(page)[cells.slices]).any():
            return page, None
        wanted = Box.holding(missing)
        start = [_CELL * (a + b) for a, b in zip(cells.start, wanted.start, strict=True)]
        box = Box(tuple(start), tuple(_CELL * side for side in wanted.shape))
        return page, box.grown(_CELL, frame)

    def _painted_of(self, page: int) -> NDArray[np.bool_]:
        shape = _cells(frame_of(self.restorer.pages[page])).shape
        return self._painted.setdefault(page, np.zeros(shape, bool))

    def _paint(self, page: int, box: Box, pixels: NDArray) -> None:
        with self._studio.drafting, self._brush:
            self._pool.check()
            self._studio.easel.paint(page, box, pixels)
            self._painted_of(page)[_cells(box).slices] = self.is_drawn = True
        self._changed()


class _Follower(Work):
    """Looks at the view again and again."""

    def __init__(self, studio: Studio, look: Callable[[AnyRestorer], None], cache: Cache) -> None:
        super().__init__(studio.changed, studio.device)
        self._look, self._restorer = look, cache.restorer(self._pool)

    def _run(self) -> None:
        while not self.ended.wait(0.05):
            self._look(self._restorer)


def _cells(box: Box) -> Box:
    """Return the cells whose first pixels lie in a box."""
    return Box.between(*([-(-end // _CELL) for end in ends] for ends in (box.start, box.stop)))


def _middle(box: Box, pixels: int) -> Box:
    """Return the middle of a box, of its proportions and of at most so many pixels."""
    scale = min(1.0, math.sqrt(pixels / box.size))
    shape = tuple(max(1, int(scale * side)) for side in box.shape)
    return Box(tuple(a + (n - m) // 2 for a, n, m in zip(box.start, box.shape, shape, strict=True)), shape)
