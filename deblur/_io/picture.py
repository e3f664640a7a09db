"""A picture in memory: its samples in the file's own units, and all that a copy of it must keep."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from deblur._util.checks import full_scale_of
from deblur._util.errors import InputError
from deblur._util.memory import require_memory
from deblur._util.optics import Optics

Colour = Literal["grey", "rgb", "cmyk", "channels"]
Area = tuple[float, ...]
"""The middle, the width and the height of a rectangle, as shares of the picture's width and height."""

MAX_PIXELS = 500_000_000
MAX_BYTES = 8 << 30
UNKNOWN_AXIS = "?"
MIXED_AXIS = "*"
"""Stands for pages that may run through channels and times as well as planes, so that Z is not guessed."""


@dataclass(frozen=True)
class Metadata:
    """What a file says about a page, apart from its samples."""

    icc: bytes | None = None
    resolution: tuple[float, float] | None = None  # across and down; per inch if `physical`, else a ratio
    physical: bool = True
    exif: bytes | None = None  # a TIFF structure, without the "Exif" prefix
    xmp: bytes | None = None
    iptc: bytes | None = None  # the datasets, without Photoshop's wrapping
    tone: np.ndarray | None = None  # of a raw file: for each linear sample, that of the photograph
    jpeg_table: np.ndarray | None = None  # the 8×8 luma quantisation table of a lossy file
    native: Mapping[str, Any] = field(default_factory=dict)  # by format: what only that format can hold
    lost: tuple[str, ...] = ()  # the names of records in the file that no output keeps
    orientation: int = 1  # the EXIF orientation by which the stored samples were turned upright
    offset: tuple[int, ...] = (0, 0)  # the row and column at which a crop starts in the upright page
    full_shape: tuple[int, ...] = ()  # the rows and columns of the upright page, if this is a crop of it
    optics: Optics = field(default_factory=Optics)
    place: tuple[tuple[str, int], ...] = ()  # the letter of each axis of its stack, and its index there
    series: int = 0  # which of the file's stacks that is
    measured: bool = False  # whether the format is one of scientific measurements
    guessed_alpha: bool = False  # whether a fourth channel is held as alpha until `with_settled_alpha`
    mosaic: bool = False  # whether each pixel lay under one colour of a 2×2 filter
    widened: bool = False  # whether the samples took a wider type than the file's, to hold their peaks

    @property
    def moved(self) -> bool:
        """Whether the pixels lie elsewhere than in the file, because the page was turned or cropped."""
        return self.orientation != 1 or bool(self.full_shape)


@dataclass(frozen=True)
class Page:
    """One upright image, in which zero is black (or no ink) and colours are not premultiplied."""

    pixels: np.ndarray  # (H, W, C)
    colour: Colour
    bits: int  # may be fewer than the dtype has
    alpha: np.ndarray | None = None  # (H, W), in the units of `pixels`
    metadata: Metadata = field(default_factory=Metadata)
    missing: np.ndarray | None = None  # (H, W), true where a pixel is invalid: a declared value, or NaN

    @property
    def limits(self) -> tuple[int, int] | None:
        """The lowest and highest sample that the format holds, or None for floats."""
        if self.pixels.dtype.kind == "f":
            return None
        if self.pixels.dtype.kind == "i":
            return -(1 << self.bits - 1), (1 << self.bits - 1) - 1
        return 0, (1 << self.bits) - 1

    @property
    def opaque(self) -> float:
        """The alpha of a pixel that hides what is behind it."""
        return self.limits[1] if self.limits else 1.0

    @property
    def full_scale(self) -> float:
        """The value of white: the format's up to 16 bits, 1 for floats near 0 to 1, else the peak."""
        if self.limits and self.bits <= 16:
            return float(self.limits[1])
        return full_scale_of(self.data())

    def data(self) -> np.ndarray:
        """Return the samples that are not missing, in any shape. If all are, return a zero."""
        if self.missing is None:
            return self.pixels
        return np.zeros(1, self.pixels.dtype) if self.missing.all() else self.pixels[~self.missing]

    def map_arrays(self, move: Callable[[np.ndarray], np.ndarray]) -> "Page":
        """Return the page with a crop or a turn applied to each of its arrays."""
        alpha, missing = (None if each is None else move(each) for each in (self.alpha, self.missing))
        return replace(self, pixels=move(self.pixels), alpha=alpha, missing=missing)

    @property
    def stored_size(self) -> tuple[int, ...]:
        """The width and the height of the page as its file stored it."""
        return (self.metadata.full_shape or self.pixels.shape[:2])[
            :: 1 if self.metadata.orientation >= 5 else -1
        ]

    def locate(self, x: float, y: float) -> np.ndarray:
        """Return where a point of the stored page lies after its turn and its crop, in shares of a side."""
        orientation, shape = self.metadata.orientation, self.pixels.shape[1::-1]
        x, y = (y, x) if orientation >= 5 else (x, y)
        turned = (1 - x if orientation in (2, 3, 6, 7) else x, 1 - y if orientation in (3, 4, 7, 8) else y)
        return (
            np.multiply(turned, self.metadata.full_shape[::-1] or shape) - self.metadata.offset[::-1]
        ) / shape

    def follow(self, area: Area) -> Area | None:
        """Return what is left of an area of the stored page, or None if its middle is cut off."""
        x, y, width, height = area
        middle = self.locate(x, y)
        half = abs(self.locate(x + width / 2, y + height / 2) - middle)
        if not ((middle >= 0) & (middle <= 1)).all():
            return None
        first, last = ((middle + sign * half).clip(0, 1) for sign in (-1, 1))
        return (*((first + last) / 2).tolist(), *(last - first).tolist())

    def samples(self) -> np.ndarray:
        """Return the pixels with alpha, if there is one, as the last channel."""
        return self.pixels if self.alpha is None else np.dstack([self.pixels, self.alpha])


@dataclass(frozen=True)
class Picture:
    """The pages of one file."""

    pages: tuple[Page, ...]
    format: str
    notes: tuple[str, ...] = ()  # what the reader did that the user should know


def split_alpha(samples: np.ndarray, bits: int, metadata: Metadata) -> Page:
    """Make a page of grey, grey + alpha, RGB or RGBA samples."""
    samples = np.atleast_3d(samples)
    count = samples.shape[2]
    alpha = samples[..., -1] if count in (2, 4) else None
    if count < 3:
        return Page(samples[..., :1], "grey", bits, alpha, metadata)
    return Page(samples[..., :3], "rgb", bits, alpha, metadata)


def page_from_array(samples: np.ndarray, *, alpha: bool | None = None) -> Page:
    """Make a page of a bare (H, W, C) array. By default the last of exactly four channels may be alpha."""
    if samples.dtype.kind not in "buif":
        raise InputError(f"the picture holds {samples.dtype} values; give it real numbers")
    if samples.size == 0:
        raise InputError("the picture is empty; give one with at least one pixel")
    bits = 8 * samples.dtype.itemsize
    if samples.dtype.kind == "b":
        samples, bits = samples.astype(np.uint8), 1
    samples = samples.astype(samples.dtype.newbyteorder("="), copy=False)
    metadata = Metadata(guessed_alpha=alpha is None and samples.shape[2] == 4)
    alpha = alpha or metadata.guessed_alpha
    if alpha and samples.shape[2] == 1:
        raise InputError("a picture of one channel has no alpha; leave out alpha=True")
    pixels = samples[..., :-1] if alpha else samples
    colours: dict[int, Colour] = {1: "grey", 3: "rgb"}
    return Page(
        pixels, colours.get(pixels.shape[2], "channels"), bits, samples[..., -1] if alpha else None, metadata
    )


def stacked_pages(pages: Iterable[Page], shape: tuple[int, ...]) -> list[Page]:
    """Give the pages of a bare array their places along its leading axes, which have this shape."""
    return [
        replace(page, metadata=replace(page.metadata, place=tuple((UNKNOWN_AXIS, i) for i in indices)))
        for page, indices in zip(pages, np.ndindex(shape), strict=True)
    ]


def as_float(page: Page) -> Page:
    """Return a page of integers as one of floats with the same values."""
    if page.limits is None:
        return page
    dtype = np.dtype(np.float32 if page.bits <= 24 else np.float64)
    alpha = None if page.alpha is None else (page.alpha / page.opaque).astype(dtype)
    return replace(page, pixels=page.pixels.astype(dtype), alpha=alpha, bits=8 * dtype.itemsize)


def widen(page: Page, peak: float) -> Page:
    """Return a page with the same values in a type that holds `peak`: 16 bits if they do, and else floats."""
    if page.limits is None or peak <= page.limits[1] + 0.5:
        return page
    metadata, dtype = replace(page.metadata, widened=True), np.dtype(f"{page.pixels.dtype.kind}2")
    if peak > np.iinfo(dtype).max + 0.5:
        return replace(as_float(page), metadata=metadata)
    wide = replace(page, pixels=page.pixels.astype(dtype), bits=16, metadata=metadata)
    if page.alpha is None:
        return wide
    return replace(wide, alpha=quantise(page.alpha * (wide.opaque / page.opaque), wide))


def with_settled_alpha(pages: Sequence[Page], alpha: bool | None = None) -> list[Page]:
    """Make a fourth channel that nothing has named alpha on all the pages, or a channel like the others."""
    unnamed = [page for page in pages if page.metadata.guessed_alpha]
    if alpha is None:
        alpha = bool(unnamed) and _is_plainly_alpha(unnamed)

    def settle(page: Page) -> Page:
        page = replace(page, metadata=replace(page.metadata, guessed_alpha=False))
        return page if alpha else replace(page, pixels=page.samples(), colour="channels", alpha=None)

    return [settle(page) if page.metadata.guessed_alpha else page for page in pages]


def _is_plainly_alpha(pages: Sequence[Page]) -> bool:
    """Alpha is one positive constant, or it is opaque in more pixels than it is partly transparent in."""
    planes = [page.alpha for page in pages if page.alpha is not None]
    least, most = np.min([plane.min() for plane in planes]), np.max([plane.max() for plane in planes])
    if least == most:
        return bool(most > 0)
    # Bytes that were cast to a wider type are still opaque at 255.
    if not (least >= 0 and most in (pages[0].opaque, 255)):
        return False
    opaque = sum(np.count_nonzero(plane == most) for plane in planes)
    return bool(2 * opaque > sum(map(np.count_nonzero, planes)))


def expand_palette(page: Page) -> Page:
    """Turn a page whose palette gave only greys into a grey page."""
    pixels = page.pixels
    if page.colour == "rgb" and page.metadata.icc is None and (pixels[..., 1:] == pixels[..., :1]).all():
        return replace(page, pixels=pixels[..., :1], colour="grey")
    return page


PALETTE_NOTE = "the palette was expanded, since a restored picture needs shades that are not in it"


def check_size(pages: Iterable[tuple[int, int, int]]) -> None:
    """Refuse, from the header alone, pages of (width, height, bytes a pixel) that are past the limits."""
    total = 0
    for width, height, depth in pages:
        if width < 1 or height < 1:
            raise InputError("the picture is empty; give one with at least one pixel")
        if width * height > MAX_PIXELS:
            raise InputError(
                f"its header says {width}×{height} pixels, past the limit of "
                f"{MAX_PIXELS // 10**6} megapixels a page; cut it into parts"
            )
        total += width * height * depth
        if total > MAX_BYTES:
            raise InputError(
                f"its header says that it holds more than the limit of {MAX_BYTES >> 30} GiB; "
                "split it into several files"
            )
    if total > 1 << 26:
        require_memory(2 * total, "the picture and its restoration", "split it into several files")


def with_missing(page: Page) -> Page:
    """Mark NaN, infinity and the ends of the float types as missing. Refuse a rest that is unusable."""
    if page.pixels.dtype.kind != "f":
        return page
    # The ends of float32 stand for missing pixels, and sums of larger float64 values overflow.
    bound: Any = {2: np.inf, 4: np.float32(3.4e38)}.get(page.pixels.dtype.itemsize, 1e300)
    for samples in (page.pixels, None if page.alpha is None else page.alpha[..., None]):
        if samples is None or (-bound < samples.min() and samples.max() < bound):
            continue
        usable = np.abs(samples) < bound
        past = np.abs(samples[~usable & np.isfinite(samples)])
        if past.size and (not usable.any() or np.abs(samples[usable]).max() > bound / 1000):
            raise InputError(f"the picture's values are as large as {past.max():.3g}; scale it down")
        unusable = ~usable.all(axis=-1)
        page = replace(page, missing=unusable if page.missing is None else unusable | page.missing)
    data = page.data()
    if 0 < (span := float(data.max()) - float(data.min())) < 1e-290:
        raise InputError(
            f"the picture's values span only {span:.3g}, too little to compute with; scale it up"
        )
    return page


def off_no_data(page: Page, no_data: float) -> np.ndarray:
    """Move the measurements that came to equal the no-data value by one step, or they would be holes."""
    landed = page.pixels == no_data
    if page.missing is not None:
        landed &= ~page.missing[..., None]
    if not landed.any():
        return page.pixels
    pixels, upwards = page.pixels.copy(), no_data < (page.limits[1] if page.limits else page.pixels.max())
    if page.limits:
        pixels[landed] = int(no_data) + (1 if upwards else -1)
    else:
        pixels[landed] = np.nextafter(*np.array([no_data, np.inf if upwards else -np.inf], pixels.dtype))
    return pixels


def quantise(values: np.ndarray, page: Page) -> np.ndarray:
    """Round and saturate floats to the sample type of `page`; nothing wraps."""
    dtype = page.pixels.dtype
    if page.limits is None:
        largest = min(np.finfo(dtype).max, np.finfo(values.dtype).max)
        return np.clip(values, -largest, largest).astype(dtype, copy=False)
    low, high = page.limits
    if page.bits > 16:
        values = values.astype(np.float64, copy=False)
    # The top of a 64-bit integer rounds up as a float, and would wrap.
    top = float(high) if page.bits <= 52 else np.nextafter(float(high), 0)
    return np.clip(np.rint(values), float(low), top).astype(dtype)
