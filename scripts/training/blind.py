"""Train the blind network on simulated captures of the photographs in DIR/training.

    python -m scripts.training.blind --data DIR --minutes 90 [--device cuda] [--start shipped]

The run keeps a checkpoint, and the same command goes on from it until the minutes are spent. The rate falls
to nothing over those minutes. Every 16th photograph is held out, and the log gives the gain on those.
To ship the result, copy the output to deblur/_networks/blind.safetensors.
"""

import copy
import time
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
import torch
from safetensors.torch import load_file, save
from torch import Tensor, nn

from deblur._io.atomic import atomic_writer
from deblur._networks.blind import WEIGHTS
from deblur._networks.blind_layers import BlindNetwork
from scripts.camera.captures import capture
from scripts.camera.scenes import Scenes, photograph_files
from scripts.commands import command, data_option
from scripts.training.blind_examples import SIDE, Loss, Pool, as_example, gain
from scripts.training.steps import Muon, bfloat16_option, use_bfloat16

WARM_UP_STEPS, DECAY_SHARE, AVERAGED_STEPS = 40, 0.8, 200
POOL_SIZE, USES, HELD_OUT_EVERY = 4000, 2.7, 16
SECONDS_BETWEEN_CHECKPOINTS = 240


@dataclass
class Progress:
    steps: int = 0
    seconds: float = 0.0


class Training:
    """A network, its running average and its optimisers: Muon for the inner matrices, Adam for the rest."""

    def __init__(self, network: BlindNetwork, rate: float, bfloat16: bool = False) -> None:
        self.network, self.average, self.progress = network, copy.deepcopy(network).eval(), Progress()
        if bfloat16:
            use_bfloat16(network)
        self.rates = rate, rate / 4
        inner = {each for each in network.parameters() if each.ndim > 1 and len(each) > 16}
        self.optimisers = (
            Muon([each for each in network.parameters() if each in inner], rate, bfloat16),
            torch.optim.Adam([each for each in network.parameters() if each not in inner], betas=(0.9, 0.99)),
        )

    def learn(self, loss: Tensor, share_spent: float) -> None:
        loss.backward()
        self.progress.steps += 1
        for part in (self.network.classifier, self.network.refiner):
            nn.utils.clip_grad_norm_(part.parameters(), 0.7, error_if_nonfinite=True)
        factor = min(1, self.progress.steps / WARM_UP_STEPS, (1 - share_spent) / DECAY_SHARE)
        for optimiser, rate in zip(self.optimisers, self.rates, strict=True):
            optimiser.param_groups[0]["lr"] = factor * rate
            optimiser.step()
            optimiser.zero_grad()
        share, latest = max(1 / AVERAGED_STEPS, 8 / (7 + self.progress.steps)), self.network.state_dict()
        for name, mean in self.average.state_dict().items():
            if mean.is_floating_point():
                mean.lerp_(latest[name], share)

    def _parts(self) -> list[nn.Module | torch.optim.Optimizer]:
        return [self.network, self.average, *self.optimisers]

    def write(self, checkpoint: Path, output: Path) -> None:
        with atomic_writer(checkpoint) as file:
            torch.save([vars(self.progress), *(part.state_dict() for part in self._parts())], file)
        halves = {name: values.half().contiguous() for name, values in self.average.state_dict().items()}
        with atomic_writer(output) as file:
            file.write(save(halves, {"format": "1", "steps": str(self.progress.steps)}))

    def resume(self, checkpoint: Path) -> None:
        progress, *states = torch.load(checkpoint, "cpu", weights_only=True)
        self.progress = Progress(**progress)
        for part, state in zip(self._parts(), states, strict=True):
            part.load_state_dict(state)


class Validation:
    """Fixed captures of photographs that are not trained on."""

    def __init__(self, scenes: Scenes, count: int) -> None:
        taken = [capture(scenes, SIDE, np.random.default_rng([1, number])) for number in range(count)]
        self._kinds = np.array([each.kind for each in taken])
        self._examples = torch.stack([as_example(each) for each in taken])

    @torch.no_grad()
    def report(self, network: BlindNetwork) -> str:
        parts = [gain(network(part[:, :1])[:, :1], part[:, 1:]) for part in self._examples.split(8)]
        gains = torch.cat(parts).cpu().numpy()
        by_kind = (f"{kind} {gains[self._kinds == kind].mean():.2f}" for kind in np.unique(self._kinds))
        return f"held out {gains.mean():.2f} dB ({', '.join(by_kind)})"


def _starting_weights(start: str) -> Path:
    if not (path := WEIGHTS if start == "shipped" else Path(start)).is_file():
        raise click.UsageError(f"--start takes `shipped` or a file of weights, and there is no {path}.")
    return path


@command(__doc__)
@data_option()
@click.option(
    "--minutes", type=click.FloatRange(min=0, min_open=True), required=True, help="The whole run's time."
)
@click.option("--steps", type=click.IntRange(min=1), help="Pause when so many steps are done.")
@click.option("--device", default="cpu", show_default=True, help="cpu, cuda or mps.")
@click.option("--start", metavar="shipped|FILE", help="The weights that a new run starts from.")
@click.option(
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    default="results/blind.safetensors",
    show_default=True,
    help="The weights. The checkpoint lies beside them.",
)
@click.option(
    "--batch", type=click.IntRange(min=1), default=16, show_default=True, help="Examples in a step."
)
@click.option(
    "--rate", type=click.FloatRange(min=0), default=0.008, show_default=True, help="Muon's highest rate."
)
@click.option(
    "--held-out", type=click.IntRange(min=1), default=200, show_default=True, help="Captures to validate on."
)
@bfloat16_option
def main(
    data: Path,
    minutes: float,
    steps: int | None,
    device: str,
    start: str | None,
    output: Path,
    batch: int,
    rate: float,
    held_out: int,
    bfloat16: bool,
) -> None:
    files, checkpoint = photograph_files(data / "training"), output.with_suffix(".checkpoint")
    if len(files) < 2:
        raise click.UsageError(f"{data / 'training'} needs at least two photographs (PNG, JPEG or WebP).")
    output.parent.mkdir(parents=True, exist_ok=True)
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        network = BlindNetwork()
    if start:
        network.load_state_dict(load_file(_starting_weights(start)))
    training, loss = Training(network.to(device), rate, bfloat16), Loss().to(device)
    if checkpoint.exists():
        training.resume(checkpoint)
    progress, validation = training.progress, Validation(Scenes(files[::HELD_OUT_EVERY], 1, device), held_out)
    del files[::HELD_OUT_EVERY]
    rng = np.random.default_rng([0, progress.steps])
    pool = Pool(Scenes(files, 1, device), POOL_SIZE, rng)
    pool.add(batch**2)
    began, saved, terms = time.monotonic() - progress.seconds, progress.seconds, []

    def is_finished() -> bool:
        return progress.seconds >= 60 * minutes or progress.steps >= (steps or np.inf)

    if is_finished():
        raise click.UsageError(f"{checkpoint} has got that far; give more --minutes, or another --output.")
    while not is_finished():
        pool.add(max(1, round(batch / USES)))
        total, parts = loss(network, pool.batch(batch), rng)
        training.learn(total, progress.seconds / (60 * minutes))
        terms.append(parts)
        progress.seconds = time.monotonic() - began
        if is_finished() or progress.seconds > saved + SECONDS_BETWEEN_CHECKPOINTS:
            training.write(checkpoint, output)
            refined, harm, filtered, entropy = torch.stack(terms).mean(0).tolist()
            print(
                f"step {progress.steps}, {progress.seconds / 60:.1f} min: gain {refined:.2f} dB, harm "
                f"{harm:.2f} dB, filter {filtered:.2f} dB, cross-entropy {entropy:.2f}; "
                f"{validation.report(training.average)}",
                flush=True,
            )
            saved, terms = progress.seconds, []


if __name__ == "__main__":
    torch.set_flush_denormal(True)
    main()
