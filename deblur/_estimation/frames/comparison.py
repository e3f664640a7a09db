"""How an aligned frame differs from the reference: in its exposure, and where something moved.

Both must have one blur. Frames of different blurs are first each blurred with the other's kernel.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special
from skimage.filters import apply_hysteresis_threshold

from deblur._estimation.patches import SAMPLED_PIXELS, shrunk

BLOCK = 8
"""Exposures are compared on the means of blocks of this side, which have little noise."""
BOXES = (1, 3, 9)
"""Differences are averaged over squares of these sides, to find both a cosmic ray and a faint shadow."""
SURE, LIKELY = 5.5, 3.0
"""In standard deviations. Noise passes the first once in 25 million pixels. What has moved begins at such a
pixel, and goes on as far as the second."""
SLIP, FLICKER = 0.3, 0.01
"""A frame may be off by so many pixels, and by this share of the local contrast, with nothing moved."""
LEVELS = (0, 0.2, 0.4, 0.6, 0.8, 0.95, 0.99, 0.999, 1)
"""The noise is measured between these quantiles of the brightness, since it may grow with the light."""
FEWEST = 24
"""A level with fewer samples says too little about its noise."""
FEATHER = 3
"""A frame's weight rises over so many pixels beside what it cannot supply."""


class Exposure(NamedTuple):
    """A frame's planes are ``gain · reference + offset``. Each has the shape (planes, 1, 1)."""

    gain: NDArray[np.float32]
    offset: NDArray[np.float32]

    def undo(self, planes: NDArray) -> NDArray:
        """Return a frame's planes at the reference's exposure."""
        return (planes - self.offset) / self.gain


def find_exposure(frame: NDArray, reference: NDArray, usable: NDArray[np.bool_]) -> Exposure:
    """Fit a line to each of the (planes, rows, columns), leaving out the blocks that lie far from it."""
    side = max(1, min(BLOCK, min(usable.shape) // 8))
    whole = shrunk(usable, side) == 1
    lines = [
        _fit_line(shrunk(theirs, side)[whole], shrunk(own, side)[whole])
        for own, theirs in zip(frame, reference, strict=True)
    ]
    return Exposure(*np.array(lines, np.float32).T[..., None, None])


def _fit_line(x: NDArray, y: NDArray) -> tuple[float, float]:
    """Both have noise, so the slope is the ratio of their spreads. It is 1 if they are unrelated."""
    if x.size < FEWEST:
        return 1.0, 0.0
    gain, offset, kept = 1.0, float(np.median(y - x)), np.ones(x.shape, bool)
    contrast = np.abs(x - np.median(x))
    for tolerance in (0.5, 0.25, 0.1, 0.05):  # of a block's contrast, so that bright stars count
        miss = np.abs(y - gain * x - offset)
        kept = miss <= 5 * np.median(miss) + tolerance * gain * contrast
        (xx, xy), (_, yy) = np.cov(x[kept], y[kept])
        gain = float(np.sqrt(yy / xx) ** (xy**2 / (xx * yy))) if xy > 0 else 1.0
        offset = float(y[kept].mean() - gain * x[kept].mean())
    return gain, offset


def find_moved(frame: NDArray, reference: NDArray, usable: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return the pixels at which some plane differs by more than its noise allows."""
    surprise = np.zeros(usable.shape, np.float32)
    stride = max(1, int((usable.size / SAMPLED_PIXELS) ** 0.5))
    sampled = np.zeros_like(usable)
    sampled[::stride, ::stride] = usable[::stride, ::stride]
    if np.count_nonzero(sampled) < FEWEST:
        return np.zeros_like(usable)
    for own, theirs in zip(frame, reference, strict=True):
        difference, mean = np.where(usable, own - theirs, 0), np.where(usable, (own + theirs) / 2, theirs)
        level = ndimage.uniform_filter(mean, 3)
        noise = _noise_by_level(difference, level, sampled)
        for side in BOXES:
            near, scene = (ndimage.uniform_filter(each, side) for each in (difference, level))
            spread = _deviation(near[sampled] / noise[sampled])
            down, across = np.gradient(scene)
            allowed = (spread * noise) ** 2 + np.float32(SLIP**2) * (down**2 + across**2)
            allowed += (np.float32(FLICKER) * (scene - np.median(scene[sampled]))) ** 2
            np.maximum(surprise, near**2 / (allowed + np.float32(1e-12)), out=surprise)
    return apply_hysteresis_threshold(surprise, LIKELY**2, SURE**2) & usable


def _noise_by_level(difference: NDArray, level: NDArray, sampled: NDArray[np.bool_]) -> NDArray[np.float32]:
    """The finest detail of the difference gives the shape of the law, since what moved is blurred."""
    fine = (difference - ndimage.uniform_filter(difference, 3))[sampled]
    order = np.argsort(levels := level[sampled], kind="stable")
    edges = np.rint(np.multiply(LEVELS[1:-1], order.size)).astype(int)
    parts = [part for part in np.split(order, edges) if part.size >= FEWEST] or [order]
    middles = [float(np.median(levels[part])) for part in parts]
    variances = [float(_deviation(fine[part])) ** 2 for part in parts]
    # Past the brightest level the variance goes on rising, as that of photons does.
    slope = max(variances[-1] - variances[0], 0) / (middles[-1] - middles[0] or 1)
    variance = np.interp(level, middles, variances) + slope * np.maximum(level - middles[-1], 0)
    return np.sqrt(np.maximum(variance, 0.1 * np.median(variances)) + 1e-12).astype(np.float32)


def _deviation(values: NDArray) -> np.float32:
    return np.float32(np.median(np.abs(values)) / special.ndtri(0.75))


def weights_beside(lacking: NDArray[np.bool_], reach: int = 0) -> NDArray[np.float32]:
    """Return weights that are 0 within `reach` of the `lacking` pixels, and rise to 1 beyond."""
    if not lacking.any():
        return np.ones(lacking.shape, np.float32)
    grown = ndimage.maximum_filter(lacking, 2 * (reach + FEATHER // 2) + 1)
    return ndimage.uniform_filter((~grown).astype(np.float32), FEATHER | 1).clip(0, 1)
