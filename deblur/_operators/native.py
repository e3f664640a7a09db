"""Tensors through the linear maps that are written in C. Each has a torch equal for other tensors."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from deblur._base.compiled import compiled

with compiled():
    from deblur import _linear_native

FilterAxis = tuple[NDArray[np.float64], NDArray[np.int64], int]  # taps, sources, leading margin


def suits(x: Tensor) -> bool:
    """Tell whether the C code can take `x`."""
    return x.dtype == torch.float64 and x.is_cpu and not x.requires_grad


def _array(x: Tensor) -> NDArray[np.float64]:
    return x.contiguous().numpy()


def separable_filter(x: Tensor, down: FilterAxis, across: FilterAxis) -> Tensor:
    """Correlate one picture with the taps of each axis."""
    out = x.new_empty(x.shape)
    _linear_native.filter(_array(x), out.numpy(), down, across)
    return out


def add_laplacian(x: Tensor, weights: Tensor, out: Tensor) -> None:
    """Add Dᵀ diag(weights) D x to the contiguous `out`, where D takes differences along the first axis."""
    _linear_native.add_laplacian(_array(x), _array(weights), out.numpy(), x[0].numel())


def sum_runs(x: Tensor, ends: Tensor, scales: Tensor) -> Tensor:
    """Return each run's sum, times its scale."""
    out = torch.empty_like(scales)
    _linear_native.sum_runs(_array(x), ends.numpy(), scales.numpy(), out.numpy())
    return out


def fill_runs(values: Tensor, ends: Tensor, scales: Tensor, size: int) -> Tensor:
    """Repeat each value, times its scale, over its run."""
    out = values.new_empty(size)
    _linear_native.fill_runs(_array(values), ends.numpy(), scales.numpy(), out.numpy())
    return out
