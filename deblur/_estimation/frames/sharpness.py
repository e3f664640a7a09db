"""Whether two frames have the same blur, by their power spectra. They need not be aligned."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from deblur._estimation.patches import spread
from deblur._util.observation import Observation, brightness

SIDE, WINDOWS = 192, 16
"""A frame is measured in up to so many windows of this side."""
RINGS = (0.012, 0.04, 0.07, 0.11, 0.16, 0.23, 0.32, 0.42, 0.71)
"""In cycles a pixel. The first ring gives the contrast, and the last the noise."""
DIRECTIONS = 4
FLOOR, LEAKAGE = 3.0, 1e-5
"""Power counts as far as it stands above so many times the noise, and this share of the first ring's."""
CHANGED = 0.45
"""Two frames differ in blur past this `Sharpness.distance`. Under a Gaussian of σ = 2 that is 10% of σ at
a noise of 0.003, and 25% at 0.03. Frames of one blur stay under 0.25, even if they are turned."""


@dataclass(frozen=True, eq=False)
class Sharpness:
    """The scene's `power` in each ring and direction, and the `noise`'s, as shares of the first ring's."""

    power: NDArray
    noise: float

    @classmethod
    def of(cls, frame: Observation) -> "Sharpness":
        """Measure a picture, or the planes of a volume together."""
        boxes = spread(frame.shape[-2:], SIDE, WINDOWS, overlap=True)
        rows, columns = boxes[0].shape
        taper = np.outer(*(signal.windows.tukey(side + 2, 0.5)[1:-1] for side in (rows, columns)))
        total = np.zeros((rows, columns // 2 + 1))
        for box in boxes:
            part: tuple[Any, ...] = (..., *box.slices)
            seen = True if frame.valid is None else frame.valid[part]
            values = brightness(frame.pixels[part]) / frame.full_scale
            if np.any(seen):
                values = np.where(seen, values - np.mean(values, where=seen), 0).reshape(-1, rows, columns)
                total += np.abs(fft.rfft2(values.sum(axis=0) * taper)) ** 2
        down, across = np.meshgrid(fft.fftfreq(rows), fft.rfftfreq(columns), indexing="ij")
        ring = np.digitize(np.hypot(down, across), RINGS)
        direction = np.rint(np.arctan2(down, across) / np.pi * DIRECTIONS).astype(int) % DIRECTIONS
        bins, count = (ring * DIRECTIONS + direction).ravel(), (len(RINGS) + 1) * DIRECTIONS
        means = np.bincount(bins, total.ravel(), count) / np.bincount(bins, minlength=count).clip(1)
        means = means.reshape(-1, DIRECTIONS)[1:-1]
        noise = float(means[-1].min())
        power = np.maximum(means[:-1] - noise, 0)
        unit = float(power[0].mean()) or 1.0
        return cls(power / unit, noise / unit)

    @classmethod
    def median_of(cls, frames: Sequence["Sharpness"]) -> "Sharpness":
        """Return the sharpness of a typical frame."""
        return cls(
            np.median([each.power for each in frames], 0), float(np.median([each.noise for each in frames]))
        )

    def excess(self, other: "Sharpness") -> NDArray:
        """Return the logarithm of this frame's power over the other's, where either shows the scene."""
        floor = FLOOR * max(self.noise, other.noise) + LEAKAGE
        return np.log((self.power[1:] + floor) / (other.power[1:] + floor))

    def distance(self, other: "Sharpness") -> float:
        """Return the third largest difference. A blur changes several, and a new edge only one."""
        return float(np.sort(np.abs(self.excess(other)), axis=None)[-3])

    def differs_from(self, other: "Sharpness") -> bool:
        """Say whether the two frames have different blurs."""
        return self.distance(other) > CHANGED
