"""The smoothed, isotropic total variation."""

import math
import operator
from functools import cached_property

import torch
from torch import Tensor

from deblur._base.checks import non_negative, positive
from deblur._base.errors import InputError
from deblur._losses.base import Expansion, Loss
from deblur._operators import native


class SmoothedTV(Loss):
    """f(x) = weight · Σ (√(‖∇x‖² + smoothing²) − smoothing), summed over the pixels.

    ‖∇x‖² is the mean of the squared forward and backward differences, summed over the last two axes, so
    no direction is preferred. Differences past the frame are zero. Add it to a data term to give a fused
    regulariser, which sees one direction only, a true 2-D model.

    Parameters
    ----------
    weight
        κ. For noise of standard deviation ε on a picture from 0 to 1, start from 3ε².
    smoothing
        δ, in the units of x. Smaller differences cost about their square, and larger ones their size.
    channel_axis
        An axis whose channels share their edges: ‖∇x‖² is summed over it. It does not count among
        the last two axes. Any other axes hold separate pictures.

    Examples
    --------
    >>> ramp = torch.tensor([[0.0, 1.0], [0.0, 1.0]])
    >>> round(float(SmoothedTV(1.0, 1e-6).value(ramp)), 3)  # four pixels of √½
    2.828
    """

    def __init__(self, weight: float, smoothing: float = 0.01, *, channel_axis: int | None = None) -> None:
        self._weight = non_negative("weight", weight)
        self._smoothing = positive("smoothing", smoothing)
        try:
            self._channel_axis = None if channel_axis is None else operator.index(channel_axis)
        except TypeError:
            raise InputError(f"channel_axis must be a whole number or None, not {channel_axis!r}") from None
        self.lipschitz = 8 * self._weight / self._smoothing

    def value(self, x: Tensor) -> Tensor:
        planes = self._planes(x)
        return self._weight * ((_paired(planes, planes) + self._smoothing**2).sqrt() - self._smoothing).sum()

    def _expand(self, x: Tensor) -> Expansion:
        return (_InC if native.suits(x) else _InTorch)(self, x)

    def _planes(self, x: Tensor) -> Tensor:
        """Return x as contiguous (pictures, channels, rows, columns)."""
        axis = self._channel_axis
        if axis is not None and not -x.ndim <= axis < x.ndim:
            raise InputError(f"x has {x.ndim} axes, so channel_axis cannot be {axis}; correct it")
        x = x[None] if axis is None else x.movedim(axis, 0)
        rows, columns = (1, 1, *x.shape[1:])[-2:]
        return x.reshape(len(x), -1, rows, columns).transpose(0, 1).contiguous()

    def _shaped_like(self, x: Tensor, planes: Tensor) -> Tensor:
        """Undo `_planes`."""
        if self._channel_axis is None:
            return planes.view(x.shape)
        moved = planes.transpose(0, 1).reshape(x.movedim(self._channel_axis, 0).shape)
        return moved.movedim(0, self._channel_axis).contiguous()


def _paired(u: Tensor, v: Tensor) -> Tensor:
    """Return ⟨∇u, ∇v⟩ at each pixel."""
    total = torch.zeros_like(u[:, :1])
    for axis in (2, 3):
        halves = (u.diff(dim=axis) * v.diff(dim=axis)).sum(1, keepdim=True) / 2
        for start in (0, 1):
            total.narrow(axis, start, halves.shape[axis]).add_(halves)
    return total


def _on_edges(pixels: Tensor, axis: int) -> Tensor:
    """Return the mean of each two neighbours."""
    edges = pixels.shape[axis] - 1
    return (pixels.narrow(axis, 0, edges) + pixels.narrow(axis, 1, edges)) / 2


def _laplacian(weights: Tensor, v: Tensor) -> Tensor:
    """Return the gradient in u of Σ weights · ⟨∇u, ∇v⟩."""
    total = torch.zeros_like(v)
    for axis in (2, 3):
        flow = _on_edges(weights, axis) * v.diff(dim=axis)
        total.narrow(axis, 0, flow.shape[axis]).sub_(flow)
        total.narrow(axis, 1, flow.shape[axis]).add_(flow)
    return total


class _InTorch(Expansion):
    """The loss at one point, in torch."""

    def __init__(self, loss: SmoothedTV, x: Tensor) -> None:
        self._loss, self.x, self._planes = loss, x, loss._planes(x)
        self._inverse, self.value = self._measured()

    def _measured(self) -> tuple[Tensor, float]:
        """Return 1/√(‖∇x‖² + δ²) at each pixel, and the value."""
        smoothing = self._loss._smoothing
        length = (_paired(self._planes, self._planes) + smoothing**2).sqrt()
        return 1 / length, self._loss._weight * float((length.detach() - smoothing).sum())

    def _gradient(self) -> Tensor:
        return self._loss._shaped_like(self.x, self._loss._weight * _laplacian(self._inverse, self._planes))

    def hessian_product(self, v: Tensor) -> Tensor:
        along = self._loss._planes(v)
        change = -(self._inverse**3) * _paired(self._planes, along)
        product = _laplacian(self._inverse, along) + _laplacian(change, self._planes)
        return self._loss._shaped_like(v, self._loss._weight * product)


class _InC(_InTorch):
    """The same, with each derivative as one pass."""

    def _measured(self) -> tuple[Tensor, float]:
        inverse = torch.empty_like(self._planes[:, :1])
        self._pictures = [
            native.Variation(x, each, self._loss._weight, self._loss._smoothing)
            for x, each in zip(self._planes, inverse, strict=True)
        ]
        return inverse, math.fsum(picture.measure() for picture in self._pictures)

    @cached_property
    def _in_order(self) -> bool:
        """Whether `_planes` is only a view, so that the C code can add to a tensor of x's shape."""
        return self._planes.data_ptr() == self.x.data_ptr() and self.x.is_contiguous()

    def _add(self, v: Tensor | None, total: Tensor) -> Tensor:
        count = len(self._pictures)
        if self._in_order and total.is_contiguous():
            along, planes = None if v is None else v.contiguous(), total
        else:
            along, planes = None if v is None else self._loss._planes(v), self._loss._planes(total)
        rows = planes.numpy().reshape(count, -1)
        directions = [None] * count if along is None else along.numpy().reshape(count, -1)
        for picture, direction, out in zip(self._pictures, directions, rows, strict=True):
            picture.add(direction, out)
        return total if planes is total else self._loss._shaped_like(total, planes)

    def _gradient(self) -> Tensor:
        return self._add(None, torch.zeros_like(self.x))

    def _gradient_plus(self, other: Tensor) -> Tensor:
        return self._add(None, other.clone()) if native.suits(other) else super()._gradient_plus(other)

    def hessian_product(self, v: Tensor) -> Tensor:
        return self._add(v, torch.zeros_like(v)) if native.suits(v) else super().hessian_product(v)

    def _add_hessian_product(self, v: Tensor, total: Tensor) -> Tensor:
        suits = native.suits(v) and native.suits(total)
        return self._add(v, total) if suits else super()._add_hessian_product(v, total)
