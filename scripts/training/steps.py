"""What the training of the networks shares: the optimisers, the options, and the files of the weights."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import click
import numpy as np
import torch
from numpy.typing import NDArray
from safetensors.torch import load, save
from torch import Tensor, nn

from deblur._io.atomic import atomic_writer
from scripts.commands import in_processes

WARM_UP, PARTS = 100, 8
FEWEST_FEATURES = 32
"""A convolution that makes at least so many planes is an inner one."""

Row = tuple[NDArray, ...]

bfloat16_option = click.option("--bfloat16", is_flag=True, help="Faster on a CPU that has this type.")
out_option = click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The weights' file; by default the package's own.",
)


class Muon(torch.optim.Optimizer):
    """Nesterov's momentum, with each layer's step made the nearest orthogonal matrix (Jordan, 2024)."""

    def __init__(self, parameters: Sequence[Tensor], lr: float, bfloat16: bool = False) -> None:
        super().__init__(parameters, {"lr": lr})
        self._dtype = torch.bfloat16 if bfloat16 else torch.float32

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for weights in group["params"]:
                if "momentum" not in (state := self.state[weights]):
                    state["momentum"] = torch.zeros_like(weights)
                step = weights.grad.lerp(state["momentum"].lerp_(weights.grad, 0.05), 0.95).flatten(1)
                step = (step / (step.norm() + 1e-12)).to(self._dtype)
                for _ in range(5):  # Newton and Schulz's iteration
                    gram = step @ step.T
                    step = torch.addmm(
                        step, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), step, beta=3.4445
                    )
                weights.mul_(1 - 0.1 * group["lr"]).sub_(step.view(weights.shape), alpha=group["lr"])


class Learner:
    """Muon for the inner convolutions and Adam for the rest, on gradients cut to near their usual size."""

    def __init__(self, network: nn.Module, rate: float) -> None:
        self._parameters, self._usual = list(network.parameters()), 1.0
        hidden = [
            values for values in self._parameters if values.ndim == 4 and len(values) >= FEWEST_FEATURES
        ]
        others = [values for values in self._parameters if not any(values is each for each in hidden)]
        self._optimisers = Muon(hidden, rate), torch.optim.Adam(others, rate / 5, (0.9, 0.98), foreach=True)

    def learn(self, slopes: Sequence[Tensor], step: int, steps: int) -> None:
        """Take a step, which counts from 1. The rates warm up, and then fall to nothing."""
        for values, slope in zip(self._parameters, slopes, strict=True):
            values.grad = slope
        size = float(nn.utils.clip_grad_norm_(self._parameters, 1.5 * self._usual, foreach=True))
        self._usual += 0.05 * (min(size, 3 * self._usual) - self._usual)
        for each in self._optimisers:
            each.param_groups[0]["lr"] = each.defaults["lr"] * min(step / WARM_UP, 1.002 - step / steps)
            each.step()


def use_bfloat16(network: nn.Module) -> None:
    """Let the inner layers compute in bfloat16. Their weights and results stay float32."""
    for layer in network.modules():
        if getattr(layer, "out_channels", getattr(layer, "out_features", 0)) >= FEWEST_FEATURES:
            layer.forward = torch.autocast("cpu")(layer.forward)
            layer.register_forward_hook(lambda _layer, _inputs, result: result.float())


def write_weights(network: nn.Module, path: Path) -> None:
    weights = {name: values.half().contiguous() for name, values in network.state_dict().items()}
    with atomic_writer(path) as file:
        file.write(save(weights))


def read_weights(network: nn.Module, path: Path) -> None:
    network.load_state_dict(load(path.read_bytes()))


def make_examples(make: Callable[[int, int], list[Row]], count: int, workers: int | None) -> list[Tensor]:
    """Return each column of about `count` examples. `make` takes how many are wanted of it, and a seed."""
    parts = min(PARTS, max(count // PARTS, 1))
    rows = itertools.chain(*in_processes(partial(make, count // parts), range(parts), workers))
    return [torch.from_numpy(np.stack(column)) for column in zip(*rows, strict=True)]
