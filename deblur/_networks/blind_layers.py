"""The blind network at one scale: classify each window's blur, deconvolve it, and refine the result."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from deblur._networks import blind_filters as filters
from deblur._networks.blind_filters import HOP

WIDTH = 256
"""The features that describe a window."""
NEIGHBOURHOODS, ROUNDS = (3, 7), 2
"""The sides of the squares of windows that pool their evidence, and how often they do so."""


class Belief(NamedTuple):
    """For each window: the logits of the bank's blurs, two Wiener weights, and the features behind them."""

    logits: Tensor
    weights: Tensor
    features: Tensor


class Pooling(nn.Module):
    """Lets a window learn from its neighbours, each of which counts by how much it has to tell."""

    def __init__(self) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(WIDTH)
        self.trust = nn.Linear(WIDTH, len(NEIGHBOURHOODS))
        self.mix = _perceptron((1 + len(NEIGHBOURHOODS)) * WIDTH)

    def forward(self, features: Tensor) -> Tensor:
        own = self.norm(features)
        parts = [own]
        for side, trust in zip(NEIGHBOURHOODS, (self.trust(own).sigmoid() + 1e-3).split(1, -1), strict=True):
            weighted = torch.cat([own * trust, trust], -1).permute(0, 3, 1, 2)
            sums = functional.avg_pool2d(weighted, side, 1, side // 2).permute(0, 2, 3, 1)
            parts.append(sums[..., :-1] / sums[..., -1:])
        return features + self.mix(torch.cat(parts, -1))


def _perceptron(inputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, WIDTH), nn.GELU(), nn.Linear(WIDTH, WIDTH))


class Classifier(nn.Module):
    """Reads the blur of each window from its log spectrum.

    It sees the lowest frequencies and the cepstrum, in which a streak is a pair of dips and a disc a ring.
    The fixed factors here and in `Refiner` only bring the inputs to about unit size.
    """

    lags: Tensor
    lifter: Tensor
    floor: Tensor

    def __init__(self, blurs: int) -> None:
        super().__init__()
        with torch.device("cpu"):  # no file holds the constants, so they must not be built on the meta device
            lags, lengths = filters.cepstral_lags()
            floor = (filters.laplacian_response() * HOP / 2000) ** 2 + 1e-5  # half the noise of 8 bits
        self.register_buffer("lags", lags, persistent=False)
        self.register_buffer("lifter", filters.WINDOW * (lengths / 6).clamp(0.15, 1), persistent=False)
        self.register_buffer("floor", floor, persistent=False)
        self.embed = nn.Linear(len(lags) + 12 * 6 + 1, WIDTH)
        self.own = nn.Sequential(nn.LayerNorm(WIDTH), _perceptron(WIDTH))
        self.pooling = nn.Sequential(*(Pooling() for _ in range(ROUNDS)), nn.LayerNorm(WIDTH))
        self.logits, self.weights = nn.Linear(WIDTH, blurs), nn.Linear(WIDTH, 2)

    def forward(self, spectra: Tensor) -> Belief:
        logarithm = ((filters.power(spectra) + self.floor).log() - 0.6 * self.floor.log()).flatten(0, 2) / 2
        level = logarithm.mean(1, keepdim=True)
        shape = (logarithm - level).unflatten(1, filters.SPECTRUM)
        inputs = [
            torch.fft.irfft2(shape).flatten(1)[:, self.lags] * self.lifter,
            torch.cat([shape[:, :6, :6], shape[:, -6:, :6]], 1).flatten(1),
            4 * (level - 1),
        ]
        features = self.embed(torch.cat(inputs, 1)).unflatten(0, spectra.shape[:3])
        features = self.pooling(features + self.own(features))
        return Belief(self.logits(features), (self.weights(features) / 2).exp(), features)


class Wiener(nn.Module):
    """The linear filter of least expected error, given the chance of each blur K in the bank.

    It adds E[K(1 − K)] / (E[K²] + λ) times the picture, which is nothing where the picture is sharp and
    little where the blur is in doubt. λ is a constant, for the errors of the model, plus a multiple of the
    Laplacian's response, for the noise.
    """

    moments: Tensor
    response: Tensor

    def __init__(self, transfers: Tensor) -> None:
        super().__init__()
        with torch.device("cpu"):
            self.register_buffer("response", filters.laplacian_response(), persistent=False)
        moments = torch.cat([transfers * (1 - transfers) / self.response, transfers**2], 1)
        self.register_buffer("moments", moments, persistent=False)

    def forward(self, belief: Belief) -> tuple[Tensor, Tensor]:
        """Return a careful and a bold filter, which turn the Laplacian's spectra into a correction's.

        The bold one nearly rules out that the window is sharp. Where a sharp subject meets a blurred ground
        it is right for the ground, and the U-Net can tell the two apart.
        """
        chances = belief.logits.softmax(-1) + 1e-12  # Products of denormal numbers are slow.
        first, second = (chances @ self.moments).chunk(2, -1)
        sharp, noise = chances[..., :1], 0.02 * belief.weights[..., 1:] * self.response
        careful = first / (second + 0.005 * belief.weights[..., :1] + noise)
        return careful, first / (second - 0.99 * sharp + (1 - sharp) * (0.003 + noise))


class Residual(nn.Module):
    """Without the normalisation, most rectifiers of the coarser levels die under Muon's steps."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3, padding=1, bias=False)
        self.norm = nn.BatchNorm2d(width)
        self.second = nn.Conv2d(width, width, 3, padding=1, bias=False)
        nn.init.constant_(self.norm.weight, 0.3)

    def forward(self, features: Tensor) -> Tensor:
        return features + self.second(functional.relu(self.norm(self.first(features)), inplace=True))


class Refiner(nn.Module):
    """A U-Net at 1/2, 1/4 and 1/8 of the size. It weighs the drafts pixel by pixel, and adds to them."""

    def __init__(self, fine: int = 32, middle: int = 48, coarse: int = 80) -> None:
        super().__init__()
        self.enter, self.hint = nn.Conv2d(4, fine, 4, 2, 1), nn.Linear(WIDTH, middle)
        self.fine_in, self.to_middle = Residual(fine), nn.Conv2d(fine, middle, 2, 2)
        self.middle_in, self.to_coarse = Residual(middle), nn.Conv2d(middle, coarse, 2, 2)
        self.coarse = nn.Sequential(Residual(coarse), Residual(coarse))
        self.from_coarse, self.middle_out = nn.ConvTranspose2d(coarse, middle, 2, 2), Residual(middle)
        self.from_middle, self.fine_out = nn.ConvTranspose2d(middle, fine, 2, 2), Residual(fine)
        self.leave = nn.Conv2d(fine, 16, 3, padding=1)
        for values in self.leave.parameters():
            nn.init.zeros_(values)

    def forward(self, grey: Tensor, drafts: Tensor, features: Tensor) -> Tensor:
        detail = filters.laplacian(grey)
        planes = torch.cat([2 * grey - 1, 10 * detail, 16 * drafts[:, :1], 10 * drafts[:, 1:]], 1)
        fine = self.fine_in(self.enter(planes.contiguous(memory_format=torch.channels_last)))
        hints = at_pixels(0.3 * self.hint(features).permute(0, 3, 1, 2), HOP // 4)
        middle = self.middle_in(self.to_middle(fine) * (1 + hints) + hints / 8)
        middle = self.middle_out(middle + self.from_coarse(self.coarse(self.to_coarse(middle))))
        planes = functional.pixel_shuffle(self.leave(self.fine_out(fine + self.from_middle(middle))), 2)
        added, crisp, careful, bold = planes.contiguous().split(1, 1)
        return added / 16 + crisp * detail / 4 + (1 + careful / 2) * drafts[:, :1] + bold / 4 * drafts[:, 1:]


def at_pixels(values: Tensor, hop: int = HOP) -> Tensor:
    """Interpolate (N, C, rows, columns) values of the windows, whose centres are `hop` pixels apart."""
    enlarged = functional.interpolate(values, scale_factor=hop, mode="bilinear")
    return enlarged[..., hop // 2 : -hop // 2, hop // 2 : -hop // 2]


def make_drafts(grey: Tensor, spectra: Tensor, gains: tuple[Tensor, ...]) -> Tensor:
    """Return the change of the display values that each filter makes."""
    changes = torch.cat([filters.synthesise(spectra * gain) for gain in gains], 1)
    return filters.to_display(filters.to_light(grey) + changes) - grey


class BlindNetwork(nn.Module):
    """Takes (N, 1, H, W) brightness in 0..1. Returns two planes: what to add, and the blur's mean width."""

    widths: Tensor

    def __init__(self) -> None:
        super().__init__()
        with torch.device("cpu"):
            transfers, widths = filters.blur_bank()
        self.classifier, self.wiener, self.refiner = Classifier(len(widths)), Wiener(transfers), Refiner()
        self.register_buffer("widths", widths, persistent=False)
        self.refiner.to(memory_format=torch.channels_last)

    def forward(self, grey: Tensor) -> Tensor:
        height, width = grey.shape[2:]
        grey = functional.pad(grey, (0, -width % HOP, 0, -height % HOP), mode="replicate")
        spectra = filters.analyse(filters.with_rim(filters.laplacian(filters.to_light(grey))))
        belief = self.classifier(spectra)
        correction = self.refiner(grey, make_drafts(grey, spectra, self.wiener(belief)), belief.features)
        widths = at_pixels((belief.logits.softmax(-1) @ self.widths)[:, None])
        return torch.cat([correction, widths], 1)[..., :height, :width]
