"""The figures of a sweep. Their size is bounded, however large the grid."""

import math
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from deblur._bench.settings import label
from deblur._bench.style import drawable, looks, save, tidy
from deblur._bench.sweep import Cell, Finished
from deblur._bench.sweep_tables import Groups, Record, group_records, mean, seed_means
from deblur._util.measurements import format_measurement

STEMS = ("psnr", "psnr-time", "contact-sheet")
_MOST_PANELS, _PANELS_A_ROW, _MOST_ROWS, _MOST_COLUMNS = 9, 3, 12, 12
_THUMBNAIL, _GUTTER = 256, 4

Item = TypeVar("Item")
Panel = tuple[str, float]  # a blur and a penalty scale


def _spread(items: Sequence[Item], most: int) -> list[Item]:
    """Return at most `most` of the items, evenly spaced, with the first and the last."""
    return [items[round(place)] for place in np.linspace(0, len(items) - 1, min(len(items), most))]


class ContactSheet:
    """Keeps a thumbnail of some cells of the first seed as they finish, and draws them."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        first = [cell for cell in cells if cell.settings.seed == cells[0].settings.seed]
        rows = list(
            dict.fromkeys((cell.truth.name, cell.settings.blur_name, cell.settings.noise) for cell in first)
        )
        scales = sorted({cell.settings.penalty_scale for cell in first})
        solvers = _spread(list(dict.fromkeys(cell.solver for cell in first)), _MOST_COLUMNS)
        self._rows = _spread(rows, _MOST_ROWS)
        self._columns = list(product(_spread(scales, _MOST_COLUMNS // len(solvers)), solvers))
        self._seed, self._cells = cells[0].settings.seed, len(first)
        shapes = np.array([truth.pixels.shape[:2] for truth in {cell.truth for cell in first}])
        self._size = np.maximum(_THUMBNAIL * shapes / shapes.max(axis=1, keepdims=True), 32).max(axis=0)
        self._tiles: dict[tuple[int, int], tuple[Image.Image, float | None]] = {}

    def add(self, cell: Finished) -> None:
        """Keep the cell's pictures, if they belong on the sheet."""
        record = cell.record
        row = record["image"], record["psf"], record["noise"]
        column = record["penalty_scale"], record["solver"]
        if record["seed"] == self._seed and row in self._rows and column in self._columns:
            place = self._rows.index(row)
            self._tiles[place, 0] = self._thumbnail(cell.observed), record["input_psnr"]
            self._tiles[place, 1 + self._columns.index(column)] = (
                self._thumbnail(cell.picture),
                record["psnr"],
            )

    def _thumbnail(self, picture: np.ndarray) -> Image.Image:
        height, width = (
            max(round(_THUMBNAIL * side / max(picture.shape[:2])), 32) for side in picture.shape[:2]
        )
        return Image.fromarray(picture).resize((width, height), Image.Resampling.BILINEAR)

    def figure(self) -> Figure:
        """Draw a row for each picture, blur and noise level, with the input and then each result."""
        scaled = any(scale != 1 for scale, _ in self._columns)
        several = len({image for image, _, _ in self._rows}) > 1
        headings = [
            "Blurred",
            *(f"{label(name)} ×{scale:g}" if scaled else label(name) for scale, name in self._columns),
        ]
        height, width = (round(side) + _GUTTER for side in self._size)
        across, down = width * len(headings), height * len(self._rows)
        figure = Figure(figsize=(across / 170 + 0.8, down / 170 + 0.6), layout="constrained")
        axes, box = figure.subplots(), {"facecolor": "black", "alpha": 0.6, "linewidth": 0, "pad": 1.5}
        for (row, column), (thumbnail, psnr) in self._tiles.items():
            # One by one, since matplotlib needs about 100 bytes for each pixel of a picture that it draws.
            left, top = column * width, row * height
            extent = left, left + thumbnail.width, top + thumbnail.height, top
            axes.imshow(np.asarray(thumbnail.convert("RGB")), extent=extent, interpolation="none")
            place = left + 8, top + thumbnail.height - 10
            axes.text(*place, f"{format_measurement(psnr, '.2f')} dB", color="white", fontsize=7, bbox=box)
        axes.set(xlim=(0, across), ylim=(down, 0))
        names = [
            "\n".join([drawable(Path(image).name), drawable(blur), f"noise {noise:g}"][0 if several else 1 :])
            for image, blur, noise in self._rows
        ]
        axes.set_xticks(width * (np.arange(len(headings)) + 0.5), headings)
        axes.set_yticks(height * (np.arange(len(names)) + 0.5), names, rotation=90, va="center")
        axes.tick_params(length=0, labeltop=True, labelbottom=False, labelsize=8)
        axes.spines[:].set_visible(False)
        if (count := len(self._rows) * len(self._columns)) < self._cells:
            axes.set_xlabel(f"{count} of the first seed's {self._cells} cells", fontsize=8)
        return figure


def write_figures(folder: Path, records: Sequence[Record], sheet: ContactSheet, form: str) -> None:
    """Write the figures of `STEMS`."""
    groups, recipe = group_records(records), records[0]["recipe"]
    figures = _against_noise(groups, recipe), _against_time(groups, recipe), sheet.figure()
    for stem, figure in zip(STEMS, figures, strict=True):
        save(figure, folder / f"{stem}.{form}")


def _axes_of(groups: Groups) -> tuple[list[float], list[Panel], list[str]]:
    blurs, noises, scales, solvers = zip(*groups, strict=True)
    panels = list(product(dict.fromkeys(blurs), sorted(set(scales))))
    return sorted(set(noises)), panels, list(dict.fromkeys(solvers))


def _panels(panels: Sequence[Panel], recipe: str) -> tuple[Figure, dict[Panel, Axes]]:
    """Return a plot for each blur and penalty scale, or for some of them if there are many."""
    drawn = _spread(panels, _MOST_PANELS)
    columns, rows = min(len(drawn), _PANELS_A_ROW), math.ceil(len(drawn) / _PANELS_A_ROW)
    figure = Figure(figsize=(2.2 + 3.8 * columns, 3.8 * rows), layout="constrained")
    plots: dict[Panel, Axes] = {}
    for place, (blur, scale) in enumerate(drawn):
        axes = plots[blur, scale] = figure.add_subplot(
            rows, columns, place + 1, sharey=next(iter(plots.values()), None)
        )
        axes.set_title(f"{drawable(blur, 36)}\n{recipe} recipe, penalties ×{scale:g}", fontsize=11)
        tidy(axes)
    if len(drawn) < len(panels):
        figure.suptitle(f"{len(drawn)} of the {len(panels)} blurs and penalty scales", fontsize=10)
    return figure, plots


def _against_noise(groups: Groups, recipe: str) -> Figure:
    noises, panels, solvers = _axes_of(groups)
    figure, plots = _panels(panels, recipe)
    curves = [(label(name), name, "psnr", look) for name, look in looks(solvers).items()]
    curves.append(("Blurred input", solvers[0], "input_psnr", {"color": "0.4", "marker": ".", "ls": "--"}))
    for (blur, scale), axes in plots.items():
        lines: list[Any] = []
        for _, solver, key, look in curves:
            values = [seed_means(groups[blur, noise, scale, solver], key) or [np.nan] for noise in noises]
            middle, low, high = (np.array([f(v) for v in values]) for f in (np.mean, np.min, np.max))
            reach = np.maximum([middle - low, high - middle], 0)
            lines.append(axes.errorbar(noises, middle, reach, markersize=4, capsize=3, **look))
        axes.set(xlabel="Noise (standard deviation)", xticks=noises[:: len(noises) // 8 + 1])
    figure.supylabel("PSNR (dB): mean and range over seeds", fontsize=10)
    figure.legend(lines, [name for name, *_ in curves], loc="outside right center", frameon=False)
    return figure


def _against_time(groups: Groups, recipe: str) -> Figure:
    noises, panels, solvers = _axes_of(groups)
    figure, plots = _panels(panels, recipe)
    for (blur, scale), axes in plots.items():
        lines = []
        for solver, look in looks(solvers).items():
            seconds, choosing, psnr = (
                np.array([mean(groups[blur, noise, scale, solver], key) for noise in noises], float)
                for key in ("seconds", "choosing_seconds", "psnr")
            )
            lines += axes.semilogx(seconds + choosing, psnr, markersize=5, linewidth=0.8, **look)
        axes.set_xlabel("Time (s), with any choice of weights")
    figure.supylabel("PSNR (dB): a point for each noise level", fontsize=10)
    figure.legend(lines, list(map(label, solvers)), loc="outside right center", frameon=False)
    return figure
