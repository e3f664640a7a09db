"""Cutting a picture into overlapping tiles, and joining the restored tiles without seams.

The cut depends on the picture's size and the blur's reach alone, and tiles are joined in reading
order, so the result does not depend on who restored which tile, or when.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

SIDE = 768  # a tile's own part is at most this, unless the blur is wide
WHOLE = 1_200_000  # a picture of up to so many pixels is one tile
FEATHER = 8  # neighbours fade into each other over this many pixels on either side of their border


class Box(NamedTuple):
    """A rectangle of pixels, from the top left corner of the upright picture."""

    x: int
    y: int
    width: int
    height: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.y, self.y + self.height), slice(self.x, self.x + self.width)

    @property
    def area(self) -> int:
        return self.width * self.height

    def grown(self, by: int, within: "Box") -> "Box":
        x, y = max(self.x - by, within.x), max(self.y - by, within.y)
        right = min(self.x + self.width + by, within.x + within.width)
        bottom = min(self.y + self.height + by, within.y + within.height)
        return Box(x, y, right - x, bottom - y)

    def inside(self, other: "Box") -> "Box":
        """Return this box as seen from the corner of `other`."""
        return self._replace(x=self.x - other.x, y=self.y - other.y)


@dataclass(frozen=True)
class Tile:
    """`window` is restored, and of that `kept` goes into the result."""

    window: Box
    kept: Box


def _spans(start: int, length: int, side: int) -> list[tuple[int, int]]:
    count = math.ceil(length / side)
    return list(pairwise(start + length * i // count for i in range(count + 1)))


def cut(frame: Box, region: Box, margin: int) -> list[list[Tile]]:
    """Cover `region` of a picture with rows of tiles that each see `margin` pixels around them."""
    side = max(region.width, region.height)
    if region.area > WHOLE:
        side = max(SIDE, min(12 * margin, 2 * SIDE))
    rows = []
    for top, bottom in _spans(region.y, region.height, side):
        own = [
            Box(left, top, right - left, bottom - top) for left, right in _spans(region.x, region.width, side)
        ]
        rows.append(
            [Tile(box.grown(max(margin, 2 * FEATHER), frame), box.grown(FEATHER, region)) for box in own]
        )
    return rows


def _fade(old: np.ndarray, new: np.ndarray, axis: int) -> np.ndarray:
    ramp = ((np.arange(2 * FEATHER) + 0.5) / (2 * FEATHER)).astype(new.dtype)
    return old + (new - old) * ramp.reshape(-1, *[1] * (2 - axis))


def join(rows: list[list[Tile]], parts: Iterator[np.ndarray]) -> Iterator[tuple[Box, np.ndarray]]:
    """Take the kept part of each tile in reading order, and yield the finished pieces of the result.

    Only the strips that neighbours share are held back, so memory does not grow with the picture.
    """
    shared = 2 * FEATHER
    above: dict[int, np.ndarray] = {}
    for i, row in enumerate(rows):
        left = None
        for j, tile in enumerate(row):
            part = np.array(next(parts))
            if left is not None:
                part[:, :shared] = _fade(left, part[:, :shared], axis=1)
            if j + 1 < len(row):
                part, left = part[:, :-shared], part[:, -shared:].copy()
            if i > 0:
                part[:shared] = _fade(above[j], part[:shared], axis=0)
            if i + 1 < len(rows):
                part, above[j] = part[:-shared], part[-shared:].copy()
            yield Box(tile.kept.x, tile.kept.y, part.shape[1], part.shape[0]), part
