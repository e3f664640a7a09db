"""A burst that a Python caller holds: a list of pictures, or a stack."""

from dataclasses import replace
from typing import Any

import numpy as np

from deblur._parallel import Pool
from deblur._pipeline.burst.combine import Combination, combine_frames
from deblur._pipeline.burst.frames import Burst
from deblur._pipeline.containers import Rebuild, unpack
from deblur._pipeline.options import RestoreOptions
from deblur._util.checks import is_tensor
from deblur._util.errors import InputError


def combine_arrays(
    image: Any, channel_axis: int | None, options: RestoreOptions, pool: Pool
) -> tuple[Combination, Rebuild, int | None]:
    """Return the combination, a function that makes a picture like a frame, and a frame's channel axis.

    A stack is cut into views, so that a memory-mapped one is read a frame at a time.
    """
    if not isinstance(image, list | tuple):
        image, channel_axis, axes = _frames_of(image, channel_axis, options.axes)
        options = replace(options, axes=axes)

    def read(number: int) -> Any:
        return unpack(image[number], channel_axis, options.alpha, is_stack=options.axes is not None)

    burst = Burst.numbered(len(image), lambda number: read(number)[0])
    combination = combine_frames(burst, options, pool)
    return combination, read(combination.reference)[1], channel_axis


def _frames_of(
    stack: Any, channel_axis: int | None, axes: str | None
) -> tuple[list[Any], int | None, str | None]:
    """Return the frames, and their own channel axis and axes."""
    if not (isinstance(stack, np.ndarray) or is_tensor(stack)):
        raise InputError("there is only one frame to combine; give a list of pictures, or a stack of frames")
    if channel_axis is not None and not (
        isinstance(channel_axis, int | np.integer) and -stack.ndim <= channel_axis < stack.ndim
    ):
        raise InputError(
            f"channel_axis is {channel_axis!r}; give the number of one of the stack's axes, or None"
        )
    channel = None if channel_axis is None else int(channel_axis) % stack.ndim
    leading = [axis for axis in range(stack.ndim) if axis != channel][:-2]
    letters = "T" if axes is None else axes.upper().removesuffix("YX")
    if not leading or (channel is None and axes is None and stack.shape[-1] <= 4):
        raise InputError(
            f"the image has the shape {tuple(stack.shape)}; "
            "give a stack of frames, with channel_axis if they have colours"
        )
    if len(letters) != len(leading) or "T" not in letters:
        raise InputError(
            f"name the stack's {len(leading)} axes before its rows, with T for the frames, "
            f"as in axes={'TZC'[: len(leading)]!r}"
        )
    time = leading[letters.index("T")]
    frames = [stack[(slice(None),) * time + (number,)] for number in range(stack.shape[time])]
    return frames, None if channel is None else channel - (channel > time), letters.replace("T", "") or None
