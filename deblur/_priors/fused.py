"""The fused regularisers, whose proximal maps are the dynamic program in C."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from deblur._operators.subspaces.segments import Segments, Stacking
from deblur._priors.base import FactoredJacobian, Prox
from deblur._priors.prox.chains import Array, Bound, fit_chains, fit_weighted_chains
from deblur._priors.prox.penalty import FusedPenalty, as_doubles
from deblur._util.checks import positive
from deblur._util.errors import InputError
from deblur._util.vectors import Subspace


@dataclass(frozen=True)
class Face:
    """The points that share the jumps and zeros of some x: its segments, and each one's box."""

    segments: Segments
    lower: Tensor
    upper: Tensor


class Fused:
    """What `FusedL0` and `FusedLq` share."""

    _threads: int | None = None  # the most for a long chain; by default all cores

    def __init__(self, penalty: FusedPenalty, stack: str) -> None:
        if stack not in ("columns", "rows"):
            raise InputError(f"unknown stack {stack!r}; choose from columns, rows")
        self._penalty, self._stack = penalty, stack

    def value(self, x: Tensor) -> float:
        """Return g(x), which is infinite outside the bounds."""
        stacking = self._stacking(x)
        chain = stacking.chain(x)
        lower, upper = (
            torch.as_tensor(bound, dtype=x.dtype, device=x.device) for bound in self._bounds(stacking)
        )
        if ((chain < lower) | (chain > upper)).any():
            return math.inf
        return self._penalty.cost(as_doubles("x", chain))

    def prox(self, z: Tensor, step_size: float) -> Prox:
        """Minimise ½‖x − z‖² + step_size · g(x) over x, in float64 on the CPU."""
        penalty, stacking = self._penalty, self._stacking(z)
        weights = penalty.weights(positive("step_size", step_size))
        chain, fitted = _on_the_host(stacking.chain(z.detach()))
        fit = fit_chains(chain, weights, *self._bounds(stacking), threads=self._threads, out=fitted.numpy())
        point = stacking.unchain(fitted.to(z, non_blocking=z.is_cuda))
        value = penalty.jump_penalty * (fit.segments - 1) + penalty.sparsity * fit.mass
        return Prox(point, value, fit.unique, _Jacobian(self, point, step_size))

    def _weighted_prox(self, z: Tensor, weights: Tensor) -> tuple[Tensor, float]:
        stacking = self._stacking(z)
        chain, own = (as_doubles("z", stacking.chain(each))[None, :, None] for each in (z, weights))
        fitted = fit_weighted_chains(chain, own, self._penalty.weights(), *self._bounds(stacking)).ravel()
        return stacking.unchain(torch.from_numpy(fitted).to(z)), self._penalty.cost(fitted)

    def _face(self, x: Tensor) -> Face:
        stacking = self._stacking(x)
        segments = Segments(x, stacking, fused=self._penalty.jump_penalty > 0)
        if self._penalty.sparsity > 0:
            segments.hold(segments.levels == 0)
        lower, upper = self._bounds(stacking)
        return Face(segments, segments.extreme(lower, largest=True), segments.extreme(upper, largest=False))

    def _same_face(self, x: Tensor, y: Tensor) -> bool:
        chains = (self._stacking(x).chain(point) for point in (x, y))
        # NumPy compares several times as fast as torch on the CPU, and on a GPU the chains stay there.
        first: Any
        first, second = (as_doubles("x", chain) if x.is_cpu else chain for chain in chains)
        if (
            self._penalty.jump_penalty > 0
            and ((first[1:] != first[:-1]) != (second[1:] != second[:-1])).any()
        ):
            return False
        return not (self._penalty.sparsity > 0 and ((first == 0) != (second == 0)).any())

    def _stacking(self, x: Tensor) -> Stacking:
        if not (isinstance(x, Tensor) and x.is_floating_point() and x.numel() > 0):
            raise InputError("a regulariser takes a non-empty float tensor; use fused_prox for arrays")
        return Stacking(tuple(x.shape), by_columns=self._stack == "columns" and x.ndim > 1)

    def _bounds(self, stacking: Stacking) -> tuple[Bound, Bound]:
        lower, upper = (
            bound if isinstance(bound, float) else stacking.chain(torch.tensor(bound, device="cpu")).numpy()
            for bound in self._penalty.bounds(stacking.shape)
        )
        return lower, upper


def _on_the_host(chain: Tensor) -> tuple[Array, Tensor]:
    """Return a chain as the C code takes it, and room for the result.

    For CUDA both are page-locked, so that each copy is one transfer, and the one back need not be waited for.
    """
    room = partial(torch.empty, chain.shape, dtype=torch.float64, device="cpu", pin_memory=chain.is_cuda)
    return as_doubles("z", room().copy_(chain) if chain.is_cuda else chain), room()


class _Jacobian(FactoredJacobian):
    """Averages over each segment, and scales it by the slope of the scalar prox; 0 at zero or on a bound."""

    def __init__(self, regularizer: Fused, point: Tensor, step_size: float) -> None:
        self._regularizer, self._point, self._step_size = regularizer, point, step_size

    def _factor(self) -> tuple[Subspace, Tensor]:
        face = self._regularizer._face(self._point)
        segments, levels = face.segments, face.segments.levels
        segments.hold((levels <= face.lower) | (levels >= face.upper))
        _, sparsity, q = self._regularizer._penalty.weights(self._step_size)
        if sparsity * q * (q - 1) == 0:
            return segments, torch.ones_like(levels)
        bend = sparsity * q * (q - 1) * levels.abs().pow(q - 2)
        return segments, 1 / (1 + bend.masked_fill_(segments.scales == 0, 0))


class FusedL0(Fused):
    """g(x) = jump_penalty · (number of jumps) + sparsity · (number of nonzeros), within the bounds.

    All of x is one chain. A picture is stacked by ``"columns"``, as in the paper, or by ``"rows"``,
    which saves a transposition. The bounds are numbers, or arrays that broadcast to x's shape.

    Examples
    --------
    >>> prox = FusedL0(0.25).prox(torch.tensor([0.0, 1.0]), 1.0)
    >>> prox.point, prox.unique  # (0, 1) is just as good
    (tensor([0.5000, 0.5000]), False)
    """

    def __init__(
        self,
        jump_penalty: float,
        *,
        sparsity: float = 0.0,
        lower: Any = None,
        upper: Any = None,
        stack: str = "columns",
    ) -> None:
        super().__init__(FusedPenalty.from_arguments(jump_penalty, sparsity, 0.0, lower, upper), stack)


class FusedLq(Fused):
    """g(x) = jump_penalty · (number of jumps) + sparsity · Σ|xᵢ|^q for 0 < q ≤ 1; otherwise as `FusedL0`."""

    def __init__(
        self,
        jump_penalty: float,
        *,
        sparsity: float = 0.0,
        q: float = 0.5,
        lower: Any = None,
        upper: Any = None,
        stack: str = "columns",
    ) -> None:
        super().__init__(
            FusedPenalty.from_arguments(jump_penalty, sparsity, positive("q", q), lower, upper), stack
        )
