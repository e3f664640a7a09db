"""The one type for a point spread function, whether it was named, read or estimated."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from deblur._psf import families
from deblur._psf.basis import KernelBasis
from deblur._psf.families import Kernel
from deblur._util.boxes import Box
from deblur._util.errors import InputError
from deblur._util.notes import Note
from deblur._util.optics import Optics

FAMILIES: dict[str, Callable[..., Kernel]] = {
    "gaussian": families.gaussian,
    "disk": families.disk,
    "motion": families.motion,
    "box": families.box,
}


@dataclass(frozen=True, eq=False)
class Psf:
    """A blur that is the same all over the picture. Its subclasses in `varying` are those that are not.

    Attributes
    ----------
    kernel
        The weights, along two axes or three. They sum to 1, every side is odd, and the origin is the centre.
    family
        A key of `FAMILIES`, or "shake" for an estimated free-form kernel, "array" for one that the
        user gave, "model" for another formula, "network" for `BY_NETWORK`, or "none" for no blur.
    parameters
        The arguments of the family's function: a size, and for a motion also an angle.
    file
        Where the kernel was read from, if it was.
    notes
        What the user should know about the kernel that they gave.
    optics
        The size of the kernel's pixels, if its file states it.
    label
        The text that names a kernel of the family "model", which no estimator returns.
    estimated
        Whether it is the choice of an earlier estimate, and so is undone only where it does no harm.
    """

    kernel: Kernel = field(repr=False)
    family: str = "array"
    parameters: tuple[float, ...] = ()
    file: Path | None = None
    notes: tuple[Note, ...] = ()
    optics: Optics = field(default_factory=Optics)
    label: str = ""
    estimated: bool = False

    @classmethod
    def named(cls, family: str, *parameters: float) -> "Psf":
        """Return the member of a family, such as ``Psf.named("disk", 9)``."""
        return cls(FAMILIES[family](*parameters), family, parameters)

    @property
    def text(self) -> str:
        """What the user would write after ``--psf`` to get this blur."""
        if self.parameters:
            return f"{self.family}:{','.join(f'{number:.12g}' for number in self.parameters)}"
        return str(self.file or self.label or self.family)

    @property
    def size(self) -> float:
        """A Gaussian's standard deviation, a disc's diameter or a motion's length; otherwise 0."""
        return self.parameters[0] if self.parameters else 0.0

    @property
    def extent(self) -> float:
        """About how many pixels across the blur is."""
        if self.parameters:
            return 4 * self.size if self.family == "gaussian" else self.size
        return 0.0 if self.family in ("none", "network") else float(max(self._support()))

    @property
    def width(self) -> float:
        """The diameter of the disc that has this kernel's variance."""
        weights = np.abs(self.kernel) / np.abs(self.kernel).sum()
        offsets = [axis - np.sum(weights * axis) for axis in np.indices(weights.shape)]
        return float(np.sqrt(8 * np.sum(weights * np.square(offsets))))

    @property
    def is_asymmetric(self) -> bool:
        """Whether the kernel is lopsided, as camera shake is. A parametric PSF looks the same upside down."""
        support = self.kernel[Box.holding(self.kernel != 0).slices]
        return not np.allclose(support, np.flip(support))

    @property
    def reach(self) -> int:
        """The farthest that the blur carries light along an axis, in pixels."""
        return max(self.kernel.shape) // 2

    @property
    def kernels(self) -> NDArray[np.float64]:
        """All the weights that define the blur, as one array."""
        return self.kernel

    @property
    def is_one_kernel(self) -> bool:
        """Whether `kernel` blurs every channel and every place."""
        return self.kernels is self.kernel

    @property
    def is_one_flat_kernel(self) -> bool:
        """Whether `kernel` is the whole blur, and has only rows and columns."""
        return type(self) is Psf and self.kernel.ndim == 2 and self.family != "network"

    @property
    def cells(self) -> tuple[int, ...]:
        """How many cells with a kernel of their own the frame has along each axis. It is empty for one."""
        return ()

    def channel(self, number: int) -> "Psf":
        """Return the blur of one channel."""
        return self

    def over(self, box: Box) -> "Kernel | KernelBasis":
        """Return the blur of a part of the picture, as a model takes it."""
        return self.kernels

    def scaled(self, factor: float) -> "Psf":
        """Return this blur as it is in a copy of the picture that is `factor` times as large."""
        if factor == 1 or self.family in ("none", "network"):
            return self
        if self.parameters:
            return Psf.named(self.family, self.size * factor, *self.parameters[1:])
        side = math.ceil(factor * (max(self.kernel.shape) + 1)) | 1
        return replace(self, kernel=centred(zoom_kernel(self.kernel, factor, side)))

    def resampled(self, factor: float) -> "Psf":
        """Return a measured PSF for pixels that are `factor` times smaller than its own.

        Each new pixel gets the light that falls on its area. Unlike `scaled`, that adds no blur.
        """
        if factor == 1 or self.parameters or self.cells or self.family in ("none", "network"):
            return self.scaled(factor)
        kernel = self.kernel
        for axis in (-2, -1):
            kernel = rebin(kernel, factor, axis)
        return replace(self, kernel=centred(kernel))

    def restacked(self, factor: float, axis: int = 0) -> "Psf":
        """Return a PSF for planes, or other samples along an axis, that lie `factor` times closer."""
        return replace(self, kernel=centred(rebin(self.kernel, factor, axis)))

    def rounded(self) -> "Psf":
        """Return this parametric PSF with no more digits than an estimate deserves."""
        if not self.parameters:
            return self
        angles = (round(round(angle, 1) % 180, 1) for angle in self.parameters[1:])
        return Psf.named(self.family, round(self.size, 2 if self.family == "gaussian" else 1), *angles)

    def for_picture(self, shape: tuple[int, ...], channels: int | None = None) -> "Psf":
        """Return the blur of a picture of these rows and columns, or refuse one that is too small for it.

        A picture of a single row or column is a signal, which is blurred along itself alone.
        """
        if self.family == "model" or len(shape) == self.kernel.ndim == 3:
            # Of a PSF with wide wings, only so much can carry light from one pixel to another.
            middle = (
                slice(max(k // 2 - n + 1, 0), k // 2 + n)
                for k, n in zip(self.kernel.shape, shape, strict=True)
            )
            return replace(self, kernel=centred(self.kernel[*middle]))
        # A Gaussian's tails may reach past a picture that holds the rest of it.
        needed = (math.ceil(self.extent),) * 2 if self.family == "gaussian" else self._support()
        if any(1 < side < least for side, least in zip(shape, needed, strict=True)):
            raise InputError(
                f"the PSF ({needed[1]}×{needed[0]} pixels) is larger than the picture "
                f"({shape[1]}×{shape[0]}); give a smaller blur"
            )
        flat = tuple(axis for axis, side in enumerate(shape) if side == 1)
        return replace(self, kernel=centred(self.kernel.sum(axis=flat, keepdims=True))) if flat else self

    def _support(self) -> tuple[int, ...]:
        return tuple(int(np.ptp(places)) + 1 for places in np.nonzero(self.kernel))


NO_BLUR = Psf(np.ones((1, 1)), "none")
BY_NETWORK = Psf(np.ones((1, 1)), "network")
"""A blur that the blind network undoes without naming its kernels."""


@dataclass(frozen=True)
class PsfRequest:
    """A request to estimate the PSF.

    Attributes
    ----------
    kind
        "auto" for any blur or none, "shake" for a free-form kernel, "soft" for the mild blur of the edges,
        "varying" for a varying PSF, or "points" for the mean of the picture's stars or beads.
    size
        For "shake", about how many pixels across it is, if the user knows.
    rank
        For "auto", the place of the wanted blur in the list of candidates, from 1. A given noise does not
        change that list.
    trained
        Whether a trained model may help to choose the blur.
    offers_network
        Whether the blind network is a candidate for a photograph.
    """

    kind: str = "auto"
    size: int | None = None
    rank: int | None = None
    trained: bool = True
    offers_network: bool = True

    @property
    def text(self) -> str:
        """What the user would write after ``--psf`` to make this request."""
        return f"{self.kind}:{number}" if (number := self.size or self.rank) else self.kind


def centred(array: NDArray) -> Kernel:
    """Make the sides odd, trim empty borders and normalise, all without moving the origin at ``n // 2``."""
    array = np.pad(array, [(0, 1 - side % 2) for side in array.shape])
    for axis, places in enumerate(np.nonzero(array)):
        centre = array.shape[axis] // 2
        reach = np.abs(places - centre).max()
        array = array.take(np.arange(centre - reach, centre + reach + 1), axis)
    if abs(array.sum() - 1) < 1e-12:  # a saved kernel comes back bit for bit
        return array
    array = array / np.abs(array).max()
    return array / array.sum()


def zoom_kernel(kernel: Kernel, zoom: float, side: int) -> Kernel:
    """Return a kernel `zoom` times as large about its centre, in a square of `side` pixels."""

    def interpolation(length: int) -> NDArray:
        places = (np.arange(side) - side // 2) / zoom + length // 2
        return np.maximum(1 - np.abs(places[:, None] - np.arange(length)) * min(zoom, 1), 0)

    larger = np.einsum("ij,jk->ik", interpolation(kernel.shape[0]), kernel)
    larger = np.einsum("ik,lk->il", larger, interpolation(kernel.shape[1]))
    return larger / larger.sum()


def rebin(kernel: Kernel, zoom: float, axis: int) -> Kernel:
    """Return a kernel `zoom` times as long along an axis, by a smooth curve through its running sum."""
    from scipy.interpolate import CubicSpline

    length = kernel.shape[axis]
    sums = np.insert(np.cumsum(kernel, axis), 0, 0, axis)
    side = math.ceil(zoom * length) | 1
    edges = np.clip((np.arange(side + 1) - side / 2) / zoom + length / 2, 0, length)
    resampled = np.diff(CubicSpline(np.arange(length + 1), sums, axis)(edges), axis=axis)
    return np.maximum(resampled, 0) if kernel.min() >= 0 else resampled
