"""One pass over a whole picture, in strips, that finds its impulses and maps its sharp and its flat parts."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._estimation.artefacts.impulses import (
    ABOVE_NOISE,
    FAINTEST,
    around,
    blots,
    blots_on_edges,
    find_impulses,
    inpaint,
    peak_sharpness,
    places_of,
)
from deblur._estimation.artefacts.predictor import REACH, Predictor
from deblur._util.boxes import Box
from deblur._util.observation import Observation

CELL = 8
"""The side of a cell of the maps."""
STRIP_PIXELS = 300_000
"""A strip of about so many pixels stays in the cache."""
DETAIL = 7.0
"""Noise alone spans less than so many standard deviations in a cell."""
BLOT_SHARPNESS = 0.15
"""The residual at a blot is at least this share of its height."""
LOUD, LOUD_SHARE = 4.0, 0.15
"""So many standard deviations of a residual may be noise. If this share of a strip has more, it is sharp."""
SHARP_SCENE = 0.1
"""Past this `usual_sharpness`, a blot of more than a pixel is a detail of the scene."""


@dataclass(frozen=True)
class Survey:
    """What the pass found.

    Attributes
    ----------
    impulses, impulse_sharpness, lone
        The flat index of each pixel of an impulse, in rising order, its `peak_sharpness`, and whether
        it stands alone.
    sharpness
        For each cell, about the greatest `Predictor.sharpness` in it, without the impulses.
    spans
        For each cell, the range of its values in standard deviations of the noise, or NaN if it has a hole.
    loud, loudness
        The flat index of each other pixel whose residual is far above the noise, and the part of that
        which is no noise, in the worst channel.
    """

    impulses: NDArray[np.intp]
    impulse_sharpness: NDArray[np.float32]
    lone: NDArray[np.bool_]
    sharpness: NDArray[np.float32]
    spans: NDArray[np.float32]
    loud: NDArray[np.intp]
    loudness: NDArray[np.float32]

    @property
    def flat(self) -> NDArray[np.bool_]:
        """Whether each cell has no noise, as paint or a clipped highlight has none."""
        return self.spans < 1

    @property
    def detailed(self) -> NDArray[np.bool_]:
        """Whether each cell shows more than noise."""
        return self.spans > DETAIL


def survey(observation: Observation, predictor: Predictor) -> Survey:
    """Look at every pixel that is valid."""
    (rows, columns), parts = observation.shape, []
    height = CELL * max(4, STRIP_PIXELS // (CELL * columns))
    for top in range(0, rows, height):
        own = Box((top, 0), (min(height, rows - top), columns))
        box = own.grown(CELL, Box.around(observation.shape))
        strip = _of_strip(observation.window(box), own.relative_to(box).slices, predictor)
        parts.append(replace(strip, impulses=strip.impulses + top * columns, loud=strip.loud + top * columns))
    return Survey(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(Survey)))


def _of_strip(strip: Observation, own: tuple[slice, ...], predictor: Predictor) -> Survey:
    planes = predictor.normalise(strip.pixels)
    usable = None if strip.seen().all() else ndimage.minimum_filter(strip.valid, 2 * REACH + 1)

    def measure(planes: NDArray) -> tuple[NDArray, NDArray]:
        grey = planes.mean(axis=0) if len(planes) > 1 else planes[0]
        continued = np.pad(grey, REACH, "reflect", reflect_type="odd")
        misses = np.abs(predictor.residual(continued)[REACH:-REACH, REACH:-REACH])
        return grey, misses if usable is None else misses * usable

    lone = find_impulses(planes, predictor.channel_noise) & strip.seen()
    inpainted = inpaint(planes, lone)
    grey, misses = measure(inpainted)
    found = np.zeros(grey.shape, np.float32)
    if predictor.usual_sharpness <= SHARP_SCENE and (peaks := _peaks(grey, misses, predictor.noise)).any():
        test = peaks, predictor.residual_filter, predictor.channel_noise
        found = np.maximum(blots(inpainted, misses, *test), blots_on_edges(inpainted, *test))
    if (found := found * (found > BLOT_SHARPNESS)).any():
        grey, misses = measure(inpaint(inpainted, found > 0))
        # If little else shows, the blots are the scene, as stars are.
        edges = _by_cell(np.maximum, grey) - _by_cell(np.minimum, grey) > DETAIL * predictor.noise
        blotted = _by_cell(np.maximum, found) > 0
        if np.count_nonzero(edges & ~ndimage.maximum_filter(blotted, 3)) < np.count_nonzero(blotted):
            found[...] = 0
        found = ndimage.maximum_filter(found, 3)  # JPEG spreads a blot, and clipping hides its extent
    patches = around(inpainted, places_of(lone), 3)
    patches[..., patches.shape[-1] // 2] = planes[:, lone]
    found[lone] = peak_sharpness(patches, predictor.residual_filter, predictor.channel_noise)
    impulses = np.flatnonzero(found[own] > 0)

    # The outermost lines are often sharp for other reasons, so only impulses are looked for there.
    misses[:REACH] = misses[-REACH:] = misses[:, :REACH] = misses[:, -REACH:] = 0
    calm = misses
    # An impulse rings in its whole block, which is no caption.
    if strip.jpeg_table is not None and found.any():
        calm = misses * ~ndimage.maximum_filter(found > 0, 2 * CELL + 1)
    highest, lowest = _by_cell(np.maximum, grey[own]), _by_cell(np.minimum, grey[own])
    sharpness = (_by_cell(np.maximum, calm[own]) - 3 * predictor.noise).clip(0)
    sharpness /= np.maximum(highest - lowest, np.maximum(predictor.lowest_edge, sharpness))
    spans = np.where(_by_cell(np.minimum, strip.seen()[own]), (highest - lowest) / predictor.noise, np.nan)
    loud = np.flatnonzero(misses[own] > ABOVE_NOISE * predictor.noise)
    loud = loud if len(loud) < LOUD_SHARE * misses[own].size else loud[:0]
    rows, columns = np.divmod(loud, misses.shape[1])
    near = around(inpainted, (rows + own[0].start, columns), REACH) * predictor.residual_filter.ravel()
    residuals, noise = near.sum(axis=2), np.float32(LOUD * predictor.channel_noise)
    loudness = residuals[np.abs(residuals).argmax(axis=0), np.arange(len(loud))]
    loudness -= loudness.clip(-noise, noise)
    heights, is_lone = found[own].ravel()[impulses], lone[own].ravel()[impulses]
    return Survey(impulses, heights, is_lone, sharpness, spans, loud, loudness)


def _peaks(grey: NDArray, misses: NDArray, noise: float) -> NDArray[np.bool_]:
    """Return true where the residual has a local maximum that no edge accounts for."""
    peaks = misses > max(ABOVE_NOISE * noise, BLOT_SHARPNESS * FAINTEST)
    places = places_of(peaks)
    peaks[places] = misses[places] >= around(misses, places, 1).max(axis=1)
    places = places_of(peaks)
    peaks[places] = misses[places] > BLOT_SHARPNESS * np.ptp(around(grey, places, 1), axis=1)
    return peaks


def _by_cell(reduction: np.ufunc, plane: NDArray) -> NDArray:
    for _ in range(2):
        if short := -len(plane) % CELL:
            plane = np.pad(plane, ((0, short), (0, 0)), "edge")
        plane = np.ascontiguousarray(reduction.reduce(plane.reshape(-1, CELL, plane.shape[1]), axis=1).T)
    return plane
