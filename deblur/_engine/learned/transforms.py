"""The network's Fourier transforms: torch's where a gradient must pass, and otherwise our faster ones."""

import torch
from torch import Tensor

from deblur._engine import fourier


def rfft2(planes: Tensor) -> Tensor:
    """Return the half spectra of a batch of canvases."""
    if planes.requires_grad:
        return torch.fft.rfft2(planes)
    return torch.from_numpy(fourier.rfft2(planes.numpy()))


def irfft2(spectrum: Tensor) -> Tensor:
    """Invert `rfft2`. The spectrum may be overwritten."""
    if spectrum.requires_grad:
        return torch.fft.irfft2(spectrum)
    return torch.from_numpy(fourier.irfft2(spectrum.numpy()))
