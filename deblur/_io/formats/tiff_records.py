"""What a TIFF says about its pages besides their samples, and how that is kept true in a restored copy."""

import json
import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tifffile

from deblur._io.formats import imagej, ome, ome_planes
from deblur._io.picture import Colour, Page
from deblur._io.records.exif_tags import DESCRIPTIVE, EXIF, GPS

Tag = tuple[Any, ...]
"""A tag as tifffile writes it: the code, the type, the count, the value and whether it is written once."""

NO_DATA = 42113
PER_INCH: dict[int, float] = {
    tifffile.RESUNIT.CENTIMETER: 2.54,
    tifffile.RESUNIT.MILLIMETER: 25.4,
    tifffile.RESUNIT.MICROMETER: 25400,
}
_X_POSITION, _Y_POSITION, _GDAL, _TIE_POINTS, _TRANSFORMATION = 286, 287, 42112, 33922, 34264
IMAGEJ_TAGS = (50838, 50839)
_GEOTIFF = (33550, _TIE_POINTS, _TRANSFORMATION, 34735, 34736, 34737)
# Document, make, model, page name and number, date, artist, computer, colours and copyright.
_DESCRIPTIVE = (269, 271, 272, 285, 297, 306, 315, 316, 318, 319, 33432)
_KEPT_TAGS = (*_DESCRIPTIVE, _X_POSITION, _Y_POSITION, _GDAL, NO_DATA, *IMAGEJ_TAGS, *_GEOTIFF)
# The tags that say how the samples are stored, or that `Metadata` carries. The writer makes them anew.
_REWRITTEN_TAGS = {*range(254, 267), 270, 273, 274, *range(277, 285), 292, 293, 296, 305, 317, 320, 330, 332}
_REWRITTEN_TAGS |= {*range(322, 326), *range(338, 342), 347, *range(512, 522), *range(529, 533), 700}
_REWRITTEN_TAGS |= {32997, 32998, 33723, 34675, EXIF, GPS, *DESCRIPTIVE}


@dataclass(frozen=True)
class Layout:
    """How a TIFF stored a page, so that its copy means the same to the programs that read the original."""

    directory: int = 0  # its place among the file's directories
    file_name: str = ""
    white_is_zero: bool = False
    premultiplied: bool = False
    alpha_index: int = -1  # where alpha lies among the samples of a pixel
    compression: int = int(tifffile.COMPRESSION.ADOBE_DEFLATE)
    planar: bool = False
    unit: int = tifffile.RESUNIT.INCH  # of the resolution and the position
    base: Colour = "grey"  # of a page with extra channels
    lookup_table: np.ndarray | None = None
    description: str = ""
    tags: tuple[Tag, ...] = ()
    no_data: float | None = None
    has_mask: bool = False  # whether a page of bits followed, to mark the pixels without data
    byte_order: Any = None  # ImageJ's records are copied as bytes, so the order must stay


def kept_tags(source: tifffile.TiffPage) -> tuple[Tag, ...]:
    """Return the tags to carry over, as their bytes. tifffile would miscount those of fractions."""
    tags = (source.tags[code] for code in _KEPT_TAGS if code in source.tags)
    return tuple(
        (tag.code, "2I", tag.count, tag.value, False)
        if tag.dtype == tifffile.DATATYPE.RATIONAL
        else tag.astuple()
        for tag in tags
    )


def lost_tags(source: tifffile.TiffPage) -> tuple[str, ...]:
    """Name the tags of a page that are not carried over."""
    names = [
        tag.name for tag in source.tags if tag.code not in _REWRITTEN_TAGS and tag.code not in _KEPT_TAGS
    ]
    return (f"TIFF tags {', '.join(names)}",) if names else ()


def is_caption(description: str) -> bool:
    """Tell a person's description from a program's record of the file's layout."""
    return 0 < len(description) < 4000 and not re.search(r"^\s*[{<]|^[\w.]+ ?=", description, re.MULTILINE)


def revise(pages: Sequence[Page], notes: list[str]) -> list[Page]:
    """Return pages whose descriptions and tags hold for a TIFF of just these pages."""
    layouts: list[Layout] = [page.metadata.native.get("tiff", Layout()) for page in pages]
    result: list[Page] = []
    seen = set()
    for page, layout in zip(pages, layouts, strict=True):
        # The pages of a very long stack share one directory, whose description is written once.
        description = "" if layout.directory in seen else layout.description
        seen.add(layout.directory)
        if ome_planes.is_ome(description):
            sources = {each.directory: one for each, one in zip(layouts, pages, strict=True)}
            description = "" if result else ome.revise(description, layout.file_name, sources, notes)
        elif description.startswith("ImageJ"):
            description = "" if result else imagej.with_moved_origin(description, page.metadata.offset)
        elif description.startswith(("{", "shape=")):
            description = _revise_shape(description, page, layout, notes)
        layout = replace(layout, description=description, tags=_tags(page, layout, notes))
        result.append(replace(page, metadata=replace(page.metadata, native={"tiff": layout})))
    return result


def _revise_shape(description: str, page: Page, layout: Layout, notes: list[str]) -> str:
    """Correct the shape in the JSON with which tifffile starts each series."""
    old_form = re.fullmatch(r"shape=\((.*?),?\)", description)
    try:
        record = json.loads(f'{{"shape": [{old_form[1]}]}}' if old_form else description)
    except ValueError:
        return description
    if not isinstance(record, dict) or not isinstance(shape := record.get("shape"), list):
        return description
    record.pop("truncated", None)
    samples = page.pixels.shape[2] + (page.alpha is not None)
    axes, whole = record.get("axes"), page.metadata.full_shape or page.pixels.shape[:2]
    if isinstance(axes, str) and "YX" in axes and len(axes) == len(shape):
        rows = axes.index("YX")
    else:
        ones = len(shape) > 2 and shape[-1] == 1 != whole[1]
        rows = len(shape) - 2 - ((samples > 1 and not layout.planar) or ones)
    stored = whole[:: -1 if page.metadata.orientation >= 5 else 1]
    if page.metadata.moved and tuple(shape[rows : rows + 2]) != stored:
        notes.append(
            "the shape in the TIFF's description cannot follow the crop or the turn, and was left out"
        )
        return ""
    if page.metadata.moved:
        shape[rows : rows + 2] = page.pixels.shape[:2]
    return json.dumps(record)


def _tags(page: Page, layout: Layout, notes: list[str]) -> tuple[Tag, ...]:
    tags, metadata = {tag[0]: tag for tag in layout.tags}, page.metadata
    down, across = metadata.offset

    def drop(codes: Sequence[int], note: str) -> None:
        if [tags.pop(code) for code in codes if code in tags]:
            notes.append(note)

    def values(code: int) -> np.ndarray:
        return np.frombuffer(tags[code][3], layout.byte_order + "f8").copy()

    def put(code: int, kind: str, numbers: np.ndarray) -> None:
        tags[code] = (code, kind, numbers.size, numbers.ravel().tolist(), False)

    if metadata.orientation != 1:
        drop(
            (*_GEOTIFF, _X_POSITION, _Y_POSITION),
            "the position of a picture that was turned upright was left out",
        )
    if metadata.moved and tags.keys() >= set(IMAGEJ_TAGS):
        counts, stored = (tags[code][3] for code in IMAGEJ_TAGS)
        try:
            data, places = bytearray(stored), list(imagej.selections(counts, stored, layout.byte_order))
            for place in places:
                data[place] = imagej.move_selection(stored[place], metadata.offset)
            tags[IMAGEJ_TAGS[1]] = (*tags[IMAGEJ_TAGS[1]][:3], bytes(data), False)
            if places and metadata.orientation != 1:
                drop(
                    IMAGEJ_TAGS,
                    "ImageJ's selections do not fit a turned picture; they and its labels were left out",
                )
        except (ValueError, IndexError, struct.error):
            drop(IMAGEJ_TAGS, "ImageJ's selections and labels are damaged, and were left out")
    if _TIE_POINTS in tags and metadata.moved:
        put(_TIE_POINTS, "d", values(_TIE_POINTS).reshape(-1, 6) - [across, down, 0, 0, 0, 0])
    if _TRANSFORMATION in tags and metadata.moved:
        matrix = values(_TRANSFORMATION).reshape(4, 4)
        matrix[:, 3] += across * matrix[:, 0] + down * matrix[:, 1]
        put(_TRANSFORMATION, "d", matrix)
    for code, offset, axis in ((_X_POSITION, across, 0), (_Y_POSITION, down, 1)):
        if code in tags and tags[code][1] == "2I" and offset and metadata.resolution:
            top, bottom = tags[code][3][:2]
            place = top / (bottom or 1) + offset / metadata.resolution[axis] * PER_INCH.get(layout.unit, 1)
            scale = max(1, min(10**6, int(2**31 / max(place, 1))))
            tags[code] = (code, "2I", 1, (round(place * scale), scale), False)
        elif offset:
            drop([code], "the position of the crop is unknown without a resolution, and was left out")
    if _GDAL in tags:
        text, count = re.subn(rb'\s*<Item name="STATISTICS_[^>]*>[^<]*</Item>', b"", tags[_GDAL][3])
        if count:
            tags[_GDAL] = (_GDAL, "s", 0, text.rstrip(b"\0"), False)
            notes.append("GDAL's statistics were those of the blurred picture, and were left out")
    return tuple(tags.values())
