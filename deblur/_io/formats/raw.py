"""Cameras' raw files, developed by LibRaw to linear light in 16 bits with the primaries of sRGB.

A page stays linear while it is restored, and carries the tone curve that then makes a photograph of it.
"""

import io
import re
import struct
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, BinaryIO, cast

import numpy as np
from numpy.typing import NDArray
from PIL import JpegImagePlugin

from deblur._io.orientation import orient
from deblur._io.picture import Metadata, Page, check_size
from deblur._io.records import iptc, profiles, xmp
from deblur._io.records.exif import PREFIX
from deblur._io.records.exif_tags import EXIF, GPS, INTEROPERABILITY, MAKERS_NOTE, Tags
from deblur._util.errors import InputError, require_extra
from deblur._util.srgb import light_to_srgb, srgb_to_light

SUFFIXES = (".dng", ".cr2", ".cr3", ".nef", ".nrw", ".arw", ".orf", ".rw2", ".raf", ".pef", ".srw", ".rwl")
WHITE = 65535
_XMP, _IPTC, _BASELINE_EXPOSURE = 700, 33723, 50730
_OF_THE_SENSOR = (MAKERS_NOTE, INTEROPERABILITY, 282, 283, 296, 37121, 37122, 40961, 41730, 42240)
"""These tags describe the mosaic or the camera's JPEG, and a maker's note holds previews as well."""
_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
"""The EXIF orientation of each of LibRaw's flips."""
_LUMINANCE = np.array([0.2126, 0.7152, 0.0722])
_COMPARED_SIDE, _KNOTS_APART = 160, 0.06
"""The tones are compared at about the size of the smallest previews, at steps of this share of white."""


def read(file: BinaryIO, notes: list[str]) -> list[Page]:
    """Develop a raw file upright, with the camera's white balance and a scale that no pixel decides."""
    with require_extra("raw", "reading a camera's raw file needs an extra"):
        import rawpy
    file.seek(0)
    # rawpy drops its hold on the bytes once it has unpacked them, though LibRaw reads the preview from them.
    data, preview = file.read(), None
    try:
        with rawpy.RawPy() as raw:
            raw.open_buffer(cast(BinaryIO, SimpleNamespace(read=lambda: data)))
            check_size([(raw.sizes.raw_width, raw.sizes.raw_height, 6)])
            raw.unpack()
            orientation = _ORIENTATIONS[raw.sizes.flip % 8]
            samples = raw.postprocess(gamma=(1, 1), no_auto_bright=True, output_bps=16, **_levels(raw))
            with suppress(rawpy.LibRawError):
                preview = raw.extract_thumb().data
    except rawpy.LibRawFileUnsupportedError as error:
        raise InputError(
            "this raw file is truncated, or from a camera that LibRaw does not know; "
            "copy it again, or export a 16-bit TIFF"
        ) from error
    (shown, shown_exif), is_grey = _decode(preview), samples.shape[2] == 1
    found = [*_own_tags(file), *([shown_exif] if shown_exif else [])] or [Tags("<", {})]
    main, fullest = found[0].main, max(found, key=lambda tags: len(tags.below.get(EXIF, ())))
    metadata = Metadata(
        icc=profiles.profile(1.0, grey=is_grey),
        exif=fullest.without(*_OF_THE_SENSOR).record(),
        xmp=xmp.without_development(main[_XMP][2]) if _XMP in main else None,
        iptc=iptc.record_in(main[_IPTC][2]) if _IPTC in main else None,
        tone=_tone_curve(_like_the_preview(samples, shown) or _by_exposure(found[0])),
    )
    page = orient(Page(samples, "grey" if is_grey else "rgb", 16, metadata=metadata), notes, turned=True)
    return [replace(page, metadata=replace(page.metadata, orientation=orientation))]


def _levels(raw: Any) -> dict[str, Any]:
    """By default LibRaw takes white from the brightest pixel, and a missing white balance from the scene."""
    white = min([raw.white_level, *filter(None, raw.camera_white_level_per_channel or ())])
    return {
        "adjust_maximum_thr": 0.0,
        "user_sat": white - min(raw.black_level_per_channel) if white < raw.white_level else None,
        "use_camera_wb": min(raw.camera_whitebalance[:3]) > 0,
    }


def _own_tags(file: BinaryIO) -> list[Tags]:
    """Most raw files are TIFF structures. Canon's CR3 has one for each directory, in boxes near its start."""
    file.seek(0)
    head = file.read(1 << 17)
    with suppress(struct.error, KeyError):
        if head[:2] in (b"II", b"MM"):
            return [Tags.read(file)]
        boxes = {
            found[1]: Tags.of(head[found.end() :]) for found in re.finditer(rb"CMT([124])(?=II\*\0)", head)
        }
        below = {tag: boxes[box].main for tag, box in ((EXIF, b"2"), (GPS, b"4")) if box in boxes}
        return [Tags("<", boxes[b"1"].main, below)]
    return []


def _decode(preview: bytes | NDArray | None) -> tuple[NDArray | None, Tags | None]:
    """Return the samples and the EXIF of the camera's own rendering, as far as they can be read."""
    if not isinstance(preview, bytes):
        return preview, None
    samples = tags = None
    with suppress(OSError, SyntaxError, ValueError, struct.error):
        image = JpegImagePlugin.JpegImageFile(io.BytesIO(preview))
        check_size([(*image.size, 3)])
        image.draft("RGB", (_COMPARED_SIDE, _COMPARED_SIDE))
        samples = np.asarray(image.convert("RGB"))
        tags = Tags.of(image.info.get("exif", b"").removeprefix(PREFIX))
    return samples, tags


def _tones(light: NDArray) -> NDArray:
    """Return the quantiles of a small copy's luminance, on the sRGB curve."""
    return light_to_srgb(
        np.quantile(light @ _LUMINANCE if light.shape[2] == 3 else light, np.arange(2, 99) / 100)
    )


def _small(samples: NDArray, side: int) -> NDArray:
    step = max(1, max(samples.shape[:2]) // side)
    rows, columns = (max(1, length // step) for length in samples.shape[:2])
    blocks = samples[: rows * step, : columns * step].reshape(rows, -1, columns, step, samples.shape[2])
    return blocks.mean(axis=(1, 3))


def _like_the_preview(samples: NDArray, preview: NDArray | None) -> list[tuple[float, float]]:
    """Pair the tones of equal rank. A preview of other proportions has bars, or shows another part."""
    if preview is None:
        return []
    ours, theirs = (max(each.shape[:2]) / min(each.shape[:2]) for each in (samples, preview))
    if abs(ours / theirs - 1) > 0.03:
        return []
    side, knots = min(_COMPARED_SIDE, max(preview.shape[:2])), [(0.0, 0.0)]
    shown = _small(srgb_to_light(np.atleast_3d(preview) / np.iinfo(preview.dtype).max), side)
    for before, after in zip(_tones(_small(samples, side) / WHITE), _tones(shown), strict=True):
        if knots[-1][0] + _KNOTS_APART / 2 <= before < 0.98 and knots[-1][1] + _KNOTS_APART <= after < 0.98:
            knots.append((before, after))
    return knots[1:]


def _by_exposure(tags: Tags) -> list[tuple[float, float]]:
    """Apply a DNG's baseline exposure up to half of white. The highlights above it share the rest."""
    top, bottom = (*tags.numbers(_BASELINE_EXPOSURE), 0, 1)[:2]
    gain = 2.0 ** np.clip(top / (bottom or 1), -4, 4)
    light = np.geomspace(1 / 1024, 0.5, 10) / max(gain, 1)
    return list(zip(light_to_srgb(light), light_to_srgb(gain * light), strict=True))


def _tone_curve(knots: list[tuple[float, float]]) -> NDArray[np.uint16]:
    """Return the table from light to sRGB of a rising curve through black, the knots and white."""
    from scipy.interpolate import PchipInterpolator

    curve = PchipInterpolator(*np.transpose([(0, 0), *knots, (1, 1)]))
    return np.rint(WHITE * curve(light_to_srgb(np.linspace(0, 1, WHITE + 1)))).astype(np.uint16)


def render(page: Page) -> Page:
    """Return a raw file's page as a photograph in sRGB. Any other page stays as it is."""
    if (table := page.metadata.tone) is None:
        return page
    pixels = page.pixels if page.pixels.dtype == np.uint16 else page.pixels.clip(0, WHITE).astype(np.uint16)
    icc = profiles.profile(None, grey=page.colour == "grey")
    return replace(
        page,
        pixels=table[pixels],
        bits=16,
        metadata=replace(page.metadata, icc=icc, tone=None, widened=False),
    )
