"""Score the removal of blur that follows depth and motion, and draw sheets of the results.

    python -m scripts.benchmarks.everyday --data DIR [--tuning] [--method restore] [PART ...]

`depth` and `walking` are real pairs. They are scored in grey, at the best whole-pixel shift, without a rim
of 20 pixels. `roll` and `focus` are simulated on Kodak's pictures. `sharp` gives the PSNR of the result
against the input, in all and in the part in focus, where it should be at least 38 dB. Every other picture of
each part, from the first, belongs to the tuning half, and the rest to the half that is reported. A sheet
shows input, result and truth.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from scipy import ndimage

import deblur
from deblur._networks import blind
from scripts.camera.processing import from_image, to_image
from scripts.cases.varying import varying_case
from scripts.commands import (
    command,
    data_option,
    ignore_notes,
    out_option,
    parts_argument,
    table,
    tuning_option,
)
from scripts.metrics import align, grey, psnr, psnr_of_ninths
from scripts.timing import timed

PARTS = ("depth", "walking", "roll", "focus", "sharp")
SHARP = ("kodak/*", "photos/sharp/*", "photos/*/truth/*")
RIM, PANEL, ROWS_A_SHEET = 20, (440, 300), 4


@dataclass(frozen=True)
class Case:
    """A sharp picture has no `truth`."""

    name: str
    picture: Image.Image
    truth: Image.Image | None = None


def cases(data: Path, part: str, tuning: bool) -> Iterator[Case]:
    patterns = {"sharp": SHARP, "roll": SHARP[:1], "focus": SHARP[:1]}.get(part, [f"photos/{part}/*.*"])
    for pattern in patterns:
        for folder in sorted({path.parent for path in data.glob(pattern)}):
            files = sorted(path for path in folder.iterdir() if path.suffix in (".png", ".jpg", ".webp"))
            for number in range(0 if tuning else 1, len(files), 2):
                yield _case(part, files[number], number // 2)


def _case(part: str, path: Path, number: int) -> Case:
    image = Image.open(path).convert("RGB")
    if part == "sharp":
        return Case(path.stem, image)
    if part in ("roll", "focus"):
        return Case(path.stem, Image.fromarray(varying_case(part, number, np.asarray(image) / 255)), image)
    return Case(path.stem, image, Image.open(path.parent / "truth" / path.name).convert("RGB"))


def in_focus(picture: NDArray) -> NDArray[np.bool_]:
    """Mark the quarter of a grey picture that has the most fine detail for its coarse detail."""
    fine, coarse = (
        ndimage.uniform_filter(ndimage.gaussian_gradient_magnitude(picture, sigma) ** 2, 49)
        for sigma in (0.6, 2)
    )
    crispness = fine / (coarse + 1e-4)
    return crispness >= np.quantile(crispness, 0.75)


def scores(case: Case, result: Image.Image) -> tuple[float, ...]:
    """Return the input's PSNR, the gain and a ninth's least gain, or else the PSNRs against the input."""
    if case.truth is None:
        pair, part = (np.asarray(case.picture), np.asarray(result)), in_focus(grey(case.picture))
        return psnr(*pair, 255), psnr(pair[0][part], pair[1][part], 255)
    before, after = (align(grey(case.truth), grey(each), RIM) for each in (case.picture, result))
    ninths = psnr_of_ninths(*after) - psnr_of_ninths(*before)
    return psnr(*before), psnr(*after) - psnr(*before), float(ninths.min())


def panels(case: Case, result: Image.Image) -> Image.Image:
    """Return the part that changed most, at full size, of the input, the result and the truth."""
    change = Image.fromarray(np.float32(grey(result) - grey(case.picture)) ** 2)
    width, height = min(PANEL[0], result.width), min(PANEL[1], result.height)
    boxes = [
        (left, top, left + width, top + height)
        for top in range(0, result.height - height + 1, height // 4 + 1)
        for left in range(0, result.width - width + 1, width // 4 + 1)
    ]
    box = max(boxes, key=lambda each: np.sum(np.asarray(change.crop(each))))
    row = Image.new("RGB", (3 * PANEL[0], PANEL[1]), "grey")
    for column, image in enumerate(filter(None, (case.picture, result, case.truth))):
        row.paste(image.crop(box), (column * PANEL[0], 0))
    ImageDraw.Draw(row).text((4, 0), case.name, "yellow", font_size=16, stroke_width=1, stroke_fill="black")
    return row


def measure(
    part: str, chosen: Sequence[Case], method: Callable[[Image.Image], Image.Image], out: Path
) -> None:
    figures, rows = [], []
    for case in chosen:
        result, seconds = timed(lambda case=case: method(case.picture))  # type: ignore[misc]
        result.save(out / f"{part}-{case.name}.png", compress_level=1)
        figures.append([*scores(case, result), 1e6 * seconds / (result.width * result.height)])
        rows.append(np.asarray(panels(case, result)))
    for number, first in enumerate(range(0, len(rows), ROWS_A_SHEET), 1):
        Image.fromarray(np.vstack(rows[first : first + ROWS_A_SHEET])).save(
            out / f"sheet-{part}-{number}.png"
        )
    columns = (
        ["against the input", "in focus"] if part == "sharp" else ["input", "gain", "least gain of a ninth"]
    )
    named = [[case.name, *each] for case, each in zip(chosen, figures, strict=True)]
    summary = [["mean", *np.mean(figures, axis=0)], ["least", *np.min(figures, axis=0)]]
    table([part, *columns, "CPU s a megapixel"], named + summary)


@command(__doc__)
@parts_argument(PARTS)
@data_option()
@out_option("everyday")
@tuning_option
@click.option(
    "--method",
    type=click.Choice(["network", "restore"]),
    default="network",
    show_default=True,
    help="The blind network alone, or `deblur.restore` with no options.",
)
@click.option(
    "--weights",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    default=blind.WEIGHTS,
    help="Other weights for the network alone.",
)
def main(parts: Sequence[str], data: Path, out: Path, tuning: bool, method: str, weights: Path) -> None:
    def by_the_network(image: Image.Image) -> Image.Image:
        return to_image(blind.restore(from_image(image)[None], blind.load(weights=weights))[0])

    ignore_notes()
    out.mkdir(parents=True, exist_ok=True)
    for part in parts:
        if not (chosen := list(cases(data, part, tuning))):
            raise click.UsageError(
                f"{data} has no pictures for `{part}`; see CONTRIBUTING.md for its layout."
            )
        measure(part, chosen, by_the_network if method == "network" else deblur.restore, out)


if __name__ == "__main__":
    main()
