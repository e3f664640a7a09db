"""What speaks for a blur in each cell of a window: measurements of the picture that it restores."""

import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from deblur._estimation.blur.latent import l0_latent, total_variation
from deblur._estimation.blur.pyramid import Layer
from deblur._losses.padded import PaddedData
from deblur._operators.fourier import PeriodicBlur
from deblur._psf.psf import BY_NETWORK, NO_BLUR, Psf
from deblur._solvers.splitting.half_quadratic import gradient
from deblur._util.vectors import repeatable

CELL = 32
"""The side of the cells, in the layer's pixels."""
TV_WEIGHT, TV_NOISE_WEIGHT = 0.002, 6.0
"""The weight of the trial restoration, and at least so many variances of the noise."""
LATENT_WEIGHT, LATENT_NOISE_WEIGHT = 0.001, 4.0
"""The same for the trial ℓ0 latent image."""
CLEARANCE = 5
"""The scene is a guess so near to unseen pixels, so it is not measured there."""
FLAT = 0.1
"""A gradient under this share of the root mean square counts as flat."""
SCALES = ("fine", "middle", "coarse")
"""The gradient is taken at full size, at half size and at a quarter."""

Features = dict[str, Tensor]
"""Each is a number, or a plane with a value for each cell."""


class NetworkView(NamedTuple):
    """What the blind network would add to a layer, and the width of the blur that it sees at each pixel."""

    correction: NDArray
    width: NDArray


class Trials:
    """Restores one layer quickly under any blur, and compares the result with the layer as it is.

    The right kernel gathers the gradient into few edges, and explains the data with them. A wrong one leaves
    the edges wide, or adds ringing.
    """

    @repeatable()
    def __init__(self, layer: Layer, network: NetworkView | None = None) -> None:
        self._layer, self._grey = layer, torch.tensor(layer.grey)
        domain = layer.pad(NO_BLUR.kernel, without_lights=True)
        seen = ndimage.minimum_filter(domain.crop(domain.weights)[0].numpy() > 0, 2 * CLEARANCE + 1)
        self._measured = torch.from_numpy(seen if seen.any() else ~seen).float()
        self._network = network and [torch.tensor(each, dtype=torch.float32) for each in network]
        self._weights = {each.shape: each for each in _octaves(self._measured)}
        self._shares = {shape: self._pool(each) for shape, each in self._weights.items()}
        self._slopes = [_slopes(each) for each in _octaves(self._grey)]
        self._before = self._gradients(self._slopes)
        self._unrestored = self._fit(domain)[1]

    @repeatable()
    def measure(self, psf: Psf) -> Features:
        """Return the features of a kernel in the layer's pixels, or of `BY_NETWORK`."""
        if psf is BY_NETWORK:
            assert self._network
            restored, fit = self._grey + self._network[0], self._unrestored
            zeros = torch.zeros_like(fit["l0 energy"])
        else:
            domain = self._layer.pad(psf.kernel, without_lights=True)
            (restored, fit), zeros = self._fit(domain), self._energy_at_zeros(domain, psf.width)
        slopes, (shape, axes) = [_slopes(each) for each in _octaves(restored)], _shape_of(psf)
        after, changes = self._gradients(slopes), _octaves(restored - self._grey)
        return {
            **shape,
            **self._setting(),
            **self._before,
            **{f"change of {name}": after[name] - value for name, value in self._before.items()},
            **self._unrestored,
            **{f"change of {name}": fit[name] - value for name, value in self._unrestored.items()},
            **{f"{scale} change": self._log(each**2) for scale, each in zip(SCALES, changes, strict=True)},
            **self._crispness("crispness", self._slopes, axes),
            **self._crispness("restored crispness", slopes, axes),
            "overshoot": self._log((restored - 1).relu() ** 2, 1e-5),
            "undershoot": self._log((-restored).relu() ** 2, 1e-5),
            "energy at the zeros": zeros,
            **self._agreement(changes[0]),
        }

    def _setting(self) -> Features:
        return {
            "noise": torch.tensor(math.log(self._layer.noise + 1e-3)),
            "measured": self._shares[self._grey.shape],
            "lights": self._pool(torch.tensor(self._layer.lights).float()).sqrt(),
            "brightness": self._mean(self._grey),
        }

    def _gradients(self, slopes: list[Tensor]) -> Features:
        found = {}
        for scale, squared in zip(SCALES, (each.square().sum(0) for each in slopes), strict=True):
            energy, lengths = self._mean(squared), squared.sqrt()
            flat = FLAT * energy.mean().sqrt() + 1e-4
            found[f"{scale} gradient"] = level = (energy + 1e-7).log() / 2
            found[f"{scale} density"] = (self._mean(lengths) + 3e-4).log() - level
            found[f"{scale} sparsity"] = self._mean((lengths / flat).log1p_())
        return found

    def _crispness(self, name: str, slopes: list[Tensor], axes: Tensor) -> Features:
        """Compare the fine and the coarse slopes along each axis of the kernel."""
        found = {}
        for direction, (down, across) in zip(("along", "across"), axes.tolist(), strict=True):
            fine, coarse = (self._log((down * each[0] + across * each[1]) ** 2) for each in slopes[::2])
            found[f"{name} {direction}"] = fine - coarse
        return found

    def _fit(self, domain: PaddedData) -> tuple[Tensor, Features]:
        """Return the trial restoration, its misfit, and the objective of the ℓ0 latent image."""

        def residual(x: Tensor) -> Tensor:
            return domain.crop(domain.blur(x[None]) - domain.data)[0]

        variance = self._layer.noise**2
        restored = total_variation(domain, max(TV_WEIGHT, TV_NOISE_WEIGHT * variance))
        latent = l0_latent(domain, weight := max(LATENT_WEIGHT, LATENT_NOISE_WEIGHT * variance), refill=True)[
            0
        ]
        # The last iterations leave faint steps, and each counts as a part of an edge.
        edges = (domain.crop(gradient(latent).square_().sum(0)) * (5 / weight)).clamp_(max=1)
        misfits = zip(SCALES, _octaves(residual(restored)), strict=True)
        return domain.crop(restored), {
            **{f"{scale} misfit": self._log(each**2) for scale, each in misfits},
            "l0 energy": self._log(residual(latent) ** 2 / weight + edges, 0.01),
        }

    def _energy_at_zeros(self, domain: PaddedData[PeriodicBlur], width: float) -> Tensor:
        """Compare the energy at the kernel's spectral zeros with that between them. A sharp part has both."""
        blur, laplacian = domain.blur, domain.laplacian + 1e-6
        down, across = (torch.fft.fftfreq(side, 1 / side) / max(width / 5, 1.5) for side in domain.shape)
        taper = torch.outer((-(down**2) / 2).exp(), (-(across**2) / 2).exp())
        smooth = blur.spectrum(blur.inverse(blur.power.to(torch.complex64)) * taper).real.clamp(min=1e-6)
        band = (-laplacian).exp() * smooth / (smooth + 0.01) ** 2
        spectrum, ripple, energies = blur.spectrum(domain.data[0]), blur.power / smooth, []
        for part in ((1 - 2 * ripple).relu_() * band, (ripple - 1).relu_() * band):
            gain = (part * laplacian / ((part * smooth).mean() + 1e-3)).sqrt_()
            energies.append(self._log(domain.crop(blur.inverse(spectrum * gain)) ** 2))
        return energies[0] - energies[1]

    def _agreement(self, change: Tensor) -> Features:
        """The network's correction estimates what the picture lacks, so a right change has a share in it."""
        correction, width = self._network or [torch.zeros_like(change)] * 2
        correction = _smoothed(correction)
        own, other, shared = (self._mean(each) for each in (change**2, correction**2, change * correction))
        return {
            "network": torch.tensor(float(bool(self._network))),
            "network's change": (other / 1e-6).log1p() / 2,
            "network's width": self._pool(width).relu().log1p(),
            "network's agreement": shared / (own * other + 1e-12).sqrt(),
            "network's share": (shared / (own + 1e-5)).tanh(),
        }

    def _pool(self, plane: Tensor) -> Tensor:
        rows, columns = (max(side // CELL, 1) for side in self._grey.shape)
        return functional.adaptive_avg_pool2d(plane[None], (rows, columns))[0]

    def _mean(self, plane: Tensor) -> Tensor:
        return self._pool(plane * self._weights[plane.shape]) / (self._shares[plane.shape] + 1e-3)

    def _log(self, squares: Tensor, floor: float = 1e-7) -> Tensor:
        return (self._mean(squares) + floor).log() / 2


def _shape_of(psf: Psf) -> tuple[Features, Tensor]:
    """Return what a blur is like, and the directions in which it is longest and shortest."""
    weights, places = np.abs(psf.kernel).ravel(), np.indices(psf.kernel.shape).reshape(2, -1)
    offsets = places - (places @ weights)[:, None]
    variances, axes = np.linalg.eigh(np.einsum("in,jn,n", offsets, offsets, weights) + np.diag([0.09, 0.1]))
    shape = {
        "length": math.log(variances[1]) / 2,
        "breadth": math.log(variances[0]) / 2,
        "area": -math.log(np.sum(weights**2)),
        **{f"is {family}": psf.family == family for family in ("gaussian", "disk", "motion", "network")},
    }
    return {name: torch.tensor(float(value)) for name, value in shape.items()}, torch.tensor(
        axes.T[::-1].copy()
    )


def _smoothed(plane: Tensor) -> Tensor:
    wide = functional.pad(plane[None], (1, 1, 1, 1), "replicate")[0]
    rows = (wide[:-2] + wide[2:]).add_(wide[1:-1], alpha=2)
    return (rows[:, :-2] + rows[:, 2:]).add_(rows[:, 1:-1], alpha=2).div_(16)


def _octaves(plane: Tensor) -> list[Tensor]:
    """Return a slightly smoothed copy of a plane at each of the `SCALES`."""
    planes = [_smoothed(plane)]
    while len(planes) < len(SCALES):
        planes.append(_smoothed(planes[-1][::2, ::2]))
    return planes


def _slopes(plane: Tensor) -> Tensor:
    wide = functional.pad(plane[None], (1, 1, 1, 1), "replicate")[0]
    return torch.stack([wide[2:, 1:-1] - wide[:-2, 1:-1], wide[1:-1, 2:] - wide[1:-1, :-2]]).div_(2)
