"""The README's `restore` commands run as they stand, and sharpen."""

import io
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import deblur
from tests.support.pictures import camera, psnr, run, to_bytes

ROOT = Path(__file__).parents[2]
COMMANDS = re.findall(r"^deblur (restore .*?)\s*(?:#.*)?$", (ROOT / "README.md").read_text(), re.M)


def test_the_first_command_sharpens_the_real_clock(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "images", "images")
    arguments = shlex.split(COMMANDS[0])
    assert (arguments[1], run(capsys, *arguments).status) == ("images/clock.png", 0)
    # The camera moved sideways, so the clock's left and right rims are the edges that it blurred.
    before, after = (
        np.abs(np.diff(ndimage.gaussian_filter(np.array(Image.open(path), float), 1), axis=1))[110:190].max()
        for path in (arguments[1], "sharp.png")
    )
    assert after > 3 * before


def test_the_first_picture_is_rescued_without_burning_out():
    """With the sRGB curve left in, the same path turns the cup's whole rim white."""
    from scripts.figures.readme import shaken_coffee

    before = Image.open(io.BytesIO(shaken_coffee()))
    after = deblur.restore(before)
    steepest = [
        np.quantile(np.abs(np.diff(np.array(each, float), axis=1)), 0.999) for each in (before, after)
    ]
    assert steepest[1] > 2 * steepest[0]
    assert np.mean(np.array(after).min(axis=2) > 245) < 0.01


@pytest.mark.parametrize("command", COMMANDS[1:])
def test_the_other_commands_sharpen_a_blurred_picture(command, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments = shlex.split(command)
    source, truth = Path(arguments[1]), camera() / 255
    frames = [source]
    if "--combine" in arguments:
        frames, truth = [source / f"{number}.png" for number in range(3)], truth[60:220, 150:310]
    frames[0].parent.mkdir(exist_ok=True)
    for seed, frame in enumerate(frames):
        noise = 0.005 * np.random.default_rng(seed).normal(size=truth.shape)
        Image.fromarray(to_bytes(ndimage.gaussian_filter(truth, 2.5) + noise)).save(frame, quality=95)
    run(capsys, *arguments)
    before, after = (psnr(np.array(Image.open(path)) / 255, truth) for path in (frames[0], "sharp.png"))
    assert after >= before + 1
