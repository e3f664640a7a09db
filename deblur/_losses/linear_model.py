"""Losses that are sums over the entries of Ax, so that ∇²f = Aᵀ diag(weights) A."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

from torch import Tensor

from deblur._base.errors import InputError
from deblur._base.vectors import LinearMap, Subspace
from deblur._losses.base import Expansion, Loss
from deblur._operators.base import Operator
from deblur._operators.matrix import Matrix, as_operator
from deblur._operators.support import Support


class LinearExpansion(Expansion):
    """Such a loss at one point. `weights` is None where they are all 1."""

    _operator: Operator

    @property
    def weights(self) -> Tensor | None:
        """The second derivative of the loss in each entry of Ax."""
        return None

    def hessian_product(self, v: Tensor) -> Tensor:
        if self.weights is None:
            return self._operator._normal(v)
        return self._operator.adjoint(self.weights * self._operator(v))

    def reduced_hessian(self, subspace: Subspace) -> LinearMap:
        if isinstance(self._operator, Matrix) and isinstance(subspace, Support):
            return self._operator.columns(subspace.indices).normal_map(self.weights, self.x)
        return super().reduced_hessian(subspace)


class LinearModel(Loss):
    """f(x) = Σᵢ φ((Ax)ᵢ, bᵢ)."""

    _most_weight: float  # the upper bound of φ″

    def __init__(self, operator: Any, data: Tensor) -> None:
        self._operator, self._data = as_operator(operator), data

    @cached_property
    def lipschitz(self) -> float:  # type: ignore[override]
        """A bound on ‖∇²f‖. It is found on first use, as that takes many products with a matrix."""
        return self._most_weight * self._operator.norm_bound(self._data.shape) ** 2

    def _predicted(self, x: Tensor) -> Tensor:
        predicted = self._operator(x)
        if predicted.shape != self._data.shape:
            raise InputError(
                f"Ax has shape {tuple(predicted.shape)} but the data has {tuple(self._data.shape)}; "
                "give x a shape that fits"
            )
        return predicted

    @abstractmethod
    def _expand(self, x: Tensor) -> LinearExpansion: ...
