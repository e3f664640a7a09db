"""The strong edges of a picture, made sharp again: the Potts solution under a high price for jumps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from deblur._restoration.canvas import Canvas, lay_out
from deblur._restoration.lanes import Lanes
from deblur._restoration.splitting import WEIGHTS, Settings, average

VISIBLE_JUMP = 0.04
"""The few iterations leave small steps in flat areas; those below this count as part of a jump."""


@dataclass(frozen=True)
class Effort:
    """How the cartoon is solved. The fields are those of `Settings`."""

    smooth: float
    coupling: tuple[float, float]
    iterations: int


QUICK = Effort(0.9, (1.5, 100.0), 12)
POLISHING = Effort(2.4, (0.55, 100.0), 12)
THOROUGH = Effort(0.2, (0.4, 45.0), 24)
"""An unfinished solution makes a wider blur look worse than it is, so measuring a width needs this."""


def cartoon(
    grey: NDArray, valid: NDArray | None, kernel: NDArray, price: float, effort: Effort
) -> tuple[Canvas, NDArray]:
    """Roughly minimise ½‖kernel ∗ x − grey‖² + price · (length of the edges of x), over a whole canvas."""
    canvas = lay_out(grey[None], kernel, valid=valid)
    settings = Settings(
        noise=price**0.5,
        jump=1.0,
        smooth=effort.smooth,
        chroma=1.0,
        coupling=effort.coupling,
        jitter=0.0,
        iterations=effort.iterations,
        burn_in=0.85,
        longest=24,
        data_coupling=0.1,
        bounds=(-np.inf, np.inf),
    )
    with Lanes() as lanes:
        return canvas, average(canvas, settings, lanes)


def energy(grey: NDArray, valid: NDArray | None, kernel: NDArray, price: float, effort: Effort) -> float:
    """The cartoon's objective per pixel, in units of ``price``, without a rim of the picture."""
    canvas, x = cartoon(grey, valid, kernel, price, effort)
    cost = canvas.seen[0] * (canvas.blur(x)[0] - canvas.data[0]) ** 2 / (2 * price)
    for weight, shift in zip(WEIGHTS, ((0, 1), (1, 0), (1, 1), (1, -1)), strict=True):
        cost += weight * np.minimum(np.abs(x[0] - np.roll(x[0], shift, (0, 1))) / VISIBLE_JUMP, 1)
    rim = min(grey.shape) // 12
    return 1e-9 + float(cost[rim : grey.shape[0] - rim, rim : grey.shape[1] - rim].mean())
