"""The non-negative kernel that best blurs a latent picture into the data."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from deblur._psf.families import Kernel

STEPS = 20
"""Accelerated projected gradient steps. Each fit starts from the last kernel, so few are needed."""
SPECK = 0.08
"""A separate part with less than this share of the heaviest part's mass is noise: a camera takes one path."""


def fitted_kernel(
    cross: NDArray,
    power: NDArray,
    shape: tuple[int, ...],
    start: Kernel,
    ridge: float,
    support: NDArray | None = None,
) -> Kernel:
    """Minimise ‖k ∗ x − y‖² + `ridge` · ‖x‖² ‖k‖² over k ≥ 0, in the square of `start` and on `support`.

    `cross` and `power` are the half spectra conj(X) Y and |X|², on a canvas of `shape`. They may be
    sums over several pairs, such as the two derivatives. The result sums to 1.
    """
    side, period = len(start), fft.next_fast_len(2 * len(start) - 1, real=True)
    lags = np.rint(fft.fftfreq(period) * period).astype(int)

    def at(spectrum: NDArray, lags: NDArray) -> NDArray:
        return fft.irfft2(spectrum, shape)[np.ix_(lags % shape[0], lags % shape[1])]

    target = at(cross, np.arange(side) - side // 2)
    autocorrelation = at(power, lags) * np.outer(np.abs(lags) < side, np.abs(lags) < side)
    if autocorrelation[0, 0] < 1e-6:
        return start
    normal = fft.rfft2(autocorrelation).real + np.float32(ridge) * autocorrelation[0, 0]
    step = 1 / normal.max()
    kernel = ahead = start.astype(np.float32)
    for count in range(STEPS):
        # Only the rows that hold the kernel are transformed along the last axis.
        spectrum = fft.fft(fft.rfft(ahead, period), period, axis=0, overwrite_x=True) * normal
        product = fft.irfft(fft.ifft(spectrum, axis=0, overwrite_x=True)[:side], period)[:, :side]
        kernel, previous = np.maximum(ahead - step * (product - target), 0), kernel
        if support is not None:
            kernel *= support
        ahead = kernel + np.float32(count / (count + 3)) * (kernel - previous)
    return kernel.astype(np.float64) / kernel.sum(dtype=np.float64) if kernel.any() else start


def cleaned(kernel: Kernel, faint: float) -> Kernel:
    """Drop specks, and values under the share `faint` of the peak. Then centre what is left in the square."""
    kernel = np.where(kernel >= faint * kernel.max(), kernel, 0)
    labels, _ = ndimage.label(kernel, np.ones((3, 3)))
    masses = np.bincount(labels.ravel(), kernel.ravel())
    kernel = np.where(masses[labels] >= SPECK * masses.max(), kernel, 0)
    shifts = [(len(kernel) - 1 - places.min() - places.max()) // 2 for places in np.nonzero(kernel)]
    return np.roll(kernel, shifts, (0, 1)) / kernel.sum()


def likeness(first: Kernel, second: Kernel) -> float:
    """Return the greatest correlation of two kernels over all shifts, which is 1 for equal ones."""
    shape = [fft.next_fast_len(a + b - 1, real=True) for a, b in zip(first.shape, second.shape, strict=True)]
    product = fft.irfft2(fft.rfft2(first, shape) * fft.rfft2(second, shape).conj(), shape).max()
    return float(product / np.sqrt(np.sum(first**2) * np.sum(second**2)))


def about_its_centroid(kernel: Kernel) -> Kernel:
    """Move a kernel by whole pixels so that its centroid is the origin, and the picture stays in place."""
    offsets = np.rint(np.subtract(ndimage.center_of_mass(kernel), np.array(kernel.shape) // 2)).astype(int)
    return np.pad(kernel, [(max(-2 * offset, 0), max(2 * offset, 0)) for offset in offsets.tolist()])
