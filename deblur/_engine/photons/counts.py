"""One channel of a picture or a volume as light above its background, on a periodic canvas."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from deblur._base.boxes import Box
from deblur._engine.canvas import transfer_function

Field = NDArray[np.float32]
GAP = 3
"""Pixels between the cores of the scenes past two opposite edges."""
CORE = 0.05
"""A kernel's core is where it has this share of its peak."""
PSF_ERROR = 0.01
"""No measured PSF is exact, so this share of the light counts as noise."""


def core_reach(kernel: NDArray) -> tuple[int, ...]:
    """Return how far the core of a kernel reaches from its centre along each axis."""
    places = np.nonzero(kernel >= CORE * kernel.max())
    return tuple(int(np.abs(each - side // 2).max()) for each, side in zip(places, kernel.shape, strict=True))


def padded_shape(shape: tuple[int, ...], kernel: NDArray) -> tuple[int, ...]:
    """Return a canvas on which no light wraps from one edge of the frame to the other.

    The unknown scenes past two opposite edges share the margin, in which only their far wings overlap.
    """
    sides = zip(shape, kernel.shape, core_reach(kernel), strict=True)
    return tuple(fft.next_fast_len(n + max(k // 2, 2 * core) + GAP, real=True) for n, k, core in sides)


class Counts:
    """The data, their noise and their blur.

    Parameters
    ----------
    light
        The pixels less the background, in any unit.
    seen, saturated
        Which pixels are data, and which of those say only that the light was at least so much.
    variance, gain
        A pixel that expects the light m has the variance ``variance + gain · m``.
    """

    def __init__(
        self,
        light: NDArray,
        seen: NDArray,
        saturated: NDArray,
        kernel: NDArray,
        variance: float,
        gain: float,
        threads: int = 1,
    ) -> None:
        self.frame, self.shape = Box.around(light.shape).slices, padded_shape(light.shape, kernel)
        self.light, self.seen = np.where(seen, light, 0).astype(np.float32), seen
        self.noise, self.gain, self._threads = math.sqrt(variance), np.float32(gain), threads
        self._saturated, self._transfer = np.nonzero(saturated & seen), transfer_function(kernel, self.shape)

    def blurred(self, scene: Field) -> Field:
        """Return H of a scene on the canvas, within the frame. Lines outside that are not transformed."""
        spectrum = fft.rfftn(scene, workers=self._threads)
        spectrum *= self._transfer
        for axis, part in enumerate(self.frame[:-1]):
            spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True, workers=self._threads)
            spectrum = spectrum[(slice(None),) * axis + (part,)]
        return fft.irfft(spectrum, self.shape[-1], workers=self._threads)[self.frame]

    def back_projected(self, values: NDArray) -> Field:
        """Return Hᵀ of values within the frame, on the canvas."""
        spectrum = fft.rfft(values.astype(np.float32, copy=False), self.shape[-1], workers=self._threads)
        for axis in reversed(range(len(self.shape) - 1)):
            spectrum = fft.fft(spectrum, self.shape[axis], axis, overwrite_x=True, workers=self._threads)
        spectrum *= self._transfer.conj()
        axes = range(len(self.shape) - 1)
        spectrum = fft.ifftn(spectrum, axes=axes, overwrite_x=True, workers=self._threads)
        return fft.irfft(spectrum, self.shape[-1], workers=self._threads)

    def weights(self, expected: Field) -> Field:
        """Return one over the variance of each datum, and 0 where there is none."""
        light = np.maximum(expected, 0)
        variance = light * np.float32(PSF_ERROR**2)
        variance += self.gain
        variance *= light
        variance += np.float32(self.noise**2)
        return np.divide(self.seen, variance, out=variance)

    def excess(self, expected: Field) -> Field:
        """Return by how much each datum is overestimated. A saturated one cannot be."""
        excess = expected - self.light
        excess[self._saturated] = np.minimum(excess[self._saturated], 0)
        return excess
