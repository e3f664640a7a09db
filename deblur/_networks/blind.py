"""Undo defocus and motion that vary over the frame, without being told the blur.

The network knows discs up to about 9 pixels in radius and streaks up to 25 in length. It runs on the picture
at full size, at half size, and so on, and one of those sizes brings a larger blur into that range.

Each correction c estimates the mean of what the picture lacks. So the error that it is expected to remove is
its own energy c², and a scale that cannot read the blur returns little. That energy weighs the scales.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional

from deblur._networks.blind_filters import HOP, laplacian
from deblur._networks.blind_layers import BlindNetwork
from deblur._networks.weights import load_network
from deblur._util.observation import LUMA

WEIGHTS = Path(__file__).with_name("blind.safetensors")
COARSEST_SIDE = 160
"""The shorter side of the smallest copy is at least this. A blur that is still too wide there stays."""
REACH = 12 * HOP
"""No pixel further away than this changes the network's answer. A tile must start at a multiple of `HOP`."""
ENERGY_SIDE, DECISIVENESS = 24, 2
"""Over how many pixels two scales' energies are compared, and the power of their ratio that weighs them."""
COLOUR_SIDE, COLOUR_NOISE = 4, 0.004
"""The pixels over which colour is regressed on brightness, and the contrast under which it is not."""

Network = Callable[[Tensor], Tensor]
"""What `load` returns, or a function that runs that in tiles. It is called once for each scale."""


def load(device: torch.device | str = "cpu", weights: Path = WEIGHTS) -> BlindNetwork:
    network: BlindNetwork = load_network(BlindNetwork, weights, device, torch.float32)
    return network


def restore(pictures: Tensor, network: Network | None = None) -> Tensor:
    """Deblur (N, C, H, W) display values in 0..1, grey or RGB, of any size."""
    if pictures.ndim != 4 or pictures.shape[1] not in (1, 3):
        raise ValueError(f"pictures must be (N, 1 or 3, H, W), not {tuple(pictures.shape)}")
    found = coarse_to_fine(pictures.float(), network or load(pictures.device))
    return (pictures + found[:, :-1]).clamp(0, 1).to(pictures.dtype)


def coarse_to_fine(pictures: Tensor, network: Network) -> Tensor:
    """Return the correction of each channel, and after them the blur's width in pixels."""
    coarse = coarse_to_fine(halve(pictures), network) if has_a_coarser_scale(pictures.shape[2:]) else None
    return add_scale(pictures, coarse, network)


def has_a_coarser_scale(size: Sequence[int]) -> bool:
    """Say whether pictures of these rows and columns are also restored at half their size."""
    return (min(size) + 1) // 2 >= COARSEST_SIDE


def halve(pictures: Tensor) -> Tensor:
    """Return the pictures at the next coarser scale."""
    return _resize(pictures, [(side + 1) // 2 for side in pictures.shape[2:]]).clamp(0, 1)


def add_scale(pictures: Tensor, coarse: Tensor | None, network: Network) -> Tensor:
    """As `coarse_to_fine`, given its result at the next coarser scale, if there is one."""
    size, reduced = pictures.shape[2:], halve(pictures)
    correction, width = network(_brightness(pictures)).split(1, 1)
    found = torch.cat([correction * _resize(_colour_slopes(reduced), size), width], 1)
    if coarse is None:
        return found
    half, coarse = coarse.shape[2:], torch.cat([coarse[:, :-1], 2 * coarse[:, -1:]], 1)
    rival, own = (  # in the band that both scales hold
        _local_mean(_brightness(each) ** 2, ENERGY_SIDE) + 1e-12
        for each in (coarse[:, :-1], _resize(correction, half))
    )
    share = functional.interpolate(1 / (1 + (own / rival) ** DECISIVENESS), size, mode="bilinear")
    return found.lerp(_resize(coarse, size), share)


def _colour_slopes(pictures: Tensor) -> Tensor:
    """Return how much each channel changes with the brightness nearby, so that coloured edges sharpen too."""
    grey = _brightness(pictures)
    edges, tints = laplacian(grey), laplacian(pictures - grey)
    return 1 + _local_mean(edges * tints, COLOUR_SIDE) / (
        _local_mean(edges**2, COLOUR_SIDE) + COLOUR_NOISE**2
    )


def _brightness(pictures: Tensor) -> Tensor:
    if pictures.shape[1] == 1:
        return pictures
    return torch.einsum("nchw,c->nhw", pictures, pictures.new_tensor(LUMA))[:, None]


def _resize(planes: Tensor, size: Sequence[int]) -> Tensor:
    return functional.interpolate(planes, tuple(size), mode="bicubic", antialias=True)


def _local_mean(planes: Tensor, side: int) -> Tensor:
    """Return the mean under a smooth bell whose width at half its height is about 1.4 `side`."""
    size = planes.shape[2:]
    few = [-(-each // side) for each in size]
    means = functional.interpolate(planes, few, mode="bilinear", antialias=True)
    return functional.interpolate(means, size, mode="bilinear")
