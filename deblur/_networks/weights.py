"""The package's trained weights, which are stored as half floats."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import torch
from safetensors.torch import load
from torch import nn

Module = TypeVar("Module", bound=nn.Module)


def weights_file(name: str) -> Path:
    """Return the file of "photo", "print" or "text_classifier"."""
    return Path(__file__).with_name(f"{name}.safetensors")


def trained(build: Callable[[], Module], name: str, like: torch.Tensor) -> Module:
    """Return the network that `build` makes, with its weights frozen, for tensors like `like`."""
    network: Module = load_network(build, weights_file(name), like.device, like.dtype)
    return network


@cache
def load_network(
    build: Callable[[], nn.Module], file: Path, device: torch.device | str, dtype: torch.dtype
) -> Any:
    """Return the network that `build` makes, with the frozen weights of a file."""
    with torch.inference_mode(False):  # the network outlives this call, and autograd may need it
        with torch.device("meta"):  # so that no random numbers are drawn
            network = build()
        network.load_state_dict(load(file.read_bytes()), assign=True)
        return network.to(device, dtype, memory_format=torch.channels_last).requires_grad_(False).eval()  # type: ignore[call-overload]


def chain(*layers: nn.Conv2d) -> nn.Sequential:
    """Return convolutions with a rectifier after each, and then a last one that makes one plane."""
    rectified = (each for layer in layers for each in (layer, nn.ReLU(inplace=True)))
    return nn.Sequential(*rectified, nn.Conv2d(layers[-1].out_channels, 1, 1))
