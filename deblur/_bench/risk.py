"""Stein's unbiased estimate of a model's error (SURE), which needs the noise's level but not the truth.

The model is fitted to b + αn and to b − αn, where n is fresh noise of the same level. The noise in each is
independent of that in b ∓ n/α, which so serves as its held-out test. The mean of the two tests is SURE with a
central difference for the divergence, and it stays unbiased where the solution jumps.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from deblur._operators.base import Operator
from deblur._operators.fourier import squared_magnitude, transfer_function
from deblur._util.vectors import norm, tensor_like

_ALPHA = 0.3  # the fits see 4% more noise than the data has
_FLOOR = 11.0
"""Errors count as they are in x at each frequency where the blur passes more power than this many ε²."""


@dataclass(frozen=True)
class Risk:
    """The estimate for a pair of fits, up to a constant that all models share."""

    value: float
    weighted: Tensor  # the weighted spectrum of the mean residual, from which a standard error follows


class RiskEstimator:
    """Scores pairs of pictures that were fitted to `pair`, whose first axis holds the two data sets."""

    def __init__(self, blur: Operator, kernel: np.ndarray, data: Tensor, noise: float) -> None:
        # A seed of two words is none of those that make an experiment's own noise.
        probe = noise * torch.from_numpy(np.random.default_rng([1, 1]).standard_normal(data.shape)).to(data)
        self.pair = torch.stack([data + _ALPHA * probe, data - _ALPHA * probe])
        self._blur, self._data, self._noise = blur, data, noise
        self._probe = torch.fft.rfft2(probe, norm="ortho")
        transfer = transfer_function(tensor_like(kernel, data), data.shape[-2:])
        self._weights = 1 / (squared_magnitude(transfer) + _FLOOR * noise**2)
        # Most frequencies also stand for their mirror images.
        self._counts = torch.ones_like(self._weights[0])
        self._counts[1 : (data.shape[-1] + 1) // 2] = 2

    def __call__(self, fits: Tensor) -> Risk:
        residuals = torch.fft.rfft2(self._blur(fits) - self._data, norm="ortho")
        misfit = squared_magnitude(residuals).mean(0)
        divergence = ((residuals[0] - residuals[1]) * self._probe.conj()).real / _ALPHA
        value = float((self._counts * self._weights * (misfit + divergence)).sum())
        return Risk(value, self._counts.sqrt() * self._weights * residuals.mean(0))

    def lead(self, new: Risk, old: Risk) -> float:
        """Return by how many standard errors `new` is below `old`."""
        error = 2 * self._noise * norm(torch.view_as_real(new.weighted - old.weighted))
        return (old.value - new.value) / error if error else 0.0
