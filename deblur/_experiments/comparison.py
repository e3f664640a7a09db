"""Solving an experiment, and scoring the result against the truth."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from deblur._base.measurements import finite_or_none
from deblur._experiments.recipes import Experiment
from deblur._solvers.driver import solve
from deblur._solvers.result import Progress, Result


@dataclass(frozen=True)
class ScoredRun:
    """One solver's picture, its row of `result.json`, and how it got there."""

    picture: np.ndarray
    record: dict[str, Any]
    history: tuple[Progress, ...]


def recover(
    experiment: Experiment, solver: str, callback: Callable[[Progress], object] | None = None
) -> Result:
    """Run one solver, which sees only the blurred picture."""
    with _one_torch_thread():
        regularizer, options = experiment.regularizer(solver), experiment.options(solver)
        return solve(experiment.loss, regularizer, experiment.start(), callback=callback, **options)


def score(truth: np.ndarray, solver: str, result: Result) -> ScoredRun:
    """Measure a result as it is, unclipped."""
    picture, stacked = result.x.numpy().T, result.x.numpy().ravel()
    record = {
        "solver": solver,
        "psnr": psnr(truth, picture),
        "ssim": _ssim(truth, picture),
        "nnz": int(np.count_nonzero(stacked)),
        "bxnnz": int(np.count_nonzero(np.diff(stacked))),
        "iterations": result.iterations,
        "seconds": result.seconds,
        "objective": finite_or_none(result.objective),
        "residual": finite_or_none(result.residual),
        "status": str(result.status),
    }
    return ScoredRun(picture, record, result.history)


def psnr(truth: np.ndarray, picture: np.ndarray) -> float | None:
    """Return 10 log₁₀(n / ‖picture − truth‖²), or None if they are equal."""
    with np.errstate(divide="ignore"):
        return finite_or_none(float(peak_signal_noise_ratio(truth, picture, data_range=1)))


def _ssim(truth: np.ndarray, picture: np.ndarray) -> float | None:
    window = min(7, *(side - 1 + side % 2 for side in truth.shape))  # odd, and inside the picture
    if window < 3:
        return None
    return finite_or_none(float(structural_similarity(truth, picture, data_range=1, win_size=window)))


@contextmanager
def _one_torch_thread() -> Iterator[None]:
    """Sums round differently when split between threads, and that would lead to another local minimum."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
