"""Values that stand for missing data in a file that does not say so, such as −9999 or 10³⁰."""

import numpy as np
from numpy.typing import NDArray

from deblur._estimation.patches import sample
from deblur._util.observation import Observation

GAP = 3.0
"""A blur fills in every value between two levels. A marker lies so many times their range past the rest."""
MOST_MARKERS, FEWEST_LEVELS = 4, 16
"""So many different markers are looked for, in a picture that has at least so many other values."""


def markers(observation: Observation) -> dict[float, NDArray[np.bool_]]:
    """Return each marker with the pixels that have it. Eight bits leave no room for any."""
    found: dict[float, NDArray[np.bool_]] = {}
    levels = np.unique(sample(observation))
    if observation.pixels.dtype.itemsize == 1 or len(levels) < FEWEST_LEVELS + 2 * MOST_MARKERS:
        return found
    pixels, rest = observation.pixels, observation.seen()
    inner_low, inner_high = levels[MOST_MARKERS], levels[-1 - MOST_MARKERS]

    def ends(among: NDArray[np.bool_]) -> list[float]:
        chosen = pixels if among.all() else pixels[:, among]
        return [float(chosen.min()), float(chosen.max())]

    low, high = ends(rest)
    # The sample's range may be too small, so a value that is not far past even that is no marker.
    reach, peeled = GAP * (inner_high - inner_low), dict[float, NDArray[np.bool_]]()
    while len(peeled) < MOST_MARKERS and max(inner_low - low, high - inner_high) > reach:
        value = low if inner_low - low > high - inner_high else high
        peeled[value] = (pixels == value).any(axis=0) & rest
        rest = rest & ~peeled[value]
        if not rest.any():
            break
        low, high = ends(rest)
        if all(max(low - each, each - high) > GAP * (high - low) for each in peeled):
            found = dict(peeled)
    return found
