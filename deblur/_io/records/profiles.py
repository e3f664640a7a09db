"""ICC profiles for colours that a file states in another way."""

import struct
from collections.abc import Mapping, Sequence

import imagecodecs
import numpy as np

from deblur._util.srgb import srgb_to_light

SRGB = (0.3127, 0.3290, 0.64, 0.33, 0.30, 0.60, 0.15, 0.06)
"""The chromaticities x and y of white, red, green and blue."""
_CODED_PRIMARIES = {
    1: SRGB,
    9: (*SRGB[:2], 0.708, 0.292, 0.170, 0.797, 0.131, 0.046),
    12: (*SRGB[:2], 0.680, 0.320, 0.265, 0.690, 0.150, 0.060),
}
"""BT.709, BT.2020 and Display P3, by their numbers in ITU-T H.273."""
SRGB_CURVES, _LINEAR_CURVE = (1, 6, 13, 14, 15), 8
"""The curves of H.273 that browsers show as that of sRGB."""
_DATE = bytes.fromhex("07d000010001000000000000")  # a fixed one, so that a rerun gives the same file


def profile(gamma: float | None, points: Sequence[float] = SRGB, *, grey: bool = False) -> bytes:
    """Return the profile of a power law, or of the sRGB curve if `gamma` is None."""
    white, *primaries = ((points[i], points[i + 1], 1.0) for i in range(0, 8, 2))
    curve = (
        {"gamma": gamma}
        if gamma
        else {"transferfunction": np.float32(srgb_to_light(np.linspace(0, 1, 1024)))}
    )
    data = imagecodecs.cms_profile(
        "gray" if grey else "rgb", whitepoint=white, primaries=None if grey else sum(primaries, ()), **curve
    )
    return bytes(data[:24]) + _DATE + bytes(data[36:])


def of_png_chunks(chunks: Mapping[bytes, bytes], *, grey: bool) -> bytes | None:
    """Return the profile that a PNG's colour chunks amount to, or None if none can, as for HDR."""
    try:
        if b"cICP" in chunks:
            primaries, curve = chunks[b"cICP"][:2]
            gammas = dict.fromkeys(SRGB_CURVES) | {_LINEAR_CURVE: 1.0}
            return profile(gammas[curve], _CODED_PRIMARIES[primaries], grey=grey)
        if b"sRGB" in chunks:
            return profile(None, grey=grey)
        points = [each / 1e5 for each in struct.unpack(">8I", chunks[b"cHRM"])] if b"cHRM" in chunks else SRGB
        return profile(
            1e5 / int.from_bytes(chunks[b"gAMA"]) if b"gAMA" in chunks else None, points, grey=grey
        )
    except (LookupError, ValueError, ZeroDivisionError, struct.error, imagecodecs.CmsError):
        return None
