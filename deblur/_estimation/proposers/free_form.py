"""A free-form kernel: coarse to fine, alternating between a cartoon and a non-negative kernel."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from deblur._engine.canvas import Canvas
from deblur._estimation.cartoon import POLISHING, QUICK, Effort, cartoon
from deblur._psf.families import Kernel

COARSEST_SIDE = 7
ROUNDS = 5
"""At each level of the pyramid."""
FIRST_PENALTY = 1e-2
"""Of a jump: at first only the strongest edges survive, and they alone shape the kernel."""
RIDGE = 0.003
FAINT = 0.03


def estimate_shake(grey: NDArray, valid: NDArray | None, side: int, penalty: float) -> Kernel:
    """The kernel, at most ``side`` pixels square, that blurred ``grey``, whose contrast is about 1."""
    levels = max(0, round(2 * math.log2(side / COARSEST_SIDE)))
    kernel = np.zeros((3, 3))
    kernel[1, 1] = 1
    penaltys = iter(np.geomspace(FIRST_PENALTY, penalty, (levels + 1) * ROUNDS).tolist())
    for level in range(levels, -1, -1):
        zoom = 2 ** (-level / 2)
        small = _resampled(grey, zoom)
        seen = None if valid is None else _resampled(valid.astype(np.float32), zoom) > 0.9
        kernel = enlarged(kernel, math.sqrt(2) if level < levels else 1, int(side * zoom) | 1)
        for _ in range(ROUNDS):
            kernel = improve(small, seen, kernel, next(penaltys), QUICK)
    return kernel


def polished(grey: NDArray, valid: NDArray | None, kernel: Kernel, penalty: float) -> Kernel:
    """More rounds at full size, which thin the path and bring out its faint parts."""
    side = max(kernel.shape) + 4
    kernel = squared(kernel, side)
    for _ in range(2 * ROUNDS):
        kernel = improve(grey, valid, kernel, penalty, POLISHING)
    return kernel


def squared(kernel: Kernel, side: int) -> Kernel:
    return np.pad(kernel, [((side - n) // 2,) * 2 for n in kernel.shape])


def improve(grey: NDArray, valid: NDArray | None, kernel: Kernel, penalty: float, effort: Effort) -> Kernel:
    """One round: the cartoon under this kernel, then the kernel that best blurs it into the picture."""
    return _centred(_cleaned(_least_squares(*cartoon(grey, valid, kernel, penalty, effort), kernel)))


def _resampled(plane: NDArray, zoom: float) -> NDArray:
    if zoom == 1:
        return plane
    smooth = ndimage.gaussian_filter(plane, 0.35 * math.sqrt(zoom**-2 - 1))
    shape = tuple(max(1, int(n * zoom)) for n in plane.shape)
    return ndimage.affine_transform(smooth, [1 / zoom] * 2, output_shape=shape, order=1, mode="nearest")


def enlarged(kernel: Kernel, zoom: float, side: int) -> Kernel:
    places = (np.indices((side, side)) - side // 2) / zoom + len(kernel) // 2
    larger = ndimage.map_coordinates(kernel, places, order=1, mode="grid-constant")
    return larger / larger.sum()


def _least_squares(canvas: Canvas, x: NDArray, start: Kernel) -> Kernel:
    """Minimise ‖∇(k ∗ x − picture)‖² and a slight ridge over k ≥ 0, by accelerated projected gradients."""
    side, period = len(start), fft.next_fast_len(2 * len(start) - 1, real=True)
    scene = fft.rfft2(x[0])
    # Where nothing was seen, the old kernel's prediction stands in.
    picture = fft.rfft2(np.where(canvas.weights[0] > 0, canvas.data[0], canvas.blur(x)[0]))
    slopes = canvas.laplacian * scene.conj()

    def at_lags(spectrum: NDArray, lags: NDArray) -> NDArray:
        return fft.irfft2(spectrum, canvas.shape)[np.ix_(lags % canvas.shape[0], lags % canvas.shape[1])]

    target = at_lags(slopes * picture, np.arange(side) - side // 2)
    autocorrelation = at_lags(slopes * scene, np.rint(fft.fftfreq(period) * period).astype(int))
    if autocorrelation[0, 0] < 1e-6:
        return start
    normal = fft.rfft2(autocorrelation).real + RIDGE * autocorrelation[0, 0]
    step = 1 / normal.max()
    kernel = ahead = start.astype(np.float32)
    for count in range(40):
        product = fft.irfft2(fft.rfft2(ahead, (period, period)) * normal, (period, period))[:side, :side]
        kernel, previous = np.maximum(ahead - step * (product - target), 0), kernel
        ahead = kernel + count / (count + 3) * (kernel - previous)
    return kernel.astype(np.float64) if kernel.any() else start


def _cleaned(kernel: Kernel) -> Kernel:
    """Without faint values and specks, which are noise: a camera moves along one path."""
    kernel = np.where(kernel >= FAINT * kernel.max(), kernel, 0)
    labels, _ = ndimage.label(kernel, np.ones((3, 3)))
    masses = np.bincount(labels.ravel(), kernel.ravel())
    kernel = np.where(masses[labels] >= 0.08 * masses.max(), kernel, 0)
    return kernel / kernel.sum()


def _centred(kernel: Kernel) -> Kernel:
    """Moved by whole pixels so that its mass is central, and the picture stays in its place."""
    shift = np.rint(len(kernel) // 2 - np.array(ndimage.center_of_mass(kernel)))
    moved = ndimage.shift(kernel, shift, order=0)
    return moved / moved.sum()


def trimmed(kernel: Kernel) -> Kernel:
    """Without its empty rim, and with the same centre."""
    top, left = (
        int(min(np.argmax(used), np.argmax(np.flip(used)))) for used in (kernel.any(1), kernel.any(0))
    )
    return kernel[top : kernel.shape[0] - top, left : kernel.shape[1] - left]
