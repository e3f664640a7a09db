"""Fit one sparse linear model."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from deblur._losses.least_squares import LeastSquares
from deblur._losses.logistic import Logistic
from deblur._operators.matrix import as_operator
from deblur._operators.rectangular import Matrix
from deblur._priors.lq import L0, Lq
from deblur._priors.mcp import MCP
from deblur._priors.scad import SCAD
from deblur._priors.separable import Floats, Separable
from deblur._regression.scaled_penalty import ScaledPenalty
from deblur._regression.scaled_problem import Scaled
from deblur._regression.search import SearchResult, search
from deblur._solvers.driver import solve
from deblur._solvers.result import Progress, Status
from deblur._util.checks import non_negative, positive
from deblur._util.errors import InputError

_LOSSES: dict[str, type[LeastSquares | Logistic]] = {"squares": LeastSquares, "logistic": Logistic}
_SOLVERS = ("pgssn", "hpgsrn", "basgssn")


@dataclass(frozen=True)
class Fit:
    """A fitted model, why the fit stopped, and what it cost."""

    coefficients: Floats
    intercept: float
    objective: float
    residual: float
    iterations: int
    seconds: float
    status: Status


def named_penalty(
    name: str, strength: float, *, q: float | None = None, gamma: float | None = None
) -> Separable:
    """Return the penalty that the command line and the estimators call `name`."""
    shape = {} if gamma is None else {"gamma": gamma}
    if name == "lq":
        return Lq(strength) if q is None else Lq(strength, q=q)
    if name == "l0":
        return L0(strength)
    if name == "scad":
        return SCAD(strength, **shape)
    if name == "mcp":
        return MCP(strength, **shape)
    raise InputError(f"unknown penalty {name!r}; choose from lq, l0, scad, mcp")


def fit(
    a: Any,
    b: Floats,
    penalty: Separable,
    *,
    loss: str = "squares",
    solver: str = "pgssn",
    weight: float = 1.0,
    intercept: bool = False,
    plain: bool = False,
    tolerance: float = 1e-5,
    max_iterations: int = 20_000,
    max_seconds: float | None = None,
    callback: Callable[[Progress], object] | None = None,
) -> Fit:
    """Minimise loss(Ax + c, b) + weight · penalty(x) from zero, where c is 0 unless `intercept`.

    `a` is a float64 array or sparse matrix. With `plain` the solver runs once on the whole problem
    as it stands, and otherwise inside `search`. The seconds include all the set-up.
    """
    began = time.perf_counter()
    if solver not in _SOLVERS:
        raise InputError(f"unknown solver {solver!r}; choose from {', '.join(_SOLVERS)}")
    tolerance = non_negative("tolerance", tolerance)
    max_iterations = math.ceil(positive("max_iterations", max_iterations))
    weights = np.full(a.shape[1], weight)
    if intercept:
        a, means = _with_ones(a)
        weights = np.append(weights, 0)
    matrix = as_operator(a)
    assert isinstance(matrix, Matrix)

    def watch(now: SearchResult) -> Status | None:
        seconds = time.perf_counter() - began
        if callback is not None:
            callback(Progress(now.iterations, seconds, now.objective, now.residual))
        return Status.TIME_LIMIT if max_seconds is not None and seconds >= max_seconds else None

    if plain:
        result = solve(
            _LOSSES[loss](matrix, b),
            ScaledPenalty(penalty, np.ones_like(weights), weights) if intercept or weight != 1 else penalty,
            np.zeros_like(weights),
            method=solver,
            tolerance=tolerance,
            max_iterations=max_iterations,
            max_seconds=max_seconds,
            callback=callback,
        )
        end = SearchResult(
            result.x.numpy(), result.objective, result.residual, result.iterations, result.status
        )
    else:
        end = search(
            Scaled(matrix, b, _LOSSES[loss], penalty, weights), solver, tolerance, max_iterations, watch
        )
    assert end.status is not None
    x, offset = (end.x[:-1], float(end.x[-1] - means @ end.x[:-1])) if intercept else (end.x, 0.0)
    return Fit(
        x, offset, end.objective, end.residual, end.iterations, time.perf_counter() - began, end.status
    )


def _with_ones(a: Any) -> tuple[Any, Floats]:
    """Append a column of ones, and centre the others if they are dense. Return also what was taken off."""
    rows, columns = a.shape
    if sparse.issparse(a):
        return sparse.hstack([a, sparse.csc_array(np.ones((rows, 1)))], format="csc"), np.zeros(columns)
    means = np.where(np.ptp(a, axis=0) == 0, a[0], a.mean(axis=0))  # a constant leaves no rounding behind
    centred = np.ones((rows, columns + 1), order="F")
    np.subtract(a, means, out=centred[:, :-1])
    return centred, means
