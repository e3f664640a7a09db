"""Every setting, from the noise and the blur."""

import numpy as np
from numpy.typing import NDArray

from deblur._restoration.canvas import roughness, transfer
from deblur._restoration.splitting import START_SMOOTHING, Settings


def surviving_share(psf: NDArray, noise: float) -> float:
    """The share of the frequencies that still stand above the noise after the blur."""
    shape = (128, 128)
    power = np.abs(transfer(psf, shape)) ** 2
    return float(np.mean(power / (power + START_SMOOTHING * noise**2 * roughness(shape))))


def settings_for(content: str, psf: NDArray, noise: float, channels: int) -> Settings:
    """``noise`` is a fraction of the picture's contrast."""
    m = max(4.0, 90 * surviving_share(psf, noise))
    if content == "graphic":
        return Settings(noise, 2.4 * channels**0.6, 0.2 * m, 2.0, (0.3 * m, 7 * m), 0.04, 100, 0.3, 32, 0.1)
    return Settings(noise, 2.3 * channels**0.6, 0.35 * m, 4.0, (m, m), 0.25, 80, 0.3, 32, 0.1)
