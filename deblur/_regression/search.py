"""The search around a solver: rounds of stepwise proposals, each refined on a small working set."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from deblur._errors import InputError
from deblur._losses.least_squares import LeastSquares
from deblur._losses.logistic import Logistic
from deblur._operators.matrix import Matrix
from deblur._regression.scaled_penalty import ScaledPenalty
from deblur._regression.stepwise import Stepwise
from deblur._regularizers.separable import Floats, Indices, Separable
from deblur._solvers.driver import solve
from deblur._solvers.result import Status

_SHORTLIST = 4  # a round considers the support and this many times √n other columns
_GROWTH = 10  # a round makes this many moves, and one more for each entry of the support
_STEPWISE_UP_TO = 500  # entries; the cost of a move grows with their square
_LEAST_GAIN = 1e-4  # the share of the objective that a move must save
_ROUNDING = 1e-12  # the same, while some entry would enter or leave even alone
_ROUGH = 1e-3  # the relative tolerance while the support is still changing
_ROUGH_ITERATIONS, _FINE_ITERATIONS = 10, 100
_DAMPING, _RADIUS = 1e-5, 10.0  # PGSSN's σ, and its ς over √F
_PATIENCE = 5  # rounds without progress that count as a stall


@dataclass(frozen=True)
class Outcome:
    """Where a search stands. `status` is None until it has stopped."""

    x: Floats
    objective: float
    residual: float
    iterations: int
    status: Status | None


class Scaled:
    """min f(Ax) + Σ weightsⱼ · p(|xⱼ|), in units u that give each column, and a real target, norm 1."""

    @np.errstate(over="ignore")
    def __init__(
        self, a: Matrix, b: Floats, loss: type[LeastSquares | Logistic], penalty: Separable, weights: Floats
    ) -> None:
        norms = a.gram_diagonal(None).sqrt().numpy()
        if not math.isfinite(norms.max() + float(b @ b)):
            raise InputError("the squares of the data overflow; scale the features and the target down")
        self.norms = np.where(norms > 0, norms, 1)
        self.size = (float(np.linalg.norm(b)) or 1.0) if loss is LeastSquares else 1.0
        self.a, self.b, self.loss = a, torch.from_numpy(b / self.size), loss
        self.penalty = ScaledPenalty(penalty, self.size / self.norms, weights / self.size**2)
        self.step = 1 / loss._most_weight  # the reciprocal of each entry's own Lipschitz constant
        self.entry_slopes = np.maximum(self.penalty.thresholds(self.step) / self.step, 1e-100)

    def tolerance(self, absolute: float) -> float:
        """Return the scaled residual that ensures `absolute`, within limits for very small or large data."""
        scale = float(self.b.norm()) or 1.0
        return max(absolute * min(1 / (self.size * self.norms.max()), 0.01 * scale), 1e-11 * scale)


class _Round:
    """The whole problem at one point u, and its most promising columns."""

    def __init__(self, problem: Scaled, u: Floats) -> None:
        self._problem, self.u = problem, u
        self._at = problem.loss(problem.a, problem.b)._expand(torch.from_numpy(u / problem.norms))
        self._gradient = self._at.gradient.numpy() / problem.norms
        self.objective = self._at.value + float(problem.penalty.costs(u).sum())
        self._alone = problem.penalty.minimisers(u - problem.step * self._gradient, problem.step)
        self.residuals = (u - self._alone) / problem.step
        self._switching = (u == 0) != (self._alone == 0)
        self._count = np.count_nonzero(u)

    @cached_property
    def _shortlist(self) -> Indices:
        """The support, then the other columns by how near they are to entering alone."""
        rank = np.where(self.u == 0, -np.abs(self._gradient) / self._problem.entry_slopes, -np.inf)
        length = min(len(rank), self._count + max(self._count, int(_SHORTLIST * math.sqrt(len(rank))), 50))
        best = np.argpartition(rank, length - 1)[:length]
        return best[np.argsort(rank[best], kind="stable")]

    @cached_property
    def _columns(self) -> Matrix:
        columns = self._problem.a.columns(torch.from_numpy(self._shortlist))
        return columns.scale_(torch.from_numpy(1 / self._problem.norms[self._shortlist]))

    def proposal(self, gained: bool) -> Floats | None:
        """Return a lower point with another support, on the shortlist; None if none is found.

        Unless the last round has `gained`, look only if the support is sure to change.
        """
        unsettled = self._switching.any()
        if self._count > _STEPWISE_UP_TO or not (gained or unsettled):
            return None
        problem, chosen = self._problem, self._shortlist
        penalty, loss = problem.penalty.at(chosen), problem.loss(self._columns, problem.b)
        model = Stepwise(self._columns, self._at.weights, self._gradient[chosen], self.u[chosen], penalty)
        return model.improve(
            lambda v: loss._expand(torch.from_numpy(v)).value + float(penalty.costs(v).sum()),
            (_ROUNDING if unsettled else _LEAST_GAIN) * self.objective,
            _GROWTH + self._count,
        )

    def _unaided_start(self) -> tuple[Floats, Indices]:
        """Return a start and a working set: the support and the first columns that can enter alone."""
        u, alone, switching = (v[self._shortlist] for v in (self.u, self._alone, self._switching))
        j = (np.abs(u - alone) * switching).argmax()
        u[j] = alone[j]  # a solver's step may be too short for the jump that one entry can make
        switching[self._count + (self._count if self._count > _STEPWISE_UP_TO else _GROWTH) :] = False
        return u, (switching | (u != 0)).nonzero()[0]

    def refined(
        self, proposal: Floats | None, method: str, tolerance: float, limit: int
    ) -> tuple[Floats, int]:
        """Run the solver on the support of the proposal; return the new u and the iterations spent."""
        problem, chosen = self._problem, self._shortlist
        start, working = self._unaided_start() if proposal is None else (proposal, proposal.nonzero()[0])
        columns, stretch = self._columns.columns(torch.from_numpy(working)), np.ones(len(working))
        if self._at.weights is not None:  # give the Hessian an even diagonal
            stretch = (problem.step * columns.gram_diagonal(self._at.weights)).clamp(min=1e-6).rsqrt().numpy()
            columns.scale_(torch.from_numpy(stretch))
        result = solve(
            problem.loss(columns, problem.b),
            problem.penalty.at(chosen[working], stretch),
            start[working] / stretch,
            method=method,
            tolerance=tolerance,
            max_iterations=limit,
            damping=_DAMPING,
            radius=_RADIUS * math.sqrt(self.objective),
        )
        refined = np.zeros_like(self.u)
        refined[chosen[working]] = result.x.numpy() * stretch
        return refined, result.iterations


def search(
    problem: Scaled,
    method: str,
    tolerance: float,
    max_iterations: int,
    watch: Callable[[Outcome], Status | None],
) -> Outcome:
    """Descend from zero until no entry can lower the objective alone, and no stepwise move is found.

    `watch` sees each round, and stops the search by returning a status.
    """
    tolerance = problem.tolerance(tolerance)
    u, iterations = np.zeros(len(problem.norms)), 0
    lowest_objective, lowest_residual, idle = math.inf, math.inf, 0
    while True:
        here = _Round(problem, u)
        residual = float(np.linalg.norm(here.residuals))
        gained = here.objective < (1 - _LEAST_GAIN) * lowest_objective
        idle = 0 if here.objective < lowest_objective or residual < lowest_residual else idle + 1
        lowest_objective = min(lowest_objective, here.objective)
        lowest_residual = min(lowest_residual, residual)
        outcome = Outcome(
            x=u * problem.penalty.units,
            objective=here.objective * problem.size**2,
            residual=problem.size * float(np.linalg.norm(here.residuals * problem.norms)),
            iterations=iterations,
            status=None,
        )
        stop = watch(outcome)
        if iterations >= max_iterations:
            stop = Status.ITERATION_LIMIT
        elif idle >= _PATIENCE:
            stop = Status.STALLED
        proposal = here.proposal(gained) if stop is None else None
        if proposal is None and residual <= tolerance:
            stop = Status.CONVERGED
        if stop is not None:
            return replace(outcome, status=stop)
        if proposal is None:
            aim, limit = tolerance / 4, _FINE_ITERATIONS
        else:
            aim, limit = _ROUGH * math.sqrt(here.objective), _ROUGH_ITERATIONS
        u, spent = here.refined(proposal, method, aim, min(limit, max_iterations - iterations))
        iterations += spent
