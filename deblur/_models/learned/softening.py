"""Print stays soft where the data do not decide its strokes.

The weights for print draw a crisp character even from noise, and mostly the same one under other noise. What
tells a guess is how far the strokes, and what the blur leaves of them, stand above the noise. A logistic
regression turns that into the chance of a wrong character, and the result is smoothed where that is high.
"""

from functools import partial

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from deblur._losses.padded import PaddedData
from deblur._operators.fourier import PeriodicBlur
from deblur._operators.smoothing import gaussian_filter
from deblur._psf.families import ellipse
from deblur._psf.psf import Psf

STROKES, WORD = (1.0, 2.0, 4.0), 12.0
"""Detail is what a Gaussian of one of the first σ removes, and its power is averaged over one of the last."""
BARE = 0.1
"""Detail under this share of the noise is bare paper."""
LOST_STROKE = 0.13
"""One more σ is this share of the blur's width."""
SOFTEST, HARMLESS_WIDTH = 0.2, 5.0
"""The σ of the full smoothing is this share of the blur's width past so many pixels, which hide no stroke."""
WEIGHTS, BIAS = (6.81, -6.07, -6.11, 2.23, -5.95, 5.77, 0.5, 0.74), 2.74
"""The log odds of a wrong character are linear in `stroke_levels`. See ``scripts.tuning.softening``."""
DECIDED, UNDECIDED = -4.1, -3.1
"""Smoothing begins at the first log odds, which are 1.6%, and is full at the second, which are 4.3%."""

_smooth = partial(gaussian_filter, boundary="periodic")


def stroke_levels(domain: PaddedData, scene: Tensor, sigma: float, width: float) -> Tensor:
    """Return the logs of a grey scene's detail over the noise `sigma`, before and after the blur.

    They are (8, rows, columns), for the `STROKES` and for the `LOST_STROKE`.
    """
    details = [scene - _smooth(scene, scale) for scale in (*STROKES, LOST_STROKE * width)]
    # Each place counts by its marks, or the bare paper round a lone word would make that look faint.
    marks = _smooth(details[len(STROKES) - 1] ** 2, STROKES[-1]) + (BARE * sigma) ** 2
    power = _smooth(torch.cat([*details, *map(domain.blur, details)]).square_().mul_(marks), WORD)
    return power.div_(_smooth(marks, WORD) * sigma**2).clamp_(min=1e-4).log_().div_(2)


def soften_guesses(domain: PaddedData, scene: Tensor, sigma: float, kernel: NDArray) -> Tensor:
    """Return the scene, smoothed where a character may be wrong."""
    width = _hidden_width(Psf(kernel))
    odds = torch.tensordot(scene.new_tensor(WEIGHTS), stroke_levels(domain, scene, sigma, width), 1) + BIAS
    softness = (odds - DECIDED) * (2 / (UNDECIDED - DECIDED))
    half, full = (_smooth_like(kernel, width, scene, share * SOFTEST) for share in (0.5, 1))
    return scene + softness.clamp(0, 1) * (half - scene) + (softness - 1).clamp(0, 1) * (full - half)


def _hidden_width(psf: Psf) -> float:
    """A camera's path has no regular zeros, so it hides only as much as a disc that passes the same power."""
    return float(2 / np.sqrt(np.pi * np.sum(psf.kernel**2))) if psf.is_asymmetric else psf.width


def _smooth_like(kernel: NDArray, width: float, scene: Tensor, share: float) -> Tensor:
    """Smooth by a Gaussian of the kernel's shape, since a streak hides nothing across it."""
    places = np.indices(kernel.shape).reshape(2, -1)
    variances, axes = np.linalg.eigh(np.cov(places, aweights=np.abs(kernel).ravel(), bias=True))
    widths = np.minimum(4 * np.sqrt(variances.clip(0)), width)  # a disc's is four deviations
    minor, major = share * (widths - HARMLESS_WIDTH).clip(0)
    taps = ellipse(major, minor, np.degrees(np.arctan2(-axes[0, 1], axes[1, 1])))
    return PeriodicBlur(scene.new_tensor(taps), scene.shape[1:])(scene)
