"""How noisy a blurred picture is, from the frequencies at which the blur left nothing else."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, special

from deblur._estimation.patches import by_detail, sample, shrunk, spread
from deblur._estimation.power_spectrum import Spectrum, spectrum_of
from deblur._psf.psf import NO_BLUR, Psf
from deblur._util.observation import Observation, brightness

SIDE = 16
"""The side of the blocks whose cosine transforms show the noise."""
QUIET_SHARE = 0.3
"""The share of the frequencies, those with the least signal to expect, that is taken for noise."""
PLAINLY_COARSER = 1.8
"""In a lossless file, the noise at coarser frequencies counts only if it is this many times the finest."""
COARSER = 3.0
"""Demosaicing and JPEG leave up to so many times more noise at low frequencies than in the middle."""
CALM_SIDE = 1050
"""Calm parts are looked for in the most detailed square of this side."""
MOST_CLIPPED = 0.7
"""A block with a larger share of clipped pixels says too little about the noise."""
JPEG_NOISE = 0.2
"""The error of JPEG in quantisation steps. Rounding gives 1/√12, less where coefficients are near zero."""
SMOOTH, HIDDEN = 1.4, 8.0
"""In units of the rounding's noise. A picture whose finest noise is under the first may have been enlarged,
and it was if it has more than the second at half size."""
WIDE = 7.0
"""A blur of this width leaves frequencies of pure noise at half size too."""


def effective_noise(observation: Observation, psf: NDArray, spectrum: Spectrum | None) -> float:
    """Return the white noise, in the picture's units, that stands for all that is random in it."""
    noise = white_noise(observation, psf)
    alike = np.sqrt(observation.channels)  # see white_noise
    if spectrum is not None:
        # JPEG, demosaicing and a camera's denoiser wipe out the finest noise and leave the coarser,
        # which is the noise that deblurring amplifies.
        coarse = alike * spectrum.noise(psf, spectrum.fit(psf, steps=8))
        if coarse > noise * (PLAINLY_COARSER if observation.jpeg_table is None else 1):
            noise = coarse
        noise = min(noise, alike * greatest_noise(observation))
    compression = alike * JPEG_NOISE * observation.jpeg_step / 255 * observation.full_scale
    return max(float(np.hypot(noise, compression)), rounding_noise(sample(observation)))


def greatest_noise(observation: Observation) -> float:
    """Return the most noise in the brightness that the calm parts of the picture allow, at half size.

    The spectrum takes any detail that a blur would have removed for noise. Noise is everywhere, though.
    The blur may be false or hold only for a part of the picture, so it has no say in this bound.
    """
    region = observation.window(by_detail(observation, CALM_SIDE)[0])
    half = Observation(shrunk(brightness(region.pixels), 2)[None], valid=shrunk(region.seen(), 2) == 1)
    return COARSER * 2 * white_noise(half, NO_BLUR.kernel) or np.inf


def hidden_noise(observation: Observation, psf: Psf) -> float:
    """Return the noise that an enlarged picture shows at half its size, or 0 if this is no such picture."""
    rounding = rounding_noise(sample(observation))
    if psf.width < WIDE or white_noise(observation, psf.kernel) > SMOOTH * rounding:
        return 0.0
    window = observation.window(by_detail(observation, 512)[0])
    if not window.seen().all() or min(window.shape) < 8 * psf.width:
        return 0.0
    cosines = fft.dctn(window.pixels.astype(np.float64), axes=(1, 2), norm="ortho")
    coarse = cosines[:, : window.shape[0] // 2, : window.shape[1] // 2]
    half = Observation(fft.idctn(coarse, axes=(1, 2), norm="ortho"))
    noise = effective_noise(half, psf.resampled(0.5).kernel, spectrum_of(half))
    return noise if noise > HIDDEN * rounding else 0.0


def white_noise(observation: Observation, psf: NDArray) -> float:
    """Return the standard deviation of the noise, in the picture's units.

    It is measured in the brightness, scaled so that independent noise in each channel keeps its
    size: cameras and JPEG make the channels' noise alike, and then it is that much harder to remove.
    """
    blocks, (low, high) = _blocks(observation), observation.recordable()
    if blocks.size == 0 or blocks[0, 0].size < 16:
        return 0.0
    clipped = ((blocks <= low) | (blocks >= high)).mean(axis=(1, 2, 3))
    blocks = blocks.sum(axis=1) / np.sqrt(blocks.shape[1])
    scale = float(np.ptp(blocks)) or 1.0  # squares of a file's own values may overflow
    blocks = blocks / scale
    usable = (np.ptp(blocks, axis=(1, 2)) > 0) & (clipped < MOST_CLIPPED)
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


def rounding_noise(values: NDArray) -> float:
    """Return the noise of storing a picture in evenly spaced levels, such as 4 bits widened to 8."""
    levels = np.unique(values)
    return float(np.diff(levels).min() / np.sqrt(12)) if len(levels) >= 12 else 0.0


def _blocks(observation: Observation) -> NDArray[np.float64]:
    """Return blocks from all over the picture that hold only data, as (count, channels, rows, columns)."""
    shape = tuple(min(SIDE, side) for side in observation.shape)
    found = []
    for window in map(observation.window, spread(observation.shape, 64, 128)):
        blocks = sliding_window_view(np.moveaxis(window.pixels, 0, -1), shape, axis=(0, 1))[::SIDE, ::SIDE]
        found.append(blocks[sliding_window_view(window.seen(), shape)[::SIDE, ::SIDE].all(axis=(2, 3))])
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
