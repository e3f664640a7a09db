"""A blurred picture or volume, with all that the numerical code needs to know about its samples."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from deblur._util.boxes import Box
from deblur._util.optics import Optics

LUMA = (0.299, 0.587, 0.114)
"""The weights of red, green and blue in the brightness, which is the part that JPEG keeps best."""


@dataclass(frozen=True, eq=False)
class Observation:
    """What a camera or a microscope recorded.

    Attributes
    ----------
    pixels
        The samples in the file's own type and units, as (channels, *space) with two or three space axes.
    full_scale
        The value of white.
    limits
        The lowest and the highest sample that the format holds, or None for floats.
    valid
        False where a pixel is invalid, such as under full transparency. None if all are data.
    jpeg_table
        The 8×8 luma quantisation table, if the file was compressed with loss.
    origin
        Where the first pixel lies in the whole picture, if this is a window of one. None means zeros.
    whole_shape
        The sides of the whole picture, if this is a window of one.
    optics
        What the file states of the instrument.
    linear
        Whether the values are proportional to the light, or None if that is not known.
    shows_stars
        Whether the picture is known to show many points of light, whose shape is the PSF.
    """

    pixels: NDArray
    full_scale: float = 1.0
    limits: tuple[float, float] | None = None
    valid: NDArray | None = None
    jpeg_table: NDArray | None = None
    origin: tuple[int, ...] | None = None
    whole_shape: tuple[int, ...] | None = None
    optics: Optics = field(default_factory=Optics)
    linear: bool | None = None
    shows_stars: bool = False

    @property
    def channels(self) -> int:
        """The number of channels, without alpha."""
        return len(self.pixels)

    @property
    def shape(self) -> tuple[int, ...]:
        """The sides along the space axes."""
        return self.pixels.shape[1:]

    @property
    def box(self) -> Box:
        """The part of the whole picture that this observation shows."""
        return Box(self.origin or (0,) * len(self.shape), self.shape)

    @property
    def jpeg_step(self) -> float:
        """The quantisation step, in 8-bit levels, of the low frequencies that a blurred picture has."""
        table = self.jpeg_table
        return 0.0 if table is None else float(np.reshape(table, (8, 8))[:3, :3].mean())

    def recordable(self) -> tuple[float, float]:
        """Return the least and the greatest value that could be recorded, or infinity where none is known.

        Floats that were converted from a picture's integers still end at its black and its white.
        """
        if self.limits or self.pixels.dtype.kind != "f" or self.full_scale not in (1, 255):
            return self.limits or (-np.inf, np.inf)
        seen = True if self.valid is None else self.valid
        least = self.pixels.min(initial=np.inf, where=seen)
        most = self.pixels.max(initial=-np.inf, where=seen)
        return 0 if least == 0 else -np.inf, self.full_scale if most == self.full_scale else np.inf

    def seen(self) -> NDArray[np.bool_]:
        """Return `valid` as an array, even if all pixels are data."""
        return np.ones(self.shape, bool) if self.valid is None else self.valid

    def window(self, box: Box) -> "Observation":
        """Return a view of the part in `box`, which counts from this observation's first pixel."""
        valid = None if self.valid is None else self.valid[box.slices]
        origin = tuple(a + b for a, b in zip(self.box.start, box.start, strict=True))
        pixels, whole_shape = self.pixels[:, *box.slices], self.whole_shape or self.shape
        return replace(self, pixels=pixels, valid=valid, origin=origin, whole_shape=whole_shape)

    def channel(self, number: int) -> "Observation":
        """Return a view of one channel."""
        return replace(self, pixels=self.pixels[number : number + 1])

    def contiguous(self) -> "Observation":
        """Return a copy in the layout that it has after a trip to a worker, since sums round by layout."""
        return replace(self, pixels=np.ascontiguousarray(self.pixels))


def brightness(pixels: NDArray) -> NDArray[np.float64]:
    """Reduce the first axis, the channels, to one value: the luma of RGB, and otherwise the mean."""
    values = pixels.astype(np.float64)
    if len(values) == len(LUMA):
        return LUMA[0] * values[0] + LUMA[1] * values[1] + LUMA[2] * values[2]
    return values.mean(axis=0)


def fill_invalid(planes: NDArray, valid: NDArray | None) -> NDArray:
    """Give each invalid pixel of (channels, *space) `planes` the values of the nearest valid one."""
    from scipy import ndimage  # slow to import

    if valid is None or valid.all() or not valid.any():
        return planes
    return planes[:, *ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)]
