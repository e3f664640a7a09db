"""Fit the score of a blur on simulated captures, for deblur/_estimation/blur/gain_model.safetensors.

    python -m scripts.tuning.blur_score --data DIR [--captures N] [--series N] [--write]

The product's estimators and its scorer run on each capture, and each candidate is restored and compared with
the truth. The tuning halves of DIR/photos/depth and walking join the simulated ones. A capture takes about 2
seconds, so the results are cached. Remove the cache's `.outcomes` after a change to the estimators, and its
`.features` after any change. The tables are those of a fit that leaves out the captures which it reports on.
The weights that are written are fitted to all.
"""

import copy
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import torch
from numpy.typing import NDArray
from safetensors.torch import save
from skimage import data as samples
from torch import Tensor
from torch.nn import functional

from deblur._estimation.blur.gain_model import WEIGHTS, GainModel, Prediction, cell_rows, fitted
from deblur._estimation.blur.proposals import Proposals
from deblur._estimation.blur.score import Scorer, run_the_network
from deblur._estimation.description import Description
from deblur._io.atomic import atomic_writer
from deblur._psf.psf import BY_NETWORK, FAMILIES, Psf
from deblur._util.observation import Observation
from scripts.camera.textbook import degrade
from scripts.cases.unknown_blur import Shot, partly_blurred, real_shots, simulate
from scripts.commands import command, data_option, in_processes, table, workers_option
from scripts.metrics import grey
from scripts.tuning.blur_labels import REFINED, Outcome, describe, error_of, outcomes_of

SEARCHED, PARTLY = 10_000, 20_000
"""The captures from the first number on get no free-form kernels, and cost a third as much. Those from the
second are sharp in part."""
BETTER_MODEL, BEST_MODEL = 0.8, 0.45
"""The product has better models than the quick restoration here. So the error under a helpful kernel counts
by the first share if that is the right parametric PSF or the picture is a graphic, and by the second if both
hold. That is about what those models gain on patterns. It flatters them on type."""
HARMLESS = 3e-5
"""A squared error that hardly counts (45 dB). It keeps the gain finite on a sharp picture."""
LIMITS = (-4.0, 14.0)
"""No choice hangs on a gain past these."""
HARM, VISIBLE = 0.5, 10**-3.8
"""A blurred picture is harmed by a loss of so many dB, and a sharp one by this squared change."""
LEAST_OF_THE_NETWORK = -0.7
"""The network's loss counts up to this, besides the charge for harm. Most of it comes from the soft parts
that a sharp photograph has of its own."""
REAL_WEIGHT = 3
"""A real picture counts as so many simulated ones."""
MEMBERS, EPOCHS, BATCH, RATE, DECAY, JITTER = 10, 30, 16, 0.006, 0.1, 0.15
GOING_ON = 0.5
"""A fit that goes on from the package's weights takes this share of the epochs and of the rate."""


@dataclass(frozen=True, eq=False)
class Example:
    """The candidates of one capture, with a row of `cells` and of `errors` for each cell of each.

    The errors are the squared ones before and after.
    """

    kind: str
    families: list[str]
    estimators: list[str]
    cells: Tensor
    spectral: Tensor
    errors: Tensor


@cache
def _real(data: Path) -> list[Shot]:
    return list(real_shots(data))


def _cached(path: Path, compute: Callable[[], Any]) -> Any:
    if not path.exists():
        content = pickle.dumps(compute())
        with atomic_writer(path) as file:
            file.write(content)
    return pickle.loads(path.read_bytes())


def example_of(data: Path, folder: Path, series: int, number: int) -> Example | None:
    """A negative number stands for one of the real pictures."""

    def search() -> Any:
        shot = (
            _real(data)[number]
            if number < 0
            else (simulate if number < PARTLY else partly_blurred)(data, number, series)
        )
        return shot, outcomes_of(shot, np.random.default_rng(abs(number)), descends=number < SEARCHED)

    def measure() -> dict[str, Any] | None:
        shot, outcomes = _cached(folder / f"{number}.outcomes", search)
        if (picture := describe(shot)).spectrum is None or (
            proposals := Proposals(picture)
        ).pyramid.shrink > 1:
            return None
        view, observed = run_the_network(proposals.pyramid), grey(shot.image())
        corrected = (observed + view.correction * proposals.pyramid.contrast).clip(0, 1)
        outcomes.append(Outcome(BY_NETWORK, "blind network", error_of(shot.truth, corrected)))
        scorer, before = Scorer(proposals, view), error_of(shot.truth, observed)
        features = [
            scorer.features(each.psf, refined=each.estimator in REFINED and each.psf.family not in FAMILIES)
            for each in outcomes
        ]
        errors = np.concatenate([np.stack([before, each.errors], -1).reshape(-1, 2) for each in outcomes])
        return {
            "kind": shot.kind,
            "families": [each.psf.family for each in outcomes],
            "estimators": [each.estimator for each in outcomes],
            "cells": torch.cat([cell_rows(cells) for cells, _ in features]),
            "spectral": torch.tensor([[*spectral.values()] for _, spectral in features]),
            "errors": torch.from_numpy(errors).float(),
        }

    found = _cached(folder / f"{number}.features", measure)
    if found is None:
        return None
    blur, _, subject = found["kind"].replace("lens", "disk").partition(" ")
    for family, errors in zip(
        found["families"][:-1], found["errors"].chunk(len(found["families"])), strict=False
    ):
        if errors[:, 1].mean() < BETTER_MODEL * errors[:, 0].mean():
            reasons = (family == blur != "shake") + (subject in ("print", "cells", "pattern"))
            errors[:, 1] *= (1, BETTER_MODEL, BEST_MODEL)[reasons]
    return Example(**found)


def probe() -> tuple[Tensor, Tensor]:
    """Return the features of one fixed case, and which come from the network. They are kept with the fit."""
    kernel = Psf.named("motion", 9, 30)
    blurred = degrade("probe", samples.camera()[90:210, 170:290] / 255, kernel.kernel, 0.01).blurred
    proposals = Proposals(Description(Observation(blurred[None])))
    scorers = Scorer(proposals, run_the_network(proposals.pyramid)), Scorer(proposals)
    (cells, spectral), (without, _) = (each.features(kernel) for each in scorers)
    means = torch.cat([cell_rows(cells).mean(0), torch.tensor([*spectral.values()])])
    return means, (cell_rows(cells) != cell_rows(without)).any(0)


@dataclass(frozen=True)
class Batch:
    """Some examples as one. `owners` has the candidate of each cell, and `pictures` the capture of each."""

    cells: Tensor
    owners: Tensor
    spectral: Tensor
    errors: Tensor
    pictures: Tensor
    is_shaken: Tensor
    is_blurred: Tensor

    @classmethod
    def of(cls, examples: Sequence[Example], of_the_network: Tensor, hidden: Sequence[bool]) -> "Batch":
        """Where the network is `hidden`, as under --quality classic, the kernels lack its evidence."""
        cells, counts = [], torch.tensor([len(each.families) for each in examples])
        for each, is_hidden in zip(examples, hidden, strict=True):
            cells.append(each.cells.clone())
            cells[-1].view(len(each.families), -1, len(of_the_network))[:-1] *= ~(of_the_network & is_hidden)
        sizes = torch.tensor([len(each.cells) for each in examples]) // counts
        shaken = [float(each.kind.startswith("shake")) for each in examples]
        blurred = [float(each.errors[:, 0].mean() > HARMLESS) for each in examples]
        return cls(
            torch.cat(cells),
            torch.repeat_interleave(sizes.repeat_interleave(counts)),
            torch.cat([each.spectral for each in examples]),
            torch.cat([each.errors for each in examples]),
            torch.repeat_interleave(counts),
            *(torch.tensor(each).repeat_interleave(counts) for each in (shaken, blurred)),
        )

    def mean(self, of_cells: Tensor) -> Tensor:
        """Return the mean over each candidate's cells."""
        return (
            of_cells.new_zeros(len(self.spectral)).index_add(0, self.owners, of_cells)
            / self.owners.bincount()
        )

    @property
    def gains(self) -> Tensor:
        """What each candidate truly gains, in dB."""
        before, after = (self.mean(each) + HARMLESS for each in self.errors.T)
        return 10 * (before / after).log10()

    @property
    def harmed(self) -> Tensor:
        """Whether each candidate harms its picture."""
        before, after = (self.mean(each) for each in self.errors.T)
        return after > (before * 10 ** (HARM / 10)).where(self.is_blurred > 0, VISIBLE)

    @property
    def is_network(self) -> Tensor:
        """Which candidates are the network, which is each capture's last."""
        return self.pictures.diff(append=self.pictures[-1:] + 1).bool()


def loss_of(found: Prediction, batch: Batch) -> Tensor:
    before, after = batch.errors.T + HARMLESS
    local = functional.smooth_l1_loss(
        found.local, (10 * (before / after).log10()).clamp(-5, 5), beta=2, reduction="none"
    )
    gains = batch.gains
    worth = gains.clamp(*LIMITS)
    worth = worth.clamp(min=LEAST_OF_THE_NETWORK).where(batch.is_network, worth)
    miss = found.gain - worth
    # The choice hangs on the differences between one capture's better candidates.
    rivals = (batch.pictures[:, None] == batch.pictures) * (
        worth.minimum(worth[:, None]) > LEAST_OF_THE_NETWORK
    )
    apart = (functional.smooth_l1_loss(miss[:, None] - miss, 0.0 * rivals, reduction="none") * rivals).sum()
    return (
        2 * batch.mean(local).mean()
        + functional.smooth_l1_loss(found.gain, worth, beta=2)
        + 1.5 * apart / rivals.sum().clamp(min=1)
        + functional.binary_cross_entropy_with_logits(found.is_shaken, batch.is_shaken)
        + functional.binary_cross_entropy_with_logits(found.helps, (gains >= 1).float())
        + 2 * functional.binary_cross_entropy_with_logits(found.harms, batch.harmed.float())
        + functional.binary_cross_entropy_with_logits(found.is_blurred, batch.is_blurred)
    )


def untrained(examples: Sequence[Example], of_the_network: Tensor) -> GainModel:
    torch.manual_seed(0)
    whole = Batch.of(examples, of_the_network, [n % 2 == 0 for n in range(len(examples))])
    model = GainModel(whole.cells.shape[1], whole.spectral.shape[1], MEMBERS)
    for moments, rows in ((model.cell_moments, whole.cells), (model.spectral_moments, whole.spectral)):
        moments.copy_(torch.stack([rows.mean(0), rows.std(0) + 1e-3]))
    return model


def fit(start: GainModel, share: float, examples: Sequence[Example], of_the_network: Tensor) -> GainModel:
    torch.manual_seed(0)
    rng, model = np.random.default_rng(0), copy.deepcopy(start).requires_grad_(True)
    examples = [each for each in examples for _ in range(REAL_WEIGHT if each.kind.startswith("real") else 1)]
    steps = int(share * EPOCHS * len(examples) / BATCH)
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=DECAY, foreach=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, share * RATE, steps, pct_start=0.1)
    for _ in range(steps):
        chosen = [examples[each] for each in rng.integers(len(examples), size=BATCH)]
        batch = Batch.of(chosen, of_the_network, (rng.random(BATCH) < 0.4).tolist())
        cells, spectral = model.standardise(batch.cells, batch.spectral)
        for member in model.members:
            # Each capture's features are shifted a little, as another scene's would be.
            shifts = (
                JITTER * torch.randn(BATCH, each.shape[1])[batch.pictures] for each in (cells, spectral)
            )
            loss_of(
                member(cells + next(shifts)[batch.owners], batch.owners, spectral + next(shifts)), batch
            ).backward()
        optimiser.step()
        optimiser.zero_grad()
        schedule.step()
    return model.requires_grad_(False)


def choices(model: GainModel, examples: Sequence[Example], of_the_network: Tensor) -> NDArray:
    """Return for each capture the choice's score, confidence, gain and harm, and the best gain."""
    rows = []
    for example in examples:
        batch = Batch.of([example], of_the_network, [False])
        found = model(batch.cells, batch.owners, batch.spectral)
        offered = torch.tensor([each != "true" for each in example.estimators])
        score, best = found.score(batch.is_network).where(offered, -torch.inf).max(0)
        taken = (each[best] * (score > 0) for each in (batch.gains, batch.harmed))
        rows.append([score, found.helps[best].sigmoid(), *taken, batch.gains[offered].max().relu()])
    return np.array(rows)


def report(examples: Sequence[Example], rows: NDArray) -> None:
    kinds = np.array([each.kind.split()[0] for each in examples])
    score, confidence, gain, harmed, best = rows.T
    parts = {"all": kinds == kinds} | {kind: kinds == kind for kind in np.unique(kinds)}
    table(
        ["Kind", "Captures", "Changed", "Mean gain", "With hindsight", "Harmed"],
        (
            [kind, of.sum(), np.sum(score[of] > 0), gain[of].mean(), best[of].mean(), int(harmed[of].sum())]
            for kind, of in parts.items()
        ),
    )
    bins = [(score > 0) & (np.digitize(confidence, (0.5, 0.75, 0.95)) == each) for each in range(4)]
    table(
        ["Captures", "Mean confidence", "Share that gains 1 dB"],
        ([of.sum(), confidence[of].mean(), np.mean(gain[of] >= 1)] for of in bins if of.any()),
    )


@command(__doc__)
@data_option()
@workers_option
@click.option("--captures", default=800, show_default=True, help="How many get free-form kernels.")
@click.option("--further", default=1000, show_default=True, help="How many more get none.")
@click.option(
    "--cache",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="results/score",
    show_default=True,
)
@click.option(
    "--series",
    type=click.IntRange(min=2),
    help="Go on from the package's weights, on other captures. Take a number that they have not seen.",
)
@click.option("--write", is_flag=True, help="Replace the package's weights.")
def main(
    data: Path,
    workers: int | None,
    captures: int,
    further: int,
    folder: Path,
    series: int | None,
    write: bool,
) -> None:
    (folder := folder / str(series or 0)).mkdir(parents=True, exist_ok=True)
    numbers = [
        *range(-len(_real(data)), captures),
        *range(SEARCHED, SEARCHED + further),
        *range(PARTLY, PARTLY + further // 3),
    ]
    made = in_processes(partial(example_of, data, folder, series or 0), numbers, workers)
    found = dict(zip(numbers, made, strict=True))
    examples, (features, of_the_network) = [*filter(None, made)], probe()
    start = (fitted(), GOING_ON) if series else (untrained(examples, of_the_network), 1.0)
    held_out = [each for number, each in found.items() if each and 3 * captures <= 4 * number < 4 * captures]
    model = fit(*start, [each for each in examples if each not in held_out], of_the_network)
    report(held_out, choices(model, held_out, of_the_network))
    if write:
        with atomic_writer(WEIGHTS) as file:
            file.write(save({**fit(*start, examples, of_the_network).state_dict(), "probe": features}))


if __name__ == "__main__":
    main()
