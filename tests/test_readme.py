"""The README's `restore` commands never make a picture worse."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from pictures import psnr, run, to_bytes
from PIL import Image
from scipy import ndimage

from deblur._experiments.truth import camera

ROOT = Path(__file__).parents[1]
COMMANDS = re.findall(r"^deblur (restore .*?)\s*(?:#.*)?$", (ROOT / "README.md").read_text(), re.M)


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("sigma", [2.5, 0])
def test_a_blurred_picture_gains_and_a_sharp_one_is_kept(command, sigma, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments = shlex.split(command)
    source, truth = Path(arguments[1]), camera() / 255
    source.parent.mkdir(exist_ok=True)
    noise = 0.005 * np.random.default_rng(0).normal(size=truth.shape)
    Image.fromarray(to_bytes(ndimage.gaussian_filter(truth, sigma) + noise)).save(source, quality=95)
    run(capsys, *arguments)
    before, after = (psnr(np.array(Image.open(path)) / 255, truth) for path in (source, "sharp.png"))
    assert after >= before + (1 if sigma else 0)
