"""The subspace of vectors that are constant on given runs of a chain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from deblur._operators import native


@dataclass(frozen=True)
class Stacking:
    """How a tensor of this shape is laid out as one chain."""

    shape: tuple[int, ...]
    by_columns: bool

    def chain(self, x: Tensor) -> Tensor:
        """Return `x` as a contiguous 1-D tensor."""
        return (x.mT if self.by_columns else x).contiguous().view(-1)

    def unchain(self, chain: Tensor) -> Tensor:
        """Undo `chain`."""
        if self.by_columns:
            return chain.view(*self.shape[:-2], self.shape[-1], self.shape[-2]).mT.contiguous()
        return chain.view(self.shape)


def _run_ends(chain: Tensor) -> Tensor:
    """Return where each run ends. The chain stays on its device."""
    if native.suits(chain):
        return torch.from_numpy(native.run_ends(chain.numpy()))
    return functional.pad(chain[1:] != chain[:-1], (0, 1), value=True).nonzero()[:, 0] + 1


class Segments:
    """The runs of equal values in `x`, as an orthonormal basis with one vector for each run.

    A run that is held in place keeps its coordinate, but its basis vector is zero. If jumps are
    free, so that nothing is `fused`, every sample is a run.
    """

    def __init__(self, x: Tensor, stacking: Stacking, *, fused: bool) -> None:
        self._stacking = stacking
        chain = stacking.chain(x)
        self._size = len(chain)
        self.ends = _run_ends(chain) if fused else torch.arange(1, self._size + 1, device=x.device)
        self.lengths = self.ends.diff(prepend=self.ends.new_zeros(1))
        self.levels = chain[self.ends - 1]
        self.scales = self.lengths.to(x.dtype).rsqrt()

    def hold(self, held: Tensor) -> None:
        """Take these runs out of the subspace."""
        self.scales = self.scales.masked_fill(held, 0)

    @cached_property
    def _owners(self) -> Tensor:
        """Each sample's run. The stated size spares a wait for the device."""
        return torch.repeat_interleave(self.lengths, output_size=self._size)

    def extreme(self, bound: float | np.ndarray, *, largest: bool) -> Tensor:
        """Return the largest or smallest value of a chain's bound on each run."""
        if isinstance(bound, float):
            return torch.full_like(self.levels, bound)
        starts = (self.ends - self.lengths).numpy(force=True)
        return torch.from_numpy((np.maximum if largest else np.minimum).reduceat(bound, starts)).to(
            self.levels
        )

    def reduce(self, v: Tensor) -> Tensor:
        """Return Sᵀv."""
        chain = self._stacking.chain(v)
        if native.suits(chain):
            return native.sum_runs(chain, self.ends, self.scales)
        return torch.zeros_like(self.scales).index_add_(0, self._owners, chain).mul_(self.scales)

    def expand(self, u: Tensor) -> Tensor:
        """Return Su."""
        return self._fill(u, self.scales)

    def with_levels(self, levels: Tensor) -> Tensor:
        """Return the vector that has exactly these values on the runs."""
        return self._fill(levels, torch.ones_like(levels))

    def _fill(self, values: Tensor, scales: Tensor) -> Tensor:
        if native.suits(values):
            return self._stacking.unchain(native.fill_runs(values, self.ends, scales, self._size))
        return self._stacking.unchain((values * scales)[self._owners])
