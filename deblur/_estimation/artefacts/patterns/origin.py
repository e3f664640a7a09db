"""Whether a pattern came after the blur, once the PSF is known.

Uneven bars, as of a barcode, also have peaks in their spectrum. But the PSF explains them by a scene of few
edges, which taking the peaks away would spoil. So the picture is restored with the pattern and without it,
and the likelier of the two is believed.
"""

import numpy as np
import torch
from numpy.typing import NDArray

from deblur._estimation.blur.latent import potts_energy
from deblur._estimation.levels import value_range
from deblur._estimation.noise.level import white_noise
from deblur._estimation.patches import by_detail
from deblur._losses.padded import pad
from deblur._models.normalisation import on_grid
from deblur._models.presets import PRESETS, TUNED_NOISES
from deblur._psf.psf import Psf
from deblur._util.observation import Observation, brightness, fill_invalid

SIDE = 128
"""The most detailed window of this side, besides the kernel's own, is restored."""


def came_after_the_blur(observation: Observation, cleaned: Observation, psf: Psf) -> bool:
    """Say whether the Potts model gives the `cleaned` picture no more energy than the recorded one."""
    box = by_detail(cleaned, SIDE + 2 * psf.reach)[0]
    blur, (dark, light) = psf.over(box), value_range(cleaned)
    kernel = blur if isinstance(blur, np.ndarray) else blur.typical
    kernel = kernel.reshape(-1, *kernel.shape[-2:]).mean(axis=0)
    noise = white_noise(cleaned, kernel) / (light - dark) / observation.channels**0.5
    penalty = PRESETS["soft"]["jump_penalty"][0] * max(noise, TUNED_NOISES[0]) ** 2

    def energy(window: Observation) -> float:
        grey: NDArray = on_grid((brightness(window.pixels)[None] - dark) / (light - dark))
        planes, weights = fill_invalid(grey, window.valid), window.seen().copy()
        return potts_energy(pad(torch.from_numpy(planes), kernel, weights=torch.from_numpy(weights)), penalty)

    return energy(cleaned.window(box)) <= energy(observation.window(box))
