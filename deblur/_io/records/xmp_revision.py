"""XMP records, kept true of the restored picture."""

from contextlib import suppress
from typing import Any
from xml.dom import minidom

from deblur._io.picture import Page
from deblur._io.records.xmp import EXIF, NOTE, TIFF, parse, properties_in, remove, serialise, text_node

_GOOGLE = "http://ns.google.com/photos/1.0/"
_PANORAMA = _GOOGLE + "panorama/"
_REGIONS, _PEOPLE = (
    "http://www.metadataworkinggroup.com/schemas/regions/",
    "http://ns.microsoft.com/photo/1.2/",
)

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
    (NOTE, "HasExtendedXMP", "an extension of the record"),
    ("http://ns.adobe.com/xap/1.0/", "Thumbnails", "a thumbnail"),
    ("http://ns.adobe.com/xap/1.0/", "PageInfo", "a thumbnail"),
)

_PLACES = (
    ("http://iptc.org/std/Iptc4xmpExt/", "ImageRegion", "marked regions"),
    (EXIF, "SubjectArea", "marked regions"),
    (EXIF, "SubjectLocation", "marked regions"),
)


def _move_panorama(document: minidom.Document, page: Page) -> bool:
    """State which part of the sphere a crop shows, and say whether the layout had to be removed instead."""
    nodes = {name: node for space, name, node in properties_in(document) if space.startswith(_PANORAMA)}
    with suppress(KeyError, ValueError, AttributeError):
        texts = [
            text_node(nodes[f"CroppedArea{name}Pixels"])
            for name in ("Top", "Left", "ImageHeight", "ImageWidth")
        ]
        top, left, *shape = (int(text.nodeValue) for text in texts)
        if page.metadata.orientation == 1 and tuple(shape) == page.metadata.full_shape:
            down, across = page.metadata.offset
            for text, value in zip(texts, (top + down, left + across, *page.pixels.shape[:2]), strict=True):
                text.nodeValue = str(value)
            return False
    for node in nodes.values():
        remove(node)
    return bool(nodes)


def _move_regions(document: minidom.Document, page: Page) -> bool:
    """Make the faces and other regions follow a page, and say whether any had to be removed."""
    is_lost = False
    for space, name, node in list(properties_in(document)):
        if (space, name) == (_REGIONS, "AppliedToDimensions"):
            for side, text in _fields(node, "wh").items():
                text.nodeValue = str(page.pixels.shape["hw".index(side)])
        is_area = (space, name) == (_REGIONS, "Area")
        if is_area or (space.startswith(_PEOPLE) and name == "Rectangle"):
            with suppress(ValueError, AttributeError):
                if (
                    _move_area(_fields(node, "xywhd"), page)
                    if is_area
                    else _move_rectangle(text_node(node), page)
                ):
                    continue
            item: Any = node.ownerElement if isinstance(node, minidom.Attr) else node
            while item.parentNode and item.localName != "li":
                item = item.parentNode
            remove(item if item.parentNode else node)
            is_lost = True
    return is_lost


def _fields(node: minidom.Element | minidom.Attr, letters: str) -> dict[str, Any]:
    """Return the texts of those fields of a structure whose names are these letters."""
    fields = properties_in(node) if isinstance(node, minidom.Element) else ()
    return {name: text for _, name, each in fields if name in list(letters) and (text := text_node(each))}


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
    if (document := parse(record)) is None:
        notes.append("the XMP record is damaged and was left out")
        return None
    values: dict[tuple[str, str], Any] = {(TIFF, "Orientation"): 1}
    values |= dict.fromkeys([(TIFF, "ImageWidth"), (EXIF, "PixelXDimension")], width)
    values |= dict.fromkeys([(TIFF, "ImageLength"), (EXIF, "PixelYDimension")], height)
    rules, gone, changed = _ELSEWHERE_IN_THE_FILE + _PLACES * moved, {}, moved
    if moved and _move_regions(document, page):
        gone["marked regions"] = True
    if moved and _move_panorama(document, page):
        gone["a panorama's layout"] = True
    for space, name, node in properties_in(document):
        if what := next((w for s, n, w in rules if space.startswith(s) and name.startswith(n)), None):
            gone[what] = True
            remove(node)
        elif (
            (space, name) in values
            and (text := text_node(node))
            and text.nodeValue != str(values[space, name])
        ):
            text.nodeValue, changed = str(values[space, name]), True
    if gone:
        notes.append(f"the XMP record no longer describes what the output lacks: {'; '.join(gone)}")
    return serialise(document) if gone or changed else record
