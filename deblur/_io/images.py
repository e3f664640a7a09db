"""Reading and writing pictures. A file is known by its content; a name only chooses what is written."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from deblur._io.formats import fits, heif, npy, pillow, png, raw, tiff
from deblur._io.picture import Page, Picture, with_missing, with_settled_alpha
from deblur._util.errors import InputError


@dataclass(frozen=True)
class Format:
    """A picture format."""

    title: str
    suffixes: tuple[str, ...]  # the first is the usual one
    signature: bytes  # a regular expression
    read: Callable[[BinaryIO, list[str]], list[Page]]
    write: Callable[[BinaryIO, Sequence[Page], str, str], None] | None = None
    written_as: str | None = None  # the format of its restoration, if it is only read


FORMATS = {
    "png": Format("PNG", (".png",), re.escape(png.SIGNATURE), png.read, png.write),
    "jpeg": Format(
        "JPEG", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", pillow.read_jpeg, pillow.write_jpeg
    ),
    "tiff": Format("TIFF", (".tif", ".tiff"), rb"II[*+]\0(?!....CR\x02)|MM\0[*+]", tiff.read, tiff.write),
    "webp": Format("WebP", (".webp",), rb"RIFF....WEBP", pillow.read_webp, pillow.write_webp),
    "bmp": Format("BMP", (".bmp",), rb"BM.{13}\0\0\0", pillow.read_bmp, pillow.write_bmp),
    "npy": Format("NumPy", (".npy",), rb"\x93NUMPY", npy.read, npy.write),
    "fits": Format("FITS", (".fits", ".fit", ".fts", ".fz"), rb"SIMPLE  =", fits.read, fits.write),
    "avif": Format(
        "AVIF", (".avif",), rb"....ftyp(avi[fs]|m[is]f1(....){1,6}avi[fs])", heif.read_avif, written_as="png"
    ),
    "heic": Format(
        "HEIC",
        (".heic", ".heif", ".hif"),
        rb"....ftyp(he[iv][cxms]|m[is]f1)",
        heif.read_heic,
        written_as="png",
    ),
    "raw": Format(
        "raw",
        raw.SUFFIXES,
        rb"II\*\0....CR\x02|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD|....ftypcrx ",
        raw.read,
        written_as="tiff",
    ),
}
_OTHER_PICTURES = {
    "a GIF": rb"GIF8[79]a",
    "a JPEG 2000 picture": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "a JPEG XL picture": rb"\0\0\0\x0cJXL |\xff\x0a",
    "a Netpbm picture": rb"P[1-7]\s+[#\dW]",
    "a Photoshop file": rb"8BPS",
    "an OpenEXR picture": rb"v/1\x01",
    "a DICOM file": rb".{128}DICM",
}
_HEAD = 132


def identify(head: bytes) -> str | None:
    """Return the key in `FORMATS` of the format that starts with these bytes."""
    return next((key for key, form in FORMATS.items() if re.match(form.signature, head, re.DOTALL)), None)


def other_picture(head: bytes) -> str | None:
    """Name the kind of picture, among those that are not read, that starts with these bytes."""
    return next((name for name, sign in _OTHER_PICTURES.items() if re.match(sign, head, re.DOTALL)), None)


def peek(path: Path) -> bytes:
    """Return enough of a file's start to identify it, or nothing if it cannot be read."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(_HEAD)
    except OSError:
        return b""


def format_for(path: Path) -> str | None:
    """Return the key in `FORMATS` that a file name asks for."""
    return next((key for key, form in FORMATS.items() if path.suffix.lower() in form.suffixes), None)


@contextmanager
def open_input(path: Path) -> Iterator[BinaryIO]:
    """Open a file or a pipe for reading with seeks, and put its name in front of each complaint."""
    try:
        file = path.open("rb")
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file; check the name") from error
    except IsADirectoryError as error:
        raise InputError(f"{path}: it is a folder; name a file in it") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}; check the name and its permissions") from error
    try:
        with file:
            yield file if file.seekable() else io.BytesIO(file.read())
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


@contextmanager
def decoding(title: str) -> Iterator[None]:
    """Blame the file for whatever a decoder raises; each has many kinds of error for broken input."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        detail = f" ({error})" if type(error) is EOFError else ""
        raise InputError(
            f"this {title} file is truncated or damaged{detail}; copy or export it again"
        ) from error


def decode_picture(file: BinaryIO, alpha: bool | None = None) -> Picture:
    """Decode an open file. `alpha` says whether a fourth channel is alpha, where the file does not."""
    file.seek(0)
    head = file.read(_HEAD)
    file.seek(0)
    key = identify(head)
    if key is None:
        if not head:
            raise InputError("the file is empty; copy or export it again")
        if kind := other_picture(head):
            raise InputError(f"it is {kind}, which is not read; convert it to PNG or TIFF")
        if head.startswith(b"\x1f\x8b"):
            raise InputError("it is compressed with gzip; unpack it first")
        raise InputError(
            "it is not a picture; give a PNG, JPEG, TIFF, WebP, BMP, HEIC, AVIF, raw, FITS or .npy file"
        )
    notes: list[str] = []
    with decoding(FORMATS[key].title):
        pages = with_settled_alpha(FORMATS[key].read(file, notes), alpha)
    key = key if pages[0].metadata.tone is None else "raw"  # most raw files start as a TIFF does
    for number, page in enumerate(pages):
        try:
            pages[number] = with_missing(page)
        except InputError as error:
            raise InputError(f"page {number + 1}: {error}" if len(pages) > 1 else str(error)) from None
        if page.missing is None and pages[number].missing is not None:
            notes.append("pixels that are NaN or out of all range were neither used nor changed")
    return Picture(tuple(pages), key, tuple(dict.fromkeys(notes)))


def read_picture(path: Path, alpha: bool | None = None) -> Picture:
    """Read a picture file, or raise an `InputError` that names it and says what is wrong."""
    with open_input(path) as file:
        return decode_picture(file, alpha)


def encode_picture(pages: Sequence[Page], key: str, software: str = "deblur", record: str = "") -> memoryview:
    """Return the bytes of a file of pages that `deblur._io.convert.fit` has made ready for this format."""
    buffer = io.BytesIO()
    write = FORMATS[key].write
    assert write is not None, f"{key} is only read"
    write(buffer, pages, software, record)
    return buffer.getbuffer()
