"""Give a photograph back the texture that flat segments cannot hold.

The Potts mean says how much power each cosine of each small patch has. A few more ADMM steps fit
the data under that prior, and the result is a mixture of the two estimates.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from deblur._restoration.canvas import Canvas
from deblur._restoration.lanes import Lanes


@dataclass(frozen=True)
class Texture:
    """Settings for a picture of contrast 1, in units of noise² like those of the splitting."""

    noise: float
    coupling: float
    guide_weight: float
    """A cosine's variance is guide_weight g² + own_weight z² + floor / coupling, for its amplitudes
    g in the Potts mean and z in the iterate."""
    own_weight: float
    floor: float
    share: float
    """The weight of this estimate against the Potts mean; above 1 it moves further the same way."""
    bounds: tuple[float, float]
    iterations: int = 8
    data_coupling: float = 0.45


def refine(
    canvas: Canvas,
    guide: NDArray[np.float32],
    texture: Texture,
    lanes: Lanes,
    progress: Callable[[float], None] | None = None,
) -> NDArray[np.float32]:
    """The final estimate over the whole canvas, from the Potts mean ``guide``."""
    workers, coupling = lanes.threads, texture.coupling
    pull = canvas.seen / (canvas.seen + np.float32(texture.data_coupling))
    state, blurred = guide, canvas.blur(guide)
    fitted, opponent_guide = blurred.copy(), _opponent(guide, fft.dct)
    mean, skipped = np.zeros_like(guide), texture.iterations // 2
    for step in range(texture.iterations):
        lanes.fit(blurred, canvas.data, pull, fitted, canvas.limits)
        prior, data = fft.rfft2(state, workers=workers), fft.rfft2(fitted, workers=workers)
        tie = coupling * texture.noise**2 / texture.data_coupling
        lanes.solve(prior, data, canvas.transfer, canvas.roughness, tie, 1, 0, 0)
        x, blurred = (fft.irfft2(spectrum, canvas.shape, workers=workers) for spectrum in (prior, data))
        u = x - state
        z, total, weight = _opponent(x + u, fft.dct), np.zeros_like(x), np.zeros_like(x)
        for offset in range(step % 2, 8, 2):
            lanes.shrink(
                z, opponent_guide, total, weight, (offset - canvas.origin[0]) % 8,
                texture.guide_weight * coupling, texture.own_weight * coupling, texture.floor,
            )  # fmt: skip
        v = np.clip(_opponent(total / weight, fft.idct), *texture.bounds)
        state = v - u
        if step >= skipped:
            mean += v
        if progress:
            progress((step + 1) / texture.iterations)
    mean *= texture.share / (texture.iterations - skipped)
    mean += (1 - texture.share) * guide
    return mean


def _opponent(planes: NDArray, transform: Callable[..., NDArray]) -> NDArray[np.float32]:
    """To or from brightness and colour differences: for RGB, those are its cosine transform."""
    return transform(planes, axis=0, norm="ortho") if len(planes) > 1 else planes
