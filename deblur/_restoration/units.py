"""Between a file's values and the solver's, in which the picture has contrast 1 about 0."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._restoration.canvas import Canvas, lay_out

GRID = 2.0**14
MOST_TRUST = 3.0
"""In linear light the shadows are less noisy than the rest, but no datum weighs more than this."""


@dataclass(frozen=True)
class Units:
    dark: float
    light: float
    """The file's values that become −½ and ½."""
    limits: tuple[float, float]
    """Those of the format, or infinite."""
    clipped: tuple[float, float]
    """Data at or beyond these were clipped; infinite if none were. Compression makes them fall short."""
    scene: tuple[float, float]
    """What the sharp picture is taken to lie between."""
    white: float
    """The top of the sRGB curve."""
    linear: bool = False
    """Whether to undo the sRGB curve, for a blur that happened to the light and not to the file."""

    def _light_of(self, values: NDArray | float) -> NDArray:
        if not self.linear:
            return np.asarray(values, np.float64)
        coded = np.asarray(values, np.float64) / self.white
        return np.where(coded > 0.04045, ((np.maximum(coded, 0) + 0.055) / 1.055) ** 2.4, coded / 12.92)

    def to_solver(self, values: NDArray | float) -> NDArray:
        dark, light = self._light_of(self.dark), self._light_of(self.light)
        return (self._light_of(values) - dark) / (light - dark) - 0.5

    def to_file(self, solved: NDArray | float) -> NDArray[np.float64]:
        dark, light = self._light_of(self.dark), self._light_of(self.light)
        values = (np.asarray(solved, np.float64) + 0.5) * (light - dark) + dark
        if self.linear:
            curved = 1.055 * np.maximum(values, 0) ** (1 / 2.4) - 0.055
            values = np.where(values > 0.0031308, curved, 12.92 * values) * self.white
        return np.clip(values, *self.limits)

    def slope(self, values: NDArray | float) -> NDArray:
        """The solver's units to one of the file's, at these values."""
        step = 1e-3 * (self.light - self.dark)
        return (self.to_solver(values + step) - self.to_solver(values)) / step

    def noise(self, noise: float) -> float:
        """A noise in the file's units, in the solver's at a middling brightness."""
        return float(f"{noise * self.slope((self.dark + self.light) / 2):.3g}")

    def bounds(self) -> tuple[float, float]:
        low, high = _on_grid(self.to_solver(np.array(self.scene)))
        return float(low), float(high)

    def widened(self, factor: float) -> "Units":
        middle, half = (self.dark + self.light) / 2, factor * (self.light - self.dark) / 2
        return replace(self, dark=middle - half, light=middle + half)

    def canvas(
        self, pixels: NDArray, psf: NDArray, valid: NDArray | None, origin: tuple[int, int] = (0, 0)
    ) -> Canvas:
        """Lay out (height, width, channels) ``pixels``."""
        planes = np.moveaxis(pixels, 2, 0)
        weights: NDArray | float = 1.0
        if self.linear:
            nearby = ndimage.uniform_filter(planes.astype(np.float64), (1, 3, 3))
            weights = np.minimum(
                (self.slope((self.dark + self.light) / 2) / self.slope(nearby)) ** 2, MOST_TRUST
            )
            weights = _on_grid(weights)
        low, high = _on_grid(self.to_solver(np.array(self.clipped)))
        solved = _on_grid(self.to_solver(planes))
        return lay_out(solved, psf, limits=(low, high), valid=valid, weights=weights, origin=origin)


def _on_grid(values: NDArray) -> NDArray[np.float32]:
    """Round far below any noise.

    A last bit can tip a partition and send the iterates another way. On a grid, one picture gives
    one result whatever type and scale it was stored in.
    """
    return (np.rint(values * GRID) / GRID).astype(np.float32)
