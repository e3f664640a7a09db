"""IPTC's captions and credits, as the datasets of its Information Interchange Model."""

import re
import struct
from collections.abc import Iterator

from deblur._io.records import xmp
from deblur._io.text import decode

PHOTOSHOP = b"Photoshop 3.0\0"
_RESOURCE = 0x0404
_REMADE_RESOURCES = (_RESOURCE, 0x0425, 0x03ED)  # with its digest, and the resolution
_PREVIEW = {(2, 200), (2, 201), (2, 202)}
_DATE, _CONTROLS = 55, bytes(set(range(32)) - set(b"\t\n\r"))
_IN_XMP = {
    5: "dc:title",
    25: "dc:subject",
    40: "photoshop:Instructions",
    _DATE: "photoshop:DateCreated",
    80: "dc:creator",
    85: "photoshop:AuthorsPosition",
    90: "photoshop:City",
    92: "Iptc4xmpCore:Location",
    95: "photoshop:State",
    100: "Iptc4xmpCore:CountryCode",
    101: "photoshop:Country",
    103: "photoshop:TransmissionReference",
    105: "photoshop:Headline",
    110: "photoshop:Credit",
    115: "photoshop:Source",
    116: "dc:rights",
    120: "dc:description",
    122: "photoshop:CaptionWriter",
}
"""The properties that IPTC's Photo Metadata Standard gives for the datasets of the second record."""


def _datasets(data: bytes) -> Iterator[tuple[tuple[int, int], bytes, bytes]]:
    """Yield the number, the head and the value of each dataset, until the padding."""
    start = 0
    while data[start : start + 1] == b"\x1c" and (body := start + 5) <= len(data):
        record, number, size = struct.unpack_from(">BBH", data, start + 1)
        if size & 0x8000:  # then it counts the bytes of the size
            body, size = body + (size & 0x7FFF), int.from_bytes(data[body : body + (size & 0x7FFF)])
        if body + size <= len(data):
            yield (record, number), data[start:body], data[body : body + size]
        start = body + size


def _resources(data: bytes) -> Iterator[tuple[int, bytes]]:
    start = 0
    while data[start : start + 4] == b"8BIM" and start + 12 <= len(data):
        body = start + 10 + (data[start + 6] + 2) // 2 * 2
        size = int.from_bytes(data[body - 4 : body])
        yield int.from_bytes(data[start + 4 : start + 6]), data[body : body + size]
        start = body + size + size % 2


def record_in(data: bytes) -> bytes | None:
    """Return the datasets, without a preview, from themselves or from Photoshop's resources."""
    data = dict(_resources(data.removeprefix(PHOTOSHOP))).get(_RESOURCE, data)
    return b"".join(head + value for number, head, value in _datasets(data) if number not in _PREVIEW) or None


def has_other_resources(data: bytes) -> bool:
    """Say whether Photoshop's resources hold more than IPTC, such as a thumbnail or paths."""
    return any(number not in _REMADE_RESOURCES for number, _ in _resources(data.removeprefix(PHOTOSHOP)))


def as_resource(record: bytes) -> bytes:
    """Wrap datasets as the one resource of Photoshop's in which JPEG and PNG files carry them."""
    return b"8BIM" + struct.pack(">HHI", _RESOURCE, 0, len(record)) + record + bytes(len(record) % 2)


def as_properties(record: bytes) -> xmp.Properties:
    """Return the captions and credits under their names in XMP."""
    properties = dict[str, list[str]]()
    for (group, number), _, value in _datasets(record):
        if group == 2 and number in _IN_XMP:
            text = decode(value.translate(None, _CONTROLS))
            text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text) if number == _DATE else text
            properties.setdefault(_IN_XMP[number], []).append(text)
    return properties
