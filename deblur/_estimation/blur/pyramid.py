"""The brightness of a picture's most detailed region, at any scale. Blurs are found and judged on it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from deblur._estimation.levels import NEAR_WHITE, STRAYS, clipping
from deblur._estimation.patches import DETAIL_NORM, by_detail, shrunk
from deblur._losses.padded import PaddedData, pad
from deblur._models.normalisation import on_grid
from deblur._operators.fourier import PeriodicBlur
from deblur._util.boxes import Box
from deblur._util.observation import Observation, brightness, fill_invalid
from deblur._util.srgb import srgb_to_light

REGION = 1050
"""The side of the region, which is seven times the widest shake that is looked for."""
WILDEST = 3.0
"""Values further from the picture's range, in contrasts, are cut off, so that no stray one rules."""
BRIGHT, BRIGHT_REACH = 0.7, 4
"""Under this share of white, and so many pixels from anything brighter, a tone curve is still a power law."""
GLOW = 12
"""The contrast is measured this many pixels away from lights, or the rest of a night scene would be faint."""
PAPER_QUANTILE = 0.995
"""Blurred type leaves bare paper only here and there, so the paper is this quantile of the brightness."""


@dataclass(frozen=True)
class Layer:
    """A window of the region at one scale. Its values run from about 0 to 1.

    Attributes
    ----------
    grey
        The brightness.
    valid
        False where a pixel is no datum, or None if all are.
    lights
        True where a channel reached white on a dark ground, so that the truth may be far brighter.
    noise
        The standard deviation of the noise at this scale.
    box
        The part of the region that the window shows.
    """

    grey: NDArray[np.float32]
    valid: NDArray[np.bool_] | None
    lights: NDArray[np.bool_]
    noise: float
    box: Box

    def pad(self, kernel: NDArray, *, without_lights: bool = False) -> PaddedData[PeriodicBlur]:
        """Put the window on a padded domain for a kernel. Saturated pixels may count as unseen."""
        seen = np.ones(self.grey.shape, bool) if self.valid is None else self.valid.copy()
        if without_lights and self.lights.any():
            seen &= ~ndimage.maximum_filter(self.lights, 3)
        return pad(torch.tensor(self._filled), kernel, weights=torch.from_numpy(seen))

    @cached_property
    def _filled(self) -> NDArray:
        return fill_invalid(self.grey[None], self.valid)


class Pyramid:
    """The region, `shrink` times smaller than in the picture, and cached copies of it at other scales.

    `noise` is that of the brightness, in the picture's units. With `linear` the sRGB curve is undone.
    With `dim` everything near a bright part counts as a light and is painted over, so that what is left
    has the whole contrast, and no edge that the camera's tone curve has sharpened.
    `levels` are those of another part of the picture, if this one is to have the same units.
    """

    def __init__(
        self,
        observation: Observation,
        noise: float,
        shrink: int = 1,
        *,
        linear: bool = False,
        dim: bool = False,
        levels: tuple[float, float, bool] | None = None,
    ) -> None:
        self.shrink = shrink
        region = observation.window(by_detail(observation, REGION * shrink)[0])
        rows = range(0, region.shape[0] // shrink * shrink, 64 * shrink)  # in strips, to spare memory
        strips = [region.pixels[:, top : top + 64 * shrink] for top in rows]
        scale = region.full_scale
        light_strips = (scale * srgb_to_light(strip / scale) if linear else strip for strip in strips)
        grey = np.concatenate([shrunk(brightness(strip), shrink) for strip in light_strips])
        white = NEAR_WHITE * (region.limits or clipping(region))[1]
        white = BRIGHT * scale if dim else white
        self._lights = np.concatenate([shrunk(strip.max(axis=0) >= white, shrink) for strip in strips]) > 0
        self._valid = None if region.valid is None else shrunk(region.valid, shrink) == 1
        if self._valid is not None and self._valid.any():
            grey, self._lights = fill_invalid(grey[None], self._valid)[0], self._lights & self._valid
        if dim and not (bright := ndimage.maximum_filter(self._lights, 2 * BRIGHT_REACH + 1)).all():
            self._lights, grey = bright, _painted_over(grey, ~bright)
        dark, middle, light = np.quantile(grey, [STRAYS, 0.5, 1 - STRAYS])
        self.dark_ground = levels[2] if levels else dim or bool(middle - dark < light - middle)
        """Whether the region is mostly dark. White paper clips too, but is no brighter than it looks."""
        self._lights &= self.dark_ground
        if (
            not dim
            and self._lights.any()
            and (away := ~ndimage.maximum_filter(self._lights, 2 * GLOW + 1)).any()
        ):
            light = np.quantile(grey[away], 1 - 5 * STRAYS)
        self.levels = levels or (float(dark), float((light - dark) or np.ptp(grey) or 1), self.dark_ground)
        """The value that becomes 0, the step that becomes 1, and whether the ground is dark."""
        dark, contrast, _ = self.levels
        self.contrast, self._dark = contrast / scale, dark / scale
        """As shares of full scale."""
        self._grey = on_grid(np.clip((grey - dark) / contrast, -WILDEST, 1 + WILDEST))
        self._noise = float(f"{noise / shrink / contrast:.2g}")
        self._layers: dict[tuple[float, int], Layer] = {}

        smooth = ndimage.gaussian_filter(self._grey, 2)[::2, ::2]
        denoised = ndimage.gaussian_filter(self._grey, 1)
        low, middle, high = np.quantile(denoised, [1 - PAPER_QUANTILE, 0.5, PAPER_QUANTILE]).tolist()
        self.paper_bounds = (-math.inf, high) if high - middle < middle - low else (low, math.inf)
        """What a sharp picture lies between, if it shows marks on a ground that is lighter or darker."""
        detail = np.hypot(*np.gradient(smooth)).astype(np.float64) ** DETAIL_NORM
        self._detail_sums = np.pad(detail.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))

    @property
    def shape(self) -> tuple[int, ...]:
        """The sides of the region at zoom 1."""
        return self._grey.shape

    def display_values(self) -> NDArray[np.float32]:
        """Return the region's brightness as a share of full scale."""
        return (self._grey * self.contrast + self._dark).astype(np.float32)

    def layer(self, zoom: float, side: int) -> Layer:
        """Return the most detailed window of about `side`² pixels, with the region `zoom` times as large."""
        if (zoom, side) not in self._layers:
            part = (box := self._busiest(side / zoom)).slices
            valid = None if self._valid is None else resampled(self._valid[part], zoom) > 0.9
            lights = resampled(self._lights[part], zoom) > 0.3
            self._layers[zoom, side] = Layer(
                resampled(self._grey[part], zoom), valid, lights, self._noise * zoom, box
            )
        return self._layers[zoom, side]

    def whole(self) -> Layer:
        """Return all of the region."""
        return self.layer(1, max(self.shape))

    def _busiest(self, side: float) -> Box:
        """Return the box of `side`² pixels with the most detail. It is long if the region is narrow."""
        rows = int(min(self.shape[0], max(side, side**2 / self.shape[1])))
        columns = int(min(self.shape[1], side**2 / rows))
        sums, down, across = self._detail_sums, rows // 2, columns // 2
        totals = sums[down:, across:] - sums[:-down, across:] - sums[down:, :-across] + sums[:-down, :-across]
        top, left = np.unravel_index(totals.argmax(), totals.shape)
        start = min(2 * int(top), self.shape[0] - rows), min(2 * int(left), self.shape[1] - columns)
        return Box(start, (rows, columns))


def _painted_over(plane: NDArray, known: NDArray[np.bool_]) -> NDArray:
    """Fill in the unknown pixels smoothly, from ever coarser means of the known ones."""
    if known.all() or min(plane.shape) < 2:
        return np.where(known, plane, plane[known].mean() if known.any() else 0)
    weight = ndimage.gaussian_filter(known.astype(np.float32), 1)
    near = ndimage.gaussian_filter(np.where(known, plane, 0).astype(np.float32), 1) / np.maximum(weight, 1e-6)
    coarse = Image.fromarray(_painted_over(near[::2, ::2], weight[::2, ::2] > 0.05).astype(np.float32))
    far = np.asarray(coarse.resize((plane.shape[1], plane.shape[0]), Image.Resampling.BILINEAR))
    return np.where(known, plane, far + np.minimum(2 * weight, 1) * (near - far))


def resampled(plane: NDArray, zoom: float) -> NDArray[np.float32]:
    """Return a plane `zoom` times as large."""
    plane = plane.astype(np.float32)
    if zoom == 1:
        return plane
    size = tuple(max(1, int(side * zoom)) for side in plane.shape[::-1])
    right, bottom = (min(new / zoom, old) for new, old in zip(size, plane.shape[::-1], strict=True))
    image = Image.fromarray(plane).resize((size[0], size[1]), Image.Resampling.BICUBIC, (0, 0, right, bottom))
    return np.asarray(image)
