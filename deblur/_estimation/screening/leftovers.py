"""What the screening missed, and a known PSF cannot have left.

The predictor's residual is the scene filtered by the PSF and by the predictor. For a scene between black and
white that is at most half the ℓ1 norm of the joint filter, however the scene is made.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._base.boxes import Box

GREATEST_SHARE = 0.03
"""If more of the picture passes the bound, the PSF is wrong or the blur varies."""
WORST_CASE = 0.6
"""Real scenes stay under this share of the bound, which needs black and white in the filter's pattern."""
GLINT = 0.5
"""A glint is brighter than white. One point of light then explains this share of the squared residuals."""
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
        joint = ndimage.convolve(np.pad(kernel, 2), residual_filter, mode="constant")
        places = self.places[np.abs(self.misses) > WORST_CASE * np.abs(joint).sum() / 2]
        if not 0 < len(places) < GREATEST_SHARE * np.prod(self.shape):
            return None
        if not len(places := self._without_glints(places, joint)):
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

    def _without_glints(self, places: NDArray[np.intp], joint: NDArray) -> NDArray[np.intp]:
        from scipy.signal import fftconvolve

        misses, marks = np.zeros(self.shape, np.float32), np.zeros(self.shape, bool)
        misses.flat[self.places], marks.flat[places] = self.misses, True
        labels, _ = ndimage.label(ndimage.maximum_filter(marks, 5))
        for label, place in enumerate(ndimage.find_objects(labels), 1):
            box = Box.between([each.start for each in place], [each.stop for each in place])
            if max(box.shape) <= 2 * max(joint.shape):
                around = misses[box.grown(max(joint.shape) // 2, Box.around(self.shape)).slices]
                explained = np.abs(fftconvolve(around, np.flip(joint))).max() ** 2 / np.sum(joint**2)
                if explained > GLINT * np.sum(misses[place][own := labels[place] == label] ** 2):
                    marks[place] &= ~own
        return np.flatnonzero(marks)
