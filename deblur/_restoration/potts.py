"""Restore a picture, or one window of it, by a plan."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from deblur._restoration.canvas import lay_out
from deblur._restoration.lanes import Lanes
from deblur._restoration.patches import planes_of
from deblur._restoration.plan import Plan
from deblur._restoration.splitting import average


def restore_window(
    pixels: NDArray,
    plan: Plan,
    *,
    origin: tuple[int, int] = (0, 0),
    valid: NDArray | None = None,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> NDArray[np.float64]:
    """Restore (height, width, channels) ``pixels``, whose top left is at (row, column) ``origin``."""
    low, high = plan.limits or (-np.inf, np.inf)
    limits = ((low - plan.offset) / plan.contrast, (high - plan.offset) / plan.contrast)
    planes = planes_of(pixels, plan.offset, plan.contrast)
    canvas = lay_out(planes, plan.psf, limits=limits, valid=valid, origin=origin)
    with Lanes(threads) as lanes:
        x = average(canvas, plan.settings, lanes, progress)
    restored = np.moveaxis(canvas.crop(x), 0, 2).astype(np.float64, order="C")
    return np.clip(restored * plan.contrast + plan.offset, low, high)
