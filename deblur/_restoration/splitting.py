"""Averaged Potts splitting: consensus ADMM over four directions, and the mean of its iterates."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from deblur._restoration.canvas import Canvas
from deblur._restoration.lanes import Lanes

WEIGHTS = (math.sqrt(2) - 1,) * 2 + (1 - math.sqrt(2) / 2,) * 2
"""Of jumps along rows, columns and the diagonals: an edge then costs about its length."""

START_SMOOTHING = 30.0

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Settings:
    """The model and its solver, for a picture of contrast 1. All weights are in units of noise²."""

    noise: float
    jump: float
    """The cost of an edge of length 1."""
    smooth: float
    """The weight of ½‖∇x‖²."""
    chroma: float
    """How many times as much the gradient of colour weighs as that of brightness."""
    coupling: tuple[float, float]
    """The penalty that ties each direction to the consensus, at the first and last iteration."""
    jitter: float
    """The prox's argument is perturbed by jitter / √coupling, so that the partitions keep changing."""
    iterations: int
    burn_in: float
    """The share of the iterations that is left out of the mean."""
    longest: int
    """No segment is longer, which bounds the cost of a pixel."""
    data_coupling: float
    """The penalty that ties Ax to its copy in the data term, whose own weight is 1."""
    bounds: tuple[float, float]
    """What the scene's values lie between."""
    polarise: float = 0.0
    """About the weight of −½‖x‖² in each direction, which drives the values to the bounds."""


def average(
    canvas: Canvas, settings: Settings, lanes: Lanes, progress: Progress | None = None
) -> NDArray[np.float32]:
    """The mean of the iterates, over the whole canvas."""
    shape, workers, variance = canvas.shape, lanes.threads, settings.noise**2
    unit = variance / settings.data_coupling
    power = np.abs(canvas.transfer) ** 2
    tikhonov = canvas.transfer.conj() / (power + np.float32(START_SMOOTHING * variance) * canvas.roughness)
    spectrum = fft.rfft2(canvas.data, workers=workers) * tikhonov
    x = fft.irfft2(spectrum, shape, workers=workers)
    blurred = fft.irfft2(spectrum * canvas.transfer, shape, workers=workers)
    del power, tikhonov, spectrum

    pull = canvas.seen / (canvas.seen + np.float32(settings.data_coupling))
    fitted, states = blurred.copy(), [np.zeros_like(x) for _ in WEIGHTS]
    total, mean = np.empty_like(x), np.zeros_like(x)
    origin = (canvas.origin[0] % 2**32, canvas.origin[1] % 2**32)
    skipped = int(settings.burn_in * settings.iterations)
    previous = 0.0
    for step, coupling in enumerate(np.geomspace(*settings.coupling, settings.iterations).tolist()):
        jitter = settings.jitter / math.sqrt(coupling)
        for direction, (weight, state) in enumerate(zip(WEIGHTS, states, strict=True)):
            seed = (4 * step + direction + 1) * 0x632BE5AB % 2**32
            lanes.sweep(
                x, state, total, direction, settings.longest, settings.jump * weight / coupling,
                jitter, 1 + settings.polarise / coupling, previous / coupling, settings.bounds, seed, origin,
            )  # fmt: skip
        previous = coupling
        lanes.fit(blurred, canvas.data, pull, fitted, canvas.limits)
        prior, data = fft.rfft2(total, workers=workers), fft.rfft2(fitted, workers=workers)
        smooth = settings.smooth * unit
        lanes.solve(
            prior, data, canvas.transfer, canvas.roughness,
            coupling * unit, len(WEIGHTS), smooth, smooth * settings.chroma,
        )  # fmt: skip
        x, blurred = _inverse(prior, workers), _inverse(data, workers)
        if step >= skipped:
            mean += x
        if progress:
            progress((step + 1) / settings.iterations)
    mean /= settings.iterations - skipped
    return mean


def _inverse(spectrum: NDArray, workers: int) -> NDArray[np.float32]:
    """``irfft2`` without its temporary copy; spoils ``spectrum``."""
    return fft.irfft(fft.ifft(spectrum, axis=1, overwrite_x=True, workers=workers), workers=workers)
