"""XMP records, kept true of the restored picture."""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any
from xml.dom import minidom
from xml.parsers.expat import ExpatError
from xml.sax.saxutils import escape

from deblur._io.picture import Page

Properties = Mapping[str, Sequence[str]]
"""The values of properties, by names such as "dc:creator"."""

_TIFF, _EXIF = "http://ns.adobe.com/tiff/1.0/", "http://ns.adobe.com/exif/1.0/"
_GOOGLE = "http://ns.google.com/photos/1.0/"
_RDF, _CAMERA_RAW = "http://www.w3.org/1999/02/22-rdf-syntax-ns#", "http://ns.adobe.com/camera-raw-"
_REGIONS, _PEOPLE = (
    "http://www.metadataworkinggroup.com/schemas/regions/",
    "http://ns.microsoft.com/photo/1.2/",
)
_NOTE, _PANORAMA = "http://ns.adobe.com/xmp/note/", _GOOGLE + "panorama/"
_SPACES = {
    "xmpNote": _NOTE,
    "dc": "http://purl.org/dc/elements/1.1/",
    "photoshop": "http://ns.adobe.com/photoshop/1.0/",
    "Iptc4xmpCore": "http://iptc.org/std/Iptc4xmpCore/1.0/xmlns/",
    "exif": _EXIF,
}
_ARRAYS = dict.fromkeys(("dc:title", "dc:description", "dc:rights", "exif:UserComment"), "Alt")
_ARRAYS |= {"dc:creator": "Seq", "dc:subject": "Bag"}
_EMPTY = f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{_RDF}"/></x:xmpmeta>'.encode()

# Each rule is the start of a namespace, the start of a property's name, and what such properties describe.
_ELSEWHERE_IN_THE_FILE = (
    ("http://ns.adobe.com/hdr-gain-map/", "", "an HDR gain map"),
    ("http://ns.apple.com/HDRGainMap/", "", "an HDR gain map"),
    (_GOOGLE + "container/", "", "further pictures or a video"),
    (_GOOGLE + "camera/", "MotionPhoto", "further pictures or a video"),
    (_GOOGLE + "camera/", "MicroVideo", "further pictures or a video"),
    (_GOOGLE + "depthmap/", "", "a depth map"),
    (_GOOGLE + "image/", "", "further pictures or a video"),
    ("http://ns.google.com/photos/dd/", "", "a depth map"),
    (_NOTE, "HasExtendedXMP", "an extension of the record"),
    ("http://ns.adobe.com/xap/1.0/", "Thumbnails", "a thumbnail"),
    ("http://ns.adobe.com/xap/1.0/", "PageInfo", "a thumbnail"),
)
_PLACES = (
    ("http://iptc.org/std/Iptc4xmpExt/", "ImageRegion", "marked regions"),
    (_EXIF, "SubjectArea", "marked regions"),
    (_EXIF, "SubjectLocation", "marked regions"),
)


def _parsed(record: bytes | None) -> minidom.Document | None:
    try:
        return minidom.parseString(record.strip(b"\0 \r\n\t")) if record else None
    except (ExpatError, ValueError, LookupError):
        return None


def _serialised(document: minidom.Document) -> bytes:
    return "".join(node.toxml() for node in document.childNodes).encode()


def _properties(
    document: minidom.Document | minidom.Element,
) -> Iterator[tuple[str, str, minidom.Element | minidom.Attr]]:
    """Yield the namespace, the name and the node of each property, which is an element or an attribute."""
    own = [document] if isinstance(document, minidom.Element) else []
    for element in (*own, *document.getElementsByTagName("*")):
        nodes: list[minidom.Element | minidom.Attr] = [element, *element.attributes.values()]
        yield from ((node.namespaceURI or "", node.localName or "", node) for node in nodes)


def _text(node: minidom.Element | minidom.Attr) -> Any:
    return node if isinstance(node, minidom.Attr) else node.firstChild


def _remove(node: minidom.Element | minidom.Attr) -> None:
    if isinstance(node, minidom.Attr) and node.ownerElement:
        node.ownerElement.removeAttributeNode(node)
    elif isinstance(node, minidom.Element) and node.parentNode:
        node.parentNode.removeChild(node)


def orientation(record: bytes | None) -> int:
    """Return the EXIF orientation that a record states, or 1."""
    document = _parsed(record) if record and b"Orientation" in record else None
    for space, name, node in _properties(document) if document else ():
        if (space, name) == (_TIFF, "Orientation") and (text := _text(node)):
            return int(text.nodeValue) if re.fullmatch(r"\s*[1-8]\s*", text.nodeValue or "") else 1
    return 1


def without_development(record: bytes) -> bytes | None:
    """Return a raw file's record without its settings, which an editor would apply a second time."""
    if (document := _parsed(record)) is None:
        return None
    for space, _, node in _properties(document):
        if space.startswith(_CAMERA_RAW):
            _remove(node)
    return _serialised(document)


def completed(record: bytes | None, properties: Properties) -> bytes | None:
    """Return a record that has these properties as well. Those that it has already stay as they are."""
    document = _parsed(record or _EMPTY)
    if not (properties and document and (roots := document.getElementsByTagNameNS(_RDF, "RDF"))):
        return record
    present, elements = {(space, name) for space, name, _ in _properties(document)}, ""
    for key, values in properties.items():
        prefix, _, name = key.partition(":")
        texts = [escape(re.sub("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "", value)) for value in values]
        if kind := _ARRAYS.get(key):
            start, texts = (
                ('<rdf:li xml:lang="x-default">', texts[:1]) if kind == "Alt" else ("<rdf:li>", texts)
            )
            texts = [f"<rdf:{kind}>{''.join(f'{start}{text}</rdf:li>' for text in texts)}</rdf:{kind}>"]
        if (_SPACES[prefix], name) not in present:
            elements += f'<{key} xmlns:{prefix}="{_SPACES[prefix]}">{texts[0]}</{key}>'
    if not elements:
        return record
    about = next(
        (each.getAttributeNS(_RDF, "about") for each in roots[0].getElementsByTagNameNS(_RDF, "Description")),
        "",
    )
    added = minidom.parseString(
        f'<rdf:Description xmlns:rdf="{_RDF}">{elements}</rdf:Description>'
    ).documentElement
    assert added is not None
    added.setAttribute("rdf:about", about)
    roots[0].appendChild(document.importNode(added, deep=True))
    return _serialised(document)


def joined(record: bytes, extension: bytes) -> bytes | None:
    """Return one record of the two parts in which a JPEG holds a large one, or None if either is damaged."""
    first, second = _parsed(record), _parsed(extension)
    if not (first and second and (roots := first.getElementsByTagNameNS(_RDF, "RDF"))):
        return None
    for space, name, node in list(_properties(first)):
        if (space, name) == (_NOTE, "HasExtendedXMP"):
            _remove(node)
    for description in _descriptions(second):
        parent: Any = description
        while isinstance(parent := parent.parentNode, minidom.Element):
            for key, space in parent.attributes.items():
                if key.startswith("xmlns") and not description.hasAttribute(key):
                    description.setAttribute(key, space)
        roots[0].appendChild(first.importNode(description, deep=True))
    return _serialised(first)


def split(record: bytes, most: int) -> tuple[bytes, bytes, str]:
    """Return a record of at most so many bytes, an extension with the largest properties, and its digest."""
    if len(record) <= most:
        return record, b"", ""
    first, second = _parsed(record), _parsed(record)
    assert first and second
    ours, theirs = (
        [node for each in _descriptions(document) for node in _own_properties(each)]
        for document in (first, second)
    )
    sizes = [len((node.value if isinstance(node, minidom.Attr) else node.toxml()).encode()) for node in ours]
    room = most // 2  # the rest is for names, escapes and the digest
    for size, number in sorted((size, number) for number, size in enumerate(sizes)):
        room -= size + len(ours[number].nodeName)
        _remove(theirs[number] if room >= 0 else ours[number])
    assert second.documentElement and first.documentElement
    extension = second.documentElement.toxml().encode()
    digest = hashlib.md5(extension, usedforsecurity=False).hexdigest().upper()
    # Without the packet's wrapper its padding goes too.
    standard = re.sub(rb">\s+<", b"><", first.documentElement.toxml().encode())
    return completed(standard, {"xmpNote:HasExtendedXMP": [digest]}) or standard, extension, digest


def _descriptions(document: minidom.Document) -> list[minidom.Element]:
    found = document.getElementsByTagNameNS(_RDF, "Description")
    return [each for each in found if each.parentNode and each.parentNode.localName == "RDF"]


def _own_properties(description: minidom.Element) -> list[minidom.Element | minidom.Attr]:
    attributes = (
        each for each in description.attributes.values() if each.prefix not in ("rdf", "xmlns", None)
    )
    return [*attributes, *(each for each in description.childNodes if isinstance(each, minidom.Element))]


def _move_panorama(document: minidom.Document, page: Page) -> bool:
    """State which part of the sphere a crop shows, and say whether the layout had to be removed instead."""
    nodes = {name: node for space, name, node in _properties(document) if space.startswith(_PANORAMA)}
    with suppress(KeyError, ValueError, AttributeError):
        texts = [
            _text(nodes[f"CroppedArea{name}Pixels"]) for name in ("Top", "Left", "ImageHeight", "ImageWidth")
        ]
        top, left, *shape = (int(text.nodeValue) for text in texts)
        if page.metadata.orientation == 1 and tuple(shape) == page.metadata.full_shape:
            down, across = page.metadata.offset
            for text, value in zip(texts, (top + down, left + across, *page.pixels.shape[:2]), strict=True):
                text.nodeValue = str(value)
            return False
    for node in nodes.values():
        _remove(node)
    return bool(nodes)


def _move_regions(document: minidom.Document, page: Page) -> bool:
    """Make the faces and other regions follow a page, and say whether any had to be removed."""
    is_lost = False
    for space, name, node in list(_properties(document)):
        if (space, name) == (_REGIONS, "AppliedToDimensions"):
            for side, text in _fields(node, "wh").items():
                text.nodeValue = str(page.pixels.shape["hw".index(side)])
        is_area = (space, name) == (_REGIONS, "Area")
        if is_area or (space.startswith(_PEOPLE) and name == "Rectangle"):
            with suppress(ValueError, AttributeError):
                if (
                    _move_area(_fields(node, "xywhd"), page)
                    if is_area
                    else _move_rectangle(_text(node), page)
                ):
                    continue
            item: Any = node.ownerElement if isinstance(node, minidom.Attr) else node
            while item.parentNode and item.localName != "li":
                item = item.parentNode
            _remove(item if item.parentNode else node)
            is_lost = True
    return is_lost


def _fields(node: minidom.Element | minidom.Attr, letters: str) -> dict[str, Any]:
    """Return the texts of those fields of a structure whose names are these letters."""
    fields = _properties(node) if isinstance(node, minidom.Element) else ()
    return {name: text for _, name, each in fields if name in list(letters) and (text := _text(each))}


def _move_area(fields: dict[str, Any], page: Page) -> bool:
    """The Metadata Working Group gives the middle, and the sides or else a diameter."""
    area = page.follow(tuple(float(fields[name].nodeValue) if name in fields else 0 for name in "xywh"))
    if area is None or ("d" in fields and page.metadata.full_shape):
        return False
    for name, value in zip("xywh", area, strict=True):
        if name in fields:
            fields[name].nodeValue = f"{value:.6f}"
    return True


def _move_rectangle(text: Any, page: Page) -> bool:
    """Microsoft gives the top left corner and the sides."""
    left, top, width, height = map(float, text.nodeValue.split(","))
    if (area := page.follow((left + width / 2, top + height / 2, width, height))) is None:
        return False
    x, y, width, height = area
    text.nodeValue = ", ".join(f"{value:.6f}" for value in (x - width / 2, y - height / 2, width, height))
    return True


def revised(record: bytes, page: Page, notes: list[str]) -> bytes | None:
    """Return the record of a page as it is now, upright and perhaps cropped, without what is gone."""
    moved, (height, width) = page.metadata.moved, page.pixels.shape[:2]
    if (document := _parsed(record)) is None:
        notes.append("the XMP record is damaged and was left out")
        return None
    values: dict[tuple[str, str], Any] = {(_TIFF, "Orientation"): 1}
    values |= dict.fromkeys([(_TIFF, "ImageWidth"), (_EXIF, "PixelXDimension")], width)
    values |= dict.fromkeys([(_TIFF, "ImageLength"), (_EXIF, "PixelYDimension")], height)
    rules, gone, changed = _ELSEWHERE_IN_THE_FILE + _PLACES * moved, {}, moved
    if moved and _move_regions(document, page):
        gone["marked regions"] = True
    if moved and _move_panorama(document, page):
        gone["a panorama's layout"] = True
    for space, name, node in _properties(document):
        if what := next((w for s, n, w in rules if space.startswith(s) and name.startswith(n)), None):
            gone[what] = True
            _remove(node)
        elif (space, name) in values and (text := _text(node)) and text.nodeValue != str(values[space, name]):
            text.nodeValue, changed = str(values[space, name]), True
    if gone:
        notes.append(f"the XMP record no longer describes what the output lacks: {'; '.join(gone)}")
    return _serialised(document) if gone or changed else record
