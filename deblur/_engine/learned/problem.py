"""What the network is given: a canvas as tensors, a first estimate, and the conditions of the picture."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from deblur._engine.canvas import Canvas
from deblur._engine.learned.transforms import irfft2
from deblur._engine.noise.gaussian import OUTLIER
from deblur._engine.presets import USUAL_BANDWIDTH, USUAL_NOISE, bandwidth

STRIDE = 4
"""The network's coarsest features are so many pixels apart."""
CONDITIONS = 5
TRAINED_NOISES, LEAST_BANDWIDTH = (0.002, 0.12), 0.004
"""The network is told nothing past the range that it was trained on."""


@dataclass(frozen=True)
class NetworkInput:
    """A batch of canvases of one size, each rolled so that its seam lies in the middle of the margin.

    Attributes
    ----------
    start
        The first estimate of the scene, as (batch, 1 or 3, rows, columns).
    data, weights, transfer, laplacian
        As in `Canvas`.
    least, most
        The range of a residual. A clipped datum pulls one way only, and an outlier as under Huber's loss.
    variance
        That of the noise.
    conditions
        The noise, the bandwidth, the doubt in the kernel, whether there is colour, and how good the start is.
    """

    start: Tensor
    data: Tensor
    weights: Tensor
    transfer: Tensor
    laplacian: Tensor
    least: Tensor
    most: Tensor
    variance: Tensor
    conditions: Tensor

    @classmethod
    def of(
        cls, canvas: Canvas, start: NDArray, kernel: NDArray, sigma: float, doubt: float, iterations: int
    ) -> "NetworkInput":
        """Return a batch of one, whose `start` took so many `iterations` of the Potts stage."""
        data, weights, start = (rolled(canvas, each) for each in (canvas.data, canvas.weights, start))
        reach = np.float32(2 * OUTLIER * sigma)
        conditions = [
            math.log(np.clip(sigma, *TRAINED_NOISES) / USUAL_NOISE),
            math.log(max(bandwidth(kernel, sigma), LEAST_BANDWIDTH) / USUAL_BANDWIDTH),
            2 * doubt - 0.5,
            len(data) / 2 - 1,
            2 * math.log(iterations / 10),
        ]
        least, most = (
            np.where(clipped, np.float32(0), limit) if clipped.any() else np.full((1, 1, 1), limit)
            for clipped, limit in ((data >= canvas.clipped[1], -reach), (data <= canvas.clipped[0], reach))
        )
        arrays = (
            start,
            data,
            np.minimum(weights, 1),
            canvas.transfer.reshape(-1, *canvas.laplacian.shape),
            canvas.laplacian[None],
            least,
            most,
            np.full((1, 1, 1), sigma**2, np.float32),
            np.array(conditions, np.float32),
        )
        return cls(*(torch.from_numpy(each)[None] for each in arrays))

    @classmethod
    def joined(cls, problems: Sequence["NetworkInput"]) -> "NetworkInput":
        """Return one batch that holds all these."""
        columns = ([getattr(each, field.name) for each in problems] for field in fields(cls))
        return cls(*(torch.cat(torch.broadcast_tensors(*column)) for column in columns))

    def residual(self, spectrum: Tensor) -> Tensor:
        """Return the weighted residual of the data, for the scene that has this half spectrum."""
        blurred = irfft2(spectrum * self.transfer)
        return torch.clamp(self.data - blurred, self.least, self.most) * self.weights


def rolled(canvas: Canvas, planes: NDArray, way: int = 1) -> NDArray:
    """Move the frame to the middle of the canvas, or back if `way` is −1.

    The network's lattice then falls on the same pixels of the picture in every tile.
    """
    shifts = []
    for side, seen, origin in zip(canvas.shape, canvas.frame.shape, canvas.frame.start, strict=True):
        least = max((side - seen) // 2 - 1, 0)
        shifts.append(way * (least + (origin - least) % STRIDE))
    return np.roll(planes, shifts, (1, 2))
