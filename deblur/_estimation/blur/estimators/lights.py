"""The streaks of small lights, each of which is a picture of the kernel (Hu et al., 2014)."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._estimation.blur.kernels import about_its_centroid, clean_kernel, similarity
from deblur._estimation.blur.pyramid import Pyramid
from deblur._psf.psf import Psf, centred, zoom_kernel
from deblur._util.srgb import srgb_to_light

THICKEST = 11
"""A streak is thinner than this many pixels, so an opening by such a square leaves what is behind it."""
LEVELS = (0.06, 0.12, 0.24)
"""The heights above the background, in contrasts, at which the picture is cut into bright parts."""
SHORTEST = 7
"""A smaller spot shows too little of a path."""
CLEARANCE = 4
"""A streak stands alone if the band of this many pixels around it is dark."""
COMPARED = 24
"""So many of the best-isolated streaks are compared with each other."""


def light_streaks(pyramid: Pyramid, longest: int, count: int) -> list[Psf]:
    """Return up to `count` kernels, from bright thin marks that stand alone and resemble each other."""
    grey = ndimage.gaussian_filter(pyramid.whole().grey, 0.5)
    background = ndimage.uniform_filter(ndimage.grey_opening(grey, THICKEST), THICKEST)
    height, found = grey - background, []
    for level in LEVELS:
        labels, _ = ndimage.label(height > level, np.ones((3, 3)))
        for label, box in enumerate(ndimage.find_objects(labels), 1):
            around = tuple(slice(part.start - 2 * CLEARANCE, part.stop + 2 * CLEARANCE) for part in box)
            inside = all(
                part.start >= 0 and part.stop <= n for part, n in zip(around, grey.shape, strict=True)
            )
            if inside and SHORTEST <= max(part.stop - part.start for part in box) <= longest:
                streak = ndimage.maximum_filter(labels[around] == label, 3)
                band = ndimage.maximum_filter(streak, 2 * CLEARANCE + 1) & ~streak
                isolation = height[around][streak].mean() / (grey[around][band].std() + 0.01)
                found.append((float(isolation * np.log(streak.sum())), around, streak))
    found.sort(key=lambda each: -each[0])

    kernels: list[NDArray] = []
    taken, merits = np.zeros(grey.shape, bool), []
    for isolation, around, streak in found:
        if len(kernels) < COMPARED and not taken[around][streak].any():
            taken[around] |= streak
            light = srgb_to_light(grey[around]) - srgb_to_light(background[around])
            if (light := np.maximum(light, 0) * streak).any():
                kernels.append(light / light.sum())
                merits.append(isolation)
    best = np.argsort(-np.multiply(merits, _resemblance(kernels) ** 2), kind="stable")[:count]
    squares = (clean_kernel(zoom_kernel(kernels[i], 1, max(kernels[i].shape) | 1), 0.05) for i in best)
    return [Psf(centred(about_its_centroid(kernel)), "shake") for kernel in squares]


def _resemblance(kernels: list[NDArray]) -> NDArray:
    """Return each kernel's greatest correlation with another one, over all shifts."""
    table = np.full((len(kernels),) * 2, 0.1)
    for i, j in itertools.combinations(range(len(kernels)), 2):
        table[i, j] = table[j, i] = similarity(kernels[i], kernels[j])
    return table.max(axis=1, initial=0)


def repeated_streak(streaks: Sequence[Psf]) -> tuple[float, Psf | None]:
    """Return the `similarity` of the two streaks that are most alike, and the thinner of them."""
    pairs = [(similarity(a.kernel, b.kernel), a, b) for a, b in itertools.combinations(streaks, 2)]
    if not pairs:
        return 0.0, None
    likeness, *both = max(pairs, key=lambda pair: pair[0])
    return likeness, min(both, key=lambda psf: np.count_nonzero(psf.kernel))
