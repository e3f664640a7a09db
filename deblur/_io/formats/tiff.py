"""TIFF, through tifffile: any sample type, any number of pages."""

import logging
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np
import tifffile
from PIL.JpegImagePlugin import zigzag_index
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, RESUNIT

from deblur._base.errors import InputError
from deblur._io.exif import upright
from deblur._io.picture import PALETTE_NOTE, Colour, Metadata, Page, check_size, expand_palette, quantise

_ORIENTATION, _XMP, _EXIF, _NO_DATA, _DNG_VERSION = 274, 700, 34665, 42113, 50706
# Document, make, model, page name, page number, date, artist, copyright, GDAL's records, ImageJ's records.
_DESCRIPTIVE_TAGS = (269, 271, 272, 285, 297, 306, 315, 33432, 42112, 42113, 50838, 50839)
_GEOTIFF_TAGS = (33550, 33922, 34264, 34735, 34736, 34737)
_COLOURS: dict[int, tuple[Colour, int]] = {
    PHOTOMETRIC.MINISWHITE: ("grey", 1),
    PHOTOMETRIC.MINISBLACK: ("grey", 1),
    PHOTOMETRIC.PALETTE: ("grey", 1),
    PHOTOMETRIC.RGB: ("rgb", 3),
    PHOTOMETRIC.SEPARATED: ("cmyk", 4),
}
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)


@dataclass(frozen=True)
class Layout:
    """How a TIFF stored a page, so that its copy means the same to the programs that read the original."""

    size: tuple[int, ...] = ()  # the description and the map position hold for this size alone
    white_is_zero: bool = False
    premultiplied: bool = False
    planar: bool = False
    centimetres: bool = False
    base: Colour = "grey"  # of a page with extra channels
    lookup_table: np.ndarray | None = None
    description: str = ""
    tags: tuple[tuple[Any, ...], ...] = ()
    has_exif: bool = False
    byte_order: Any = None  # ImageJ's records are copied as bytes, so the order must stay

    @property
    def calibrated(self) -> bool:
        """Whether the description may give the units of the samples and the axes."""
        return self.description.startswith(("ImageJ", "<?xml"))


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
        scale: dict[int, float] = {RESUNIT.CENTIMETER: 2.54, RESUNIT.MILLIMETER: 25.4}
        pairs = [tags[code].value for code in (282, 283)]
        if all(isinstance(pair, tuple) and len(pair) == 2 and min(pair) > 0 for pair in pairs):
            across, down = (top / bottom * scale.get(source.resolutionunit, 1) for top, bottom in pairs)
            resolution = (across, down)
    physical = source.resolutionunit != RESUNIT.NONE
    imagej = source.parent.is_imagej
    layout = Layout(
        size=(source.imagelength, source.imagewidth),
        white_is_zero=source.photometric == PHOTOMETRIC.MINISWHITE,
        premultiplied=source.extrasamples[-1:] == (EXTRASAMPLE.ASSOCALPHA,),
        planar=source.planarconfig == PLANARCONFIG.SEPARATE,
        centimetres=source.resolutionunit == RESUNIT.CENTIMETER,
        base=base,
        # ImageJ saves measurements shown in false colour as a palette; the indices are the data.
        lookup_table=source.colormap if imagej and source.photometric == PHOTOMETRIC.PALETTE else None,
        description=source.description,
        tags=tuple(tags[code].astuple() for code in (*_DESCRIPTIVE_TAGS, *_GEOTIFF_TAGS) if code in tags),
        has_exif=_EXIF in tags,
        byte_order=source.parent.byteorder,
    )
    xmp = tags.valueof(_XMP)
    return Metadata(
        icc=source.iccprofile,
        resolution=resolution if physical or resolution != (1, 1) else None,
        physical=physical,
        xmp=xmp.encode() if isinstance(xmp, str) else xmp if isinstance(xmp, bytes) else None,
        jpeg_table=_jpeg_table(source),
        native={"tiff": layout},
    )


def _colour(source: tifffile.TiffPage) -> tuple[Colour, int]:
    if source.photometric == PHOTOMETRIC.YCBCR and source.compression in (
        COMPRESSION.JPEG,
        COMPRESSION.OJPEG,
    ):
        return "rgb", 3
    if source.photometric not in _COLOURS or source.samplesperpixel < _COLOURS[source.photometric][1]:
        name = getattr(source.photometric, "name", source.photometric)
        raise InputError(f"its colour model is {name}; convert it to grey, RGB or CMYK")
    return _COLOURS[source.photometric]


def _page(source: tifffile.TiffPage, samples: np.ndarray, notes: list[str]) -> Page:
    colour, count = _colour(source)
    metadata = _metadata(source, colour)
    layout: Layout = metadata.native["tiff"]
    samples = samples.astype(np.uint8) if samples.dtype == bool else samples
    whole = samples.dtype.kind == "f" or not isinstance(source.bitspersample, int)
    bits = 8 * samples.dtype.itemsize if whole else source.bitspersample
    alpha = None
    declared = source.extrasamples[-1] in _ALPHAS if source.extrasamples else colour == "rgb"
    if samples.shape[2] == count + 1 and declared:
        samples, alpha = samples[..., :-1], samples[..., -1]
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
    if _NO_DATA in source.tags and (samples == source.nodata).any():
        notes.append(
            f"pixels marked as no data ({source.nodata:g}) were treated as measurements; crop them away"
        )
    return upright(page, source.tags.valueof(_ORIENTATION, 1))


def read(file: BinaryIO, notes: list[str]) -> list[Page]:
    """Read every full-size page."""
    with _strictly(), tifffile.TiffFile(file) as tiff:
        every = [page.aspage() for page in tiff.pages]
        if not every:
            raise EOFError("it has no pages")
        if _DNG_VERSION in every[0].tags or (every[0].subifds and every[0].is_reduced):
            raise InputError("it is a camera's raw file; develop it and export a 16-bit TIFF")
        sources = [page for page in every if not (page.is_reduced or page.is_mask)] or every
        if len(sources) < len(every) or any(page.subifds for page in every):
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
            ends = (
                start + size for start, size in zip(source.dataoffsets, source.databytecounts, strict=True)
            )
            if max(ends) > tiff.filehandle.size:
                raise EOFError("it ends early")
            stored = tiff.series[0].asarray() if copies > 1 else source.asarray()
            planes, _, height, width, count = source.shaped
            for block in stored.reshape(-1, *source.shaped):
                stack = np.moveaxis(block, 0, -2).reshape(-1, height, width, planes * count)
                pages += [_page(source, samples, notes) for samples in stack]
    return pages


def _write_page(tiff: tifffile.TiffWriter, page: Page, software: str, *, first: bool) -> None:
    metadata = page.metadata
    layout: Layout = metadata.native.get("tiff", Layout())
    pixels = _invert(page.pixels, page.bits) if layout.white_is_zero else page.pixels
    if page.alpha is not None and layout.premultiplied:
        pixels = quantise(pixels * (page.alpha / page.opaque)[..., None], page)
    samples = replace(page, pixels=pixels).samples()
    base = layout.base if page.colour == "channels" else page.colour
    photometric = {"rgb": PHOTOMETRIC.RGB, "cmyk": PHOTOMETRIC.SEPARATED}.get(base, PHOTOMETRIC.MINISBLACK)
    extras = [EXTRASAMPLE.UNSPECIFIED] * (pixels.shape[2] - _COLOURS[photometric][1])
    if page.alpha is not None:
        extras.append(EXTRASAMPLE.ASSOCALPHA if layout.premultiplied else EXTRASAMPLE.UNASSALPHA)
    options: dict[str, Any] = {"photometric": PHOTOMETRIC.MINISWHITE if layout.white_is_zero else photometric}
    if layout.lookup_table is not None:
        options |= {"photometric": PHOTOMETRIC.PALETTE, "colormap": layout.lookup_table}
    if samples.shape[2] == 1:
        samples = samples[..., 0]
    else:
        options |= {"planarconfig": "separate" if layout.planar else "contig", "extrasamples": extras}
        samples = np.moveaxis(samples, 2, 0) if layout.planar else samples
    if page.bits == 1 and samples.ndim == 2:
        samples = samples.astype(bool)
        options["compression"] = "zlib"
    elif page.bits != 8 * samples.dtype.itemsize:
        options["bitspersample"] = page.bits  # tifffile packs odd depths only without compression
    else:
        predictor = samples.dtype.kind != "f" and page.bits <= 16
        options |= {"compression": "zlib", "compressionargs": {"level": 4}, "predictor": predictor}
    if metadata.resolution:
        scale, unit = (2.54, RESUNIT.CENTIMETER) if layout.centimetres else (1, RESUNIT.INCH)
        options["resolution"] = tuple(value / scale for value in metadata.resolution)
        options["resolutionunit"] = unit if metadata.physical else RESUNIT.NONE
    same_size = layout.size == page.pixels.shape[:2]
    tags = [tag for tag in layout.tags if same_size or tag[0] not in _GEOTIFF_TAGS]
    if metadata.xmp:
        tags.append((_XMP, "B", len(metadata.xmp), metadata.xmp, False))
    states_size = layout.description.startswith(("{", "<?xml", "shape="))
    states_stack = states_size or layout.description.startswith("ImageJ")
    if layout.description and (same_size or not states_size) and (first or not states_stack):
        options["description"] = layout.description.encode()
    tiff.write(samples, iccprofile=metadata.icc, software=software, metadata=None, extratags=tags, **options)


def write(file: BinaryIO, pages: Sequence[Page], software: str) -> None:
    """Write pages without loss."""
    large = sum(page.pixels.nbytes for page in pages) > 3 << 30
    order = pages[0].metadata.native.get("tiff", Layout()).byte_order
    with tifffile.TiffWriter(file, bigtiff=large, byteorder=order, ome=False) as tiff:
        for index, page in enumerate(pages):
            _write_page(tiff, page, software, first=index == 0)
