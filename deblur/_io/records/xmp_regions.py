"""The faces, subjects and other regions that an XMP record marks, after a turn and a crop.

Each mover says whether the page still shows its region.
"""

from contextlib import suppress
from typing import Any
from xml.dom import minidom

import numpy as np

from deblur._io.picture import Page
from deblur._io.records.exif import move_subject
from deblur._io.records.xmp import EXIF, RDF, properties_in, remove, text_node

_WORKING_GROUP = "http://www.metadataworkinggroup.com/schemas/regions/"
_MICROSOFT = "http://ns.microsoft.com/photo/1.2/t/Region#"
_IPTC = "http://iptc.org/std/Iptc4xmpExt/2008-02-29/"


def _texts(node: Any, name: str) -> list[Any]:
    """Return the text nodes of a structure's fields of this name, at any depth."""
    return [text for _, own, each in properties_in(node) if own == name and (text := text_node(each))]


def _numbers(node: Any, *names: str) -> list[float]:
    """Return the numbers of these fields. One that is absent is 0."""
    return [next((float(text.nodeValue) for text in _texts(node, name)), 0) for name in names]


def _put(node: Any, digits: int = 6, **values: float) -> None:
    for name, value in values.items():
        for text in _texts(node, name):
            text.nodeValue = f"{value:.{digits}f}"


def _follow_corner(page: Page, left: float, top: float, width: float, height: float) -> tuple[float, ...]:
    """Follow a rectangle that is given by its top left corner and its sides."""
    area = page.follow((left + width / 2, top + height / 2, width, height))
    return (area[0] - area[2] / 2, area[1] - area[3] / 2, *area[2:]) if area else ()


def _move_area(node: Any, page: Page) -> bool:
    """The Metadata Working Group gives the middle, and the sides or else a diameter by the shorter side."""
    *stated, diameter = _numbers(node, *"xywhd")
    if area := page.follow(tuple(stated)):
        diameter *= min(page.stored_size) / min(page.pixels.shape[:2])
        _put(node, 6, **dict(zip("xywh", area, strict=True)), d=diameter)
    return bool(area)


def _set_size(node: Any, page: Page) -> bool:
    _put(node, 0, h=page.pixels.shape[0], w=page.pixels.shape[1])
    return True


def _move_rectangle(node: Any, page: Page) -> bool:
    text = text_node(node)
    area = _follow_corner(page, *map(float, text.nodeValue.split(",")))
    text.nodeValue = ", ".join(f"{value:.6f}" for value in area)
    return bool(area)


def _move_boundary(node: Any, page: Page) -> bool:
    """IPTC gives a rectangle, a circle or a polygon, in pixels or in shares. The last two are not clipped."""
    shape, unit = (_texts(node, name)[0].nodeValue.strip() for name in ("rbShape", "rbUnit"))
    old, new = (page.stored_size, page.pixels.shape[1::-1]) if unit == "pixel" else ((1, 1), (1, 1))
    digits = 0 if unit == "pixel" else 6
    if shape == "rectangle":
        names = ("rbX", "rbY", "rbW", "rbH")
        if area := _follow_corner(page, *np.divide(_numbers(node, *names), old * 2)):
            _put(node, digits, **dict(zip(names, np.multiply(area, new * 2), strict=True)))
        return bool(area)
    vertices = node.getElementsByTagNameNS(RDF, "li") or [node]
    points = np.array([_numbers(vertex, "rbX", "rbY") for vertex in vertices]) / old
    for vertex, point in zip(vertices, points, strict=True):
        x, y = page.locate(*point) * new
        _put(vertex, digits, rbX=x, rbY=y)
    zoom = page.stored_size[0] / old[0] * new[0] / page.pixels.shape[1]
    _put(node, digits, rbRx=zoom * _numbers(node, "rbRx")[0])
    return bool(page.follow((*points.mean(axis=0), 0, 0)))


def _move_subject_area(node: Any, page: Page) -> bool:
    texts = _texts(node, "li")
    moved = move_subject([int(text.nodeValue) for text in texts], page)
    for text, value in zip(texts, moved, strict=False):
        text.nodeValue = str(value)
    return bool(moved)


_MOVERS = {
    (_WORKING_GROUP, "AppliedToDimensions"): _set_size,
    (_WORKING_GROUP, "Area"): _move_area,
    (_MICROSOFT, "Rectangle"): _move_rectangle,
    (_IPTC, "RegionBoundary"): _move_boundary,
    (EXIF, "SubjectArea"): _move_subject_area,
    (EXIF, "SubjectLocation"): _move_subject_area,
}


def move_regions(document: minidom.Document, page: Page) -> bool:
    """Make the regions follow a page, and say whether any had to be removed."""
    is_lost = False
    for space, name, node in list(properties_in(document)):
        with suppress(ValueError, AttributeError, IndexError, TypeError):
            if (space, name) not in _MOVERS or _MOVERS[space, name](node, page):
                continue
        item: Any = node.ownerElement if isinstance(node, minidom.Attr) else node
        while item.parentNode and item.localName != "li":
            item = item.parentNode
        remove(item if item.parentNode else node)
        is_lost = True
    return is_lost
