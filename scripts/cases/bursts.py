"""Simulated bursts: frames of one scene from a camera that moves a little between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

RIM = 32
"""A frame shows the scene without so many pixels on each side."""


class Burst(NamedTuple):
    """Noisy frames, the sharp picture that each would have been, and where its moving object lies."""

    frames: list[NDArray]
    truths: list[NDArray]
    objects: list[tuple[slice, slice]]


def moved(scene: NDArray, degrees: float, shift: Sequence[float]) -> NDArray:
    """Turn and shift a grey or colour scene by splines."""
    if not (degrees or any(shift)):
        return scene
    if scene.ndim == 3:
        return np.dstack([moved(plane, degrees, shift) for plane in np.moveaxis(scene, 2, 0)])
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    matrix, middle = np.array([[cosine, -sine], [sine, cosine]]), (np.array(scene.shape) - 1) / 2
    return ndimage.affine_transform(scene, matrix, middle - matrix @ (middle + shift), order=5, mode="mirror")


def take_burst(
    scene: NDArray,
    kernels: Sequence[NDArray],
    noise: float,
    rng: np.random.Generator,
    *,
    shift: float = 4.0,
    degrees: float = 1.0,
    thing: NDArray | None = None,
) -> Burst:
    """Take a frame under each kernel. All but the first are moved, and a `thing` crosses the scene."""
    burst, inside = Burst([], [], []), np.s_[RIM:-RIM, RIM:-RIM]
    for number, kernel in enumerate(kernels):
        turn, *step = rng.uniform(-1, 1, 3) * (degrees, shift, shift) * (number > 0)
        view = moved(scene, turn, step).copy()
        if thing is not None:
            room = np.subtract(view[inside].shape[:2], thing.shape[:2])
            top, left = room[0] // 2, round(room[1] * (0.15 + 0.7 * number / len(kernels)))
            burst.objects.append(np.s_[top : top + thing.shape[0], left : left + thing.shape[1]])
            view[inside][burst.objects[-1]] = thing
        blurred = signal.fftconvolve(view, kernel.reshape(kernel.shape + (1,) * (view.ndim - 2)), "same")[
            inside
        ]
        burst.frames.append(blurred + noise * rng.standard_normal(blurred.shape))
        burst.truths.append(view[inside])
    return burst
