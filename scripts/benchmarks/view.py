"""How soon `deblur view` answers a change of setting, as a real browser sees it.

    python -m scripts.benchmarks.view [MEGAPIXELS ...]

It needs the test extra and an idle machine. The view shows 512×512 pixels of a colour JPEG. Each time runs
from the change until the canvas holds the new pixels, and the change interrupts the work on the last one.
The CPU time is that of all the server's threads in the same span.
"""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np
import psutil

from scripts.browsing import PATIENCE, chromium, running
from scripts.cases.mosaics import PSF, save_mosaic
from scripts.commands import command, table

CHANGES = [
    ("strength", "2"),
    ("size", "2.4"),
    ("noise", "2"),
    ("content", "graphic"),
    ("content", "photo"),
    ("kind", "motion"),
    ("angle", "30"),
    ("size", "25"),
    ("kind", "disk"),
    ("size", "7"),
    ("strength", "0.7"),
    ("quality", "fast"),
]
CHANGE_AND_WAIT = """async ([id, value]) => {
    const [control, before] = [document.getElementById(id), document.body.dataset.revision];
    const started = Date.now();
    control.value = value;
    for (const type of ["input", "change"]) control.dispatchEvent(new Event(type, { bubbles: true }));
    const drawn = `body[data-drawn]:not([data-revision="${before}"]) #canvas[data-settled]`;
    while (!document.querySelector(drawn)) await new Promise((resolve) => setTimeout(resolve, 10));
    return (Date.now() - started) / 1000;
}"""


def measure(megapixels: float) -> tuple[list[float], list[float]]:
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        save_mosaic(path := Path(folder, "in.jpg"), megapixels)
        with running(path, "--psf", PSF) as (process, address):
            page = browser.new_page(viewport={"width": 900, "height": 800}, reduced_motion="reduce")
            page.goto(address)
            page.locator("#stage").evaluate("each => each.style = 'flex: none; width: 512px; height: 512px'")
            page.wait_for_selector("body[data-phase=restoring], body[data-phase=done]", timeout=PATIENCE)
            page.click("#actual")
            time.sleep(6)
            seconds, used, server = [], [], psutil.Process(process.pid)
            for number, change in enumerate(CHANGES):
                before = sum(server.cpu_times()[:2])
                seconds.append(page.evaluate(CHANGE_AND_WAIT, change))
                used.append(sum(server.cpu_times()[:2]) - before)
                time.sleep((0.2, 1, 4)[number % 3])
    print("#", seconds)
    return seconds, used


@command(__doc__)
@click.argument("megapixels", nargs=-1, type=float)
def main(megapixels: Sequence[float]) -> None:
    seconds = {size: measure(size) for size in megapixels or (0.4, 12)}
    rows = [
        [f"{size:g}", np.median(wall), max(wall), np.median(cpu)] for size, (wall, cpu) in seconds.items()
    ]
    table(["Megapixels", "median seconds", "slowest", "median CPU seconds"], rows)


if __name__ == "__main__":
    main()
