"""The part of a picture with the most detail, on which blurs are judged by the edges they leave."""

from functools import cache

import numpy as np

from deblur._engine.observation import Observation, brightness
from deblur._estimation.cartoon import QUICK, THOROUGH, energy
from deblur._estimation.patches import by_detail, shrunk
from deblur._estimation.proposers import free_form as shake
from deblur._psf.families import Kernel
from deblur._psf.psf import Psf

SIDE = 256
WIDEST_SHAKE = 41
RUNG = 1.05
"""The ratio of neighbouring widths in the search for a Gaussian."""


class Detail:
    """Grey, of contrast 1, and ``shrink`` times smaller than in the picture. So are its kernels."""

    def __init__(self, observation: Observation, noise: float, shrink: int) -> None:
        self.shrink = shrink
        window = observation.window(by_detail(observation, SIDE * shrink)[0])
        grey = shrunk(brightness(window.pixels), shrink)
        self.valid = None if window.valid is None else shrunk(window.valid, shrink) == 1
        dark, light = np.quantile(grey if self.valid is None else grey[self.valid], [0.002, 0.998])
        contrast = (light - dark) or np.ptp(grey) or 1.0
        self.grey = np.clip((grey - dark) / contrast - 0.5, -2, 2).astype(np.float32)
        self._variance = float(noise / shrink / contrast) ** 2

    def _penalty(self, least: float, variances: float = 2) -> float:
        """Of a jump: enough that the noise buys none."""
        return float(np.clip(variances * self._variance, least, 2e-3))

    def energy(self, kernel: Kernel) -> float:
        """Less for a blur under which fewer edges explain more of the picture."""
        return energy(self.grey, self.valid, kernel, self._penalty(5e-4), QUICK)

    def shake(self) -> Kernel:
        side = min(WIDEST_SHAKE, min(self.grey.shape) // 4 | 1)
        return shake.trimmed(shake.estimate_shake(self.grey, self.valid, side, self._penalty(3e-4)))

    def polished(self, kernel: Kernel) -> Kernel:
        return shake.trimmed(shake.polished(self.grey, self.valid, kernel, self._penalty(5e-4)))

    def gaussian_near(self, sigma: float) -> Psf:
        """The Gaussian that leaves the cleanest edges.

        A Gaussian's spectrum has no zeros to measure, and looks much like that of a softer scene.
        """
        region = by_detail(Observation(self.grey[None], valid=self.valid), 176)[0].slices
        grey, valid = self.grey[region], None if self.valid is None else self.valid[region]

        @cache
        def cost(rung: int) -> float:
            kernel = Psf.named("gaussian", sigma * RUNG**rung).kernel
            # Where the edges say little, stay somewhat under the spectrum's value.
            prior = np.log(RUNG ** (rung + 2)) ** 2
            return float(np.log(energy(grey, valid, kernel, self._penalty(1e-5, 1), THOROUGH)) + prior)

        rung = 0
        for stride in (2, 1):
            while (best := min((rung, rung - stride, rung + stride), key=cost)) != rung and abs(best) <= 8:
                rung = best
        before, at, after = cost(rung - 1), cost(rung), cost(rung + 1)
        offset = np.clip((before - after) / (2 * max(before - 2 * at + after, 1e-9)), -1, 1)
        return Psf.named("gaussian", float(sigma * RUNG ** (rung + offset)))
