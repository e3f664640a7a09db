"""The periodic canvas on which a picture is solved: the picture, then a margin that nobody saw."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from deblur._restoration.lanes import BLOCK

GAP = 6
"""Pixels between the scene past one edge and that past the opposite edge, which it wraps onto."""


def transfer(psf: NDArray, shape: tuple[int, ...]) -> NDArray[np.complex64]:
    """The half spectrum of convolution with ``psf``, whose origin is at ``size // 2``."""
    rows, columns = ((np.arange(k) - k // 2) % n for k, n in zip(psf.shape, shape, strict=True))
    wrapped = np.zeros(shape, np.float32)
    np.add.at(wrapped, np.ix_(rows, columns), psf)
    return fft.rfft2(wrapped)


def roughness(shape: tuple[int, ...]) -> NDArray[np.float32]:
    """The half spectrum of ∇ᵀ∇."""
    down, across = 2 * np.sin(np.pi * fft.fftfreq(shape[0])), 2 * np.sin(np.pi * fft.rfftfreq(shape[1]))
    return np.add.outer(down**2, across**2).astype(np.float32)


def canvas_shape(shape: tuple[int, ...], psf_shape: tuple[int, ...]) -> tuple[int, int]:
    """The least size that holds the scene, suits the lanes and has a fast transform."""
    height, width = (
        BLOCK * fft.next_fast_len(-(-(n + k - 1 + GAP) // BLOCK))
        for n, k in zip(shape, psf_shape, strict=True)
    )
    return height, width


def extend(planes: NDArray, shape: tuple[int, ...]) -> NDArray[np.float32]:
    """Fill the margin with a cross-fade from each edge to the opposite one."""
    channels, height, width = planes.shape
    out = np.empty((channels, *shape), np.float32)
    out[:, :height, :width] = planes
    for view, size in ((out[:, :, :width], height), (out.swapaxes(1, 2), width)):
        count = view.shape[1] - size
        fade = np.sin(np.pi / 2 * (np.arange(count, dtype=np.float32)[:, None] + 0.5) / count) ** 2
        ends = ndimage.uniform_filter1d(view[:, [size - 1, 0]], 3, axis=2)
        view[:, size:] = ends[:, :1] + fade * (ends[:, 1:] - ends[:, :1])
    return out


@dataclass(frozen=True)
class Canvas:
    """A picture of contrast about 1, laid out for the passes."""

    data: NDArray[np.float32]
    """(channels, height, width), with a guess where nothing was seen."""
    seen: NDArray[np.float32]
    """The weight of each datum: about 1, or 0 past the frame and under transparent pixels."""
    transfer: NDArray[np.complex64]
    roughness: NDArray[np.float32]
    size: tuple[int, int]
    limits: tuple[float, float]
    """Data at or beyond these were clipped."""
    origin: tuple[int, int]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape[1:]

    def crop(self, planes: NDArray) -> NDArray:
        """The part of ``planes`` that lies within the frame."""
        return planes[:, : self.size[0], : self.size[1]]

    def steepness(self) -> NDArray[np.float32]:
        """The squared gradient of the brightness, averaged over a few pixels."""
        return ndimage.gaussian_filter(
            ndimage.gaussian_gradient_magnitude(self.data.mean(axis=0), 0.8) ** 2, 2
        )

    def doubting_edges(self, doubt: float) -> "Canvas":
        """With the noise's variance multiplied by 1 + doubt · steepness.

        An inexact PSF mispredicts the picture most where it is steep, and fitting those errors
        would ring far along the blur.
        """
        if not doubt:
            return self
        return replace(self, seen=np.divide(self.seen, 1 + doubt * self.steepness(), dtype=np.float32))

    def blur(self, planes: NDArray) -> NDArray[np.float32]:
        return fft.irfft2(fft.rfft2(planes) * self.transfer, self.shape)


def lay_out(
    planes: NDArray,
    psf: NDArray,
    *,
    limits: tuple[float, float] = (-np.inf, np.inf),
    valid: NDArray | None = None,
    weights: NDArray | float = 1.0,
    origin: tuple[int, int] = (0, 0),
) -> Canvas:
    """Put (channels, height, width) ``planes`` at the top left of a canvas."""
    height, width = planes.shape[1:]
    shape = canvas_shape((height, width), psf.shape)
    seen = np.zeros((len(planes), *shape), np.float32)
    seen[:, :height, :width] = weights if valid is None else weights * valid
    if valid is not None and valid.any() and not valid.all():
        rows, columns = ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
        planes = planes[:, rows, columns]
    limits = (float(limits[0]), float(limits[1]))
    return Canvas(
        extend(planes, shape), seen, transfer(psf, shape), roughness(shape), (height, width), limits, origin
    )
