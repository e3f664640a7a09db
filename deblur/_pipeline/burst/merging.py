"""The one picture that stands for all the frames: their mean, or under unlike blurs their equivalent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._estimation.frames.comparison import weights_beside
from deblur._estimation.frames.motion import Motion
from deblur._estimation.noise.estimate import MISFIT
from deblur._operators.stacked import PeriodicDomain, StackedFrames
from deblur._pipeline.burst.blurs import FrameBlurs
from deblur._pipeline.burst.registration import OTHER_SCENE, FrameReport, Registrar, in_turn
from deblur._solvers.splitting.stages import START_SMOOTHING
from deblur._util.context import Context
from deblur._util.errors import InputError

HALO = 2
"""What moved is avoided by so many pixels, since its faint rim passes for noise."""
PASSES = 3
"""Frames of unlike blurs are stacked so many times, since each pass improves the guess past their edges."""


@dataclass(frozen=True, eq=False)
class Merged:
    """The one picture that stands for all the frames.

    Attributes
    ----------
    planes
        Its samples, in the reference's values.
    support
        The sum of the frames' weights at each pixel.
    frames
        The report of each frame that was tried.
    kernel
        Its blur, unless that is the one which all the frames have.
    """

    planes: NDArray
    support: NDArray[np.float32]
    frames: dict[int, FrameReport]
    kernel: NDArray | None = None


def merge_alike(registrar: Registrar, others: Sequence[int], context: Context) -> Merged:
    """Average the reference and the `others`, without what has moved in them."""

    def register(number: int) -> tuple[FrameReport, NDArray, NDArray]:
        planes, seen = registrar.read(number)
        if (motion := registrar.locate(planes)) is None:
            return FrameReport(OTHER_SCENE), planes, seen
        planes, usable = motion.undo(planes), motion.find_covered(seen) & registrar.seen
        return registrar.compare(number, planes, usable, FrameReport(motion=motion)), planes, usable

    total, support = registrar.planes.copy(), np.ones(registrar.seen.shape, np.float32)
    frames = {registrar.number: FrameReport(weight=1.0)}
    for number, (report, planes, usable) in in_turn(register, others, context):
        frames[number] = report
        if report.exposure:
            weights = (
                np.float32(report.weight) * usable * weights_beside(report.moved_pixels(usable.shape), HALO)
            )
            total += weights * report.exposure.undo(planes)
            support += weights
    mean = np.where(
        registrar.find_saturated(registrar.planes),
        np.maximum(total / support, registrar.planes),
        total / support,
    )
    return Merged(registrar.to_file(mean), support, frames)


def merge_unlike(
    registrar: Registrar, others: Sequence[int], blurs: FrameBlurs, scene: NDArray, context: Context
) -> Merged:
    """Stack the reference and the `others` under their kernels. `scene` is the reference, restored alone."""
    own = blurs.find(registrar.number, registrar.planes, registrar.seen, Motion())[1]

    def register(number: int) -> FrameReport:
        planes, seen = registrar.read(number)
        if (motion := registrar.locate(planes)) is None:
            return FrameReport(OTHER_SCENE)
        try:
            motion, kernel = blurs.find(number, planes, seen, motion)
        except InputError:
            return FrameReport("its blur cannot be measured")
        # Near an edge each frame saw a part of the scene that the other did not.
        shared = np.pad(motion.find_covered(seen) & registrar.seen, 1)
        shared = ndimage.minimum_filter(shared, max(*own.shape, *kernel.shape) // 2 | 1)[1:-1, 1:-1]
        return registrar.compare(
            number, motion.undo(planes), shared, FrameReport(motion=motion, kernel=kernel), own
        )

    def lay(number: int) -> tuple[NDArray, NDArray]:
        (planes, seen), report = registrar.read(number), frames[number]
        usable = report.motion.find_covered(seen & ~registrar.find_saturated(planes)) & registrar.seen
        planes = report.motion.undo(planes)
        weights = usable * weights_beside(report.moved_pixels(usable.shape), HALO)
        return report.exposure.undo(planes) if report.exposure else planes, weights

    frames = {
        registrar.number: FrameReport(weight=1.0, kernel=own),
        **dict(in_turn(register, others, context.part(0, 0.5))),
    }
    kernels = {number: each.kernel for number, each in frames.items() if each.kernel is not None}
    domain = PeriodicDomain(registrar.seen.shape, max(max(each.shape) for each in kernels.values()) // 2)
    guess = domain.extend_and_transform(registrar.to_units(scene))
    for done in range(PASSES):
        stack, support = StackedFrames(domain, guess), np.zeros(registrar.seen.shape, np.float32)
        part = context.part(0.5, 1).part(done / PASSES, (done + 1) / PASSES)
        for number, (planes, weights) in in_turn(lay, list(kernels), part):
            stack.add(planes, kernels[number], frames[number].weight, weights)
            support += np.float32(frames[number].weight) * weights
        guess = stack.better_scene(
            START_SMOOTHING * max(registrar.noise_of(registrar.number) ** 2 / stack.weight, MISFIT**2)
        )
    planes, kernel = stack.equivalent(positive=bool(registrar.frame.observation.linear))
    return Merged(registrar.to_file(planes), support, frames, kernel)
