"""JPEG, WebP and BMP, which have 8 bits a sample, through Pillow."""

import io
import re
import struct
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from PIL import BmpImagePlugin, ExifTags, Image, JpegImagePlugin, WebPImagePlugin

from deblur._io import record_text
from deblur._io.formats import vp8
from deblur._io.orientation import orient
from deblur._io.picture import PALETTE_NOTE, Metadata, Page, check_size, expand_palette, split_alpha
from deblur._io.records import iptc, xmp_extension
from deblur._io.records.exif import PREFIX
from deblur._io.records.exif_tags import Tags
from deblur._io.stamp import STAMP
from deblur._util.errors import InputError

JPEG_QUALITY = 95
_USUAL_STEP = 5.5  # just under the mean of that quality's table; a finer input keeps its own
JPEG_SEGMENT = 65_500
_LINES = 800  # of a record, which fit one segment
_INCHES_PER_METRE = 39.3701
_WEBP_ALPHA = 0x10  # the same bit says so in the headers of VP8L and of VP8X
_BMP_V5, _PERCEPTUAL = 124, 4  # the size of the header that can point to a profile, and a rendering intent
_EXTENSION = b"http://ns.adobe.com/xmp/extension/\0"
_EXTENSION_HEAD = struct.Struct(f">{len(_EXTENSION)}s32sII")  # with the digest, the length and the offset
_KEPT_SEGMENTS = (
    _EXTENSION,
    b"JFIF",
    b"Exif",
    b"http://ns.adobe.com/xap/",
    b"ICC_PROFILE",
    b"Adobe",
    iptc.PHOTOSHOP,
)
_SEGMENTS = {
    b"MPF": "other pictures or video (such as an HDR gain map)",
    b"urn:iso:std:iso:ts:21496": "other pictures or video (such as an HDR gain map)",
    b"JP": "content credentials",
    b"JFXX": "thumbnail",
}


def jpeg_table(image: Image.Image) -> np.ndarray | None:
    """Return the luma quantisation table of an image that Pillow opened from a JPEG."""
    tables = getattr(image, "quantization", None)
    return np.array(tables[min(tables)], dtype=float).reshape(8, 8) if tables else None


def page_from_image(image: Image.Image, metadata: Metadata) -> Page:
    """Make a page of an image in mode 1, L, LA, P, PA, RGB, RGBA or CMYK."""
    if image.mode in ("P", "PA"):
        expanded = image.convert("RGBA" if image.has_transparency_data else "RGB")
        return expand_palette(split_alpha(np.asarray(expanded), 8, metadata))
    if image.mode == "1":
        return split_alpha(np.asarray(image.convert("L")) >> 7, 1, metadata)
    if image.mode == "CMYK":
        return Page(np.asarray(image), "cmyk", 8, None, metadata)
    return split_alpha(np.asarray(image), 8, metadata)


def to_image(page: Page) -> Image.Image:
    """Make an image of a page of 8 bits, or of a grey one of 1 bit."""
    samples = page.samples()
    if page.bits == 1:
        return Image.fromarray(samples[..., 0] > 0)
    if page.colour == "cmyk":
        return Image.frombytes("CMYK", samples.shape[1::-1], samples.tobytes())
    return Image.fromarray(samples[..., 0] if samples.shape[2] == 1 else samples)


def _read(image: Image.Image, notes: list[str], **known: Any) -> list[Page]:
    """Decode an image. Callers open it by its class: `Image.open` has a size limit of its own."""
    check_size([(*image.size, len(image.getbands()))])
    image.load()
    if image.mode == "P":
        notes.append(PALETTE_NOTE)
    info = image.info
    metadata = Metadata(
        icc=info.get("icc_profile") or None,
        exif=info.get("exif", b"").removeprefix(PREFIX) or None,
        xmp=info.get("xmp") or None,
    )
    known["resolution"] = known.get("resolution") or exif_resolution(metadata.exif)
    return [orient(page_from_image(image, replace(metadata, **known)), notes)]


def exif_resolution(record: bytes | None) -> tuple[float, float] | None:
    """Return the pixels an inch that a record states. Pillow would make up 72, and pass over the second."""
    with suppress(struct.error, ValueError, ZeroDivisionError, KeyError):
        tags = Tags.of(record or b"")
        scale = {(): 1, (2,): 1, (3,): 2.54}[tuple(map(int, tags.numbers(ExifTags.Base.ResolutionUnit)))]
        pairs = map(tags.numbers, (ExifTags.Base.XResolution, ExifTags.Base.YResolution))
        return _resolution([scale * top / bottom for top, bottom in pairs])
    return None


def exif_of_resolution(resolution: tuple[float, float]) -> bytes:
    """Return a record that states only so many pixels an inch."""
    exif, tags = Image.Exif(), ExifTags.Base
    exif.update({tags.XResolution: resolution[0], tags.YResolution: resolution[1], tags.ResolutionUnit: 2})
    return exif.tobytes().removeprefix(PREFIX)


def _resolution(pair: Any) -> tuple[float, float] | None:
    return (float(pair[0]), float(pair[1])) if pair and pair[0] > 0 and pair[1] > 0 else None


def _is_closed_early(file: BinaryIO, image: Image.Image) -> bool:
    """Spot a cut file that was given an end marker, whose missing blocks libjpeg paints grey in silence.

    Bytes put before that marker change the picture only if the decoder was still waiting for some.
    """
    last = np.asarray(image.crop((image.width - 1, image.height - 1, image.width, image.height)))
    if not np.isin(last, (127, 128)).all():
        return False
    file.seek(0)
    body, marker, rest = file.read().rpartition(b"\xff\xd9")
    padded = JpegImagePlugin.JpegImageFile(io.BytesIO(body + bytes(range(1, 255)) * 8 + marker + rest))
    return padded.tobytes() != image.tobytes()


def _lost_segments(file: BinaryIO, image: JpegImagePlugin.JpegImageFile) -> tuple[str, ...]:
    """Name what a JPEG holds besides its picture and the records that are kept."""
    lost = [
        next((name for start, name in _SEGMENTS.items() if body.startswith(start)), f"{marker} segment")
        for marker, body in image.applist
        if marker != "COM" and not body.startswith(_KEPT_SEGMENTS)
    ]
    # A video or a second picture may follow the first one's end marker, which no scan can contain.
    place = file.tell()
    trailer = re.search(rb"\xff\xd9.{0,4096}?(?:ftyp|\xff\xd8\xff)", file.read(), re.DOTALL)
    file.seek(place)
    return tuple(dict.fromkeys([*lost, _SEGMENTS[b"MPF"]] if trailer else lost))


def _whole_xmp(image: JpegImagePlugin.JpegImageFile) -> bytes | None:
    """Join the XMP record with the extension that it names. If that fails, its writer will say so."""
    record, size = image.info.get("xmp") or b"", _EXTENSION_HEAD.size
    segments = (body for _, body in image.applist if body.startswith(_EXTENSION) and len(body) > size)
    parts = [(*_EXTENSION_HEAD.unpack_from(body), body[size:]) for body in segments]
    extension = b"".join(part[-1] for part in sorted(parts) if part[1] in record)
    return (extension and xmp_extension.join(record, extension)) or record or None


def read_jpeg(file: BinaryIO, notes: list[str]) -> list[Page]:
    """Read a baseline or progressive JPEG in grey, RGB or CMYK."""
    with warnings.catch_warnings(action="ignore"):
        try:
            image = JpegImagePlugin.JpegImageFile(file)
        except SyntaxError as error:
            if "-bit layers" in str(error):
                raise InputError("it is a JPEG of more than 8 bits; convert it to a 16-bit TIFF") from error
            raise
    comments = [body for marker, body in image.applist if marker == "COM" and not STAMP.fullmatch(body)]
    comments = [body for body in comments if not record_text.LINE.match(body.decode("latin-1"))]
    native = {"jpeg": b"\n".join(comments)[:JPEG_SEGMENT]} if any(comments) else {}
    resolution = _resolution(image.info.get("dpi")) if image.info.get("jfif_unit") in (1, 2) else None
    known = {"resolution": resolution, "jpeg_table": jpeg_table(image), "native": native}
    # Photoshop's resources run on from one segment into the next.
    parts = (body for _, body in image.applist if body.startswith(iptc.PHOTOSHOP))
    resources = b"".join(body.removeprefix(iptc.PHOTOSHOP) for body in parts)
    lost = _lost_segments(file, image)
    lost += ("Photoshop records",) if iptc.has_other_resources(resources) else ()
    pages = _read(image, notes, xmp=_whole_xmp(image), lost=lost, iptc=iptc.record_in(resources), **known)
    if _is_closed_early(file, image):
        raise EOFError("its last rows are missing")
    return pages


def read_webp(file: BinaryIO, notes: list[str]) -> list[Page]:
    """Read a still WebP."""
    header = file.read(30)
    if header[12:16] == b"VP8X":
        width, height = (int.from_bytes(header[i : i + 3], "little") + 1 for i in (24, 27))
        check_size([(width, height, 4)])
    file.seek(0)
    image = WebPImagePlugin.WebPImageFile(file)
    if image.n_frames > 1:
        raise InputError("it is an animation; save its frames as PNG files or as the pages of a TIFF")
    file.seek(0)
    return _read(image, notes, jpeg_table=vp8.quantisation_table(file.read()))


def read_bmp(file: BinaryIO, notes: list[str]) -> list[Page]:
    """Read a BMP, with the colour profile that a version 5 header may point to."""
    header, known = file.read(138), {}
    if header[14:18] == _BMP_V5.to_bytes(4, "little") and header[70:74] == b"DEBM":
        offset, size = struct.unpack_from("<II", header, 126)
        file.seek(14 + offset)
        known["icc"] = file.read(min(size, 64 << 20)) or None
    file.seek(0)
    image = BmpImagePlugin.BmpImageFile(file)
    return _read(image, notes, resolution=_resolution(image.info.get("dpi")), **known)


def _records(metadata: Metadata) -> dict[str, Any]:
    exif = metadata.exif and PREFIX + metadata.exif
    records = {"icc_profile": metadata.icc, "exif": exif, "xmp": metadata.xmp}
    return {name: record for name, record in records.items() if record}


def write_jpeg(file: BinaryIO, pages: Sequence[Page], software: str, record: str) -> None:
    """Write a JPEG without chroma subsampling, which would blur the colours again."""
    (page,) = pages
    options = _records(page.metadata)
    if page.metadata.resolution:
        options["dpi"] = page.metadata.resolution
    # Pillow writes `extra` as it is, ahead of the comment, which stays the user's.
    resource = iptc.as_resource(page.metadata.iptc) if page.metadata.iptc else b""
    parts = (resource[start : start + JPEG_SEGMENT] for start in range(0, len(resource), JPEG_SEGMENT))
    segments = [*((b"\xff\xed", iptc.PHOTOSHOP + part) for part in parts), (b"\xff\xfe", software.encode())]
    lines = record.splitlines(keepends=True)
    segments += [(b"\xff\xfe", "".join(lines[n : n + _LINES]).encode()) for n in range(0, len(lines), _LINES)]
    options["xmp"], extension, digest = xmp_extension.split(page.metadata.xmp or b"", JPEG_SEGMENT)
    for start in range(0, len(extension), step := JPEG_SEGMENT - _EXTENSION_HEAD.size):
        head = _EXTENSION_HEAD.pack(_EXTENSION, digest.encode(), len(extension), start)
        segments.append((b"\xff\xe1", head + extension[start : start + step]))
    extra = b"".join(marker + (len(body) + 2).to_bytes(2) + body for marker, body in segments)
    comment = page.metadata.native.get("jpeg")
    table = page.metadata.jpeg_table
    if table is not None and table.mean() < _USUAL_STEP:
        options["qtables"] = [table.astype(int).ravel().tolist()]
    else:
        options["quality"] = JPEG_QUALITY
    to_image(page).save(file, "JPEG", subsampling=0, extra=extra, comment=comment, **options)


def _riff_chunk(name: bytes, body: bytes) -> bytes:
    return name + len(body).to_bytes(4, "little") + body + bytes(len(body) % 2)


def write_webp(file: BinaryIO, pages: Sequence[Page], software: str, record: str) -> None:
    """Write a lossless WebP in the extended layout, which allows RIFF's own chunk for the software."""
    (page,) = pages
    buffer, image = io.BytesIO(), to_image(page)
    image.save(buffer, "WEBP", lossless=True, exact=True, quality=25, **_records(page.metadata))
    chunks = buffer.getvalue()[12:]
    if chunks.startswith(b"VP8L"):
        sides = b"".join((side - 1).to_bytes(3, "little") for side in image.size)
        chunks = _riff_chunk(b"VP8X", bytes([chunks[12] & _WEBP_ALPHA, 0, 0, 0]) + sides) + chunks
    texts = (
        _riff_chunk(name, text.encode() + b"\0")
        for name, text in ((b"ISFT", software), (b"ICMT", record))
        if text
    )
    info = _riff_chunk(b"LIST", b"INFO" + b"".join(texts))
    file.write(_riff_chunk(b"RIFF", b"WEBP" + chunks + info))


def write_bmp(file: BinaryIO, pages: Sequence[Page], software: str, record: str) -> None:
    """Write a BMP. Its profile, if it has one, the software's name and the record follow the samples."""
    (page,) = pages
    dpi, icc = page.metadata.resolution or (0, 0), page.metadata.icc or b""
    if page.alpha is None:
        to_image(page).save(buffer := io.BytesIO(), "BMP", dpi=dpi)
        encoded = bytearray(buffer.getbuffer())
    else:  # Pillow's header would not declare the fourth channel as alpha
        samples = np.dstack([np.broadcast_to(page.pixels, (*page.alpha.shape, 3)), page.alpha])
        encoded = bytearray(imagecodecs.bmp_encode(np.ascontiguousarray(samples)))
        struct.pack_into("<II", encoded, 38, *(round(value * _INCHES_PER_METRE) for value in dpi))
    if icc:
        start, size = struct.unpack_from("<II", encoded, 10)
        encoded[14 + size : 14 + size] = bytes(_BMP_V5 - size)
        struct.pack_into("<II", encoded, 10, start + _BMP_V5 - size, _BMP_V5)
        encoded[70:74] = b"DEBM"
        struct.pack_into("<III", encoded, 122, _PERCEPTUAL, len(encoded) - 14, len(icc))
    encoded += icc + f"{software}\n{record}".strip().encode()
    struct.pack_into("<I", encoded, 2, len(encoded))
    file.write(encoded)
