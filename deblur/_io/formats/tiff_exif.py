"""The EXIF and IPTC records of a TIFF's page."""

import struct
from collections.abc import Iterable
from dataclasses import replace
from typing import BinaryIO, cast

import tifffile

from deblur._io.formats.tiff_records import Tag, is_caption
from deblur._io.picture import Metadata
from deblur._io.records import iptc
from deblur._io.records.exif_tags import DESCRIPTION, DESCRIPTIVE, EXIF, GPS, Tags

_IPTC, _PHOTOSHOP = 33723, 34377
_STAND_INS = {EXIF: EXIF - 1, GPS: GPS - 1}
"""tifffile refuses to write these pointers. The unused numbers before them sort into the same places."""


def record_of(source: tifffile.TiffPage) -> tuple[bytes | None, tuple[str, ...]]:
    """Gather a page's EXIF record, and name what it cannot take along."""
    unwanted = () if is_caption(source.description) else (DESCRIPTION,)
    if not any(code in source.tags for code in {EXIF, GPS, *DESCRIPTIVE}.difference(unwanted)):
        return None, ()
    try:
        tags = Tags.read(cast(BinaryIO, source.parent.filehandle), source.offset).without(*unwanted)
    except struct.error:
        return None, ("damaged EXIF record",)
    return tags.record(), () if tags.has_room_for_the_note(16) else ("maker's note",)


def iptc_of(source: tifffile.TiffPage) -> bytes | None:
    """Return the datasets of a page's own tag, or else those among Photoshop's resources."""
    stored = (source.tags[code].astuple()[3] for code in (_IPTC, _PHOTOSHOP) if code in source.tags)
    return next(filter(None, map(iptc.record_in, stored)), None)


def drop_damaged(metadata: Metadata) -> Metadata:
    """Return metadata whose EXIF record can be taken apart, or else is named as lost."""
    try:
        Tags.of(metadata.exif or b"")
    except struct.error:
        return replace(metadata, exif=None, lost=(*metadata.lost, "damaged EXIF record"))
    return metadata


def write_records(tiff: tifffile.TiffWriter, metadata: Metadata, *, big: bool) -> list[Tag]:
    """Write a page's EXIF directories ahead of all pages, where a maker's note can keep its offset.

    Return the tags that the page's own directory needs.
    """
    written: list[Tag] = []
    if metadata.iptc:
        padded = metadata.iptc + bytes(-len(metadata.iptc) % 4)
        written.append((_IPTC, "I", len(padded) // 4, padded, False))
    if metadata.exif:
        tags = Tags.of(metadata.exif)
        block, offsets = tags.block(tiff.filehandle.tell(), big=big)
        tiff.filehandle.write(block)
        written += [(_STAND_INS[code], "Q" if big else "I", 1, at, False) for code, at in offsets.items()]
        for code in (code for code in DESCRIPTIVE if code in tags.main and tags.main[code][1]):
            kind, count, data = tags.main[code]
            written.append(
                (code, kind, count, data if kind == tifffile.DATATYPE.ASCII else tags.numbers(code), False)
            )
    return written


def name_the_pointers(file: BinaryIO, records: Iterable[list[Tag]]) -> None:
    """Give the pointers among the records of a finished file their true numbers."""
    if not any(tag[0] in _STAND_INS.values() for tags in records for tag in tags):
        return
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        order, pages = tiff.byteorder, [page.aspage() for page in tiff.pages]
    for page in pages:
        for code, stand_in in _STAND_INS.items():
            if stand_in in page.tags:
                file.seek(page.tags[stand_in].offset)
                file.write(struct.pack(order + "H", code))
