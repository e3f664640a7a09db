"""What the screening missed, and a known PSF cannot have left.

The predictor's residual is the scene filtered by the PSF and by the predictor. For a scene between black and
white that is at most half the ℓ1 norm of the joint filter, however the scene is made.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

GREATEST_SHARE = 0.03
"""If more of the picture passes the bound, the PSF is wrong or the blur varies."""
WORST_CASE = 0.6
"""Real scenes stay under this share of the bound, which needs black and white in the filter's pattern."""
SHORTEST, FILLED = 50, 0.2
"""Pixels that make a line of this length, and fill this share of its box, are a stamp."""


@dataclass(frozen=True, eq=False)
class Leftovers:
    """The pixels of a picture of this `shape` whose residuals are above the noise.

    `places` has their flat indices, and `misses` the part of each residual that is no noise, in whites.
    """

    shape: tuple[int, ...]
    places: NDArray[np.intp]
    misses: NDArray[np.float32]

    def under(self, kernel: NDArray, residual_filter: NDArray) -> tuple[NDArray, NDArray] | None:
        """Return masks of the stamps and of the specks that this PSF cannot explain, or None for neither."""
        bound = np.abs(ndimage.convolve(np.pad(kernel, 2), residual_filter, mode="constant")).sum() / 2
        places = self.places[self.misses > WORST_CASE * bound]
        if not 0 < len(places) < GREATEST_SHARE * np.prod(self.shape):
            return None
        marks, stamps = np.zeros((2, *self.shape), bool)
        marks.flat[places] = True
        marks = ndimage.maximum_filter(marks, 3)
        labels, _ = ndimage.label(ndimage.maximum_filter(marks, (3, 21)))
        for label, box in enumerate(ndimage.find_objects(labels), 1):
            own = labels[box] == label
            if own.shape[1] > max(SHORTEST, 2 * own.shape[0]) and (marks[box] & own).mean() > FILLED:
                stamps[box] |= own
        return stamps, marks & ~stamps
