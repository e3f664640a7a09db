"""What a TIFF says of its axes, of the size of its voxels and of its microscope."""

import math
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import tifffile

from deblur._base.optics import Optics
from deblur._io.formats import ome
from deblur._io.picture import UNKNOWN_AXIS, Page

_UNITS = ome.MICROMETRES | {
    "um": 1.0,
    "μm": 1.0,
    "\\u00b5m": 1.0,
    "micron": 1.0,
    "microns": 1.0,
    "inch": 25400.0,
}
_SCREENS = (1, 72, 96)
"""Programs write these resolutions, in pixels an inch, when they know of none."""
_IMMERSIONS = {"Oil": 1.515, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Air": 1.0}


def with_geometry(tiff: tifffile.TiffFile, pages: list[Page]) -> list[Page]:
    """Give each page its place in its stack, and the optics that the file states for it."""
    series = _series(tiff, len(pages))
    record, placed = _ome_record(tiff), list[Page]()
    for number, (axes, shape) in enumerate(series):
        for indices in np.ndindex(shape):
            page, place = pages[len(placed)], tuple(zip(axes, indices, strict=True))
            if record is None:
                optics = _plain_optics(tiff, page)
            else:
                optics = _ome_optics(record, number, dict(place).get("C", 0))
            measured = tiff.is_imagej or tiff.is_ome or tiff.is_stk or tiff.is_lsm
            metadata = replace(
                page.metadata,
                place=place,
                series=number,
                optics=optics,
                measured=measured and page.colour != "rgb",
            )
            placed.append(replace(page, metadata=metadata))
    return placed


def _series(tiff: tifffile.TiffFile, count: int) -> list[tuple[str, tuple[int, ...]]]:
    """Return the axes and the shape of each stack, if they account for the pages in their order."""
    unknown: list[tuple[str, tuple[int, ...]]] = [(UNKNOWN_AXIS, (count,)) if count > 1 else ("", ())]
    if count == 1 or not (tiff.is_imagej or tiff.is_ome or tiff.is_shaped or tiff.is_stk):
        return unknown
    if (record := _ome_record(tiff)) is not None:
        return _ome_series(record, count) or unknown
    try:
        every = tiff.series
    except (ValueError, LookupError, TypeError, RuntimeError):
        return unknown
    found = []
    for series in every:
        shape, axes = list(series.shape), series.axes
        while shape and math.prod(shape) * series.keyframe.size > series.size:
            shape.pop()
        named = [(axis if axis in "ZCT" else UNKNOWN_AXIS, n) for axis, n in zip(axes, shape, strict=False)]
        found.append(("".join(axis for axis, n in named if n > 1), tuple(n for _, n in named if n > 1)))
    return found if sum(math.prod(shape) for _, shape in found) == count else unknown


def _ome_series(record: ElementTree.Element, count: int) -> list[tuple[str, tuple[int, ...]]] | None:
    """Read the planes of this file from the record, since tifffile would open the others of a set."""
    found: list[tuple[str, tuple[int, ...]]] = []
    try:
        for pixels in record.iterfind("{*}Image/{*}Pixels"):
            sizes = {axis: int(pixels.get(f"Size{axis}", 1)) for axis in "ZCT"}
            if (channel := pixels.find("{*}Channel")) is not None:
                sizes["C"] //= int(channel.get("SamplesPerPixel", 1))
            axes = [axis for axis in pixels.get("DimensionOrder", "")[:1:-1] if sizes[axis] > 1]
            before = sum(math.prod(shape) for _, shape in found)
            found.append(("".join(axes), shape := tuple(sizes[axis] for axis in axes)))
            for data in pixels.iterfind("{*}TiffData[@IFD]"):
                first = [int(data.get(f"First{axis}", 0)) for axis in axes]
                if int(data.attrib["IFD"]) != before + (np.ravel_multi_index(first, shape) if axes else 0):
                    return None
    except (ValueError, LookupError, ZeroDivisionError):
        return None
    return found if sum(math.prod(shape) for _, shape in found) == count else None


def _plain_optics(tiff: tifffile.TiffFile, page: Page) -> Optics:
    imagej, resolution = tiff.imagej_metadata or {}, page.metadata.resolution
    unit = _UNITS.get(str(imagej.get("unit", "")).lower())
    step = _positive(imagej.get("spacing"), _UNITS.get(str(imagej.get("zunit", "")).lower(), unit))
    if resolution is None:
        return Optics(step=step)
    if page.metadata.physical:
        return Optics(None if round(resolution[0]) in _SCREENS else _UNITS["inch"] / resolution[0], step)
    return Optics(unit and unit / resolution[0], step)


def _ome_record(tiff: tifffile.TiffFile) -> ElementTree.Element | None:
    try:
        return ElementTree.fromstring((tiff.ome_metadata or "").encode()) if tiff.is_ome else None
    except (ElementTree.ParseError, ValueError, LookupError):
        return None


def _ome_optics(record: ElementTree.Element, series: int, channel: int) -> Optics:
    def attributes(parent: ElementTree.Element, path: str, number: int = 0) -> dict[str, str]:
        found = parent.findall(path)
        return found[number].attrib if number < len(found) else {}

    def length(source: dict[str, str], name: str, unit: str) -> float | None:
        size = _UNITS.get(source.get(name + "Unit", unit))
        return _positive(source.get(name), size and size / _UNITS[unit])

    if series >= len(images := record.findall("{*}Image")):
        return Optics()
    pixels, settings = (
        attributes(images[series], f"{{*}}{name}") for name in ("Pixels", "ObjectiveSettings")
    )
    light = attributes(images[series], "{*}Pixels/{*}Channel", channel)
    objectives = [each.attrib for each in record.iterfind("{*}Instrument/{*}Objective")]
    used = [each for each in objectives if each.get("ID") == settings.get("ID")] or objectives
    objective = used[0] if len(used) == 1 else {}
    return Optics(
        length(pixels, "PhysicalSizeX", "µm"),
        length(pixels, "PhysicalSizeZ", "µm"),
        aperture=_positive(objective.get("LensNA"), 1),
        index=_positive(settings.get("RefractiveIndex"), 1)
        or _IMMERSIONS.get(objective.get("Immersion", "")),
        wavelength=length(light, "EmissionWavelength", "nm"),
        excitation=length(light, "ExcitationWavelength", "nm"),
    )


def _positive(text: object, unit: float | None) -> float | None:
    try:
        number = abs(float(str(text))) * (unit or 0)
    except ValueError:
        return None
    return number if 0 < number < math.inf else None
