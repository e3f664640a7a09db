"""How noisy a blurred picture is, from the frequencies at which the blur left nothing else."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, special

from deblur._restoration.patches import sample, spread
from deblur._restoration.spectrum import Spectrum

SIDE = 16
QUIET_SHARE = 0.3
"""The share of the frequencies, those with the least signal to expect, that is taken for noise."""


def effective_noise(
    pixels: NDArray,
    psf: NDArray,
    spectrum: Spectrum | None,
    *,
    full_scale: float,
    limits: tuple[float, float] | None,
    valid: NDArray | None,
    jpeg_table: NDArray | None,
) -> float:
    """The white noise, in the picture's units, that stands for all that is random in it."""
    noise = white_noise(pixels, psf, limits, valid)
    alike = np.sqrt(pixels.shape[2])  # see white_noise
    if spectrum is not None:
        # JPEG, demosaicing and a camera's denoiser wipe out the finest noise and leave the coarser,
        # which is the noise that deblurring amplifies.
        coarse = alike * spectrum.noise(psf, spectrum.fit(psf, steps=8))
        if coarse > noise * (1.8 if jpeg_table is None else 1):
            noise = coarse
    compression = alike * 0.2 * jpeg_step(jpeg_table) / 255 * full_scale
    return max(float(np.hypot(noise, compression)), _rounding_noise(sample(pixels, valid)))


def jpeg_step(table: NDArray | None) -> float:
    """The quantisation step, in 8-bit levels, of the low frequencies that a blurred picture has."""
    return 0.0 if table is None else float(np.reshape(table, (8, 8))[:3, :3].mean())


def white_noise(
    pixels: NDArray, psf: NDArray, limits: tuple[float, float] | None, valid: NDArray | None
) -> float:
    """The standard deviation of the noise in (height, width, channels) ``pixels``, in their units.

    It is measured in the brightness, scaled so that independent noise in each channel keeps its
    size: cameras and JPEG make the channels' noise alike, and then it is that much harder to remove.
    """
    blocks = _blocks(pixels, valid)
    if blocks.size == 0 or blocks[0, 0].size < 16:
        return 0.0
    clipped = np.zeros(len(blocks))
    if limits is not None:
        clipped = ((blocks <= limits[0]) | (blocks >= limits[1])).mean(axis=(1, 2, 3))
    blocks = blocks.sum(axis=1) / np.sqrt(blocks.shape[1])
    scale = float(np.ptp(blocks)) or 1.0  # squares of a file's own values may overflow
    blocks = blocks / scale
    usable = (np.ptp(blocks, axis=(1, 2)) > 0) & (clipped < 0.7)
    if usable.sum() < max(1, 0.02 * len(blocks)):
        return 0.0
    energy = fft.dctn(blocks[usable], axes=(1, 2), norm="ortho") ** 2
    energy /= _variance_left(clipped[usable])[:, None, None]
    level = np.sqrt(_white_level(energy, _expected_signal(psf, blocks.shape[1:])))
    if len(blocks) < 4:
        # Too few to leave out those with an edge. Most steps between neighbours cross none.
        steps = np.concatenate([np.diff(blocks, axis=axis).ravel() for axis in (1, 2)])
        level = min(level, np.median(np.abs(steps)) / (special.ndtri(0.75) * np.sqrt(2)))
    return scale * float(level)


def _white_level(energy: NDArray, expected: NDArray) -> float:
    """The variance at the quiet frequencies, in the blocks whose scene does not reach them."""
    energy, expected = energy.reshape(len(energy), -1), expected.ravel()
    order = np.argsort(expected, kind="stable")
    quiet, loud = order[: max(4, int(QUIET_SHARE * order.size))], order[order.size // 2 : -1]
    reaching = energy[:, loud].sum(axis=1) * expected[quiet].mean() / expected[loud].sum()
    level = energy[:, quiet].mean(axis=1)
    calm = reaching <= max(0.03 * np.median(level), np.quantile(reaching, 0.3))
    calm &= level <= 3 * np.quantile(level[calm], 0.8)
    # A median over the frequencies, since a fine regular pattern puts all its power in a few.
    typical = special.gammaincinv(calm.sum() / 2, 0.5) / (calm.sum() / 2)
    return float(np.median(energy[calm][:, quiet].mean(axis=0)) / typical)


def _rounding_noise(values: NDArray) -> float:
    """That of storing a picture in evenly spaced levels, such as 4 bits widened to 8."""
    levels = np.unique(values)
    return float(np.diff(levels).min() / np.sqrt(12)) if len(levels) >= 12 else 0.0


def _blocks(pixels: NDArray, valid: NDArray | None) -> NDArray[np.float64]:
    shape = (min(SIDE, pixels.shape[0]), min(SIDE, pixels.shape[1]))
    found = []
    for region in spread(pixels.shape, 64, 128):
        blocks = sliding_window_view(pixels[region], shape, axis=(0, 1))[::SIDE, ::SIDE]
        if valid is not None:
            blocks = blocks[sliding_window_view(valid[region], shape)[::SIDE, ::SIDE].all(axis=(2, 3))]
        found.append(blocks.reshape(-1, pixels.shape[2], *shape))
    return np.concatenate(found).astype(np.float64)


def _expected_signal(psf: NDArray, shape: tuple[int, ...]) -> NDArray:
    """The power of a blurred 1/f scene at each frequency of a block's cosine transform."""
    down, across = (np.pi * np.arange(n) / n for n in shape)
    rows = np.exp(1j * np.outer(down, np.arange(psf.shape[0]))) @ psf
    columns = np.exp(1j * np.outer(np.arange(psf.shape[1]), across))
    power = np.abs(rows @ columns) ** 2 + np.abs(rows @ columns.conj()) ** 2
    # A block's edges leak the strong low frequencies along the axes.
    leak = 1e-4 / np.outer(down**2 + 0.05, across**2 + 0.05)
    return power / (np.add.outer(down**2, across**2) + 1e-9) + leak


def _variance_left(clipped: NDArray) -> NDArray:
    """The variance of a standard normal once the share ``clipped`` of it is cut off at one end."""
    cut = special.ndtri(np.maximum(clipped, 1e-9))
    density = np.exp(-(cut**2) / 2) / np.sqrt(2 * np.pi)
    mean = clipped * cut + density
    return clipped * cut**2 + 1 - clipped + cut * density - mean**2
