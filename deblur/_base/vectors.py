"""Tensors of any shape, seen as vectors."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from deblur._base.errors import InputError

LinearMap = Callable[[Tensor], Tensor]


class Subspace(Protocol):
    """A subspace with an orthonormal basis S."""

    def reduce(self, v: Tensor) -> Tensor:
        """Return the coordinates Sᵀv, a 1-D tensor."""

    def expand(self, u: Tensor) -> Tensor:
        """Return the vector Su."""


def dot(u: Tensor, v: Tensor) -> float:
    """Return the inner product."""
    return float(torch.dot(u.reshape(-1), v.reshape(-1)))


def norm(v: Tensor) -> float:
    """Return the Euclidean norm."""
    return math.sqrt(dot(v, v))


def finite_tensor(name: str, values: Any) -> Tensor:
    """Return `values` as a detached float tensor; integers become float64."""
    tensor = values.detach() if isinstance(values, Tensor) else torch.from_numpy(np.array(values, order="C"))
    if tensor.is_complex():
        raise InputError(f"{name} is complex; pass real numbers")
    if not tensor.is_floating_point():
        tensor = tensor.double()
    if not torch.isfinite(tensor).all():
        raise InputError(f"{name} holds NaN or infinity; replace those values")
    return tensor
