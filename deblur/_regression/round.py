"""One round of the search: a look at every column, a proposal, and a solve on a small working set."""

import math
from functools import cached_property

import numpy as np
import torch

from deblur._operators.rectangular import Matrix
from deblur._priors.separable import Floats, Indices
from deblur._regression.scaled_problem import Scaled
from deblur._regression.stepwise import Stepwise
from deblur._solvers.driver import Solving

_SHORTLIST = 4  # a round considers the support and this many times √n other columns
_GROWTH = 10  # a round makes this many moves, and one more for each entry of the support
_STEPWISE_UP_TO = 500  # entries; the cost of a move grows with their square
LEAST_GAIN = 1e-4  # the share of the objective that a move must save
_ROUNDING = 1e-12  # the same, while some entry would enter or leave even alone
_DAMPING = 1e-5  # PGSSN's σ


class Round:
    """The whole problem at one point u, and its most promising columns."""

    def __init__(self, problem: Scaled, u: Floats) -> None:
        self._problem, self.u = problem, u
        self._at = problem.expand(u)
        self._gradient = self._at.gradient.numpy() / problem.norms
        self.objective = self._at.value + float(problem.penalty.costs(u).sum())
        self._alone = problem.penalty.minimisers(u - problem.step * self._gradient, problem.step)
        self.residuals = (u - self._alone) / problem.step
        self._switching = (u == 0) != (self._alone == 0)
        self._count = int(np.count_nonzero(u))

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
            (_ROUNDING if unsettled else LEAST_GAIN) * self.objective,
            _GROWTH + self._count,
        )

    def _unaided_start(self) -> tuple[Floats, Indices]:
        """Return a start and a working set: the support and the first columns that can enter alone."""
        u, alone, switching = (v[self._shortlist] for v in (self.u, self._alone, self._switching))
        j = (np.abs(u - alone) * switching).argmax()
        u[j] = alone[j]  # a solver's step may be too short for the jump that one entry can make
        # Near copies that enter together make the support singular, so only a large one grows by many.
        switching[2 * self._count if self._count > _STEPWISE_UP_TO else 0 :] = False
        return u, (switching | (u != 0)).nonzero()[0]

    def refine(
        self, proposal: Floats | None, method: str, tolerance: float, limit: int, radius: float
    ) -> tuple[Floats, int]:
        """Run the solver on the support of the proposal; return the new u and the iterations spent."""
        problem, chosen = self._problem, self._shortlist
        start, working = self._unaided_start() if proposal is None else (proposal, proposal.nonzero()[0])
        columns, stretch = self._columns.columns(torch.from_numpy(working)), np.ones(len(working))
        if self._at.weights is not None:  # give the Hessian an even diagonal
            stretch = (problem.step * columns.gram_diagonal(self._at.weights)).clamp(min=1e-6).rsqrt().numpy()
            columns.scale_(torch.from_numpy(stretch))
        solving = Solving(
            problem.loss(columns, problem.b),
            problem.penalty.at(chosen[working], stretch),
            start[working] / stretch,
            method=method,
            damping=_DAMPING,
            radius=radius * math.sqrt(self.objective),
            scaled=True,
        )
        result = solving.run(tolerance, limit)
        u = np.zeros_like(self.u)
        u[chosen[working]] = result.x.numpy() * stretch
        return u, result.iterations
