"""Noise with a spectrum of its own, such as the texture of paper, moiré and electrical interference.

A peak that stands far above the spectrum of a blurred scene, and does so all over the picture, came after the
blur. The excess power round it is taken for the spectrum of a Gaussian process, whose posterior mean is the
pattern. The scene's variance changes from pixel to pixel, so the calm parts fix the pattern and carry it
across the edges.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from deblur._estimation.artefacts.patterns.spectral_peaks import (
    EXCESS,
    LOWEST,
    calmness,
    excess_power,
    find_peaks,
    high_pass,
    local_variance,
    rays_of,
)
from deblur._estimation.artefacts.predictor import JPEG_NOISE, LEAST_NOISE, Predictor
from deblur._estimation.patches import spread
from deblur._util.boxes import Box
from deblur._util.observation import Observation, fill_invalid

BLOCK_SIDES = (48, 128)
"""Peaks are looked for in blocks of half the picture's side, within these bounds."""
BLOCKS, MOST_MISSES = 12, 2
"""Of so many blocks, so few may lack a peak."""
LEAST_USABLE = 0.7
"""A block says nothing unless this share of it is unclipped data."""
SPREAD = 0.045
"""In cycles a pixel. The spectrum of a pattern that wavers reaches so far from its peaks."""
CALMER, STRONGEST, UNEVEN = 0.03, 0.08, 2.5
"""Removing a pattern lowers the mean log of the local variance by the first number. A scene's texture has a
standard deviation over the second share of the contrast, or one that varies by the third factor."""
TILE, OVERLAP, MARGIN = 256, 32, 32
"""Moiré drifts over the frame, so each tile has its own spectrum. A margin keeps its two ends apart."""
ROUNDS, STEPS = 3, 6
"""The variances and the spectrum are estimated so often, with so many conjugate gradient steps after each."""


def find_pattern(observation: Observation, predictor: Predictor) -> NDArray[np.float32] | None:
    """Return the pattern at each sample, in the file's units, or None if there is none."""
    step = observation.jpeg_step / 255 * observation.full_scale / predictor.contrast
    floor, side = max(LEAST_NOISE, JPEG_NOISE * step), min(min(observation.shape) // 2, BLOCK_SIDES[1])
    if side < BLOCK_SIDES[0] or not (colours := _patterned_colours(observation, predictor, side, floor)):
        return None
    pattern = np.zeros(observation.pixels.shape, np.float32)
    for (rows, down), (columns, across) in itertools.product(*map(_overlapping_spans, observation.shape)):
        tile = observation.window(Box.between((rows.start, columns.start), (rows.stop, columns.stop)))
        planes, usable = _opponent_planes(tile, predictor)
        blocks = _blocks(tile, predictor, side)
        peaks = [find_peaks(block[colour], seen, floor) for block, seen in blocks for colour in colours]
        if np.any(peaks):  # a wave that is plain in one plane may be faint in the others
            found = [_pattern_in(plane, usable, np.any(peaks, axis=0), floor) for plane in planes]
            pattern[:, rows, columns] += fft.idct(found, axis=0, norm="forward") * np.outer(down, across)
    pattern *= predictor.contrast
    return pattern if pattern.any() else None


def _patterned_colours(observation: Observation, predictor: Predictor, side: int, floor: float) -> list[int]:
    """Return the opponent planes that have peaks nearly everywhere."""
    misses, tested = np.zeros(observation.channels, int), 0
    for planes, usable in _blocks(observation, predictor, side):
        tested += 1
        for colour in np.flatnonzero(misses <= MOST_MISSES):
            misses[colour] += not find_peaks(planes[colour], usable, floor).any()
        if (misses > MOST_MISSES).all():
            break
    return np.flatnonzero(misses <= MOST_MISSES * tested / BLOCKS).tolist() if 2 * tested >= BLOCKS else []


def _blocks(window: Observation, predictor: Predictor, side: int) -> Iterator[tuple[NDArray, NDArray]]:
    for box in spread(window.shape, side, BLOCKS, overlap=True):
        planes, usable = _opponent_planes(window.window(box), predictor)
        if usable.mean() >= LEAST_USABLE and np.ptp(planes[0]):
            yield planes, usable


def _opponent_planes(window: Observation, predictor: Predictor) -> tuple[NDArray, NDArray[np.bool_]]:
    """Return the mean of the channels and their differences, and true where those hold unclipped data."""
    low, high = window.limits or (-np.inf, np.inf)
    usable = window.seen() & ((window.pixels > low) & (window.pixels < high)).any(axis=0)
    return fft.dct(
        predictor.normalise(fill_invalid(window.pixels, window.valid)), axis=0, norm="forward"
    ), usable


def _overlapping_spans(side: int) -> list[tuple[slice, NDArray]]:
    """Return the tiles along one axis, with weights that sum to 1 at each pixel."""
    count = max(1, round(side / TILE))
    places, spans = np.arange(side) + 0.5, []
    for start, stop in itertools.pairwise(np.linspace(0, side, count + 1).astype(int).tolist()):
        rise, fall = (np.clip((places - end) / OVERLAP + 0.5, 0, 1) for end in (start, stop))
        span = slice(max(start - OVERLAP // 2, 0), min(stop + OVERLAP // 2, side))
        spans.append((span, ((rise if start else np.ones(side)) - fall * (stop < side))[span]))
    return spans


def _pattern_in(plane: NDArray, usable: NDArray[np.bool_], peaks: NDArray[np.bool_], floor: float) -> NDArray:
    """Return the pattern near the `peaks` of a tile's blocks, or zeros if it looks like the scene."""
    shape = tuple(fft.next_fast_len(side + MARGIN, real=True) for side in plane.shape)
    own, margins = Box.around(plane.shape).slices, [(0, n) for n in np.subtract(shape, plane.shape)]
    rays = rays_of(shape)
    allowed = _near(peaks, shape) & (rays.frequency > LOWEST)
    detail, fine = np.pad(high_pass(plane), margins), np.zeros(shape, np.float32)
    for _ in range(ROUNDS):
        weights = np.pad(calmness((detail - fine)[own], usable, floor), margins)
        excess = excess_power(fine + weights * (detail - fine), floor) * allowed
        fine = _posterior_mean(detail, weights, excess * np.minimum(excess / EXCESS, 1) ** 4, fine)
    pattern = fft.irfft2(fft.rfft2(fine) / rays.passed, shape)[own]
    # Without its overtones, a grid or a chequerboard would have ripples where it was calm.
    before, after = (np.log(local_variance(each[own]) + floor**2)[usable] for each in (detail, detail - fine))
    weak, strong = np.sqrt(
        np.quantile(ndimage.uniform_filter(pattern**2, round(1 / LOWEST)), [0.1, 0.9]).clip(0)
    )
    is_noise = (
        np.mean(before - after) > CALMER and floor < pattern.std() < STRONGEST and strong < UNEVEN * weak
    )
    return pattern * is_noise


def _near(peaks: NDArray[np.bool_], shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """Return the frequencies of a plane of this shape that lie within `SPREAD` of a square block's peaks."""
    side = len(peaks)
    near = ndimage.maximum_filter(peaks, 2 * round(SPREAD * side) + 1, mode=("wrap", "mirror"))
    rows, columns = np.rint(side * fft.fftfreq(shape[0])), np.floor(side * fft.rfftfreq(shape[1]))
    return near[np.ix_(rows.astype(int), columns.astype(int))]


def _posterior_mean(data: NDArray, weights: NDArray, power: NDArray, start: NDArray) -> NDArray:
    """Minimise Σ weights · (data − x)² + Σ |Fx|² / power, by preconditioned conjugate gradients from `start`.

    SciPy's solver would take its inner products from BLAS, which rounds by the number of threads.
    """
    amplitude = np.sqrt(power)

    def to_pixels(spectrum: NDArray) -> NDArray:
        return fft.irfft2(amplitude * spectrum, data.shape)

    def product(spectrum: NDArray) -> NDArray:
        return spectrum + amplitude * fft.rfft2(weights * to_pixels(spectrum))

    solution = fft.rfft2(start) * amplitude / (power + 1)
    residual = amplitude * fft.rfft2(weights * data) - product(solution)
    direction, last = np.zeros_like(solution), 1.0
    for _ in range(STEPS):
        if not (size := float(np.sum(np.abs(residual) ** 2 / (power + 1)))):
            break
        direction, last = residual / (power + 1) + size / last * direction, size
        moved = product(direction)
        length = size / float(np.sum(direction.conj() * moved).real)
        solution, residual = solution + length * direction, residual - length * moved
    return to_pixels(solution)
