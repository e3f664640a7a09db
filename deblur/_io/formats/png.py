"""PNG. libpng codes the samples, since Pillow cuts 16-bit colour to 8; the chunks are handled here."""

import logging
import re
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from deblur._io.orientation import orient
from deblur._io.picture import PALETTE_NOTE, Metadata, Page, check_size, expand_palette, split_alpha
from deblur._io.records import iptc
from deblur._io.records.exif import PREFIX
from deblur._util.errors import InputError

SIGNATURE = b"\x89PNG\r\n\x1a\n"
COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV")
LONGEST_SIDE = 1_000_000
"""libpng reads and writes no longer one."""
_CALIBRATION_CHUNKS = (b"sCAL", b"pCAL", b"oFFs")
_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
_XMP, _XMP_SEGMENT, _RAW_PROFILE = "XML:com.adobe.xmp", b"http://ns.adobe.com/xap/1.0/\0", "Raw profile type "
_OUTDATED_TEXT = re.compile(
    r"Software|deblur|(exif|tiff):(thumbnail:.*|MakerNote|Orientation|Pixel[XY]Dimension|(Exif)?Image(Width|Length))",
    re.IGNORECASE,
)
"""ImageMagick repeats the EXIF record as text."""
_METRES_PER_INCH = 0.0254
_LARGEST_RECORD = 64 << 20


@contextmanager
def _quietly() -> Iterator[None]:
    """Hide the advice that libpng logs for every interlaced file, which it decodes correctly."""

    def is_news(record: logging.LogRecord) -> bool:
        return "Interlace handling" not in record.getMessage()

    logging.getLogger("imagecodecs").addFilter(is_news)
    try:
        yield
    finally:
        logging.getLogger("imagecodecs").removeFilter(is_news)


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """Yield the name of each chunk, and the whole chunk with its length and checksum."""
    view, start, name = memoryview(data), len(SIGNATURE), b""
    while name != b"IEND":
        end = start + 12 + int.from_bytes(view[start : start + 4])
        if end > len(data):
            raise EOFError("it ends early")
        name = bytes(view[start + 4 : start + 8])
        if zlib.crc32(view[start + 4 : end - 4]) != int.from_bytes(view[end - 4 : end]):
            raise ValueError("a checksum is wrong")
        yield name, view[start:end]
        start = end


def _chunk(name: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4)


def _inflate(data: bytes) -> bytes:
    return zlib.decompressobj().decompress(data, _LARGEST_RECORD)


def text_of(name: bytes, body: bytes) -> tuple[str, str] | None:
    """Return the keyword and the text of a chunk, or None if it is no text or is damaged."""
    keyword, _, rest = body.partition(b"\0")
    try:
        if name == b"iTXt":
            text = rest[2:].split(b"\0", 2)[2]
            return keyword.decode("latin-1"), (_inflate(text) if rest[0] else text).decode(errors="replace")
        text = _inflate(rest[1:]) if name == b"zTXt" else rest
    except (zlib.error, IndexError):
        return None
    return (keyword.decode("latin-1"), text.decode("latin-1")) if name in _TEXT_CHUNKS else None


def _raw_profile(kind: str, text: str) -> tuple[str, bytes] | None:
    """Return the field of `Metadata` and the record, from a title, a length and hexadecimal lines."""
    try:
        _, _, digits = text.removeprefix("\n").split("\n", 2)
        data = bytes.fromhex("".join(digits.split()))
    except ValueError:
        return None
    if kind in ("iptc", "8bim"):
        return "iptc", iptc.record_in(data) or b""
    if kind == "xmp" or data.startswith(_XMP_SEGMENT):
        return "xmp", data.removeprefix(_XMP_SEGMENT)
    if kind in ("exif", "app1"):
        return "exif", data.removeprefix(PREFIX)
    return ("icc", data) if kind in ("icc", "icm") else None


def _metadata(chunks: list[tuple[bytes, bytes]]) -> Metadata:
    fields, as_text, kept, lost = dict[str, Any](), dict[str, Any](), [], []
    for name, body in chunks:
        keyword, text = text_of(name, body) or ("", "")
        if name == b"iCCP":
            fields["icc"] = _inflate(body.partition(b"\0")[2][1:])
        elif name in (b"eXIf", b"exIf"):
            fields["exif"] = body.removeprefix(PREFIX)
        elif name == b"pHYs":
            across, down, fields["physical"] = struct.unpack(">II?", body)
            unit = _METRES_PER_INCH if fields["physical"] else 1
            fields["resolution"] = (across * unit, down * unit) if across and down else None
        elif keyword == _XMP:
            fields["xmp"] = text.encode("utf-8" if name == b"iTXt" else "latin-1")
        elif keyword.startswith(_RAW_PROFILE):
            kind = keyword.removeprefix(_RAW_PROFILE)
            if (found := _raw_profile(kind.lower(), text)) is None:
                lost.append(f"{kind} profile")
            elif found[1]:
                as_text[found[0]] = found[1]
        elif name in _TEXT_CHUNKS:
            kept += [] if _OUTDATED_TEXT.fullmatch(keyword) else [(name, body)]
        elif name in COLOUR_CHUNKS + _CALIBRATION_CHUNKS or (name[3:].islower() and name != b"zxIf"):
            kept.append((name, body))  # a small last letter says "safe to copy", but compressed EXIF is not
        elif name != b"tIME":  # the time of the last change, which this one outdates
            # Such as sBIT, cLLI and hIST, which describe the old samples.
            lost.append(f"{name.decode('latin-1')} chunk")
    return Metadata(**as_text | fields, native={"png": kept}, lost=tuple(lost))


def read(file: BinaryIO, notes: list[str]) -> list[Page]:
    """Read a PNG of any depth and colour type."""
    width, height, bits, colour_type = struct.unpack(">IIBB", file.read(26)[16:])
    check_size([(width, height, {0: 1, 4: 2, 2: 3}.get(colour_type, 4) * -(-bits // 8))])
    if max(width, height) > LONGEST_SIDE:
        raise InputError(
            f"it is {width}×{height} pixels, past PNG's limit of {LONGEST_SIDE:,} a side; convert it to TIFF"
        )
    file.seek(0)
    chunks = list(_chunks(file.read()))
    if any(name == b"acTL" and int.from_bytes(chunk[8:12]) > 1 for name, chunk in chunks):
        raise InputError("it is an animation; save its frames as PNG files or as the pages of a TIFF")
    # libpng sees only what makes the samples, or it would warn about, or refuse, harmless metadata.
    needed = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
    with _quietly():
        samples = imagecodecs.png_decode(b"".join([SIGNATURE, *(c for name, c in chunks if name in needed)]))
    metadata = _metadata([(name, bytes(chunk[8:-4])) for name, chunk in chunks if name not in needed])
    if colour_type == 3:
        notes.append(PALETTE_NOTE)
        page = expand_palette(split_alpha(samples, 8, metadata))
    elif bits < 8 and samples.ndim == 2:
        page = split_alpha(samples >> (8 - bits), bits, metadata)
    else:
        if bits < 8:
            notes.append(f"the {bits}-bit greys were widened to 8 bits, which a PNG with alpha needs")
        page = split_alpha(samples, max(bits, 8), metadata)
    return [orient(page, notes)]


def revise(page: Page, notes: list[str]) -> Page:
    """Return the page with its pixels' size and place made true after a turn or a crop."""
    metadata, chunks = page.metadata, []
    for name, body in metadata.native.get("png", ()):
        if name == b"sCAL" and metadata.orientation >= 5:
            body = body[:1] + b"\0".join(body[1:].split(b"\0")[::-1])
        if name == b"oFFs" and (any(metadata.offset) or metadata.orientation != 1):
            if metadata.orientation != 1 or body[8:] != b"\0":  # its unit is not the pixel
                notes.append(
                    "the position in the oFFs chunk cannot follow the crop or the turn, and was left out"
                )
                continue
            place = np.add(struct.unpack(">ii", body[:8]), metadata.offset[::-1])
            body = place.astype(">i4").tobytes() + body[8:]
        chunks.append((name, body))
    return replace(page, metadata=replace(metadata, native={"png": chunks}))


def _pack(samples: np.ndarray, bits: int) -> np.ndarray:
    """Pack rows of 1-, 2- or 4-bit samples into bytes, which PNG filters exactly as 8-bit greys."""
    digits = np.unpackbits(samples, axis=2)[..., 8 - bits :]
    return np.packbits(digits.reshape(len(samples), -1), axis=1)


def write(file: BinaryIO, pages: Sequence[Page], software: str, record: str) -> None:
    """Write one grey or RGB page of 8 or 16 bits, or a grey one of 1, 2 or 4."""
    (page,) = pages
    samples, metadata = page.samples(), page.metadata
    height, width, count = samples.shape
    coded = _pack(samples, page.bits) if page.bits < 8 else samples[..., 0] if count == 1 else samples
    encoded = bytes(imagecodecs.png_encode(np.ascontiguousarray(coded), level=4))
    colour_type = {1: 0, 2: 4, 3: 2, 4: 6}[count]
    chunks = [
        (b"IHDR", struct.pack(">IIBB3x", width, height, page.bits, colour_type)),
        (b"tEXt", b"Software\0" + software.encode()),
        *([(b"tEXt", b"deblur\0" + record.encode())] if record else []),
        *metadata.native.get("png", ()),
    ]
    if metadata.icc:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)))
    if metadata.resolution:
        unit = _METRES_PER_INCH if metadata.physical else 1
        across, down = (min(max(round(value / unit), 1), 2**31 - 1) for value in metadata.resolution)
        chunks.append((b"pHYs", struct.pack(">II?", across, down, metadata.physical)))
    if metadata.exif:
        chunks.append((b"eXIf", metadata.exif))
    if metadata.xmp:
        chunks.append((b"iTXt", _XMP.encode() + bytes(5) + metadata.xmp))
    if metadata.iptc:
        resource = iptc.as_resource(metadata.iptc)
        lines = resource.hex("\n", -36)
        chunks.append((b"tEXt", f"{_RAW_PROFILE}iptc\0\niptc\n{len(resource):8}\n{lines}\n".encode()))
    file.write(SIGNATURE + b"".join(_chunk(name, body) for name, body in chunks))
    file.writelines(chunk for name, chunk in _chunks(encoded) if name in (b"IDAT", b"IEND"))
