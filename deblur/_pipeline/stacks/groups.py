"""Which pages of a file make a volume, which share their settings, and which PSF belongs to each."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from deblur._io.picture import MIXED_AXIS, UNKNOWN_AXIS, Page
from deblur._psf.microscopes import Microscope
from deblur._psf.psf import Psf, PsfRequest
from deblur._psf.varying import ChannelPsfs
from deblur._util.errors import InputError


@dataclass(frozen=True)
class Group:
    """The pages that are restored as one: a single page, or the planes of a volume.

    Attributes
    ----------
    pages
        Their numbers in the file, in the order of the planes.
    psf
        What the user gave or asked for, for this group's channel.
    series
        What it has in common with the groups that may share its settings, or None if there are none.
    declared
        Whether the file or the user said that those are frames of one channel.
    channel
        Its index along the stack's axis of channels.
    """

    pages: tuple[int, ...]
    psf: Psf | PsfRequest
    series: Hashable = None
    declared: bool = False
    channel: int = 0

    @property
    def is_volume(self) -> bool:
        return len(self.pages) > 1


def groups_of(pages: Sequence[Page], psf: Psf | PsfRequest, axes: str | None) -> list[Group]:
    """Sort pages into groups, or refuse a PSF that does not suit them. `axes` names those of the stack."""
    groups = []
    for series in dict.fromkeys(page.metadata.series for page in pages):
        numbers = [number for number, page in enumerate(pages) if page.metadata.series == series]
        names, sides, places = layout_of([pages[number] for number in numbers], axes)
        depth = _z_axis(names, sides, psf)
        members: dict[tuple[int, ...], list[int]] = {}
        place_of = dict(zip(numbers, places, strict=True))
        for number, place in place_of.items():
            key = (
                tuple(index for axis, index in enumerate(place) if axis != depth) if places[0] else (number,)
            )
            members.setdefault(key, []).append(number)
        for own in members.values():
            own.sort(key=place_of.__getitem__)  # a file may store its planes in any order
            first, place = pages[own[0]], place_of[own[0]]
            if len({(pages[number].pixels.shape, pages[number].pixels.dtype) for number in own}) > 1:
                raise InputError(
                    "its pages differ in size or type, and make no volume; give a PSF of two axes"
                )
            channel, channels = (place[names.index("C")], sides[names.index("C")]) if "C" in names else (0, 1)
            declared = bool(names) and set(names) <= set("TCZ")
            key_of_series = (series, channel, first.pixels.shape, first.pixels.dtype)
            shares = len(members) > channels and (declared or first.bits > 8)
            own_psf = _resolve(_of_channel(psf, channel, channels), first, len(own))
            groups.append(Group(tuple(own), own_psf, key_of_series if shares else None, declared, channel))
    return groups


def layout_of(pages: Sequence[Page], axes: str | None) -> tuple[str, list[int], list[tuple[int, ...]]]:
    """Return the letters and the sides of a stack's axes that have several pages, and each page's indices."""
    stated = "".join(axis for axis, _ in pages[0].metadata.place)
    indices = np.array([[index for _, index in page.metadata.place] for page in pages], int).reshape(
        len(pages), -1
    )
    long = np.flatnonzero(np.ptp(indices, axis=0))
    sides = (indices.max(axis=0)[long] + 1).tolist()
    letters = stated if axes is None else axes.upper().removesuffix("YX")
    if len(letters) == len(stated):
        letters = "".join(letters[axis] for axis in long)
    elif len(letters) != len(long):
        have = f"the sides {'×'.join(map(str, sides))}" if sides else "no axis"
        raise InputError(
            f"the axes {axes} do not fit a stack that has {have} before its rows; give a letter for each"
        )
    return letters, sides, [tuple(row) for row in indices[:, long].tolist()]


def _z_axis(names: str, sides: Sequence[int], psf: Psf | PsfRequest) -> int | None:
    """Return the axis along which the pages make volumes under this PSF, or None if they stay apart."""
    parts = getattr(psf, "parts", (psf,))
    is_volume = any(isinstance(part, Psf) and part.kernel.ndim == 3 for part in parts)
    models = [part for part in parts if isinstance(part, Microscope)]
    if "Z" in names and (is_volume or models or psf == PsfRequest("points")):
        return names.index("Z")
    if not is_volume and not (names and any(model.optics.step for model in models)):
        return None
    if names.count(UNKNOWN_AXIS) == 1:
        return names.index(UNKNOWN_AXIS)
    if names == MIXED_AXIS:
        raise InputError(
            "its OME record does not say which page is which plane, as when that is in a companion file; "
            "give --axes Z if the pages are one Z-stack, or export the set as one file"
        )
    if not names:
        raise InputError(
            "the PSF has three axes and the picture two; give a Z-stack, or the PSF's plane that is in focus"
        )
    raise InputError(
        f"it is not known which axis of the stack ({'×'.join(map(str, sides))} pages, {names}) is Z; "
        f"name its axes, as in --axes {'TCZ'[-len(names) :]} or axes={'TCZ'[-len(names) :]!r}"
    )


def _of_channel(psf: Psf | PsfRequest, channel: int, channels: int) -> Psf | PsfRequest:
    if not isinstance(psf, ChannelPsfs) or channels == 1:
        return psf
    if len(psf.parts) != channels:
        raise InputError(
            f"there are {len(psf.parts)} PSFs for a stack of {channels} channels; give one, or one for each"
        )
    return replace(psf.parts[channel], file=psf.file, optics=psf.optics) if psf.file else psf.parts[channel]


def _resolve(psf: Psf | PsfRequest, page: Page, planes: int) -> Psf | PsfRequest:
    """Give a microscope's model the optics that the file states."""
    if isinstance(psf, Microscope):
        return psf.in_file(page.metadata.optics, planes)
    if isinstance(psf, ChannelPsfs) and any(isinstance(part, Microscope) for part in psf.parts):
        stated = page.metadata.optics
        return ChannelPsfs.of(
            [each.in_file(stated, planes) if isinstance(each, Microscope) else each for each in psf.parts]
        )
    if isinstance(psf, Psf) and planes > 1 and psf.kernel.ndim == 2 and psf.family != "none":
        raise InputError("some of the PSFs have three axes and some two; give the same kind for each channel")
    return psf


def join_planes(planes: Sequence[Page]) -> Page:
    """Return the planes of a volume as one page whose arrays have a first axis more."""
    if len(planes) == 1:
        return planes[0]
    alpha = (
        np.stack([page.alpha for page in planes if page.alpha is not None])
        if planes[0].alpha is not None
        else None
    )
    holes = [
        np.zeros(page.pixels.shape[:2], bool) if page.missing is None else page.missing for page in planes
    ]
    missing = np.stack(holes) if any(page.missing is not None for page in planes) else None
    return replace(planes[0], pixels=np.stack([page.pixels for page in planes]), alpha=alpha, missing=missing)
