"""Neighbours in a batch of flattened pictures, (pictures, pixels), where a shift along any axis is one slice.

The end of a row then touches the start of the next. That is a join with the padding, where it does no harm.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor


def strides_of(shape: Sequence[int]) -> list[int]:
    """Return how far apart two neighbours along each axis lie."""
    return [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]


def pairs(values: Tensor, stride: int) -> tuple[Tensor, Tensor]:
    """Return views of the later and of the earlier one of each two neighbours."""
    count = values.shape[1] - stride
    return values.narrow(1, stride, count), values.narrow(1, 0, count)


def spread(values: Tensor, stride: int, sign: int = 1) -> Tensor:
    """Return the adjoint of ``later + sign * earlier``."""
    total = torch.constant_pad_nd(values, (stride, 0))
    total.narrow(1, 0, values.shape[1]).add_(values, alpha=sign)
    return total


def smooth(values: Tensor, strides: Sequence[int], rounds: int, factor: float = 1.0) -> Tensor:
    """Filter in place with [1, 2, 1] / 4 along each axis, `rounds` times, and multiply by `factor`."""
    for stride in strides:
        sums = values.new_zeros(len(values), values.shape[1] + stride)
        neighbours = pairs(values, stride)
        inner = sums[:, stride:-stride]
        neighbouring_sums = pairs(sums, stride)
        for _ in range(rounds):
            torch.add(*neighbours, out=inner)
            torch.add(*neighbouring_sums, out=values)
    return values.mul_(factor * 0.25 ** (rounds * len(strides)))
