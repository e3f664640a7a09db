"""FITS, through astropy. The rows keep the file's order, so the first is the bottom one on the sky."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np

from deblur._io import record_text
from deblur._io.formats import fits_cards as cards
from deblur._io.formats.fits_cards import Role
from deblur._io.picture import UNKNOWN_AXIS, Page, check_size, off_no_data, page_from_array
from deblur._io.stamp import STAMP
from deblur._util.errors import InputError, require_extra

_SCALING = ("BSCALE", "BZERO", "BLANK")
_OUTDATED = ("DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")
_PRINTABLE = bytes(byte if 32 <= byte < 127 else ord(" " if byte < 32 else "?") for byte in range(256))
_SETTINGS, _MOST_CARDS = "DEBLUR", 36
_DISTORTIONS = ("WCSDVARR", "D2IMARR")


@dataclass(frozen=True, eq=False)
class Contents:
    """The bytes of a FITS file, and its images by number: the restored, and the names of the rest."""

    data: bytes
    restored: tuple[int, ...]
    uncertainties: dict[int, str]
    others: dict[int, str]
    keeps_uncertainties: bool = True


@contextmanager
def _astropy() -> Iterator[Any]:
    with require_extra("fits", "FITS needs astropy"):
        from astropy.io import fits
        from astropy.utils.exceptions import AstropyWarning
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)  # most old files break some rule of the standard
        yield fits


def _read_whole(fits: Any, file: BinaryIO) -> bytes:
    """Read a file whose headers show it to be whole and within the limits, with their text made legal."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    hdus = fits.open(file, memmap=False, lazy_load_hdus=False, disable_image_compression=True)
    try:
        places, last = [hdu.fileinfo() for hdu in hdus], hdus[-1].size
        prefixes = ["Z" if cards.value(hdu.header, "ZIMAGE") is True else "" for hdu in hdus]
        stored = [
            _stored_size(hdu.header, z) for hdu, z in zip(hdus, prefixes, strict=True) if z or hdu.is_image
        ]
    finally:
        hdus.close(closed=False)
    check_size(each for each in stored if all(each))
    check_size([(1, 1, size)])
    file.seek(places[-1]["datLoc"] + places[-1]["datSpan"])
    rest = file.read(8)
    if places[-1]["datLoc"] + last > size or (rest and b"XTENSION".startswith(rest)):
        raise EOFError("it ends early")
    file.seek(0)
    data = bytearray(file.read())
    for place in places:
        header = slice(place["hdrLoc"], place["datLoc"])
        data[header] = data[header].translate(_PRINTABLE)
    return bytes(data)


def _stored_size(header: Any, prefix: str) -> tuple[int, int, int]:
    """Return an image's width, its height and the bytes that it has for each of those pixels."""
    sides = [header[f"{prefix}NAXIS{axis + 1}"] for axis in range(header[f"{prefix}NAXIS"])] + [1, 1]
    return sides[0], sides[1], math.prod(sides[2:]) * abs(header[f"{prefix}BITPIX"]) // 8


def _is_picture(hdu: Any) -> bool:
    return hdu.is_image and len(hdu.shape) > 1 and all(hdu.shape)


def _science(roles: dict[int, Role], hdus: Any) -> list[int]:
    """Choose the images that say that they are science, or else the first that may be, with its namesakes."""
    if named := [number for number, role in roles.items() if role is Role.SCIENCE]:
        return named
    names = {number: cards.name_of(hdus[number].header).rstrip("0123456789") for number in roles}
    unknown = [number for number, role in roles.items() if role is Role.OTHER] or list(roles)
    first = next((number for number in unknown[:-1] if not _is_mask(hdus[number])), unknown[-1])
    alike = (number for number in roles if (roles[number], names[number]) == (roles[first], names[first]))
    return list(alike) if names[first] else [first]


def _is_mask(hdu: Any) -> bool:
    """Know an image of only two values, though it has no name."""
    return bool(np.isin(hdu.data, (hdu.data.min(), hdu.data.max())).all())


def read(file: BinaryIO, notes: list[str]) -> list[Page]:
    """Read the science images."""
    pages = []
    with _astropy() as fits, fits.open(io.BytesIO(data := _read_whole(fits, file))) as hdus:
        roles = {number: cards.role_of(hdu.header) for number, hdu in enumerate(hdus) if _is_picture(hdu)}
        if not roles:
            raise InputError("it has no image with rows and columns; give one that has")
        if (cards.number(hdus[0].header, "NEXTEND") or 0) >= len(hdus) > 1:
            notes.append("the file has fewer extensions than its NEXTEND card says, so it may be truncated")
        headers = {number: hdus[number].header.copy() for number in roles}  # scaling the samples alters them
        chosen = _science(roles, hdus)
        rest = {n: cards.name_of(headers[n]) or f"extension {n}" for n in roles if n not in chosen}
        uncertainties = {n: name for n, name in rest.items() if roles[n] is Role.UNCERTAINTY}
        others = {n: name for n, name in rest.items() if n not in uncertainties}
        contents = Contents(data, tuple(chosen), uncertainties, others)
        for series, number in enumerate(chosen):
            hdu, header = hdus[number], headers[number]
            blank = _blank(header)
            if header["BITPIX"] > 0 and hdu.data.dtype.kind == "f":
                notes.append("the file's scaled integers became floats")
            if not hdus[0].shape and cards.value(header, "INHERIT") is not False:
                header.extend(hdus[0].header, unique=True)
            optics, is_mosaic = cards.optics_of(header), cards.is_mosaic(header, hdu.data)
            for indices in np.ndindex(hdu.shape[:-2]):
                page = page_from_array(hdu.data[indices][..., None])
                metadata = replace(
                    page.metadata,
                    native={"fits": contents},
                    place=tuple((UNKNOWN_AXIS, i) for i, n in zip(indices, hdu.shape, strict=False) if n > 1),
                    series=series,
                    optics=optics,
                    measured=True,
                    mosaic=is_mosaic,
                )
                missing = page.pixels[..., 0] == blank if page.limits and blank is not None else None
                pages.append(replace(page, metadata=metadata, missing=missing))
    return pages


def _blank(header: Any) -> int | None:
    """Return the integer that stands for no data, after the shift that makes a type unsigned."""
    blank = cards.number(header, "BLANK")
    return None if blank is None else int(blank) + int(cards.number(header, "BZERO") or 0)


def revise(pages: Sequence[Page], key: str, notes: list[str], *, unchanged: bool) -> list[Page]:
    """Decide, and note, what becomes of the file's other images when its pages are written as `key`."""
    contents: Contents = pages[0].metadata.native["fits"]

    def note(names: dict[int, str], text: str) -> None:
        if names:
            notes.append(text.format(", ".join(dict.fromkeys(names.values()))))

    if key != "fits":
        note(contents.others | contents.uncertainties, "the other images in the file ({}) were left out")
        return list(pages)
    note(contents.others, "the other images in the file ({}) were not restored")
    if not unchanged:
        note(contents.uncertainties, "the uncertainties ({}) hold for the input alone, and were left out")
    native = {"fits": replace(contents, keeps_uncertainties=unchanged)}
    return [replace(page, metadata=replace(page.metadata, native=native)) for page in pages]


def write(file: BinaryIO, pages: Sequence[Page], software: str, record: str) -> None:
    """Write pages of one channel. If they came from FITS, all the rest of that file that holds is kept."""
    contents: Contents | None = pages[0].metadata.native.get("fits")
    with _astropy() as fits:
        if contents is None:
            stack = np.concatenate([np.moveaxis(page.samples(), 2, 0) for page in pages])
            stack = stack.astype(np.float32) if stack.dtype == np.float16 else stack
            hdus = fits.HDUList([fits.PrimaryHDU(stack[0] if len(stack) == 1 else stack)])
        else:
            hdus = fits.open(io.BytesIO(contents.data), do_not_scale_image_data=True, lazy_load_hdus=False)
            _put_back(fits, hdus, pages, contents)
        header = hdus[0].header
        for index, key in reversed(list(enumerate(header))):
            text = header[index] if key == "HISTORY" else ""
            if key == "CHECKSUM" or STAMP.fullmatch(text.encode()) or record_text.LINE.match(text):
                del header[index]
        header.add_history(software)
        _add_record(fits, hdus, record.splitlines())
        hdus.writeto(file, output_verify="silentfix+ignore")


def _add_record(fits: Any, hdus: Any, lines: list[str]) -> None:
    """Settings that hold a large kernel would bury the header, and go into a last extension of bytes."""
    count, settings = len(hdus), [line for line in lines if line.startswith(record_text.SETTINGS)]
    if hdus[-1].name == _SETTINGS:
        del hdus[-1]
    if len(settings) > _MOST_CARDS:
        hdus.append(fits.ImageHDU(np.frombuffer("\n".join(settings).encode(), np.uint8), name=_SETTINGS))
        lines = lines[: -len(settings)]
    if len(hdus) != count and "NEXTEND" in hdus[0].header:
        hdus[0].header["NEXTEND"] = len(hdus) - 1
    for line in lines:
        hdus[0].header.add_history(line)


def _put_back(fits: Any, hdus: Any, pages: Sequence[Page], contents: Contents) -> None:
    """Replace the science images, cut the images that lie on them likewise, and drop what is untrue."""
    stacks = [[page for page in pages if page.metadata.series == n] for n in range(len(contents.restored))]
    wholes = {hdus[number].shape[-2:] for number in contents.restored}
    start, shape = pages[0].metadata.offset, pages[0].pixels.shape[:2]
    is_cropped = any(page.metadata.full_shape for page in pages)
    shared = set(hdus[0].header)

    def inherited_keys(header: Any) -> set[str]:
        return shared if cards.value(header, "INHERIT") is True else set()

    for number, stack in zip(contents.restored, stacks, strict=True):
        old = hdus[number]
        hdus[number] = _build_hdu(fits, old, stack)
        if is_cropped:
            cards.follow_crop(hdus[number].header, start, shape, old.shape[-2:], inherited_keys(old.header))
    for number, old in enumerate(list(hdus)) if is_cropped else ():
        if old.name in _DISTORTIONS:  # there the reference value is a pixel of the image
            for axis, shift in zip("21", start, strict=True):
                old.header.setdefault(f"CRVAL{axis}", 0.0)
                cards.shift_cards(old.header, f"CRVAL{axis}", -shift)
        elif not number and not old.shape:  # the extensions may inherit its cards
            cards.follow_crop(old.header, start, shape, min(wholes))
        elif number not in contents.restored and _is_picture(old) and old.shape[-2:] in wholes:
            scaling = {key: old.header[key] for key in _SCALING if key in old.header}
            rows, columns = (slice(first, first + side) for first, side in zip(start, shape, strict=True))
            hdus[number] = _like(fits, old, old.data[..., rows, columns])
            hdus[number].header.update(scaling)
            cards.follow_crop(hdus[number].header, start, shape, old.shape[-2:], inherited_keys(old.header))
    if contents.uncertainties and not contents.keeps_uncertainties:
        for number in sorted(contents.uncertainties, reverse=True):
            if number:
                del hdus[number]
            else:
                hdus[0] = _like(fits, hdus[0], None)
        for hdu in hdus:
            if "ERRDATA" in hdu.header:  # ESO's link to them
                del hdu.header["ERRDATA"]
        if "NEXTEND" in hdus[0].header:
            hdus[0].header["NEXTEND"] = len(hdus) - 1


def _build_hdu(fits: Any, old: Any, pages: Sequence[Page]) -> Any:
    blank = _blank(old.header)

    def plane(page: Page) -> np.ndarray:
        if page.limits:
            return page.pixels if blank is None else off_no_data(page, blank)
        holes = np.False_ if page.missing is None else page.missing[..., None] & (page.pixels == blank)
        return np.where(holes, np.nan, page.pixels)

    stack = np.stack([plane(page)[..., 0] for page in pages])
    sides = old.shape[:-2]
    if len(stack) != math.prod(sides):  # its frames were combined
        sides = tuple(1 + index for _, index in max(page.metadata.place for page in pages))
    hdu = _like(fits, old, stack.reshape(*sides, *stack.shape[1:]))
    if blank is not None and stack.dtype.kind != "f":
        hdu.header["BLANK"] = blank - int(hdu.header.get("BZERO", 0))
    return hdu


def _like(fits: Any, old: Any, data: np.ndarray | None) -> Any:
    """Return an HDU of other samples, which are compressed if the old were, and then without loss."""
    header = old.header.copy()
    for key in (*_SCALING, *_OUTDATED):
        header.remove(key, ignore_missing=True, remove_all=True)
    if isinstance(old, fits.CompImageHDU) and data is not None:
        kind = "RICE_1" if data.dtype.kind != "f" and data.itemsize <= 4 else "GZIP_2"
        return fits.CompImageHDU(data, header, compression_type=kind, quantize_level=0)
    return (fits.PrimaryHDU if isinstance(old, fits.PrimaryHDU) else fits.ImageHDU)(data, header)
