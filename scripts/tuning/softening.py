"""Fit the chance that the weights for print draw a wrong character, and print its constants.

    python -m scripts.tuning.softening --data DIR [--pages N]

They belong in deblur/_models/learned/softening.py. The pages are of random digits, in fonts that the weights
were trained on, under discs and streaks of about the size of the type. The model card lists the fonts.
"""

import itertools
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
from numpy.typing import NDArray
from PIL import Image
from sklearn.linear_model import LogisticRegression

from deblur._estimation.inspection import Inspection
from deblur._estimation.model.plan import Preferences, make_plan
from deblur._io.formats.pillow import jpeg_table
from deblur._models.learned.softening import STROKES, stroke_levels
from deblur._psf.reading import read_known_psf
from deblur._util.context import SERIAL
from deblur._util.observation import Observation
from deblur._util.vectors import repeatable
from scripts.camera.chance import log_uniform
from scripts.cases.digits import DigitPage, digit_page
from scripts.cases.real import RealCase, real_cases
from scripts.commands import command, data_option, in_processes, workers_option

FAMILIES = ("DejaVu Sans", "STIXGeneral", "DejaVu Sans Mono", "Open Sans", "Carlito", "TeX Gyre Heros")
FONTS = [family + weight for family, weight in itertools.product(FAMILIES, ("", ":bold"))]
STREAKED_SHARE = 0.2
REAL_PAGES = {"book": "disk:11.3", "text_defocus": "disk:19.7", "text_motion": "motion:31,92.7"}
"""Prose can be read in spite of a wrong letter, so these are to stay crisp. We estimated the blurs."""
PLACES, FAINTEST_TEXT = 960, 0.4
"""Each gives so many examples, from where the log of its detail is within so much of the boldest."""


def random_page(number: int) -> DigitPage:
    rng = np.random.default_rng([7, number])
    size, angle = (
        round(log_uniform(12, 30, rng)),
        rng.uniform(0, 180) if rng.random() < STREAKED_SHARE else None,
    )
    share = rng.uniform(0.5, 1.1) * (1 if angle is None else 1.6)
    camera = share, log_uniform(0.005, 0.022, rng), int(rng.integers(60, 93))
    return digit_page(FONTS[number % len(FONTS)], size, camera, 1000 + number, angle)


@repeatable()
def restore(image: Image.Image, blur: str | NDArray) -> tuple[NDArray, Image.Image]:
    """Return the `stroke_levels` of a page and the network's result, which is not smoothed."""
    planes, psf = np.moveaxis(np.atleast_3d(np.asarray(image)), 2, 0), read_known_psf(blur)
    inspection = Inspection(picture := Observation(planes, 255, (0, 255), jpeg_table=jpeg_table(image)))
    plan = make_plan(inspection.describe(inspection.artefacts_under(psf, SERIAL)), psf, Preferences("photo"))
    assert plan
    plan = plan.for_quality("normal")
    model = replace(plan.model, subject="print", uncertainty=1.0)
    domain, scene = model.solve(picture, psf.kernel, plan.sigma)
    grey, sigma = scene.mean(0, keepdim=True), model.units.noise(plan.sigma) / len(scene) ** 0.5
    shown = Image.fromarray(model.units.to_file(domain.crop(grey)[0].numpy()).round().astype(np.uint8))
    return domain.crop(stroke_levels(domain.grey(), grey, sigma, psf.width)).numpy(), shown


def digits(number: int) -> tuple[NDArray, NDArray]:
    """Return the features of each digit of a page, and whether the network's is the wrong one."""
    page = random_page(number)
    levels, shown = restore(page.image(), page.psf)
    return np.transpose([page.cells(each).mean(axis=1) for each in levels]), ~page.judge(shown)[1]


def prose(case: RealCase) -> tuple[NDArray, NDArray]:
    """Return the features at some places in the text of a real page, which all count as right."""
    levels = restore(Image.open(case.path), REAL_PAGES[case.path.stem])[0]
    coarse = levels[len(STROKES) - 1]
    text = levels[:, coarse > np.quantile(coarse, 0.9) - FAINTEST_TEXT].T
    return np.random.default_rng(0).choice(text, PLACES), np.zeros(PLACES, bool)


@command(__doc__)
@data_option()
@click.option("--pages", default=84, show_default=True, help="Each has 120 digits.")
@workers_option
def main(data: Path, pages: int, workers: int | None) -> None:
    real = [case for case in real_cases(data, "documents") if case.path.stem in REAL_PAGES]
    examples = [*in_processes(digits, range(pages), workers), *in_processes(prose, real, workers)]
    features, wrong = map(np.concatenate, zip(*examples, strict=True))
    fit = LogisticRegression(C=10, max_iter=2000).fit(features, wrong)
    print(f"WEIGHTS, BIAS = {tuple(fit.coef_[0].astype(float).round(2).tolist())}, {fit.intercept_[0]:.2f}")


if __name__ == "__main__":
    main()
