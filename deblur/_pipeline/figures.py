"""Figures to judge a restoration by eye: before and after, and one detail under each candidate blur."""

import io
import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image

from deblur._io import convert
from deblur._io.picture import Page
from deblur._pipeline.pages import crop_page, frame_of
from deblur._psf.psf import Psf, centred
from deblur._util.boxes import Box

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_OVERVIEW = 800  # pixels on the longer side of a panel
_DPI = 100
_LEAST_COLUMN, _GAP, _CAPTION = 420, 10, 32  # pixels
_KERNELS = 8  # along the longer side of a panel


def _display_range(page: Page) -> tuple[float, float]:
    """Show 8-bit pictures as they are, and stretch others, which may use a sliver of their range."""
    if page.bits <= 8 and page.pixels.dtype.kind == "u":
        return 0, page.opaque
    low, high = float(page.data().min()), float(page.data().max())
    return low, high if high > low else low + 1


def _rgb(page: Page, span: tuple[float, float]) -> np.ndarray:
    page = convert.flatten(convert.to_rgb(convert.requantise(page, *span, 8)))
    if page.colour == "rgb":
        return page.pixels
    return np.repeat(page.pixels.mean(axis=2, keepdims=True).astype(np.uint8), 3, axis=2)


def plain_stretch(page: Page) -> Callable[[Page], np.ndarray]:
    """Return a function that shows pages as RGB, over the range of this one."""
    return partial(_rgb, span=_display_range(page))


def busiest(page: Page, side: int, area: Box | None = None) -> Box:
    """Return the square of a page or its `area`, among a grid, with the most contrast over a few pixels."""
    area = area or frame_of(page)
    (top, left), (rows, columns) = area.start, area.shape
    height, width = min(side, rows), min(side, columns)

    def contrast(box: Box) -> float:
        part = crop_page(page, box)
        grey = part.pixels[::4, ::4].mean(axis=2, dtype=np.float64)
        grey = grey if part.missing is None else np.where(part.missing[::4, ::4], 0, grey)
        shown = 1.0 if part.alpha is None else float(np.mean(part.alpha[::4, ::4] > 0))
        return shown * sum(float(np.abs(np.diff(grey, axis=axis)).sum()) for axis in (0, 1))

    tops, lefts = (np.linspace(0, room, 13).astype(int).tolist() for room in (rows - height, columns - width))
    return max((Box((top + y, left + x), (height, width)) for y in tops for x in lefts), key=contrast)


def _show(axes: "Axes", rgb: np.ndarray, title: str) -> None:
    axes.imshow(rgb, interpolation="antialiased")
    axes.set_title(_printable(title), parse_math=False, fontsize=11)
    axes.set_axis_off()


def _printable(text: str) -> str:
    text = "".join(letter if letter.isprintable() else "?" for letter in text)
    return text if len(text) <= 70 else f"{text[:33]}…{text[-36:]}"


def _grid(rows: int, columns: int, width: float, heights: Sequence[float]) -> tuple["Figure", np.ndarray]:
    from matplotlib.figure import Figure

    size = (columns * (width / _DPI + 0.15), sum(heights) / _DPI + 0.45 * rows)
    figure = Figure(figsize=size, dpi=_DPI, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, height_ratios=heights)


def _encode(figure: "Figure", suffix: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # of letters in a file's name that the font lacks
        figure.savefig(buffer, format=suffix.lower().lstrip("."))
    return buffer.getvalue()


def kernels_over(field: Psf, area: Box, shown: Box) -> tuple[float, list[tuple[int, int, np.ndarray]]]:
    """Return the spacing of a grid over a part of a field's `area`, and each row, column and kernel."""
    spacing, places = max(shown.shape) / _KERNELS, []
    counts = [max(int(side / spacing), 1) for side in shown.shape]
    for index in np.ndindex(*counts):
        row, column = (np.add(index, 0.5) * shown.shape / counts + shown.start).astype(int).tolist()
        kernels, weights = field.over(Box((row, column), (1, 1)).relative_to(area))
        places.append((row, column, centred(np.tensordot(weights.ravel(), kernels, 1))))
    return spacing, places


def draw_kernels(rgb: np.ndarray, frame: Box, field: Psf, area: Box) -> tuple[np.ndarray, int]:
    """Return the `frame` in grey with a varying blur's kernels on it, and the side of their squares."""
    from matplotlib import colormaps

    shown = area.overlap(frame)
    assert shown
    spacing, places = kernels_over(field, area, shown)
    side = max(9, *(2 * _visible_reach(kernel) + 1 for _, _, kernel in places))
    zoom, ground = rgb.shape[1] / frame.shape[1], Image.fromarray(rgb).convert("L").convert("RGB")
    size = max(round(0.8 * spacing * zoom), 1)
    for row, column, kernel in places:
        wide = np.pad(kernel, side)
        square = wide[*(slice((n - side) // 2, (n + side) // 2) for n in wide.shape)]
        light = np.sqrt(square.clip(0) / square.max())  # which raises the faint parts
        tile = Image.fromarray(colormaps["inferno"](light, 0.6 + 0.4 * light, bytes=True))
        tile = tile.resize((size, size), Image.Resampling.NEAREST)
        ground.paste(tile, (round(column * zoom - size / 2), round(row * zoom - size / 2)), tile)
    return np.asarray(ground), side


def _visible_reach(kernel: np.ndarray) -> int:
    offsets = np.argwhere(kernel >= 0.05 * kernel.max()) - np.array(kernel.shape) // 2
    return int(np.abs(offsets).max()) + 1


def in_pairs(
    title: str, rows: Sequence[Sequence[tuple[str, np.ndarray, tuple[int, str] | None]]], suffix: str
) -> bytes:
    """Draw rows of up to two panels pixel for pixel. Each has a title, and may have a scale bar."""
    from matplotlib.figure import Figure

    column = max(_LEAST_COLUMN, *(rgb.shape[1] for row in rows for _, rgb, _ in row)) + 2 * _GAP
    heights = [max(len(rgb) for _, rgb, _ in row) + _CAPTION for row in rows]
    width, height = 2 * column, sum(heights) + _CAPTION + _GAP
    figure, top = Figure(figsize=(width / _DPI, height / _DPI), dpi=_DPI), height - _CAPTION
    figure.suptitle(_printable(title), y=1 - _GAP / height, parse_math=False)
    for row, own_height in zip(rows, heights, strict=True):
        for left, (name, rgb, bar) in zip((_GAP, column + _GAP), row, strict=False):
            lines, columns = rgb.shape[:2]
            axes = figure.add_axes(
                (left / width, (top - _CAPTION - lines) / height, columns / width, lines / height)
            )
            axes.imshow(rgb, interpolation="none")
            axes.set_title(name, loc="left", fontsize=10)
            axes.set_axis_off()
            if bar:
                axes.plot(
                    [10, 10 + bar[0]],
                    [lines - 9] * 2,
                    "w",
                    linewidth=2,
                    solid_capstyle="butt",
                    scalex=False,
                    scaley=False,
                )
                axes.text(10, lines - 14, bar[1], color="w", fontsize=9)
        top -= own_height
    return _encode(figure, suffix)


def candidates(before: Page, trials: Sequence[tuple[str, np.ndarray, Page]], suffix: str) -> bytes:
    """Draw a detail as it is, then restored with each (title, kernel, result), the kernel inset."""
    span = _display_range(before)
    height, width = before.pixels.shape[:2]
    columns = len(trials) + 1 if len(trials) < 4 else 3 if len(trials) < 6 else 4
    rows = math.ceil((len(trials) + 1) / columns)
    scale = min(max(1.0, 400 / max(height, width)), _OVERVIEW / max(height, width))
    figure, grid = _grid(rows, columns, max(width * scale, 300), [max(height * scale, 40)] * rows)
    for axes in grid.flat:
        axes.set_axis_off()
    _show(grid.flat[0], _rgb(before, span), "as it is")
    for axes, (title, kernel, result) in zip(grid.flat[1:], trials, strict=False):
        _show(axes, _rgb(result, span), title)
        if kernel.size > 1:
            side = max(kernel.shape) + 2
            inset = axes.inset_axes((0.82, 0, 0.18, 0.18), xticks=[], yticks=[], anchor="SE")
            square = np.pad(kernel, [((side - length) // 2,) * 2 for length in kernel.shape])
            inset.imshow(square, cmap="gray", vmin=0, interpolation="nearest")
    return _encode(figure, suffix)
