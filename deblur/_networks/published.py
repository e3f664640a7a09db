"""A published network that the user brings. Spandrel knows its architecture by the names of its weights.

Spandrel's own reader of files is not used, since it loads TorchScript, which is a program.
"""

import hashlib
import io
import threading
import warnings
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor

from deblur._util.errors import InputError, require_extra

_building = threading.Lock()


@dataclass(frozen=True)
class PublishedNetwork:
    """A network as a value that can travel to a worker. Two are equal if their weights are.

    Attributes
    ----------
    digest, weights
        The SHA-256 of the weights, and those in the safetensors format.
    architecture, channels
        Spandrel's name for the network, and whether it takes 1 channel or 3.
    name, file
        What the user called it, and the file that it was read from.
    """

    digest: str
    weights: bytes = field(repr=False, compare=False)
    architecture: str = field(compare=False)
    channels: int = field(compare=False)
    name: str = field(compare=False)
    file: Path = field(compare=False)

    @classmethod
    def decode(cls, data: bytes, name: str, file: Path) -> "PublishedNetwork":
        """Read the bytes of a file, or refuse all but a network that restores grey or RGB pictures."""
        state = _read_tensors(data)
        found = _build(state)
        architecture, channels = found.architecture.name, found.input_channels
        if found.scale != 1:
            raise InputError(
                f"this {architecture} enlarges a picture {found.scale} times; give one that keeps its size"
            )
        if found.purpose != "Restoration" or channels not in (1, 3) or found.output_channels != channels:
            raise InputError(
                f"this {architecture} does not restore grey or RGB pictures; give another network"
            )
        weights = safetensors.torch.save(state)
        return cls(hashlib.sha256(weights).hexdigest(), weights, architecture, channels, name, file)

    def __call__(self, pictures: Tensor) -> Tensor:
        """Restore (N, `channels`, H, W) values from 0 to 1, on their device."""
        with _building:
            network = _on_device(self, pictures.device)
        return network(pictures)


def import_spandrel() -> Any:
    """Return the module, or say how to install it."""
    # It uses deprecated parts of torch.
    with require_extra("model", "a model needs spandrel"), warnings.catch_warnings(action="ignore"):
        import spandrel
    return spandrel


def _read_tensors(data: bytes) -> dict[str, Tensor]:
    """Return the network's own weights, without the rest of a checkpoint."""
    canonicalize = import_spandrel().canonicalize_state_dict
    try:
        if data[8:9] == b"{":  # The JSON header of safetensors follows its length.
            stored = safetensors.torch.load(data)
        else:
            with warnings.catch_warnings(action="ignore"):  # of TorchScript, which it then refuses
                stored = torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
        return {
            key: values.detach().clone(memory_format=torch.contiguous_format)
            for key, values in canonicalize(stored).items()
            if isinstance(values, Tensor)
        }
    except MemoryError:
        raise
    except Exception as error:  # Each reader has many kinds of error for broken input.
        raise InputError(
            "it is damaged or holds something other than weights, such as code, which is never loaded; "
            "give a .safetensors file or a plain state dict"
        ) from error


def _build(state: dict[str, Tensor]) -> Any:
    loader = import_spandrel().ModelLoader()
    try:
        # The layers draw their first weights from the caller's generator.
        with torch.random.fork_rng([]), warnings.catch_warnings(action="ignore"):
            return loader.load_from_state_dict(state)
    except MemoryError:
        raise
    except Exception as error:  # Weights that only resemble an architecture fail in any way.
        raise InputError(
            "its weights fit no architecture that spandrel knows; give those of one such as NAFNet"
        ) from error


@lru_cache(1)
def _on_device(network: PublishedNetwork, device: torch.device) -> Any:
    return _build(safetensors.torch.load(network.weights)).to(device).eval()
