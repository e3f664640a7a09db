"""Small, evenly spread samples of a picture, so that studying it costs the same at any size."""

import math

import numpy as np
from numpy.typing import NDArray

Region = tuple[slice, slice]


def spread(shape: tuple[int, ...], side: int, most: int) -> list[Region]:
    """At most ``most`` regions of ``side`` pixels square, or the picture's size, that cover it evenly."""
    height, width = (min(side, n) for n in shape[:2])
    down, across = math.ceil(shape[0] / height), math.ceil(shape[1] / width)
    while down * across > most:
        down, across = (down - 1, across) if down > across else (down, across - 1)

    def starts(room: int, count: int) -> list[int]:
        return np.linspace(0, room, count).astype(int).tolist() if count > 1 else [room // 2]

    return [
        (slice(top, top + height), slice(left, left + width))
        for top in starts(shape[0] - height, down)
        for left in starts(shape[1] - width, across)
    ]


def planes_of(pixels: NDArray, offset: float, scale: float) -> NDArray[np.float32]:
    """(height, width, channels) in any units to (channels, height, width) in float32."""
    planes = np.empty((pixels.shape[2], *pixels.shape[:2]), np.float32)
    for channel, plane in enumerate(planes):
        plane[:] = (pixels[:, :, channel].astype(np.float64) - offset) / scale
    return planes
