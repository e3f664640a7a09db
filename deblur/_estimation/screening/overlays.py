"""What was painted on a picture after it was blurred: stamps, captions, and areas of one colour.

Their edges are far sharper than the scene's. So are those of a subject that is in focus, but paint has one
colour, or stands in a line as type does.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._base.boxes import Box
from deblur._engine.observation import Observation
from deblur._estimation.screening.predictor import Predictor
from deblur._estimation.screening.survey import CELL, Survey

SHARP, OVER_USUAL = 0.2, 3.0
"""An overlay's edges have at least this sharpness, and so many times the scene's."""
FRINGE = 0.3
"""Beside such an edge, this share of that sharpness is enough, as it is for a letter on a like ground."""
FEWEST_CELLS, SHORTEST = 4, 20
"""A stamp has so many sharp cells and is so many pixels long. A clipped star or a glint is less."""
GREATEST_SHARE = 0.15
"""If more of the cells are sharp, the picture itself is."""
EVENNESS = 0.2
"""The colour of paint varies by less than this share of the height of its edges."""
LINE, THICKEST_LINE, CRISP = 4.0, 0.15, 0.22
"""A line of type is so many times longer than high, is under this share of the picture's height, and has
this sharpness. It may then have an outline, or be half transparent."""
EXPLAINED = 0.7
"""Unless overlays have this share of the sharp cells, the scene has sharp edges, and they may be its own."""
EDGED = 0.4
"""A flat area is paint if this share of its outline is sharp. A clipped highlight's is soft."""

_ALL_ROUND = np.ones((3, 3), bool)


def overlays(observation: Observation, predictor: Predictor, found: Survey) -> NDArray[np.bool_] | None:
    """Return true where a pixel belongs to an overlay, or None if there is none."""
    least = max(SHARP, OVER_USUAL * predictor.usual_sharpness)
    sharp = found.sharpness > least
    if not FEWEST_CELLS <= sharp.sum() <= GREATEST_SHARE * sharp.size:
        return None
    mask = np.zeros(observation.shape, bool)
    explained = np.zeros(sharp.shape, bool)
    for cells, window in _flat_areas(observation, found, sharp):
        area = _flat_area(predictor.scaled(window.pixels), cells, window.box, predictor)
        mask[window.box.slices] |= area
        explained |= ndimage.binary_dilation(cells, _ALL_ROUND, 2)
    near = ndimage.binary_propagation(sharp, np.ones((3, 3)), found.sharpness > FRINGE * least)
    labels, _ = ndimage.label(ndimage.binary_dilation(near, np.ones((1, 3))), _ALL_ROUND)
    for label, place in enumerate(ndimage.find_objects(labels), 1):
        cells = labels[place] == label
        if np.count_nonzero(cells & sharp[place]) >= FEWEST_CELLS:
            window = _window(observation, place, 1)
            if (stamp := _stamp(window, predictor, least, observation.shape[0])) is not None:
                mask[window.box.slices] |= stamp
                explained[place] |= cells
    return mask if explained[sharp].mean() > EXPLAINED else None


def _window(observation: Observation, cells: tuple[slice, ...], margin: int) -> Observation:
    box = Box.between([CELL * each.start for each in cells], [CELL * each.stop for each in cells])
    return observation.window(box.grown(CELL * margin, Box.around(observation.shape)))


def _flat_areas(
    observation: Observation, found: Survey, sharp: NDArray[np.bool_]
) -> Iterator[tuple[NDArray[np.bool_], Observation]]:
    """Yield the cells of each of the larger flat areas that has a sharp outline, and a window about it."""
    labels, _ = ndimage.label(found.flat)
    sizes, places = np.bincount(labels.ravel())[1:], ndimage.find_objects(labels)
    beside_sharp = ndimage.binary_dilation(sharp, _ALL_ROUND)
    for number in np.argsort(-sizes, kind="stable")[:16].tolist():
        cells = labels == number + 1
        outline = ndimage.binary_dilation(cells) & ~cells
        if sizes[number] >= FEWEST_CELLS and outline.any() and beside_sharp[outline].mean() > EDGED:
            yield cells, _window(observation, places[number], 6)


def _flat_area(planes: NDArray, cells: NDArray[np.bool_], box: Box, predictor: Predictor) -> NDArray:
    """Return the pixels that have the colour of these cells and join them, with their rim."""
    inside = cells[np.ix_(*(np.arange(each.start, each.stop) // CELL for each in box.slices))]
    colour = np.median(planes[:, inside][:, ::7], axis=1)
    alike = np.abs(planes - colour[:, None, None]).max(axis=0) < 2 * predictor.noise
    labels, _ = ndimage.label(alike)
    return ndimage.maximum_filter(np.isin(labels, labels[inside & alike][::7]), 5)


def _stamp(window: Observation, predictor: Predictor, least: float, rows: int) -> NDArray[np.bool_] | None:
    """Return the pixels of the stamp in this window, or None if its sharp edges are those of no stamp."""
    grey = predictor.scaled(window.pixels).mean(axis=0)
    sharpness = predictor.sharpness(grey) * ndimage.minimum_filter(window.seen(), 5)
    edges = np.abs(sharpness) > 0.75 * least
    if not edges.any():
        return None
    height, length = (np.ptp(each) + 1 for each in np.nonzero(edges))
    if max(height, length) < SHORTEST:
        return None
    strokes = ndimage.maximum_filter(edges, 2 * CELL + 1) & (np.abs(sharpness) > FRINGE * least)
    paint = _paint(grey, edges, ~ndimage.maximum_filter(strokes, 5))
    is_type = length > LINE * height and height < THICKEST_LINE * rows
    if paint is None and not (is_type and np.median(np.abs(sharpness[edges])) > CRISP):
        return None
    strokes = strokes if paint is None else strokes | paint
    return ndimage.maximum_filter(strokes | ndimage.binary_closing(strokes, np.ones((5, 5))), 3)


def _paint(grey: NDArray, edges: NDArray[np.bool_], outside: NDArray[np.bool_]) -> NDArray[np.bool_] | None:
    """Return the pixels of one shade that all these sharp edges border on, or None if there is none."""
    rise = np.median(ndimage.morphological_gradient(grey, 5)[edges])
    for extreme, sign in ((ndimage.maximum_filter, 1), (ndimage.minimum_filter, -1)):
        low, shade, high = np.quantile(extreme(grey, 5)[edges], [0.1, 0.5, 0.9])
        labels, _ = ndimage.label(sign * (shade - grey) < EVENNESS * rise, _ALL_ROUND)
        paint = np.isin(labels, labels[ndimage.maximum_filter(edges, 3) & (labels > 0)])
        distance = ndimage.distance_transform_cdt(~paint)
        near, far = distance == 2, outside & (distance > 5)
        if high - low > 2 * EVENNESS * rise or not (near.any() and far.any()):
            continue
        # A light is of one shade too where it clips, but it glows.
        if (
            sign * (shade - np.median(grey[near]))
            > (1 - EVENNESS) * sign * (shade - np.median(grey[far]))
            > 0
        ):
            return paint & ndimage.maximum_filter(edges, 4 * CELL + 1)
    return None
