"""Several frames of one scene, each under its own kernel, as one picture under one kernel.

Under Gaussian noise, Σᵢ wᵢ ‖kᵢ ∗ x − yᵢ‖² differs only by a constant from W ‖k ∗ x − y‖², where in Fourier
space W = Σ wᵢ, k = √(Σ wᵢ |kᵢ|² / W) and y = Σ wᵢ conj(kᵢ) yᵢ / (W k). The noise of y is white, with the
variance 1 / W. So two sums stand for any number of frames, and no prior can tell the difference.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from deblur._operators.fourier import fast_side

TAIL = 0.01
"""The equivalent kernel is cut where all that lies outside has this share of its norm."""


class PeriodicDomain:
    """The periodic domain of a picture of this `shape`, with a margin for kernels of this `reach`."""

    def __init__(self, shape: tuple[int, ...], reach: int) -> None:
        self.shape, self.reach = shape, reach
        self.sides = tuple(fast_side(side + 3 * reach + 2, 2) for side in shape)
        down, across = fft.fftfreq(self.sides[0]), fft.rfftfreq(self.sides[1])
        self.laplacian = np.add.outer(*(4 * np.sin(np.pi * each) ** 2 for each in (down, across))).astype(
            np.float32
        )

    def spectrum(self, planes: NDArray) -> NDArray[np.complex64]:
        """Transform planes. What they do not cover is zero."""
        return fft.rfft2(planes.astype(np.float32, copy=False), self.sides)

    def extend_and_transform(self, planes: NDArray) -> NDArray[np.complex64]:
        """Transform planes with a margin that fades from each edge to the opposite one."""
        for axis, side in zip((-2, -1), self.sides, strict=True):
            count = side - planes.shape[axis]
            fade = (np.sin(np.pi / 2 * (np.arange(count) + 0.5) / count) ** 2).astype(np.float32)
            fade = fade[:, None] if axis == -2 else fade
            margin = planes.take([-1], axis) * (1 - fade) + planes.take([0], axis) * fade
            planes = np.concatenate([planes, margin], axis)
        return self.spectrum(planes)

    def transfer(self, kernel: NDArray) -> NDArray[np.complex64]:
        """Transform a kernel with odd sides, whose origin is its centre."""
        taps = np.zeros(self.sides, np.float32)
        rows, columns = (
            (np.arange(n) - n // 2) % side for n, side in zip(kernel.shape, self.sides, strict=True)
        )
        taps[np.ix_(rows, columns)] = kernel
        return fft.rfft2(taps)

    def picture(self, spectrum: NDArray) -> NDArray[np.float32]:
        """Transform back, and leave out the margin."""
        return fft.irfft2(spectrum, self.sides)[..., : self.shape[0], : self.shape[1]]


class StackedFrames:
    """The two sums, taken about a guess of the `scene`, which is a spectrum on the domain.

    Where a frame has no data, as past its edges, it counts as agreeing with that guess.
    """

    def __init__(self, domain: PeriodicDomain, scene: NDArray) -> None:
        self.domain, self.scene, self.weight = domain, scene, 0.0
        self._gradient = np.zeros_like(scene)
        self._power = np.zeros(scene.shape[-2:], np.float32)

    def add(self, frame: NDArray, kernel: NDArray, weight: float, usable: NDArray) -> None:
        """Add a frame, of whose pixels each counts by its share in `usable`."""
        transfer = self.domain.transfer(kernel)
        residual = usable * (frame - self.domain.picture(self.scene * transfer))
        self._gradient += self.domain.spectrum(residual) * (np.float32(weight) * transfer.conj())
        self._power += np.float32(weight) * np.abs(transfer) ** 2
        self.weight += weight

    def better_scene(self, smoothing: float) -> NDArray[np.complex64]:
        """Return the guess that fits best, if the squared gradient of the change costs so much."""
        return self.scene + self._gradient / (
            self._power + np.float32(smoothing * self.weight) * self.domain.laplacian
        )

    def equivalent(
        self, *, positive: bool = False, reach: int | None = None
    ) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
        """Return the one picture and its kernel, which has negative weights unless it must be `positive`."""
        domain, transfer = self.domain, np.sqrt(self._power / np.float32(self.weight))
        reach = min(reach or 2 * domain.reach, (min(domain.shape) - 1) // 2)
        lags = np.arange(-reach, reach + 1)
        kernel = fft.irfft2(transfer, domain.sides)[np.ix_(lags, lags)].astype(np.float64)
        kernel = np.maximum(kernel, 0) if positive else kernel
        rings = np.bincount(np.maximum.outer(np.abs(lags), np.abs(lags)).ravel(), kernel.ravel() ** 2)
        cut = reach + 1 - max(int(np.count_nonzero(rings[::-1].cumsum() > TAIL**2 * rings.sum())), 1)
        kernel = kernel[cut : len(lags) - cut, cut : len(lags) - cut]
        kernel = (kernel + kernel[::-1, ::-1]) / (2 * kernel.sum())
        change = self._gradient / (np.float32(self.weight) * np.maximum(transfer, np.float32(1e-6)))
        return domain.picture(self.scene * domain.transfer(kernel) + change), kernel
