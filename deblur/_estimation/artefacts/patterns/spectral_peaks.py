"""Where a plane has more power than a blurred scene would, whose power falls along each ray from zero."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

HIGH_PASS = 1.5
"""The σ of the Gaussian whose removal leaves a blurred scene about white, and its edges narrow."""
NEARBY, CALMEST = 3.0, 0.3
"""The scene's variance is a mean under a Gaussian of this σ, plus this share of its median."""
LOWEST = 1 / 16
"""In cycles a pixel. A blur passes most of a coarser pattern, so undoing it amplifies little."""
INWARDS = np.linspace(0.5, 0.9, 8)
"""The scene's power is the geometric mean of the power at these shares of a frequency."""
EXCESS = 8.0
"""Chance and the lobes of a motion kernel seldom give a frequency so many times that power."""
PEAK, SURROUNDINGS = 12.0, 13
"""Those lobes are wide, so a peak also has so many times the power of a square of this side round it."""
PEAK_FLOOR = 4.0
"""Over a floor that is so many times higher, a wave that is much fainter than the floor makes no peak."""

_MIRRORED = ("wrap", "mirror")


class Rays(NamedTuple):
    """Each frequency of a real transform.

    Attributes
    ----------
    frequency, passed
        Its size, and the share of its amplitude that `high_pass` leaves.
    inwards, coarse
        The flat indices of frequencies in its direction: at `INWARDS`, and in the octave under `LOWEST`.
    """

    frequency: NDArray
    passed: NDArray
    inwards: NDArray
    coarse: NDArray


@lru_cache(4)
def rays_of(shape: tuple[int, ...]) -> Rays:
    """Return the frequencies of a plane of this shape."""
    down, across = np.meshgrid(fft.fftfreq(shape[0]), fft.rfftfreq(shape[1]), indexing="ij")
    frequency = np.maximum(np.hypot(down, across), 0.5 / max(shape)).astype(np.float32)

    def places(shares: NDArray) -> NDArray:
        rows, columns = np.rint([shares * down * shape[0], shares * across * shape[1]]).astype(int)
        return np.asarray(np.ravel_multi_index((rows, columns), down.shape, mode="wrap"))

    coarse = LOWEST * np.linspace(0.5, 1, 6)[:, None, None] / frequency
    passed = -np.expm1(-2 * (np.pi * HIGH_PASS * frequency) ** 2)
    return Rays(frequency, passed, places(INWARDS[:, None, None]), places(coarse))


def high_pass(plane: NDArray) -> NDArray:
    """Return the detail of a plane, which is what the other functions take."""
    return plane - ndimage.gaussian_filter(plane, HIGH_PASS, mode="mirror")


def local_variance(detail: NDArray) -> NDArray:
    """Return the mean square near each pixel."""
    return ndimage.gaussian_filter(detail**2, NEARBY)


def calmness(detail: NDArray, usable: NDArray[np.bool_], floor: float) -> NDArray:
    """Return the inverse of the local variance with a mean of 1, fading out towards holes and the frame."""
    inside = ndimage.minimum_filter(usable, 5, mode="constant").astype(np.float32)
    variance = local_variance(detail)
    least = CALMEST * (np.median(variance[usable]) + floor**2)
    weights = inside * ndimage.gaussian_filter(inside, 2) ** 2 / (variance + least)
    return weights / (weights.mean() or 1)


def excess_power(detail: NDArray, floor: float) -> NDArray:
    """Return the power at each frequency over the scene's, with that of white noise of `floor` in both."""
    return _over_the_scene(_log_power(detail, floor), rays_of(detail.shape))


def find_peaks(plane: NDArray, usable: NDArray[np.bool_], floor: float) -> NDArray[np.bool_]:
    """Return true at the frequencies of the waves that run through the calm parts of a plane."""
    detail, rays = high_pass(plane), rays_of(plane.shape)
    logs = _log_power(detail * calmness(detail, usable, floor), PEAK_FLOOR * floor)
    peaks = logs > ndimage.uniform_filter(logs, SURROUNDINGS, mode=_MIRRORED) + np.log(PEAK)
    if not (peaks := peaks & (rays.frequency > LOWEST)).any():
        return peaks
    peaks &= _over_the_scene(logs, rays) > EXCESS
    # Coarser bars, such as lines of type, have overtones, whose power falls as the frequency squared.
    logs = _log_power(detail, floor)
    slopes = np.exp(logs) * (rays.frequency / rays.passed) ** 2
    bars = slopes * (_over_the_scene(logs, rays) > EXCESS)
    return peaks & (slopes > bars.ravel()[rays.coarse].max(axis=0))


def _log_power(detail: NDArray, floor: float) -> NDArray:
    power = ndimage.gaussian_filter(np.abs(fft.rfft2(detail, norm="ortho")) ** 2, 1, mode=_MIRRORED)
    return np.log(power + (floor * rays_of(detail.shape).passed) ** 2)


def _over_the_scene(logs: NDArray, rays: Rays) -> NDArray:
    scene = logs
    for _ in range(3):  # so that the inner part of a wide excess does not pass for the scene
        expected = scene.ravel()[rays.inwards].mean(axis=0)
        scene = np.where((logs > expected + np.log(EXCESS)) & (rays.frequency > LOWEST), expected, logs)
    return np.exp(logs - expected)
