"""From samples to what a browser can show: the stretch, and the tiles of a pyramid as PNG files."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from PIL import Image, PngImagePlugin
from scipy import ndimage

from deblur._io import convert
from deblur._io.formats import png, raw
from deblur._io.picture import Metadata, Page
from deblur._pipeline.figures import draw_kernels
from deblur._pipeline.pages import crop_page, frame_of
from deblur._psf.psf import Psf
from deblur._util.boxes import Box

TILE = 512
CURVES: dict[str, Callable[[NDArray], NDArray]] = {
    "linear": lambda values: values,
    "root": np.sqrt,
    "asinh": lambda values: np.arcsinh(30 * values) / np.arcsinh(np.float32(30)),
}
_AVERAGED = 4
"""A pixel of a coarse tile is the mean of at most so many samples along each side."""
_INSET = 34
"""The page shows a kernel in about so many pixels."""
_SPARED = 0.0005
"""A measurement's range leaves out this share of its samples at either end."""
_DIM = 0.25
"""Any other picture is stretched too if that range ends below this share of its type's: two stops."""
_MAP = 1024
"""A blur map is so many pixels long."""


@dataclass(frozen=True)
class Stretch:
    """The samples that are shown as black and as white, and one of `CURVES` between them."""

    low: float
    high: float
    curve: str = "linear"

    def adjust(self, black: float, stops: float, curve: str) -> "Stretch":
        """Raise black by a share of the range, and brighten by so many stops."""
        span = self.high - self.low
        return Stretch(low := self.low + black * span, low + span * 2**-stops, curve)


def is_measurement(page: Page) -> bool:
    """Say whether the samples may use any sliver of their type's range."""
    is_shown_as_it_is = page.pixels.dtype.kind == "u" and page.bits <= (8 if page.colour == "grey" else 16)
    is_raw = page.metadata.tone is not None
    return page.metadata.measured or page.colour == "channels" or not (is_shown_as_it_is or is_raw)


def stretch_of(pages: Sequence[Page]) -> Stretch:
    """Return the range in which the pages of one channel are shown."""
    first = pages[0]
    whole = Stretch(0, first.opaque)
    if not is_measurement(first) and (first.metadata.tone is not None or first.colour not in ("grey", "rgb")):
        return whole
    step = max(1, int((frame_of(first).size / 100_000) ** 0.5))
    some = (page.map_arrays(lambda each: each[::step, ::step]) for page in pages[:: len(pages) // 16 + 1])
    values = np.concatenate([page.data().ravel() for page in some]).astype(np.float64)
    low, high = np.quantile(values, [_SPARED, 1 - _SPARED]).tolist()
    high = high if high > low else float(values.max())
    if not is_measurement(first):
        return Stretch(0, high) if 0 < high < _DIM * whole.high else whole
    return Stretch(low, high if high > low else low + max(1, abs(low)))


def tile_box(page: Page, level: int, column: int, row: int) -> Box | None:
    """Return the part of a page that a tile shows at 1 / 2 ** `level` of its size, or None if it is none."""
    side = TILE << level
    return Box((row * side, column * side), (side, side)).overlap(frame_of(page))


def png_of(page: Page, box: Box, stretch: Stretch, level: int = 0) -> bytes:
    """Return a part of a page, made 2 ** `level` times smaller."""
    step = max(1, (1 << level) // _AVERAGED)
    page = raw.render(crop_page(page, box).map_arrays(lambda samples: samples[::step, ::step]))
    if page.pixels.dtype != np.uint8 or stretch != Stretch(0, 255):
        alpha = None if page.alpha is None else _levels(page.alpha, Stretch(0, page.opaque))
        page = replace(page, pixels=_levels(page.pixels, stretch), alpha=alpha, bits=8)
    page = convert.to_rgb(page)
    if page.colour == "channels":
        page = replace(page, pixels=page.pixels.mean(axis=2, keepdims=True).astype(np.uint8))
    samples = page.samples()
    image = Image.fromarray(samples[..., 0] if samples.shape[2] == 1 else samples)
    return _encode(image.reduce((1 << level) // step), page.metadata)


def kernel_png(kernel: NDArray) -> bytes:
    """Return a kernel in the middle of a square, with its faint parts raised and a thin line thickened."""
    side = max(*kernel.shape, 9) + 2
    square = np.pad(kernel, [((side - length) // 2,) * 2 for length in kernel.shape])
    square = ndimage.maximum_filter(square, side // _INSET + 1)
    return _encode(Image.fromarray(_levels(square, Stretch(0, kernel.max(), "root"))))


def map_png(page: Page, stretch: Stretch, field: Psf, area: Box) -> tuple[bytes, int]:
    """Return a page with the kernels of a varying blur on it, and the side of their squares in its pixels."""
    frame = frame_of(page)
    zoom = _MAP / max(frame.shape)
    ground = Image.open(io.BytesIO(png_of(page, frame, stretch, max(0, int(-np.log2(zoom))))))
    rows, columns = (max(1, round(zoom * side)) for side in frame.shape)
    rgb, side = draw_kernels(np.asarray(ground.convert("RGB").resize((columns, rows))), frame, field, area)
    return _encode(Image.fromarray(rgb)), side


def _levels(samples: NDArray, stretch: Stretch) -> NDArray[np.uint8]:
    values = samples.astype(np.result_type(samples, np.float32))
    with np.errstate(all="ignore"):  # a marker for missing data may lie at the end of its type
        values = (values - stretch.low) / (stretch.high - stretch.low)
    return np.rint(255 * CURVES[stretch.curve](np.fmin(np.fmax(values, 0), 1))).astype(np.uint8)


def _encode(image: Image.Image, metadata: Metadata | None = None) -> bytes:
    """Return a PNG in the picture's own colours. It stays in memory, so it is not compressed."""
    buffer, colours, metadata = io.BytesIO(), PngImagePlugin.PngInfo(), metadata or Metadata()
    for name, body in metadata.native.get("png", ()):
        if name in png.COLOUR_CHUNKS:
            colours.add(name, body)
    image.save(buffer, "png", compress_level=0, icc_profile=metadata.icc, pnginfo=colours)
    return buffer.getvalue()
