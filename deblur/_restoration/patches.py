"""Small, evenly spread samples of a picture, so that studying it costs the same at any size."""

import math

import numpy as np
from numpy.typing import NDArray

Region = tuple[slice, slice]


def spread(shape: tuple[int, ...], side: int, most: int, overlap: bool = False) -> list[Region]:
    """At most ``most`` regions of ``side`` pixels square, or the picture's size, that cover it evenly."""
    height, width = (min(side, n) for n in shape[:2])
    down, across = math.ceil(shape[0] / height), math.ceil(shape[1] / width)
    if overlap:
        down, across = 2 * down - 1, 2 * across - 1
    while down * across > most:
        down, across = (down - 1, across) if down > across else (down, across - 1)

    def starts(room: int, count: int) -> list[int]:
        return np.linspace(0, room, count).astype(int).tolist() if count > 1 else [room // 2]

    return [
        (slice(top, top + height), slice(left, left + width))
        for top in starts(shape[0] - height, down)
        for left in starts(shape[1] - width, across)
    ]


def by_detail(pixels: NDArray, side: int, valid: NDArray | None, most: int = 48) -> list[Region]:
    """Overlapping regions that show something, the one with the most detail first."""
    regions = spread(pixels.shape, side, most, overlap=True)

    def detail(region: Region) -> float:
        step = max(2, side // 40)
        rows, columns = (slice(part.start, part.stop, step) for part in region)
        coarse = brightness(pixels[rows, columns])
        seen = np.ones(coarse.shape, bool) if valid is None else valid[rows, columns]
        down = np.abs(np.diff(coarse, axis=0))[seen[1:] & seen[:-1]]
        across = np.abs(np.diff(coarse, axis=1))[seen[:, 1:] & seen[:, :-1]]
        steps = np.concatenate([down, across])
        top = steps.max(initial=0)
        return float(top * np.sum((steps / top) ** 1.5) ** (1 / 1.5)) if top else 0.0

    details = [detail(region) for region in regions]
    # Rounded, so that equal regions come in the same order whatever the picture's units.
    order = np.argsort(-np.round(np.divide(details, max(details) or 1), 5), kind="stable")
    return [regions[i] for i in order if details[i] > 0] or regions[:1]


def brightness(pixels: NDArray) -> NDArray[np.float64]:
    """(height, width, channels) to (height, width). For RGB it is the luma, which JPEG keeps best."""
    values = pixels.astype(np.float64)
    if values.shape[2] == 3:
        return 0.299 * values[:, :, 0] + 0.587 * values[:, :, 1] + 0.114 * values[:, :, 2]
    return values.mean(axis=2)


def sample(pixels: NDArray, valid: NDArray | None) -> NDArray[np.float64]:
    """Up to about 300,000 of the pixels that are data, as (count, channels)."""
    step = max(1, math.isqrt(pixels.shape[0] * pixels.shape[1] // 75_000))
    thinned = pixels[::step, ::step]
    if valid is not None and valid[::step, ::step].any():
        thinned = thinned[valid[::step, ::step]]
    return thinned.reshape(-1, pixels.shape[2]).astype(np.float64)


def shrunk(plane: NDArray, factor: int) -> NDArray:
    """The means of blocks of ``factor`` pixels square."""
    height, width = (n // factor for n in plane.shape)
    return plane[: height * factor, : width * factor].reshape(height, factor, width, factor).mean(axis=(1, 3))
