"""What a TIFF says of the size of its pixels."""

import re

import tifffile

from deblur._io.formats import ome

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


def pixel_size(
    tiff: tifffile.TiffFile, resolution: tuple[float, float] | None, physical: bool
) -> float | None:
    """Return the width of a pixel in micrometres, if the file states one."""
    if tiff.is_ome:
        return _ome_length(tiff.ome_metadata or "", "PhysicalSizeX", "µm")
    if resolution is None:
        return None
    if physical:
        return None if round(resolution[0]) in _SCREENS else _UNITS["inch"] / resolution[0]
    unit = _UNITS.get(str((tiff.imagej_metadata or {}).get("unit", "")).lower())
    return unit and unit / resolution[0]


def _ome_length(record: str, name: str, usual_unit: str) -> float | None:
    number, unit = (re.search(rf"\b{each}=[\"']([^\"']+)", record) for each in (name, name + "Unit"))
    try:
        length = float(number[1]) * _UNITS[unit[1] if unit else usual_unit] if number else 0.0
    except (ValueError, KeyError):
        return None
    return length if 0 < length < float("inf") else None
