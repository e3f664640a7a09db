"""Restoring a window of any picture by a published network, which knows only display values from 0 to 1."""

import numpy as np
import torch
from numpy.typing import NDArray

from deblur._networks.published import PublishedNetwork
from deblur._util.context import Context
from deblur._util.errors import InputError
from deblur._util.observation import Observation, fill_invalid
from deblur._util.srgb import light_to_srgb, srgb_to_light
from deblur._util.vectors import on_host, repeatable

SIDE, MARGIN = 512, 64
"""A tile's own side, and what it sees beyond. Such networks hold some thousand bytes for each pixel."""


@repeatable()
def find_change(window: Observation, network: PublishedNetwork, context: Context) -> NDArray:
    """Return what the network adds to each channel, as a fraction of full scale."""

    def run(planes: NDArray) -> NDArray:
        context.progress(0)
        batch = torch.tensor(planes[None], dtype=torch.float32, device=context.device)
        return on_host(network(batch.contiguous())[0]).numpy()

    values = np.clip(fill_invalid(window.pixels, window.valid) / np.float64(window.full_scale), 0, 1)
    shown = light_to_srgb(values) if window.linear else values
    if window.channels == network.channels:
        restored = run(shown)
    else:  # each channel as a grey picture
        restored = np.stack([run(np.stack([each] * network.channels)).mean(axis=0) for each in shown])
    if not np.isfinite(restored).all():
        raise InputError(f"the network of {network.name} returns NaN; give other weights")
    return (srgb_to_light(restored) if window.linear else restored) - values
