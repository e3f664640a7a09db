"""The table, CSV file, plot and contact sheet of a sweep."""

import csv
import io
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure

from deblur._base.measurements import shown
from deblur._experiments.settings import RECIPES, SOLVERS
from deblur._experiments.style import COLOURS, MARKERS, save, tidy
from deblur._experiments.sweep import FORMAT, Finished
from deblur._io.atomic import write_text

FILE_NAMES = ("sweep.csv", "sweep.md", "psnr.png", "contact-sheet.png")
COLUMNS = (
    "Noise",
    "Scale",
    "Solver",
    "Input",
    "PSNR",
    "SSIM",
    "Nnz",
    "BxNnz",
    "Iter",
    "Seconds",
    "Converged",
)

_Groups = dict[tuple[float, float, str], list[Finished]]  # the seeds of each noise, scale and solver


def write_sweep(folder: Path, cells: Sequence[Finished]) -> None:
    """Write the four reports."""
    table, text, plot, sheet = (folder / name for name in FILE_NAMES)
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, [*cells[0].record, "format"], lineterminator="\n")
    writer.writeheader()
    writer.writerows({**cell.record, "format": FORMAT} for cell in cells)
    write_text(table, buffer.getvalue())

    recipe = cells[0].record["recipe"]
    lines = [
        f"Recipe `{recipe}`: {RECIPES[recipe]}.",
        "",
        "Means over the seeds; PSNR in dB ± its standard deviation.",
        "",
    ]
    lines += [f"| {' | '.join(row)} |" for row in (COLUMNS, ["---:"] * len(COLUMNS), *summary(cells))]
    write_text(text, "\n".join(lines) + "\n")
    save(_plot(_grouped(cells), recipe), plot)
    save(_contact_sheet(_grouped(cells)), sheet)


def summary(cells: Sequence[Finished]) -> list[list[str]]:
    """Return a row of `COLUMNS` for each noise, scale and solver."""
    rows = []
    for (noise, scale, solver), seeds in _grouped(cells).items():
        psnr = _values(seeds, "psnr")
        spread = f" ± {np.std(psnr, ddof=1):.2f}" if len(psnr) > 1 else ""
        rows.append(
            [
                f"{noise:g}",
                f"{scale:g}",
                SOLVERS[solver],
                _mean(seeds, "input_psnr", ".2f"),
                _mean(seeds, "psnr", ".2f") + spread,
                _mean(seeds, "ssim", ".3f"),
                *(_mean(seeds, key, ".0f") for key in ("nnz", "bxnnz", "iterations")),
                _mean(seeds, "seconds", ".2f"),
                f"{sum(cell.record['status'] == 'converged' for cell in seeds)}/{len(seeds)}",
            ]
        )
    return rows


def _grouped(cells: Sequence[Finished]) -> _Groups:
    groups = defaultdict(list)
    for cell in cells:
        groups[cell.record["noise"], cell.record["penalty_scale"], cell.record["solver"]].append(cell)
    return groups


def _axes_of(groups: _Groups) -> tuple[list[float], list[float], list[str]]:
    noises, scales, solvers = zip(*groups, strict=True)
    return sorted(set(noises)), sorted(set(scales)), list(dict.fromkeys(solvers))


def _values(seeds: Sequence[Finished], key: str) -> list[float]:
    return [cell.record[key] for cell in seeds if cell.record[key] is not None]


def _mean(seeds: Sequence[Finished], key: str, spec: str) -> str:
    values = _values(seeds, key)
    return shown(float(np.mean(values)) if values else None, spec)


def _plot(groups: _Groups, recipe: str) -> Figure:
    noises, scales, solvers = _axes_of(groups)
    figure = Figure(figsize=(1.6 + 3.8 * len(scales), 3.8), layout="constrained")
    plots = figure.subplots(1, len(scales), sharey=True, squeeze=False)[0]
    for axes, scale in zip(plots, scales, strict=True):
        curves = [(SOLVERS[name], name, "psnr", COLOURS[name], f"{MARKERS[name]}-") for name in solvers]
        for label, solver, key, colour, line in [
            *curves,
            ("Blurred input", solvers[0], "input_psnr", "0.4", ".--"),
        ]:
            values = [_values(groups[noise, scale, solver], key) or [np.nan] for noise in noises]
            mean, low, high = (np.array([f(v) for v in values]) for f in (np.mean, np.min, np.max))
            reach = np.maximum([mean - low, high - mean], 0)
            axes.errorbar(noises, mean, reach, fmt=line, color=colour, label=label, markersize=4, capsize=3)
        axes.set(xlabel="Noise (standard deviation)", xticks=noises[:: len(noises) // 8 + 1])
        axes.set_title(f"{recipe} recipe, penalties ×{scale:g}", fontsize=11)
        tidy(axes)
    plots[0].set_ylabel("PSNR (dB): mean and range over seeds")
    plots[-1].legend(frameon=False)
    return figure


def _contact_sheet(groups: _Groups) -> Figure:
    """Show the first seed: a row for each noise level, with the input and then each result."""
    from torchvision.transforms.functional import resize  # slow to import
    from torchvision.utils import make_grid

    noises, scales, solvers = _axes_of(groups)
    headings = [
        "Blurred",
        *(SOLVERS[name] + f" ×{s:g}" * (scales != [1]) for s in scales for name in solvers),
    ]
    pictures, scores = [], []
    for noise in noises:
        row = [groups[noise, scale, solver][0] for scale in scales for solver in solvers]
        pictures += [row[0].observed, *(cell.picture for cell in row)]
        scores += [row[0].record["input_psnr"], *(cell.record["psnr"] for cell in row)]
    height, width = (max(round(256 * side / max(pictures[0].shape)), 32) for side in pictures[0].shape)
    thumbnails = [resize(torch.from_numpy(picture.copy())[None], [height, width]) for picture in pictures]
    sheet = make_grid(thumbnails, nrow=len(headings), padding=4, pad_value=255)
    figure = Figure(figsize=(sheet.shape[2] / 170 + 0.7, sheet.shape[1] / 170 + 0.4), layout="constrained")
    axes = figure.subplots()
    axes.imshow(sheet.permute(1, 2, 0).numpy())
    across, down = (
        (side + 4) * np.arange(count) + 4 for side, count in ((width, len(headings)), (height, len(noises)))
    )
    for index, value in enumerate(scores):
        place = across[index % len(headings)] + 8, down[index // len(headings)] + height - 10
        box = {"facecolor": "black", "alpha": 0.6, "linewidth": 0, "pad": 1.5}
        axes.text(*place, f"{shown(value, '.2f')} dB", color="white", fontsize=7, bbox=box)
    axes.set_xticks(across + width / 2, headings)
    axes.set_yticks(down + height / 2, [f"{noise:g}" for noise in noises])
    axes.set_ylabel("Noise", fontsize=9)
    axes.tick_params(length=0, labeltop=True, labelbottom=False, labelsize=9)
    axes.spines[:].set_visible(False)
    return figure
