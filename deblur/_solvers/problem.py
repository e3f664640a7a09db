"""What every method is given, and what it yields."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

from deblur._base.vectors import LinearMap
from deblur._losses.base import Expansion, Loss
from deblur._regularizers.base import Prox, Regularizer


@dataclass(frozen=True)
class Options:
    """The parameters of Algorithm 1, which gives them no values."""

    damping: float  # σ
    radius: float  # ς
    max_step: float = 1e3  # γ̄
    cg_steps: int = 100
    alpha: float = 0.01
    beta: float = 0.5
    tau: float = 0.5
    rho: float = 0.4  # ϱ
    halvings: int = 20  # the cap on m in (2a) and on l in (2c)


class Problem:
    """min f + g, with a count of the work done on it."""

    def __init__(self, loss: Loss, regularizer: Regularizer) -> None:
        self.loss, self.regularizer = loss, regularizer
        self.lipschitz = float(loss.lipschitz)
        self.loss_calls = self.prox_calls = self.hessian_products = 0

    def expand(self, x: Tensor) -> Expansion:
        """Evaluate f at x."""
        self.loss_calls += 1
        return self.loss._expand(x)

    def prox(self, z: Tensor, gamma: float) -> Prox:
        """Evaluate the proximal map of γg."""
        self.prox_calls += 1
        return self.regularizer.prox(z, gamma)

    def counted(self, hessian: LinearMap) -> LinearMap:
        """Return `hessian`, with each use counted as a Hessian product."""

        def product(v: Tensor) -> Tensor:
            self.hessian_products += 1
            return hessian(v)

        return product


@dataclass(frozen=True)
class Iterate:
    """A proximal point xᵏ ∈ T_γ(yᵏ), with F(xᵏ) and the residual ‖xᵏ − yᵏ‖/γ."""

    x: Tensor
    objective: float
    residual: float


class Method(Protocol):
    """An endless sequence of iterates from a start."""

    def __call__(self, problem: Problem, start: Tensor, options: Options, /) -> Iterator[Iterate]: ...


def rounding(value: float, like: Tensor) -> float:
    """Return the slack that a descent test on values of this size must allow."""
    return 8 * torch.finfo(like.dtype).eps * abs(value)
