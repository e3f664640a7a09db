"""A first look at each frame, from which the reference is chosen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from skimage.transform import resize_local_mean

from deblur._estimation.frames.sharpness import Sharpness
from deblur._estimation.noise.level import effective_noise
from deblur._pipeline.burst.frames import Frame
from deblur._psf.families import gaussian
from deblur._util.observation import brightness

GRID = 12
"""A frame's outline is its mean brightness in so many cells along each side."""
ODD, NOISY = 3.0, 1.5
"""A frame is typical unless its outline departs so many times further from the median than is usual, or it is
so many times noisier."""
UNLIKE_SHARE = 1 / 3
"""If at least this share of the frames is more blurred than the sharpest, each gets its own kernel. Fewer are
not worth the loss of the blurs that have no single kernel, and are left out."""


@dataclass(frozen=True, eq=False)
class Glance:
    """The little that is kept of each frame. `noise` is in the frame's own values."""

    layout: tuple[object, ...]
    noise: float
    sharpness: Sharpness
    outline: NDArray

    @classmethod
    def at(cls, frame: Frame) -> "Glance":
        """Measure a frame."""
        planes = frame.observation
        some = replace(planes, pixels=planes.pixels[:: max(1, planes.channels // 3)])
        noise = effective_noise(some, gaussian(1.5), None)
        outline = resize_local_mean(brightness(planes.pixels), (GRID, GRID))
        return cls(frame.layout, noise, Sharpness.of(planes), outline)


@dataclass(frozen=True)
class Lineup:
    """How the frames compare.

    Attributes
    ----------
    reference
        The frame whose view the result has.
    typical
        The frames that look like most others, the sharpest first.
    unlike
        Whether the frames need a kernel each.
    strays
        The few frames whose blur is not the one that the others share.
    """

    reference: int
    typical: Sequence[int]
    unlike: bool
    strays: frozenset[int]


def line_up(glances: Mapping[int, Glance], chosen: int | None, *, may_differ: bool) -> Lineup:
    """Compare the frames. Unless one was `chosen`, the reference is the sharpest or else the first."""
    layouts = [glances[number].layout for number in glances]
    layout = max(layouts, key=layouts.count) if chosen is None else glances[chosen].layout
    numbers = [number for number in glances if glances[number].layout == layout]
    numbers = [number for number in numbers if np.ptp(glances[number].outline)] or numbers
    outlines = np.array([glances[number].outline for number in numbers])
    oddness = np.abs(outlines - np.median(outlines, axis=0)).mean(axis=(1, 2))
    noises = np.array([glances[number].noise for number in numbers])
    is_typical = (oddness <= ODD * np.median(oddness)) & (noises <= NOISY * np.median(noises))
    typical = np.compress(is_typical, numbers).tolist() or numbers
    sharpness = {number: glances[number].sharpness for number in glances}
    usual = Sharpness.median_of([sharpness[number] for number in typical])
    ranked = sorted(typical, key=lambda number: -sharpness[number].excess(usual).mean())
    softer = sum(sharpness[number].differs_from(sharpness[ranked[0]]) for number in typical)
    if may_differ and softer >= UNLIKE_SHARE * len(typical):
        return Lineup(ranked[0] if chosen is None else chosen, ranked, True, frozenset())
    strays = {number for number in numbers if sharpness[number].differs_from(usual)}
    strays = strays if 2 * len(strays) < len(numbers) else set()
    first = next((number for number in typical if number not in strays), typical[0])
    return Lineup(first if chosen is None else chosen, ranked, False, frozenset(strays - {chosen}))
