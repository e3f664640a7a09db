"""The background, the noise and the gain of linear data, from samples of the picture itself."""

import itertools
from dataclasses import dataclass

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage, special

from deblur._estimation.noise.level import rounding_noise
from deblur._estimation.patches import by_detail, sample, spread
from deblur._losses.shot_noise import Camera
from deblur._operators.fourier import laplacian_spectrum, transfer_function
from deblur._util.observation import Observation

SIDE, SAMPLED = 128, 200_000
"""About so many pixels are looked at, in windows of this side."""
BINS, FEWEST, ENOUGH = 14, 12, 3000
"""The variance is measured at so many levels that have at least so many pixels. More than enough add no
weight, since the line is not exact."""
OUTLIER = 16.0
"""A squared residual of this many variances is an impulse's."""
SIGNIFICANT, GROWTH = 3.5, 2.0
"""Noise is that of photons if the gain is so many standard errors, and raises the variance by this factor."""
COARSER, LEAKING, BLOCK, WAVES = 1.3, 0.01, 16, 30
"""Noise counts as correlated if it has so many times the variance in the coarsest waves of a block that the
PSF passes less than this share of."""
BANDS = (0.04, 0.12, 0.3, 0.65)
"""Between these shares that the PSF passes lie bands of waves. The scene fades from one to the next as
the PSF does, and what does not is noise."""
SMOOTHING, UNEVEN, BELOW = 3.0, 3.0, 0.3
"""The background is looked for in the picture smoothed by this σ. If the darkest parts are not one plateau,
the scene dips lower by so many times their spread. It lies this many smoothed noises lower still."""
GAIN_ERROR = 1.15
"""The measured gain may be too high by this factor."""
SKEW = 8.0
"""On a dark ground, the lights reach so many times further above the median than the shadows below it."""
LEAST_NOISE = 1e-6
"""The least noise as a share of the range, below which float32 is too coarse."""


@dataclass(frozen=True)
class Calibration:
    """What the user said of the camera, in the file's units. `noise` is that of the background."""

    gain: float | None = None
    offset: float | None = None
    background: float | None = None
    noise: float | None = None


@dataclass(frozen=True)
class Photometry:
    """What was measured.

    Attributes
    ----------
    camera, brightness, saturation
        As in `PhotonModel`.
    counts_photons
        Whether the variance plainly grows with the level.
    on_dark_ground
        Whether most of the picture is about as dark as its darkest parts.
    """

    camera: Camera
    brightness: float
    saturation: float
    counts_photons: bool
    on_dark_ground: bool


def measure(observation: Observation, kernel: NDArray, given: Calibration) -> Photometry | None:
    """Measure a picture, with all its channels as one. A flat one gets None."""
    boxes = spread(observation.shape, SIDE, max(SAMPLED // (SIDE**2 * observation.channels), 1))
    windows = list(map(observation.window, dict.fromkeys([*by_detail(observation, SIDE)[:1], *boxes])))
    planes = np.concatenate([window.pixels.reshape(-1, *window.shape[-2:]) for window in windows])
    seen = np.concatenate(
        [np.broadcast_to(each.seen(), each.pixels.shape).reshape(-1, *each.shape[-2:]) for each in windows]
    )
    channels = np.concatenate([np.indices(each.pixels.shape[:-2])[0].ravel() for each in windows])
    every = slice(None, None, max(1, planes.size // (2 * SAMPLED)) | 1)
    planes, seen = planes[every].astype(np.float64), seen[every]
    if not seen.any() or not (span := float(np.ptp(planes[seen]))):
        return None
    low, top = float(planes[seen].min()), float(planes[seen].max())
    limits = observation.limits or (-np.inf, np.inf)
    # A sensor may saturate below its format's limit. Several pixels then share the highest value.
    plateau = np.count_nonzero(planes[seen] == top) > 3 * int(np.sum(planes[seen] == top - 1)) + 3
    saturation = top if observation.limits and plateau else limits[1]
    planes = np.where(seen, planes - low, 0) / span
    usable = seen & (planes < (saturation - low) / span)

    level, variance, gain, photons = _noise_line(planes, usable, (limits[0] - low) / span)
    variance = max(variance, LEAST_NOISE**2)
    # Under haze no pixel shows the background, but it is not below the level at which the noise would vanish.
    no_light = (level - GAIN_ERROR * variance / gain) * span + low if photons else -np.inf
    in_the_dark, in_the_light = _hidden(planes, usable, kernel, (level, variance, gain))
    bright = max(float(np.quantile(planes[seen], 0.925)) - level, variance**0.5)
    gain = (
        max(in_the_light * (variance + gain * bright) - in_the_dark * variance, in_the_dark * gain * bright)
        / bright
    )
    variance *= in_the_dark
    variance = max(variance, min(rounding_noise(sample(observation)) / span, 0.01) ** 2)
    if given.gain is not None:
        gain, photons = given.gain / span, given.gain > 0
    elif given.noise is not None:
        gain, photons = 0.0, False
    if given.offset is not None and (lit := level - (given.offset - low) / span) > 0:
        gain = variance / lit if not photons and given.gain is None and given.noise is None else gain
        variance = max(variance, gain * lit)
    if given.noise is not None:
        variance = max(given.noise / span, LEAST_NOISE) ** 2

    smooth = _smooth(planes, seen, SMOOTHING)
    background = _background(smooth, variance**0.5) * span + low
    background = max(
        background, 0 if low >= 0 else -np.inf, no_light if given.offset is None else given.offset
    )
    background = background if given.background is None else given.background
    light = np.maximum(smooth - (background - low) / span, 1e-3 * variance**0.5)
    camera = Camera(level * span + low, float(variance**0.5 * span), float(gain * span))
    # Each channel has a sky of its own.
    skies = np.median(sample(observation), axis=1)[channels[every], None, None] / span
    dark, median, light_end = np.quantile(_smooth((planes - skies) * seen, seen, 1), [0.02, 0.5, 0.9995])
    return Photometry(
        camera.over(float(background)),
        float(span * max(np.sum(light**2) / light.sum(), 0.1 * variance**0.5)),
        saturation,
        photons,
        bool(light_end - median > SKEW * (median - dark)),
    )


def _smooth(planes: NDArray, seen: NDArray, sigma: float) -> NDArray:
    """Return the smoothed values of the pixels that are data."""
    total, weight = (ndimage.gaussian_filter(each, sigma, axes=(1, 2)) for each in (planes, seen * 1.0))
    return total[seen] / weight[seen]


def _background(smooth: NDArray, noise: float) -> float:
    scatter = noise / (2 * np.sqrt(np.pi) * SMOOTHING)
    two_below, one_below = np.quantile(smooth, [0.023, 0.159])  # in standard deviations of a plateau
    return float(one_below + (1 - BELOW) * scatter - UNEVEN * max(one_below - two_below - scatter, 0))


def _residuals(planes: NDArray, usable: NDArray) -> tuple[NDArray, NDArray]:
    """Return the local level, and the square of the finest detail, which a blur has left to the noise."""
    order = 4 if min(planes.shape[1:]) > 16 else 2
    axes = [axis for axis in (1, 2) if planes.shape[axis] > order]
    detail, level, inner = planes, planes, [slice(None)] * 3
    for axis in axes:
        detail = np.diff(detail, order, axis) / np.sqrt({2: 6, 4: 70}[order])
        level = ndimage.convolve1d(level, special.binom(order, np.arange(order + 1)) / 2**order, axis)
        inner[axis] = slice(order // 2, -(order // 2))
    whole = ndimage.minimum_filter(usable, order + 1, axes=(1, 2))[*inner] & bool(axes)
    return level[*inner][whole], detail[whole] ** 2


def _trimmed_mean(squares: NDArray) -> float:
    kept = squares[squares <= OUTLIER * np.quantile(squares, 0.9) / 2.7]
    return float(kept.mean())


def _noise_line(planes: NDArray, usable: NDArray, lowest: float) -> tuple[float, float, float, bool]:
    """Return a dark level, the variance there, its slope, and whether that is the slope of photon noise.

    Detail that leaks through the blur grows with the square of the level, and gets a term of its own.
    """
    levels, squares = _residuals(planes, usable)
    if levels.size < FEWEST:
        return 0.0, 0.01**2, 0.0, False
    darkest = levels <= np.quantile(levels, 0.4)
    level, variance = float(np.quantile(levels, 0.2)), _trimmed_mean(squares[darkest])
    edges = (
        level
        + (levels.max() - level) * np.r_[0, np.geomspace(0.003, 0.1, 4), np.linspace(0.4, 1, BINS - 5) ** 2]
    )
    which = np.where(darkest, 0, np.searchsorted(edges, levels))
    bins = np.array(
        [
            (levels[chosen].mean() - level, _trimmed_mean(squares[chosen]), min(chosen.sum(), ENOUGH))
            for chosen in (which == number for number in range(BINS + 1))
            if chosen.sum() >= FEWEST
        ]
    ).reshape(-1, 3)
    bins = bins[bins[:, 1] > 0]
    if len(bins) < 4:
        return level, variance, 0.0, False
    heights, variances, pixels = bins.T
    (intercept, gain, leak), errors = _fit_polynomial(heights, variances, pixels, 2)
    if leak < SIGNIFICANT * errors[2]:
        (intercept, gain), errors = _fit_polynomial(heights, variances, pixels, 1)
    error = errors[1]
    # Noise that the format cut off at black is smaller there too, but stops growing once it is clear of that.
    clear = heights[heights + level - lowest > 1.5 * np.sqrt(variances)]
    grows = clear.size > 2 and intercept + gain * clear.max() > GROWTH * (
        intercept + gain * max(clear.min(), 0)
    )
    # Edges and texture stand above a flat ground by one step. The noise of photons goes on rising.
    (_, onwards), errors = _fit_polynomial(heights[1:], variances[1:], pixels[1:], 1)
    grows &= onwards + errors[1] > gain / 2
    return level, variance, gain, bool(grows and gain > SIGNIFICANT * error)


def _fit_polynomial(
    heights: NDArray, variances: NDArray, pixels: NDArray, degree: int
) -> tuple[NDArray, NDArray]:
    """Fit a polynomial with no negative coefficient, and return those with their standard errors."""
    from scipy.optimize import nnls  # only linear data need it, and the import is slow

    design, expected = np.maximum(heights, 0)[:, None] ** np.arange(degree + 1), variances
    for _ in range(3):
        weights = np.sqrt(pixels / 12) / expected  # neighbouring residuals share most of their noise
        scales = np.linalg.norm(design * weights[:, None], axis=0).clip(1e-300)
        coefficients, misfit = nnls(scaled := design * weights[:, None] / scales, variances * weights)
        expected = np.maximum(design @ (coefficients / scales), 0.1 * variances)
    errors = np.sqrt(np.diag(np.linalg.pinv(scaled.T @ scaled)) * max(misfit**2 / (len(heights) - 2), 1))
    return coefficients / scales, errors / scales


def _hidden(planes: NDArray, usable: NDArray, kernel: NDArray, line: tuple[float, float, float]) -> NDArray:
    """Return by what factors the variance is greater at coarser frequencies, in dark and in bright parts.

    Resampling and denoising calm the finest noise, where the `line` was measured. The noise that a
    restoration amplifies is the coarsest that the blur has emptied, or nearly so.
    """
    spectrum = np.abs(
        transfer_function(
            torch.tensor(kernel, dtype=torch.float32), (*kernel.shape[:-2], BLOCK, BLOCK)
        ).numpy()
    )
    passed = spectrum.reshape(-1, *spectrum.shape[-2:]).max(axis=0)
    curvature = laplacian_spectrum((BLOCK, BLOCK), torch.from_numpy(spectrum)).numpy()
    empty = np.flatnonzero(ndimage.maximum_filter(passed, 3, mode=("wrap", "mirror")) < LEAKING)
    nearest = empty[np.argsort(curvature.ravel()[empty], kind="stable")[:WAVES]]
    power = ndimage.convolve(passed**2, np.outer([1, 4, 1], [1, 4, 1]) / 36, mode="mirror")  # under the taper
    bands = [
        np.flatnonzero((power > low**2) & (power <= high**2) & (curvature > 0.5))
        for low, high in itertools.pairwise(BANDS)
    ]
    if min(planes.shape[1:]) < 2 * BLOCK:
        return np.ones(2)
    # The Laplacian and the taper keep the strong low frequencies from leaking.
    bends = sum(ndimage.convolve1d(planes, [-1, 2, -1], axis) for axis in (1, 2))
    levels, blocks, whole = (
        sliding_window_view(each[:, 1:-1, 1:-1], (BLOCK, BLOCK), axis=(1, 2))[:, :: BLOCK // 2, :: BLOCK // 2]
        for each in (planes, np.asarray(bends), ndimage.minimum_filter(usable, 3, axes=(1, 2)))
    )
    if (chosen := whole.all(axis=(3, 4))).sum() < 3 * FEWEST:
        return np.ones(2)
    taper = np.outer(*[np.hanning(BLOCK + 1)[1:]] * 2)
    taper /= np.linalg.norm(taper)
    waves = np.abs(fft.rfft2(blocks[chosen] * taper) / curvature.clip(1e-9)).reshape(chosen.sum(), -1) ** 2
    heights = np.maximum((levels[chosen] * taper**2).sum(axis=(1, 2)) - line[0], 0)
    ratios, factors = waves / (line[1] + line[2] * heights)[:, None], np.ones(2)
    dark, bright = ratios[heights <= np.quantile(heights, 0.4)], ratios[heights >= np.quantile(heights, 0.85)]
    if len(nearest) == WAVES:
        factors[:] = [np.median(each[:, nearest].mean(axis=1)) for each in (dark, bright)]
    for pair in itertools.pairwise(bands):
        if min(map(len, pair)) < FEWEST:
            continue
        (dimmer, less), (brighter, more) = (
            (dark[:, each].mean(axis=1), power.flat[each].mean()) for each in pair
        )
        factors[0] = max(factors[0], np.median(dimmer - (brighter - dimmer) * less / (more - less)))
    return np.where(factors > COARSER, factors, 1)
