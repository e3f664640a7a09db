"""The recipes: every setting from the noise and the blur, for a picture of contrast 1.

The constants come from a coordinate search for the best mean PSNR on pictures that the benchmark
does not use.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from deblur._restoration.canvas import Canvas, roughness, transfer
from deblur._restoration.lanes import Lanes
from deblur._restoration.splitting import START_SMOOTHING, Progress, Settings, average
from deblur._restoration.texture import Texture, refine

Bounds = tuple[float, float]


@dataclass(frozen=True)
class Recipe:
    splitting: Settings
    texture: Texture | None

    def run(self, canvas: Canvas, lanes: Lanes, progress: Progress = lambda _: None) -> NDArray[np.float32]:
        if self.texture is None:
            return average(canvas, self.splitting, lanes, progress)
        first = self.splitting.iterations / (self.splitting.iterations + 1.5 * self.texture.iterations)
        guide = average(canvas, self.splitting, lanes, lambda done: progress(first * done))
        return refine(canvas, guide, self.texture, lanes, lambda done: progress(1 - (1 - first) * (1 - done)))


def surviving_share(psf: NDArray, noise: float) -> float:
    """The share of the frequencies that still stand above the noise after the blur."""
    shape = (128, 128)
    power = np.abs(transfer(psf, shape)) ** 2
    return float(np.mean(power / (power + START_SMOOTHING * noise**2 * roughness(shape))))


def _relative(psf: NDArray, noise: float) -> tuple[float, float]:
    """The surviving share and the noise over their usual values, within the range that was tuned."""
    return max(surviving_share(psf, noise), 0.02) / 0.15, float(np.clip(noise, 0.003, 0.08)) / 0.015


def photo(psf: NDArray, noise: float, channels: int, bounds: Bounds) -> Recipe:
    """Partitions that keep changing, so that their mean is smooth where the data allow no better."""
    d, e = _relative(psf, noise)
    bounds = (bounds[0], np.inf)  # a clipped highlight was brighter than the file can say
    m, colours = 8.9 * d * e**0.1, min(channels, 3)
    splitting = Settings(
        noise=noise,
        jump=1.47 * e**-0.45 * colours**0.87,
        smooth=0.14 * m * colours**-0.27,
        chroma=10.0,
        coupling=(m / colours / 1.57, m / colours * 1.57),
        jitter=0.25 * colours**-0.27,
        iterations=40,
        burn_in=0.24,
        longest=32,
        data_coupling=0.04,
        bounds=bounds,
    )
    return Recipe(splitting, _texture(noise, d * colours**0.55, 1.2, bounds))


def soft_graphic(
    psf: NDArray, noise: float, channels: int, bounds: Bounds, two_level: bool = False
) -> Recipe:
    """Flat areas whose edges cross pixels, as in type and anything that came through a lens."""
    d, e = _relative(psf, noise)
    m = d**0.8 * e**-0.35
    splitting = Settings(
        noise=noise,
        jump=2.05 * (d / e) ** 0.35 * channels**0.6,
        smooth=1.34 * m,
        chroma=4.0,
        coupling=(1.4 * m, 17 * m) if two_level else (1.8 * m, 21 * m),
        jitter=0.09,
        iterations=80,
        burn_in=0.15,
        longest=32,
        data_coupling=0.05,
        bounds=bounds,
        polarise=0.35 * m if two_level else 0.0,
    )
    return Recipe(splitting, _texture(noise, d, 0.9 if two_level else 0.7, bounds))


def hard_graphic(
    psf: NDArray, noise: float, channels: int, bounds: Bounds, two_level: bool = False
) -> Recipe:
    """Flat areas with edges between pixels: the partition freezes.

    With ``two_level`` the ``bounds`` are ink and paper, and values between them are discouraged.
    """
    d, e = _relative(psf, noise)
    m = d**0.8 * e**-0.25
    splitting = Settings(
        noise=noise,
        jump=2.4 * (d / e) ** 0.35 * channels**0.6,
        smooth=2.1 * m,
        chroma=1.0,
        coupling=(4 * m, (30 if two_level else 60) * m),
        jitter=0.05,
        iterations=100,
        burn_in=0.4,
        longest=48,
        data_coupling=0.1 if two_level else 0.05,
        bounds=bounds,
        polarise=1.2 * m if two_level else 0.0,
    )
    return Recipe(splitting, None)


def _texture(noise: float, d: float, share: float, bounds: Bounds) -> Texture:
    return Texture(
        noise, 650 * d**0.475, guide_weight=0.82, own_weight=0.1, floor=0.011, share=share, bounds=bounds
    )
