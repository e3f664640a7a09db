"""Turning a page upright, as viewers show it, and keeping its EXIF record true."""

import re
import warnings
from dataclasses import replace

import numpy as np
from PIL import ExifTags, Image

from deblur._io.picture import Page

PREFIX = b"Exif\0\0"
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))[2-8]""")


def turn(samples: np.ndarray, orientation: int) -> np.ndarray:
    """Return a view of stored samples as a viewer shows them under this EXIF orientation."""
    if orientation in (5, 6, 7, 8):
        samples = samples.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        samples = samples[:, ::-1]
    if orientation in (3, 4, 7, 8):
        samples = samples[::-1]
    return samples


def upright(page: Page, orientation: int) -> Page:
    """Apply an orientation to the samples and to all that depends on their axes."""
    if orientation not in range(2, 9):
        return page
    metadata = page.metadata
    if metadata.xmp:
        metadata = replace(metadata, xmp=_XMP_ORIENTATION.sub(rb"\g<1>1", metadata.xmp))
    if orientation >= 5 and metadata.resolution:
        metadata = replace(metadata, resolution=metadata.resolution[::-1])
    if orientation >= 5 and metadata.jpeg_table is not None:
        metadata = replace(metadata, jpeg_table=metadata.jpeg_table.T)
    alpha = None if page.alpha is None else turn(page.alpha, orientation)
    return replace(page, pixels=turn(page.pixels, orientation), alpha=alpha, metadata=metadata)


def apply_exif(page: Page, notes: list[str]) -> Page:
    """Turn a page as its EXIF record says, and drop from the record the orientation and the thumbnail."""
    if not page.metadata.exif:
        return page
    orientation, cleaned = 1, None
    try:
        with warnings.catch_warnings(action="ignore"):
            record = Image.Exif()
            record.load(page.metadata.exif)
            orientation = int(record.pop(ExifTags.Base.Orientation, 1))
            if ExifTags.IFD.Exif in record:
                # They would be wrong after a turn or a crop, and the header has the size anyway.
                for tag in (ExifTags.Base.ExifImageWidth, ExifTags.Base.ExifImageHeight):
                    record.get_ifd(ExifTags.IFD.Exif).pop(tag, None)
            if len(record):
                cleaned = record.tobytes().removeprefix(PREFIX)
    except Exception:  # Pillow raises errors of many kinds on the records that cameras write.
        notes.append("the EXIF record is damaged and was left out")
    return upright(replace(page, metadata=replace(page.metadata, exif=cleaned)), orientation)
