"""Count the digits that `deblur.restore` makes legible on simulated captures, and those that are wrong.

    python -m scripts.benchmarks.digits [--tuning] [--shaken] [--sheet FILE.png]

A digit is legible if it correlates with some digit of its font by over 0.75, and wrong if another than the
true one correlates best. The held-out fonts were never trained on, and need Debian's fonts-liberation and
fonts-roboto-unhinted.
"""

import itertools
from pathlib import Path

import click
import numpy as np
from PIL import Image

import deblur
from scripts.cases.digits import BLURS, COLUMNS, ROWS, DigitPage, digit_page
from scripts.commands import command, every_option, in_processes, table, tuning_option, workers_option

FONTS = {
    True: ("DejaVu Sans", "STIXGeneral", "DejaVu Sans Mono", "DejaVu Sans:bold"),
    False: ("Liberation Sans", "Liberation Serif", "Roboto", "Liberation Mono", "Liberation Sans:bold"),
}
SIZES = (15, 21)


def restore_page(page: DigitPage) -> Image.Image:
    return deblur.restore(page.image(), page.psf, workers=1)


@command(__doc__)
@click.option("--sheet", type=Path, help="Draw a corner of each result.")
@click.option("--shaken", is_flag=True, help="Shake the pages by twice the disc's extent.")
@tuning_option
@every_option
@workers_option
def main(sheet: Path | None, shaken: bool, tuning: bool, every: int, workers: int | None) -> None:
    fonts = FONTS[tuning][::every]
    cases = enumerate(itertools.product(FONTS[tuning], SIZES, BLURS))
    pages = [digit_page(*case, 2 * seed + tuning, shaken=shaken) for seed, case in cases if case[0] in fonts]
    results = in_processes(restore_page, pages, workers)
    counts = np.reshape(list(map(DigitPage.read, pages, results)), (len(fonts), len(SIZES), -1)).sum(axis=1)
    columns = [f"{blur}, {kind}" for blur in BLURS for kind in ("right", "wrong")]
    rows = [[name, *row] for name, row in zip((*fonts, "all"), (*counts, counts.sum(axis=0)), strict=True)]
    table([f"Of {len(SIZES) * ROWS * COLUMNS} a font", *columns], rows)
    if sheet:
        corners = np.array([np.asarray(each)[20:100, 20:200] for each in results])
        Image.fromarray(np.vstack([np.hstack(list(row)) for row in np.split(corners, len(fonts))])).save(
            sheet
        )


if __name__ == "__main__":
    main()
