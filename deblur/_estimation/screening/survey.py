"""One pass over a whole picture, in strips, that finds its specks and maps its sharp and its flat parts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._base.boxes import Box
from deblur._engine.observation import Observation
from deblur._estimation.screening.predictor import REACH, Predictor
from deblur._estimation.screening.specks import (
    ABOVE_NOISE,
    FAINTEST,
    around,
    blots,
    concentrations,
    filled,
    impulses,
    places_of,
)

CELL = 8
"""The side of a cell of the maps."""
STRIP_PIXELS = 300_000
"""A strip of about so many pixels stays in the cache."""
BLOT_SHARPNESS = 0.15
"""The residual at a blot is at least this share of the height of all that is around it."""
SHARP_SCENE = 0.1
"""Past this `usual_sharpness`, a blot of more than a pixel is a detail of the scene."""


@dataclass(frozen=True)
class Survey:
    """What the pass found.

    Attributes
    ----------
    specks, concentrations
        The flat index of each pixel of a speck, in rising order, and the share of that speck in its peak.
    sharpness
        For each cell, about the greatest `Predictor.sharpness` in it, without the specks.
    flat
        For each cell, whether it has no noise, as paint or a clipped highlight has none.
    """

    specks: NDArray[np.intp]
    concentrations: NDArray[np.float32]
    sharpness: NDArray[np.float32]
    flat: NDArray[np.bool_]


def survey(observation: Observation, predictor: Predictor) -> Survey:
    """Look at every pixel that is a datum."""
    (rows, columns), parts = observation.shape, []
    height = CELL * max(4, STRIP_PIXELS // (CELL * columns))
    for top in range(0, rows, height):
        own = Box((top, 0), (min(height, rows - top), columns))
        box = own.grown(CELL, Box.around(observation.shape))
        strip = _of_strip(observation.window(box), own.relative_to(box).slices, predictor)
        parts.append((strip.specks + top * columns, strip.concentrations, strip.sharpness, strip.flat))
    return Survey(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def _of_strip(strip: Observation, own: tuple[slice, ...], predictor: Predictor) -> Survey:
    planes = predictor.scaled(strip.pixels)
    usable = None if strip.seen().all() else ndimage.minimum_filter(strip.valid, 2 * REACH + 1)

    def measured(planes: NDArray) -> tuple[NDArray, NDArray]:
        grey = planes.mean(axis=0) if len(planes) > 1 else planes[0]
        misses = np.abs(predictor.residual(grey))
        return grey, misses if usable is None else misses * usable

    lone = impulses(planes, predictor.channel_noise) & strip.seen()
    healed = filled(planes, lone)
    grey, misses = measured(healed)
    found = blots(healed, _peaks(grey, misses, predictor.noise), predictor.channel_noise)
    if found.any():
        grey, misses = measured(filled(healed, found > 0))
    if predictor.usual_sharpness > SHARP_SCENE:
        found[...] = 0
    found[lone] = concentrations(planes, healed, places_of(lone))
    specks = np.flatnonzero(found[own] > 0)

    highest, lowest = _by_cell(np.maximum, grey[own]), _by_cell(np.minimum, grey[own])
    sharpness = (_by_cell(np.maximum, misses[own]) - 3 * predictor.noise).clip(0)
    sharpness /= np.maximum(highest - lowest, np.maximum(predictor.lowest_edge, sharpness))
    flat = (highest - lowest < predictor.noise) & _by_cell(np.minimum, strip.seen()[own])
    return Survey(specks, found[own].ravel()[specks], sharpness, flat)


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
