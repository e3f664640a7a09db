"""The part of a picture with the most detail, on which blurs are judged by the edges they leave."""

import numpy as np
from numpy.typing import NDArray

from deblur._restoration.blind import shake
from deblur._restoration.blind.cartoon import energy
from deblur._restoration.blind.families import Named
from deblur._restoration.kernels import Kernel
from deblur._restoration.patches import brightness, by_detail, shrunk

SIDE = 256
WIDEST_SHAKE = 41


class Detail:
    """Grey, of contrast 1, and ``shrink`` times smaller than in the picture. So are its kernels."""

    def __init__(self, pixels: NDArray, valid: NDArray | None, noise: float, shrink: int) -> None:
        region = by_detail(pixels, SIDE * shrink, valid)[0]
        grey = shrunk(brightness(pixels[region]), shrink)
        self.valid = None if valid is None else shrunk(valid[region], shrink) == 1
        dark, light = np.quantile(grey if self.valid is None else grey[self.valid], [0.002, 0.998])
        contrast = (light - dark) or np.ptp(grey) or 1.0
        self.grey = np.clip((grey - dark) / contrast - 0.5, -2, 2).astype(np.float32)
        self._variance = float(noise / shrink / contrast) ** 2

    def _price(self, least: float) -> float:
        """Of a jump: enough that the noise buys none."""
        return float(np.clip(2 * self._variance, least, 2e-3))

    def energy(self, kernel: Kernel, least_price: float = 5e-4) -> float:
        """Less for a blur under which fewer edges explain more of the picture."""
        return energy(self.grey, self.valid, kernel, self._price(least_price), min(self.grey.shape) // 12) + 1e-9

    def shake(self) -> Kernel:
        side = min(WIDEST_SHAKE, min(self.grey.shape) // 4 | 1)
        return shake.estimate_shake(self.grey, self.valid, side, self._price(3e-4))

    def gaussian_near(self, sigma: float) -> Named:
        """The Gaussian that leaves the cleanest edges.

        A Gaussian's spectrum has no zeros to measure, and looks much like that of a softer scene.
        """
        logs = np.linspace(-0.3, 0.1, 5)
        costs = np.log([self.energy(Named("gaussian", sigma * np.exp(t)).kernel(), 1e-4) for t in logs])
        costs += 0.5 * (logs + 0.05) ** 2  # where the edges say little, stay just under the spectrum's value
        middle = int(np.clip(np.argmin(costs), 1, len(logs) - 2))
        before, at, after = costs[middle - 1 : middle + 2]
        offset = np.clip((before - after) / (2 * max(before - 2 * at + after, 1e-9)), -1, 1)
        return Named("gaussian", float(sigma * np.exp(logs[middle] + offset * (logs[1] - logs[0]))))
