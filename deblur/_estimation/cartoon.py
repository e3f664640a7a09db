"""The strong edges of a picture, made sharp again: the Potts solution under a high penalty for jumps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from deblur._engine.admm import Schedule
from deblur._engine.canvas import Canvas, lay_out
from deblur._engine.lanes import Lanes
from deblur._engine.noise.gaussian import GaussianNoise
from deblur._engine.priors.potts import DIRECTION_WEIGHTS, Potts
from deblur._engine.stages import Stage, run_stages

VISIBLE_JUMP = 0.04
"""The few iterations leave small steps in flat areas; those below this count as part of a jump."""


@dataclass(frozen=True)
class Effort:
    """How the cartoon is solved. The fields are those of `Potts` and `Schedule`."""

    smooth: float
    coupling: tuple[float, float]
    iterations: int


QUICK = Effort(0.9, (1.5, 100.0), 12)
POLISHING = Effort(2.4, (0.55, 100.0), 12)
THOROUGH = Effort(0.2, (0.4, 45.0), 24)
"""An unfinished solution makes a wider blur look worse than it is, so measuring a width needs this."""


def cartoon(
    grey: NDArray, valid: NDArray | None, kernel: NDArray, penalty: float, effort: Effort
) -> tuple[Canvas, NDArray]:
    """Roughly minimise ½‖kernel ∗ x − grey‖² + penalty · (length of the edges of x), over a whole canvas."""
    canvas = lay_out(grey[None], kernel, valid=valid)
    prior = Potts(1.0, (effort.smooth,) * 2, longest_segment=24)
    stage = Stage(prior, Schedule(effort.coupling, effort.iterations, burn_in=0.85, data_coupling=0.1))
    with Lanes() as lanes:
        return canvas, run_stages(canvas, GaussianNoise(penalty**0.5), [stage], lanes)


def energy(grey: NDArray, valid: NDArray | None, kernel: NDArray, penalty: float, effort: Effort) -> float:
    """The cartoon's objective per pixel, in units of ``penalty``, without a rim of the picture."""
    canvas, x = cartoon(grey, valid, kernel, penalty, effort)
    cost = canvas.weights[0] * (canvas.blur(x)[0] - canvas.data[0]) ** 2 / (2 * penalty)
    for weight, shift in zip(DIRECTION_WEIGHTS, ((0, 1), (1, 0), (1, 1), (1, -1)), strict=True):
        cost += weight * np.minimum(np.abs(x[0] - np.roll(x[0], shift, (0, 1))) / VISIBLE_JUMP, 1)
    rim = min(grey.shape) // 12
    return 1e-9 + float(cost[rim : grey.shape[0] - rim, rim : grey.shape[1] - rim].mean())
