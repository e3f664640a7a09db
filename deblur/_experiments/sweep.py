"""A grid of experiments, each saved as soon as it ends so that a rerun can resume."""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from deblur._experiments.comparison import psnr, recover, score
from deblur._experiments.recipes import prepare
from deblur._experiments.settings import Settings
from deblur._experiments.style import eight_bits
from deblur._io.atomic import atomic_writer
from deblur._tasks import Pool

FORMAT = 1
SOLVERS_VERSION = "0.1.0"
"""The last release that changed what a cell computes. Cells of releases since then are reused."""


@dataclass(frozen=True)
class Cell:
    """One solver on one experiment."""

    truth: np.ndarray
    settings: Settings
    solver: str

    def file_name(self) -> str:
        """Return a name that changes with anything that could change the result."""
        described = [SOLVERS_VERSION, self.solver, asdict(self.settings), self.truth.shape]
        digest = hashlib.sha256(json.dumps(described).encode() + self.truth.tobytes())
        return f"{self.solver}-{digest.hexdigest()[:24]}.npz"


@dataclass(frozen=True)
class Finished:
    """A cell's row of the CSV file, its full settings, and its pictures in 8 bits."""

    record: dict[str, Any]
    settings: dict[str, Any]
    observed: np.ndarray
    picture: np.ndarray


def grid(
    truth: np.ndarray,
    settings: Settings,
    noises: Sequence[float],
    scales: Sequence[float],
    solvers: Sequence[str],
    seeds: Sequence[int],
) -> list[Cell]:
    """Return every combination once."""
    axes: list[Sequence[Any]] = [noises, scales, solvers, seeds]
    return [
        Cell(truth, replace(settings, noise=noise, penalty_scale=scale, seed=seed), solver)
        for noise, scale, solver, seed in product(*map(dict.fromkeys, axes))
    ]


def compute(cell: Cell) -> Finished:
    """Solve and score one cell."""
    experiment = prepare(cell.truth, cell.settings)
    outcome = score(cell.truth, cell.solver, recover(experiment, cell.solver))
    settings = asdict(experiment.settings)
    record = {key: settings[key] for key in ("recipe", "noise", "penalty_scale", "seed")}
    record |= {"input_psnr": psnr(cell.truth, experiment.observed), **outcome.record}
    return Finished(record, settings, eight_bits(experiment.observed), eight_bits(outcome.picture))


def finish(
    cells: Sequence[Cell], folder: Path, open_pool: Callable[[], Pool]
) -> Iterator[tuple[int, Finished, bool]]:
    """Yield (index, result, whether it was reused) for each cell, computing those that `folder` lacks."""
    missing = []
    for index, cell in enumerate(cells):
        if (saved := load_cell(folder / cell.file_name())) is None:
            missing.append(index)
        else:
            yield index, saved, True
    if missing:
        with open_pool() as pool:
            for place, finished in pool.as_finished(compute, (cells[index] for index in missing)):
                _save_cell(folder / cells[missing[place]].file_name(), finished)
                yield missing[place], finished, False


def _save_cell(path: Path, cell: Finished) -> None:
    text = json.dumps({"format": FORMAT, "record": cell.record, "settings": cell.settings})
    with atomic_writer(path) as file:
        np.savez_compressed(file, json=text, observed=cell.observed, picture=cell.picture)


def load_cell(path: Path) -> Finished | None:
    """Return a saved cell, or None if it is absent, damaged or of another format."""
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            saved = json.loads(arrays["json"].item())
            if saved["format"] != FORMAT:
                return None
            return Finished(saved["record"], saved["settings"], arrays["observed"], arrays["picture"])
    except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile, zlib.error):
        return None
