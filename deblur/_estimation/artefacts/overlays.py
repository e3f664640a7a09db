"""What was painted on a picture after it was blurred: captions, time stamps, and areas of one colour.

Their edges are far sharper than the scene's. So are those of a subject that is in focus, but paint has one
colour, or stands in a line as type does.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._estimation.artefacts.predictor import Predictor
from deblur._estimation.artefacts.survey import CELL, Survey
from deblur._util.boxes import Box
from deblur._util.observation import Observation

SHARP, OVER_USUAL = 0.2, 3.0
"""An overlay's edges have at least this sharpness, and so many times the scene's."""
EDGE = 0.75
"""The pixels that outline a caption have this share of that sharpness."""
FRINGE = 0.3
"""Beside such an edge, this share of that sharpness is enough, as it is for a letter on a like ground."""
FEWEST_CELLS, SHORTEST = 4, 20
"""A caption has so many sharp cells and is so many pixels long. A clipped star or a glint is less."""
GREATEST_SHARE = 0.15
"""If more of the cells are sharp, the picture itself is."""
LEAST_REST = 0.3
"""It is too, unless there is this much other detail for each sharp cell."""
CRISP_FLECK = 0.33
"""A fleck has this sharpness. The noise of a real camera reaches two thirds of it here and there."""
WELL_BLURRED, FLECKED = 0.04, 0.04
"""Flecks show under this `usual_sharpness`, if they fill less than this share of the cells."""
EVENNESS = 0.2
"""The colour of paint varies by less than this share of the height of its edges."""
LINE, THICKEST_LINE, CRISP = 4.0, 0.15, 0.18
"""A line of type is so many times longer than high, is under this share of the picture's height, and has
this sharpness. It may then have an outline, or be half transparent."""
EXPLAINED = 0.7
"""Unless overlays have this share of the sharp cells, the scene has sharp edges, and they may be its own."""
SCATTERED = 0.3
"""A sharp cell that stands alone may hold an impulse, so it counts only this much towards that share."""
EDGED = 0.4
"""A flat area is paint if this share of its outline is sharp. A clipped highlight's is soft."""

_ALL_ROUND = np.ones((3, 3), bool)


def overlays(
    observation: Observation, predictor: Predictor, found: Survey
) -> tuple[NDArray[np.bool_] | None, NDArray[np.intp]]:
    """Return true where a pixel belongs to an overlay, or None if none does, and the places of any flecks.

    A fleck is a sharp mark that is too small for a caption, such as dust or a cluster of hot pixels.
    """
    least, flecks = max(SHARP, OVER_USUAL * predictor.usual_sharpness), np.zeros((2, 0), np.intp)
    sharp = found.sharpness > least
    rest = found.detailed & ~ndimage.maximum_filter(sharp, 3)
    if not 0 < sharp.sum() <= min(GREATEST_SHARE * sharp.size, rest.sum() / LEAST_REST):
        return None, flecks
    mask = np.zeros(observation.shape, bool)
    explained, small = np.zeros((2, *sharp.shape), bool)
    for cells, window in _flat_areas(observation, found, sharp):
        mask[window.box.slices] |= _flat_area(
            predictor.normalise(window.pixels), cells, window.box, predictor
        )
        explained |= ndimage.binary_dilation(cells, _ALL_ROUND, 2)
    near = ndimage.binary_propagation(sharp, _ALL_ROUND, found.sharpness > FRINGE * least)
    labels, _ = ndimage.label(ndimage.binary_dilation(near, np.ones((1, 5))), _ALL_ROUND)
    for label, place in enumerate(ndimage.find_objects(labels), 1):
        cells = labels[place] == label
        if np.count_nonzero(cells & sharp[place]) < FEWEST_CELLS:
            small[place] |= cells & sharp[place]
            continue
        window = _window(observation, place, 1)
        own = _pixels_of((found.sharpness > EDGE * least) & (labels == label), window.box)
        if (caption := _find_caption(window, own, predictor, least, observation.shape[0])) is not None:
            mask[window.box.slices] |= caption
            explained[place] |= cells
    if predictor.usual_sharpness < WELL_BLURRED and np.mean(sharp & ~explained) < FLECKED:
        explained |= small
        for place in ndimage.find_objects(
            ndimage.label(small & (found.sharpness > CRISP_FLECK), _ALL_ROUND)[0]
        ):
            window = _window(observation, place, 1)
            marks = np.abs(_sharpness(window, predictor)) > least
            flecks = np.hstack(
                [flecks, np.nonzero(ndimage.binary_dilation(marks)) + np.array(window.box.start)[:, None]]
            )
    if np.average(explained[sharp], weights=np.where(small, SCATTERED, 1)[sharp]) < EXPLAINED:
        return None, flecks[:, :0]
    return mask if mask.any() else None, flecks


def _sharpness(window: Observation, predictor: Predictor) -> NDArray:
    grey = predictor.normalise(window.pixels).mean(axis=0)
    return predictor.sharpness(grey) * ndimage.minimum_filter(window.seen(), 5)


def _window(observation: Observation, cells: tuple[slice, ...], margin: int) -> Observation:
    box = Box.between([CELL * each.start for each in cells], [CELL * each.stop for each in cells])
    return observation.window(box.grown(CELL * margin, Box.around(observation.shape)))


def _pixels_of(cells: NDArray[np.bool_], box: Box) -> NDArray[np.bool_]:
    return cells[np.ix_(*(np.arange(each.start, each.stop) // CELL for each in box.slices))]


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
    inside = _pixels_of(cells, box)
    colour = np.median(planes[:, inside][:, ::7], axis=1)
    alike = np.abs(planes - colour[:, None, None]).max(axis=0) < 2 * predictor.noise
    labels, _ = ndimage.label(alike)
    return ndimage.maximum_filter(np.isin(labels, labels[inside & alike][::7]), 5)


def _find_caption(
    window: Observation, own: NDArray[np.bool_], predictor: Predictor, least: float, rows: int
) -> NDArray[np.bool_] | None:
    """Return the pixels of the caption in this window, or None if the sharp edges in `own` make none."""
    grey, sharpness = predictor.normalise(window.pixels).mean(axis=0), _sharpness(window, predictor)
    edges = own & (np.abs(sharpness) > EDGE * least)
    if not edges.any():
        return None
    height, length = np.ptp(np.quantile(np.nonzero(edges), [0.04, 0.96], axis=1), axis=0) + 1
    if max(height, length) < SHORTEST:
        return None
    strokes = ndimage.maximum_filter(edges, 2 * CELL + 1) & (np.abs(sharpness) > FRINGE * least)
    paint = _paint(grey, edges, ~ndimage.maximum_filter(strokes, 5))
    is_type = length > LINE * height and height < THICKEST_LINE * rows
    if paint is None and not (is_type and np.median(np.abs(sharpness[edges])) > CRISP):
        return None
    strokes = strokes if paint is None else strokes | paint
    # An outline that runs along a streak looks no sharper than the scene, so there is room for one.
    return ndimage.maximum_filter(strokes | ndimage.binary_closing(strokes, np.ones((5, 5))), 7)


def _paint(grey: NDArray, edges: NDArray[np.bool_], outside: NDArray[np.bool_]) -> NDArray[np.bool_] | None:
    """Return the pixels of one shade that all these sharp edges border on, or None if there is none."""
    rise = np.median(ndimage.morphological_gradient(grey, 5)[edges])
    for extreme, sign in ((ndimage.maximum_filter, 1), (ndimage.minimum_filter, -1)):
        low, shade, high = np.quantile(extreme(grey, 5)[edges], [0.1, 0.5, 0.9])
        labels, _ = ndimage.label(sign * (shade - grey) < EVENNESS * rise, _ALL_ROUND)
        rim = np.r_[labels[0], labels[-1], labels[:, 0], labels[:, -1]]
        ground = np.flatnonzero(np.bincount(rim) > 2 * CELL)
        paint = np.isin(labels, np.setdiff1d(labels[ndimage.maximum_filter(edges, 3)], np.r_[0, ground]))
        if ndimage.maximum_filter(paint, 5)[edges].mean() < 0.5:
            continue
        distance = ndimage.distance_transform_cdt(~paint)
        near, far = distance == 2, outside & (distance > 5)
        if high - low > 2 * EVENNESS * rise or not (near.any() and far.any()):
            continue
        # A light is of one shade too where it clips, but it glows.
        above_near, above_far = (sign * (shade - np.median(grey[ring])) for ring in (near, far))
        if above_near > (1 - EVENNESS) * above_far > EVENNESS * rise:
            return paint & ndimage.maximum_filter(edges, 4 * CELL + 1)
    return None
