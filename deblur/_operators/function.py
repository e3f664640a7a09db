"""A linear torch function or module as an operator, and the checks of what users write."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from deblur._operators.base import Operator
from deblur._operators.spectrum import norm_on
from deblur._util.errors import InputError
from deblur._util.vectors import dot, norm

_PROBES = 3
_TOLERANCE = 1e-3  # far above float32's rounding, and below what a wrong boundary of one pixel causes


class TorchFunction(Operator):
    """A linear function of tensors like `like`, whose adjoint is autograd's."""

    def __init__(self, function: Callable[[Tensor], Any], like: Tensor) -> None:
        self._function, self._name = function, getattr(function, "__name__", type(function).__name__)
        self._like = torch.zeros_like(like)
        u, v = _probes(like, 2)
        with torch.enable_grad():
            self._learnt = self._first_call(u).requires_grad
            if not self._is_traced(u):
                raise InputError(
                    f"autograd cannot follow the operator {self._name}; write it with torch operations, "
                    "outside inference mode, or subclass deblur.Operator and give it an adjoint"
                )
        with torch.no_grad():
            first, second = self(u), self(v)
            error = norm(self(2 * u - 3 * v) - (2 * first - 3 * second))
            if not error <= _tolerance(first) * (norm(first) + norm(second)):
                raise InputError(
                    f"the operator {self._name} is not linear; remove any bias, activation or randomness, "
                    "and subtract a constant from the data instead"
                )

    def _first_call(self, x: Tensor) -> Tensor:
        try:
            result = self._function(x.clone())
        except (RuntimeError, IndexError, TypeError) as error:
            raise InputError(
                f"the operator {self._name} fails on x of shape {tuple(x.shape)} and {x.dtype}: "
                f"{(str(error).splitlines() or [''])[0]}; give the start the shape and dtype that it takes"
            ) from error
        if not (isinstance(result, Tensor) and result.is_floating_point()):
            raise InputError(
                f"the operator {self._name} must return one real tensor; "
                "stack several, and pass a complex one through torch.view_as_real"
            )
        return result

    def _is_traced(self, x: Tensor) -> bool:
        try:
            self._normal(x)
        except RuntimeError:  # it left torch, or cut the graph
            return False
        return True

    def __call__(self, x: Tensor) -> Tensor:
        result: Tensor = self._function(x.clone())  # it may work in place
        return result

    def adjoint(self, y: Tensor) -> Tensor:
        return self._pull_back(self._like, y)

    def _normal(self, x: Tensor) -> Tensor:
        return self._pull_back(x, None)

    def _pull_back(self, x: Tensor, y: Tensor | None) -> Tensor:
        """Return Aᵀy, or AᵀAx if y is None, from one pass forward and one back."""
        with torch.inference_mode(False), torch.enable_grad():
            leaf = x.detach().clone().requires_grad_()
            result = self(leaf)
            (pulled,) = torch.autograd.grad(result, leaf, result.detach() if y is None else y.to(result))
        return pulled.clone(memory_format=torch.contiguous_format)  # it may be y, or a broadcast view

    def norm_bound(self, shape: Sequence[int]) -> float:
        return norm_on(self._normal, self._like)

    @property
    def _has_exact_adjoint(self) -> bool:
        return True

    @property
    def _is_learnt(self) -> bool:
        return self._learnt


@torch.no_grad()
def check_adjoint(operator: Operator, like: Tensor, name: str) -> None:
    """Refuse an operator unless ⟨Ax, y⟩ = ⟨x, Aᵀy⟩ for random x and y.

    Their difference is about the Frobenius norm of the adjoint's error, and ‖Ax‖ about that of A.
    """
    for seed, x in enumerate(_probes(like, _PROBES), 1):
        forward = operator(x.clone())
        (y,) = _probes(forward, 1, seed)
        forward = forward.clone()  # the adjoint may reuse its memory
        back = operator.adjoint(y.clone())
        if back.shape != x.shape:
            raise InputError(
                f"the adjoint of {name} returns the shape {tuple(back.shape)}; "
                f"make it that of x, {tuple(x.shape)}"
            )
        left, right = dot(forward.double(), y.double()), dot(x.double(), back.double())
        if not abs(left - right) <= _tolerance(forward) * norm(forward):
            raise InputError(
                f"the adjoint of {name} is wrong: ⟨Ax, y⟩ = {left:.6g} but ⟨x, Aᵀy⟩ = {right:.6g}; correct "
                "its flip, scale and boundary, or pass A as a plain torch function, which needs no adjoint"
            )


def _tolerance(like: Tensor) -> float:
    return max(_TOLERANCE, 16 * torch.finfo(like.dtype).eps)


def _probes(like: Tensor, count: int, seed: int = 0) -> list[Tensor]:
    generator = torch.Generator("cpu").manual_seed(seed)
    return [torch.randn(like.shape, generator=generator, device="cpu").to(like) for _ in range(count)]
