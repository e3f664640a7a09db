"""The frames of a burst, which are read one at a time, and each as the planes that are aligned."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from deblur._io.picture import MIXED_AXIS, UNKNOWN_AXIS, Page, quantise
from deblur._io.stack_records import without_frames
from deblur._pipeline.options import RestoreOptions
from deblur._pipeline.pages import observations_of
from deblur._pipeline.stacks.colour_filter import join_colours, split_colours
from deblur._pipeline.stacks.groups import layout_of
from deblur._util.errors import InputError
from deblur._util.observation import Observation, fill_invalid


@dataclass(frozen=True)
class Burst:
    """Frames by the `names` that the user knows. `read` returns the pages of one: its channels and planes."""

    names: Sequence[str]
    read: Callable[[int], Sequence[Page]]

    @classmethod
    def numbered(cls, count: int, read: Callable[[int], Sequence[Page]]) -> "Burst":
        """Return frames that have no names of their own."""
        return cls([f"frame {number + 1}" for number in range(count)], read)

    @classmethod
    def of_stack(cls, pages: Sequence[Page], axes: str | None) -> "Burst":
        """Return the frames along a stack's T axis, or along its only one if that has no name."""
        if len({page.metadata.series for page in pages}) > 1:  # such as the extensions of a FITS file
            raise InputError("it holds several separate images; save the frames as one stack, or as files")
        names, sides, places = layout_of(pages, axes)
        if len(pages) > 1 and names in ("", UNKNOWN_AXIS, MIXED_AXIS):
            names, places = "T", [(number,) for number in range(len(pages))]
        if len(pages) > 1 and "T" not in names:
            raise InputError(
                f"the stack ({'×'.join(map(str, sides))} pages, {names}) has no axis of frames; "
                f"name its axes, as in --axes {'TZC'[: len(names)]}"
            )
        frames: dict[int, list[Page]] = {}
        for page, place in zip(pages, places, strict=True):
            own = list(zip(names, place, strict=True))
            rest = tuple(each for each in own if each[0] != "T")
            frames.setdefault(dict(own).get("T", 0), []).append(
                replace(page, metadata=replace(page.metadata, place=rest))
            )
        ordered = [frames[time] for time in sorted(frames)]
        return cls.numbered(len(ordered), lambda number: without_frames(ordered[number], pages[0]))


@dataclass(frozen=True, eq=False)
class Frame:
    """A frame's pages, and their samples as an observation whose channels are all of its planes.

    The four colours of a mosaic are planes of half the size. Invalid pixels hold their neighbours'
    values.
    """

    pages: Sequence[Page]
    observation: Observation

    @classmethod
    def of(cls, pages: Sequence[Page], options: RestoreOptions) -> "Frame":
        """Gather the planes of pages of one size."""
        if len({page.pixels.shape for page in pages}) > 1:
            raise InputError("the pages of a frame differ in size; save each size in files of its own")
        parts = observations_of(pages, options.gamma)
        planes = np.concatenate([each.pixels for each in parts])
        valid = np.logical_and.reduce([each.seen() for each in parts])
        if options.mask:
            marks = (options.mask.on(page, number, len(pages), "mask") for number, page in enumerate(pages))
            valid = valid & ~np.logical_or.reduce(list(marks))
        if pages[0].metadata.mosaic:
            planes = np.stack([colour for plane in planes for colour in split_colours(plane)])
            valid = np.logical_and.reduce(split_colours(valid))
        planes = fill_invalid(planes, valid) if valid.any() else np.zeros_like(planes)
        return cls(pages, replace(parts[0], pixels=planes, valid=None if valid.all() else valid))

    @property
    def layout(self) -> tuple[object, ...]:
        """What all the frames of a burst must share."""
        first = self.pages[0]
        return len(self.pages), first.pixels.shape, first.limits, first.metadata.mosaic

    def spread(self, plane: NDArray) -> NDArray:
        """Return a map over the planes as one over the pages' pixels."""
        rows, columns = self.pages[0].pixels.shape[:2]
        return plane.repeat(2, 0).repeat(2, 1)[:rows, :columns] if self.pages[0].metadata.mosaic else plane

    def arrays_of(self, planes: NDArray) -> list[NDArray]:
        """Return other planes as the pixels of each page. Invalid pixels stay."""
        rows, columns, channels = self.pages[0].pixels.shape
        if self.pages[0].metadata.mosaic:
            by_plane = planes.reshape(-1, 4, *planes.shape[1:])
            planes = np.stack([join_colours(list(colours))[:rows, :columns] for colours in by_plane])
        arrays = np.moveaxis(planes.reshape(-1, channels, rows, columns), 1, -1)
        if self.observation.valid is None:
            return list(arrays)
        valid = self.spread(self.observation.valid)[..., None]
        return [np.where(valid, own, page.pixels) for own, page in zip(arrays, self.pages, strict=True)]


def with_pixels(page: Page, values: NDArray) -> Page:
    """Return a page with other values, rounded to its type."""
    return replace(page, pixels=quantise(values, page))
