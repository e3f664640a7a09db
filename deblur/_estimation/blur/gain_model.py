"""The fitted model that turns a blur's features into the gain of undoing it, in each cell and in all.

``scripts/tuning/blur_score.py`` fits it on simulated captures, and writes `gain_model.safetensors`.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import torch
from safetensors.torch import load_file
from torch import Tensor, nn
from torch.nn import functional

from deblur._estimation.blur.features import Features

WEIGHTS = Path(__file__).with_suffix(".safetensors")
WIDTH, POOLS = 32, 2
"""The numbers that describe a cell, and the weighted means of the cells that describe a window."""
FURTHEST = 4.0
"""A feature counts up to so many standard deviations from its mean, or the model would extrapolate."""
KERNEL_HARM, NETWORK_HARM = 10.0, 4.0
"""A picture that gets worse counts as a further loss of so many dB. A wrong kernel rings, and the first gives
the best mean gain on the fitted captures. The network errs mildly. On the tuning halves of the everyday
benchmark, less than the second changes sharp photographs, and more leaves blurred ones alone."""


class Prediction(NamedTuple):
    """For each candidate, but `local` for each cell.

    Attributes
    ----------
    local, gain
        The gain in dB of undoing the blur, in a cell and in the window.
    helps, is_blurred, is_shaken
        The log odds that the gain is at least 1 dB, that the picture has any blur to undo, and that this is
        one free-form kernel.
    harms
        The log odds that the picture loses 0.5 dB or, if it is sharp, falls under 38 dB against its input.
    """

    local: Tensor
    gain: Tensor
    helps: Tensor
    is_blurred: Tensor
    is_shaken: Tensor
    harms: Tensor

    def score(self, is_network: Tensor) -> Tensor:
        """Return the expected gain, less a charge for the risk of harm."""
        return self.gain - torch.where(is_network, NETWORK_HARM, KERNEL_HARM) * self.harms.sigmoid()


def cell_rows(features: Features) -> Tensor:
    """Return a row for each cell: its features, and their mean round it, weighted by the detail."""
    planes = torch.stack(torch.broadcast_tensors(*features.values()))
    local = torch.stack([each for each in features.values() if each.ndim])
    weights = features["middle gradient"].exp()[None]
    sums = functional.avg_pool2d(torch.cat([local * weights, weights]), 3, 1, 1)
    return torch.cat([planes, sums[:-1] / sums[-1:]]).flatten(1).T


class Member(nn.Module):
    """One of the models whose predictions are averaged."""

    def __init__(self, cell_features: int, spectral_features: int) -> None:
        super().__init__()
        self.describe = _perceptron(cell_features, WIDTH + POOLS)
        self.of_a_cell = _perceptron((1 + POOLS) * WIDTH, 1)
        self.of_a_window = _perceptron(POOLS * WIDTH + spectral_features, len(Prediction._fields) - 1)

    def forward(self, cells: Tensor, owners: Tensor, spectral: Tensor) -> Prediction:
        described, attention = self.describe(cells).split([WIDTH, POOLS], 1)
        weighted = torch.cat([described, torch.ones_like(described[:, :1])], 1)[:, None]
        weighted = weighted * (4 * (attention / 4).tanh()).exp()[:, :, None]
        sums = weighted.new_zeros(len(spectral), POOLS, WIDTH + 1).index_add(0, owners, weighted)
        window = (sums[..., :-1] / sums[..., -1:]).flatten(1)
        local = self.of_a_cell(torch.cat([described, window.index_select(0, owners)], 1))[:, 0]
        return Prediction(4 * local, *(4 * self.of_a_window(torch.cat([window, spectral], 1))).T)


class GainModel(nn.Module):
    """Takes the `cell_rows` of some candidates, the candidate of each row, and their spectral features.

    The local gain does not depend on the last.
    """

    cell_moments: Tensor
    spectral_moments: Tensor

    def __init__(self, cell_features: int, spectral_features: int, members: int) -> None:
        super().__init__()
        self.register_buffer("cell_moments", torch.ones(2, cell_features))
        self.register_buffer("spectral_moments", torch.ones(2, spectral_features))
        self.members = nn.ModuleList(Member(cell_features, spectral_features) for _ in range(members))

    def standardise(self, cells: Tensor, spectral: Tensor) -> list[Tensor]:
        pairs = ((cells, self.cell_moments), (spectral, self.spectral_moments))
        return [((rows - mean) / spread).clamp(-FURTHEST, FURTHEST) for rows, (mean, spread) in pairs]

    def forward(self, cells: Tensor, owners: Tensor, spectral: Tensor) -> Prediction:
        cells, spectral = self.standardise(cells, spectral)
        each = (member(cells, owners, spectral) for member in self.members)
        local, gain, *odds = (torch.stack(parts) for parts in zip(*each, strict=True))
        # The chances are averaged, so one member that sees a risk is heard.
        return Prediction(local.mean(0), gain.mean(0), *(one.sigmoid().mean(0).logit(1e-6) for one in odds))


def _perceptron(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, 3 * WIDTH // 2), nn.SiLU(), nn.Linear(3 * WIDTH // 2, outputs))


@cache
@torch.inference_mode(False)  # The model outlives this call.
def fitted() -> GainModel:
    """Return the package's model."""
    state = load_file(WEIGHTS)
    del state["probe"]  # by which a test tells that the features have changed since the fit
    members = len({name.split(".")[1] for name in state if name.startswith("members.")})
    with torch.device("meta"):  # so that no random numbers are drawn
        model = GainModel(state["cell_moments"].shape[1], state["spectral_moments"].shape[1], members)
    model.load_state_dict(state, assign=True)
    return model.float().requires_grad_(False)


def predict(features: Features, spectral: dict[str, float] | None = None) -> Prediction:
    """Return the prediction for one candidate. Without spectral features, only `local` means anything."""
    model, cells = fitted(), cell_rows(features)
    row = cells.new_tensor([*spectral.values()]) if spectral else model.spectral_moments[0]
    found: Prediction = model(cells, torch.zeros(len(cells), dtype=torch.long), row[None])
    return found._replace(local=found.local.view_as(features["measured"]))
