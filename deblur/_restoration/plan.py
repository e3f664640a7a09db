"""What is settled once for a whole picture, before any part of it is restored."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from deblur._restoration.noise import estimate_noise, jpeg_noise
from deblur._restoration.patches import spread
from deblur._restoration.splitting import Settings
from deblur._restoration.tuning import settings_for


@dataclass(frozen=True, eq=False)
class Plan:
    psf: NDArray[np.float64]
    noise: float
    content: str
    margin: int
    offset: float
    contrast: float
    limits: tuple[float, float] | None
    settings: Settings
    psf_text: str = ""
    notes: tuple[str, ...] = ()


def make_plan(
    pixels: NDArray,
    psf: NDArray,
    *,
    full_scale: float,
    limits: tuple[float, float] | None,
    noise: float | None = None,
    content: str = "auto",
    strength: float = 1.0,
    valid: NDArray | None = None,
    jpeg_table: NDArray | None = None,
    psf_text: str = "",
) -> Plan:
    sample = np.concatenate([pixels[region].ravel() for region in spread(pixels.shape, 64, 128)])
    low, high = np.quantile(sample.astype(np.float64), [0.001, 0.999])
    contrast = float(high - low) or float(full_scale)
    if noise is None:
        noise = estimate_noise(pixels, psf, limits, valid) / full_scale
        if jpeg_table is not None:
            noise = max(noise, jpeg_noise(jpeg_table))
    noise = max(noise, 0.002 * contrast / full_scale)
    content = "photo" if content == "auto" else content
    settings = settings_for(content, psf, noise * full_scale / contrast / strength, pixels.shape[2])
    margin = 24 + max(psf.shape)
    return Plan(psf, noise, content, margin, float(low + high) / 2, contrast, limits, settings, psf_text)
