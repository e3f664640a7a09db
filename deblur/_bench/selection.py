"""Choosing the weights from the data: a search from the recipe's laws that keeps what lowers SURE."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from deblur._bench.model import Weights
from deblur._bench.risk import Risk, RiskEstimator
from deblur._losses.base import expand
from deblur._operators.base import Operator
from deblur._util.vectors import norm


@dataclass(frozen=True)
class Search:
    """The search's constants, which were set on the tuning pictures of ``scripts/benchmarks/weights.py``.

    Attributes
    ----------
    lead
        By how many standard errors a change must lower the estimate.
    coupling_ratio, coupling_range
        The factor between the values of κ that are tried, and the farthest factor from the law.
    concavity, concave_lead, concave_couplings
        The concavity that is tried, the lead that it needs, and the factors on κ for it. The second factor
        is for a κ that is below the law.
    concavity_share, coupling_share
        The shares of that concavity and of its κ that are then taken. Too sharp an edge errs mostly at the
        frequencies that the blur removes, which no test on the data sees, so the estimate asks for too much.
    clipped_share, finest_bound
        The share of the pixels that the first trial of a bound clips, and the last step of its bisection.
    penalty_ratio, penalty_lead
        The one other factor on λ₀ and λ that is tried, and the lead that it needs. More draws streaks along
        the columns. None is below 1, since on a photograph the estimate would give up ℓ0 for 0.01 dB.
    settled, most_steps
        A fit ends at a residual of this many κ a pixel, or after so many steps.
    """

    lead: float = 1.0
    coupling_ratio: float = 2.0
    coupling_range: float = 16.0
    concavity: float = 9.0
    concave_lead: float = 2.5
    concave_couplings: tuple[float, ...] = (2.0, 5.0)
    concavity_share: float = 1 / 3
    coupling_share: float = 0.6
    clipped_share: float = 0.15
    finest_bound: float = 0.01
    penalty_ratio: float = 8.0
    penalty_lead: float = 3.0
    settled: float = 0.02
    most_steps: int = 150


SEARCH = Search()
Refine = Callable[[Weights, Tensor, Tensor], Tensor]
"""Given weights, data and a start, it returns a rough solution of the whole model."""


@dataclass(frozen=True)
class _TriedWeights:
    weights: Weights
    fits: Tensor
    risk: Risk


class Selection:
    """The best weights so far, and the solution of their model without ℓ0, which is the solvers' start."""

    def __init__(self, blur: Operator, estimator: RiskEstimator, first: Weights) -> None:
        self._blur, self._estimator, self._first = blur, estimator, first
        self._back_projected = blur.adjoint(estimator.pair)
        self._best = self._smooth_trial(first, self._back_projected.clamp(*first.box))

    @property
    def weights(self) -> Weights:
        """The best weights."""
        return self._best.weights

    def choose(self, free: Collection[str], refine: Refine) -> Tensor:
        """Search over the weights that are named in `free`, and return the start."""
        if "coupling" in free:
            self._climb_coupling()
        moved = [self._bisect_bound(name) for name in ("upper", "lower") if name in free]
        if any(moved) and "coupling" in free:  # a tight box does some of the smoothing
            self._climb_coupling()
        if "concavity" in free:
            self._bend(with_coupling="coupling" in free)
        start = self._best.fits.mean(0)
        if "jump_penalty" in free:
            self._raise_penalties(refine, with_sparsity="sparsity" in free)
        return start

    def _climb_coupling(self) -> None:
        for ratio in (1 / SEARCH.coupling_ratio, SEARCH.coupling_ratio):
            before = self.weights
            while self._is_in_range(value := ratio * self.weights.coupling) and self._improves(
                coupling=value
            ):
                pass
            if self.weights != before:
                return

    def _is_in_range(self, coupling: float) -> bool:
        return 1 / SEARCH.coupling_range <= coupling / self._first.coupling <= SEARCH.coupling_range

    def _bisect_bound(self, name: str) -> bool:
        """Try a bound well inside the picture's values, and then ever nearer the best. Tell if it moved."""
        share = SEARCH.clipped_share if name == "lower" else 1 - SEARCH.clipped_share
        outer = getattr(self.weights, name)
        inner = float(np.quantile(self._best.fits.numpy(force=True), share))
        if abs(step := outer - inner) < SEARCH.finest_bound:
            return False
        moved = self._improves(**{name: inner})
        while abs(step := step / 2) > SEARCH.finest_bound:
            here = getattr(self.weights, name)
            if (moved and self._improves(**{name: here + step})) or self._improves(**{name: here - step}):
                moved = True
            if not moved:
                break
        return moved

    def _bend(self, *, with_coupling: bool) -> None:
        convex, now = self._best, self.weights.coupling
        factors = SEARCH.concave_couplings[: 1 + (now < self._first.coupling)] if with_coupling else (1.0,)
        for factor in factors:
            if self._improves(SEARCH.concave_lead, concavity=SEARCH.concavity, coupling=factor * now):
                coupling = SEARCH.coupling_share * factor * now if with_coupling else now
                concavity = SEARCH.concavity_share * SEARCH.concavity
                weights = replace(self.weights, concavity=concavity, coupling=coupling)
                self._best = self._smooth_trial(weights, convex.fits)
                return

    def _raise_penalties(self, refine: Refine, *, with_sparsity: bool) -> None:
        weights = self.weights.scaled(SEARCH.penalty_ratio)
        weights = weights if with_sparsity else replace(weights, sparsity=self.weights.sparsity)
        pairs = zip(self._estimator.pair, self._best.fits, strict=True)
        fits = torch.stack([refine(weights, data, start) for data, start in pairs])
        self._keeps(_TriedWeights(weights, fits, self._estimator(fits)), SEARCH.penalty_lead)

    def _improves(self, lead: float | None = None, /, **changes: float) -> bool:
        weights = replace(self.weights, **changes)
        if weights.box[0] >= weights.box[1]:
            return False
        return self._keeps(self._smooth_trial(weights, self._best.fits), lead or SEARCH.lead)

    def _keeps(self, trial: _TriedWeights, lead: float) -> bool:
        if self._estimator.lead(trial.risk, self._best.risk) > lead:
            self._best = trial
        return self._best is trial

    @cached_property
    def _blur_curvature(self) -> float:
        return self._blur.norm_bound(self._back_projected.shape) ** 2

    def _smooth_trial(self, weights: Weights, x: Tensor) -> _TriedWeights:
        """Fit the model without ℓ0 to both data sets by FISTA, which is the quickest way to a rough fit."""
        variation, ahead = weights.variation(x[0]), x
        # The blur bends f at low frequencies and the variation at high ones, so their bounds need not add.
        step = 1 / (self._blur_curvature + 0.6 * variation.lipschitz)
        least_move = SEARCH.settled * weights.coupling * step * math.sqrt(x.numel())
        for count in range(SEARCH.most_steps):
            slope = expand(variation, ahead)._gradient_plus(
                self._blur._quick_normal(ahead).sub_(self._back_projected)
            )
            before, x = x, torch.add(ahead, slope, alpha=-step).clamp_(*weights.box)
            if count % 5 == 4 and norm(x - ahead) <= least_move:
                break
            ahead = torch.lerp(before, x, 1 + count / (count + 3))
        return _TriedWeights(weights, x, self._estimator(x))
