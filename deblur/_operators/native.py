"""Tensors through the maps that are written in C. Each has a torch equal for other tensors."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from deblur._util.compiled import require_compiled

with require_compiled():
    from deblur import _linear_native


def suits(x: Tensor) -> bool:
    """Tell whether the C code can take `x`."""
    return x.dtype == torch.float64 and x.is_cpu and not x.requires_grad


def _array(x: Tensor) -> NDArray[np.float64]:
    return x.contiguous().numpy()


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


def run_ends(samples: NDArray[np.float64]) -> NDArray[np.int64]:
    """Return where each run of equal samples ends."""
    ends = np.empty(len(samples), np.int64)
    return ends[: _linear_native.find_runs(samples, ends)].copy()


class VariationInC:
    """The smoothed total variation of one contiguous picture, as ``csrc/linear/linear.h`` defines it."""

    def __init__(
        self,
        x: NDArray[np.float64],
        slope: NDArray[np.float64],
        weight: float,
        smoothing: float,
        concavity: float,
    ) -> None:
        self._parts = x, slope, np.empty_like(slope), x.shape[-1], weight, smoothing, concavity

    def measure(self) -> float:
        """Fill in `slope`, and return the value. This comes before any derivative."""
        return _linear_native.measure_variation(self._parts)

    def add(self, v: NDArray[np.float64] | None, out: NDArray[np.float64]) -> None:
        """Add the Hessian times v to `out`, or the gradient if v is None."""
        _linear_native.add_variation(self._parts, v, out)
