"""Measure `--combine` on simulated bursts.

known: eight shifted frames under a known disc, against restoring their perfectly aligned mean.
shake: six frames with different unknown shake, against the best of them restored alone.
moving: the same with an object that crosses the scene, against the reference restored alone.
scale: the time and the memory for ten and for a hundred frames of a megapixel.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage
from skimage import color, data

import deblur
from deblur._psf import families
from scripts import commands
from scripts.camera.arrays import eight_bits
from scripts.camera.kernels import shake
from scripts.cases.bursts import RIM, Burst, take_burst
from scripts.cases.scenes import middle, read
from scripts.metrics import align, aligned_psnr, psnr
from scripts.timing import measure_command

SIDE, SCORED_RIM = 256 + 2 * RIM, 8
Scenes = dict[str, NDArray]


def _bursts(scenes: Scenes, seed: int, thing: NDArray | None = None) -> Iterator[tuple[str, Burst]]:
    for number, (name, scene) in enumerate(scenes.items()):
        rng = np.random.default_rng([seed, number])
        kernels = [shake(rng.uniform(9, 21), rng).double().numpy() for _ in range(6)]
        yield name, take_burst(scene, kernels, 0.01, rng, thing=thing)


def _save(path: Path, rows: list[list[NDArray]]) -> None:
    Image.fromarray(eight_bits(np.block(rows))).save(path)


def known(scenes: Scenes, out: Path) -> None:
    rows, sheet, kernels = [], [], [families.disk(7)] * 8
    for number, (name, scene) in enumerate(scenes.items()):
        shifted = take_burst(scene, kernels, 0.03, np.random.default_rng([1, number]))
        still = take_burst(scene, kernels, 0.03, np.random.default_rng([1, number]), shift=0, degrees=0)
        results = [
            deblur.restore(shifted.frames[0], "disk:7"),
            deblur.restore(np.mean(still.frames, axis=0), "disk:7"),
            deblur.restore(shifted.frames, "disk:7", combine=True, reference=1),
        ]
        scores = [psnr(still.truths[0], each) for each in results]
        rows.append([name, *scores, scores[2] - scores[1]])
        sheet.append(results)
    commands.table(["Scene", "One frame", "Aligned mean", "Combined", "Difference"], rows)
    _save(out / "known.png", sheet)


def unknown_shake(scenes: Scenes, out: Path) -> None:
    rows, sheet = [], []
    for name, burst in _bursts(scenes, 2):
        output = deblur.restore(burst.frames, combine=True, full_output=True)
        reference = next(number for number, each in enumerate(output.frames) if each["reference"])
        alone = [deblur.restore(frame) for frame in burst.frames]
        scores = [
            aligned_psnr(*pair, SCORED_RIM, subpixel=True) for pair in zip(burst.truths, alone, strict=True)
        ]
        joint = aligned_psnr(burst.truths[reference], output.image, SCORED_RIM, subpixel=True)
        rows.append([name, max(scores), joint, joint - max(scores)])
        sheet.append([burst.frames[reference], alone[int(np.argmax(scores))], output.image])
    commands.table(["Scene", "Best frame alone", "Combined", "Gain"], rows)
    _save(out / "shake.png", sheet)


def moving(scenes: Scenes, out: Path) -> None:
    rows, sheet = [], []
    for name, burst in _bursts(scenes, 3, thing=data.camera()[100:196:2, 180:276:2] / 255):
        output = deblur.restore(burst.frames, combine=True, full_output=True)
        reference = next(number for number, each in enumerate(output.frames) if each["reference"])
        results, area = (
            (deblur.restore(burst.frames[reference]), output.image),
            np.zeros(output.image.shape, bool),
        )
        area[burst.objects[reference]] = True
        area = area[SCORED_RIM:-SCORED_RIM, SCORED_RIM:-SCORED_RIM]
        pairs = [align(burst.truths[reference], each, SCORED_RIM, subpixel=True) for each in results]
        rows.append(
            [name, *(psnr(a[area], b[area]) for a, b in pairs), *(psnr(a[~area], b[~area]) for a, b in pairs)]
        )
        sheet.append([burst.frames[reference], *results])
    commands.table(["Scene", "Object alone", "Object combined", "Rest alone", "Rest combined"], rows)
    _save(out / "moving.png", sheet)


def scale(_: Scenes, out: Path) -> None:
    scene, rng, rows = (
        ndimage.gaussian_filter(color.rgb2gray(data.retina()), 1.5),
        np.random.default_rng(4),
        [],
    )
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{number:03}.tif") for number in range(100)]
        for file, (top, left) in zip(files, rng.integers(195, 215, (100, 2)), strict=True):
            Image.fromarray(
                eight_bits(scene[top : top + 1000, left : left + 1000] + rng.normal(0, 0.02, (1000, 1000)))
            ).save(file)
        for count in (10, 100):
            options = "--combine", "--psf", "gaussian:1.5", "--workers", 1, "--force"
            usage = measure_command("restore", *files[:count], "-o", out.resolve() / f"{count}.png", *options)
            rows.append([count, usage.cpu_seconds, round(usage.peak_megabytes)])
    commands.table(["Frames", "CPU seconds", "Peak MB"], rows)


PARTS = {"known": known, "shake": unknown_shake, "moving": moving, "scale": scale}


@commands.command(__doc__)
@commands.parts_argument(PARTS)
@commands.data_option()
@commands.out_option("bursts")
@commands.tuning_option
@click.option("--scenes", "count", default=6, show_default=True, help="How many scenes to take.")
def main(parts: tuple[str, ...], data: Path, out: Path, tuning: bool, count: int) -> None:
    files = (
        [data / f"set12/{n:02}.png" for n in (9, 10, 11, 12)]
        if tuning
        else sorted(data.glob("kodak/*.png"), reverse=True)
    )
    pictures = {file.stem: middle(read(file), SIDE) for file in files[:count]}
    scenes = {
        name: color.rgb2gray(each[..., :3]) if each.ndim == 3 else each for name, each in pictures.items()
    }
    out.mkdir(parents=True, exist_ok=True)
    for part in parts:
        PARTS[part](scenes, out)


if __name__ == "__main__":
    main()
