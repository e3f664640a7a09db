"""The blind network's examples, which are simulated on the device as it trains, and its loss."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from deblur._networks import blind_filters as filters
from deblur._networks.blind_filters import HOP
from deblur._networks.blind_layers import BlindNetwork, make_drafts
from scripts.camera.captures import Capture, capture
from scripts.camera.scenes import Scenes

SIDE, REFINED_HOPS = 192, 3
"""The side of an example. The classifier learns on all of it, and the costlier U-Net on 96 × 96 pixels."""
HARMLESS = 1e-4
"""A squared error that hardly counts (40 dB). It keeps the ratio of errors finite on sharp examples."""
LABEL_SHARPNESS = 25
"""A blur of the bank is right in proportion to its filter's error to this negative power."""
LABEL_WEIGHT = 0.25
BLOCK = 8
"""Half of the gain is counted block by block, where a ring on a smooth ground costs as much as it shows."""
HARM_WEIGHT, UNSEEN_HARM = 0.6, 1e-5
"""A part of the frame that gets worse costs again by this weight, down to this squared error (50 dB)."""


def as_example(taken: Capture) -> Tensor:
    """Return the photograph and the change that undoes its blur. The noise is to stay as it is."""
    return torch.cat([taken.observed, taken.truth - taken.noiseless])


class Pool:
    """The latest examples. Each serves a few times, since it costs half as much to make as to learn from."""

    def __init__(self, scenes: Scenes, size: int, rng: np.random.Generator) -> None:
        self._scenes, self._rng, self.made = scenes, rng, 0
        self._examples = torch.empty(size, 2, SIDE, SIDE, dtype=torch.half, device=scenes.device)

    def add(self, count: int) -> None:
        for _ in range(count):
            self._examples[self.made % len(self._examples)] = as_example(
                capture(self._scenes, SIDE, self._rng)
            )
            self.made += 1

    def batch(self, count: int) -> Tensor:
        """Return random examples, each turned and mirrored at random."""
        chosen = self._rng.integers(min(self.made, len(self._examples)), size=count)
        turned = (self._examples[index].float().rot90(int(self._rng.integers(4)), (1, 2)) for index in chosen)
        return torch.stack([each.flip(2) if self._rng.random() < 0.5 else each for each in turned])


def block_gains(correction: Tensor, wanted: Tensor, block: int | None, harmless: float) -> Tensor:
    """Return by how many decibels a correction lowers the error of each block of each example."""
    before, after = (
        functional.avg_pool2d(error.square(), block or error.shape[2:]) + harmless
        for error in (wanted, wanted - correction)
    )
    return 10 * (before / after).log10().flatten(1)


def gain(correction: Tensor, wanted: Tensor, block: int | None = None) -> Tensor:
    """Return the gain of each example, or of its mean block."""
    return block_gains(correction, wanted, block, HARMLESS).mean(1)


class Loss(nn.Module):
    """The U-Net's gain and harm, the Wiener filter's gain, and the classifier's cross-entropy.

    A window's label comes from the truth alone: it is those blurs of the bank whose filters restore it best.
    So curved paths, occlusions and clipped lights need no labels of their own.
    """

    linear: Tensor
    quadratic: Tensor
    emphasis: Tensor

    def __init__(self) -> None:
        super().__init__()
        transfers, response = filters.blur_bank()[0], filters.laplacian_response()
        bank = transfers * (1 - transfers) / (transfers**2 + 0.005 + 0.03 * response) / response
        self.register_buffer("emphasis", (response + 0.02) ** 0.25)
        self.register_buffer("linear", (bank * self.emphasis).T.contiguous())
        self.register_buffer("quadratic", (bank**2 * self.emphasis).T.contiguous())

    def forward(
        self, network: BlindNetwork, batch: Tensor, rng: np.random.Generator
    ) -> tuple[Tensor, Tensor]:
        """Return the loss, and its four terms for the log."""
        # The windows lie at a random offset, and reach past the border in some batches as they do in use.
        top, left = np.clip(rng.integers(-4, 2 * HOP + 5, 2), 0, 2 * HOP)
        light, true_light = filters.to_light(batch[:, :1]), filters.to_light(batch.sum(1, keepdim=True))
        spectra, wanted = (
            filters.analyse(filters.with_rim(each)[..., top : top + SIDE, left : left + SIDE])
            for each in (filters.laplacian(light), true_light - light)
        )
        belief = network.classifier(spectra)
        careful, bold = network.wiener(belief)

        own, unmet = filters.power(spectra), filters.power(wanted)
        shared = spectra.real * wanted.real + spectra.imag * wanted.imag
        harmless = HARMLESS * filters.FREQUENCIES * HOP**2
        errors = own @ self.quadratic - 2 * shared @ self.linear + (unmet @ self.emphasis)[..., None]
        labels = (-LABEL_SHARPNESS * (errors.clamp(min=0) + harmless / 15).log()).softmax(-1)
        entropy = -(labels * belief.logits.log_softmax(-1)).sum(-1).mean()
        change = (careful * (careful * own - 2 * shared)).sum(-1).mean((1, 2))
        filtered = -10 * (1 + change / (unmet.sum(-1).mean((1, 2)) + harmless)).log10().mean()

        row, column = rng.integers(spectra.shape[1] - REFINED_HOPS, size=2)
        windows = np.s_[:, row : row + REFINED_HOPS + 1, column : column + REFINED_HOPS + 1]
        part = batch.narrow(2, top + HOP * row, HOP * REFINED_HOPS).narrow(
            3, left + HOP * column, HOP * REFINED_HOPS
        )
        with torch.no_grad():
            drafts = make_drafts(part[:, :1], spectra[windows], (careful[windows], bold[windows]))
        correction = network.refiner(part[:, :1], drafts, belief.features[windows])
        refined = (gain(correction, part[:, 1:]) + gain(correction, part[:, 1:], BLOCK)).mean() / 2
        harm = (-block_gains(correction, part[:, 1:], HOP, UNSEEN_HARM)).relu().mean()
        loss = LABEL_WEIGHT * entropy - (refined + filtered - HARM_WEIGHT * harm) * math.log(10) / 10
        return loss, torch.stack([refined, harm, filtered, entropy]).detach()
