"""The sRGB curve."""

import numpy as np
from numpy.typing import NDArray


def srgb_to_light(coded: NDArray) -> NDArray:
    """Undo the sRGB curve (IEC 61966-2-1) of values from 0 to 1."""
    return np.where(coded > 0.04045, ((np.maximum(coded, 0) + 0.055) / 1.055) ** 2.4, coded / 12.92)


def light_to_srgb(light: NDArray) -> NDArray:
    """Apply the sRGB curve to values from 0 to 1."""
    return np.where(light > 0.0031308, 1.055 * np.maximum(light, 0) ** (1 / 2.4) - 0.055, 12.92 * light)
