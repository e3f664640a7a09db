"""Restoring pages: settle the blur, noise and content of each once, then restore its tiles as tasks."""

import math
import numbers
import operator
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from deblur._errors import InputError
from deblur._io.picture import Metadata, Page, quantise
from deblur._restoration import tiles
from deblur._restoration.estimates import estimate_page
from deblur._restoration.facts import facts, visible
from deblur._restoration.plan import Plan, make_plan
from deblur._restoration.potts import restore_window
from deblur._restoration.psf import Blur, kernel_for
from deblur._restoration.tiles import Box
from deblur._tasks import Pool

CONTENTS = ("auto", "photo", "graphic")
STRENGTHS = (0.1, 10.0)
_LARGEST_SENT = 16 << 20  # bytes; a larger page is settled where it is, which is quicker than sending it


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


@dataclass(frozen=True)
class Options:
    """What the user asked for."""

    blur: Blur
    noise: float | None = None
    content: str = "auto"
    strength: float = 1.0
    crop: Box | None = None

    def __post_init__(self) -> None:
        if self.noise is not None and not (_is_number(self.noise) and 0 <= self.noise < 1):
            raise InputError(
                f"the noise is {self.noise!r}; give it as a fraction of full scale, such as 0.02"
            )
        if not isinstance(self.content, str) or self.content not in CONTENTS:
            raise InputError(f"the content is {self.content!r}; give auto, photo or graphic")
        if not (_is_number(self.strength) and STRENGTHS[0] <= self.strength <= STRENGTHS[1]):
            raise InputError(
                f"the strength is {self.strength!r}; give a number from {STRENGTHS[0]:g} to {STRENGTHS[1]:g}"
            )


@dataclass(frozen=True, eq=False)
class Settled:
    """What holds for a whole page. Without a plan there is nothing to undo, and the page stays as it is."""

    psf: str
    plan: Plan | None
    noise: float | None
    confident: bool | None = None  # None when the blur was given
    notes: tuple[str, ...] = ()
    kernel: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))


def frame_of(page: Page) -> Box:
    return Box(0, 0, page.pixels.shape[1], page.pixels.shape[0])


def region_of(page: Page, crop: Box | None) -> Box:
    """Return the part of a page that was asked for."""
    frame = frame_of(page)
    if crop is not None and crop.grown(0, frame) != crop:
        raise InputError(
            f"the crop {','.join(map(str, crop))} reaches past the picture ({frame.width}×{frame.height}); "
            "give X,Y,W,H inside it"
        )
    return crop or frame


def cropped(page: Page, box: Box) -> Page:
    return replace(
        page, pixels=page.pixels[box.slices], alpha=None if page.alpha is None else page.alpha[box.slices]
    )


def settle(page: Page, options: Options, full_scale: float) -> Settled:
    """Estimate what was not given, from the whole page."""
    blur, confident = options.blur, None
    notes: tuple[str, ...] = ()
    if blur.text == "none" and blur.kernel is None:
        return Settled("none", None, options.noise)
    if page.alpha is not None and page.alpha.max() <= 0:
        return Settled("none", None, options.noise, notes=("the picture is wholly transparent",))
    if blur.kernel is None:
        estimate = estimate_page(page, full_scale, noise=options.noise, shake=blur.text == "shake")
        confident, notes = estimate.confident, estimate.notes
        if estimate.psf == "none":
            return Settled("none", None, estimate.noise, confident, notes)
        blur = Blur(estimate.psf, estimate.kernel)
    plan = make_plan(
        page.pixels,
        kernel_for(blur, page.pixels.shape),
        noise=None if options.noise is None else float(options.noise),
        content=options.content,
        strength=float(options.strength),
        **facts(page, full_scale),
    )
    notes = tuple(dict.fromkeys((*notes, *plan.notes)))
    return Settled(blur.text, plan if plan.choice else None, float(plan.noise), confident, notes, plan.psf)


def _settle_all(pages: Sequence[Page], options: Options, pool: Pool) -> Iterator[Settled]:
    # The pages of a stack share a scale, or a given noise would mean something else on each.
    scales: dict[tuple[np.dtype, int], float] = {}
    for page in pages:
        kind = (page.pixels.dtype, page.bits)
        scales[kind] = max(scales.get(kind, 0), page.full_scale)

    def task(page: Page) -> Callable[[], Settled]:
        # One memory layout wherever the task runs, since sums round by it.
        pixels = page.pixels if page.pixels.nbytes > _LARGEST_SENT else np.ascontiguousarray(page.pixels)
        bare = replace(page, pixels=pixels, metadata=Metadata(jpeg_table=page.metadata.jpeg_table))
        return partial(settle, bare, options, scales[page.pixels.dtype, page.bits])

    if not pool.in_process and any(page.pixels.nbytes > _LARGEST_SENT for page in pages):
        return (task(page)() for page in pages)
    return pool.map(operator.call, map(task, pages))


@dataclass(frozen=True, eq=False)
class TileTask:
    """All that a worker needs to restore one tile; it reads no file."""

    pixels: np.ndarray
    valid: np.ndarray | None
    tile: tiles.Tile
    plan: Plan
    threads: int = 1
    progress: Callable[[float], None] | None = None

    def __call__(self) -> np.ndarray:
        window, kept = self.tile.window, self.tile.kept.inside(self.tile.window).slices
        if self.valid is not None and not self.valid[kept].any():
            return self.pixels[kept].astype(np.result_type(self.pixels, np.float32))
        restored = restore_window(
            self.pixels,
            self.plan,
            origin=(window.y, window.x),
            valid=self.valid,
            threads=self.threads,
            progress=self.progress,
        )[kept]
        if self.valid is not None:
            restored = np.where(self.valid[kept][..., None], restored, self.pixels[kept])
        return np.ascontiguousarray(restored, dtype=np.result_type(self.pixels, np.float32))


def assemble(page: Page, region: Box, rows: list[list[tiles.Tile]], parts: Iterator[np.ndarray]) -> Page:
    """Make the restored page from the kept parts of its tiles."""
    pixels = np.empty((region.height, region.width, page.pixels.shape[2]), page.pixels.dtype)
    for box, part in tiles.join(rows, parts):
        pixels[box.inside(region).slices] = quantise(part, page)
    return replace(cropped(page, region), pixels=pixels)


class _Meter:
    """Turns the progress of many parts, reported by any thread, into one fraction."""

    def __init__(self, weights: Sequence[float], report: Callable[[float], None]) -> None:
        total = sum(weights)
        self._shares, self._done = [weight / total for weight in weights], [0.0] * len(weights)
        self._sum, self._report, self._lock = 0.0, report, threading.Lock()

    def advance(self, index: int, fraction: float) -> None:
        with self._lock:
            self._sum += (fraction - self._done[index]) * self._shares[index]
            self._done[index] = fraction
            self._report(min(self._sum, 1))


def restore_pages(
    pages: Sequence[Page],
    options: Options,
    pool: Pool,
    *,
    alone: bool = True,
    progress: Callable[[float], None] = lambda _: None,
) -> list[tuple[Page, Settled]]:
    """Restore pages on a pool, and call `progress` with the fraction that is done.

    `alone` says that nothing else uses the pool, so that a few tiles may share all its cores.
    """
    regions = [region_of(page, options.crop) for page in pages]
    # Roughly what settling costs, in restored pixels, so that the time left is right for a long stack.
    cost = sum(min(frame_of(page).area, 512**2) for page in pages) * (
        2 if options.blur.kernel is None else 0.1
    )
    share = cost / (cost + sum(region.area for region in regions))
    settled = []
    for each in _settle_all(pages, options, pool):
        settled.append(each)
        progress(share * len(settled) / len(pages))
    cuts = [
        tiles.cut(frame_of(page), region, each.plan.margin) if each.plan else []
        for page, region, each in zip(pages, regions, settled, strict=True)
    ]
    work = [
        (page, each.plan, tile)
        for page, each, rows in zip(pages, settled, cuts, strict=True)
        for row in rows
        for tile in row
        if each.plan
    ]
    threads = max(1, pool.slots // max(1, len(work))) if alone and pool.in_process else 1
    meter = _Meter(
        [tile.window.area for _, _, tile in work], lambda done: progress(share + (1 - share) * done)
    )

    def advance(index: int, fraction: float) -> None:
        pool.check()
        meter.advance(index, fraction)

    def tasks() -> Iterator[TileTask]:
        for index, (page, plan, tile) in enumerate(work):
            window = cropped(page, tile.window)
            report = partial(advance, index) if pool.in_process else None
            yield TileTask(np.ascontiguousarray(window.pixels), visible(window), tile, plan, threads, report)

    def parts() -> Iterator[np.ndarray]:
        for index, part in enumerate(pool.map(operator.call, tasks())):
            advance(index, 1)
            yield part

    stream = parts()
    return [
        (assemble(page, region, rows, stream) if rows else cropped(page, region), each)
        for page, region, rows, each in zip(pages, regions, cuts, settled, strict=True)
    ]
