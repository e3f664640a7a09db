"""Train the classifier that tells print from a photograph, and write it into deblur/_networks.

    python -m scripts.training.text_classifier --data DIR

Both kinds pass through the same camera, so that only the scene can tell them apart.
"""

from functools import partial
from pathlib import Path

import click
import numpy as np
import torch
from torch import nn

from deblur._networks.text_classifier import classifier, marks_of
from deblur._networks.weights import weights_file
from scripts.camera.pages import Pages
from scripts.commands import command, data_option, workers_option
from scripts.training.print_examples import ink_example
from scripts.training.scenes import SIDE, Scenes
from scripts.training.steps import (
    Row,
    make_examples,
    out_option,
    write_weights,
)

EXAMPLES, STEPS, BATCH, RATE = 14000, 4000, 32, 0.003
LEAST_INK = 0.04
"""A square whose ink varies less is blank, and could be either."""


def label_examples(data: Path, count: int, seed: int) -> list[Row]:
    pages, scenes, rng = Pages(), Scenes(data, for_print=True), np.random.default_rng([2, seed])
    rows: list[Row] = []
    while len(rows) < count:
        ink, size = pages.draw(SIDE, rng)
        if not (is_print := len(rows) % 2):
            ink = 1 - scenes.draw(rng, False, 0)[0]
        if ink.std() > LEAST_INK:
            problem = ink_example(ink, size, np.ones((1, 1, 1)), scenes, rng).problem
            marks, _ = marks_of(problem.start[0, 0], problem.data[0, 0])
            rows.append((marks.half().numpy(), np.array(is_print, np.float32)))
    return rows


@command(__doc__)
@data_option()
@click.option("--examples", type=click.IntRange(min=2), default=EXAMPLES, show_default=True)
@click.option("--steps", type=click.IntRange(min=1), default=STEPS, show_default=True)
@out_option
@workers_option
def main(data: Path, examples: int, steps: int, out: Path | None, workers: int | None) -> None:
    torch.manual_seed(0)
    inputs, labels = make_examples(partial(label_examples, data), examples, workers)
    network, losses = classifier().to(memory_format=torch.channels_last), []
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, RATE, total_steps=steps)
    for step in range(1, steps + 1):
        chosen, (top, left) = torch.randint(len(labels), (BATCH,)), torch.randint(17, (2,))
        batch = inputs[chosen, :, top : top + 80, left : left + 80].float()
        batch = batch.flip([axis for axis in (2, 3) if torch.rand(()) < 0.5])
        loss = nn.functional.binary_cross_entropy_with_logits(network(batch).mean((1, 2, 3)), labels[chosen])
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if step % 500 == 0 or step == steps:
            print(f"step {step}: cross-entropy {np.mean(losses[-500:]):.3f}", flush=True)
    write_weights(network, out or weights_file("text_classifier"))


if __name__ == "__main__":
    main()
