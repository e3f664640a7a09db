"""Between the pages of a file and the observations of the numerical code."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deblur._io.picture import Page
from deblur._psf.psf import Psf
from deblur._psf.sampling import in_pixels_of
from deblur._util.boxes import Box
from deblur._util.errors import InputError
from deblur._util.notes import Note
from deblur._util.observation import Observation


def observations_of(pages: Sequence[Page], gamma: str = "auto") -> list[Observation]:
    """Return a view of each page. Wholly transparent pixels are not data, nor are those declared missing.

    Pages of one sample type share their full scale, or a given noise would mean something else on each.
    Measurements are linear, as is a stack of grey pages of more than 8 bits.
    """
    scales: dict[tuple[np.dtype, int], float] = {}
    for page in pages:
        kind = (page.pixels.dtype, page.bits)
        scales[kind] = max(scales.get(kind, 0), page.full_scale)
    return [
        Observation(
            np.moveaxis(page.pixels, -1, 0),
            scales[page.pixels.dtype, page.bits],
            page.limits,
            _valid(page),
            page.metadata.jpeg_table,
            optics=page.metadata.optics,
            linear=_is_linear(page, len(pages)) if gamma == "auto" else gamma == "linear",
        )
        for page in pages
    ]


def frame_of(page: Page) -> Box:
    """Return the box that holds the whole page."""
    return Box.around(page.pixels.shape[:-1])


def region_of(page: Page, crop: Box | None, name: str = "crop") -> Box:
    """Return the part of a page that was asked for, or refuse a crop that does not lie in it."""
    frame = frame_of(page)
    if crop is not None and crop.grown(0, frame) != crop:
        raise InputError(
            f"the {name} {','.join(map(str, crop.xywh))} reaches past the picture "
            f"({frame.shape[1]}×{frame.shape[0]}); give X,Y,W,H inside it"
        )
    return crop or frame


def crop_page(page: Page, box: Box) -> Page:
    """Return a view of a part of a page."""
    if box == frame_of(page):
        return page
    metadata = page.metadata
    offset = tuple(a + b for a, b in zip(metadata.offset, box.start, strict=True))
    metadata = replace(metadata, offset=offset, full_shape=metadata.full_shape or frame_of(page).shape)
    return replace(page.map_arrays(lambda samples: samples[box.slices]), metadata=metadata)


def fit_psf(psf: Psf, observation: Observation, scale: float | None) -> tuple[Psf, tuple[Note, ...]]:
    """Return a user's PSF in the pixels of a picture, with a note if that resized it, or refuse it."""
    psf, notes = in_pixels_of(psf, observation.optics, scale)
    return psf.for_picture(observation.shape, observation.channels), notes


def _is_linear(page: Page, pages: int) -> bool | None:
    is_stack = pages > 1 and page.limits is not None and page.bits > 8 and page.colour != "rgb"
    return (
        page.metadata.measured or page.metadata.tone is not None or is_stack or page.pixels.ndim > 3 or None
    )


def _valid(page: Page) -> np.ndarray | None:
    hidden = [
        mask for mask in (page.missing, None if page.alpha is None else page.alpha <= 0) if mask is not None
    ]
    return ~np.logical_or.reduce(hidden) if any(mask.any() for mask in hidden) else None
