"""FITS, through astropy. The rows keep the file's order, so the first is the bottom one on the sky."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np

from deblur._base.errors import InputError
from deblur._base.optics import ARCSECOND, Optics
from deblur._io.picture import UNKNOWN_AXIS, Page, check_size, page_from_array

_OUTDATED = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")
_PLATE_SCALES = ("PIXSCALE", "PIXSCAL1", "PXSCAL1", "SECPIX", "SECPIX1", "PIXELSCL")


@dataclass(frozen=True, eq=False)
class Contents:
    """The bytes of a FITS file, and the number and the shape of each of its HDUs that is restored."""

    data: bytes
    restored: tuple[tuple[int, tuple[int, ...]], ...]


@contextmanager
def _astropy() -> Iterator[Any]:
    try:
        from astropy.io import fits
        from astropy.utils.exceptions import AstropyWarning
    except ImportError:
        raise InputError('FITS needs astropy; install it with pip install "deblur-pgssn[fits]"') from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)  # most old files break some rule of the standard
        yield fits


def read(file: BinaryIO, notes: list[str]) -> list[Page]:
    """Read the science images: those named SCI, or else the first and its namesakes."""
    data, pages = file.read(), []
    with _astropy() as fits, fits.open(io.BytesIO(data), lazy_load_hdus=False) as hdus:
        last = hdus.fileinfo(len(hdus) - 1)
        if last["datLoc"] + last["datSpan"] - 2880 >= len(data):
            raise EOFError("it ends early")
        images = [hdu for hdu in hdus if hdu.is_image and len(hdu.shape) > 1 and all(hdu.shape)]
        if not images:
            raise InputError("it has no image with rows and columns; give one that has")
        name = "SCI" if any(hdu.name == "SCI" for hdu in images) else images[0].name
        chosen = [hdu for hdu in images if hdu.name == name]
        check_size(
            (hdu.shape[-1], hdu.shape[-2], math.prod(hdu.shape[:-2]) * abs(hdu.header["BITPIX"]) // 8)
            for hdu in chosen
        )
        if others := dict.fromkeys(hdu.name or "unnamed" for hdu in images if hdu.name != name):
            notes.append(f"the other images in the file ({', '.join(others)}) were not restored")
        contents = Contents(data, tuple((hdus.index(hdu), hdu.shape) for hdu in chosen))
        for series, hdu in enumerate(chosen):
            header = hdu.header.copy()
            if header["BITPIX"] > 0 and hdu.data.dtype.kind == "f":
                notes.append("the file's scaled integers became floats")
            for indices in np.ndindex(hdu.shape[:-2]):
                page = page_from_array(hdu.data[indices][..., None])
                metadata = replace(
                    page.metadata,
                    native={"fits": contents},
                    place=tuple((UNKNOWN_AXIS, i) for i, n in zip(indices, hdu.shape, strict=False) if n > 1),
                    series=series,
                    optics=Optics(_plate_scale(header), unit=ARCSECOND),
                    measured=True,
                )
                blank = page.limits and _number(header, "BLANK") is not None
                missing = page.pixels[..., 0] == header["BLANK"] + header.get("BZERO", 0) if blank else None
                pages.append(replace(page, metadata=metadata, missing=missing))
    return pages


def _number(header: Any, key: str) -> float | None:
    try:
        value = header.get(key)
    except Exception:  # astropy's VerifyError, for a card that it cannot parse
        return None
    return value if isinstance(value, int | float) and not isinstance(value, bool) else None


def _plate_scale(header: Any) -> float | None:
    """Return the side of a pixel in arcseconds."""
    if re.match(r"RA--|DEC-|.L(ON|AT)", str(header.get("CTYPE1", ""))):
        for name, steps in (("CD", 1.0), ("PC", _number(header, "CDELT1") or 0.0)):
            row = [_number(header, f"{name}1_{j}") for j in (1, 2)]
            if row[0] is not None or name == "PC":
                length = math.hypot(1 if row[0] is None else row[0], row[1] or 0)
                if scale := 3600 * abs(steps) * length:
                    return scale
    return next((abs(stated) for key in _PLATE_SCALES if (stated := _number(header, key))), None)


def write(file: BinaryIO, pages: Sequence[Page], software: str) -> None:
    """Write pages of one channel. If they came from FITS, all the rest of that file is kept."""
    contents: Contents | None = pages[0].metadata.native.get("fits")
    planes = (page.pixels[..., 0] for page in pages)
    with _astropy() as fits:
        if contents is None:
            stack = np.concatenate([np.moveaxis(page.samples(), 2, 0) for page in pages])
            stack = stack.astype(np.float32) if stack.dtype == np.float16 else stack
            hdus = fits.HDUList([fits.PrimaryHDU(stack[0] if len(stack) == 1 else stack)])
        else:
            hdus = fits.open(io.BytesIO(contents.data), do_not_scale_image_data=True)
            for number, shape in contents.restored:
                stack = np.stack([next(planes) for _ in range(math.prod(shape[:-2]))])
                data, old = stack.reshape(*shape[:-2], *stack.shape[1:]), hdus[number].header
                header = _revised(old.copy(), pages[0].metadata.offset)
                hdus[number] = (fits.ImageHDU if number else fits.PrimaryHDU)(data, header)
                if "BLANK" in old and data.dtype.kind != "f":
                    hdus[number].header["BLANK"] = old["BLANK"]
        header = hdus[0].header
        for index in reversed(range(len(header))):
            card = header.cards[index]
            if card.keyword == "CHECKSUM" or (card.keyword == "HISTORY" and card.value.startswith("deblur ")):
                del header[index]
        header.add_history(software)
        hdus.writeto(file, output_verify="silentfix+ignore")


def _revised(header: Any, offset: Sequence[int]) -> Any:
    """Drop what no longer holds, and move the reference pixel of each coordinate system with the crop."""
    for key in _OUTDATED:
        header.remove(key, ignore_missing=True, remove_all=True)
    for axis, shift in zip("21", offset, strict=True):
        for key in [key for key in header if shift and re.fullmatch(f"CRPIX{axis}[A-Z]?|LTV{axis}", key)]:
            if (value := _number(header, key)) is not None:
                header[key] = value - shift
        if shift and (corner := _number(header, f"CNPIX{axis}")) is not None:
            header[f"CNPIX{axis}"] = corner + shift
    return header
