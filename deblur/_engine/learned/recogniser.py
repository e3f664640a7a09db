"""A tiny classifier that tells print from a photograph. scripts/train_recogniser.py trains it."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from deblur._engine.lanes import ONE_THREAD
from deblur._engine.learned.layers import convolved, trained

SIDE = 96
"""The side of the squares that it looks at."""
STRIDE = 8
"""Its features are so many pixels apart, so a smaller square is cut to a multiple of this."""
SHADING, FAINTEST = 8.0, 0.01
"""What a Gaussian of the first σ keeps is no mark. Marks under the second contrast are not amplified."""


def marks_of(scene: NDArray, data: NDArray) -> tuple[NDArray[np.float32], float]:
    """Return the input for a plane of a rough restoration and of its data, and the contrast of its marks."""
    marks = np.stack([scene, data], -1) - ndimage.gaussian_filter(data, SHADING)[..., None]
    contrast = float(marks[..., 0].std())
    return (marks / np.hypot(contrast, FAINTEST)).astype(np.float32), contrast


def chance_of_print(marks: NDArray) -> float:
    """Return the probability that a square shows print."""
    weights = trained("recogniser")
    for depth, layer in enumerate(sorted({int(key.split(".")[0]) for key in weights})):
        marks = convolved(
            ONE_THREAD, marks, weights[f"{layer}.weight"], weights[f"{layer}.bias"], rectify=depth > 0
        )
    return float(special.expit(marks.mean()))
