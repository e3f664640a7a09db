"""The public proximal map."""

import math
import operator
import sys
from typing import Any

import numpy as np

from deblur._priors.prox.chains import Array, fit_chains, fit_weighted_chains
from deblur._priors.prox.penalty import FusedPenalty, as_doubles
from deblur._util.checks import is_tensor
from deblur._util.errors import InputError

_HEAVIEST = 1e50  # a weight beyond this could overflow a sum of costs


def fused_prox(
    z: Any,
    jump_penalty: float,
    *,
    sparsity: float = 0.0,
    q: float = 0.0,
    lower: Any = None,
    upper: Any = None,
    weights: Any = None,
    channel_axis: int | None = None,
    threads: int | None = None,
) -> Any:
    """Minimise ½ Σ wᵢ(xᵢ − zᵢ)² + jump_penalty · (number of jumps) + sparsity · Σ|xᵢ|^q exactly.

    Parameters
    ----------
    z
        A NumPy array or a tensor. Chains run along the last axis other than `channel_axis`, and the
        remaining axes are a batch.
    jump_penalty, sparsity
        The penalties, at least 0.
    q
        From 0 to 1, where 0 counts the nonzeros. 0 and ½ are the fastest.
    lower, upper
        Bounds on x: numbers, or arrays that broadcast to z's shape.
    weights
        w: an array of at least 0 that broadcasts to z's shape, or if it has fewer axes than z, to that
        shape without `channel_axis`. By default all are 1. A sample of weight 0 is missing, and may be
        NaN or masked.
    channel_axis
        An axis whose channels share their jumps: a jump in any number of them at one place counts once.
    threads
        The most threads to use; all cores by default. The result does not depend on it.

    Returns
    -------
    x
        Of z's kind, shape, device and dtype (float64 for integers). The work is done in float64 on
        the CPU. If z is a tensor, gradients flow to it, and to `weights`, `sparsity` and the bounds where
        they are tensors. They hold the jumps in place, which is exact wherever the minimiser is unique.

    Examples
    --------
    >>> fused_prox(np.array([0.0, 0.2, 1.0, 1.2]), 0.05)
    array([0.1, 0.1, 1.1, 1.1])
    >>> fused_prox(np.array([0.0, np.nan, 0.4, 5.0]), 0.5, weights=[3, 0, 1, 1])
    array([0.1, 0.1, 0.1, 5. ])
    """
    penalty = FusedPenalty.from_arguments(jump_penalty, sparsity, q, lower, upper)
    masked = weights is not None and np.ma.is_masked(z)
    values = as_doubles("z", z.astype(np.float64).filled(np.nan) if masked else z)
    layout = _ChainLayout(values.shape, channel_axis)
    if threads is not None and not (isinstance(threads, int | np.integer) and threads >= 1):
        raise InputError(f"threads must be a whole number of at least 1, not {threads!r}")
    bounds = penalty.bounds(values.shape)
    if weights is None and channel_axis is None:
        x = fit_chains(values, penalty.weights(), *bounds, threads=threads).x
    else:
        laid = None if weights is None else layout.chains(layout.broadcast_weights(_check_weights(weights)))
        low, high = (bound if isinstance(bound, float) else layout.chains(bound) for bound in bounds)
        fitted = fit_weighted_chains(
            layout.chains(values), laid, penalty.weights(), low, high, threads=threads
        )
        x = np.ascontiguousarray(layout.undo(fitted))
    if not is_tensor(z):
        return x.astype(z.dtype, copy=False) if isinstance(z, np.ndarray) and z.dtype.kind == "f" else x
    result = _as_tensor(x, layout, penalty, z, weights, sparsity, lower, upper)
    return result.to(z.device, z.dtype if z.is_floating_point() else None)


def _check_weights(weights: Any) -> Array:
    values = as_doubles("weights", weights)
    if not (values.min(initial=0) >= 0 and values.max(initial=0) <= _HEAVIEST):
        raise InputError(f"weights must be numbers from 0 to {_HEAVIEST:g}; use 0 for a missing sample")
    return values


class _ChainLayout:
    """Between z's shape and (chains, samples, channels), for arrays and tensors alike."""

    def __init__(self, shape: tuple[int, ...], channel_axis: int | None) -> None:
        if not shape:
            raise InputError("z is a single number; give it at least one axis")
        self.shape, self._axis, self._moved = shape, None, (*shape, 1)
        if channel_axis is None:
            return
        if not (
            hasattr(channel_axis, "__index__") and len(shape) > 1 and -len(shape) <= channel_axis < len(shape)
        ):
            raise InputError(
                f"channel_axis is {channel_axis!r}, and z has the shape {shape}; name one of two or more axes"
            )
        self._axis = axis = operator.index(channel_axis) % len(shape)
        self._moved = (*shape[:axis], *shape[axis + 1 :], shape[axis])

    def chains(self, values: Any) -> Any:
        """Lay out values of z's shape."""
        library = sys.modules["torch"] if is_tensor(values) else np
        moved = values if self._axis is None else library.moveaxis(values, self._axis, -1)
        laid = moved.reshape(math.prod(self._moved[:-2]), *self._moved[-2:])
        return laid if is_tensor(laid) else np.ascontiguousarray(laid)

    def undo(self, chains: Any) -> Any:
        """Return to z's shape."""
        if self._axis is None:
            return chains.reshape(self.shape)
        return (sys.modules["torch"] if is_tensor(chains) else np).moveaxis(
            chains.reshape(self._moved), -1, self._axis
        )

    def broadcast_weights(self, weights: Any) -> Any:
        """Give weights z's shape. Those with fewer axes than z are the same for every channel."""
        library, given = sys.modules["torch"] if is_tensor(weights) else np, tuple(weights.shape)
        try:
            if self._axis is not None and weights.ndim < len(self.shape):
                weights = library.moveaxis(
                    library.broadcast_to(weights, self._moved[:-1])[..., None], -1, self._axis
                )
            return library.broadcast_to(weights, self.shape)
        except ValueError:
            raise InputError(
                f"weights of the shape {given} do not fit z's shape {self.shape}; reshape them"
            ) from None


def _as_tensor(
    x: Array,
    layout: _ChainLayout,
    penalty: FusedPenalty,
    z: Any,
    weights: Any,
    sparsity: Any,
    lower: Any,
    upper: Any,
) -> Any:
    """Return x as a float64 tensor on the CPU, with gradients if any argument asks for them."""
    torch = sys.modules["torch"]
    tracked = any(is_tensor(each) and each.requires_grad for each in (z, weights, sparsity, lower, upper))
    if not (tracked and torch.is_grad_enabled() and x.size):
        return torch.from_numpy(x)
    from deblur._priors.prox.gradients import with_gradients

    def doubles(values: Any, default: float) -> Any:
        if is_tensor(values):
            return values.to("cpu", torch.float64)
        return torch.tensor(as_doubles("an argument", default if values is None else values), device="cpu")

    def laid(values: Any, default: float = 0) -> Any:
        return layout.chains(doubles(values, default).broadcast_to(layout.shape))

    every = laid(layout.broadcast_weights(doubles(weights, 1)))
    chains = with_gradients(
        laid(x), penalty, laid(z), every, doubles(sparsity, 0), laid(lower, -np.inf), laid(upper, np.inf)
    )
    return layout.undo(chains).contiguous()
