"""TIFF, through tifffile: any sample type, any number of pages."""

import itertools
import logging
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from typing import Any, BinaryIO

import numpy as np
import tifffile
from PIL import Image
from PIL.JpegImagePlugin import zigzag_index
from tifffile import COMPRESSION, EXTRASAMPLE, FILETYPE, PHOTOMETRIC, PLANARCONFIG, RESUNIT

from deblur._io.formats import raw, tiff_exif
from deblur._io.formats.tiff_geometry import with_geometry
from deblur._io.formats.tiff_records import NO_DATA, PER_INCH, Layout, Tag, kept_tags, lost_tags
from deblur._io.orientation import orient
from deblur._io.picture import (
    PALETTE_NOTE,
    Colour,
    Metadata,
    Page,
    check_size,
    expand_palette,
    off_no_data,
    quantise,
)
from deblur._io.records.exif_tags import DESCRIPTION
from deblur._util.errors import InputError

_ORIENTATION, _COLOUR_MAP, _XMP, _DNG_VERSION = 274, 320, 700, 50706
_COLOURS: dict[int, tuple[Colour, int]] = {
    PHOTOMETRIC.MINISWHITE: ("grey", 1),
    PHOTOMETRIC.MINISBLACK: ("grey", 1),
    PHOTOMETRIC.PALETTE: ("grey", 1),
    PHOTOMETRIC.RGB: ("rgb", 3),
    PHOTOMETRIC.SEPARATED: ("cmyk", 4),
}
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)


@contextmanager
def _strictly() -> Iterator[None]:
    """Raise when the chain of pages or strips is broken. tifffile only logs it, and returns what is left."""
    faults, thread = [], threading.get_ident()

    def intercept(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        message = record.getMessage()
        if any(sign in message for sign in ("TiffPages", "page offset", "segments", "Strip", "Tile")):
            faults.append(message)
        return False

    tifffile.logger().addFilter(intercept)
    try:
        yield
    finally:
        tifffile.logger().removeFilter(intercept)
    if faults:
        raise EOFError("some of its pages or strips are missing")


def _invert(pixels: np.ndarray, bits: int) -> np.ndarray:
    """Swap black and white; doing it twice gives every sample back."""
    if pixels.dtype.kind == "u":
        return (1 << bits) - 1 - pixels
    return -pixels if pixels.dtype.kind == "f" else ~pixels


def _jpeg_table(source: tifffile.TiffPage) -> np.ndarray | None:
    """Return the first quantisation table of a JPEG-compressed page."""
    if source.compression != COMPRESSION.JPEG:
        return None
    source.parent.filehandle.seek(source.dataoffsets[0])
    stream = (source.jpegtables or b"") + source.parent.filehandle.read(min(source.databytecounts[0], 4096))
    found = re.search(rb"\xff\xdb..\0(.{64})", stream, re.DOTALL)
    return np.array([found[1][i] for i in zigzag_index], dtype=float).reshape(8, 8) if found else None


def _metadata(source: tifffile.TiffPage, base: Colour) -> Metadata:
    tags = source.tags
    resolution = None
    if 282 in tags and 283 in tags:
        pairs = [tags[code].value for code in (282, 283)]
        if all(isinstance(pair, tuple) and len(pair) == 2 and min(pair) > 0 for pair in pairs):
            across, down = (top / bottom * PER_INCH.get(source.resolutionunit, 1) for top, bottom in pairs)
            resolution = (across, down)
    physical = source.resolutionunit != RESUNIT.NONE
    imagej = source.parent.is_imagej
    layout = Layout(
        directory=source.index if isinstance(source.index, int) else 0,
        file_name=source.parent.filename,
        white_is_zero=source.photometric == PHOTOMETRIC.MINISWHITE,
        premultiplied=EXTRASAMPLE.ASSOCALPHA in source.extrasamples,
        alpha_index=_alpha_index(source),
        compression=int(source.compression),
        planar=source.planarconfig == PLANARCONFIG.SEPARATE,
        unit=source.resolutionunit if source.resolutionunit in PER_INCH else RESUNIT.INCH,
        base=base,
        # ImageJ saves measurements shown in false colour as a palette; the indices are the data.
        lookup_table=source.colormap if imagej else None,
        description=source.description,
        tags=kept_tags(source),
        no_data=_no_data(source),
        byte_order=source.parent.byteorder,
    )
    xmp, (exif, lost) = tags.valueof(_XMP), tiff_exif.record_of(source)
    return Metadata(
        icc=source.iccprofile,
        resolution=resolution if physical or resolution != (1, 1) else None,
        physical=physical,
        guessed_alpha=not source.extrasamples and layout.alpha_index >= 0,
        xmp=xmp.encode() if isinstance(xmp, str) else xmp if isinstance(xmp, bytes) else None,
        jpeg_table=_jpeg_table(source),
        native={"tiff": layout},
        exif=exif,
        iptc=tiff_exif.iptc_of(source),
        lost=lost_tags(source) + lost,
    )


def _no_data(source: tifffile.TiffPage) -> float | None:
    """Return GDAL's no-data value as a sample, or None if no sample can have it. tifffile would give 0."""
    assert source.dtype is not None
    try:
        value = Decimal(str(source.tags.valueof(NO_DATA)).strip().replace(",", "."))
    except InvalidOperation:
        return None
    if source.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return float(source.dtype.type(float(value)))
    limits = np.iinfo(np.uint8 if source.dtype.kind == "b" else source.dtype)
    return int(value) if value.is_finite() and limits.min <= value <= limits.max and value % 1 == 0 else None


def _alpha_index(source: tifffile.TiffPage) -> int:
    """Return which of a pixel's samples is alpha, or -1 if none is."""
    kinds = source.extrasamples
    if not kinds:
        return 3 if source.photometric == PHOTOMETRIC.RGB and source.samplesperpixel == 4 else -1
    first_extra = source.samplesperpixel - len(kinds)
    return next((first_extra + place for place, kind in enumerate(kinds) if kind in _ALPHAS), -1)


def _colour(source: tifffile.TiffPage) -> tuple[Colour, int]:
    if source.photometric == PHOTOMETRIC.YCBCR and source.compression in (
        COMPRESSION.JPEG,
        COMPRESSION.OJPEG,
    ):
        if source.planarconfig == PLANARCONFIG.SEPARATE and source.is_subsampled:
            raise InputError("its colours are subsampled YCbCr in separate planes; convert it to RGB")
        return "rgb", 3
    if source.photometric not in _COLOURS or source.samplesperpixel < _COLOURS[source.photometric][1]:
        name = getattr(source.photometric, "name", source.photometric)
        raise InputError(f"its colour model is {name}; convert it to grey, RGB or CMYK")
    return _COLOURS[source.photometric]


def _page(
    source: tifffile.TiffPage, samples: np.ndarray, hidden: np.ndarray | None, notes: list[str]
) -> Page:
    colour, count = _colour(source)
    metadata = _metadata(source, colour)
    layout: Layout = metadata.native["tiff"]
    samples = samples.astype(np.uint8) if samples.dtype == bool else samples
    whole = samples.dtype.kind == "f" or not isinstance(source.bitspersample, int)
    bits = 8 * samples.dtype.itemsize if whole else source.bitspersample
    alpha = None
    # tifffile converts only interleaved samples.
    if source.photometric == PHOTOMETRIC.YCBCR and layout.planar:
        samples = np.asarray(Image.frombytes("YCbCr", samples.shape[1::-1], samples.tobytes()).convert("RGB"))
    if layout.alpha_index == samples.shape[2] - 1 >= count:
        samples, alpha = samples[..., :-1], samples[..., -1]
    elif layout.alpha_index >= count:
        samples, alpha = np.delete(samples, layout.alpha_index, axis=2), samples[..., layout.alpha_index]
    page = Page(samples, colour if samples.shape[2] == count else "channels", bits, alpha, metadata)
    if alpha is not None and layout.premultiplied:
        gain = np.divide(page.opaque, alpha, out=np.ones(alpha.shape), where=alpha > 0)
        page = replace(page, pixels=quantise(samples * gain[..., None], page))
    if layout.white_is_zero:
        page = replace(page, pixels=_invert(page.pixels, bits))
    if source.photometric == PHOTOMETRIC.PALETTE and layout.lookup_table is None:
        table = np.asarray(source.colormap).T
        table = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
        if alpha is not None:
            alpha = np.rint(alpha * (255 / page.opaque)).astype(np.uint8)
        page = expand_palette(Page(table[samples[..., 0]], "rgb", 8, alpha, metadata))
        notes.append(PALETTE_NOTE)
    if layout.no_data is not None and (missing := (samples == layout.no_data).any(axis=2)).any():
        page = replace(page, missing=missing)
        notes.append(f"the pixels marked as no data ({layout.no_data:g}) were neither used nor changed")
    if hidden is not None:
        metadata = replace(metadata, native={"tiff": replace(layout, has_mask=True)})
        page = replace(
            page, missing=hidden if page.missing is None else hidden | page.missing, metadata=metadata
        )
    return orient(page, notes, source.tags.valueof(_ORIENTATION))


def _is_raw(pages: Sequence[tifffile.TiffPage]) -> bool:
    """Say whether this is a DNG, or one of the makers' raw formats that are built on TIFF."""
    first = pages[0]
    mosaic = any(page.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW) for page in pages)
    return mosaic or _DNG_VERSION in first.tags or bool(first.subifds and first.is_reduced)


def _check_whole(source: tifffile.TiffPage) -> None:
    ends = (start + size for start, size in zip(source.dataoffsets, source.databytecounts, strict=True))
    if max(ends, default=0) > source.parent.filehandle.size:
        raise EOFError("it ends early")


def read(file: BinaryIO, notes: list[str]) -> list[Page]:
    """Read every full-size page."""
    with _strictly(), tifffile.TiffFile(file) as tiff:
        every = [page.aspage() for page in tiff.pages]
        if not every:
            raise EOFError("it has no pages")
        if _is_raw(every):
            for source in (*every, *(page.aspage() for each in every for page in each.pages or ())):
                check_size([(source.imagewidth or 1, source.imagelength or 1, 6)])
                _check_whole(source)
            return raw.read(file, notes)
        sources = [page for page in every if not (page.is_reduced or page.is_mask)] or every
        # GDAL may mark the pixels without data in a page of bits that follows the picture.
        masks = {
            before.index: page
            for before, page in itertools.pairwise(every)
            if page.is_mask and not (before.is_mask or page.is_reduced) and page.shape == before.shaped[2:4]
        }
        if len(sources) + len(masks) < len(every) or any(page.subifds for page in every):
            notes.append("the thumbnails, masks or pyramid levels in the file were left out")
        # ImageJ describes only the first page of a very long stack; the others follow its samples.
        implicit = len(every) == 1 and (tiff.is_imagej or tiff.is_stk or tiff.is_shaped)
        copies = max(1, tiff.series[0].size // max(1, every[0].size)) if implicit else 1
        for source in sources:
            if source.dtype is None or source.dtype.kind not in "buif":
                raise InputError("its samples are not real numbers; save it as integers or floats")
            if source.compression not in tifffile.TIFF.DECOMPRESSORS:
                name = getattr(source.compression, "name", source.compression)
                raise InputError(f"its compression, {name}, cannot be read; save it with LZW or ZIP")
        check_size(
            (s.imagewidth, s.imagelength, copies * s.nbytes // max(1, s.imagewidth * s.imagelength))
            for s in sources
        )
        promised = (tiff.imagej_metadata or {}).get("images", 0) if tiff.is_imagej else 0
        if promised > copies * len(every):
            raise EOFError("some of its pages are missing")
        pages = []
        for source in sources:
            _check_whole(source)
            source.nodata = _no_data(source) or 0  # which fills the tiles that a sparse file leaves out
            stored = tiff.series[0].asarray() if copies > 1 else source.asarray()
            planes, _, height, width, count = source.shaped
            for block in stored.reshape(-1, *source.shaped):
                stack = np.moveaxis(block, 0, -2).reshape(-1, height, width, planes * count)
                hidden = masks[source.index].asarray() == 0 if source.index in masks else None
                pages += [_page(source, samples, hidden, notes) for samples in stack]
        return with_geometry(tiff, pages)


def _compression(layout: Layout) -> dict[str, Any]:
    """Compress without loss, in a way that whatever read the input can read. Old programs lack deflate."""
    if layout.compression in (COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE):
        return {"compression": "zlib", "compressionargs": {"level": 4}}
    return {} if layout.compression == COMPRESSION.NONE else {"compression": "lzw"}


def _write_page(
    tiff: tifffile.TiffWriter, page: Page, software: str, first: Layout, records: list[Tag]
) -> None:
    metadata = page.metadata
    layout: Layout = metadata.native.get("tiff", Layout())
    pixels = _invert(page.pixels, page.bits) if layout.white_is_zero else page.pixels
    if page.alpha is not None and layout.premultiplied:
        pixels = quantise(pixels * (page.alpha / page.opaque)[..., None], page)
    if layout.no_data is not None:
        pixels = off_no_data(replace(page, pixels=pixels), layout.no_data)
    alpha_index = (
        layout.alpha_index
        if 0 < layout.alpha_index < pixels.shape[2] and page.colour == "channels"
        else pixels.shape[2]
    )
    samples = pixels if page.alpha is None else np.insert(pixels, alpha_index, page.alpha, axis=2)
    base = layout.base if page.colour == "channels" else page.colour
    photometric = {"rgb": PHOTOMETRIC.RGB, "cmyk": PHOTOMETRIC.SEPARATED}.get(base, PHOTOMETRIC.MINISBLACK)
    extras = [EXTRASAMPLE.UNSPECIFIED] * (pixels.shape[2] - _COLOURS[photometric][1])
    if page.alpha is not None:
        kind = EXTRASAMPLE.ASSOCALPHA if layout.premultiplied else EXTRASAMPLE.UNASSALPHA
        extras.insert(alpha_index - _COLOURS[photometric][1], kind)
    options: dict[str, Any] = {"photometric": PHOTOMETRIC.MINISWHITE if layout.white_is_zero else photometric}
    tags = list({tag[0]: tag for tag in (*records, *layout.tags)}.values())
    if (table := layout.lookup_table) is not None and page.limits == (0, table.shape[-1] - 1):
        options |= {"photometric": PHOTOMETRIC.PALETTE, "colormap": table}
    elif table is not None:  # ImageJ spreads its 256 colours over deeper greys
        tags.append((_COLOUR_MAP, "H", table.size, table.ravel(), False))
    if samples.shape[2] == 1:
        samples = samples[..., 0]
    else:
        options |= {"planarconfig": "separate" if layout.planar else "contig", "extrasamples": extras}
        samples = np.moveaxis(samples, 2, 0) if layout.planar else samples
    if page.bits == 1 and samples.ndim == 2:
        samples = samples.astype(bool)
    elif page.bits != 8 * samples.dtype.itemsize:
        options["bitspersample"] = page.bits  # tifffile packs odd depths only without compression
    elif not (layout.planar and page.bits > 8 and samples.ndim == 3):
        # ImageJ misreads a predictor, compressed bits, and compressed planes of more than 8 bits.
        options |= _compression(first)
    if metadata.resolution:
        options["resolution"] = tuple(value / PER_INCH.get(layout.unit, 1) for value in metadata.resolution)
        options["resolutionunit"] = layout.unit if metadata.physical else RESUNIT.NONE
    if metadata.xmp:
        tags.append((_XMP, "B", len(metadata.xmp), metadata.xmp, False))
    if layout.description:
        options["description"] = layout.description.encode()
        tags = [tag for tag in tags if tag[0] != DESCRIPTION]
    elif first.description.startswith(("ImageJ", "{")):
        # ImageJ and tifffile take the samples of an uncompressed stack to follow each other without a gap.
        options["contiguous"] = "compression" not in options and page.bits == 8 * pixels.itemsize
    tiff.write(samples, iccprofile=metadata.icc, software=software, metadata=None, extratags=tags, **options)
    if layout.has_mask and page.missing is not None:
        tiff.write(
            ~page.missing, photometric="mask", subfiletype=FILETYPE.MASK, software=software, metadata=None
        )


def write(file: BinaryIO, pages: Sequence[Page], software: str, record: str) -> None:
    """Write pages without loss. Their records must have passed `revise`."""
    large = sum(page.pixels.nbytes for page in pages) > 3 << 30
    first: Layout = pages[0].metadata.native.get("tiff", Layout())
    exif = pages[0].metadata.exif
    order: Any = first.byte_order or (">" if exif and exif.startswith(b"MM") else "<")
    with tifffile.TiffWriter(file, bigtiff=large, byteorder=order, ome=False) as tiff:
        records = [tiff_exif.write_records(tiff, page.metadata, big=large) for page in pages]
        for number, (page, tags) in enumerate(zip(pages, records, strict=True)):
            _write_page(tiff, page, software if number else f"{software}\n{record}".strip(), first, tags)
    tiff_exif.name_the_pointers(file, records)
