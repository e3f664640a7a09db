"""The loss ½‖Ax − b‖²."""

from typing import Any

from torch import Tensor

from deblur._losses.linear_model import LinearExpansion, LinearModel
from deblur._operators.base import Operator
from deblur._util.vectors import dot, learnable_tensor


class LeastSquares(LinearModel):
    """f(x) = ½‖Ax − b‖², with the half.

    Parameters
    ----------
    operator
        A: a linear torch function or module, an `Operator` such as a `Blur`, a 2-D array or tensor, a sparse
        matrix, or a SciPy ``LinearOperator``. A matrix takes the entries of x in C order, whatever its shape.
        It is not copied, so do not change it during a solve.
    observed
        b, of the shape of Ax.
    """

    _most_weight = 1.0

    def __init__(self, operator: Any, observed: Any) -> None:
        super().__init__(operator, learnable_tensor("observed", observed))

    def value(self, x: Tensor) -> Tensor:
        return self._misfit(x).square().sum() / 2

    def _misfit(self, x: Tensor) -> Tensor:
        predicted = self._predict(x)
        return predicted - self._data.to(predicted)

    def _expand(self, x: Tensor) -> LinearExpansion:
        misfit = self._misfit(x)  # which binds the operator
        return _Squares(self._operator, x, misfit)


class _Squares(LinearExpansion):
    def __init__(self, operator: Operator, x: Tensor, misfit: Tensor) -> None:
        self._operator, self._misfit = operator, misfit
        self.x, self.value = x, dot(misfit, misfit) / 2

    def _gradient(self) -> Tensor:
        return self._operator.adjoint(self._misfit)
