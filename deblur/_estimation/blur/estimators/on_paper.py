"""The last polish of a camera's path, for pictures of print."""

import torch
from scipy import ndimage
from torch.fft import rfft2

from deblur._estimation.blur.estimators.free_form import (
    FAINT,
    FINE_WINDOW,
    NOISE_WEIGHT,
    POLISH_RIDGE,
    WINDOW_IN_KERNELS,
)
from deblur._estimation.blur.kernels import about_its_centroid, clean_kernel
from deblur._estimation.blur.latent import potts_latent
from deblur._estimation.blur.pyramid import Pyramid
from deblur._estimation.illumination import find_illumination
from deblur._losses.padded import pad
from deblur._models.normalisation import on_grid
from deblur._operators.fourier import squared_magnitude
from deblur._psf.psf import Psf, centred, zoom_kernel
from deblur._solvers.splitting.kernel_fit import fit_kernel
from deblur._util.context import Context
from deblur._util.observation import Observation, fill_invalid
from deblur._util.vectors import repeatable

PENALTY, DARKEST = 0.001, -0.2
"""The latent image's jump penalty and its least value, where the ink is 0 and the paper is 1."""
ROUNDS, GROWTH, ROOM = 10, 3, 5
"""In each round the kernel may spread so many pixels from its main part, and its square has so many more."""


@repeatable()
def refine_on_print(psf: Psf, pyramid: Pyramid, context: Context) -> Psf | None:
    """Refit a path to a latent image that stays under the paper, or return None if the picture is no print.

    A free latent image takes in the ghosts of a wrong kernel as faint marks, light and dark. This one cannot.
    """
    kernel = zoom_kernel(psf.kernel, 1, max(psf.kernel.shape) + 2 * ROOM)
    layer = pyramid.layer(1, max(FINE_WINDOW, WINDOW_IN_KERNELS * len(kernel)))
    page = Observation(layer.grey[None] + 1, valid=layer.valid)  # which keeps the ink far above zero
    if (paper := find_illumination(page, psf.kernel, layer.noise)) is None:
        return None
    even = on_grid((paper.even_out(page).pixels - paper.ink) / (paper.level - paper.ink))
    weights = None if layer.valid is None else torch.from_numpy(layer.valid.copy())
    domain = pad(torch.from_numpy(fill_invalid(even, layer.valid)), kernel, weights=weights)
    emphasis = domain.laplacian / (0.3 + domain.laplacian)
    penalty = max(PENALTY, NOISE_WEIGHT * (layer.noise / (paper.level - paper.ink)) ** 2)
    for number in range(ROUNDS):
        context.progress(number / ROUNDS)
        # Without this the rows of type would grow lobes beside the kernel.
        kernel = clean_kernel(kernel, FAINT)
        domain = domain.with_kernel(kernel)
        x = potts_latent(domain, penalty, (DARKEST, 1), thorough=True)
        latent, data = rfft2(x), domain.data.where(domain.weights > 0, domain.blur(x[None]))[0]
        cross, power = emphasis * latent.conj() * rfft2(data), emphasis * squared_magnitude(latent)
        support = ndimage.maximum_filter(kernel > FAINT * kernel.max(), 2 * GROWTH + 1)
        for _ in range(3):
            kernel = fit_kernel(cross, power, kernel, POLISH_RIDGE, support)
    return Psf(centred(about_its_centroid(kernel)), "shake")
