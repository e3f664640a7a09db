"""Train the unrolled network for photographs or for print, and write its weights into deblur/_networks.

    python -m scripts.training.unrolled --data DIR [--subject print] [--bfloat16]

Each step has new examples, which two threads make and learn. The weights for print start from those for
photographs. docs/model-card.md describes the results.
"""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import click
import numpy as np
import torch
from torch import Tensor

from deblur._networks.unrolled import Network
from deblur._networks.weights import weights_file
from scripts.camera.pages import Pages
from scripts.commands import command, data_option
from scripts.training.blurs import ESTIMATES, Blurs
from scripts.training.examples import Example, example
from scripts.training.print_examples import print_example
from scripts.training.scenes import Scenes
from scripts.training.steps import (
    Learner,
    bfloat16_option,
    out_option,
    read_weights,
    use_bfloat16,
    write_weights,
)

STEPS, RATE = {"photo": 11000, "print": 12000}, 0.006
GREY_BATCH, COLOUR_BATCH = 4, 3
"""The examples of a step, which take each thread about as long."""
REPORT = 500
"""The gains are printed and the weights written after every so many steps."""
KEPT = 300
"""An example waits among so many for its next turn."""
STAGE_WEIGHTS = (0.15, 0.35, 0.5, 1.0)
"""Each stage's scene is a result, and counts so much in the loss."""


def batches(
    make: Callable[[np.random.Generator], Example], seed: int, size: int, *, upright: bool = False
) -> Iterator[Example]:
    """Use each example four times, turned another way each time, since making one is not cheap.

    An `upright` one is never turned, and is used twice.
    """
    rng = np.random.default_rng([1, seed])
    waiting: list[tuple[Example, int]] = []

    def take() -> Example:
        while len(waiting) < KEPT:
            waiting.append((make(rng), 2 if upright else 4))
        chosen, left = waiting.pop(rng.integers(KEPT))
        if left > 1:
            waiting.append((chosen if upright else chosen.turn(left % 2 == 1), left - 1))
        return chosen

    while True:
        yield Example.join([take() for _ in range(size)])


def gradient(network: Network, batch: Example) -> tuple[Sequence[Tensor], Tensor]:
    """Return the gradient of the squared error, and each stage's gain over the start in dB.

    Each example is weighted by its start's error, so that easy conditions count nearly as much as hard ones.
    """
    torch.set_flush_denormal(True)
    before = batch.squared_error(batch.problem.start)
    after = torch.stack([batch.squared_error(scene) for scene in network(batch.problem)])
    loss = torch.tensor(STAGE_WEIGHTS) @ (after / (before / 1e-3 + 0.1) ** 0.8).mean(1) * 1e3
    slopes = torch.autograd.grad(loss, list(network.parameters()))
    return slopes, 10 * ((before + 1e-12) / (after.detach() + 1e-12)).log10().mean(1)


def train(network: Network, streams: Sequence[Iterator[Example]], steps: int, rate: float) -> Iterator[None]:
    """Learn a batch of each stream at each step. Yield now and then, and at the end."""
    started, learner, gains = time.perf_counter(), Learner(network, rate), []
    with ThreadPoolExecutor(len(streams), initializer=torch.set_num_threads, initargs=(1,)) as pool:
        for step in range(1, steps + 1):
            slopes, gain = zip(*pool.map(lambda each: gradient(network, next(each)), streams), strict=True)
            learner.learn([first + second for first, second in zip(*slopes, strict=True)], step, steps)
            gains.append(torch.stack(gain))
            if step % REPORT == 0 or step == steps:
                first, second = torch.stack(gains).mean(0).numpy().round(2)
                minutes = (time.perf_counter() - started) / 60
                print(f"step {step}, {minutes:.1f} min: gains in dB {first} and {second}", flush=True)
                gains.clear()
                yield


@command(__doc__)
@data_option()
@click.option("--subject", type=click.Choice(list(STEPS)), default="photo", show_default=True)
@click.option("--steps", type=click.IntRange(min=1), help="By default as many as the shipped weights had.")
@click.option("--rate", default=RATE, show_default=True, help="The first learning rate.")
@click.option(
    "--start", type=click.Path(exists=True, dir_okay=False, path_type=Path), help="Weights to go on from."
)
@click.option(
    "--estimates", default=ESTIMATES, show_default=True, help="How many kernels our estimator supplies."
)
@click.option("--cache", type=Path, help="An .npz file that keeps those kernels between runs.")
@bfloat16_option
@out_option
def main(
    data: Path,
    subject: str,
    steps: int | None,
    rate: float,
    start: Path | None,
    estimates: int,
    cache: Path | None,
    bfloat16: bool,
    out: Path | None,
) -> None:
    torch.set_num_threads(1)
    sys.setswitchinterval(1e-4)
    torch.manual_seed(0)
    network, scenes = Network(), Scenes(data, for_print=subject == "print")
    if start or subject == "print":
        read_weights(network, start or weights_file("photo"))
    if bfloat16:
        use_bfloat16(network)
    if subject == "print":
        streams = [
            batches(partial(print_example, Pages(), scenes), seed, GREY_BATCH, upright=True)
            for seed in range(2)
        ]
    else:
        blurs = Blurs(data, cache, estimates)
        streams = [
            batches(partial(example, scenes, blurs, colour=colour), colour, size)
            for colour, size in ((False, GREY_BATCH), (True, COLOUR_BATCH))
        ]
    for _ in train(network, streams, steps or STEPS[subject], rate):
        write_weights(network, out or weights_file(subject))


if __name__ == "__main__":
    main()
