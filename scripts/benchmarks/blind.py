"""Measure `deblur.restore` without a PSF against the same with the true one.

    python -m scripts.benchmarks.blind --data DIR [PART ...]

The parametric families share one table. `captures` simulates pictures of every kind that the score was fitted
on, with other seeds, and restores them with no options.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import skimage.data
from numpy.typing import NDArray

import deblur
from scripts.benchmarks.restoring import restore
from scripts.camera.arrays import eight_bits
from scripts.camera.textbook import Case, degrade, reference_kernel
from scripts.cases.known_blur import levin_kernel
from scripts.cases.real import LEVIN_RIM
from scripts.cases.scenes import graphics, photographs
from scripts.cases.unknown_blur import simulate
from scripts.commands import (
    command,
    data_option,
    every_option,
    in_processes,
    parts_argument,
    table,
    workers_option,
)
from scripts.metrics import IDENTICAL, aligned_psnr, grey, psnr
from scripts.timing import timed

SIZES = {"gaussian": (1.2, 3.2), "disk": (5, 15), "motion": (7, 25)}
CAPTURES = range(1000, 2000)
"""Those with lower numbers may guide the score."""


def scenes(data: Path) -> dict[str, NDArray]:
    type_set = {name: scene for name, scene in graphics(320).items() if "text" in name}
    return photographs(data, 320) | type_set


def kind_of(case: Case) -> str:
    return "text" if "text" in case.name else "photographs"


def parametric_cases(data: Path, family: str) -> Iterator[Case]:
    """Yield two draws of size, angle and noise for each picture. Every third is a JPEG."""
    rng = np.random.default_rng(list(SIZES).index(family))
    for index, (name, scene) in enumerate(2 * list(scenes(data).items())):
        psf = reference_kernel(family, rng.uniform(*SIZES[family]), rng.uniform(0, 180))
        quality = int(rng.integers(75, 93)) if (index + index // 12 + len(family)) % 3 == 0 else None
        yield degrade(f"{name}{index}", scene, psf, rng.choice([0.005, 0.01, 0.02]), quality)


def score_estimate(score: Callable[[NDArray, NDArray], float], case: Case) -> tuple[str, float, float]:
    """Return the estimate, the gain under it, and the gain under the true PSF."""
    estimate, before = deblur.estimate_psf(case.image(), workers=1), score(case.truth, case.blurred)
    blind, known = (score(case.truth, restore(case.image(), each)) for each in (estimate, case.psf))
    return estimate.psf, blind - before, known - before


def parametric(data: Path, families: Sequence[str], every: int, workers: int | None) -> None:
    groups = defaultdict(list)
    for family in families:
        cases = list(parametric_cases(data, family))[::every]
        results = in_processes(partial(score_estimate, psnr), cases, workers)
        for case, (estimate, blind, known) in zip(cases, results, strict=True):
            for group in enumerate(["all", family, kind_of(case), "JPEG" if case.jpeg else "lossless"]):
                groups[group].append((known - blind, blind, estimate.startswith(family)))
    rows = []
    for (_, name), members in sorted(groups.items()):
        loss, gain, right = np.array(members).T
        rows.append(
            [name, len(loss), int(right.sum()), np.median(loss), (loss <= 1.5).sum(), loss.max(), gain.min()]
        )
    table(["Blur", "cases", "family right", "median loss", "within 1.5 dB", "worst loss", "least gain"], rows)


def shake(data: Path, every: int, workers: int | None) -> None:
    cases = [
        degrade(name, scene, levin_kernel(data, index % 8 + 1), 0.01)
        for index, (name, scene) in enumerate(scenes(data).items())
    ][::every]
    score, gains = partial(aligned_psnr, rim=LEVIN_RIM, subpixel=True), defaultdict(list)
    results = in_processes(partial(score_estimate, score), cases, workers)
    for case, (estimate, *both) in zip(cases, results, strict=True):
        gains[kind_of(case)].append((estimate == "shake", *both))
    rows = []
    for kind, members in gains.items():
        found, blind, known = np.array(members).T
        rows.append([kind, len(found), int(found.sum()), np.median(blind), blind.min(), np.median(known)])
    table(
        ["Levin's kernels", "cases", "found as shake", "median gain", "least gain", "with the true PSF"], rows
    )


def psnr_against_input(case: Case) -> float:
    return psnr(case.blurred, restore(case.image(), None))


def sharp(data: Path, every: int, workers: int | None) -> None:
    pictures = [*photographs(data, 512).values(), skimage.data.grass() / 255, skimage.data.gravel() / 255]
    rows = []
    for label, noise, quality in (("as they are", 0, None), ("noise 0.02", 0.02, None), ("JPEG 75", 0, 75)):
        cases = [degrade(label, picture, np.ones((1, 1)), noise, quality) for picture in pictures[::every]]
        scores = np.array(in_processes(psnr_against_input, cases, workers))
        rows.append([label, len(scores), (scores == IDENTICAL).sum(), (scores > 40).sum()])
    table(["Sharp photographs", "cases", "unchanged", "above 40 dB"], rows)


class Tried(NamedTuple):
    """One capture. If it is sharp, its `gain` is 0, and it is `harmed` by a change above −38 dB."""

    kind: str
    psf: str
    confidence: float
    gain: float
    harmed: bool


def try_a_capture(data: Path, number: int) -> Tried:
    shot = simulate(data, number, series=1)
    estimate = deblur.estimate_psf(shot.image(), workers=1)
    results = (shot.image(), deblur.restore(shot.image(), estimate, workers=1))
    before, after = (aligned_psnr(shot.truth, grey(each), 8) for each in results)
    gain, harmed = (0.0, after < 38) if before == IDENTICAL else (after - before, after < before - 0.5)
    return Tried(shot.kind.split()[0], estimate.psf, estimate.confidence, gain, harmed)


def report_captures(results: Sequence[Tried]) -> None:
    groups, bins = defaultdict(list), defaultdict(list)
    for each in sorted(results):
        for name in ("all", each.kind):
            groups[name].append((each.gain, each.harmed))
        if each.psf != "none":
            bins[np.digitize(each.confidence, (0.5, 0.75, 0.95))].append((each.confidence, each.gain >= 1))
    rows = []
    for kind, members in groups.items():
        gain, harmed = np.array(members).T
        rows.append([kind, len(gain), gain.mean(), gain.min(), int(harmed.sum())])
    table(["Captures", "cases", "mean gain", "least gain", "harmed"], rows)
    table(
        ["Changed captures", "mean confidence", "share that gains 1 dB"],
        ([len(members), *np.mean(members, axis=0)] for _, members in sorted(bins.items())),
    )


def speed() -> None:
    rows = []
    path = np.eye(15)[np.rint(7 + 6 * np.sin(np.arange(15) / 2.5)).astype(int)] / 15
    blurs = {
        "none": np.ones((1, 1)),
        "gaussian": reference_kernel("gaussian", 2),
        "disk": reference_kernel("disk", 9),
        "shake": path,
    }
    for name, psf in blurs.items():
        scene = np.pad(skimage.data.camera() / 255, len(psf) // 2, "symmetric")
        small = eight_bits(degrade(name, scene, psf, 0.01).blurred)
        # The mosaic is blurred as a whole. Blurred tiles would meet in sharp seams, which no photograph has.
        mosaic = np.pad(scene, ((0, 5 * 512), (0, 7 * 512)), "symmetric")
        large = eight_bits(degrade(name, mosaic, psf, 0.01).blurred)
        deblur.restore(small[:64, :64], psf)  # imports
        given = psf if psf.size > 1 else blurs["gaussian"]
        once = timed(partial(deblur.restore, small, given, workers=1))[1]
        costs = [timed(partial(deblur.estimate_psf, x, workers=1))[1] for x in (small, large)]
        rows.append([name, once, *(f"{cost:.2f} ({cost / once:.1f}×)" for cost in costs)])
    table(["CPU seconds", "restoring 512×512", "estimating 512×512", "estimating 4096×3072"], rows)


@command(__doc__)
@parts_argument([*SIZES, "shake", "sharp", "captures", "speed"])
@data_option()
@every_option
@workers_option
def main(parts: Sequence[str], data: Path, every: int, workers: int | None) -> None:
    if families := [part for part in parts if part in SIZES]:
        parametric(data, families, every, workers)
    if "shake" in parts:
        shake(data, every, workers)
    if "sharp" in parts:
        sharp(data, every, workers)
    if "captures" in parts:
        report_captures(
            in_processes(partial(try_a_capture, data), CAPTURES[: len(CAPTURES) // every], workers)
        )
    if "speed" in parts:
        speed()


if __name__ == "__main__":
    main()
