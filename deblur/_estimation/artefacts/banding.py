"""Banding: a random offset in each row or each column, which a sensor's readout adds after the blur."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage, special

from deblur._estimation.artefacts.predictor import Predictor
from deblur._util.observation import Observation

LINES, PARTS = 384, 6
"""So many lines across the bands are looked at, in so many parts that must all show the same bands."""
SHORTEST = 48
"""A picture with a shorter side says too little."""
DISAGREEMENT = 0.6
"""No part's rows differ from those of the whole by more than this share of the bands."""
WHITENESS = {(2, 1): 0.75, (2, 4): 0.4}
"""Bands are as strong at every frequency, and the lines of a blurred scene are not. So the finest frequencies
keep these shares of the differences of these orders and lags."""
FAINTEST, STRONGEST = 0.0017, 0.06
"""As shares of the contrast. Rounding to 8 bits leaves less, and more is a pattern in the scene."""


def row_offsets(observation: Observation, predictor: Predictor, axis: int) -> NDArray | None:
    """Return the offset of each row, or with `axis` 1 of each column, as (channels, count), or None."""
    if min(observation.shape) < SHORTEST:
        return None
    across = slice(None, None, max(1, observation.shape[1 - axis] // LINES))
    pixels, seen = observation.pixels, observation.seen()
    lines = predictor.normalise((pixels.swapaxes(1, 2) if axis else pixels)[:, :, across])
    usable = (seen.T if axis else seen)[:, across]
    if not _strength(lines.mean(axis=0), usable):
        return None
    offsets = [_offsets(plane, usable, _strength(plane, usable)) for plane in lines]
    return predictor.contrast * np.stack(offsets)


def _strength(plane: NDArray, usable: NDArray[np.bool_]) -> float:
    """Return the standard deviation of the offsets, or 0 if there are none."""
    strengths = []
    for order, lag in ((6, 1), *WHITENESS):
        fine, half = plane / np.sqrt(special.comb(2 * order, order)), order * lag // 2
        for _ in range(order):
            fine = fine[lag:] - fine[:-lag]
        fine *= ndimage.minimum_filter1d(usable, 2 * half + 1, axis=0)[half:-half]
        parts = np.stack([np.median(part, axis=1) for part in np.array_split(fine, PARTS, axis=1)])
        parts = parts[np.count_nonzero(parts, axis=1) > 0.3 * len(fine)]
        if len(parts) < PARTS / 2:
            return 0.0
        common = np.median(parts, axis=0)
        strength, apart = (
            np.median(np.abs(each), axis=-1) / special.ndtri(0.75) for each in (common, parts - common)
        )
        if order == 6 and (not FAINTEST < strength < STRONGEST or apart.max() > DISAGREEMENT * strength):
            return 0.0
        strengths.append(strength)
    is_white = (strengths[0] > np.multiply(strengths[1:], list(WHITENESS.values()))).all()
    return float(strengths[0]) if is_white else 0.0


def _offsets(plane: NDArray, usable: NDArray[np.bool_], strength: float) -> NDArray:
    """Find the white offsets of this strength whose removal leaves the calm parts of the picture smoothest.

    Each difference between two rows counts by the inverse of the scene's own variance about it.
    """
    offsets = np.zeros(len(plane))
    if not strength:
        return offsets
    pairs = usable[1:] & usable[:-1]
    steps = np.diff(plane, axis=0)
    for _ in range(4):
        rest = steps - np.diff(offsets)[:, None]
        # The noise averages out along a row, but the scene's slope does so only slowly.
        slope = ndimage.uniform_filter(ndimage.gaussian_filter(rest, (1.5, 3)) ** 2, (5, 9))
        variance = (
            np.median(rest[pairs] ** 2)
            + 30 * slope
            + (rest - np.median(rest, axis=1, keepdims=True)) ** 2 / 4
        )
        weights = pairs / (variance + 1e-9)
        total, gradient = weights.sum(axis=1), (weights * steps).sum(axis=1)
        bands = np.stack([np.r_[0, -total], np.r_[total, 0] + np.r_[0, total] + strength**-2])
        offsets = linalg.solveh_banded(bands, np.r_[0, gradient] - np.r_[gradient, 0])
    return offsets
