"""How well each pixel follows from its neighbours.

A blur makes every pixel predictable from those around it, in a way that the picture itself shows. This is
the autoregressive test for clicks in recordings (Vaseghi and Rayner, 1990), and it needs no PSF. What was
added after the blur leaves a residual far above that of the scene's own edges.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from deblur._estimation.artefacts.impulses import find_impulses, inpaint
from deblur._estimation.patches import sample, spread
from deblur._util.observation import Observation

REACH = 2
"""The predictor sees so many pixels each way."""
OFFSETS = [(i, j) for i in range(REACH + 1) for j in range(-REACH, REACH + 1) if (i, j) > (0, 0)]
"""One of each pair of opposite neighbours. The two share a weight."""
BLOCKS, BLOCK = 400, 16
"""The predictor is fitted to the busier half of so many blocks of this side."""
LEAST_NOISE = 0.002
"""The noise is taken to be at least this share of the contrast."""
RIDGE = 1e-4
"""The fit allows for white noise of this share of a block's squared span. Without it, the weights would
learn to predict straight edges, however sharp."""
JPEG_NOISE = 0.4
"""The blocks and ringing of compression leave residuals of this share of its quantisation step."""
LOUDEST = 1e6
"""Values further from the median, in contrasts, are cut off, so that their squares stay finite."""
EDGE, FAINT_EDGE = 15.0, 0.15
"""An edge is so many times higher than the noise. It is faint under this share of the contrast."""


@dataclass(frozen=True)
class Predictor:
    """The linear predictor of one picture, in units of its contrast.

    Attributes
    ----------
    level, contrast
        The median and the span of the picture, in the file's units.
    weights
        One for each of `OFFSETS`.
    noise, channel_noise
        The standard deviation of the residual away from edges, in the mean of the channels and in one.
    usual_sharpness
        The `sharpness` of the scene's busier parts. It is over 0.1 in a sharp photograph, and less in a
        blurred one.
    """

    level: float
    contrast: float
    weights: NDArray[np.float32]
    noise: float = LEAST_NOISE
    channel_noise: float = LEAST_NOISE
    usual_sharpness: float = 0.0

    def normalise(self, pixels: NDArray) -> NDArray[np.float32]:
        """Convert a file's values."""
        short = pixels.dtype.itemsize <= 2 and pixels.dtype.kind != "f"
        values = pixels.astype(np.float32 if short else float, order="C")
        values -= self.level
        if not short:
            np.clip(values, -LOUDEST * self.contrast, LOUDEST * self.contrast, out=values)
        values /= self.contrast
        return values.astype(np.float32, copy=False)

    def residual(self, grey: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return each pixel less its prediction, and 0 along the rim."""
        residual = np.zeros_like(grey)
        inner = _shift(residual, 0, 0)
        np.multiply(_shift(grey, 0, 0), 2 * self.weights.sum(), out=inner)
        for weight, (down, across) in zip(self.weights, OFFSETS, strict=True):
            pair = _shift(grey, down, across) + _shift(grey, -down, -across)
            pair *= weight
            inner -= pair
        return residual

    def sharpness(self, grey: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the part of each residual that is no noise, as a share of the height of the edge there."""
        residual = self.residual(grey)
        heights = ndimage.morphological_gradient(grey, (1,) * (grey.ndim - 2) + (7, 7))
        residual -= np.clip(residual, -3 * self.noise, 3 * self.noise)
        return residual / np.maximum(heights, self.lowest_edge)

    @property
    def residual_filter(self) -> NDArray[np.float32]:
        """The weights with which the pixels round one make its residual."""
        impulse = np.pad(np.ones((1, 1), np.float32), 2 * REACH)
        return _shift(self.residual(impulse), 0, 0)

    @property
    def lowest_edge(self) -> float:
        """A fainter edge counts as this high, since the blocks and ringing of compression are sharp too."""
        return max(FAINT_EDGE, EDGE * self.noise)


def fit_predictor(observation: Observation) -> Predictor | None:
    """Fit the predictor to blocks from all over a picture. A flat or tiny one gets None."""
    low, level, high = np.quantile(sample(observation), [0.01, 0.5, 0.99], method="nearest").tolist()
    windows = [observation.window(box) for box in spread(observation.shape, BLOCK, BLOCKS, overlap=True)]
    whole = [window.pixels for window in windows if window.valid is None or window.valid.all()]
    if low == high or min(observation.shape) < BLOCK or not whole:
        return None
    # To begin with, a pixel is the mean of its four nearest neighbours.
    nearest = np.array([(sum(map(abs, offset)) == 1) / 4 for offset in OFFSETS], np.float32)
    predictor = Predictor(level, high - low, nearest)
    blocks = predictor.normalise(np.stack(whole, axis=1))
    strip = blocks.reshape(len(blocks), -1, BLOCK)
    blocks = inpaint(strip, find_impulses(strip, _noise(predictor, blocks[0]))).reshape(blocks.shape)
    grey = blocks.mean(axis=0)
    spans = np.ptp(grey, axis=(1, 2))
    busier = grey[spans >= np.median(spans)]
    predictor = replace(predictor, weights=_fit_weights(busier))
    least = JPEG_NOISE * observation.jpeg_step / 255 * observation.full_scale / predictor.contrast
    predictor = replace(
        predictor,
        noise=max(_noise(predictor, grey), least),
        channel_noise=max(least, *(_noise(predictor, channel) for channel in blocks)),
    )
    peaks = np.abs(predictor.sharpness(busier)).max(axis=(1, 2))
    return replace(predictor, usual_sharpness=float(np.quantile(peaks, 0.6)))


def _shift(planes: NDArray, down: int, across: int) -> NDArray:
    rows, columns = planes.shape[-2:]
    return planes[..., REACH + down : rows - REACH + down, REACH + across : columns - REACH + across]


def _noise(predictor: Predictor, blocks: NDArray) -> float:
    """Return the residual's standard deviation in a typical block. Flat ones are clipped or painted."""
    medians = np.median(np.abs(_shift(predictor.residual(blocks), 0, 0)), axis=(1, 2))
    medians = medians[medians > 1e-6]
    return max(float(np.median(medians) / special.ndtri(0.75)) if medians.size else 0.0, LEAST_NOISE)


def _fit_weights(blocks: NDArray) -> NDArray[np.float32]:
    """Minimise the sum of the logs of the blocks' residual energies, so that no block can rule."""
    centre = _shift(blocks, 0, 0).astype(np.float64)
    pairs = [_shift(blocks, i, j) + _shift(blocks, -i, -j) - 2 * centre for i, j in OFFSETS]
    spans = np.ptp(blocks, axis=(1, 2)).astype(np.float64)
    curvatures = np.stack(pairs, axis=1).reshape(len(blocks), len(OFFSETS), -1)
    products = curvatures @ curvatures.swapaxes(1, 2) / curvatures.shape[2]
    products += (RIDGE * spans[:, None, None] ** 2 + LEAST_NOISE**2) * (np.eye(len(OFFSETS)) + 2)
    weights = np.full(len(OFFSETS), 0.5 / len(OFFSETS))
    for _ in range(8):
        energies = np.einsum("i,bij,j->b", weights, products, weights)
        weights = np.linalg.solve(np.einsum("b,bij->ij", 1 / energies, products), np.ones(len(OFFSETS)))
        weights /= 2 * weights.sum()  # so that a flat picture is predicted exactly
    return weights.astype(np.float32)
