"""How noisy a blurred picture is, from the frequencies at which the blur left nothing else."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, special

from deblur._restoration.patches import spread

SIDE = 16
QUIET_SHARE = 0.3
"""The share of the frequencies, those with the least signal to expect, that is taken for noise."""


def estimate_noise(
    pixels: NDArray, psf: NDArray, limits: tuple[float, float] | None, valid: NDArray | None
) -> float:
    """The standard deviation of white noise in (height, width, channels) ``pixels``, in their units.

    Blocks are ranked by their energy at one half of the quiet frequencies, and the calmer ones are
    measured at the other half, so that choosing them does not bias the measure.
    """
    blocks = _blocks(pixels, valid)
    if blocks.size == 0 or blocks[0].size < 16:
        return 0.0
    shape = blocks.shape[1:]
    clipped = np.zeros(len(blocks))
    if limits is not None:
        clipped = ((blocks <= limits[0]) | (blocks >= limits[1])).mean(axis=(1, 2))
    usable = (np.ptp(blocks, axis=(1, 2)) > 0) & (clipped < 0.7)
    if usable.sum() < 0.02 * len(blocks) or not usable.any():
        return 0.0
    blocks, clipped = blocks[usable], clipped[usable]

    energy = fft.dctn(blocks, axes=(1, 2), norm="ortho").reshape(len(blocks), -1) ** 2
    energy /= _variance_left(clipped)[:, None]
    order = np.argsort(_expected_signal(psf, shape).ravel(), kind="stable")
    quiet = order[: max(4, int(QUIET_SHARE * order.size))]
    ranking = energy[:, np.concatenate([quiet[1::2], order[quiet.size : 2 * quiet.size]])].mean(axis=1)
    calm = np.argsort(ranking, kind="stable")[: max(min(len(blocks), 8), len(blocks) // 2)]
    return float(np.sqrt(energy[np.ix_(calm, quiet[::2])].mean()))


def jpeg_noise(table: NDArray) -> float:
    """The white noise, as a fraction of full scale, that does as much harm as this quantisation."""
    return float(0.2 * np.asarray(table, float).reshape(8, 8)[:3, :3].mean() / 255)


def _blocks(pixels: NDArray, valid: NDArray | None) -> NDArray[np.float64]:
    shape = (min(SIDE, pixels.shape[0]), min(SIDE, pixels.shape[1]))
    found = []
    for region in spread(pixels.shape, 64, 128):
        blocks = sliding_window_view(pixels[region], shape, axis=(0, 1))[::SIDE, ::SIDE]
        if valid is not None:
            blocks = blocks[sliding_window_view(valid[region], shape)[::SIDE, ::SIDE].all(axis=(2, 3))]
        found.append(blocks.reshape(-1, *shape))
    return np.concatenate(found).astype(np.float64)


def _expected_signal(psf: NDArray, shape: tuple[int, ...]) -> NDArray:
    """The power of a blurred 1/f scene at each frequency of a block's cosine transform."""
    down, across = (np.pi * np.arange(n) / n for n in shape)
    rows = np.exp(1j * np.outer(down, np.arange(psf.shape[0]))) @ psf
    columns = np.exp(1j * np.outer(np.arange(psf.shape[1]), across))
    power = np.abs(rows @ columns) ** 2 + np.abs(rows @ columns.conj()) ** 2
    # A block's edges leak the strong low frequencies along the axes.
    leak = 1e-3 / np.outer(down**2 + 0.05, across**2 + 0.05)
    return power / (np.add.outer(down**2, across**2) + 1e-9) + leak


def _variance_left(clipped: NDArray) -> NDArray:
    """The variance of a standard normal once the share ``clipped`` of it is cut off at one end."""
    cut = special.ndtri(np.maximum(clipped, 1e-9))
    density = np.exp(-(cut**2) / 2) / np.sqrt(2 * np.pi)
    mean = clipped * cut + density
    return clipped * cut**2 + 1 - clipped + cut * density - mean**2
