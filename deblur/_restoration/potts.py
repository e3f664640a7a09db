"""Restore a picture, or one window of it, by a plan."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from deblur._restoration.lanes import Lanes
from deblur._restoration.plan import Plan
from deblur._restoration.splitting import Progress
from deblur._restoration.trials import lies_between


def restore_window(
    pixels: NDArray,
    plan: Plan,
    *,
    origin: tuple[int, int] = (0, 0),
    valid: NDArray | None = None,
    threads: int = 1,
    progress: Progress | None = None,
) -> NDArray[np.float64]:
    """Restore (height, width, channels) ``pixels``, whose top left is at (row, column) ``origin``.

    The result is in the same units, within the format's limits, and the same for any ``threads``.
    """
    choice = plan.choice
    if choice is None:
        return pixels.astype(np.float64)
    units = choice.units
    # The plan saw only samples of a large picture, and may have missed something darker than its ink.
    if choice.two_level and not lies_between(pixels, (units.dark, units.light), 1.5 * plan.sigma, valid):
        choice = replace(choice, two_level=False)
    canvas = choice.canvas(pixels, plan.psf, plan.sigma, valid, origin)
    recipe = choice.recipe(plan.psf, plan.sigma / plan.strength, pixels.shape[2])
    with Lanes(threads) as lanes:
        x = recipe.run(canvas, lanes, progress or (lambda _: None))
    return units.to_file(np.ascontiguousarray(np.moveaxis(canvas.crop(x), 0, 2)))
