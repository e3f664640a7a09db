"""Convolution with a kernel, with an exact adjoint for each boundary."""

import math
import os
import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from deblur._base.checks import positive
from deblur._base.errors import InputError
from deblur._base.vectors import finite_tensor
from deblur._operators import native
from deblur._operators.base import Operator
from deblur._operators.correlation import Correlation
from deblur._psf.families import gaussian_profile
from deblur._psf.reading import read_known_psf

_BOUNDARIES = ("mirrored", "zero", "periodic")


class Blur(Operator):
    """True convolution over the last two axes, or the last axis for a 1-D kernel; the shape is kept.

    The result equals ``scipy.ndimage.convolve``: the kernel's origin is its entry ``size // 2``.

    Parameters
    ----------
    kernel
        A 1-D or 2-D array or tensor of any size, which is used as it is and not normalised. Or any
        other known blur that `restore` takes: a text such as ``"disk:5"``, a file, or an estimate.
    boundary
        What lies past the edge: ``"mirrored"`` (the edge pixel repeats, as in NumPy's ``symmetric``),
        ``"zero"`` or ``"periodic"``.

    Examples
    --------
    >>> Blur([0.0, 0.5, 0.5], boundary="zero")(torch.tensor([0.0, 1.0, 0.0]))
    tensor([0.0000, 0.5000, 0.5000])
    >>> Blur("disk:5").kernel.shape
    (5, 5)
    """

    def __init__(self, kernel: Any, *, boundary: str = "mirrored") -> None:
        if isinstance(kernel, str | os.PathLike):
            psf = read_known_psf(kernel)
            for note in psf.notes:
                warnings.warn(note.in_python, stacklevel=2)
            kernel = psf.kernel
        weights = finite_tensor("the kernel", getattr(kernel, "kernel", kernel)).to("cpu", torch.float64)
        if weights.ndim not in (1, 2) or weights.numel() == 0:
            raise InputError(f"the kernel has shape {tuple(weights.shape)}; give a 1-D or 2-D one")
        if boundary not in _BOUNDARIES:
            raise InputError(f"unknown boundary {boundary!r}; choose from {', '.join(_BOUNDARIES)}")
        self._kernel, self._axes, self._boundary = weights.numpy().copy(), weights.ndim, boundary
        taps = torch.atleast_2d(weights).flip(0, 1)  # conv2d correlates
        # An even side gains a zero, which puts the origin in the middle.
        self._taps = functional.pad(taps, (1 - taps.shape[1] % 2, 0, 1 - taps.shape[0] % 2, 0))
        self._factors = _separate(self._taps)
        self._correlation = Correlation(self._taps, self._factors)
        symmetric = all(torch.equal(self._taps, self._taps.flip(axis)) for axis in (0, 1))
        self._flips_to_adjoint = symmetric or boundary != "mirrored"
        self._squared_factors = None
        if self._factors is not None and self._flips_to_adjoint and boundary != "zero":  # AᵀA is a blur too
            self._squared_factors = [np.correlate(taps, taps, "full") for taps in self._factors]

    @classmethod
    def gaussian(cls, sigma: float, size: int | None = None, *, boundary: str = "mirrored") -> "Blur":
        """Return a 2-D Gaussian blur of sum 1, `size` pixels wide (by default, out to 4 sigma)."""
        taps = gaussian_profile(
            positive("sigma", sigma), None if size is None else int(positive("size", size))
        )
        return cls(np.outer(taps, taps), boundary=boundary)

    @property
    def kernel(self) -> NDArray[np.float64]:
        """A copy of the kernel, as a NumPy array."""
        return self._kernel.copy()

    def __call__(self, x: Tensor) -> Tensor:
        x = self._checked(x)
        if self._factors is not None and native.suits(x):
            return self._in_c(x, *self._factors)
        return self._in_torch(x)

    def adjoint(self, y: Tensor) -> Tensor:
        y = self._checked(y)
        if self._factors is not None and self._flips_to_adjoint and native.suits(y):
            return self._in_c(y, *(taps[::-1].copy() for taps in self._factors))
        planes = self._planes(y)
        wide = self._correlation.adjoint(planes)
        for axis in (2, 3):  # fold the margins back onto the pixels that they were copied from
            size = planes.shape[axis]
            shape = [size + 1 if index == axis else side for index, side in enumerate(wide.shape)]
            wide = (
                wide.new_zeros(shape).index_add(axis, self._index(planes, axis), wide).narrow(axis, 0, size)
            )
        return wide.reshape(y.shape)

    def _normal(self, x: Tensor) -> Tensor:
        if self._squared_factors is not None and native.suits(x) and not self._is_overridden():
            return self._in_c(x, *self._squared_factors)
        return super()._normal(x)

    def _is_overridden(self) -> bool:
        """Tell whether a subclass has made this another operator than the kernel says."""
        own = type(self)
        return own.__call__ is not Blur.__call__ or own.adjoint is not Blur.adjoint or "adjoint" in vars(self)

    def norm_bound(self, shape: Sequence[int]) -> float:
        """Return √(‖|A|‖₁ ‖|A|‖∞): exact for a symmetric non-negative kernel, unless zeros lie outside."""
        row_sum = float(self._taps.abs().sum())
        if self._flips_to_adjoint:
            return row_sum
        ones = torch.ones((1, *shape[-self._axes :])[-2:], dtype=torch.float64, device="cpu")
        return math.sqrt(row_sum * float(Blur(self._taps.abs().flip(0, 1)).adjoint(ones).max()))

    def _checked(self, x: Any) -> Tensor:
        if not (isinstance(x, Tensor) and x.is_floating_point()):
            x = finite_tensor("the picture", x)
        if x.ndim < self._axes or x.numel() == 0:
            raise InputError(f"a {self._axes}-D kernel cannot blur shape {tuple(x.shape)}; reshape the input")
        return x

    def _planes(self, x: Tensor) -> Tensor:
        return x.reshape(-1, 1, x.shape[-2] if x.ndim > 1 else 1, x.shape[-1])

    def _in_c(self, x: Tensor, down: NDArray[np.float64], across: NDArray[np.float64]) -> Tensor:
        axes = [
            (taps, _sources(size, len(taps) // 2, self._boundary), len(taps) // 2)
            for taps, size in zip((down, across), (1, *x.shape)[-2:], strict=True)
        ]
        return native.separable_filter(x, *axes)

    def _in_torch(self, x: Tensor) -> Tensor:
        planes = self._planes(x)
        wide = functional.pad(planes, (0, 1, 0, 1))  # the zero that a zero boundary points at
        for axis in (2, 3):
            wide = wide.index_select(axis, self._index(planes, axis))
        return self._correlation(wide).reshape(x.shape)

    def _index(self, planes: Tensor, axis: int) -> Tensor:
        size = planes.shape[axis]
        sources = _sources(size, self._taps.shape[axis - 2] // 2, self._boundary)
        return torch.from_numpy(sources % (size + 1)).to(planes.device)


def _separate(taps: Tensor) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
    """Return the column and the row whose outer product is `taps`, if there are such."""
    values = taps.numpy()
    row, column = np.unravel_index(np.abs(values).argmax(), values.shape)
    peak = values[row, column]
    down, across = values[:, column] / (peak or 1), values[row].copy()
    return (down, across) if np.abs(np.outer(down, across) - values).max() <= 1e-15 * abs(peak) else None


@lru_cache(maxsize=16)
def _sources(size: int, margin: int, boundary: str) -> NDArray[np.int64]:
    """Return the pixel that each place of the padded axis copies, or -1 for a zero."""
    pixels = np.arange(size, dtype=np.int64)
    if boundary == "zero":
        return np.pad(pixels, margin, constant_values=-1)
    return np.pad(pixels, margin, "symmetric" if boundary == "mirrored" else "wrap")
