"""Laying each frame onto the reference, and what is then known about it."""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from deblur._estimation.frames.comparison import Exposure, find_exposure, find_moved
from deblur._estimation.frames.kernels import blur_with
from deblur._estimation.frames.motion import Aligner, Motion
from deblur._estimation.levels import clipping, value_range
from deblur._pipeline.burst.frames import Burst, Frame
from deblur._pipeline.burst.survey import Glance
from deblur._pipeline.options import RestoreOptions
from deblur._util.context import Context
from deblur._util.srgb import light_to_srgb, srgb_to_light

Result = TypeVar("Result")

MOST_MOVED = 0.5
"""A frame is left out if more than this share of it differs from the reference."""
SIDE_BY_SIDE = 4
"""At most so many frames are in memory at once, however many cores there are."""
LEAST_NOISE = 1e-4
"""No frame counts as having less noise than this share of the contrast."""

OTHER_SCENE = "it does not show the scene of the reference"
MOSTLY_UNLIKE = "most of it differs from the reference"


@dataclass(frozen=True, eq=False)
class FrameReport:
    """What became of one frame.

    Attributes
    ----------
    left_out
        Why it was not used, or nothing if it was.
    motion, exposure
        How it lies against the reference, and how bright it is.
    weight
        What each of its pixels counts, where the reference's count 1.
    kernel
        Its own blur, if it has one.
    moved
        The share of it that differs from the reference. Those pixels are kept as compressed `marks`.
    """

    left_out: str = ""
    motion: Motion = field(default_factory=Motion)
    exposure: Exposure | None = None
    weight: float = 0.0
    kernel: NDArray | None = None
    moved: float = 0.0
    marks: bytes = b""

    def moved_pixels(self, shape: tuple[int, ...]) -> NDArray[np.bool_]:
        """Return the pixels at which the frame differs from the reference."""
        if not self.marks:
            return np.zeros(shape, bool)
        bits = np.unpackbits(np.frombuffer(zlib.decompress(self.marks), np.uint8), count=shape[0] * shape[1])
        return bits.reshape(shape).astype(bool)


class Registrar:
    """Reads frames in units in which the reference has contrast 1, and compares them with that.

    Attributes
    ----------
    frame, number
        The reference.
    planes, seen
        Its samples in those units, and which of them are data.
    in_light
        Whether the units undo the sRGB curve.
    """

    def __init__(
        self, burst: Burst, options: RestoreOptions, glances: Mapping[int, Glance], number: int
    ) -> None:
        assert options.combine
        self._burst = burst
        self._options = options
        self._glances = glances
        self._weights = options.combine.weights
        self.number, self.frame = number, Frame.of(burst.read(number), options)
        self._range, self.seen = value_range(self.frame.observation), self.frame.observation.seen()
        self.use_light(self.frame.observation.linear is False)
        self._aligner = Aligner(self.planes.mean(axis=0))

    def use_light(self, in_light: bool) -> None:
        """Choose whether the frames are mixed as light, or as the values that the files hold."""
        self.in_light = in_light
        self._dark, light = self._to_light(np.array(self._range)).tolist()
        self._contrast = light - self._dark or 1.0
        self.planes = self.to_units(self.frame.observation.pixels)
        self._ceiling = self.to_units(np.array([clipping(self.frame.observation)[1]], np.float32))

    def _to_light(self, values: NDArray) -> NDArray:
        return srgb_to_light(values / self.frame.observation.full_scale) if self.in_light else values

    def to_units(self, values: NDArray) -> NDArray[np.float32]:
        """Convert the reference's values."""
        return (
            (self._to_light(values.astype(np.result_type(values, np.float32))) - self._dark) / self._contrast
        ).astype(np.float32)

    def to_file(self, planes: NDArray) -> NDArray:
        """Convert back, within what the reference could record."""
        observation = self.frame.observation
        values = planes.astype(np.result_type(observation.pixels, np.float32)) * self._contrast + self._dark
        values = light_to_srgb(values) * observation.full_scale if self.in_light else values
        return np.clip(values, *observation.recordable())

    def read(self, number: int) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        """Return a frame's planes, and which pixels are data."""
        if number == self.number:
            return self.planes, self.seen
        observation = Frame.of(self._burst.read(number), self._options).observation
        return self.to_units(observation.pixels), observation.seen()

    def find_saturated(self, planes: NDArray) -> NDArray[np.bool_]:
        """Return the pixels at which some plane says only that the light was at least so much."""
        return planes.max(axis=0) >= self._ceiling

    def noise_of(self, number: int) -> float:
        """Return a frame's noise as a share of the reference's contrast."""
        return max(self._glances[number].noise / (self._range[1] - self._range[0] or 1), LEAST_NOISE)

    def locate(self, planes: NDArray) -> Motion | None:
        """Return how a frame lies against the reference, or None if it shows something else."""
        return self._aligner.find(planes.mean(axis=0))

    def compare(
        self,
        number: int,
        planes: NDArray,
        usable: NDArray,
        report: FrameReport,
        own_kernel: NDArray | None = None,
    ) -> FrameReport:
        """Complete the report of an aligned frame. If that has a kernel, `own_kernel` is the reference's."""
        reference = self.planes
        if report.kernel is not None and own_kernel is not None:
            planes, reference = blur_with(planes, own_kernel), blur_with(reference, report.kernel)
        exposure = find_exposure(planes, reference, usable)
        moved = find_moved(exposure.undo(planes), reference, usable)
        if (share := float(moved[usable].mean()) if usable.any() else 1.0) > MOST_MOVED:
            return FrameReport(MOSTLY_UNLIKE)
        weight = (float(exposure.gain.mean()) * self.noise_of(self.number) / self.noise_of(number)) ** 2
        return replace(
            report,
            exposure=exposure,
            weight=self._weights[number] / self._weights[self.number] if self._weights else weight,
            moved=share,
            marks=zlib.compress(np.packbits(moved).tobytes()),
        )


def in_turn(
    work: Callable[[int], Result], numbers: Sequence[int], context: Context
) -> Iterator[tuple[int, Result]]:
    """Yield each frame's number and result in order, so that sums do not depend on the number of threads."""
    step = min(context.threads, SIDE_BY_SIDE)
    for start in range(0, len(numbers), step):
        context.progress(start / len(numbers))
        yield from zip(some := numbers[start : start + step], context.map(work, some), strict=True)
