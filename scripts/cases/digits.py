"""Defocused pages of random digits, and how many of those a restoration shows rightly or wrongly."""

import io
from dataclasses import dataclass

import numpy as np
from matplotlib import font_manager
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from scipy import signal

from scripts.camera.arrays import shake_kernel, to_tensor
from scripts.camera.processing import jpeg_file
from scripts.camera.textbook import reference_kernel

BLURS = {"mild": (0.55, 0.008, 88), "heavy": (0.9, 0.014, 75), "heaviest": (1.15, 0.02, 65)}
"""The disc's diameter as a share of the type's size, the noise, and the JPEG's quality."""
ROWS, COLUMNS, RIM, FINE = 6, 20, 26, 4
LEGIBLE = 0.75


@dataclass(frozen=True)
class DigitPage:
    """A camera's `jpeg` of `digits` in a grid, under a blur. `glyphs` has the ink of each digit's cell."""

    jpeg: bytes
    psf: str | NDArray
    digits: NDArray
    glyphs: NDArray

    def image(self) -> Image.Image:
        return Image.open(io.BytesIO(self.jpeg))

    def cells(self, plane: NDArray) -> NDArray:
        """Return the values round each digit, as (digits, count)."""
        height, width = self.glyphs.shape[1:]
        grid = plane[RIM:-RIM, RIM:-RIM].reshape(ROWS, height, COLUMNS, width)
        return grid.swapaxes(1, 2).reshape(self.digits.size, -1)

    def judge(self, picture: Image.Image) -> tuple[NDArray, NDArray]:
        """Say of each digit of a restoration whether it is legible, and whether it is right."""
        ink = -self.cells(np.asarray(picture.convert("L"), float))
        similarity = np.corrcoef(ink, self.glyphs.reshape(10, -1))[:-10, -10:]
        return similarity.max(axis=1) > LEGIBLE, similarity.argmax(axis=1) == self.digits.ravel()

    def read(self, picture: Image.Image) -> tuple[int, int]:
        """Return how many digits of a restoration are legible and right, and legible and wrong."""
        legible, right = self.judge(picture)
        return int(np.sum(legible & right)), int(np.sum(legible & ~right))


def digit_page(
    font: str,
    size: int,
    blur: str | tuple[float, float, int],
    seed: int,
    angle: float | None = None,
    *,
    shaken: bool = False,
) -> DigitPage:
    """Defocus a page of random digits in linear light, and save it with noise as a JPEG.

    `blur` is a key or a value of `BLURS`. With an `angle`, the blur is a streak. If the page is `shaken`,
    it is a path of twice the disc's extent.
    """
    face = ImageFont.truetype(font_manager.findfont(font, fallback_to_default=False), FINE * size)
    shape = round(face.getlength("0") / FINE + 0.5), round(1.55 * size)
    glyphs = np.zeros((10, *shape[::-1]))
    for digit in range(10):
        cell = Image.new("L", (FINE * shape[0], FINE * shape[1]))
        ImageDraw.Draw(cell).text((cell.width / 2, cell.height / 2), str(digit), 255, face, "mm")
        glyphs[digit] = np.asarray(cell.reduce(FINE)) / 255
    rng, (share, noise, quality) = np.random.default_rng(seed), BLURS[blur] if isinstance(blur, str) else blur
    digits = rng.integers(10, size=(ROWS, COLUMNS))
    ink = np.pad(np.block([list(row) for row in glyphs[digits]]), RIM)
    diameter = round(share * size, 1)
    family, turn = ("disk", "") if angle is None else ("motion", f",{angle:.1f}")
    kernel = (
        shake_kernel(round(2 * diameter), rng) if shaken else reference_kernel(family, diameter, angle or 0)
    )
    light = 0.66 - 0.63 * signal.fftconvolve(ink, kernel, "same")
    coded = np.multiply.outer(light ** (1 / 2.2), [1, 0.98, 0.93])
    file = jpeg_file(to_tensor(rng.normal(coded, noise)), quality)
    return DigitPage(file, kernel if shaken else f"{family}:{diameter}{turn}", digits, glyphs)
