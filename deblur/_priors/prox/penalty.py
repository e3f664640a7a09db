"""The fused penalty's parameters, checked once for the function and the regularisers alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from deblur._priors.prox.chains import Array, Bound
from deblur._util.checks import is_tensor, non_negative
from deblur._util.errors import InputError

_LARGEST = 1e200  # a weight beyond this could overflow a sum of costs


def as_doubles(name: str, values: Any) -> Array:
    """Return a tensor, array or list as a contiguous float64 array, which may share its memory."""
    if is_tensor(values):
        values = values.detach().cpu()
        values = (values.double() if values.is_floating_point() else values).numpy(force=True)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} is ragged; give its rows one length") from None
    if array.dtype.kind not in "biuf" or np.ma.is_masked(values):
        raise InputError(f"{name} must hold real numbers, none of them masked; convert or fill it")
    return np.require(array, np.float64, ["C", "A"])


@dataclass(frozen=True)
class FusedPenalty:
    """jump_penalty · (number of jumps) + sparsity · Σ|xᵢ|^q within the bounds."""

    jump_penalty: float
    sparsity: float
    q: float
    lower: Array
    upper: Array

    @classmethod
    def from_arguments(
        cls, jump_penalty: float, sparsity: float, q: float, lower: Any, upper: Any
    ) -> "FusedPenalty":
        """Build one from a user's arguments."""
        if non_negative("q", q) > 1:
            raise InputError(f"q must be from 0 to 1, not {q}")
        low = as_doubles("lower", -np.inf if lower is None else lower)
        high = as_doubles("upper", np.inf if upper is None else upper)
        if not ((low <= 1e100).all() and (high >= -1e100).all()):
            raise InputError("a bound is NaN or shuts out every value; use None for no bound")
        try:
            crossed = (low > high).any()
        except ValueError:
            raise InputError(f"lower has shape {low.shape} and upper {high.shape}; make them agree") from None
        if crossed:
            raise InputError("lower is above upper; swap or correct them")
        return cls(
            non_negative("jump_penalty", jump_penalty),
            non_negative("sparsity", sparsity),
            float(q),
            low,
            high,
        )

    def weights(self, step_size: float = 1.0) -> tuple[float, float, float]:
        """Return what the C code takes for the prox of step_size times this penalty."""
        if step_size * max(self.jump_penalty, self.sparsity) > _LARGEST:
            raise InputError(f"a penalty is above {_LARGEST:g}; lower it")
        return step_size * self.jump_penalty, step_size * self.sparsity, self.q

    def cost(self, chain: Array) -> float:
        """Return the penalty of a chain that lies within the bounds."""
        mass = np.count_nonzero(chain != 0) if self.q == 0 else np.sum(np.abs(chain) ** self.q)
        return float(self.jump_penalty * np.count_nonzero(chain[1:] != chain[:-1]) + self.sparsity * mass)

    def bounds(self, shape: tuple[int, ...]) -> tuple[Bound, Bound]:
        """Return two floats, or two contiguous arrays of this shape."""
        if self.lower.ndim == self.upper.ndim == 0:
            return float(self.lower), float(self.upper)
        try:
            low, high = (np.ascontiguousarray(np.broadcast_to(b, shape)) for b in (self.lower, self.upper))
        except ValueError:
            raise InputError(f"the bounds do not broadcast to the shape {shape}; reshape them") from None
        return low, high
