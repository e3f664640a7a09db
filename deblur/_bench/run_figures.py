"""The figures of `deblur run`."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from deblur._bench.comparison import ScoredRun
from deblur._bench.recipes import Experiment
from deblur._bench.scores import eight_bits, local_means, psnr
from deblur._bench.settings import label
from deblur._bench.style import drawable, looks, save, tidy
from deblur._util.measurements import format_measurement

_PANELS_A_ROW = 5
_LEGEND = 2.3  # inches. Margins are fixed, since matplotlib's own layout would draw each figure three times.


def write(
    paths: Sequence[Path], truth: np.ndarray, experiment: Experiment, outcomes: Sequence[ScoredRun]
) -> None:
    """Draw the comparison, the PSNR against time and, if there is a third path, the convergence."""
    for path, draw in zip(paths, (_comparison, _against_time, _convergence), strict=False):
        save(draw(truth, experiment, outcomes), path)


def _plots(count: int, width: float) -> tuple[Figure, list[Axes]]:
    """Return a row of plots of this width in inches, with room for a legend on their right."""
    left, gap, bottom, height = 0.9, 1.0, 0.55, 3.1
    size = left + count * (width + gap) - gap + _LEGEND, bottom + height + 0.15
    figure = Figure(figsize=size)
    boxes = ((left + place * (width + gap), bottom, width, height) for place in range(count))
    return figure, [figure.add_axes(tuple(np.divide(box, size * 2))) for box in boxes]


def _logarithmic(axis: Axis, form: str, multiples: tuple[float, ...] = (1.0,)) -> None:
    """Label a logarithmic axis in plain text, which spares the parser of formulas."""
    axis.set_major_locator(LogLocator(subs=multiples, numticks=9))
    axis.set_major_formatter(StrMethodFormatter(form))
    axis.set_minor_locator(NullLocator())


def _legend(figure: Figure, lines: Sequence[Line2D], names: Sequence[str]) -> None:
    figure.legend(lines, [drawable(name) for name in names], loc="center right", frameon=False)


def _detail(truth: np.ndarray) -> tuple[slice, slice]:
    """Return the square, a quarter of the picture wide, that has the most coarse edges."""
    side = max(min(truth.shape) // 4, min(*truth.shape, 8))
    smooth = local_means(np.pad(truth, 5, "symmetric"), 9)  # one pixel wider than the truth on each side
    edges = np.hypot(smooth[2:, 1:-1] - smooth[:-2, 1:-1], smooth[1:-1, 2:] - smooth[1:-1, :-2])
    richness = local_means(edges, side)
    top, left = divmod(int(richness.argmax()), richness.shape[1])
    return slice(top, top + side), slice(left, left + side)


def _comparison(truth: np.ndarray, experiment: Experiment, outcomes: Sequence[ScoredRun]) -> Figure:
    settings = experiment.settings
    blurred = format_measurement(psnr(truth, experiment.observed), ".2f")
    panels = [
        (f"Truth, {settings.recipe} recipe\n{drawable(settings.blur_name)}", truth),
        (f"Blurred, noise {settings.noise:g}\n{blurred} dB", experiment.observed),
    ]
    for outcome in outcomes:
        if outcome.picture is None:
            continue
        record = outcome.record
        decibels, ssim = format_measurement(record["psnr"], ".2f"), format_measurement(record["ssim"], ".3f")
        scores = f"{decibels} dB, SSIM {ssim}"
        panels.append((f"{drawable(label(record['solver']), 26)}\n{scores}", outcome.picture))
    tallness = float(np.clip(truth.shape[0] / truth.shape[1], 0.2, 2))
    bands = math.ceil(len(panels) / _PANELS_A_ROW)
    across = math.ceil(len(panels) / bands)
    pitch, width, heading = 2.4, 2.32, 0.48  # inches
    band = heading + width * (tallness + 1) + 2 * (pitch - width)
    size = across * pitch + pitch - width, bands * band
    figure = Figure(figsize=size)
    rows, columns = _detail(np.atleast_3d(truth).mean(axis=2))
    for place, (title, picture) in enumerate(panels):
        left = pitch * (place % across + 1) - width
        bottom = size[1] - band * (place // across + 1) + pitch - width
        boxes = (left, bottom + pitch, width, width * tallness), (left, bottom, width, width)
        whole, zoomed = (figure.add_axes(tuple(np.divide(box, size * 2))) for box in boxes)
        whole.imshow(eight_bits(picture), cmap="gray", vmin=0, vmax=255, interpolation_stage="data")
        zoomed.imshow(
            eight_bits(picture[rows, columns]), cmap="gray", vmin=0, vmax=255, interpolation="nearest"
        )
        whole.set_title(title, fontsize=11, y=1)
        for axes, top, first in ((whole, rows.start, columns.start), (zoomed, 0, 0)):
            frame = (first - 0.5, top - 0.5), rows.stop - rows.start, rows.stop - rows.start
            axes.add_patch(Rectangle(*frame, fill=False, color="#E69F00", linewidth=1, clip_on=False))
            axes.set_axis_off()
    return figure


def _against_time(truth: np.ndarray, experiment: Experiment, outcomes: Sequence[ScoredRun]) -> Figure:
    figure, (axes,) = _plots(1, 4.4)
    styles = looks([outcome.record["solver"] for outcome in outcomes])
    lines, names = [], list(map(label, styles))
    for outcome, look in zip(outcomes, styles.values(), strict=True):
        seconds, scores = np.reshape(outcome.scores or [(np.nan, np.nan)], (-1, 2)).T
        if outcome.history:  # its start is already a restoration, which a baseline does not get
            seconds = seconds + experiment.choosing_seconds
        lines += axes.semilogx(seconds, scores, linewidth=1.3, markevery=[-1], **look)
    if (blurred := psnr(truth, experiment.observed)) is not None:
        lines.append(axes.axhline(blurred, color="0.4", linestyle="--", linewidth=1))
        names.append("Blurred input")
        ends = [blurred, *filter(None, (outcome.record["psnr"] for outcome in outcomes))]
        axes.set_ylim(min(ends) - 1, max(ends) + 0.4)  # the first iterates, from black, are far below
    shared = ", with that of the weights and the start" if experiment.choosing_seconds else ""
    axes.set(xlabel=f"Time (s){shared}", ylabel="PSNR (dB)")
    tidy(axes)
    low, high = axes.get_xlim()
    axes.set_xlim(min(low, high / 10), 1.1 * high)  # so that there are ticks, and room for the last marker
    _logarithmic(axes.xaxis, "{x:g}", (1.0,) if high > 300 * low else (1.0, 2.0, 5.0))
    _legend(figure, lines, names)
    return figure


def _convergence(_: np.ndarray, experiment: Experiment, outcomes: Sequence[ScoredRun]) -> Figure:
    (figure, (*plots, objectives)), tolerance = _plots(3, 2.7), experiment.settings.tolerance
    styles = looks([outcome.record["solver"] for outcome in outcomes])
    descents = {each.record["solver"]: each for each in outcomes if each.history}
    for axes, field, title in zip(plots, ("iteration", "seconds"), ("Iteration", "Time (s)"), strict=True):
        for solver, descent in descents.items():
            along = [getattr(point, field) for point in descent.history + descent.tail]
            residuals = [max(point.residual, 1e-16) for point in descent.history + descent.tail]
            end, colour = len(descent.history), styles[solver]["color"]
            line = {"linewidth": 1.3, "label": label(solver), "markevery": [-1], "markersize": 4}
            axes.semilogy(along[:end], residuals[:end], **line, **styles[solver])
            if descent.tail:
                axes.semilogy(along[end - 1 :], residuals[end - 1 :], ".--", color=colour, linewidth=1)
        if any(each.tail for each in descents.values()):
            axes.plot([], [], ".--", color="0.4", linewidth=1, label="going on, not counted")
        if tolerance > 0:
            axes.axhline(tolerance, color="0.4", linestyle=":", linewidth=1, label="tolerance")
        axes.set(xlabel=title, ylabel="Residual ‖x − y‖ / γ", yscale="log")
        _logarithmic(axes.yaxis, "{x:.0e}")
        axes.set_xlim(left=0)
        tidy(axes)
    _objectives(objectives, descents, styles)
    lines = plots[1].get_lines()
    lines = [line for line in lines if not str(line.get_label()).startswith("_child")]
    _legend(figure, lines, [str(line.get_label()) for line in lines])
    return figure


def _objectives(axes: Axes, descents: dict[str, ScoredRun], styles: dict[str, dict[str, Any]]) -> None:
    """Plot F against time. PGSSNq minimises another F, so it is drawn only if it is alone."""
    solvers = [solver for solver in descents if solver != "pgssnq"] or list(descents)
    ends, firsts = [], []
    for solver in solvers:
        seconds, values = np.array([(at.seconds, at.objective) for at in descents[solver].history]).T
        axes.plot(seconds, values, linewidth=1.3, markevery=[-1], markersize=4, **styles[solver])
        if len(finite := values[np.isfinite(values)]):
            ends.append(finite[-1])
            firsts.append(np.median(finite[:7]))
    if ends and (span := max(*ends, min(firsts)) - min(ends)) > 0:  # the first iterates may be far above
        axes.set_ylim(min(ends) - 0.1 * span, min(ends) + 2.5 * span)
    axes.set(xlabel="Time (s)", ylabel="Objective F")
    axes.set_xlim(left=0)
    axes.ticklabel_format(axis="y", useOffset=False)
    tidy(axes)
