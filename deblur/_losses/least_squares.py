"""The loss ½‖Ax − b‖²."""

from typing import Any

from torch import Tensor

from deblur._errors import InputError
from deblur._losses.base import Expansion, Loss
from deblur._operators.base import Operator
from deblur._vectors import dot, finite_tensor


class LeastSquares(Loss):
    """f(x) = ½‖Ax − b‖², with the half.

    Parameters
    ----------
    operator
        A, such as a `Blur`.
    observed
        b, of the shape of Ax.
    """

    def __init__(self, operator: Operator, observed: Any) -> None:
        self._operator = operator
        self._observed = finite_tensor("observed", observed)
        self.lipschitz = operator.norm_bound(self._observed.shape) ** 2

    def value(self, x: Tensor) -> Tensor:
        return self._misfit(x).square().sum() / 2

    def _misfit(self, x: Tensor) -> Tensor:
        predicted = self._operator(x)
        if predicted.shape != self._observed.shape:
            raise InputError(
                f"Ax has shape {tuple(predicted.shape)} but observed has {tuple(self._observed.shape)}; "
                "give x a shape that fits"
            )
        return predicted - self._observed.to(predicted)

    def _expand(self, x: Tensor) -> Expansion:
        return _Squares(self._operator, x, self._misfit(x))


class _Squares(Expansion):
    def __init__(self, operator: Operator, x: Tensor, misfit: Tensor) -> None:
        self._operator, self._misfit = operator, misfit
        self.x, self.value = x, dot(misfit, misfit) / 2

    def _gradient(self) -> Tensor:
        return self._operator.adjoint(self._misfit)

    def hessian_product(self, v: Tensor) -> Tensor:
        return self._operator._normal(v)
