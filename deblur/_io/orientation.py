"""Turning a page upright, as viewers show it."""

import struct
from dataclasses import replace

import numpy as np

from deblur._io.picture import Page
from deblur._io.records import xmp
from deblur._io.records.exif import ExifRecord


def turn(samples: np.ndarray, orientation: int) -> np.ndarray:
    """Return a view of stored samples as a viewer shows them under this EXIF orientation."""
    if orientation in (5, 6, 7, 8):
        samples = samples.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        samples = samples[:, ::-1]
    if orientation in (3, 4, 7, 8):
        samples = samples[::-1]
    return samples


def turn_upright(page: Page, orientation: int) -> Page:
    """Apply an orientation to the samples and to all that depends on their axes."""
    if orientation not in range(2, 9):
        return page
    metadata = replace(page.metadata, orientation=orientation)
    if orientation >= 5 and metadata.resolution:
        metadata = replace(metadata, resolution=metadata.resolution[::-1])
    if orientation >= 5 and metadata.jpeg_table is not None:
        metadata = replace(metadata, jpeg_table=metadata.jpeg_table.T)
    return replace(page.map_arrays(lambda samples: turn(samples, orientation)), metadata=metadata)


def orient(page: Page, notes: list[str], stated: int | None = None, *, turned: bool = False) -> Page:
    """Turn a page upright, unless the decoder has `turned` it, and correct its EXIF record.

    What the file itself `stated` counts first, then its EXIF record, and then its XMP record.
    """
    record = None
    try:
        record = ExifRecord(page.metadata.exif) if page.metadata.exif else None
        stated = stated or (record.orientation if record else None)
    except (ValueError, struct.error):
        notes.append("the EXIF record is damaged and was left out")
        record = None
    orientation = stated or xmp.orientation(page.metadata.xmp)
    if record:
        record.make_upright(orientation)
    page = replace(page, metadata=replace(page.metadata, exif=bytes(record) if record else None))
    if turned:
        return replace(page, metadata=replace(page.metadata, orientation=orientation))
    return turn_upright(page, orientation)
