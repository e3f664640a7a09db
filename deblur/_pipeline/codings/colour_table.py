"""False colours: one quantity, such as a temperature, that a table turned into colours after the blur.

The colours of such a picture lie on one bent curve. That is fitted as a principal curve (Hastie and Stuetzle,
1989), so the table need not be a known one, and the place along it stands for the quantity.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # whose parts load on use, and most pictures need none
from numpy.typing import NDArray

from deblur._estimation.patches import sample
from deblur._io.picture import Page, quantise
from deblur._util.notes import Note
from deblur._util.observation import Observation

FEWEST_COLOURS, MOST_COLOURS = 40, 400
"""A table has 256, and labels add a few. A camera's noise or JPEG gives thousands."""
CELL = 1 / 20
"""The colours are first gathered in cubes with this share of white as their side."""
ON_THE_CURVE, OFF_THE_CURVE, MOST_OFF = 1 / 255, 6 / 255, 0.1
"""Half of the colours lie within the first distance of the curve. Those past the second are labels, and make
at most this share of the pixels."""
BENT = 8 / 255
"""Two inks on one paper lie on two straight lines. A table's curve leaves the best two by at least this."""
ENTRIES, HEADROOM = 2048, 0.15
"""The curve is kept at so many places. It runs straight on by this share at each end, for restored peaks."""


@dataclass(frozen=True, eq=False)
class ColourTable:
    """`colours` has a row for each evenly spaced value from 0 to 1. All are shares of `white`."""

    colours: NDArray
    white: float
    note = Note("the picture is in false colours, so the values behind them were restored")

    def decode(self, page: Page, observation: Observation) -> Observation:
        """Return the values behind the colours. A pixel off the curve is invalid."""
        distances, values = self._nearest(page.pixels)
        valid = observation.seen() & (distances < OFF_THE_CURVE)
        return replace(
            observation,
            pixels=values[None],
            full_scale=1.0,
            limits=None,
            valid=None if valid.all() else valid,
        )

    def encode(self, planes: NDArray, page: Page) -> Page:
        """Move each colour along the curve to its restored value. Its distance from the curve stays."""
        before, after = (
            self.colours[np.rint(each.clip(0, 1) * (ENTRIES - 1)).astype(int)]
            for each in (self._nearest(page.pixels)[1], planes[0])
        )
        return replace(page, pixels=quantise(page.pixels + self.white * (after - before), page))

    def _nearest(self, pixels: NDArray) -> tuple[NDArray, NDArray]:
        distances, entries = scipy.spatial.KDTree(self.colours).query(np.nan_to_num(pixels / self.white))
        return distances, (entries / (ENTRIES - 1)).astype(np.float32)


def find_colour_table(observation: Observation) -> ColourTable | None:
    """Return the table of an RGB picture, or None if its colours do not lie on one bent curve."""
    pixels = sample(observation).T / observation.full_scale
    if not (np.abs(pixels) <= 1).all():
        return None
    _, first, counts = np.unique(_cubes(pixels, 1 / 255), return_index=True, return_counts=True)
    if len(first) > MOST_COLOURS or (curve := _rough_curve(colours := pixels[first])) is None:
        return None
    for reach in (2 * CELL, CELL, CELL, CELL, OFF_THE_CURVE):
        distances, entries = scipy.spatial.KDTree(curve).query(colours)
        if (
            counts[close := distances < reach].sum() < (1 - MOST_OFF) * len(pixels)
            or close.sum() < FEWEST_COLOURS
        ):
            return None
        curve = _fit_curve(entries[close], colours[close])
    table = colours[close][np.argsort(entries[close], kind="stable")]
    if np.median(distances) > ON_THE_CURVE or _bend(table) < BENT:
        return None
    return ColourTable(_by_entry(table), observation.full_scale)


def _cubes(colours: NDArray, side: float) -> NDArray:
    return np.rint(colours / side).astype(int) @ [1, 2**10, 2**20]


def _rough_curve(colours: NDArray) -> NDArray | None:
    """Order the occupied cubes by their distance from one end, along paths through their neighbours."""
    _, members, counts = np.unique(_cubes(colours, CELL), return_inverse=True, return_counts=True)
    means = np.column_stack([np.bincount(members, channel) / counts for channel in colours.T])
    apart = scipy.spatial.distance_matrix(means, means)
    paths = scipy.sparse.csgraph.shortest_path(apart * (apart < 2 * CELL), directed=False)
    start = paths[np.isfinite(paths).sum(axis=1).argmax()]
    joined = np.flatnonzero(np.isfinite(start))
    places = paths[joined[start[joined].argmax()], joined]
    return _fit_curve(places, means[joined]) if places.max() > 8 * CELL else None


def _fit_curve(places: NDArray, colours: NDArray) -> NDArray:
    """Return `ENTRIES` evenly spaced points of a smooth curve through colours that `places` puts in order."""
    steps, members, counts = np.unique(
        np.rint(200 * (places - places.min()) / np.ptp(places)), return_inverse=True, return_counts=True
    )
    means = np.column_stack([np.bincount(members, channel) / counts for channel in colours.T])
    knots = np.linspace(0, 200, max(2, min(len(steps) // 3, 50)))
    basis = scipy.interpolate.BSpline.design_matrix(steps, np.r_[0, knots, 200], 1).toarray()
    stiffness = 0.3 * np.diff(np.eye(len(knots)), 2, axis=0)
    corners = np.linalg.solve(basis.T @ basis + stiffness.T @ stiffness, basis.T @ means)
    lengths = np.r_[0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum()]
    return _resample(lengths, corners)


def _by_entry(colours: NDArray) -> NDArray:
    """Return the curve on which a table's colours, given in order, lie evenly. A wide gap lacks some."""
    gaps = np.linalg.norm(np.diff(colours, axis=0), axis=1)
    steps = np.maximum(np.floor(gaps / scipy.ndimage.percentile_filter(gaps, 60, 15)), 1)
    return _resample(np.r_[0, steps.cumsum()], colours)


def _resample(places: NDArray, colours: NDArray) -> NDArray:
    """Return `ENTRIES` evenly spaced points of a line of colours, which runs on as its last parts do."""
    line, room = scipy.interpolate.make_interp_spline(places, colours, k=1), HEADROOM * places[-1]
    wanted = np.linspace(-room, places[-1] + room, ENTRIES)
    inside = wanted.clip(0, places[-1])
    return line(inside) + 3 * (line(inside) - line(inside - (wanted - inside) / 3))


def _bend(points: NDArray) -> float:
    """Return how far a row of points leaves the two straight lines that follow it best."""

    def departure(part: NDArray) -> float:
        centred = part - part.mean(axis=0)
        return float(np.linalg.norm(centred @ np.linalg.eigh(centred.T @ centred)[1][:, :2], axis=1).max())

    joints = range(1, len(points), max(1, len(points) // 60))
    return min((max(departure(points[:joint]), departure(points[joint:])) for joint in joints), default=0.0)
