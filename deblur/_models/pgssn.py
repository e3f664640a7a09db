"""A restoration by PGSSN, under the model of `deblur run`: least squares, `SmoothedTV` and fused ℓ0."""

import math

from numpy.typing import NDArray
from torch import Tensor

from deblur._losses.huber import ClippedLeastSquares, GaussianNoise
from deblur._losses.laws import ISOTROPIC
from deblur._losses.padded import PaddedData
from deblur._losses.total_variation import SmoothedTV
from deblur._operators.fourier import PeriodicBlur
from deblur._priors.fused import FusedL0
from deblur._solvers.driver import solve
from deblur._solvers.problem import Options
from deblur._solvers.splitting.stages import tikhonov
from deblur._util.context import Context

_DAMPING, _RADIUS = 0.025, 4.0  # σ and ς for 256×256
_SETTLED = 0.02
"""The solve ends at a residual of this many κ a pixel, when the picture has long ceased to change."""
_USUAL_ITERATIONS, _MOST_ITERATIONS, _CG_STEPS = 10, 60, 30


def restore_by_pgssn(
    domain: PaddedData[PeriodicBlur],
    kernel: NDArray,
    sigma: float,
    bounds: tuple[float, float],
    context: Context,
) -> Tensor:
    """Return the scene on the whole domain. Jumps are counted along the rows, and a zero is not special."""
    variation, smoothing, jump_penalty = ISOTROPIC.at(sigma, kernel, len(domain.data))
    regularizer = FusedL0(jump_penalty, lower=bounds[0], upper=bounds[1], stack="rows")
    regularizer._threads = context.threads
    damping, radius = Options.for_size(_DAMPING, _RADIUS, domain.data.numel() / 256**2)
    result = solve(
        ClippedLeastSquares(domain) + SmoothedTV(variation, smoothing, channel_axis=0),
        regularizer,
        tikhonov(domain, GaussianNoise(sigma))[0].double(),
        tolerance=_SETTLED * variation * math.sqrt(domain.data.numel()),
        max_iterations=_MOST_ITERATIONS,
        damping=damping,
        radius=radius,
        cg_steps=_CG_STEPS,
        callback=lambda state: context.progress(1 - math.exp(-state.iteration / _USUAL_ITERATIONS)),
    )
    context.tally(result.iterations)
    return result.x.float()
