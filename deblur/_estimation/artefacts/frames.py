"""Bars and frames: plain bands along the sides of a picture, that end in one straight, sharp step."""

import numpy as np
from numpy.typing import NDArray

from deblur._estimation.artefacts.predictor import Predictor
from deblur._util.boxes import Box
from deblur._util.observation import Observation

LINES = 256
"""So many lines across a side are looked at."""
DEEPEST = 0.42
"""A band takes up to this share of the picture. An upright video in a wide frame leaves 0.34 a side."""
STEP_QUANTILE = 0.7
"""A band's step is this quantile along it, since the scene may have the band's colour in places."""
OVER_NOISE, OVER_SCENE = 5.0, 2.0
"""The step is so many times the noise, and so many times any of the next few in the picture."""
SKIRT = 0.35
"""Scaling spreads a frame's step over two lines. A blurred edge has more than this beside them."""
PLAIN = 0.6
"""This share of a band has its colour. The rest may be a caption."""
STEEPEST = 0.995
"""A band with noise could be a part of the scene, unless its step outdoes this quantile of the scene's."""
OVER_AN_EDGE = 1.5
"""A band's step is so many times sharper than the PSF leaves an edge, or half way from there to one line."""


def within_the_frame(observation: Observation, predictor: Predictor) -> Box:
    """Return the part of a picture that its bars or its frame leave."""
    start, stop = [0, 0], list(observation.shape)
    for axis in (0, 1, 0):  # the sides of a frame hide a part of its top, so that is looked at again
        across = slice(start[1 - axis], stop[1 - axis], max(1, observation.shape[1 - axis] // LINES))
        pixels, seen = observation.pixels, observation.seen()
        lines = predictor.normalise((pixels.swapaxes(1, 2) if axis else pixels)[:, :, across])
        usable = (seen.T if axis else seen)[:, across]
        start[axis] = _depth(lines, usable, predictor.channel_noise)
        stop[axis] = len(usable) - _depth(lines[:, ::-1], usable[::-1], predictor.channel_noise)
    return Box.between(start, stop)


def widen_under(kernel: NDArray, inside: Box, observation: Observation) -> Box:
    """Return `inside` with the bands whose step is as soft as this blur leaves an edge of the scene.

    Motion along an edge leaves it nearly sharp, so the quiet zone of a barcode can pass for a band.
    """
    start, stop = list(inside.start), [each.stop for each in inside.slices]
    for axis, side in enumerate(observation.shape):
        lines = np.moveaxis(observation.pixels, axis + 1, 1)[:, :, inside.slices[1 - axis]]
        own = float(kernel.sum(axis=1 - axis).max())
        least = min(OVER_AN_EDGE * own, (1 + own) / 2)
        if start[axis] and _sharpness(lines, start[axis]) < least:
            start[axis] = 0
        if stop[axis] < side and _sharpness(lines[:, ::-1], side - stop[axis]) < least:
            stop[axis] = side
    return Box.between(start, stop)


def _sharpness(lines: NDArray, depth: int) -> float:
    """Return the share that one step has of the change at the end of a band."""
    rises = np.abs(np.diff(lines[:, max(depth - 3, 0) : depth + 2].astype(np.float64), axis=1)).max(axis=0)
    steps = np.quantile(rises, STEP_QUANTILE, axis=1)
    return float(steps.max() / steps.sum()) if steps.any() else 1.0


def _depth(lines: NDArray, usable: NDArray[np.bool_], noise: float) -> int:
    """Return how many of the first rows of (channels, rows, count) `lines` are a band."""
    deepest, depth = int(DEEPEST * len(usable)), 0
    lines, usable = lines[:, : len(usable) - deepest], usable[: len(usable) - deepest]
    if not usable[0].any() or _scatter(lines[:, :1, usable[0]]) > 3 * noise:
        return 0
    rises = np.abs(np.diff(lines, axis=1)).max(axis=0) * (usable[1:] & usable[:-1])
    steps = np.quantile(rises, STEP_QUANTILE, axis=1)
    for row in np.flatnonzero(steps[: min(deepest, len(steps) - 3)] > OVER_NOISE * noise).tolist():
        beyond = steps[row + 2 : row + 7]
        if row < depth or steps[row] < max(OVER_SCENE * beyond.max(), steps[row + 1]):
            continue
        before = steps[max(depth, row - 2) : row]
        if (
            before.size
            and before[:-1].sum() + min(before[-1], steps[row + 1]) > SKIRT * steps[row] + 3 * noise
        ):
            continue
        scatter = _scatter(lines[:, depth : max(row, depth + 1)])
        inside = rises[row + 2 :, rises.shape[1] // 4 : -rises.shape[1] // 4]
        is_paint = scatter < min(noise / 4, np.median(inside))  # a drawing's own ground is as flat
        is_steep = np.quantile(rises[row], 1 - STEP_QUANTILE) > OVER_SCENE * np.quantile(inside, STEEPEST)
        if is_paint or (scatter < 3 * noise and is_steep):
            # A frame that was scaled or compressed with the picture leaks into its first line.
            depth = row + 1 + int(steps[row + 1] > max(2 * np.median(beyond), 2 * noise))
    return depth


def _scatter(band: NDArray) -> float:
    return float(np.quantile(np.abs(band - np.median(band, axis=(1, 2), keepdims=True)).max(axis=0), PLAIN))
