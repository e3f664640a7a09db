"""The part of each page that is to be restored, and how the result goes back into the page."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._io.masks import Mask
from deblur._io.picture import Page
from deblur._pipeline.codings.choice import Coding, allows_codings, find_coding
from deblur._pipeline.options import RestoreOptions
from deblur._pipeline.pages import frame_of, observations_of, region_of
from deblur._pipeline.stacks.groups import Group, groups_of, join_planes
from deblur._psf.varying import VaryingPsf
from deblur._util.boxes import Box
from deblur._util.errors import InputError
from deblur._util.observation import Observation

WIDEST_FADE, FADE_SHARE = 32, 0.3
"""A region fades into the rest over up to so many pixels, and this share of the way to its middle."""
FARTHEST_LEVEL = 1e4
"""In full scales. Beside a level so far off, single precision keeps three digits of the picture."""


@dataclass(frozen=True, eq=False)
class Subject:
    """What is restored of one page, or of one volume.

    Attributes
    ----------
    group
        Its pages and its PSF.
    area
        The box round the user's region, or the whole page.
    observation
        That part, as a picture of its own. What the user masked or left out of the region is invalid.
    opacity
        How much of the restoration shows at each pixel of the area, or None for all of it.
    coding
        How the page shows the observation, unless that is its own pixels.
    """

    group: Group
    area: Box
    observation: Observation
    opacity: NDArray[np.float32] | None = None
    coding: Coding | None = None

    @property
    def pages(self) -> tuple[int, ...]:
        """The numbers of its pages in the file."""
        return self.group.pages

    def through(self, rectangle: Box) -> Box:
        """Return the box that a rectangle cuts out of all the planes."""
        if not self.group.is_volume:
            return rectangle
        return Box((0, *rectangle.start), (len(self.group.pages), *rectangle.shape))


def subjects_of(pages: Sequence[Page], options: RestoreOptions) -> list[Subject]:
    """Apply the mask and the region of the options to each page, or refuse them if they do not fit."""
    groups, subjects = groups_of(pages, options.psf, options.axes), []
    if options.like and options.like.blurs:
        groups = [replace(group, psf=options.like.blur_of(group, len(pages))) for group in groups]
    wholes = [join_planes([pages[number] for number in group.pages]) for group in groups]

    def marks(mask: Mask, group: Group, name: str) -> NDArray[np.bool_]:
        planes = [mask.on(pages[number], number, len(pages), name) for number in group.pages]
        return np.stack(planes) if group.is_volume else planes[0]

    observations = observations_of(wholes, options.gamma)
    _check_levels(options, max(each.full_scale for each in observations))
    for group, page, observation in zip(groups, wholes, observations, strict=True):
        if group.is_volume and (
            options.gamma == "srgb" or options.method != "admm" or options.prior is not None
        ):
            raise InputError(
                "a volume is restored as linear data by its own method and priors; leave those out"
            )
        if group.is_volume and options.refit:
            raise InputError("the PSF of a volume cannot be refitted; do not ask for a refit")
        is_alone = not (group.series or group.is_volume)  # the frames of a series share one plan
        if coding := find_coding(page, observation) if is_alone and allows_codings(options) else None:
            observation = coding.decode(page, observation)
        if options.mask:
            if options.mask.marked.all():
                raise InputError("the mask covers the whole picture; mark only the pixels to be ignored")
            observation = replace(observation, valid=observation.seen() & ~marks(options.mask, group, "mask"))
        if options.region is None:
            subjects.append(Subject(group, frame_of(page), observation, coding=coding))
            continue
        if isinstance(options.region, Mask):
            inside = marks(options.region, group, "region's mask")
            if not inside.any():
                raise InputError("the region's mask marks no pixel; mark those to be restored in white")
        else:
            inside = np.zeros(frame_of(page).shape, bool)
            rows, columns = region_of(pages[group.pages[0]], options.region, "region").slices
            inside[..., rows, columns] = True
        subject = replace(_within(group, observation, inside), coding=coding)
        if isinstance(group.psf, VaryingPsf):
            psf = _varying_psf_over(subject.area, group.psf, frame_of(page), options.psf_scale or 1)
            subject = replace(subject, group=replace(group, psf=psf))
        subjects.append(subject)
    return subjects


def _check_levels(options: RestoreOptions, full_scale: float) -> None:
    """Refuse a camera's level beside which the picture's values would be lost to rounding."""
    for name in ("gain", "offset", "background"):
        if abs(level := getattr(options, name) or 0) > FARTHEST_LEVEL * full_scale:
            raise InputError(
                f"the {name} is {level:g}, but the picture's values end at {full_scale:.3g}; "
                "give it in their units"
            )


def _varying_psf_over(area: Box, field: VaryingPsf, frame: Box, scale: float) -> VaryingPsf:
    """Return the part of a varying PSF that lies over a region, unless it is the region's own."""
    own = [round(scale * side) for side in field.frame]
    if np.abs(np.subtract(own, area.shape)).max() <= 1:
        return field
    if field.is_a_map_of(frame.shape):
        return replace(field, frame=frame.shape).within(area)
    replace(field, frame=tuple(own)).for_picture(frame.shape)  # which refuses that of another picture
    start = np.multiply(area.start, field.frame) // frame.shape
    shape = np.maximum(np.rint(np.divide(area.shape, scale)), 1).astype(int)
    return field.within(Box(tuple(start.tolist()), tuple(shape.tolist())))


def _within(group: Group, observation: Observation, inside: NDArray[np.bool_]) -> Subject:
    area = Box.holding(inside)
    part = observation.window(area)
    valid = part.seen() & inside[area.slices]
    part = replace(part, valid=None if valid.all() else valid, origin=None, whole_shape=None)
    if inside.all():
        return Subject(group, area, part)
    # The picture's own frame is no edge of the region.
    around = area.grown(1, observation.box)
    depth = ndimage.distance_transform_cdt(inside[around.slices])[area.relative_to(around).slices]
    way = np.minimum(
        depth / np.float32(np.clip(FADE_SHARE * depth.max(), 1, WIDEST_FADE)), 1, dtype=np.float32
    )
    return Subject(group, area, part, way * way * (3 - 2 * way))
