"""Whether a small sharp mark belongs to the scene, and whether it is a defect of the sensor.

A glint, a star or a dot is a compact source that the PSF blurred, and perhaps the format clipped. So such a
source is fitted to each mark. What it cannot explain is invalid, but only a sensor's defect is inpainted.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from deblur._estimation.artefacts.predictor import REACH
from deblur._estimation.levels import clipping
from deblur._util.boxes import Box
from deblur._util.context import Context
from deblur._util.observation import Observation
from deblur._util.srgb import srgb_to_light

SOURCE = 5
"""The side of a compact source, in pixels of the sharp scene."""
LARGEST = 16
"""A mark that is longer than the kernel by more pixels is no compact source."""
REACHED = 0.2
"""A source reaches a mark if it throws this share of the light on it that the best placed one does."""
UNEXPLAINED = 0.3
"""A source explains a mark if it leaves less than this share of the mark's squared residual."""
CORE, LARGEST_DEFECT = 0.6, 5
"""Of a defect, at most so many pixels reach this share of its height: 2×2, or the cross of demosaicing."""
SKIRT = 0.1
"""Under this share of a mark's height, a pixel belongs to the ground."""


@dataclass(frozen=True, eq=False)
class Marks:
    """The picture in which marks were found, and the `residual_filter` of its predictor."""

    observation: Observation
    residual_filter: NDArray

    def find_unexplained(
        self, marks: NDArray[np.bool_], kernel: NDArray, context: Context
    ) -> NDArray[np.bool_]:
        """Return the marks that are no compact source under this kernel."""
        if not (left := marks.copy()).any():
            return left
        clipped = clipping(self.observation)
        for box, own in _each(marks, 1 + REACH + min(max(kernel.shape), LARGEST), context):
            if max(Box.holding(own).shape) > max(kernel.shape) + LARGEST:
                continue
            window = self.observation.window(box)
            if any(share < UNEXPLAINED for share in self._shares_left(window, own, kernel, clipped)):
                left[box.slices] &= ~own
        return left

    def split_by_size(self, marks: NDArray[np.bool_], context: Context) -> tuple[NDArray, NDArray]:
        """Return the marks that are larger than a sensor's defect, and the others."""
        larger, found = np.zeros((2, *marks.shape), bool)
        for box, own in _each(marks, 1, context):
            pixels = self.observation.window(box).pixels.astype(np.float64)
            ground = np.median(pixels[:, ~own], axis=1, keepdims=True) if not own.all() else 0
            heights = np.abs(pixels[:, own] - ground).max(axis=0)
            if np.count_nonzero(heights > CORE * heights.max()) <= LARGEST_DEFECT:
                found[box.slices] |= own
            else:
                larger[box.slices][own] = heights > SKIRT * heights.max()
        return larger, found

    def _shares_left(
        self, window: Observation, own: NDArray[np.bool_], kernel: NDArray, clipped: tuple[float, float]
    ) -> Iterator[float]:
        """Yield what a light or a dark source leaves of a mark, if the values were blurred or the light."""
        from scipy.optimize import nnls  # few pictures have a mark, and the import is slow

        usable = ndimage.minimum_filter(window.seen(), 2 * REACH + 1)
        near = (usable & ndimage.maximum_filter(own, 3))[usable]
        if not near.any():
            return

        def residuals(planes: NDArray) -> NDArray:
            return ndimage.correlate(planes, self.residual_filter[None])[:, usable]

        pixels = window.pixels.astype(np.float64) / window.full_scale
        channel = np.square(residuals(pixels)[:, near]).sum(axis=1).argmax()
        for plane in [pixels[channel], *([] if window.linear else [srgb_to_light(pixels[channel])])]:
            residual = residuals(plane[None])[0]
            for sign, limit in ((1, clipped[1]), (-1, clipped[0])):
                cut = sign * window.pixels[channel].astype(np.float64) >= sign * limit
                # A clipped pixel may lie beyond its value by any amount.
                beyond = 1.0 * np.equal.outer(np.flatnonzero(cut), np.arange(cut.size).reshape(cut.shape))
                sources = _sources(sign * (plane - np.median(plane)), own, kernel)
                columns = sign * residuals(np.concatenate([sources, -beyond])).T
                try:
                    misses = residual - columns @ nnls(columns, residual)[0]
                except RuntimeError:  # it did not converge
                    continue
                # A streak may have the mark at one end, but must not then add its other end to the picture.
                energy, added = np.sum(residual[near] ** 2), np.sum(misses[~near] ** 2 - residual[~near] ** 2)
                yield float((np.sum(misses[near] ** 2) + max(added, 0)) / (energy + 1e-30))


def _each(marks: NDArray[np.bool_], margin: int, context: Context) -> Iterator[tuple[Box, NDArray[np.bool_]]]:
    """Yield a box round each mark, and the mark's pixels in it."""
    if not marks.any():
        return
    labels, count = ndimage.label(marks, np.ones((3, 3)))
    for label, place in enumerate(ndimage.find_objects(labels), 1):
        context.progress(label / count)
        box = Box.between([each.start for each in place], [each.stop for each in place])
        box = box.grown(margin, Box.around(marks.shape))
        yield box, labels[box.slices] == label


def _sources(excess: NDArray, own: NDArray[np.bool_], kernel: NDArray) -> NDArray:
    """Return what each pixel of a source draws in a window.

    Of the places from which its light falls on the mark, it has the one that matches `excess` best.
    """
    shape = tuple(a + b - 1 for a, b in zip(excess.shape, kernel.shape, strict=True))
    match, light = fft.irfft2(fft.rfft2([excess, own], shape) * fft.rfft2(np.flip(kernel), shape), shape)
    top, left = np.unravel_index(np.where(light > REACHED * light.max(), match, -np.inf).argmax(), shape)
    wide = np.pad(kernel, [(side - 1 + SOURCE // 2,) * 2 for side in excess.shape])
    views = np.lib.stride_tricks.sliding_window_view(wide, excess.shape)[::-1, ::-1]
    return views[top : top + SOURCE, left : left + SOURCE].reshape(-1, *excess.shape)
