"""The files that `deblur run` writes."""

import json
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
from deblur._experiments.settings import RECIPES, SOLVERS
from deblur._experiments.style import COLOURS, eight_bits, save, tidy
from deblur._io.atomic import atomic_writer, write_text

FORMAT = 1


def file_names(solvers: Sequence[str]) -> list[str]:
    """Return the name of every file that `write_run` writes."""
    pictures = [f"{name}.png" for name in ("observed", *solvers)]
    return [*pictures, "comparison.png", "convergence.png", "arrays.npz", "result.json"]


def write_run(
    folder: Path, image: Path | None, truth: np.ndarray, experiment: Experiment, outcomes: Sequence[ScoredRun]
) -> dict[str, Any]:
    """Write the arrays, pictures and figures, and last `result.json`, whose content is returned."""
    settings = experiment.settings
    arrays: dict[str, Any] = {"observed": experiment.observed}
    arrays |= {outcome.record["solver"]: outcome.picture for outcome in outcomes}
    with atomic_writer(folder / "arrays.npz") as file:
        np.savez(file, truth=truth, format=FORMAT, **arrays)
    for name, picture in arrays.items():
        with atomic_writer(folder / f"{name}.png") as file:
            Image.fromarray(eight_bits(picture)).save(file, "PNG")
    save(_comparison(truth, experiment, outcomes), folder / "comparison.png")
    save(_convergence(outcomes, settings.tolerance), folder / "convergence.png")
    record = {
        "format": FORMAT,
        "settings": {
            **asdict(settings),
            "recipe_note": RECIPES[settings.recipe],
            "image": None if image is None else str(image),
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
        panels.append((f"{SOLVERS[record['solver']]}\n{scores}", outcome.picture))
    tallness = float(np.clip(truth.shape[0] / truth.shape[1], 0.2, 2))
    figure = Figure(figsize=(2.4 * len(panels), 2.32 * (1 + tallness) + 0.6), layout="constrained")
    grid = figure.subplots(2, len(panels), height_ratios=[tallness, 1])
    rows, columns = _detail(truth)
    side = rows.stop - rows.start
    for (title, picture), (whole, zoomed) in zip(panels, grid.T, strict=True):
        whole.imshow(eight_bits(picture), cmap="gray", vmin=0, vmax=255, interpolation_stage="data")
        corner = (columns.start - 0.5, rows.start - 0.5)
        whole.add_patch(Rectangle(corner, side, side, fill=False, color="#E69F00", linewidth=1))
        whole.set_title(title, fontsize=11)
        whole.set_axis_off()
        zoomed.imshow(picture[rows, columns], cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        zoomed.set(xticks=[], yticks=[])
        zoomed.spines[:].set_color("#E69F00")
    return figure


def _convergence(outcomes: Sequence[ScoredRun], tolerance: float) -> Figure:
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    plots = figure.subplots(1, 2, sharey=True)
    for axes, field, label in zip(plots, ("iteration", "seconds"), ("Iteration", "Time (s)"), strict=True):
        for outcome in outcomes:
            solver = outcome.record["solver"]
            axes.semilogy(
                [getattr(point, field) for point in outcome.history],
                [max(point.residual, 1e-16) for point in outcome.history],
                color=COLOURS[solver],
                linewidth=1.3,
                label=SOLVERS[solver],
            )
        if tolerance > 0:
            axes.axhline(tolerance, color="0.4", linestyle=":", linewidth=1, label="tolerance")
        axes.set_xlabel(label)
        axes.set_xlim(left=0)
        tidy(axes)
    plots[0].set_ylabel(r"Residual $\|x^k - y^k\| \,/\, \gamma_k$")
    plots[1].legend(frameon=False)
    return figure
