"""The files that `deblur run` writes."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image
from scipy.ndimage import gaussian_gradient_magnitude, uniform_filter

from deblur._base.measurements import shown
from deblur._experiments.comparison import ScoredRun, psnr
from deblur._experiments.recipes import Experiment
from deblur._experiments.settings import RECIPES, SOLVERS, file_stem, label
from deblur._experiments.style import eight_bits, looks, save, tidy
from deblur._experiments.truth import Truth
from deblur._io.atomic import atomic_writer, write_text

FORMAT = 1
_PANELS_A_ROW = 5


def _figure_names(solvers: Sequence[str], form: str) -> list[str]:
    stems = ["comparison", "psnr-time"] + ["convergence"] * any(name in SOLVERS for name in solvers)
    return [f"{stem}.{form}" for stem in stems]


def file_names(solvers: Sequence[str], form: str) -> list[str]:
    """Return the name of every file that `write_run` writes."""
    pictures = [f"{file_stem(name)}.png" for name in ("observed", *solvers)]
    return [*pictures, *_figure_names(solvers, form), "arrays.npz", "result.json"]


def write_run(
    folder: Path, source: Truth, experiment: Experiment, outcomes: Sequence[ScoredRun], form: str
) -> dict[str, Any]:
    """Write the arrays, pictures and figures, and last `result.json`, whose content is returned."""
    settings, truth = experiment.settings, source.pixels
    arrays: dict[str, Any] = {"observed": experiment.observed}
    arrays |= {outcome.record["solver"]: outcome.picture for outcome in outcomes}
    with atomic_writer(folder / "arrays.npz") as file:
        np.savez(file, truth=truth, format=FORMAT, **arrays)
    for name, picture in arrays.items():
        with atomic_writer(folder / f"{file_stem(name)}.png") as file:
            Image.fromarray(eight_bits(picture)).save(file, "PNG")
    names = _figure_names([outcome.record["solver"] for outcome in outcomes], form)
    for name, draw in zip(names, (_comparison, _against_time, _convergence), strict=False):
        save(draw(truth, experiment, outcomes), folder / name)
    record = {
        "format": FORMAT,
        "settings": {
            **asdict(settings),
            "recipe_note": RECIPES[settings.recipe],
            "image": None if source.path is None else str(source.path),
            "colour": truth.ndim > 2,
            "shape": list(truth.shape),
        },
        "input_psnr": psnr(truth, experiment.observed),
        "results": [outcome.record for outcome in outcomes],
    }
    write_text(folder / "result.json", json.dumps(record, indent=2, allow_nan=False) + "\n")
    return record


def _detail(truth: np.ndarray) -> tuple[slice, slice]:
    """Return the square, a quarter of the picture wide, that has the most coarse edges."""
    side = max(min(truth.shape) // 4, min(*truth.shape, 8))
    edges = gaussian_gradient_magnitude(truth, 3)
    centre = np.unravel_index(np.argmax(uniform_filter(edges, side, mode="constant")), truth.shape)
    top, left = (
        int(np.clip(c - side // 2, 0, size - side)) for c, size in zip(centre, truth.shape, strict=True)
    )
    return slice(top, top + side), slice(left, left + side)


def _comparison(truth: np.ndarray, experiment: Experiment, outcomes: Sequence[ScoredRun]) -> Figure:
    settings = experiment.settings
    panels = [
        (f"Truth\n{settings.recipe} recipe", truth),
        (
            f"Blurred, noise {settings.noise:g}\n{shown(psnr(truth, experiment.observed), '.2f')} dB",
            experiment.observed,
        ),
    ]
    for outcome in outcomes:
        record = outcome.record
        scores = f"{shown(record['psnr'], '.2f')} dB, SSIM {shown(record['ssim'], '.3f')}"
        panels.append((f"{label(record['solver'])}\n{scores}", outcome.picture))
    tallness = float(np.clip(truth.shape[0] / truth.shape[1], 0.2, 2))
    bands = math.ceil(len(panels) / _PANELS_A_ROW)
    across = math.ceil(len(panels) / bands)
    figure = Figure(figsize=(2.4 * across, bands * (2.32 * (1 + tallness) + 0.6)), layout="constrained")
    grid = figure.subplots(2 * bands, across, height_ratios=[tallness, 1] * bands)
    pairs = [pair for band in range(bands) for pair in grid[2 * band : 2 * band + 2].T]
    for unused in np.ravel(pairs[len(panels) :]):
        unused.set_axis_off()
    rows, columns = _detail(np.atleast_3d(truth).mean(axis=2))
    side = rows.stop - rows.start
    for (title, picture), (whole, zoomed) in zip(panels, pairs, strict=False):
        whole.imshow(eight_bits(picture), cmap="gray", vmin=0, vmax=255, interpolation_stage="data")
        corner = (columns.start - 0.5, rows.start - 0.5)
        whole.add_patch(Rectangle(corner, side, side, fill=False, color="#E69F00", linewidth=1))
        whole.set_title(title, fontsize=11)
        whole.set_axis_off()
        zoomed.imshow(
            eight_bits(picture[rows, columns]), cmap="gray", vmin=0, vmax=255, interpolation="nearest"
        )
        zoomed.set(xticks=[], yticks=[])
        zoomed.spines[:].set_color("#E69F00")
    return figure


def _against_time(truth: np.ndarray, experiment: Experiment, outcomes: Sequence[ScoredRun]) -> Figure:
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes, styles = figure.subplots(), looks([outcome.record["solver"] for outcome in outcomes])
    lines, names = [], list(map(label, styles))
    for outcome, look in zip(outcomes, styles.values(), strict=True):
        seconds, scores = np.reshape(outcome.scores or [(np.nan, np.nan)], (-1, 2)).T
        lines += axes.semilogx(seconds, scores, linewidth=1.3, markevery=[-1], **look)
    if (blurred := psnr(truth, experiment.observed)) is not None:
        lines.append(axes.axhline(blurred, color="0.4", linestyle="--", linewidth=1))
        names.append("Blurred input")
        ends = [blurred, *filter(None, (outcome.record["psnr"] for outcome in outcomes))]
        axes.set_ylim(min(ends) - 1, max(ends) + 0.4)  # the first iterates, from black, are far below
    axes.set(xlabel="Time (s)", ylabel="PSNR (dB)")
    tidy(axes)
    figure.legend(lines, names, loc="outside right center", frameon=False)
    return figure


def _convergence(_: np.ndarray, experiment: Experiment, outcomes: Sequence[ScoredRun]) -> Figure:
    figure, tolerance = Figure(figsize=(9, 3.5), layout="constrained"), experiment.settings.tolerance
    plots = figure.subplots(1, 2, sharey=True)
    descents = {each.record["solver"]: each for each in outcomes if each.record["solver"] in SOLVERS}
    for axes, field, title in zip(plots, ("iteration", "seconds"), ("Iteration", "Time (s)"), strict=True):
        for solver, look in looks(list(descents)).items():
            history, tail = descents[solver].history, descents[solver].tail
            along = [getattr(point, field) for point in history + tail]
            residuals = [max(point.residual, 1e-16) for point in history + tail]
            end, colour = len(history), look["color"]
            axes.semilogy(along[:end], residuals[:end], color=colour, linewidth=1.3, label=label(solver))
            if tail:
                axes.semilogy(along[end - 1 :], residuals[end - 1 :], ".--", color=colour, linewidth=1)
        if any(each.tail for each in descents.values()):
            axes.plot([], [], ".--", color="0.4", linewidth=1, label="going on, not counted")
        if tolerance > 0:
            axes.axhline(tolerance, color="0.4", linestyle=":", linewidth=1, label="tolerance")
        axes.set_xlabel(title)
        axes.set_xlim(left=0)
        tidy(axes)
    plots[0].set_ylabel(r"Residual $\|x^k - y^k\| \,/\, \gamma_k$")
    figure.legend(*plots[1].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure
