"""The loss Σ log(1 + exp(−bᵢ(Ax)ᵢ))."""

from functools import cached_property
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from deblur._losses.linear_model import LinearExpansion, LinearModel
from deblur._operators.base import Operator
from deblur._util.errors import InputError
from deblur._util.vectors import finite_tensor


class Logistic(LinearModel):
    """f(x) = Σᵢ log(1 + exp(−bᵢ(Ax)ᵢ)): a sum, not a mean.

    Parameters
    ----------
    operator
        A, in any form that `LeastSquares` takes.
    labels
        b, of the shape of Ax: −1 and +1, or 0 and 1, where 0 stands for −1.
    """

    _most_weight = 0.25

    def __init__(self, operator: Any, labels: Any) -> None:
        given = finite_tensor("labels", labels)
        if not ((given.abs() == 1).all() or ((given == 0) | (given == 1)).all()):
            raise InputError("labels must be −1 and +1, or 0 and 1; recode them")
        super().__init__(operator, torch.where(given > 0, 1, -1).to(given))

    def value(self, x: Tensor) -> Tensor:
        return -logsigmoid(self._predict(x) * self._data.to(x)).sum()

    def _expand(self, x: Tensor) -> LinearExpansion:
        scores = self._predict(x)
        return _Margins(self._operator, x, scores, self._data.to(x))


class _Margins(LinearExpansion):
    def __init__(self, operator: Operator, x: Tensor, scores: Tensor, signs: Tensor) -> None:
        self._operator, self._signs, self._margins = operator, signs, scores * signs
        self.x, self.value = x, -float(logsigmoid(self._margins).sum())

    @cached_property
    def _wrong(self) -> Tensor:
        """The probability given to the wrong label."""
        return torch.sigmoid(-self._margins)

    @cached_property
    def weights(self) -> Tensor:
        return self._wrong * torch.sigmoid(self._margins)

    def _gradient(self) -> Tensor:
        return self._operator.adjoint((self._signs * self._wrong).neg_())
