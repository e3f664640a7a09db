"""Fitting a page's metadata to what a format can hold.

A record is kept and still true, rewritten to be true, or dropped with a note.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from deblur._io.formats import pillow, png, tiff_exif, tiff_records
from deblur._io.images import FORMATS
from deblur._io.picture import Page
from deblur._io.records import iptc, profiles, xmp, xmp_revision
from deblur._io.records.exif import ExifRecord
from deblur._io.records.exif_tags import DESCRIPTIVE
from deblur._io.text import decode
from deblur._util.errors import InputError

_RECORDS = {
    "icc": "colour profile",
    "resolution": "resolution",
    "exif": "EXIF record",
    "xmp": "XMP record",
    "iptc": "IPTC record",
}

_HOLDS = {
    **dict.fromkeys(("png", "jpeg", "tiff"), tuple(_RECORDS)),
    "webp": ("icc", "exif", "xmp"),
    "bmp": ("icc", "resolution"),
    "npy": (),
    "fits": (),
}

_PNG_TEXTS = {
    "Title": "dc:title",
    "Author": "dc:creator",
    "Description": "dc:description",
    "Copyright": "dc:rights",
    "Comment": "exif:UserComment",
}


def _with_true_records(page: Page, key: str, notes: list[str]) -> Page:
    """Make the EXIF and XMP records hold for the page as it is now, if the format keeps them."""
    metadata, (height, width) = page.metadata, page.pixels.shape[:2]
    if metadata.exif and "exif" in _HOLDS[key]:
        record = ExifRecord(metadata.exif)
        record.set_size(width, height)
        if record.drop_thumbnail():
            notes.append("the EXIF thumbnail showed the blurred picture, and was left out")
        if metadata.moved and record.move_places(page):
            notes.append("the subject's place in the EXIF record lies outside the picture, and was left out")
        metadata = replace(metadata, exif=bytes(record))
        if key == "tiff":
            metadata = tiff_exif.drop_damaged(metadata)
    if metadata.xmp and "xmp" in _HOLDS[key]:
        metadata = replace(metadata, xmp=xmp_revision.revise(metadata.xmp, page, notes))
    return replace(page, metadata=metadata)


def _translate(page: Page, key: str) -> Page:
    """Move what only the input's format holds into this one's records, as far as they can say it."""
    metadata, native, texts = page.metadata, dict(page.metadata.native), dict[str, Sequence[str]]()
    chunks = list(native.get("png", ())) if key != "png" else []
    colours = {name: body for name, body in chunks if name in png.COLOUR_CHUNKS}
    icc = colours and (metadata.icc or profiles.of_png_chunks(colours, grey=page.colour == "grey"))
    if icc and "icc" in _HOLDS[key]:
        native["png"] = chunks = [chunk for chunk in chunks if chunk[0] not in colours]
        metadata = replace(metadata, icc=icc)
    if key == "webp" and metadata.resolution and metadata.physical:
        exif = metadata.exif or pillow.exif_of_resolution(metadata.resolution)
        if np.allclose(pillow.exif_resolution(exif) or 0, metadata.resolution, rtol=1e-3):
            metadata = replace(metadata, exif=exif, resolution=None)
    if "xmp" in _HOLDS[key]:
        for chunk in chunks:
            if (text := png.text_of(*chunk)) and text[0] in _PNG_TEXTS:
                texts[_PNG_TEXTS[text[0]]] = [text[1]]
                native["png"] = [each for each in native["png"] if each is not chunk]
        if key != "jpeg" and "jpeg" in native:
            with suppress(InputError):  # some cameras keep binary data there
                texts["exif:UserComment"] = [decode(native["jpeg"])]
                del native["jpeg"]
        if metadata.iptc and key in ("png", "webp"):  # there most programs look for captions in XMP alone
            texts |= iptc.as_properties(metadata.iptc)
            metadata = metadata if key == "png" else replace(metadata, iptc=None)
    return replace(page, metadata=replace(metadata, native=native, xmp=xmp.complete(metadata.xmp, texts)))


def makes_rgb(page: Page, key: str) -> bool:
    """Say whether a format stores this grey page as three equal channels."""
    return page.colour == "grey" and (key == "webp" or (key == "bmp" and page.alpha is not None))


def fit_metadata(page: Page, key: str, notes: list[str]) -> Page:
    """Return a page with the records that a format can hold, and note the others."""
    page = _translate(_with_true_records(page, key, notes), key)
    metadata, dropped = page.metadata, [name for name in _RECORDS if name not in _HOLDS[key]]
    if key == "jpeg" and len(metadata.exif or b"") > pillow.JPEG_SEGMENT:
        dropped.append("exif")
    if metadata.resolution and key in ("jpeg", "bmp"):
        dpi = metadata.resolution
        if not metadata.physical or min(dpi) < 1 or max(dpi) > (65_535 if key == "jpeg" else 10**7):
            dropped.append("resolution")
    if makes_rgb(page, key):
        dropped.append("icc")
    lost = [_RECORDS[name] for name in dropped if getattr(metadata, name)]
    for name, _ in metadata.native.get("png", ()) if key != "png" else ():
        lost.append("gamma and primaries" if name in png.COLOUR_CHUNKS else "PNG text and calibration")
    if key != "fits" and "fits" in metadata.native:
        lost.append("FITS header")
    if key != "jpeg" and "jpeg" in metadata.native:
        lost.append("JPEG comment")
    if key != "tiff" and (layout := metadata.native.get("tiff")):
        states_only_its_shape = re.fullmatch(r'(\{"shape": \[[\d, ]*\]\})?', layout.description)
        is_told = states_only_its_shape or tiff_records.is_caption(layout.description)  # which is in EXIF too
        if not is_told or any(tag[0] not in DESCRIPTIVE for tag in layout.tags):
            lost.append("TIFF description and tags")
    lost = list(dict.fromkeys([*lost, *metadata.lost]))
    if lost:
        notes.append(f"the {FORMATS[key].title} file does not keep the input's {', '.join(lost)}")
    blanks: dict[str, Any] = dict.fromkeys(dropped)
    return replace(page, metadata=replace(metadata, **blanks))
