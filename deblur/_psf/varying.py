"""Blurs that differ between the channels, or from place to place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from deblur._psf.basis import KernelBasis
from deblur._psf.psf import Psf, centred
from deblur._util.boxes import Box
from deblur._util.errors import InputError

MOST_CELLS = 64
"""A varying PSF has at most so many cells along a side."""
CELL = 128
"""A field that follows a map counts as having cells of this side."""


def stacked(kernels: Sequence[NDArray]) -> NDArray[np.float64]:
    """Return kernels with odd sides as one array, each padded about its centre to the largest."""
    shape = np.max([kernel.shape for kernel in kernels], axis=0)
    return np.stack([np.pad(each, np.repeat((shape - each.shape)[:, None] // 2, 2, 1)) for each in kernels])


@dataclass(frozen=True, eq=False)
class ChannelPsfs(Psf):
    """One PSF for each channel. `kernel` is their mean, which blurs the brightness."""

    parts: tuple[Psf, ...] = ()

    @classmethod
    def of(cls, parts: Sequence[Psf], file: Path | None = None) -> "ChannelPsfs":
        """Join the PSFs of the channels, with their notes."""
        if len({part.kernel.ndim for part in parts if part.kernel.size > 1}) > 1:
            raise InputError(
                "some of the PSFs have three axes and some two; give the same kind for each channel"
            )
        if max(part.kernel.ndim for part in parts) == 3:
            parts = [replace(part, kernel=np.atleast_3d(part.kernel)) for part in parts]
        notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
        family = "shake" if any(part.family == "shake" for part in parts) else "channels"
        kernel = stacked([part.kernel for part in parts]).mean(axis=0)
        return cls(kernel, family, file=file, notes=notes, parts=tuple(parts))

    @property
    def text(self) -> str:
        return str(self.file or "+".join(part.text for part in self.parts))

    @property
    def kernels(self) -> NDArray[np.float64]:
        return stacked([part.kernel for part in self.parts])

    @property
    def is_asymmetric(self) -> bool:
        return any(part.is_asymmetric for part in self.parts)

    def channel(self, number: int) -> Psf:
        return self.parts[number]

    def scaled(self, factor: float) -> "ChannelPsfs":
        return self.of([part.scaled(factor) for part in self.parts], file=self.file)

    def resampled(self, factor: float) -> "ChannelPsfs":
        return self.of([part.resampled(factor) for part in self.parts], file=self.file)

    def restacked(self, factor: float, axis: int = 0) -> "ChannelPsfs":
        return self.of([part.restacked(factor, axis) for part in self.parts], file=self.file)

    def for_picture(self, shape: tuple[int, ...], channels: int | None = None) -> Psf:
        """As for one PSF. A colour file's channels are averaged for a grey picture."""
        if channels == 1 and self.file:
            return Psf(self.kernel, file=self.file).for_picture(shape)
        if channels not in (None, len(self.parts)):
            raise InputError(
                f"there are {len(self.parts)} PSFs for a picture of {channels} "
                f"{'channel' if channels == 1 else 'channels'}; give one PSF, or one for each but alpha"
            )
        return self.of([part.for_picture(shape) for part in self.parts], file=self.file)


@dataclass(frozen=True, eq=False)
class VaryingPsf(Psf):
    """A blur that varies over the frame. `kernel` is that of its middle.

    Attributes
    ----------
    grid
        The kernels as (rows, columns, height, width). They belong to the middles of equal cells that fill the
        frame, and are interpolated linearly in between.
    frame
        The rows and the columns of the picture.
    choices
        If given, the grid has one row, and this map over the frame says where in that row each pixel's kernel
        lies. It may have another resolution than the picture.
    """

    grid: NDArray[np.float64] = field(default_factory=lambda: np.ones((1, 1, 1, 1)), repr=False)
    frame: tuple[int, ...] = ()
    choices: NDArray | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls, grid: NDArray, frame: Sequence[int], file: Path | None = None, choices: NDArray | None = None
    ) -> "VaryingPsf":
        """Make a field of kernels that have odd sides and sum to 1."""
        field = cls(grid[0, 0], "varying", file=file, grid=grid, frame=tuple(frame), choices=choices)
        kernels, weights = field.basis(Box(tuple(side // 2 for side in frame), (1, 1)))
        return replace(field, kernel=centred(kernels[weights.argmax()]))

    @property
    def text(self) -> str:
        return self.label or super().text

    @property
    def kernels(self) -> NDArray[np.float64]:
        return self.grid

    @property
    def reach(self) -> int:
        return max(self.grid.shape[2:]) // 2

    @property
    def cells(self) -> tuple[int, ...]:
        return self.grid.shape[:2] if self.choices is None else tuple(-(-side // CELL) for side in self.frame)

    def over(self, box: Box) -> KernelBasis:
        return self.basis(box).reduce()

    def basis(self, box: Box) -> KernelBasis:
        """Return the kernels that blur some pixel of a box, with their weights there."""
        counts = self.grid.shape if self.choices is None else self.choices.shape
        down, across = (
            np.clip((np.arange(start, stop) + 0.5) * count / side - 0.5, 0, count - 1)
            for start, stop, count, side in zip(box.start, box.stop, counts, self.frame, strict=False)
        )
        if self.choices is None:
            (rows, upper), (columns, left) = _hats(down), _hats(across)
            kernels, weights = self.grid[np.ix_(rows, columns)], upper[:, None, :, None] * left[:, None]
        else:  # the nearest, since no depth lies between a subject and its ground
            used, weights = _hats(self.choices[np.ix_(down.round().astype(int), across.round().astype(int))])
            kernels = self.grid[0, used]
        kernels = kernels.reshape(-1, *self.grid.shape[2:])
        reach = max(centred(each).shape[axis] for each in kernels for axis in (0, 1)) // 2
        middle = (slice(max(side // 2 - reach, 0), side // 2 + reach + 1) for side in kernels.shape[1:])
        return KernelBasis(kernels[:, *middle], weights.reshape(-1, *box.shape))

    def within(self, box: Box) -> "VaryingPsf":
        """Return the field of a part of the frame, with as many cells as the part touches."""
        if self.choices is not None:
            down, across = (
                (2 * np.arange(start, stop).clip(max=side - 1) + 1) * count // (2 * side)
                for start, stop, count, side in zip(
                    box.start, box.stop, self.choices.shape, self.frame, strict=True
                )
            )
            return self._like(self.grid, box.shape, self.choices[np.ix_(down, across)])
        grid = self.grid
        for axis, (start, side) in enumerate(zip(box.start, box.shape, strict=True)):
            cells = self.cells[axis]
            first, last = np.array([start, start + side]) * cells / self.frame[axis]
            count = min(math.ceil(last) - math.floor(first), side)
            # Each new cell mixes the old ones by how much of it they cover.
            edges = np.linspace(first, last, count + 1)
            shares: NDArray = np.diff(np.clip(edges[:, None] - np.arange(cells), 0, 1), axis=0)
            shares /= shares.sum(axis=1, keepdims=True)
            grid = np.moveaxis(np.tensordot(shares, grid, (1, axis)), 0, axis)
        return self._like(grid, box.shape, None)

    def scaled(self, factor: float) -> "VaryingPsf":
        each = [Psf(kernel).scaled(factor).kernel for kernel in self.grid.reshape(-1, *self.grid.shape[2:])]
        kernels, frame = stacked(each), [round(factor * side) for side in self.frame]
        return self._like(kernels.reshape(*self.grid.shape[:2], *kernels.shape[1:]), frame, self.choices)

    def for_picture(self, shape: tuple[int, ...], channels: int | None = None) -> Psf:
        if self.is_a_map_of(shape):
            return replace(self, frame=shape)
        if self.choices is not None:
            raise InputError(
                f"the map is {self.frame[1]}×{self.frame[0]} and the picture {shape[-1]}×{shape[-2]}; "
                "give a map of one plane with the picture's proportions"
            )
        if np.abs(np.subtract(shape, self.frame)).max() > 1:
            raise InputError(
                f"the varying PSF is for a picture of {self.frame[1]}×{self.frame[0]}, and this one is "
                f"{shape[1]}×{shape[0]}; give --psf-scale if it was resized, or estimate its own blur"
            )
        return replace(self, frame=shape)

    def is_a_map_of(self, shape: tuple[int, ...]) -> bool:
        """Say whether the field follows a map that has the proportions of a picture, to within a pixel."""
        (rows, columns), (height, width) = self.frame, shape[-2:]
        is_alike = abs(rows * width - columns * height) <= max(*self.frame, *shape)
        return self.choices is not None and len(shape) == 2 and is_alike

    def _like(self, grid: NDArray, frame: Sequence[int], choices: NDArray | None) -> "VaryingPsf":
        return replace(self.of(grid, frame, self.file, choices), label=self.label)


def _hats(places: NDArray) -> tuple[NDArray, NDArray[np.float32]]:
    """Return the whole numbers beside some of `places`, and their weights in linear interpolation."""
    places = places.astype(np.float32)
    numbers = np.union1d(np.floor(places), np.ceil(places))
    return numbers.astype(int), np.maximum(1 - np.abs(np.subtract.outer(numbers, places)), 0)
