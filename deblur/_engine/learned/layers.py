"""The package's trained weights, and the convolution that applies them without PyTorch."""

from collections.abc import Mapping
from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable

import numpy as np
from numpy.typing import NDArray
from safetensors.numpy import load

from deblur._engine.lanes import FEATURES, Lanes


def weights_file(name: str) -> Traversable:
    """Return the file of "photo", "print" or "recogniser"."""
    return resources.files(__package__).joinpath(f"{name}.safetensors")


@cache
def trained(name: str, prefix: str = "") -> Mapping[str, NDArray[np.float32]]:
    """Return the weights of a file whose keys have this prefix, in PyTorch's layout."""
    stored = load(weights_file(name).read_bytes()).items()
    return {
        key.removeprefix(prefix): each.astype(np.float32) for key, each in stored if key.startswith(prefix)
    }


def convolved(
    lanes: Lanes,
    features: NDArray,
    weight: NDArray,
    bias: NDArray,
    onto: NDArray | None = None,
    *,
    rectify: bool = False,
) -> NDArray[np.float32]:
    """Return a layer's answer to (rows, columns, channels) `features`, or add it `onto` an array.

    A kernel with an even side has a stride of 2. With `rectify`, negative features count as 0.
    """
    spare, stride = -len(bias) % FEATURES, 2 - weight.shape[2] % 2
    if onto is None:
        onto = np.zeros((len(features) // stride, features.shape[1] // stride, len(bias) + spare), np.float32)
    weight = np.ascontiguousarray(np.pad(weight.transpose(2, 3, 1, 0), [(0, 0)] * 3 + [(0, spare)]))
    lanes.convolve(features, weight, np.pad(bias, (0, spare)), onto, 0 if rectify else -np.inf)
    return onto[..., : len(bias)]
