"""Cameras' raw files, developed by LibRaw to linear light in 16 bits with the primaries of sRGB."""

from typing import BinaryIO

import imagecodecs

from deblur._base.errors import InputError
from deblur._io.picture import Metadata, Page, check_size

SUFFIXES = (".dng", ".cr2", ".cr3", ".nef", ".nrw", ".arw", ".orf", ".rw2", ".raf", ".pef", ".srw", ".rwl")
_D65, _SRGB_PRIMARIES = (0.3127, 0.3290, 1.0), (0.64, 0.33, 1.0, 0.30, 0.60, 1.0, 0.15, 0.06, 1.0)


def _linear_profile() -> bytes:
    profile = bytearray(imagecodecs.cms_profile("rgb", whitepoint=_D65, primaries=_SRGB_PRIMARIES, gamma=1.0))
    profile[24:36] = bytes.fromhex(
        "07d000010001000000000000"
    )  # a fixed date, so that a rerun gives the same file
    return bytes(profile)


def read(file: BinaryIO, notes: list[str]) -> list[Page]:
    """Develop a raw file upright, with the camera's white balance and no change of exposure."""
    try:
        import rawpy
    except ImportError as error:
        raise InputError(
            'reading a camera\'s raw file needs an extra; run pip install ".[raw]" in the checkout'
        ) from error
    file.seek(0)
    try:
        with rawpy.RawPy() as raw:
            raw.open_buffer(file)
            check_size([(raw.sizes.raw_width, raw.sizes.raw_height, 6)])
            raw.unpack()
            samples = raw.postprocess(gamma=(1, 1), no_auto_bright=True, use_camera_wb=True, output_bps=16)
    except rawpy.LibRawFileUnsupportedError as error:
        raise InputError(
            "this raw file is truncated, or from a camera that LibRaw does not know; "
            "copy it again, or export a 16-bit TIFF"
        ) from error
    notes.append(
        "the raw file was developed to linear 16-bit light; its EXIF record and previews were left out"
    )
    if samples.shape[2] == 1:
        return [Page(samples, "grey", 16)]
    return [Page(samples, "rgb", 16, metadata=Metadata(icc=_linear_profile()))]
