"""The two parts in which a JPEG holds an XMP record that is too large for one segment."""

import hashlib
import re
from typing import Any
from xml.dom import minidom

from deblur._io.records.xmp import NOTE, RDF, complete, parse, properties_in, remove, serialise


def join(record: bytes, extension: bytes) -> bytes | None:
    """Return one record of the two parts in which a JPEG holds a large one, or None if either is damaged."""
    first, second = parse(record), parse(extension)
    if not (first and second and (roots := first.getElementsByTagNameNS(RDF, "RDF"))):
        return None
    for space, name, node in list(properties_in(first)):
        if (space, name) == (NOTE, "HasExtendedXMP"):
            remove(node)
    for description in _descriptions(second):
        parent: Any = description
        while isinstance(parent := parent.parentNode, minidom.Element):
            for key, space in parent.attributes.items():
                if key.startswith("xmlns") and not description.hasAttribute(key):
                    description.setAttribute(key, space)
        roots[0].appendChild(first.importNode(description, deep=True))
    return serialise(first)


def split(record: bytes, most: int) -> tuple[bytes, bytes, str]:
    """Return a record of at most so many bytes, an extension with the largest properties, and its digest."""
    if len(record) <= most:
        return record, b"", ""
    first, second = parse(record), parse(record)
    assert first and second
    ours, theirs = (
        [node for each in _descriptions(document) for node in _own_properties(each)]
        for document in (first, second)
    )
    sizes = [len((node.value if isinstance(node, minidom.Attr) else node.toxml()).encode()) for node in ours]
    room = most // 2  # the rest is for names, escapes and the digest
    for size, number in sorted((size, number) for number, size in enumerate(sizes)):
        room -= size + len(ours[number].nodeName)
        remove(theirs[number] if room >= 0 else ours[number])
    assert second.documentElement and first.documentElement
    extension = second.documentElement.toxml().encode()
    digest = hashlib.md5(extension, usedforsecurity=False).hexdigest().upper()
    # Without the packet's wrapper its padding goes too.
    standard = re.sub(rb">\s+<", b"><", first.documentElement.toxml().encode())
    return complete(standard, {"xmpNote:HasExtendedXMP": [digest]}) or standard, extension, digest


def _descriptions(document: minidom.Document) -> list[minidom.Element]:
    found = document.getElementsByTagNameNS(RDF, "Description")
    return [each for each in found if each.parentNode and each.parentNode.localName == "RDF"]


def _own_properties(description: minidom.Element) -> list[minidom.Element | minidom.Attr]:
    attributes = (
        each for each in description.attributes.values() if each.prefix not in ("rdf", "xmlns", None)
    )
    return [*attributes, *(each for each in description.childNodes if isinstance(each, minidom.Element))]
