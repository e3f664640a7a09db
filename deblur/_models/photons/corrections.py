"""From the layers that the descent leaves to the scene that is shown. Tensors are (pictures, *space)."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from deblur._losses.poisson import PSF_ERROR, PhotonCounts
from deblur._losses.shot_noise import PoissonNoise
from deblur._operators.layered import LayeredBlur, Widths, core_reach
from deblur._operators.smoothing import gaussian_filter, uniform_filter
from deblur._psf.families import gaussian_profile
from deblur._util.vectors import on_host

STEPS, GREATEST_STEP = 3, 0.25
"""A point diffuses in so many steps, each of at most this variance in square pixels."""
FLUXES = np.geomspace(1, 1e6, 25)
"""The variance of a point's position is worked out for these fluxes, and interpolated."""
FLUX_WIDTH, PEDESTAL = 5.0, 1.0
"""The steps that give back the flux are smoothed over so many pixels. They scale the light over a level that
is so many standard deviations under the background, so that they also reach where there is none."""
REFITS = 2
"""The brightness of a volume is refitted in so many steps. More let a source take in the haze round it."""


def render_spots(light: Tensor, widths: Widths) -> Tensor:
    """Turn each pixel of a layer into its Gaussian spot."""
    for axis, width in enumerate(widths, 1):
        light = _convolve(light, gaussian_profile(width).tolist(), axis)
    return light


def spread_by_uncertainty(points: Tensor, kernel: NDArray, noise: PoissonNoise, factor: float) -> Tensor:
    """Blur each point by `factor` times the Cramér-Rao variance of its position.

    That leads from its likeliest place to the mean over its likely places, and keeps its flux and its
    centroid. A bright star stays as it is.
    """
    flux = points
    for axis in range(1, points.ndim):
        flux = _convolve(flux, [1, 1, 1], axis)
    place = flux.clamp_(FLUXES[0], FLUXES[-1]).log_().div_(math.log(FLUXES[1] / FLUXES[0]))
    below = place.int().clamp_(max=len(FLUXES) - 2)
    place -= below
    axes = [axis for axis, side in enumerate(kernel.shape) if side > 2]
    kernel = np.pad(kernel, 1)  # all the slope of a box is at its rim
    for axis in axes:
        slopes = np.gradient(kernel, axis=axis) ** 2
        information = [f * f * np.sum(slopes / noise.variance_at(f * kernel.clip(0))) for f in FLUXES]
        table = points.new_tensor(-np.log(information))
        variance = table[below].lerp_(table[1:][below], place).exp_()
        share = variance.mul_(factor / STEPS).clamp_(max=GREATEST_STEP).div_(2)
        for _ in range(STEPS):
            points = points + _convolve(share * points, [1, -2, 1], axis + 1)
    return points


def _convolve(values: Tensor, taps: Sequence[float], axis: int) -> Tensor:
    """Convolve periodically along any one axis."""
    total = torch.zeros_like(values)
    for shift, tap in enumerate(taps, -(len(taps) // 2)):
        total.add_(values.roll(shift, axis), alpha=tap)
    return total


def fill_moats(blur: LayeredBlur, scene: Tensor, expected: Tensor) -> None:
    """Continue the ground of a plane under its bright sources, as far as the error of the PSF leaves it open.

    A fit sharpens a star that is narrower than the PSF by digging away the diffuse light round it. A
    resolved source can shrink instead, so only light that the fit left in single pixels counts, and the
    true gaps of a crowded field stay dark.
    """
    reach, inside = max(*core_reach(blur.kernel), 2), blur.crop(scene)
    stride = (reach + 1) // 2
    coarse = ndimage.median_filter(on_host(inside[:, ::stride, ::stride]).numpy(), (1, 11, 11))
    ground = torch.from_numpy(coarse).to(scene).repeat_interleave(stride, 1).repeat_interleave(stride, 2)
    ground = uniform_filter(blur.crop(ground), 2 * reach + 1)
    fine = inside - uniform_filter(inside, 3)
    unresolved = (fine - uniform_filter(fine, 3)).clamp_(max=expected - ground).relu_()
    brightest = functional.pad(unresolved, (reach + 1,) * 4)
    for axis in (1, 2):
        brightest = brightest.unfold(axis, 2 * reach + 3, 1).amax(-1)
    inside += (ground - inside).relu_().clamp_(max=3 * PSF_ERROR * brightest)


def refit_brightness(blur: LayeredBlur, counts: PhotonCounts, scene: Tensor, expected: Tensor) -> Tensor:
    """Scale a padded volume in place by the smooth factor that fits best without a prior. Return its blur.

    Most of a source's light falls as haze on other planes. Light past the frame can stand in for that, and
    the descent is slow to take it back, so a faint source comes out too dim.
    """
    smooth = partial(gaussian_filter, sigma=FLUX_WIDTH, boundary="periodic")
    for _ in range(REFITS):
        weights, lit = counts.weights(expected), scene.relu().add_(PEDESTAL)
        slope, curvature = (
            smooth(blur.adjoint(weights * each)[0].mul_(lit))
            for each in (counts.excess(expected), expected.relu() + PEDESTAL)
        )
        least = 1e-4 * curvature.max().clamp(1e-9, 1)  # far past the frame, both are only rounding errors
        scene -= smooth(slope.div_(curvature.relu_().add_(least))).mul_(lit)
        expected = blur(scene[None])
    return expected


def return_flux(blur: LayeredBlur, counts: PhotonCounts, scene: Tensor, expected: Tensor) -> Tensor:
    """Give back what light a prior took, by one step of Richardson-Lucy that is smoothed.

    The result is the part within the frame. A source that was too faint to be kept comes back blurred.
    """
    smooth = partial(gaussian_filter, sigma=FLUX_WIDTH)
    valid, inside = counts.valid[None], blur.crop(scene)
    light = smooth(valid * (expected.relu() + PEDESTAL)).clamp_(min=1e-3 * PEDESTAL)
    surplus = valid * smooth(smooth(valid * counts.excess(expected)) / light)
    surplus, coverage = (blur.crop(blur.adjoint(each)[0]) for each in (surplus, valid))
    return inside - (inside + PEDESTAL) * surplus / coverage.clamp(min=0.1)
