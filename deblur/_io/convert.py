"""Fitting pages to what a format can hold.

One rule holds for metadata: a record is kept and still true, rewritten to be true, or dropped with a note.
"""

import io
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from deblur._base.errors import InputError
from deblur._io import iptc, profiles, xmp
from deblur._io.exif import ExifRecord
from deblur._io.exif_tags import DESCRIPTIVE
from deblur._io.formats import fits, pillow, png, tiff_exif, tiff_records
from deblur._io.images import FORMATS
from deblur._io.picture import Page
from deblur._io.text import decode

FLOAT_FORMATS = ("tiff", "npy", "fits")
_LONGEST_SIDE = {"jpeg": 65_500, "webp": 16_383, "png": png.LONGEST_SIDE}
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


def check_fits(pages: Sequence[Page], key: str) -> None:
    """Refuse a format that would lose whole pages or channels, before any work is spent."""
    title, first = FORMATS[key].title, pages[0]
    if key == "tiff" and first.bits > 64:
        raise InputError("TIFF cannot hold its extended-precision floats; write a .npy file")
    if key == "fits" and first.bits > 64:
        raise InputError("FITS cannot hold its extended-precision floats; write a .npy file")
    if key == "fits" and "fits" in first.metadata.native:
        return
    if key in ("npy", "fits"):
        if len({(page.pixels.shape, page.pixels.dtype, page.alpha is None) for page in pages}) > 1:
            raise InputError("its pages differ in size or type, and make no array; write a .tif file")
    elif key != "tiff":
        if len(pages) > 1:
            raise InputError(f"it has {len(pages)} pages and {title} holds one; write a .tif file")
        if first.colour == "channels":
            raise InputError(f"{title} cannot hold its {first.pixels.shape[2]} channels; write a .tif file")
        if key in _LONGEST_SIDE and max(first.pixels.shape) > _LONGEST_SIDE[key]:
            raise InputError(f"{title} holds {_LONGEST_SIDE[key]} pixels a side; write a .tif file")


def keeps_values(page: Page, key: str) -> bool:
    """Say whether a format holds every value of a page's type as it is."""
    return key in FLOAT_FORMATS or (
        page.pixels.dtype.kind == "u" and page.bits <= (16 if key == "png" else 8)
    )


def _stretch(samples: np.ndarray, low: float, high: float, bits: int) -> np.ndarray:
    """Map `low` to 0 and `high` to the top of `bits` bits, a band of rows at a time."""
    top = (1 << bits) - 1
    result = np.empty(samples.shape, np.uint8 if bits <= 8 else np.uint16)
    for start in range(0, len(samples), 256):
        band = np.nan_to_num(samples[start : start + 256].astype(np.float64), nan=low).clip(low, high)
        result[start : start + 256] = np.clip(np.rint((band - low) * (top / (high - low))), 0, top)
    return result


def requantise(page: Page, low: float, high: float, bits: int) -> Page:
    """Return an unsigned page of `bits` bits whose black and white are the samples `low` and `high`."""
    alpha = None if page.alpha is None else _stretch(page.alpha, 0, page.opaque, bits)
    return replace(page, pixels=_stretch(page.pixels, low, high, bits), alpha=alpha, bits=bits)


def shown_range(page: Page) -> tuple[float, float]:
    """Return the samples that stand for black and white in a format of unsigned integers."""
    if page.pixels.dtype.kind == "u" and page.bits <= 16 and not page.metadata.widened:
        return 0, page.opaque
    data = page.data()
    low, high = float(data.min()), float(data.max())
    # Restoring overshoots a little, and that must not change the brightness of a picture from 0 to 1.
    if page.limits is None and low >= -0.5 and 1 / 64 <= high <= 1.5:
        return 0, 1
    low = min(low, 0)
    return low, high if high > low else low + 1


def _fit_depth(page: Page, key: str, notes: list[str]) -> Page:
    unsigned, plain = page.pixels.dtype.kind == "u", page.colour == "grey" and page.alpha is None
    depths = {"png": (1, 2, 4, 8, 16), "bmp": (1, 8)}.get(key, (8,))
    depths = depths if plain else tuple(bits for bits in depths if bits >= 8)
    if unsigned and page.bits in depths:
        return page
    bits = next((bits for bits in depths if bits >= max(page.bits, 8)), depths[-1])
    low, high = shown_range(page)
    top = (1 << bits) - 1
    if (
        page.limits
        and page.bits >= 8
        and page.pixels.min() >= 0
        and page.pixels.max() <= top
        and (not unsigned or page.bits != 16)
    ):
        low, high = 0, top
    kind = {"u": "", "i": "signed ", "f": "floating-point "}[page.pixels.dtype.kind]
    scale = "their values" if (low, high) == (0, top) else f"{low:.6g} to {high:.6g} mapped to 0 to {top}"
    notes.append(
        f"{FORMATS[key].title} cannot hold {kind}{page.bits}-bit samples: they were written as {bits}-bit, "
        f"with {scale}; a .tif file keeps them"
    )
    if page.missing is not None:
        notes.append(f"{FORMATS[key].title} cannot mark missing data, so those pixels are black or white")
    return requantise(page, low, high, bits)


def to_rgb(page: Page) -> Page:
    """Convert a CMYK page to 8-bit sRGB, through its profile if it has a usable one. Others stay."""
    from PIL import ImageCms

    if page.colour != "cmyk":
        return page
    if page.pixels.dtype != np.uint8 or page.bits != 8:
        page = requantise(page, *shown_range(page), 8)
    inks = pillow.to_image(replace(page, alpha=None))
    try:
        profile = io.BytesIO(page.metadata.icc or b"")
        image = ImageCms.profileToProfile(inks, profile, ImageCms.createProfile("sRGB"), outputMode="RGB")
    except ImageCms.PyCMSError:
        image = inks.convert("RGB")
    return replace(page, pixels=np.asarray(image), colour="rgb", metadata=replace(page.metadata, icc=None))


def flatten(page: Page) -> Page:
    """Lay an 8-bit page with alpha over white."""
    if page.alpha is None:
        return page
    white = 0 if page.colour == "cmyk" else 255
    alpha = page.alpha[..., None].astype(np.uint16)
    pixels = (page.pixels * alpha + white * (255 - alpha) + 127) // 255
    return replace(page, pixels=pixels.astype(np.uint8), alpha=None)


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
            metadata = tiff_exif.checked(metadata)
    if metadata.xmp and "xmp" in _HOLDS[key]:
        metadata = replace(metadata, xmp=xmp.revised(metadata.xmp, page, notes))
    return replace(page, metadata=metadata)


def _translated(page: Page, key: str) -> Page:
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
                texts["exif:UserComment"] = [decode(native["jpeg"], wide=False)]
                del native["jpeg"]
        if metadata.iptc and key in ("png", "webp"):  # there most programs look for captions in XMP alone
            texts |= iptc.as_properties(metadata.iptc)
            metadata = metadata if key == "png" else replace(metadata, iptc=None)
    return replace(page, metadata=replace(metadata, native=native, xmp=xmp.completed(metadata.xmp, texts)))


def _makes_rgb(page: Page, key: str) -> bool:
    return page.colour == "grey" and (key == "webp" or (key == "bmp" and page.alpha is not None))


def _fit_metadata(page: Page, key: str, notes: list[str]) -> Page:
    page = _translated(_with_true_records(page, key, notes), key)
    metadata, dropped = page.metadata, [name for name in _RECORDS if name not in _HOLDS[key]]
    if key == "jpeg" and len(metadata.exif or b"") > pillow.JPEG_SEGMENT:
        dropped.append("exif")
    if metadata.resolution and key in ("jpeg", "bmp"):
        dpi = metadata.resolution
        if not metadata.physical or min(dpi) < 1 or max(dpi) > (65_535 if key == "jpeg" else 10**7):
            dropped.append("resolution")
    if _makes_rgb(page, key):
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


def _fit_page(page: Page, key: str, notes: list[str]) -> Page:
    title = FORMATS[key].title
    if key == "npy" and page.colour == "cmyk":
        notes.append("the array's first four channels are cyan, magenta, yellow and black")
    if key == "fits" and page.pixels.shape[2] + (page.alpha is not None) > 1:
        notes.append("FITS holds the channels as the planes of a cube")
    if key not in FLOAT_FORMATS:
        page = _fit_depth(page, key, notes)
        if page.colour == "cmyk" and key != "jpeg":
            notes.append(f"{title} cannot hold CMYK: it was converted to 8-bit sRGB; a .tif file keeps it")
            page = to_rgb(page)
        if page.alpha is not None and key == "jpeg":
            notes.append("JPEG cannot hold alpha: the picture was laid over white; a .png file keeps it")
            page = flatten(page)
        if key == "jpeg" and page.metadata.jpeg_table is None:
            notes.append(f"JPEG is lossy (quality {pillow.JPEG_QUALITY}); a .png file keeps every sample")
        if _makes_rgb(page, key):
            notes.append(f"{title} holds this grey picture as three equal channels")
    return _fit_metadata(page, key, notes)


def fit(pages: Sequence[Page], key: str, *, unchanged: bool = False) -> tuple[list[Page], list[str]]:
    """Return pages that the format can write, and notes on what they lost. They may be `unchanged` ones."""
    check_fits(pages, key)
    notes: list[str] = []
    if "fits" in pages[0].metadata.native:
        pages = fits.revised(pages, key, notes, unchanged=unchanged)
    fitted = [_fit_page(page, key, notes) for page in pages]
    if key == "tiff":
        fitted = tiff_records.revised(fitted, notes)
    elif key == "png":
        fitted = [png.revised(page, notes) for page in fitted]
    return fitted, list(dict.fromkeys(notes))
