"""What the screening missed, and a known PSF cannot have left.

The predictor's residual is the scene filtered by the PSF and by the predictor. For a scene between black and
white that is at most half the ℓ1 norm of the joint filter, however the scene is made.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from deblur._base.boxes import Box
from deblur._engine.stages import Progress
from deblur._estimation.screening.specks import lines_near

GREATEST_SHARE = 0.03
"""If more of the picture passes the bound, the PSF is wrong or the blur varies."""
CROWD, NEIGHBOURHOOD = 0.08, 41
"""Specks stand alone. Where marks cover this share of a square of this side, the scene is in focus."""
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

    def under(
        self, kernel: NDArray, residual_filter: NDArray, progress: Progress
    ) -> tuple[NDArray, NDArray] | None:
        """Return masks of the stamps and of the specks that this PSF cannot explain, or None for neither."""
        joint = ndimage.convolve(np.pad(kernel, 2), residual_filter, mode="constant")
        places = self.places[np.abs(self.misses) > WORST_CASE * np.abs(joint).sum() / 2]
        if not 0 < len(places) < GREATEST_SHARE * np.prod(self.shape):
            return None
        where = np.divmod(places, self.shape[1])
        grid = lines_near(where, self.shape, 2 * NEIGHBOURHOOD + max(joint.shape))
        misses, marks = np.zeros(self.shape, np.float32), np.zeros(self.shape, bool)
        misses.flat[self.places], marks[where] = self.misses, True
        if not (marks := _without_glints(marks[grid], misses[grid], joint, progress)).any():
            return None
        stamps, specks = np.zeros((2, *self.shape), bool)
        stamps[grid], specks[grid] = _stamps_and_specks(marks)
        return stamps, specks


def _stamps_and_specks(marks: NDArray[np.bool_]) -> tuple[NDArray, NDArray]:
    marks, stamps = ndimage.maximum_filter(marks, 3), np.zeros(marks.shape, bool)
    labels, _ = ndimage.label(ndimage.maximum_filter(marks, (3, 21)))
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        own = labels[box] == label
        if own.shape[1] > max(SHORTEST, 2 * own.shape[0]) and (marks[box] & own).mean() > FILLED:
            stamps[box] |= own
    marks &= ~stamps
    crowded = ndimage.uniform_filter(marks.astype(np.float32), NEIGHBOURHOOD) > CROWD
    return stamps, marks & ~ndimage.maximum_filter(crowded, 2 * NEIGHBOURHOOD + 1)


def _without_glints(marks: NDArray[np.bool_], misses: NDArray, joint: NDArray, progress: Progress) -> NDArray:
    labels, count = ndimage.label(ndimage.maximum_filter(marks, 5))
    side, frame, energy = max(joint.shape), Box.around(marks.shape), np.sum(joint**2)

    @cache
    def matched_filter(shape: tuple[int, ...]) -> NDArray:
        return fft.rfft2(np.flip(joint).astype(np.float32), shape)

    for label, place in enumerate(ndimage.find_objects(labels), 1):
        progress(label / count)
        box = Box.between([each.start for each in place], [each.stop for each in place])
        if max(box.shape) <= 2 * side:
            around = misses[box.grown(side // 2, frame).slices]
            shape = tuple(fft.next_fast_len(each + side - 1, real=True) for each in around.shape)
            best = np.abs(fft.irfft2(fft.rfft2(around, shape) * matched_filter(shape), shape)).max()
            if best**2 / energy > GLINT * np.sum(misses[place][own := labels[place] == label] ** 2):
                marks[place] &= ~own
    return marks
