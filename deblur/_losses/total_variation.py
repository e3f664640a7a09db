"""The smoothed, isotropic total variation."""

import math
import operator
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from deblur._losses.base import BoundedLoss, Expansion
from deblur._operators import native
from deblur._util.checks import non_negative, positive
from deblur._util.errors import InputError
from deblur._util.vectors import is_learnt


class SmoothedTV(BoundedLoss):
    """f(x) = weight · Σ t, where t = √(‖∇x‖² + smoothing²) − smoothing, summed over the pixels.

    ‖∇x‖² is the mean of the squared forward and backward differences, summed over the last two axes, so
    no direction is preferred. Differences past the frame are zero. Add it to a data term to give a fused
    regulariser, which sees one direction only, a true 2-D model. A signal needs the shape (1, n).
    Gradients reach each of the three numbers that is a tensor and requires them.

    Parameters
    ----------
    weight
        κ. For noise of standard deviation ε on a picture from 0 to 1, start from 3ε².
    smoothing
        δ, in the units of x. Smaller differences cost about their square, and larger ones their size.
    concavity
        c, in the inverse units of x. If it is above 0, a pixel costs log(1 + ct)/c in the place of t.
        Steps well above 1/c then keep their height and grow sharp, but f is no longer convex.
    channel_axis
        An axis whose channels share their edges: ‖∇x‖² is summed over it. It does not count among
        the last two axes. Any other axes hold separate pictures.

    Examples
    --------
    >>> ramp = torch.tensor([[0.0, 1.0], [0.0, 1.0]])
    >>> round(float(SmoothedTV(1.0, 1e-6).value(ramp)), 3)  # four pixels of √½
    2.828
    """

    def __init__(
        self, weight: Any, smoothing: Any = 0.01, *, concavity: Any = 0.0, channel_axis: int | None = None
    ) -> None:
        self._given: tuple[Any, ...] = weight, smoothing, concavity
        self._given = tuple(
            given if is_learnt(given) else number
            for given, number in zip(self._given, self._numbers(), strict=True)
        )
        try:
            self._channel_axis = None if channel_axis is None else operator.index(channel_axis)
        except TypeError:
            raise InputError(f"channel_axis must be a whole number or None, not {channel_axis!r}") from None

    def _numbers(self) -> tuple[float, float, float]:
        """Return κ, δ and c as they are now."""
        weight, smoothing, concavity = self._given
        return (
            non_negative("weight", weight),
            positive("smoothing", smoothing),
            non_negative("concavity", concavity),
        )

    def _curvature_bound(self) -> float:
        weight, smoothing, concavity = self._numbers()
        return 8 * weight * max(1 / smoothing, concavity)

    def value(self, x: Tensor) -> Tensor:
        weight, smoothing, concavity = (
            each.to(x).reshape(()) if is_learnt(each) else each for each in self._given
        )
        planes = self._planes(x)
        excess = (_gradient_products(planes, planes) + smoothing**2).sqrt() - smoothing
        return weight * _make_concave(excess, concavity).sum()

    def _expand(self, x: Tensor) -> "_InTorch":
        return (_InC if native.suits(x) else _InTorch)(self, x)

    def _stiffness(self, x: Tensor) -> Tensor:
        """Return about the diagonal of the quadratic that touches f at x from above, as a new tensor."""
        at_x = self._expand(x)
        diagonal = 4 * at_x._weight * at_x._slope.expand_as(at_x._planes)  # a pixel has four neighbours
        return self._restore_shape(x, diagonal)

    def _planes(self, x: Tensor) -> Tensor:
        """Return x as contiguous (pictures, channels, rows, columns)."""
        axis = self._channel_axis
        if axis is not None and not -x.ndim <= axis < x.ndim:
            raise InputError(f"x has {x.ndim} axes, so channel_axis cannot be {axis}; correct it")
        x = x[None] if axis is None else x.movedim(axis, 0)
        if x.ndim < 3:
            raise InputError(
                "SmoothedTV needs rows and columns, and x has too few axes; give the start its picture's "
                "shape, which a matrix takes too, or the shape (1, n) for a signal"
            )
        return x.reshape(len(x), -1, *x.shape[-2:]).transpose(0, 1).contiguous()

    def _restore_shape(self, x: Tensor, planes: Tensor) -> Tensor:
        """Undo `_planes`."""
        if self._channel_axis is None:
            return planes.view(x.shape)
        moved = planes.transpose(0, 1).reshape(x.movedim(self._channel_axis, 0).shape)
        return moved.movedim(0, self._channel_axis).contiguous()


def _make_concave(excess: Tensor, concavity: Any) -> Tensor:
    """Return log(1 + ct)/c. At c = 0 the first terms of its series keep the derivative in c."""
    if concavity > 0:
        return torch.log1p(concavity * excess) / concavity
    return excess - concavity * excess.square() / 2 if is_learnt(concavity) else excess


def _gradient_products(u: Tensor, v: Tensor) -> Tensor:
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
    """The loss at one point. `_slope` and `_bend` are a pixel's first two derivatives in ‖∇x‖²/2."""

    def __init__(self, loss: SmoothedTV, x: Tensor) -> None:
        self._loss, self.x, self._planes = loss, x, loss._planes(x)
        self._weight, smoothing, concavity = loss._numbers()
        self.value = self._measure(smoothing, concavity)

    def _measure(self, smoothing: float, concavity: float) -> float:
        length = (_gradient_products(self._planes, self._planes) + smoothing**2).sqrt()
        self._slope = 1 / (length * (1 + concavity * (length - smoothing)))
        self._bend = -self._slope * (length**-2 + concavity * self._slope)
        return self._weight * float(_make_concave(length.detach() - smoothing, concavity).sum())

    def _gradient(self) -> Tensor:
        return self._loss._restore_shape(self.x, self._weight * _laplacian(self._slope, self._planes))

    def hessian_product(self, v: Tensor) -> Tensor:
        along = self._loss._planes(v)
        change = self._bend * _gradient_products(self._planes, along)
        product = _laplacian(self._slope, along) + _laplacian(change, self._planes)
        return self._loss._restore_shape(v, self._weight * product)


class _InC(_InTorch):
    """The same, with each derivative as one pass."""

    def _measure(self, smoothing: float, concavity: float) -> float:
        self._slope = torch.empty_like(self._planes[:, :1])
        self._pictures = [
            native.VariationInC(x, slope, self._weight, smoothing, concavity)
            for x, slope in zip(self._planes.numpy(), self._slope.numpy(), strict=True)
        ]
        return math.fsum(picture.measure() for picture in self._pictures)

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
        return total if planes is total else self._loss._restore_shape(total, planes)

    def _gradient(self) -> Tensor:
        return self._add(None, torch.zeros_like(self.x))

    def _gradient_plus(self, other: Tensor) -> Tensor:
        return self._add(None, other) if native.suits(other) else super()._gradient_plus(other)

    def hessian_product(self, v: Tensor) -> Tensor:
        return self._add(v, torch.zeros_like(v)) if native.suits(v) else super().hessian_product(v)

    def _add_hessian_product(self, v: Tensor, total: Tensor) -> Tensor:
        suits = native.suits(v) and native.suits(total)
        return self._add(v, total) if suits else super()._add_hessian_product(v, total)
