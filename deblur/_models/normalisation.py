"""Between a file's values and the solver's, in which the picture has contrast 1 about 0."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage

from deblur._losses.padded import PaddedData, pad
from deblur._operators.fourier import PeriodicBlur
from deblur._util.observation import Observation, fill_invalid
from deblur._util.srgb import light_to_srgb, srgb_to_light

GRID = 2.0**14
"""The solver's values are multiples of 1 / GRID. See `on_grid`."""
GREATEST_WEIGHT = 3.0
"""In linear light the shadows are less noisy than the rest, but no datum weighs more than this."""


@dataclass(frozen=True)
class Normalisation:
    """The map from a file's values to the solver's. All attributes are in the file's units.

    Attributes
    ----------
    dark, light
        The values that become −½ and ½.
    limits
        The lowest and the highest value that could be recorded; mostly infinite for floats.
    clipped
        Data at or beyond these were clipped; infinite if none were. Compression makes them fall
        short of the limits.
    scene
        The least and the greatest value that the sharp picture is taken to have.
    white
        The top of the sRGB curve.
    linear
        Whether to undo the sRGB curve, for a blur that happened to the light and not to the file.
    """

    dark: float
    light: float
    limits: tuple[float, float]
    clipped: tuple[float, float]
    scene: tuple[float, float]
    white: float
    linear: bool = False

    def _light_of(self, values: NDArray | float) -> NDArray:
        values = np.asarray(values, np.float64)
        return srgb_to_light(values / self.white) if self.linear else values

    def to_solver(self, values: NDArray | float) -> NDArray:
        """Convert a file's values."""
        dark, light = self._light_of(self.dark), self._light_of(self.light)
        return (self._light_of(values) - dark) / (light - dark) - 0.5

    def to_file(self, solved: NDArray | float) -> NDArray[np.float64]:
        """Convert the solver's values back, within the format's limits."""
        dark, light = self._light_of(self.dark), self._light_of(self.light)
        values = (np.asarray(solved, np.float64) + 0.5) * (light - dark) + dark
        return np.clip(light_to_srgb(values) * self.white if self.linear else values, *self.limits)

    def slope(self, values: NDArray | float) -> NDArray:
        """Return how many of the solver's units make one of the file's, at these values."""
        step = 1e-3 * (self.light - self.dark)
        return (self.to_solver(values + step) - self.to_solver(values)) / step

    def noise(self, noise: float) -> float:
        """Convert a standard deviation to the solver's units, at a middling brightness."""
        return float(f"{noise * self.slope((self.dark + self.light) / 2):.3g}")

    def bounds(self) -> tuple[float, float]:
        """Return `scene` in the solver's units."""
        low, high = on_grid(self.to_solver(np.array(self.scene)))
        return float(low), float(high)

    def widened(self, factor: float) -> "Normalisation":
        """Return units in which the picture's contrast is `factor` times smaller."""
        middle, half = (self.dark + self.light) / 2, factor * (self.light - self.dark) / 2
        return replace(self, dark=middle - half, light=middle + half)

    def pad(self, observation: Observation, kernel: NDArray, device: str = "cpu") -> PaddedData[PeriodicBlur]:
        """Convert an observation, and put it on a padded domain."""
        weights: NDArray = observation.seen()
        if self.linear:
            nearby = ndimage.uniform_filter(
                observation.pixels.astype(np.float64), (1,) + (3,) * len(observation.shape)
            )
            usual = self.slope((self.dark + self.light) / 2)
            weights = weights * on_grid(np.minimum((usual / self.slope(nearby)) ** 2, GREATEST_WEIGHT))
        planes = fill_invalid(on_grid(self.to_solver(observation.pixels)), observation.valid)
        low, high = on_grid(self.to_solver(np.array(self.clipped))).tolist()
        return pad(
            torch.from_numpy(planes).to(device),
            kernel,
            weights=torch.tensor(np.ascontiguousarray(weights), device=device),
            clipped=(low, high),
            origin=observation.origin,
        )


def on_grid(values: NDArray) -> NDArray[np.float32]:
    """Round far below any noise.

    A last bit can tip a partition and send the iterates another way. On a grid, one picture gives
    one result whatever type and scale it was stored in.
    """
    return (np.rint(values * GRID) / GRID).astype(np.float32)
