"""The XML of an OME-TIFF, rewritten so that it describes the restored file and no other.

Bio-Formats follows the file names and UUIDs in this record, and would otherwise open the input.
"""

import hashlib
import itertools
import uuid
from collections.abc import Iterator, Mapping
from typing import cast
from xml.dom import minidom
from xml.parsers.expat import ExpatError

from deblur._io.picture import Page

Plane = tuple[int, ...]
"""The indices along Z, C and T."""
_AXES = "ZCT"
MICROMETRES = {"m": 1e6, "cm": 1e4, "mm": 1e3, "µm": 1.0, "nm": 1e-3}


def is_ome(description: str) -> bool:
    """Say whether a TIFF's description is an OME record."""
    return description.lstrip().startswith("<") and "openmicroscopy.org" in description


def revised(description: str, file_name: str, pages: Mapping[int, Page], notes: list[str]) -> str:
    """Return the record for a file of `pages`, whose keys are the directories that they had in `file_name`.

    The result is empty if no true record can be made.
    """
    try:
        document = minidom.parseString(description.encode())
        root = document.documentElement
        assert root is not None
        kept = [_revise_image(image, root, file_name, pages, notes) for image in _children(root, "Image")]
    except (ExpatError, ValueError, LookupError):
        kept = []
    if not any(kept):
        notes.append("the OME record does not describe the pages of this file alone, and was left out")
        return ""
    assert root is not None
    if not all(kept):
        _remove(root, "Plate", "Screen", "Dataset", "Project", "Folder")  # they refer to the other images
    if any(page.metadata.moved for page in pages.values()) and _remove(root, "ROI"):
        for image in _children(root, "Image"):
            _remove(image, "ROIRef")
        notes.append(
            "the OME record's regions of interest do not fit a cropped or turned picture, and were left out"
        )
    # A new identity that follows from the content, so that the same job gives the same file.
    digest = hashlib.sha256(description.encode())
    for page in pages.values():
        digest.update(page.pixels[::16].tobytes())
    root.setAttribute("UUID", uuid.UUID(bytes=digest.digest()[:16], version=4).urn)
    return document.toxml("UTF-8").decode()


def _children(element: minidom.Element, *names: str) -> list[minidom.Element]:
    return [
        child
        for child in element.childNodes
        if isinstance(child, minidom.Element) and child.localName in names
    ]


def _remove(element: minidom.Element, *names: str) -> bool:
    return bool([element.removeChild(child) for child in _children(element, *names)])


def _number(element: minidom.Element, name: str, default: int = 0) -> int:
    return int(element.getAttribute(name) or default)


def _revise_image(
    image: minidom.Element, root: minidom.Element, file_name: str, pages: Mapping[int, Page], notes: list[str]
) -> bool:
    """Make an image's element true, or remove it and return False if it has no plane in this file."""
    (pixels,) = _children(image, "Pixels")
    channels = _children(pixels, "Channel")
    samples = _number(channels[0], "SamplesPerPixel", 1) if channels else 1  # an RGB plane is one directory
    sizes = [_number(pixels, f"Size{axis}", 1) // (samples if axis == "C" else 1) for axis in _AXES]
    own = dict(_own_planes(pixels, sizes, root.getAttribute("UUID"), file_name, pages))
    if not own:
        root.removeChild(image)
        notes.append("the OME record no longer lists the images in other files")
        return False

    used = [sorted({plane[axis] for plane in own}) for axis in range(len(_AXES))]

    def renumbered(element: minidom.Element, prefix: str, plane: Plane) -> None:
        for axis, along, index in zip(_AXES, used, plane, strict=True):
            element.setAttribute(prefix + axis, str(along.index(index)))

    if [len(along) for along in used] != sizes:
        notes.append("this file is one part of an OME set; its record now describes its own planes alone")
        for axis, along in zip(_AXES, used, strict=True):
            pixels.setAttribute(f"Size{axis}", str(len(along) * (samples if axis == "C" else 1)))
        for index, channel in enumerate(channels):
            if index not in used[1]:
                pixels.removeChild(channel)
    page = pages[next(iter(own.values()))]
    for element in _children(pixels, "Plane"):
        if (plane := tuple(_number(element, f"The{axis}") for axis in _AXES)) in own:
            renumbered(element, "The", plane)
            _remove(element, "HashSHA1")
            _move(element, pixels, page, notes)
        else:
            pixels.removeChild(element)

    old, directories = _children(pixels, "TiffData"), {source: index for index, source in enumerate(pages)}
    for plane, source in own.items():
        element = cast(minidom.Element, old[0].cloneNode(False))
        renumbered(element, "First", plane)
        element.setAttribute("IFD", str(directories[source]))
        element.setAttribute("PlaneCount", "1")
        pixels.insertBefore(element, old[0])
    for element in old:
        pixels.removeChild(element)
    _set_geometry(pixels, page)
    return True


def _own_planes(
    pixels: minidom.Element, sizes: list[int], own_uuid: str, file_name: str, pages: Mapping[int, Page]
) -> Iterator[tuple[Plane, int]]:
    """Yield each plane that this file holds, with its directory."""
    order = [_AXES.index(axis) for axis in pixels.getAttribute("DimensionOrder")[2:]]  # the fastest first
    for data in _children(pixels, "TiffData"):
        for link in _children(data, "UUID"):
            named = link.firstChild.nodeValue if link.firstChild else ""
            if (named or "").strip() != own_uuid if own_uuid else link.getAttribute("FileName") != file_name:
                break
        else:
            plane, first = [_number(data, f"First{axis}") for axis in _AXES], _number(data, "IFD")
            count = _number(data, "PlaneCount", 1 if data.hasAttribute("IFD") else len(pages))
            for source in itertools.takewhile(pages.__contains__, range(first, first + count)):
                yield tuple(plane), source
                for axis in order:
                    plane[axis] = (plane[axis] + 1) % sizes[axis]
                    if plane[axis]:
                        break
                else:
                    break


def _set_geometry(pixels: minidom.Element, page: Page) -> None:
    pixels.setAttribute("SizeX", str(page.pixels.shape[1]))
    pixels.setAttribute("SizeY", str(page.pixels.shape[0]))
    if page.limits is None:
        pixels.setAttribute("Type", "double" if page.bits == 64 else "float")
    if pixels.hasAttribute("SignificantBits"):  # a sharpened peak may need more bits than the camera had
        pixels.setAttribute("SignificantBits", str(page.bits))
    for suffix in ("", "Unit") if page.metadata.orientation >= 5 else ():
        names = [f"PhysicalSize{axis}{suffix}" for axis in "XY"]
        for name, value in zip(names, [pixels.getAttribute(name) for name in reversed(names)], strict=True):
            pixels.setAttribute(name, value)
            if not value:
                pixels.removeAttribute(name)


def _move(plane: minidom.Element, pixels: minidom.Element, page: Page, notes: list[str]) -> None:
    """Shift a plane's place on the stage to that of the crop, or drop it if the units are unknown."""
    for axis, offset in zip("YX", page.metadata.offset, strict=True):
        name = f"Position{axis}"
        if not plane.hasAttribute(name) or not (offset or page.metadata.orientation != 1):
            continue
        step = pixels.getAttribute(f"PhysicalSize{axis}")
        units = pixels.getAttribute(f"PhysicalSize{axis}Unit") or "µm", plane.getAttribute(f"{name}Unit")
        if step and page.metadata.orientation == 1 and set(units) <= set(MICROMETRES):
            shift = offset * float(step) * MICROMETRES[units[0]] / MICROMETRES[units[1]]
            plane.setAttribute(name, repr(float(plane.getAttribute(name)) + shift))
        else:
            plane.removeAttribute(name)
            notes.append(
                "the OME record's stage positions cannot follow the crop or the turn, and were left out"
            )
