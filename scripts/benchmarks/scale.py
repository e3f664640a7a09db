"""Time and memory of `deblur restore` from 0.25 to 120 megapixels, its seams, and the cost of a task.

    python -m scripts.benchmarks.scale [PART ...]

`sizes` needs an idle machine, and `tasks` the cluster extra.
"""

import logging
import math
import pickle
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from unittest import mock

import click
import numpy as np
from scipy import ndimage

import deblur
from scripts.cases.mosaics import NOISE, PSF, SIGMA, mosaic, save_mosaic
from scripts.commands import command, parts_argument, table
from scripts.metrics import psnr
from scripts.timing import measure_command, timed


def sizes(colour: Sequence[float], grey: Sequence[float], psf: str, workers: int | None) -> None:
    given = ["--force", "--psf", psf, "--quality", "classic", *(["--workers", workers] if workers else [])]
    rows = []
    for title, suffix, wanted in (("colour JPEG", "jpg", colour), ("grey TIFF", "tif", grey)):
        results, crops = {}, []
        for megapixels in wanted:
            with tempfile.TemporaryDirectory() as folder:
                path = save_mosaic(Path(folder, f"in.{suffix}"), megapixels)
                results[megapixels] = measure_command("restore", path, *given)
                if megapixels == max(wanted) >= 1:
                    wall, cpu, peak = measure_command("restore", path, *given, "--crop", "300,200,400,300")
                    crops.append(
                        [f"{title}, 400×300 crop", f"{megapixels:g}", wall, cpu, "", "", round(peak)]
                    )
        for megapixels, (wall, cpu, peak) in results.items():
            ratio = wall / megapixels / results[1].seconds if 1 in results else ""
            rows.append([title, f"{megapixels:g}", wall, cpu, wall / megapixels, ratio, round(peak)])
        rows += crops
    table(
        ["Picture", "Megapixels", "Seconds", "CPU seconds", "Seconds a megapixel", "Against 1 MP", "Peak MB"],
        rows,
    )


def seams(workers: int | None) -> None:
    from deblur._pipeline import tiles

    rows = []
    for colour, content in ((True, "photo"), (False, "graphic")):
        sharp, blurred = mosaic(2, colour=colour)
        if content == "graphic":
            modules = (
                np.random.default_rng(1).random((sharp.shape[0] // 9 + 1, sharp.shape[1] // 9 + 1)) > 0.5
            )
            sharp = np.kron(modules, np.ones((9, 9)))[: sharp.shape[0], : sharp.shape[1]] * 190 + 30
            noise = 255 * NOISE * np.random.default_rng(2).standard_normal(sharp.shape)
            blurred = np.rint(ndimage.gaussian_filter(sharp, SIGMA) + noise).astype(np.uint8)
        restore = partial(deblur.restore, blurred, PSF, channel_axis=-1 if colour else None, workers=workers)
        border = np.zeros(sharp.shape[:2], bool)
        with mock.patch.object(tiles, "join", wraps=tiles.join) as join:
            tiled = restore()
        for y, x in (tile.kept.start for tile in join.call_args.args[0]):
            border[y : y + 2 * tiles.FEATHER] |= y > 0
            border[:, x : x + 2 * tiles.FEATHER] |= x > 0
        with mock.patch.object(tiles, "WHOLE", math.inf):
            whole = restore()
        for name, where in (("all", np.ones_like(border)), ("tile borders", border), ("elsewhere", ~border)):
            first, second = (psnr(sharp[where], each[where], 255) for each in (whole, tiled))
            rows.append([content, name, f"{first:.3f}", f"{second:.3f}", f"{second - first:+.3f}"])
    table(["Picture", "Where", "Untiled, dB", "Tiled, dB", "Difference"], rows)


def tasks() -> None:
    import distributed

    from deblur._io import images
    from deblur._parallel import open_pool
    from deblur._pipeline import tiles
    from deblur._pipeline.assembly import assemble
    from deblur._pipeline.options import RestoreOptions
    from deblur._pipeline.study import study
    from deblur._pipeline.subjects import subjects_of
    from deblur._pipeline.tile_tasks import TileTask
    from deblur._psf.reading import read_psf

    with tempfile.TemporaryDirectory() as folder:
        save_mosaic(Path(folder, "in.jpg"), 12)
        picture, reading = timed(lambda: images.read_picture(Path(folder, "in.jpg")))
    (page,) = picture.pages
    (subject,) = subjects_of([page], options := RestoreOptions(read_psf(PSF)))
    observation = subject.observation
    report, studying = timed(lambda: study(observation, options)[0])
    assert report.plan
    every = tiles.cut(observation.box, observation.box, report.plan.margin)
    tile = next(tile for tile in every if tile.place == (1, 1))
    task = TileTask(observation.window(tile.window).contiguous(), tile.kept, report.plan)
    (part, _), computing = timed(task)
    parts = [observation.window(each.kept).pixels.astype(part.dtype) for each in every]
    _, joining = timed(
        lambda: assemble([page], subject.area, subject, report, tiles.join(every, iter(parts)))
    )
    _, writing = timed(lambda: images.encode_picture([page], "jpeg"))

    # Tasks with a real tile's load in both directions and no work in between. The scheduler shares
    # this process, so its CPU time counts as well.
    def echo(_: object, shape: tuple[int, ...] = part.shape) -> np.ndarray:
        return np.random.default_rng().random(shape, np.float32)

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        open_pool(scheduler=cluster.scheduler_address) as pool,
    ):
        list(pool.map(echo, [task]))
        _, sending = timed(lambda: sum(1 for _ in pool.map(echo, [task] * 40)))
    sending /= 40

    sent, received = len(pickle.dumps(task)) / 1e6, part.nbytes / 1e6
    size = f"{tile.window.shape[1]}×{tile.window.shape[0]}"
    print(f"A 12-megapixel colour JPEG is {len(every)} tiles of {size} pixels.\n")
    print("| Step | Where | CPU seconds |\n|---|---|--:|")
    print(f"| restore one tile | worker | {computing:.2f} |")
    print(f"| send one tile ({sent:.1f} MB), fetch it ({received:.1f} MB) | client | {sending:.3f} |")
    for name, seconds in (("decode", reading), ("study", studying), ("join", joining), ("encode", writing)):
        print(f"| {name} the picture | client | {seconds:.2f} |")
    serial = reading + studying + joining + writing + len(every) * sending
    work = len(every) * computing
    print(f"\nOne picture: {(work + serial) / (computing + serial):.0f}× as fast on {len(every)} cores.")
    print(f"Many pictures: one client core feeds {work / serial:.0f} worker cores.")
    print(f"A link of 1 Gbit/s feeds {computing / (max(sent, received) * 8e-3):.0f} worker cores.")


@command(__doc__)
@parts_argument(["sizes", "seams", "tasks"])
@click.option("--colour", type=float, multiple=True, default=(0.25, 1, 4, 12), help="A JPEG's megapixels.")
@click.option("--grey", type=float, multiple=True, default=(1, 120), help="A TIFF's megapixels.")
@click.option("--psf", default=PSF, help="For `sizes`; 'auto' estimates it.")
@click.option("--workers", type=click.IntRange(min=1), help="As for `deblur restore`.")
def main(
    parts: Sequence[str], colour: Sequence[float], grey: Sequence[float], psf: str, workers: int | None
) -> None:
    if "sizes" in parts:
        sizes(colour, grey, psf, workers)
    if "seams" in parts:
        seams(workers)
    if "tasks" in parts:
        tasks()


if __name__ == "__main__":
    main()
