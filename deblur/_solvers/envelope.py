"""The forward-backward step T_γ and its envelope F_γ."""

import math
from functools import cached_property

import torch
from torch import Tensor

from deblur._losses.base import Expansion
from deblur._solvers.problem import Iterate, Problem
from deblur._util.vectors import dot


class NotFiniteError(ArithmeticError):
    """The loss or its gradient has overflowed."""


class ForwardBackward:
    """The step from x to T_γ(x) = prox_γg(x − γ∇f(x)), and the envelope F_γ at x."""

    def __init__(self, problem: Problem, start: Expansion, gamma: float) -> None:
        self._problem, self.start, self.gamma = problem, start, gamma
        if not start.is_finite:
            raise NotFiniteError
        self.prox = problem.prox(torch.add(start.x, start.gradient, alpha=-gamma), gamma)
        self.move = self.prox.point - start.x  # −γR_γ(x)
        self.squared_move, self._tangent = dot(self.move, self.move), dot(start.gradient, self.move)
        self.residual = math.sqrt(self.squared_move) / gamma  # ‖R_γ(x)‖
        self.envelope = start.value + self._tangent + self.squared_move / (2 * gamma) + self.prox.value

    @cached_property
    def end(self) -> Expansion:
        """The loss at T_γ(x)."""
        return self._problem.expand(self.prox.point)

    @property
    def objective(self) -> float:
        """F(T_γ(x))."""
        return self.end.value + self.prox.value

    @property
    def linearisation_error(self) -> float:
        """How far f at T_γ(x) lies above its tangent at x."""
        return self.end.value - self.start.value - self._tangent

    def as_iterate(self) -> Iterate:
        """Return T_γ(x) for the driver."""
        return Iterate(self.prox.point, self.objective, self.residual)

    def envelope_gradient(self) -> Tensor:
        """Return ∇F_γ(x) = QR, where Q = I − γ∇²f(x)."""
        return self._q(self.move) / -self.gamma

    def envelope_hessian(self, v: Tensor) -> Tensor:
        """Return Hv, where H = Q(I − WQ)/γ is an element of ∂²F_γ(x)."""
        return self._q(v - self.prox.jacobian(self._q(v))) / self.gamma

    def _q(self, v: Tensor) -> Tensor:
        return torch.add(v, self._problem.count_products(self.start.hessian_product)(v), alpha=-self.gamma)
