"""The kernel of each frame of a burst whose blur changes: given, measured on its stars, or fitted."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._estimation.blur.estimators.free_form import refine_kernel
from deblur._estimation.blur.point_psf import psf_of_points
from deblur._estimation.blur.proposals import noise_of_the_brightness
from deblur._estimation.blur.pyramid import Pyramid
from deblur._estimation.description import Description
from deblur._estimation.frames.comparison import find_exposure, find_moved, weights_beside
from deblur._estimation.frames.kernels import KernelFit, Patch, blur_with
from deblur._estimation.frames.motion import Motion, motion_left
from deblur._estimation.patches import by_detail
from deblur._pipeline.burst.registration import Registrar
from deblur._psf.families import gaussian
from deblur._psf.psf import Psf, centred
from deblur._util.context import Context

JOINT_FRAMES = 8
"""At most so many kernels are fitted together, the sharpest frames'. Each other is fitted against those."""
SIDE, LEAST_REACH, REACHES_A_SIDE = 352, 15, 7
"""Kernels are fitted in the busiest window, whose side is at least this, and so many of their reaches."""
FITS = 2
"""Each time that the frames are aligned anew, the kernels are fitted so many times."""
COMPACTNESS = (10, 10, 3, 1, 0.3, 0.1)
"""Kernels that start from nothing are first drawn together, or many sets end with a false common blur."""
CRAMPED = 0.02
"""If a kernel has more of its weight on the rim of its square, the squares are doubled."""


class FrameBlurs(Protocol):
    """A source of kernels. Each is that of the frame as it lies on the reference."""

    def find(self, number: int, planes: NDArray, seen: NDArray, motion: Motion) -> tuple[Motion, NDArray]:
        """Return a frame's kernel, and its motion as it is once that is known."""


def realign(
    registrar: Registrar, own_kernel: NDArray, grey: NDArray, motion: Motion, kernel: NDArray
) -> Motion:
    """Refine a frame's motion. It and the reference are alike once each has the other's blur too."""
    reference = blur_with(registrar.planes.mean(axis=0), kernel)
    return motion.then(motion_left(reference, blur_with(motion.undo(grey[None])[0], own_kernel)))


def refine_on_the_reference(psf: Psf, registrar: Registrar, context: Context) -> Psf:
    """Refit the reference's kernel to all its own edges, also those of what moved.

    The joint fit leaves those out, and a plain ground may not show the blur that all the frames share.
    """
    picture = Description(registrar.frame.observation)
    pyramid = Pyramid(picture.observation, noise_of_the_brightness(picture, psf), linear=registrar.in_light)
    return refine_kernel(psf, pyramid, context)


class KnownBlurs:
    """Kernels that `kernel_of` gives for a frame's number, planes and valid pixels."""

    def __init__(self, registrar: Registrar, kernel_of: Callable[[int, NDArray, NDArray], NDArray]) -> None:
        self._registrar, self._kernel_of = registrar, kernel_of
        self._own = kernel_of(registrar.number, registrar.planes, registrar.seen)

    @classmethod
    def of_points(cls, registrar: Registrar) -> "KnownBlurs":
        """Measure each frame's kernel on its stars."""

        def measure(_: int, planes: NDArray, seen: NDArray) -> NDArray:
            frame = replace(registrar.frame.observation, pixels=registrar.to_file(planes), valid=seen)
            return psf_of_points(frame)[0].kernel

        return cls(registrar, measure)

    def find(self, number: int, planes: NDArray, seen: NDArray, motion: Motion) -> tuple[Motion, NDArray]:
        if number == self._registrar.number:
            return motion, self._own
        kernel = self._kernel_of(number, planes, seen)
        square = np.pad(kernel, [((max(kernel.shape) - side) // 2 + 1,) * 2 for side in kernel.shape])
        turned = ndimage.rotate(square, np.degrees(motion.angle), reshape=False)
        kernel = centred(np.maximum(turned, min(kernel.min(), 0)))
        return realign(self._registrar, self._own, planes.mean(axis=0), motion, kernel), kernel


class FittedBlurs:
    """Kernels of unknown shake. They start both from nothing and from `seed`, the reference's estimate."""

    def __init__(self, registrar: Registrar, seed: NDArray, typical: Sequence[int], context: Context) -> None:
        self._registrar, self._context = registrar, context
        others = [number for number in typical if number != registrar.number][: JOINT_FRAMES - 1]
        located = {number: registrar.locate(registrar.read(number)[0]) for number in others}
        self._motions = {registrar.number: Motion()} | {
            n: each for n, each in located.items() if each is not None
        }
        longest = max(min(registrar.seen.shape) // REACHES_A_SIDE, max(seed.shape) // 2, 2)
        self._reach = min(max(LEAST_REACH, 3 * max(seed.shape) // 4), longest)
        self._fit = self._start(seed)
        while self._reach < longest and self._fit.kernels[:, 1:-1, 1:-1].sum(axis=(1, 2)).min() < 1 - CRAMPED:
            self._reach = min(2 * self._reach, longest)
            self._fit = self._start(seed)
        self.refine()

    def refine(self) -> None:
        """Improve the kernels, in the registrar's present units."""
        for _ in range(2):
            self._refit()
        self._equivalent = self._fit.equivalent()

    @property
    def _blob(self) -> NDArray:
        return gaussian(self._reach / 8)

    @property
    def _own(self) -> NDArray:
        return centred(self._fit.kernels[0])

    def _start(self, seed: NDArray) -> KernelFit:
        registrar, count = self._registrar, len(self._motions)
        self._box = by_detail(registrar.frame.observation, max(SIDE, REACHES_A_SIDE * self._reach))[0]
        patches = [
            self._patch(number, *registrar.read(number), each) for number, each in self._motions.items()
        ]
        fits = [
            KernelFit(patches, [first, *[self._blob] * (count - 1)], self._reach)
            for first in (seed, self._blob)
        ]
        fits[0].improve(hold_first=count > 1)
        for fit, schedule in zip(fits, (COMPACTNESS[-2:], COMPACTNESS), strict=True):
            for compactness in schedule:
                self._context.progress(0)
                if compactness > COMPACTNESS[-1]:  # the misfit is then the penalty's doing
                    fit.excess = 1.0
                fit.improve(compactness=compactness)
        return min(fits, key=lambda fit: fit.misfit)

    def _refit(self) -> None:
        """Align the frames under their kernels, leave out what moved, and fit the kernels again."""
        patches = [self._prepare(*each) for each in zip(self._motions, self._fit.kernels, strict=True)]
        fit = KernelFit(patches, list(self._fit.kernels), self._reach)
        fit.excess = self._fit.excess
        for _ in range(FITS):
            self._context.progress(0)
            fit.improve(compactness=COMPACTNESS[-1])
        self._fit = fit

    def _prepare(self, number: int, kernel: NDArray) -> Patch:
        planes, seen = self._registrar.read(number)
        if number == self._registrar.number:
            return self._patch(number, planes, seen, Motion())
        self._motions[number] = realign(
            self._registrar, self._own, planes.mean(axis=0), self._motions[number], kernel
        )
        return self._patch(number, planes, seen, self._motions[number], kernel)

    def _patch(
        self, number: int, planes: NDArray, seen: NDArray, motion: Motion, kernel: NDArray | None = None
    ) -> Patch:
        """Cut out the window at the reference's exposure. Under a `kernel`, what moved does not count."""
        registrar, window = self._registrar, self._box.slices
        grey = motion.undo(planes.mean(axis=0)[None])[:, *window]
        reference = registrar.planes[:, *window].mean(axis=0)[None]
        usable = (motion.find_covered(seen & ~registrar.find_saturated(planes)) & registrar.seen)[window]
        pair = (
            (grey, reference)
            if kernel is None
            else (blur_with(grey, self._own), blur_with(reference, kernel))
        )
        exposure = find_exposure(pair[0], pair[1], usable)
        if kernel is not None:
            usable &= ~find_moved(exposure.undo(pair[0]), pair[1], usable)
        noise = registrar.noise_of(number) / float(exposure.gain.item()) / len(planes) ** 0.5
        return Patch(exposure.undo(grey)[0], weights_beside(~usable), noise)

    def find(self, number: int, planes: NDArray, seen: NDArray, motion: Motion) -> tuple[Motion, NDArray]:
        if number in self._motions:
            return self._motions[number], centred(self._fit.kernels[list(self._motions).index(number)])
        kernel = self._fit_alone(self._patch(number, planes, seen, motion), self._blob)
        motion = realign(self._registrar, self._own, planes.mean(axis=0), motion, kernel)
        return motion, centred(self._fit_alone(self._patch(number, planes, seen, motion, kernel), kernel))

    def _fit_alone(self, patch: Patch, start: NDArray) -> NDArray:
        fit = KernelFit([self._equivalent[0], patch], [self._equivalent[1], start], self._reach)
        for _ in range(FITS):
            fit.improve(hold_first=True)
        return fit.kernels[1]
