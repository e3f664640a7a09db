"""HEIC and AVIF, the formats of phones. They are read, and restored into other formats."""

import re
import struct
from dataclasses import replace
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from deblur._base.errors import InputError
from deblur._io.exif import PREFIX
from deblur._io.orientation import apply_exif, upright
from deblur._io.picture import Metadata, Page, check_size, split_alpha

_UNSPECIFIED, _BT709_PRIMARIES, _SRGB_CURVES = 2, 1, (1, 2, 6, 13)


def _checked_bytes(file: BinaryIO) -> bytes:
    """Read a file whose boxes are whole and whose header states a size within the limits."""
    data, start = file.read(), 0
    while start + 8 <= len(data):
        size, name = struct.unpack_from(">I4s", data, start)
        if size == 1:
            (size,) = struct.unpack_from(">Q", data, start + 8)
        if size == 0 or not name.isalnum():  # the box runs to the end, or a maker's own data follows
            break
        if name == b"meta":
            for found in re.finditer(rb"\0\0\0\x14ispe\0{4}(.{8})", data[start : start + size], re.DOTALL):
                check_size([(int.from_bytes(found[1][:4]), int.from_bytes(found[1][4:]), 8)])
        if size < 8 or start + size > len(data):
            raise EOFError("it ends early")
        start += size
    return data


def _page(samples: np.ndarray, bits: int, info: dict[Any, Any], data: bytes, notes: list[str]) -> Page:
    if bits > 8:
        samples = np.rint(samples * np.float32(65535 / ((1 << bits) - 1))).astype(np.uint16)
        notes.append(f"the {bits}-bit samples were widened to 16 bits")
    icc, native = info.get("icc_profile") or None, {}
    if not icc and (coded := re.search(rb"colrnclx\0(.)\0(.)", data, re.DOTALL)):
        primaries, curve = coded[1][0], coded[2][0]
        if primaries not in (_BT709_PRIMARIES, _UNSPECIFIED) or curve not in _SRGB_CURVES:
            native["png"] = [(b"cICP", bytes([primaries, 13 if curve == _UNSPECIFIED else curve, 0, 1]))]
    exif = (info.get("exif") or b"").removeprefix(PREFIX) or None
    metadata = Metadata(icc=icc, exif=exif, xmp=info.get("xmp") or None, native=native)
    return split_alpha(samples, 8 if bits <= 8 else 16, metadata)


def _note_other_pictures(data: bytes, count: int, notes: list[str]) -> None:
    kinds = re.findall(rb"auxC\0{4}([^\0]*)", data[: data.find(b"mdat")])
    auxiliary = any(not kind.endswith((b"alpha", b"auxid:1")) for kind in kinds)
    if count > 1 or auxiliary or re.search(rb"infe.{8}tmap", data, re.DOTALL):
        notes.append("the file's other pictures, such as an HDR gain map or a depth map, were left out")


def read_heic(file: BinaryIO, notes: list[str]) -> list[Page]:
    """Read the main picture of a HEIC file. libheif turns it upright."""
    data = _checked_bytes(file)
    try:
        import pi_heif as heif
    except ImportError:
        try:
            import pillow_heif as heif
        except ImportError as error:
            raise InputError(
                'reading HEIC needs an extra; run pip install ".[heic]" in the checkout'
            ) from error
    image = heif.open_heif(data, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    check_size([(image.size[0], image.size[1], 8)])
    page = _page(np.array(image), image.info["bit_depth"], image.info, data, notes)
    if image.premultiplied_alpha and page.alpha is not None:
        gain = page.opaque / np.maximum(page.alpha, 1)[..., None]
        page = replace(
            page, pixels=np.minimum(np.rint(page.pixels * gain), page.opaque).astype(page.pixels.dtype)
        )
    _note_other_pictures(data, len(image), notes)
    return [apply_exif(page, notes, turned=True)]


def read_avif(file: BinaryIO, notes: list[str]) -> list[Page]:
    """Read a still AVIF. Pillow gives its records, and imagecodecs its samples at their full depth."""
    from PIL import AvifImagePlugin

    data = _checked_bytes(file)
    file.seek(0)
    image = AvifImagePlugin.AvifImageFile(file)
    if image.n_frames > 1:
        raise InputError("it is an animation; save its frames as PNG files or as the pages of a TIFF")
    samples = imagecodecs.avif_decode(data)
    twelve = any(found[1][0] & 0x20 for found in re.finditer(rb"av1C\x81.(.)", data[:65536], re.DOTALL))
    bits = 8 if samples.dtype == np.uint8 else 12 if twelve else 10
    _note_other_pictures(data, 1, notes)
    # Pillow states the container's rotation, which is the one that counts, as the EXIF orientation.
    page = apply_exif(_page(samples, bits, image.info, data, notes), notes)
    return [page if page.metadata.exif else upright(page, image.getexif().get(274, 1))]
