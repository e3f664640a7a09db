"""The panels that show one restoration, in pairs: before and after, and then the kernel and the residual."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib import colormaps
from numpy.typing import NDArray
from PIL import Image
from scipy import special

from deblur._io.formats.raw import render
from deblur._io.picture import Page
from deblur._pipeline import figures
from deblur._pipeline.pages import crop_page, frame_of
from deblur._psf.psf import Psf
from deblur._util.boxes import Box
from deblur._util.optics import Optics

SIDE, SMALL_SIDE = 520, 260
"""A panel has at most the first side, and a kernel the second. Less is enlarged by a whole number."""
DARKEST, BRIGHTEST, MIDDLE = 0.005, 0.9995, 0.8
"""A measurement's stretch runs between the first two quantiles, and is linear up to about the third."""
DEVIATIONS = 5
"""The colours of a residual span so many of its typical standard deviations each way."""

Stretch = Callable[[Page], NDArray[np.uint8]]


@dataclass(frozen=True, eq=False)
class Panel:
    """An RGB picture as it is to be shown, and the length in its pixels and the label of its scale bar."""

    title: str
    rgb: NDArray[np.uint8]
    bar: tuple[int, str] | None = None


Row = Sequence[Panel]


@dataclass(frozen=True, eq=False)
class Shown:
    """One page, or the planes of one volume.

    Attributes
    ----------
    before, after, residuals
        The pages. There may be no residuals.
    is_measurement
        Whether it gets a stretch and a scale bar.
    psf, area
        Its blur, and the box of the pages that a varying one covers.
    label
        Which part of a stack it is.
    """

    before: Sequence[Page]
    after: Sequence[Page]
    residuals: Sequence[Page] = ()
    is_measurement: bool = False
    psf: Psf | None = None
    area: Box | None = None
    label: str = ""


def rows_of(shown: Shown) -> list[Row]:
    """Return the panels of a page or a volume."""
    rows = []
    for name, before, after, aspect in _views(shown):
        stretch = _stretch_for(before, after) if shown.is_measurement else figures.plain_stretch(before)
        optics = before.metadata.optics if shown.is_measurement else None
        pair = (("Before", before), ("After", after))
        rows.append(
            [_panel(_title(when, shown.label, name), page, stretch, optics, aspect) for when, page in pair]
        )
        if len(rows) == 1 and max(before.pixels.shape[:2]) > SIDE:
            box = figures.busiest(after, SIDE, shown.area and shown.area.overlap(frame_of(after)))
            where = f"detail at {box.start[1]},{box.start[0]} at full size"
            rows.append(
                [_panel(_title(when, where), crop_page(page, box), stretch, optics) for when, page in pair]
            )
    last = [
        *_kernel_panels(shown),
        *([_residual_panel(shown.residuals[len(shown.residuals) // 2])] if shown.residuals else []),
    ]
    return [*rows, *(last[start : start + 2] for start in range(0, len(last), 2))]


def _title(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _views(shown: Shown) -> Iterator[tuple[str, Page, Page, float]]:
    """Yield the name, the two pages and the height of a pixel over its width."""
    before, after = ([render(page) for page in pages] for pages in (shown.before, shown.after))
    if (count := len(before)) == 1:
        yield "", before[0], after[0], 1.0
        return
    yield f"plane {count // 2 + 1} of {count}", before[count // 2], after[count // 2], 1.0
    optics, row = before[0].metadata.optics, len(before[0].pixels) // 2
    aspect = optics.step / optics.pixel if optics.step and optics.pixel else 1.0
    volumes = [
        np.stack(
            [
                page.pixels
                if page.missing is None
                else np.where(page.missing[..., None], page.data().min(), page.pixels)
                for page in pages
            ]
        )
        for pages in (before, after)
    ]
    cuts: dict[str, tuple[Callable[[NDArray], NDArray], float]] = {
        f"x-z section at row {row}": (lambda volume: volume[:, row], aspect),
        "maximum along z": (lambda volume: volume.max(axis=0), 1.0),
        "maximum along y": (lambda volume: volume.max(axis=1), aspect),
    }
    for name, (cut, height) in cuts.items():
        first, second = (
            replace(pages[0], pixels=cut(volume), alpha=None, missing=None)
            for pages, volume in zip((before, after), volumes, strict=True)
        )
        yield name, first, second, height


def _stretch_for(before: Page, after: Page) -> Stretch:
    """Both pictures get one arcsinh stretch, so that equal values look equal."""
    samples = [
        page.data().ravel()[:: 1 + page.pixels.size // 10**6].astype(float) for page in (before, after)
    ]
    low, middle, high = np.quantile(samples[0], [DARKEST, MIDDLE, BRIGHTEST])
    span = max(high, np.quantile(samples[1], BRIGHTEST)) - low or 1.0
    knee = np.clip(2 * (middle - low), span / 1000, span)

    def stretch(page: Page) -> NDArray[np.uint8]:
        values = np.nan_to_num((page.pixels.astype(float) - low) / knee, posinf=0).clip(0, span / knee)
        levels = 255 * np.arcsinh(values) / np.arcsinh(span / knee)
        levels = levels if page.colour == "rgb" else levels.mean(axis=2, keepdims=True).repeat(3, axis=2)
        return levels.round().astype(np.uint8)

    return stretch


def _panel(
    title: str, page: Page, stretch: Stretch, optics: Optics | None, aspect: float = 1.0, side: int = SIDE
) -> Panel:
    rows, columns = page.pixels.shape[:2]
    zoom = side / max(rows * aspect, columns)
    zoom = int(zoom) or zoom
    step = max(1, int(0.25 / zoom))  # every pixel of a large picture is not needed, but some for each shown
    rgb = stretch(page.map_arrays(lambda samples: samples[::step, ::step]))
    size = max(round(columns * zoom), 1), max(round(rows * aspect * zoom), 1)
    rgb = np.asarray(
        Image.fromarray(rgb).resize(size, Image.Resampling.NEAREST if zoom >= 1 else Image.Resampling.LANCZOS)
    )
    is_upwards = "fits" in page.metadata.native  # whose first row is the lowest
    return Panel(
        title, rgb[::-1] if is_upwards else rgb, _scale_bar(optics, columns, zoom) if optics else None
    )


def _scale_bar(optics: Optics, columns: int, zoom: float) -> tuple[int, str]:
    pixel, unit = (optics.pixel, optics.unit) if optics.pixel else (1.0, "pixels")
    longest = max(columns / 4, 1) * pixel
    length = max(
        each for step in (1, 2, 5) if (each := step * 10 ** np.floor(np.log10(longest))) <= longest * 1.001
    )
    return round(length / pixel * zoom), f"{length:g} {unit}".replace(" ″", "″")


def _colour_map(name: str) -> Stretch:
    return lambda page: colormaps[name](page.pixels[..., 0], bytes=True)[..., :3]


def _kernel_panels(shown: Shown) -> Iterator[Panel]:
    psf, page = shown.psf, shown.before[0]
    if psf and psf.cells and shown.area and shown.area.overlap(frame_of(page)):
        ground = _panel(
            "", replace(page, metadata=replace(page.metadata, native={})), figures.plain_stretch(page), None
        ).rgb
        rgb, side = figures.draw_kernels(ground, frame_of(page), psf, shown.area)
        yield Panel(
            f"The blur, in squares of {side} pixels", rgb[::-1] if "fits" in page.metadata.native else rgb
        )
    elif psf and psf.kernel.size > 1:
        kernel, (step, _, pixel) = psf.kernel, page.metadata.optics.sides
        cuts = (
            [("", kernel, 1.0)]
            if kernel.ndim == 2
            else [
                (" in x-y", kernel[len(kernel) // 2], 1.0),
                (" in x-z", kernel[:, kernel.shape[1] // 2], step / pixel if step and pixel else 1.0),
            ]
        )
        for name, plane, aspect in cuts:
            # The root raises the faint parts.
            light = np.sqrt(np.pad(plane, 1).clip(0) / kernel.max())[..., None]
            title = f"The kernel{name}, {plane.shape[1]}×{plane.shape[0]}"
            yield _panel(
                title,
                Page(light, "grey", 64, metadata=page.metadata),
                _colour_map("inferno"),
                None,
                aspect,
                SMALL_SIDE,
            )


def _residual_panel(page: Page) -> Panel:
    """Of a large picture it shows the part that fits worst, since shrinking would hide the noise."""
    grey = replace(page, pixels=page.pixels.mean(axis=2, keepdims=True, dtype=float))
    sizes = np.abs(grey.pixels[:: 1 + len(grey.pixels) // 1000])
    limit = DEVIATIONS * float(np.median(sizes[sizes > 0])) / special.ndtri(0.75) if sizes.any() else 1.0
    limit = float(f"{limit:.2g}")
    box = figures.busiest(grey, SIDE)
    where = "" if box == frame_of(page) else f" at {box.start[1]},{box.start[0]}"
    part = crop_page(grey, box)
    part = replace(part, pixels=(0.5 + part.pixels / (2 * limit)).clip(0, 1))
    return _panel(
        f"The residual{where}, from −{limit:g} (blue) to {limit:g} (red)", part, _colour_map("RdBu_r"), None
    )
