"""A blur for each pixel: Ax = Σᵢ wᵢ · (kᵢ ∗ x), for a few basis kernels kᵢ with a weight map wᵢ each."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from deblur._operators.base import Operator
from deblur._operators.blur import Blur
from deblur._operators.fourier import PeriodicBlur
from deblur._util.errors import InputError
from deblur._util.vectors import is_learnt, learnable_tensor

DAMPING = 0.03
"""The share of that distance. It was set on training photographs under fields of discs and of streaks."""


class VaryingBlur(Operator):
    """Ax = Σᵢ weights[i] · (kernels[i] ∗ x), over the last two axes. Gradients reach both arguments.

    Parameters
    ----------
    kernels
        The basis, as (B, h, w). Each is used as `Blur` uses it.
    weights
        How much of each kernel blurs each pixel, as (B, H, W). They usually sum to 1 at each pixel.
    boundary
        As for `Blur`.

    Examples
    --------
    >>> left = torch.tensor([[1.0, 1, 0, 0]])
    >>> blur = VaryingBlur([[[0, 1, 0]], [[0.5, 0, 0.5]]], torch.stack([left, 1 - left]))
    >>> blur(torch.tensor([[0.0, 1, 0, 0]]))
    tensor([[0.0000, 1.0000, 0.5000, 0.0000]])
    """

    def __init__(self, kernels: Any, weights: Any, *, boundary: str = "mirrored") -> None:
        self.kernels = learnable_tensor("kernels", kernels)
        self.weights = learnable_tensor("weights", weights)
        shapes = tuple(self.kernels.shape), tuple(self.weights.shape)
        if tuple(map(len, shapes)) != (3, 3) or shapes[0][0] != shapes[1][0] or 0 in shapes[0]:
            raise InputError(
                f"the kernels are {shapes[0]} and the weights {shapes[1]}; give (B, h, w) and (B, H, W)"
            )
        self._boundary = boundary
        self._fixed = [Blur(kernel, boundary=boundary) for kernel in self.kernels.detach()]

    def __call__(self, x: Tensor) -> Tensor:
        return torch.stack([weight * blur(x) for blur, weight in self._terms(x)]).sum(0)

    def adjoint(self, y: Tensor) -> Tensor:
        return torch.stack([blur.adjoint(weight * y) for blur, weight in self._terms(y)]).sum(0)

    def norm_bound(self, shape: Sequence[int]) -> float:
        absolute = VaryingBlur(
            self.kernels.detach().abs(), self.weights.detach().abs(), boundary=self._boundary
        )
        return _schur_bound(absolute, torch.ones_like(absolute.weights[0], dtype=torch.float64))

    @property
    def _is_learnt(self) -> bool:
        return is_learnt(self.kernels) or is_learnt(self.weights)

    def check_shape(self, x: Tensor) -> None:
        """Refuse a picture that the weights do not cover."""
        if x.shape[-2:] != self.weights.shape[1:]:
            raise InputError(
                f"the weights are for the sides {tuple(self.weights.shape[1:])} and the picture is "
                f"{tuple(x.shape)}; resize the weights"
            )

    def _terms(self, x: Tensor) -> list[tuple[Blur, Tensor]]:
        self.check_shape(x)
        blurs = self._fixed
        if is_learnt(self.kernels):  # an optimiser may have changed them
            blurs = [Blur(kernel, boundary=self._boundary) for kernel in self.kernels]
        return list(zip(blurs, self.weights.to(x), strict=True))


class PeriodicVaryingBlur(Operator):
    """The same on a padded domain (channels, rows, columns), where all the kernels share one transform.

    Attributes
    ----------
    basis
        The convolution with the kernels, which makes (B, channels, rows, columns).
    weights
        As (B, 1, rows, columns).
    power
        The power spectrum of each basis kernel, plus some of its squared distance from those that it is mixed
        with. A Wiener filter that divides by this does not overshoot at a zero of the one kernel.
    """

    def __init__(self, kernels: Tensor, weights: Tensor) -> None:
        self.basis, self.weights = PeriodicBlur(kernels[:, None], weights.shape[1:]), weights[:, None]
        flat = weights.flatten(1)
        shares = flat @ flat.T / (flat.sum(1, keepdim=True) + 1e-6)
        own = self.basis.transfer
        mean = torch.view_as_complex(torch.tensordot(shares, torch.view_as_real(own), 1))
        spread = (
            torch.tensordot(shares, self.basis.power, 1) - 2 * (mean * own.conj()).real + self.basis.power
        )
        self.power = self.basis.power + DAMPING * spread.relu()

    def double(self) -> "PeriodicVaryingBlur":
        """Return this blur in float64."""
        return PeriodicVaryingBlur(self.basis.kernel[:, 0].double(), self.weights[:, 0].double())

    def blend(self, spectrum: Tensor, filters: Tensor) -> Tensor:
        """Return the weighted sum of what has `spectrum`, after each of the `filters`."""
        total = self.basis.inverse(spectrum * filters[0]) * self.weights[0]
        for own, weight in zip(filters[1:], self.weights[1:], strict=True):
            total.addcmul_(self.basis.inverse(spectrum * own), weight)
        return total

    def __call__(self, x: Tensor) -> Tensor:
        return self.blend(self.basis.spectrum(x), self.basis.transfer)

    def adjoint(self, y: Tensor) -> Tensor:
        return self.basis.inverse((self.basis.spectrum(self.weights * y) * self.basis.conjugate).sum(0))

    def norm_bound(self, shape: Sequence[int]) -> float:
        absolute = PeriodicVaryingBlur(self.basis.kernel[:, 0].abs(), self.weights[:, 0].abs())
        return _schur_bound(absolute, torch.ones_like(self.weights[0]))


def _schur_bound(absolute: Operator, ones: Tensor) -> float:
    """Return √(‖A‖₁ ‖A‖∞) of an operator without negative entries."""
    return math.sqrt(float(absolute(ones).max() * absolute.adjoint(ones).max()))
