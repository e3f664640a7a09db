"""What a solver needs of a loss, with autograd as the default way to get it."""

from abc import ABC, abstractmethod
from functools import cached_property

import torch
from torch import Tensor

from deblur._base.vectors import LinearMap, Subspace


class Expansion(ABC):
    """A loss at one point `x`: its value, and derivatives that share that work and are computed on use."""

    x: Tensor
    value: float

    @cached_property
    def gradient(self) -> Tensor:
        """∇f(x). Callers must not alter it."""
        return self._gradient()

    @abstractmethod
    def _gradient(self) -> Tensor: ...

    @abstractmethod
    def hessian_product(self, v: Tensor) -> Tensor:
        """Return ∇²f(x) v as a new tensor."""

    def _add_hessian_product(self, v: Tensor, total: Tensor) -> Tensor:
        return total.add_(self.hessian_product(v))

    def reduced_hessian(self, subspace: Subspace) -> LinearMap:
        """Return u ↦ Sᵀ∇²f(x)S u. A loss that can do this without the full space overrides it."""
        return lambda u: subspace.reduce(self.hessian_product(subspace.expand(u)))


class Loss(ABC):
    """A twice differentiable function f whose gradient has the Lipschitz constant `lipschitz`.

    A subclass sets `lipschitz` (any upper bound) and writes `value` with torch operations; autograd
    supplies the rest. Losses add with ``+``.

    Examples
    --------
    >>> class LogCosh(Loss):
    ...     lipschitz = 1.0
    ...
    ...     def value(self, x):
    ...         return x.cosh().log().sum()
    >>> LogCosh().gradient(torch.zeros(2))
    tensor([0., 0.])
    """

    lipschitz: float

    @abstractmethod
    def value(self, x: Tensor) -> Tensor:
        """Return f(x) as a scalar tensor."""

    def gradient(self, x: Tensor) -> Tensor:
        """Return ∇f(x)."""
        return self._expand(x).gradient

    def hessian_product(self, x: Tensor, v: Tensor) -> Tensor:
        """Return ∇²f(x) v."""
        return self._expand(x).hessian_product(v)

    def _expand(self, x: Tensor) -> Expansion:
        return _Autograd(self, x)

    def __add__(self, other: "Loss") -> "Loss":
        return _Sum(self, other) if isinstance(other, Loss) else NotImplemented


class _Autograd(Expansion):
    def __init__(self, loss: Loss, x: Tensor) -> None:
        self.x = x
        self._leaf = x.detach().requires_grad_()
        with torch.enable_grad():
            self._output = loss.value(self._leaf)
        self.value = float(self._output.detach())

    @cached_property
    def _slope(self) -> Tensor:
        with torch.enable_grad():
            return torch.autograd.grad(self._output, self._leaf, create_graph=True)[0]

    def _gradient(self) -> Tensor:
        return self._slope.detach()

    def hessian_product(self, v: Tensor) -> Tensor:
        if not self._slope.requires_grad:  # f is affine
            return torch.zeros_like(v)
        product = torch.autograd.grad(self._slope, self._leaf, v, retain_graph=True, materialize_grads=True)
        return product[0].clone()


class _Sum(Loss):
    def __init__(self, first: Loss, second: Loss) -> None:
        self._first, self._second = first, second
        self.lipschitz = first.lipschitz + second.lipschitz

    def value(self, x: Tensor) -> Tensor:
        return self._first.value(x) + self._second.value(x)

    def _expand(self, x: Tensor) -> Expansion:
        return _SumExpansion(self._first._expand(x), self._second._expand(x))


class _SumExpansion(Expansion):
    def __init__(self, first: Expansion, second: Expansion) -> None:
        self._first, self._second = first, second
        self.x, self.value = first.x, first.value + second.value

    def _gradient(self) -> Tensor:
        return self._first._gradient() + self._second._gradient()

    def hessian_product(self, v: Tensor) -> Tensor:
        return self._second._add_hessian_product(v, self._first.hessian_product(v))
