"""Frames behind a 2×2 colour filter.

The four colour planes are restored as frames of one series of half the size: they share the blur, the
gain and the content, and each has its own sky.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from deblur._io.masks import Mask
from deblur._io.picture import Page
from deblur._parallel import Pool
from deblur._pipeline.assembly import Watcher
from deblur._pipeline.options import RestoreOptions
from deblur._pipeline.pages import crop_page, frame_of, region_of
from deblur._pipeline.report import PageReport, Studies
from deblur._pipeline.restorer import Planner, Restoration, Restorer
from deblur._pipeline.stacks.colour_filter import join_colours, split_colours
from deblur._pipeline.subjects import subjects_of
from deblur._psf.microscopes import Microscope
from deblur._psf.psf import Psf, PsfRequest, centred
from deblur._psf.sampling import in_pixels_of
from deblur._psf.varying import ChannelPsfs
from deblur._util.boxes import Box
from deblur._util.context import Progress, unwatched
from deblur._util.errors import InputError
from deblur._util.notes import Note
from deblur._util.optics import Optics

if TYPE_CHECKING:
    from deblur._estimation.blur.estimate import BlurEstimate

APART = Note("the four planes of the colour filter were restored apart, so the frame can still be demosaiced")


class MosaicRestorer:
    """Has the methods of `Restorer`. Every box and every blur that it takes or gives counts whole pixels."""

    def __init__(
        self, pages: Sequence[Page], options: RestoreOptions, pool: Pool, studies: Studies | None = None
    ) -> None:
        self.pages, self.options = pages, options
        self._inner = Restorer(list(_as_frames(pages)), self._halve(options), pool, studies)
        self.studies = self._inner.studies

    def check(self) -> None:
        self._inner.check()

    def lead_of(self, page: int) -> int:
        return self._inner.lead_of(4 * page) // 4

    def is_all_one(self) -> bool:
        return len(self.pages) == 1

    def estimate(self, page: int = 0, progress: Progress = unwatched) -> "BlurEstimate":
        return _enlarge(self._inner.estimate(self._inner.lead_of(4 * page), progress))

    def report(self, page: int = 0, progress: Progress = unwatched) -> PageReport:
        return self._merge([self._inner.report(number, progress) for number in _frames_of(page)], page)

    def preview(
        self, box: Box, page: int = 0, progress: Progress = unwatched, watcher: Watcher | None = None
    ) -> Page:
        """No piece is finished before its last plane is, so the watcher is told of none."""
        cells = _cells(region_of(self.pages[page], box))
        return self._as_mosaic([self._inner.preview(cells, n, progress) for n in _frames_of(page)], page, box)

    def preview_under(self, planner: Planner, box: Box, page: int = 0) -> Page | None:
        cells = _cells(region_of(self.pages[page], box))
        parts = [part for n in _frames_of(page) if (part := self._inner.preview_under(planner, cells, n))]
        return self._as_mosaic(parts, page, box) if len(parts) == 4 else None

    def restore(self, progress: Progress = unwatched, watcher: Watcher | None = None) -> Restoration:
        planes, pages, reports = self._inner.restore(progress), [], []
        for number, page in enumerate(self.pages):
            own = slice(4 * number, 4 * number + 4)
            pages.append(self._as_mosaic(planes.pages[own], number, region_of(page, self.options.crop)))
            reports.append(self._merge(planes.reports[own], number))
        return Restoration(pages, reports)

    def apart(self, pages: Sequence[Page]) -> tuple[Restorer, list[Page]]:
        """Return the restorer of the colour planes, and those of whole pages."""
        return self._inner, list(_as_frames(pages))

    def _merge(self, reports: Sequence[PageReport], page: int) -> PageReport:
        """Return the report of a page from those of its colour planes."""
        report, psf = next((each for each in reports if each.plan), reports[0]), self._given(self.options)
        notes: tuple[Note, ...] = (APART,) if report.plan else ()
        if isinstance(psf, PsfRequest) or self.options.refit:
            psf = _double(report.psf)
        else:
            psf, resampled = in_pixels_of(psf, self.pages[page].metadata.optics, self.options.psf_scale)
            notes = (*resampled, *notes)
        estimate = report.estimate and _enlarge(report.estimate)
        return replace(report, psf=psf, estimate=estimate, notes=(*notes, *report.notes))

    def _given(self, options: RestoreOptions) -> Psf | PsfRequest:
        psf = options.psf
        return psf.in_file(self.pages[0].metadata.optics, 1) if isinstance(psf, Microscope) else psf

    def _halve(self, options: RestoreOptions) -> RestoreOptions:
        # This refuses a mask or a region in the user's pixels.
        subjects = subjects_of(self.pages, replace(options, like=None))
        if any(subject.group.is_volume for subject in subjects):
            raise InputError("frames behind a colour filter make no volume; give a PSF of two axes")
        psf, region = self._given(options), options.region
        if isinstance(psf, PsfRequest):
            psf = replace(psf, size=psf.size and max(psf.size // 2, 3))
        else:
            psf = _within_a_plane(psf, self.pages[0].metadata.optics, options.psf_scale)
        return replace(
            options,
            psf=psf,
            psf_scale=None,
            axes=None,
            like=options.like
            and replace(options.like, pages=[each for each in options.like.pages for _ in range(4)]),
            crop=options.crop and _cells(region_of(self.pages[0], options.crop)),
            mask=options.mask and _mark_cells(options.mask),
            region=_cells(region) if isinstance(region, Box) else region and _mark_cells(region),
        )

    def _as_mosaic(self, parts: Sequence[Page], number: int, box: Box) -> Page:
        """Return a box of a page from the restored planes that cover it. Only the region changes."""
        before, region = crop_page(self.pages[number], box), self.options.region
        part = max(parts, key=lambda each: each.bits)
        pixels = join_colours([each.pixels[..., 0] for each in parts])[..., None]
        pixels = pixels[Box(tuple(start % 2 for start in box.start), box.shape).slices]
        if region is not None:
            inside = np.zeros(frame_of(self.pages[number]).shape, bool)
            place = region.slices if isinstance(region, Box) else region.marked[number % len(region.marked)]
            inside[place] = True
            pixels = np.where(inside[box.slices][..., None], pixels, before.pixels)
        metadata = replace(before.metadata, widened=part.metadata.widened)
        return replace(before, pixels=pixels, bits=part.bits, metadata=metadata)


AnyRestorer = Restorer | MosaicRestorer


def restorer_for(
    pages: Sequence[Page], options: RestoreOptions, pool: Pool, studies: Studies | None = None
) -> AnyRestorer:
    """Return the restorer that suits the pages of a file."""
    mosaics = {page.metadata.mosaic for page in pages}
    if len(mosaics) > 1:
        raise InputError(
            "only some of its images lie behind a colour filter; save those in a file of their own"
        )
    if options.like and options.like.blurs and {options.like.mosaic} != mosaics:
        raise InputError(
            "only one of it and the record's picture lies behind a colour filter; give --psf too"
        )
    return (MosaicRestorer if mosaics.pop() else Restorer)(pages, options, pool, studies)


def _frames_of(page: int) -> range:
    return range(4 * page, 4 * page + 4)


def _as_frames(pages: Sequence[Page]) -> Iterator[Page]:
    for number, page in enumerate(pages):
        holes = [None] * 4 if page.missing is None else split_colours(page.missing)
        for frame, pixels, missing in zip(
            _frames_of(number), split_colours(page.pixels[..., 0]), holes, strict=True
        ):
            metadata = replace(page.metadata, mosaic=False, optics=Optics(), place=(("T", frame),))
            yield replace(page, pixels=pixels[..., None], missing=missing, metadata=metadata)


def _cells(box: Box) -> Box:
    return Box.between([start // 2 for start in box.start], [-(-stop // 2) for stop in box.stop])


def _mark_cells(mask: Mask) -> Mask:
    marked = np.logical_or.reduce(split_colours(mask.marked))
    return replace(mask, marked=marked.repeat(4, axis=0) if len(marked) > 1 else marked)


def _within_a_plane(psf: Psf, optics: Optics, scale: float | None) -> Psf:
    """Return the blur between the pixels of one colour, which sample the light and do not bin it."""
    from scipy.signal import resample_poly

    if isinstance(psf, ChannelPsfs) and psf.file is None:
        raise InputError("a frame behind a colour filter takes one PSF; give one, or demosaic it first")
    psf = in_pixels_of(psf, optics, scale)[0]
    if psf.parameters or psf.cells or psf.family == "none":
        return psf.scaled(0.5)
    kernel = np.pad(psf.kernel, [(side // 2 % 2,) * 2 for side in psf.kernel.shape])  # the centre is kept
    kernel = resample_poly(resample_poly(kernel, 1, 2, axis=0), 1, 2, axis=1)
    return Psf(centred(np.maximum(kernel, 0)), "model" if psf.family == "model" else "array")


def _double(psf: Psf) -> Psf:
    return psf.resampled(2).rounded()


def _enlarge(estimate: "BlurEstimate") -> "BlurEstimate":
    return replace(estimate, ranked=tuple(replace(each, psf=_double(each.psf)) for each in estimate.ranked))
