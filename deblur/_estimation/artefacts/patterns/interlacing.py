"""The comb of an interlaced frame, whose odd rows were exposed at another time than its even ones.

Under any blur a row is at least as like its neighbours as it is like the rows beyond them. Where it is far
less so, the odd rows show another moment, and all that they differ by from the even ones is noise.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._estimation.artefacts.predictor import Predictor
from deblur._estimation.patches import shrunk, spread
from deblur._util.observation import Observation, fill_invalid

CELL = 8
"""The side of the cells that are tested."""
COMBED, FAINTEST = 4.0, 0.005
"""In a comb, the curvature between neighbouring rows has so many times the power of that within a field, and
the teeth are at least this share of the contrast high. Noise gives both the same power."""
LEAST_SHARE = 0.02
"""A frame is interlaced if this share of its cells is combed."""
BLOCK, BLOCKS = 64, 64
"""That is tested on so many blocks of this side."""
REACH = 3
"""What moves also has calm parts, whose comb is faint. So many cells round a combed one are taken to move."""
BETWEEN = np.array([-1, 0, 9, 0, 9, 0, -1]) / 16
"""The cubic interpolation of a row from the other field."""


def find_comb(observation: Observation, predictor: Predictor) -> NDArray[np.float32] | None:
    """Return what must be subtracted to leave only the moment of the even rows, or None if nothing must."""
    if min(observation.shape) < 2 * CELL:
        return None
    blocks = map(observation.window, spread(observation.shape, BLOCK, BLOCKS))
    if np.mean([_combed_cells(block, predictor) for block in blocks]) < LEAST_SHARE:
        return None
    moving = ndimage.maximum_filter(_combed_cells(observation, predictor), 2 * REACH + 1).astype(np.float32)
    share = ndimage.affine_transform(
        moving, np.eye(2) / CELL, -0.5, observation.shape, order=1, mode="nearest"
    )
    share[::2] = 0
    planes = predictor.normalise(fill_invalid(observation.pixels, observation.valid))
    planes -= ndimage.correlate1d(planes, BETWEEN, axis=1, mode="mirror")
    return planes * (share * np.float32(predictor.contrast))


def _combed_cells(window: Observation, predictor: Predictor) -> NDArray[np.bool_]:
    grey = ndimage.uniform_filter1d(predictor.normalise(window.pixels).mean(axis=0), 3, axis=1)
    across, within = (
        ndimage.correlate1d(grey, np.divide(taps, 4), axis=0, mode="mirror")
        for taps in ([-1, 2, -1], [-1, 0, 2, 0, -1])
    )
    across[1::2] *= -1
    across -= np.median(across)  # one offset between the fields is a pattern, and no motion
    is_seen = shrunk(ndimage.minimum_filter(window.seen(), 5), CELL) == 1
    return is_seen & (shrunk(across**2, CELL) > COMBED * shrunk(within**2, CELL) + FAINTEST**2)
