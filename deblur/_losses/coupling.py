"""A smooth, edge-preserving penalty on the differences between neighbouring rows."""

from functools import cached_property

from torch import Tensor

from deblur._losses.base import Expansion, Loss
from deblur._util.checks import non_negative, positive


class Coupling(Loss):
    """f(x) = weight · Σ (√((x[i+1] − x[i])² + smoothing²) − smoothing), with i over each picture's rows."""

    def __init__(self, weight: float, smoothing: float) -> None:
        self._weight = non_negative("weight", weight)
        self._smoothing = positive("smoothing", smoothing)
        self.lipschitz = 4 * weight / smoothing

    def value(self, x: Tensor) -> Tensor:
        return self._weight * ((x.diff(dim=-2).square() + self._smoothing**2).sqrt() - self._smoothing).sum()

    def _expand(self, x: Tensor) -> Expansion:
        return _Coupled(x, self._weight, self._smoothing)


class _Coupled(Expansion):
    def __init__(self, x: Tensor, weight: float, smoothing: float) -> None:
        self.x, self._weight, self._smoothing = x, weight, smoothing
        self._length = x.diff(dim=-2).square_().add_(smoothing**2).sqrt_()
        self.value = weight * (float(self._length.sum()) - smoothing * self._length.numel())

    @cached_property
    def _curvature(self) -> Tensor:
        return self._length.pow(3).reciprocal_().mul_(self._weight * self._smoothing**2)

    def _gradient(self) -> Tensor:
        return _add_laplacian(self.x, self._weight / self._length, self.x.new_zeros(self.x.shape))

    def hessian_product(self, v: Tensor) -> Tensor:
        return self._add_hessian_product(v, v.new_zeros(v.shape))

    def _add_hessian_product(self, v: Tensor, total: Tensor) -> Tensor:
        return _add_laplacian(v, self._curvature, total)


def _add_laplacian(v: Tensor, weights: Tensor, total: Tensor) -> Tensor:
    flow = weights * v.diff(dim=-2)
    total[..., :-1, :] -= flow
    total[..., 1:, :] += flow
    return total
