"""Between the pixels behind a 2×2 colour filter and its four colour planes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


def split_colours(pixels: NDArray) -> list[NDArray]:
    """Return the four colour planes of the last two axes. An odd side is continued with the right colours."""
    odd = [(0, 0)] * (pixels.ndim - 2) + [(0, side % 2) for side in pixels.shape[-2:]]
    pixels = np.pad(pixels, odd, "reflect") if np.any(odd) else pixels
    return [pixels[..., row::2, column::2] for row, column in np.ndindex(2, 2)]


def join_colours(planes: Sequence[NDArray]) -> NDArray:
    """Undo `split_colours` for planes of (rows, columns). Both sides of the result are even."""
    rows, columns = planes[0].shape
    return np.dstack(planes).reshape(rows, columns, 2, 2).swapaxes(1, 2).reshape(2 * rows, 2 * columns)
