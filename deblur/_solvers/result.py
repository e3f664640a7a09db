"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum

from torch import Tensor


class Status(StrEnum):
    """Why a solve stopped."""

    CONVERGED = "converged"  # the residual reached the tolerance
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"  # rounding hides further progress: loosen the tolerance, or use float64
    NON_FINITE = "non_finite"  # the loss overflowed: rescale the data, or check `lipschitz`


@dataclass(frozen=True)
class Progress:
    """The state after one iteration. `seconds` leaves out the time spent in the callback.

    A callback also gets the iterate `x`. In a result's history it is None.
    """

    iteration: int
    seconds: float
    objective: float
    residual: float
    x: Tensor | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class Result:
    """The last iterate `x`, why it is the last, and what it cost."""

    x: Tensor
    status: Status
    objective: float
    residual: float
    iterations: int
    seconds: float
    loss_calls: int
    prox_calls: int
    hessian_products: int
    history: tuple[Progress, ...]
