"""Fitting pages to what a format can hold."""

import io
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deblur._io.convert_records import fit_metadata, makes_rgb
from deblur._io.formats import fits, pillow, png, tiff_records
from deblur._io.images import FORMATS
from deblur._io.picture import Page
from deblur._util.errors import InputError

FLOAT_FORMATS = ("tiff", "npy", "fits")
_LONGEST_SIDE = {"jpeg": 65_500, "webp": 16_383, "png": png.LONGEST_SIDE}


def check_fits(pages: Sequence[Page], key: str) -> None:
    """Refuse a format that would lose whole pages or channels, before any work is spent."""
    title, first = FORMATS[key].title, pages[0]
    if key in ("tiff", "fits") and first.bits > 64:
        raise InputError(f"{title} cannot hold its extended-precision floats; write a .npy file")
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
        if makes_rgb(page, key):
            notes.append(f"{title} holds this grey picture as three equal channels")
    return fit_metadata(page, key, notes)


def fit(pages: Sequence[Page], key: str, *, unchanged: bool = False) -> tuple[list[Page], list[str]]:
    """Return pages that the format can write, and notes on what they lost. They may be `unchanged` ones."""
    check_fits(pages, key)
    notes: list[str] = []
    if "fits" in pages[0].metadata.native:
        pages = fits.revise(pages, key, notes, unchanged=unchanged)
    fitted = [_fit_page(page, key, notes) for page in pages]
    if key == "tiff":
        fitted = tiff_records.revise(fitted, notes)
    elif key == "png":
        fitted = [png.revise(page, notes) for page in fitted]
    return fitted, list(dict.fromkeys(notes))
