"""Solving an experiment, and scoring the result against the truth."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
from skimage.metrics import peak_signal_noise_ratio, structural_similarity
from torch import Tensor

from deblur._base.errors import InputError
from deblur._base.measurements import finite_or_none
from deblur._base.vectors import one_torch_thread
from deblur._experiments import methods
from deblur._experiments.methods.baseline import FINISHED, Baseline
from deblur._experiments.recipes import Experiment, prepare
from deblur._experiments.settings import SOLVERS, Settings
from deblur._solvers.driver import Solving, solve
from deblur._solvers.result import Progress, Result, Status

TAIL_TOLERANCE, _TAIL_ITERATIONS = 1e-11, 8
_PATIENCE = 10  # iterations past the best at which a method that stops at its best is given up

Say = Callable[[str], object]
"""Is told, in a few words, how far a solver has come."""


@dataclass(frozen=True)
class ScoredRun:
    """One solver's result, and how it got there.

    Attributes
    ----------
    picture, record
        The result, and its row of `result.json`.
    scores
        The seconds and the PSNR of each iterate.
    history, tail
        For a solver of the recipe's model, the iterations up to the result, and some more after it.
    """

    picture: np.ndarray
    record: dict[str, Any]
    scores: list[tuple[float, float]] = field(default_factory=list)
    history: tuple[Progress, ...] = ()
    tail: tuple[Progress, ...] = ()


def recover(experiment: Experiment, solver: str) -> Result:
    """Run one solver of the recipe's model, which sees only the blurred picture."""
    with one_torch_thread():
        regularizer, options = experiment.regularizer(solver), experiment.options(solver)
        return solve(experiment.loss, regularizer, experiment.start(), **options)


def run_and_score(
    experiment: Experiment, truth: np.ndarray, solver: str, say: Say = str, *, with_tail: bool = False
) -> ScoredRun:
    """Run any solver. Its clock stands still while an iterate is scored."""
    with one_torch_thread():
        if solver in SOLVERS:
            return _descend(experiment, truth, solver, say, with_tail)
        return _at_its_best(experiment, truth, solver, say)


@cache
def _warm_up(solver: str, recipe: str, device: str | None) -> None:
    """Solve a toy problem, so that the first solver's seconds do not include loading the libraries' code."""
    recover(prepare(np.eye(16), Settings(recipe, max_iterations=3, device=device)), solver)


def _descend(experiment: Experiment, truth: np.ndarray, solver: str, say: Say, with_tail: bool) -> ScoredRun:
    _warm_up(solver, experiment.settings.recipe, experiment.settings.device)
    options, scores = experiment.options(solver), []
    limits = {key: options.pop(key) for key in ("tolerance", "max_iterations", "max_seconds")}
    solving = Solving(experiment.loss, experiment.regularizer(solver), experiment.start(), **options)

    def watch(progress: Progress) -> None:
        scores.append((progress.seconds, _quick_psnr(truth, solving.x)))
        if progress.iteration % 5 == 1:
            say(f"iteration {progress.iteration}, residual {progress.residual:.1e}")

    result = further = solving.run(**limits, callback=watch)
    if with_tail and result.status == Status.CONVERGED and result.residual > TAIL_TOLERANCE:
        further = solving.run(TAIL_TOLERANCE, result.iterations + _TAIL_ITERATIONS, limits["max_seconds"])
    outcome = _scored(truth, solver, result.x, result.iterations, result.seconds, result.status)
    outcome.record.update(
        objective=finite_or_none(result.objective), residual=finite_or_none(result.residual)
    )
    return replace(outcome, scores=scores, history=result.history, tail=further.history[result.iterations :])


def _at_its_best(experiment: Experiment, truth: np.ndarray, solver: str, say: Say) -> ScoredRun:
    """Climb the baseline's ladder to the best PSNR, and then try half a rung each way."""
    method = methods.baseline(solver)
    if (ladder := method.ladder) is None:
        return _follow(experiment, truth, solver, method, math.nan)

    @cache
    def tried(rung: float) -> ScoredRun:
        value = ladder.first(experiment.noise) * ladder.ratio**rung
        say(f"trying the {ladder.name} {value:.3g}")
        outcome = _follow(experiment, truth, solver, method, value)
        outcome.record["tuned"] = f"{ladder.name}={value:.4g}"
        return outcome

    def best_near(rung: float, step: float) -> float:
        return max((rung, rung - step, rung + step), key=lambda each: tried(each).scores[-1][1])

    rung = 0.0
    while abs(rung) < ladder.rungs and (better := best_near(rung, 1)) != rung:
        rung = better
    return tried(best_near(rung, 0.5))


def _follow(
    experiment: Experiment, truth: np.ndarray, solver: str, method: Baseline, value: float
) -> ScoredRun:
    estimates, settings = method.estimates(experiment, value), experiment.settings
    scores: list[tuple[float, float]] = []
    seconds, kept, count, status = 0.0, experiment.data, 0, None
    while status is None:
        began = time.perf_counter()
        try:
            x = next(estimates)
        except StopIteration as end:
            status = end.value
            break
        float(x[(0,) * x.ndim])  # a GPU works on until it is asked for a number
        seconds += time.perf_counter() - began
        scores.append((seconds, _quick_psnr(truth, x)))
        if not (method.stops_at_best and count) or scores[-1][1] > scores[count - 1][1]:
            kept, count = x, len(scores)
        if len(scores) >= count + _PATIENCE:
            status = FINISHED
        elif len(scores) >= settings.max_iterations:
            status = Status.ITERATION_LIMIT
        elif seconds >= (settings.max_seconds or math.inf):
            status = Status.TIME_LIMIT
    if not count:
        raise InputError(f"the solver {solver} yielded nothing; make it return or yield a picture")
    outcome = _scored(truth, solver, kept, count, scores[count - 1][0], status)
    if method.stops_at_best:
        outcome.record["tuned"] = f"iterations={count}"
    return replace(outcome, scores=scores[:count])


def _scored(
    truth: np.ndarray, solver: str, x: Tensor, iterations: int, seconds: float, status: str
) -> ScoredRun:
    """Measure a result as it is, unclipped."""
    values = x.numpy(force=True)
    record = {
        "solver": solver,
        "psnr": psnr(truth, values.T),
        "ssim": _ssim(truth, values.T),
        "nnz": int(np.count_nonzero(values)),
        "bxnnz": int(np.count_nonzero(np.diff(values.ravel()))),
        "iterations": iterations,
        "seconds": seconds,
        "objective": None,
        "residual": None,
        "status": str(status),
        "tuned": None,
    }
    return ScoredRun(values.T, record)


def psnr(truth: np.ndarray, picture: np.ndarray) -> float | None:
    """Return 10 log₁₀(n / ‖picture − truth‖²), or None if they are equal."""
    with np.errstate(divide="ignore"):
        return finite_or_none(float(peak_signal_noise_ratio(truth, picture, data_range=1)))


def _quick_psnr(truth: np.ndarray, x: Tensor) -> float:
    with np.errstate(divide="ignore", over="ignore"):
        return float(-10 * np.log10(np.mean(np.square(x.numpy(force=True).T - truth))))


def _ssim(truth: np.ndarray, picture: np.ndarray) -> float | None:
    window = min(7, *(side - 1 + side % 2 for side in truth.shape[:2]))  # odd, and inside the picture
    if window < 3:
        return None
    axis = -1 if truth.ndim > 2 else None
    ssim = structural_similarity(truth, picture, data_range=1, win_size=window, channel_axis=axis)
    return finite_or_none(float(ssim))
