"""Where an estimated blur would do harm, so that the result fades back to the input."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._estimation.blur.features import CELL, Trials
from deblur._estimation.blur.gain_model import predict
from deblur._estimation.blur.proposals import noise_of_the_brightness
from deblur._estimation.blur.pyramid import Pyramid
from deblur._estimation.blur.score import WIDEST
from deblur._estimation.description import Description
from deblur._psf.psf import Psf
from deblur._util.boxes import Box
from deblur._util.context import SERIAL, Context
from deblur._util.vectors import repeatable

SURE_HARM, LEAST_HARM = -3.0, -2.0
"""Between these expected gains in dB, a cell goes from the input to the whole result. Under mild blur the
expected gain of a real picture is often a decibel or two too low."""
CELLS_A_SQUARE = 22
"""The picture is measured in squares of up to this side, with a cell of overlap."""


@dataclass(frozen=True, eq=False)
class Fade:
    """The share of the restoration that is kept in each cell of a picture, whose cells have this `side`."""

    kept: NDArray[np.float32]
    side: int

    def over(self, box: Box) -> NDArray:
        """Return the share at each pixel of a box."""
        shift = (np.add(box.start, 0.5) / self.side - 0.5).tolist()
        scale = np.eye(2) / self.side
        return ndimage.affine_transform(self.kept, scale, shift, box.shape, order=1, mode="nearest")


def find_fade(picture: Description, psf: Psf, context: Context = SERIAL) -> Fade | None:
    """Return None if undoing one kernel harms no part of the picture."""
    observation = picture.observation
    if min(observation.shape) < CELL:
        return None
    shrink = max(1, min(round(psf.width / WIDEST), min(observation.shape) // (4 * CELL)))
    noise, side = noise_of_the_brightness(picture, psf), CELL * shrink
    cells, smaller = Box.around([each // side for each in observation.shape]), psf.scaled(1 / shrink)
    levels, gains = Pyramid(observation, noise, shrink).levels, np.zeros(cells.shape, np.float32)

    @repeatable()
    def measure(square: Box) -> None:
        context.progress(0)
        seen = square.grown(1, cells)
        window = observation.window(
            Box.between(*([side * n for n in each] for each in (seen.start, seen.stop)))
        )
        if window.seen().any():
            layer = Pyramid(window, noise, shrink, levels=levels).whole()
            found = predict(Trials(layer).measure(smaller)).local
            gains[square.slices] = found[square.relative_to(seen).slices].numpy()

    edges = (
        np.linspace(0, count, -(-count // CELLS_A_SQUARE) + 1).round().astype(int) for count in cells.shape
    )
    squares = itertools.product(*(itertools.pairwise(each.tolist()) for each in edges))
    context.map(measure, (Box.between(*zip(*each, strict=True)) for each in squares))
    steadier = (gains + ndimage.uniform_filter(gains, 3, mode="nearest")) / 2
    kept = np.interp(steadier, (SURE_HARM, LEAST_HARM), (0, 1)).astype(np.float32)
    return None if kept.min() == 1 else Fade(kept, side)
