"""The one loop that runs every method, and owns stopping, timing and history."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import torch

from deblur._base.checks import non_negative, positive
from deblur._base.errors import InputError
from deblur._base.vectors import finite_tensor
from deblur._losses.base import Loss
from deblur._regularizers.base import Regularizer
from deblur._solvers.basgssn import basgssn
from deblur._solvers.envelope import NotFiniteError
from deblur._solvers.hpgsrn import hpgsrn
from deblur._solvers.pg import pg
from deblur._solvers.pgipn import pgipn
from deblur._solvers.pgssn import pgssn
from deblur._solvers.problem import Iterate, Method, Options, Problem
from deblur._solvers.result import Progress, Result, Status

_METHODS: dict[str, Method] = {"pgssn": pgssn, "pgipn": pgipn, "pg": pg, "hpgsrn": hpgsrn, "basgssn": basgssn}
_PATIENCE = 50  # iterations without a new lowest objective or residual that count as a stall


def solve(
    loss: Loss,
    regularizer: Regularizer,
    x0: Any,
    *,
    method: str = "pgssn",
    tolerance: float = 1e-5,
    max_iterations: int = 5000,
    max_seconds: float | None = None,
    damping: float = 0.1,
    radius: float = 3.0,
    max_step: float = 1e3,
    cg_steps: int = 100,
    callback: Callable[[Progress], object] | None = None,
) -> Result:
    """Find a stationary point of F = f + g.

    Parameters
    ----------
    loss, regularizer
        f and g.
    x0
        The start, of any shape. It is not altered, and the result has its dtype and device.
    method
        ``"pgssn"`` or ``"pg"`` for any regulariser, ``"pgipn"`` for `FusedL0`, ``"hpgsrn"`` for `Lq`, `L0`,
        `SCAD` and `MCP`, or ``"basgssn"`` for any of this package's.
    tolerance
        Every method stops once a proximal gradient step of size γ moves by at most γ · tolerance.
    max_iterations, max_seconds
        Limits, checked after each iteration.
    damping, radius
        σ and ς of PGSSN's step (2b). If F is not convex, they also choose which stationary point is found.
    max_step
        The cap γ̄ on the size of a proximal gradient step.
    cg_steps
        The most conjugate gradient steps for one Newton direction.
    callback
        Called with a `Progress` after each iteration.

    Examples
    --------
    >>> import deblur
    >>> blur = deblur.Blur(torch.ones(3) / 3)
    >>> truth = torch.tensor([0.0, 0, 0, 0, 1, 1, 1, 1], dtype=torch.float64)
    >>> loss = deblur.LeastSquares(blur, blur(truth))
    >>> result = deblur.solve(loss, deblur.FusedL0(0.05), blur(truth))
    >>> print(result.status, torch.allclose(result.x, truth, atol=1e-4))
    converged True
    """
    if method not in _METHODS:
        raise InputError(f"unknown method {method!r}; choose from {', '.join(_METHODS)}")
    _check_parts(loss, regularizer)
    non_negative("tolerance", tolerance)
    positive("max_iterations", max_iterations)
    time_limit = math.inf if max_seconds is None else positive("max_seconds", max_seconds)
    options = Options(
        damping=non_negative("damping", damping),
        radius=positive("radius", radius),
        max_step=positive("max_step", max_step),
        cg_steps=math.ceil(positive("cg_steps", cg_steps)),
    )
    start = finite_tensor("x0", x0).clone(memory_format=torch.contiguous_format)

    problem = Problem(loss, regularizer)
    iterates = _METHODS[method](problem, start, options)
    last = Iterate(start, math.nan, math.nan)
    history: list[Progress] = []
    seconds, lowest_objective, lowest_residual, idle = 0.0, math.inf, math.inf, 0
    status = None
    while status is None:
        began = time.perf_counter()
        iterate = _advance(iterates)
        seconds += time.perf_counter() - began
        if iterate is None:
            status = Status.NON_FINITE
            break
        last = iterate
        history.append(Progress(len(history) + 1, seconds, last.objective, last.residual))
        if callback is not None:
            callback(history[-1])
        idle = 0 if last.objective < lowest_objective or last.residual < lowest_residual else idle + 1
        lowest_objective = min(lowest_objective, last.objective)
        lowest_residual = min(lowest_residual, last.residual)
        if last.residual <= tolerance:
            status = Status.CONVERGED
        elif idle >= _PATIENCE:
            status = Status.STALLED
        elif len(history) >= max_iterations:
            status = Status.ITERATION_LIMIT
        elif seconds >= time_limit:
            status = Status.TIME_LIMIT
    return Result(
        x=last.x,
        status=status,
        objective=last.objective,
        residual=last.residual,
        iterations=len(history),
        seconds=seconds,
        loss_calls=problem.loss_calls,
        prox_calls=problem.prox_calls,
        hessian_products=problem.hessian_products,
        history=tuple(history),
    )


def _check_parts(loss: Loss, regularizer: Regularizer) -> None:
    if not isinstance(loss, Loss):
        raise InputError(f"{type(loss).__name__} is not a loss; subclass deblur.Loss")
    non_negative(f"{type(loss).__name__}.lipschitz", getattr(loss, "lipschitz", None))
    for name in ("value", "prox"):
        if not callable(getattr(regularizer, name, None)):
            raise InputError(f"{type(regularizer).__name__} is not a regulariser; give it a {name} method")


def _advance(iterates: Iterator[Iterate]) -> Iterate | None:
    """Return the next iterate, or None if it is not finite."""
    try:
        with torch.no_grad():
            iterate = next(iterates)
    except NotFiniteError:
        return None
    return iterate if math.isfinite(iterate.objective + iterate.residual) else None
