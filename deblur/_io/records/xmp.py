"""Reading XMP records, and adding to them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from xml.dom import minidom
from xml.parsers.expat import ExpatError
from xml.sax.saxutils import escape

Properties = Mapping[str, Sequence[str]]
"""The values of properties, by names such as "dc:creator"."""

TIFF, EXIF = "http://ns.adobe.com/tiff/1.0/", "http://ns.adobe.com/exif/1.0/"
RDF, _CAMERA_RAW = "http://www.w3.org/1999/02/22-rdf-syntax-ns#", "http://ns.adobe.com/camera-raw-"
NOTE = "http://ns.adobe.com/xmp/note/"
_SPACES = {
    "xmpNote": NOTE,
    "dc": "http://purl.org/dc/elements/1.1/",
    "photoshop": "http://ns.adobe.com/photoshop/1.0/",
    "Iptc4xmpCore": "http://iptc.org/std/Iptc4xmpCore/1.0/xmlns/",
    "exif": EXIF,
}
_ARRAYS = dict.fromkeys(("dc:title", "dc:description", "dc:rights", "exif:UserComment"), "Alt")
_ARRAYS |= {"dc:creator": "Seq", "dc:subject": "Bag"}
_EMPTY = f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{RDF}"/></x:xmpmeta>'.encode()


def parse(record: bytes | None) -> minidom.Document | None:
    """Return a record's document, or None if there is none or it is damaged."""
    try:
        return minidom.parseString(record.strip(b"\0 \r\n\t")) if record else None
    except (ExpatError, ValueError, LookupError):
        return None


def serialise(document: minidom.Document) -> bytes:
    """Return a document's record."""
    return "".join(node.toxml() for node in document.childNodes).encode()


def properties_in(
    document: minidom.Document | minidom.Element,
) -> Iterator[tuple[str, str, minidom.Element | minidom.Attr]]:
    """Yield the namespace, the name and the node of each property, which is an element or an attribute."""
    own = [document] if isinstance(document, minidom.Element) else []
    for element in (*own, *document.getElementsByTagName("*")):
        nodes: list[minidom.Element | minidom.Attr] = [element, *element.attributes.values()]
        yield from ((node.namespaceURI or "", node.localName or "", node) for node in nodes)


def text_node(node: minidom.Element | minidom.Attr) -> Any:
    """Return the node whose `nodeValue` is a simple property's value, or None."""
    return node if isinstance(node, minidom.Attr) else node.firstChild


def remove(node: minidom.Element | minidom.Attr) -> None:
    """Take a property out of its document."""
    if isinstance(node, minidom.Attr) and node.ownerElement:
        node.ownerElement.removeAttributeNode(node)
    elif isinstance(node, minidom.Element) and node.parentNode:
        node.parentNode.removeChild(node)


def orientation(record: bytes | None) -> int:
    """Return the EXIF orientation that a record states, or 1."""
    document = parse(record) if record and b"Orientation" in record else None
    for space, name, node in properties_in(document) if document else ():
        if (space, name) == (TIFF, "Orientation") and (text := text_node(node)):
            return int(text.nodeValue) if re.fullmatch(r"\s*[1-8]\s*", text.nodeValue or "") else 1
    return 1


def without_development(record: bytes) -> bytes | None:
    """Return a raw file's record without its settings, which an editor would apply a second time."""
    if (document := parse(record)) is None:
        return None
    for space, _, node in properties_in(document):
        if space.startswith(_CAMERA_RAW):
            remove(node)
    return serialise(document)


def complete(record: bytes | None, properties: Properties) -> bytes | None:
    """Return a record that has these properties as well. Those that it has already stay as they are."""
    document = parse(record or _EMPTY)
    if not (properties and document and (roots := document.getElementsByTagNameNS(RDF, "RDF"))):
        return record
    present, elements = {(space, name) for space, name, _ in properties_in(document)}, ""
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
        (each.getAttributeNS(RDF, "about") for each in roots[0].getElementsByTagNameNS(RDF, "Description")),
        "",
    )
    added = minidom.parseString(
        f'<rdf:Description xmlns:rdf="{RDF}">{elements}</rdf:Description>'
    ).documentElement
    assert added is not None
    added.setAttribute("rdf:about", about)
    roots[0].appendChild(document.importNode(added, deep=True))
    return serialise(document)
