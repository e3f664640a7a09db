"""Bars and frames: plain bands along the sides of a picture, that end in one straight, sharp step."""

import numpy as np
from numpy.typing import NDArray

from deblur._base.boxes import Box
from deblur._engine.observation import Observation
from deblur._estimation.screening.predictor import Predictor

LINES = 256
"""So many lines across a side are looked at."""
DEEPEST = 0.42
"""A band takes up to this share of the picture. An upright video in a wide frame leaves 0.34 a side."""
STEP_QUANTILE = 0.7
"""A band's step is this quantile along it, since the scene may have the band's colour in places."""
OVER_NOISE, OVER_SCENE = 5.0, 2.0
"""The step is so many times the noise, and so many times any of the next few in the picture."""
PLAIN = 0.6
"""This share of a band has its colour. The rest may be a caption."""
SHARP = 0.15
"""A band with noise could be a part of the scene, unless its step has this `Predictor.sharpness`."""


def within_the_frame(observation: Observation, predictor: Predictor) -> Box:
    """Return the part of a picture that its bars or its frame leave."""
    start, stop = [0, 0], list(observation.shape)
    for axis in (0, 1, 0):  # the sides of a frame hide a part of its top, so that is looked at again
        across = slice(start[1 - axis], stop[1 - axis], max(1, observation.shape[1 - axis] // LINES))
        pixels, seen = observation.pixels, observation.seen()
        lines = predictor.scaled((pixels.swapaxes(1, 2) if axis else pixels)[:, :, across])
        usable = (seen.T if axis else seen)[:, across]
        gain = predictor.step_response(axis)
        start[axis] = _depth(lines, usable, predictor, gain)
        stop[axis] = len(usable) - _depth(lines[:, ::-1], usable[::-1], predictor, gain)
    return Box.between(start, stop)


def _depth(lines: NDArray, usable: NDArray[np.bool_], predictor: Predictor, gain: float) -> int:
    """Return how many of the first rows of (channels, rows, count) `lines` are a band."""
    deepest = int(DEEPEST * len(usable))
    lines, usable = lines[:, : deepest + 8], usable[: deepest + 8]
    rises = np.abs(np.diff(lines, axis=1)).max(axis=0) * (usable[1:] & usable[:-1])
    steps, noise = np.quantile(rises, STEP_QUANTILE, axis=1), predictor.channel_noise
    depth = 0
    for row in np.flatnonzero(steps[:deepest] > OVER_NOISE * noise).tolist():
        beyond = steps[row + 2 : row + 7]
        if row < depth or steps[row] < OVER_SCENE * beyond.max(initial=0) or steps[row] < steps[row + 1]:
            continue
        band = lines[:, depth : max(row, depth + 1)]
        off = np.abs(band - np.median(band, axis=(1, 2), keepdims=True)).max(axis=0)
        scatter = np.quantile(off, PLAIN)
        is_sharp = gain > SHARP and steps[row] > 2 * OVER_SCENE * steps[
            max(row - 3, 0) : max(row - 1, 0)
        ].max(initial=0)
        if scatter < noise / 4 or (is_sharp and scatter < max(3 * noise, 0.05 * steps[row])):
            # A frame that was scaled or compressed with the picture leaks into its first line.
            depth = row + 1 + int(steps[row + 1] > max(2 * np.median(beyond), 2 * noise))
    return depth
