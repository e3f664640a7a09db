"""Sharp print to train on: type, rules, bars and squares, as the share of each pixel that is ink.

The words are random letters, so the network learns what letters look like and no language.
"""

from functools import cache
from pathlib import Path

import numpy as np
from matplotlib import get_data_path
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from training_scenes import SIDE

PAGES, PAGE_SIDE, OVERSAMPLING = 3000, 176, 3
FONT_FOLDERS = (Path(get_data_path(), "fonts"), Path("/usr/share/fonts"), Path("/usr/share/texmf/fonts"))
FONTS = {
    3: "STIXGeneral texgyretermes-regular LinLibertine_R CharisSIL-Regular Caladea-Regular "
    "EBGaramond08-Regular texgyrepagella-regular texgyreheros-regular",
    2: "texgyreschola-regular cmr10 Carlito-Regular OpenSans-Regular DejaVuSans",
    1: "STIXGeneralItalic LinLibertine_RI CharisSIL-Italic texgyretermes-bold DejaVuSerif DejaVuSansMono "
    "cmtt10 texgyreheros-bold texgyreheroscn-regular Carlito-Bold OpenSans-Italic texgyrecursor-bold "
    "ComicNeue-Bold",
}
"""How often each font is drawn. docs/model-card.md names the packages that have them."""
LETTERS = (
    "eeeeeeeeeeeettttttttaaaaaaaaoooooooiiiiiiinnnnnnnssssssrrrrrrhhhhllllddddcccuuummmppffggyywbbvkxzjq"
)
OTHER_SCRIPTS = {
    "DejaVuSerif": [*range(0x3B1, 0x3CA), *range(0x430, 0x450), *range(0xE0, 0xFD)],
    "DejaVuSans": [*range(0x5D0, 0x5EB), *range(0xFE8D, 0xFEF5)],
    "wqy-microhei": [*range(0x4E00, 0x5200), *range(0x3041, 0x30FB)],
}


class Pages:
    """Generated pages, each with the size of its marks: the em of type, or so much as it would have."""

    def __init__(self) -> None:
        rng = np.random.default_rng(0)
        self._pages = [_page(rng) for _ in range(PAGES)]

    def draw(self, rng: np.random.Generator) -> tuple[NDArray[np.float32], float]:
        """Return a square of ink from 0 to 1, mostly upright, and the size of its marks."""
        page, size = self._pages[rng.integers(PAGES)]
        top, left = rng.integers(PAGE_SIDE - SIDE + 1, size=2)
        turns = rng.integers(1, 4) if rng.random() < 0.1 else 0
        return np.rot90(page[top : top + SIDE, left : left + SIDE], turns) / np.float32(255), size


def _page(rng: np.random.Generator) -> tuple[NDArray[np.uint8], float]:
    size = float(np.exp(rng.uniform(np.log(11), np.log(26 if rng.random() < 0.65 else 56))))
    page = Image.new("L", (3 * OVERSAMPLING * PAGE_SIDE // 2,) * 2)
    draw, em, kind = ImageDraw.Draw(page), OVERSAMPLING * size, rng.random()
    _write(draw, page.width, em, rng)
    if kind < 0.125:
        _code(draw, page.width, em, rng, bars=kind < 0.11)
    elif kind < 0.35:
        _rule(draw, page.width, em, rng)
    angle, stretch = rng.normal(0, 0.05 if rng.random() < 0.85 else 0.3), np.exp(rng.normal(0.05, 0.09))
    cos, sin = np.cos(angle), np.sin(angle)
    matrix = np.array([[stretch * cos, stretch * sin + rng.normal(0, 0.04)], [-sin, cos]])
    side = OVERSAMPLING * PAGE_SIDE
    offset = page.width / 2 - matrix.sum(axis=1) * side / 2
    page = page.transform(
        (side, side),
        Image.Transform.AFFINE,
        np.c_[matrix, offset].ravel().tolist(),
        Image.Resampling.BILINEAR,
    )
    # Ink spreads or starves, which makes each font lighter or bolder.
    spread = ndimage.uniform_filter(np.asarray(page, np.float32) / 255, int(em / 40) * 2 + 1)
    page = Image.fromarray(np.uint8(255 * spread.clip(0, 1) ** np.exp(rng.normal(-0.2, 0.45))))
    return np.asarray(page.resize((PAGE_SIDE,) * 2, Image.Resampling.BICUBIC)), size


@cache
def _font_file(name: str) -> Path:
    for folder in FONT_FOLDERS:
        for file in folder.rglob(f"{name}.[ot]t[fc]"):
            return file
    raise SystemExit(f"the font {name} is missing; install the packages that docs/model-card.md names")


def _write(draw: ImageDraw.ImageDraw, side: int, em: float, rng: np.random.Generator) -> None:
    name = rng.choice([name for count, names in FONTS.items() for name in count * names.split()])
    letters = LETTERS
    if rng.random() < 0.07:
        letters = "".join(map(chr, OTHER_SCRIPTS[name := rng.choice(list(OTHER_SCRIPTS))]))
    font = ImageFont.truetype(_font_file(name), em, layout_engine=ImageFont.Layout.BASIC)
    capitals, figures = rng.random() < 0.1, 0.7 if rng.random() < 0.08 else 0.04

    def word() -> str:
        text = "".join(
            rng.choice(list("0123456789" if rng.random() < figures else letters), 1 + rng.poisson(3.8))
        )
        text = text.upper() if capitals else text.capitalize() if rng.random() < 0.1 else text
        return text + (rng.choice(list(".,.,.,-:;)(")) if rng.random() < 0.12 else "")

    for top in np.arange(-rng.uniform(0, em), side, em * rng.uniform(1.1, 1.6)):
        if rng.random() < 0.9:
            count = int(side / em * (0.6 if rng.random() < 0.8 else rng.uniform(0.1, 0.3))) + 1
            draw.text((rng.uniform(-2, 1) * em, top), " ".join(word() for _ in range(count)), 255, font)


def _code(draw: ImageDraw.ImageDraw, side: int, em: float, rng: np.random.Generator, *, bars: bool) -> None:
    """Cover most of the page with a barcode's bars or a matrix code's squares."""
    module = max(em / rng.uniform(6, 10), 1.2 * OVERSAMPLING) * (1 if bars else 1.5)
    left, top = side * rng.uniform(0, 0.45, 2)
    right, bottom = side * rng.uniform(0.65, 1, 2)
    draw.rectangle((left - 8 * module, top - module, right + 8 * module, bottom), 0)
    if bars:
        edges = left + module * np.cumsum(rng.choice([1, 2, 3, 4], 400, p=[0.5, 0.28, 0.15, 0.07]))
        for start, stop in edges[edges < right][: np.sum(edges < right) // 2 * 2].reshape(-1, 2):
            draw.rectangle((round(start), top, round(stop) - 1, bottom), 255)
        return
    for row, column in np.argwhere(
        rng.random((int((bottom - top) / module), int((right - left) / module))) < 0.5
    ):
        x, y = left + column * module, top + row * module
        draw.rectangle((round(x), round(y), round(x + module) - 1, round(y + module) - 1), 255)


def _rule(draw: ImageDraw.ImageDraw, side: int, em: float, rng: np.random.Generator) -> None:
    """Add lines, frames, curves, and dark areas such as the table beside a sheet."""
    for _ in range(rng.integers(1, 7)):
        box, kind = np.sort(rng.uniform(-0.2, 1.2, (2, 2)), axis=0).ravel() * side, rng.integers(5)
        width, ink = max(round(em * rng.uniform(0.03, 0.2)), 2), int(rng.uniform(90, 255))
        if kind == 0:
            draw.line((box[0], box[1], box[2], box[1]), ink, width)
        elif kind == 1:
            draw.ellipse(box.tolist(), None, ink, width)
        else:
            draw.rectangle(box.tolist(), [0, None, int(rng.uniform(20, 255))][kind - 2], ink, width)
