"""Smoothing over the last two axes of a tensor, with the results of SciPy's filters of the same names."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from deblur._operators.filters import Filter
from deblur._psf.families import gaussian_profile


def gaussian_filter(planes: Tensor, sigma: float, boundary: str = "mirrored") -> Tensor:
    """Convolve with a Gaussian that is cut off at 4 sigma."""
    return _separable(planes, gaussian_profile(sigma), boundary)


def uniform_filter(planes: Tensor, side: int) -> Tensor:
    """Return the mean over a square of an odd `side`."""
    return _separable(planes, np.ones(side), "mirrored")


def _separable(planes: Tensor, profile: NDArray, boundary: str) -> Tensor:
    taps = torch.from_numpy(np.outer(profile, profile) / profile.sum() ** 2)
    return Filter(taps, boundary)(planes.reshape(-1, *planes.shape[-2:])).view(planes.shape)
