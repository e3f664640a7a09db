"""Putting restored pieces back into the pixels of a page or a volume."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from deblur._io.picture import Page, quantise, widen
from deblur._pipeline.codings.choice import Coding
from deblur._pipeline.report import PageReport
from deblur._pipeline.subjects import Subject
from deblur._util.boxes import Box
from deblur._util.observation import Observation

if TYPE_CHECKING:
    from deblur._estimation.plans import Plan

BLOCK = 16
"""Rounding keeps the flux of each square of this side."""

Watcher = Callable[[int, Box, NDArray], None]
"""Is told of each finished piece: the number of its page, its rectangle there, and its pixels."""


def assemble(
    pages: Sequence[Page],
    rectangle: Box,
    subject: Subject,
    report: PageReport,
    pieces: Iterable[tuple[Box, NDArray]],
    watcher: Watcher | None = None,
    *,
    widens: bool = False,
) -> list[Page]:
    """Return copies of `pages`, which show a rectangle of a subject, with its restored pieces written in.

    Invalid pixels stay. If it `widens`, a measurement takes a type that holds its peaks.
    """
    assert report.plan and report.artefacts
    planes = np.stack([page.pixels for page in pages])
    if subject.coding and pages[0].alpha is not None:
        pages = [replace(pages[0], alpha=pages[0].alpha.copy())]
    shown = subject.through(rectangle).relative_to(subject.area)
    keeps_flux = report.plan.camera is not None
    widens = widens and not subject.coding and _is_a_measurement(pages[0], subject.observation, report.plan)
    for whole, piece in pieces:
        if (box := whole.overlap(shown)) is None:
            continue
        piece, before = piece[:, *box.relative_to(whole).slices], subject.observation.window(box)
        kept, place = report.artefacts.kept_in(before), box.relative_to(shown)
        if report.fade:  # to the picture without its pattern, or the comb of interlacing would come back
            start = np.where(
                False if kept is None else kept, 0, report.artefacts.without_pattern(before).pixels
            )
            piece = start + report.fade.over(box) * (piece - start)
        if subject.opacity is not None:
            start = before.pixels if kept is None else np.where(kept, 0, before.pixels)
            piece = start + subject.opacity[box.slices] * (piece - start)
        changed = np.True_ if kept is None else ~kept
        if widens:
            peak = np.ceil(np.max(piece, where=changed, initial=0))
            pages = [widen(page, peak) for page in pages]
            planes = planes.astype(pages[0].pixels.dtype, copy=False)
        pixels = planes if subject.group.is_volume else planes[0]
        if subject.coding:
            piece = _encode(piece, subject.coding, pages[0], place, changed)
        else:
            piece = quantise(_round_by_blocks(piece) if keeps_flux and pages[0].limits else piece, pages[0])
        np.copyto(np.moveaxis(pixels[place.slices], -1, 0), piece, where=changed)
        if watcher:
            corner = tuple(a + b for a, b in zip(rectangle.start, place.start[-2:], strict=True))
            for plane in range(place.start[0], place.stop[0]) if subject.group.is_volume else (0,):
                finished = planes[plane][place.slices[-2:]]
                watcher(subject.pages[plane], Box(corner, place.shape[-2:]), finished)
    return [replace(page, pixels=plane) for page, plane in zip(pages, planes, strict=True)]


def of_one_type(pages: Sequence[Page]) -> list[Page]:
    """Widen all pages as far as the one with the highest peak was, so that a stack keeps one type."""
    peak = max((float(page.data().max()) for page in pages if page.metadata.widened), default=0)
    return [widen(page, np.ceil(peak)) for page in pages]


def _encode(piece: NDArray, coding: Coding, page: Page, place: Box, changed: NDArray | np.bool_) -> NDArray:
    """Return the pixels that show a piece, and write its alpha into the page."""
    part = page.map_arrays(lambda samples: samples[place.slices])
    encoded = coding.encode(piece, part)
    if part.alpha is not None and encoded.alpha is not None:
        np.copyto(part.alpha, encoded.alpha, where=changed)
    return np.moveaxis(encoded.pixels, -1, 0)


def _is_a_measurement(page: Page, observation: Observation, plan: "Plan") -> bool:
    """A picture that is made for the eye is none, and its highlights are expected to clip."""
    if observation.jpeg_table is not None or page.metadata.tone is not None:
        return False
    is_for_display = page.colour == "rgb" and page.bits <= 8 and not page.metadata.measured
    return plan.is_photometric or (not is_for_display and bool(plan.camera or observation.linear))


def _round_by_blocks(values: NDArray) -> NDArray:
    """Round by the largest remainders. Plain rounding would turn a sky of 0.4 photons into none."""
    *leading, rows, columns = values.shape
    padded = np.pad(values, [(0, 0)] * len(leading) + [(0, -rows % BLOCK), (0, -columns % BLOCK)])
    blocks = padded.reshape(-1, BLOCK, padded.shape[-1] // BLOCK, BLOCK).swapaxes(1, 2)
    whole = np.floor(blocks.reshape(-1, BLOCK**2))
    rest = blocks.reshape(whole.shape) - whole
    # Among nearly equal remainders those that are rounded up lie scattered, and not in a row.
    order = np.argsort(0.02 * (np.arange(BLOCK**2) * 0.618034 % 1) * (rest > 0) - rest - (rest > 0), axis=1)
    raised = np.empty(whole.shape, bool)
    np.put_along_axis(raised, order, np.arange(BLOCK**2) < np.rint(rest.sum(axis=1, keepdims=True)), axis=1)
    return (whole + raised).reshape(blocks.shape).swapaxes(1, 2).reshape(padded.shape)[..., :rows, :columns]
