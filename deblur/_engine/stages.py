"""A restoration as a list of stages, each the mean of one ADMM run that starts from the stage before."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from deblur._engine.admm import Noise, Planes, ScenePrior, Schedule, admm
from deblur._engine.canvas import Canvas
from deblur._engine.fourier import irfftn, rfftn
from deblur._engine.lanes import ONE_THREAD, Lanes

Progress = Callable[[float], None]
"""Is told the fraction of the work that is done. It may raise to stop the work."""

START_SMOOTHING = 30.0
"""The weight of ½‖∇x‖² in the Tikhonov start: one over the variance of a step in a picture of contrast 1."""


def unwatched(_: float) -> None:
    """The `Progress` of work that nobody watches."""


def standing_at(done: float, progress: Progress | None) -> Progress | None:
    """Return the `Progress` of work whose length is not known. It reports only so that it can be stopped."""
    return (lambda _: progress(done)) if progress else None


@dataclass(frozen=True)
class Stage:
    """A prior, its schedule, and the weight of its result against the stage's start.

    A `share` above 1 moves further the same way.
    """

    prior: ScenePrior
    schedule: Schedule
    share: float = 1.0


def run_stages(
    canvas: Canvas, noise: Noise, stages: Sequence[Stage], lanes: Lanes, progress: Progress | None = None
) -> Planes:
    """Return the estimate of the scene over the whole canvas."""
    total, done = sum(stage.schedule.iterations for stage in stages), 0
    x = None
    for stage in stages:
        start = tikhonov(canvas, noise, lanes) if x is None else (x, canvas.blur(x, lanes))
        before = None if stage.share == 1 else start[0]
        run = admm(canvas, noise, stage.prior, stage.schedule, *start, lanes)
        del start  # so that the run can reuse its memory
        x, skipped = np.zeros_like(canvas.data), int(stage.schedule.burn_in * stage.schedule.iterations)
        for iteration in range(stage.schedule.iterations):
            if iteration < skipped:
                next(run)
            else:
                x += next(run)
            done += 1
            if progress:
                progress(done / total)
        del run
        x /= stage.schedule.iterations - skipped
        if before is not None:
            x += (stage.share - 1) * (x - before)
    assert x is not None, "a restoration needs at least one stage"
    return x


def tikhonov(canvas: Canvas, noise: Noise, lanes: Lanes = ONE_THREAD) -> tuple[Planes, Planes]:
    """Return the linear estimate under a Gaussian prior on the gradient, and its blur.

    The guesses in the margin count as data here.
    """
    smoothing = np.float32(START_SMOOTHING * noise.variance) * canvas.laplacian
    spectrum = rfftn(canvas.data, lanes)
    spectrum *= canvas.transfer.conj() / (np.abs(canvas.transfer) ** 2 + smoothing)
    blurred = irfftn(spectrum * canvas.transfer, lanes)
    return irfftn(spectrum, lanes), blurred
