"""HEIC and AVIF, the formats of phones. They are read, and restored into other formats."""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from deblur._io.orientation import orient
from deblur._io.picture import Metadata, Page, check_size, split_alpha
from deblur._io.records.exif import PREFIX
from deblur._io.records.profiles import SRGB_CURVES
from deblur._util.errors import InputError, require_extra

_UNSPECIFIED, _BT709_PRIMARIES, _SRGB_CURVE = 2, 1, 13


def _boxes(data: bytes | memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """Yield the name and the content of each box."""
    start = 0
    while start + 8 <= len(data):
        (size, name), head = struct.unpack_from(">I4s", data, start), 8
        if size == 1:
            (size,), head = struct.unpack_from(">Q", data, start + 8), 16
        if not name.isalnum():  # a maker's own data follows
            return
        size = size or len(data) - start
        if size < head or start + size > len(data):
            raise EOFError("it ends early")
        yield name, memoryview(data)[start + head : start + size]
        start += size


def _main_properties(data: bytes) -> list[tuple[bytes, bytes]]:
    """Return the properties of the main picture, and then those of the tiles that it is made of.

    On the way, refuse a file whose boxes are not whole, or that states a size past the limits.
    """
    meta = dict(_boxes(dict(_boxes(data))[b"meta"][4:]))
    groups = list(_boxes(meta[b"iprp"]))
    properties = [(name, bytes(body)) for name, body in _boxes(dict(groups)[b"ipco"])]
    for name, body in properties:
        if name == b"ispe":
            check_size([(int.from_bytes(body[4:8]), int.from_bytes(body[8:12]), 8)])
    items, references = [int.from_bytes(meta[b"pitm"][4:])], meta.get(b"iref", memoryview(bytes(4)))
    wide = 4 if references[0] else 2
    for name, link in _boxes(references[4:]):
        if name == b"dimg" and int.from_bytes(link[:wide]) == items[0]:
            items.append(int.from_bytes(link[wide + 2 : 2 * wide + 2]))
    places: dict[int, list[int]] = {}
    for table in (body for name, body in groups if name == b"ipma"):
        entries, wide, size = io.BytesIO(table[8:]), 4 if table[0] else 2, 1 + table[3] % 2
        while item := entries.read(wide):
            numbers = (int.from_bytes(entries.read(size)) for _ in range(int.from_bytes(entries.read(1))))
            places[int.from_bytes(item)] = [number % (1 << 8 * size - 1) for number in numbers]
    return [properties[place - 1] for item in items for place in places.get(item, ()) if place]


def _page(
    samples: np.ndarray,
    bits: int,
    info: dict[Any, Any],
    properties: list[tuple[bytes, bytes]],
    notes: list[str],
) -> Page:
    if bits > 8:
        samples = np.rint(samples * np.float32(65535 / ((1 << bits) - 1))).astype(np.uint16)
        notes.append(f"the {bits}-bit samples were widened to 16 bits")
    icc, native = info.get("icc_profile") or None, {}
    coded = next((body for name, body in properties if name == b"colr" and body.startswith(b"nclx")), None)
    if coded and not icc:
        primaries = _BT709_PRIMARIES if coded[5] == _UNSPECIFIED else coded[5]
        curve = _SRGB_CURVE if coded[7] == _UNSPECIFIED else coded[7]
        if primaries != _BT709_PRIMARIES or curve not in SRGB_CURVES:
            native["png"] = [(b"cICP", bytes([primaries, curve, 0, 1]))]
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
    properties = _main_properties(data := file.read())
    with require_extra("heic", "reading HEIC needs an extra"):
        import pi_heif
    image = pi_heif.open_heif(data, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    check_size([(image.size[0], image.size[1], 8)])
    page = _page(np.array(image), image.info["bit_depth"], image.info, properties, notes)
    if image.premultiplied_alpha and page.alpha is not None:
        gain = page.opaque / np.maximum(page.alpha, 1)[..., None]
        page = replace(
            page, pixels=np.minimum(np.rint(page.pixels * gain), page.opaque).astype(page.pixels.dtype)
        )
    _note_other_pictures(data, len(image), notes)
    return [orient(page, notes, turned=True)]


def read_avif(file: BinaryIO, notes: list[str]) -> list[Page]:
    """Read a still AVIF. Pillow gives its records, and imagecodecs its samples at their full depth."""
    from PIL import AvifImagePlugin

    properties = _main_properties(data := file.read())
    file.seek(0)
    image = AvifImagePlugin.AvifImageFile(file)
    if image.n_frames > 1:
        raise InputError("it is an animation; save its frames as PNG files or as the pages of a TIFF")
    samples = imagecodecs.avif_decode(data)
    twelve = next((body[2] & 0x20 for name, body in properties if name == b"av1C"), False)
    bits = 8 if samples.dtype == np.uint8 else 12 if twelve else 10
    _note_other_pictures(data, 1, notes)
    # Pillow states the container's rotation, which is the one that counts, as the EXIF orientation.
    turned = any(name in (b"irot", b"imir") for name, _ in properties)
    orientation = image.getexif().get(274, 1) if turned else 1
    return [orient(_page(samples, bits, image.info, properties, notes), notes, orientation)]
