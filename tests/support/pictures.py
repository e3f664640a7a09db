"""Scenes that the tests of `restore` blur with SciPy, and a way to run the command."""

import json
from typing import NamedTuple

import numpy as np
import pytest
from scipy import ndimage

from deblur._bench.truth import load_truth
from deblur._cli import main
from scripts.camera.arrays import eight_bits as to_bytes
from scripts.camera.arrays import through_a_window
from scripts.metrics import psnr

__all__ = [
    "BOX",
    "Run",
    "blurred",
    "camera",
    "or_else",
    "psnr",
    "run",
    "shapes",
    "through_a_window",
    "to_bytes",
]

BOX = np.ones((5, 5)) / 25


def camera():
    """The picture of the default run, in 8 bits."""
    return to_bytes(load_truth(None).pixels)


def shapes(height=64, width=64, seed=0):
    """Overlapping rectangles and discs with greys from 0.1 to 0.9."""
    rng = np.random.default_rng(seed)
    scene = np.full((height, width), 0.1)
    y, x = np.mgrid[:height, :width]
    for i in range(max(6, height * width // 600)):
        cy, cx, size = rng.uniform(0, height), rng.uniform(0, width), rng.uniform(4, 14)
        inside = np.hypot(y - cy, x - cx) if i % 2 else np.maximum(abs(y - cy), abs(x - cx))
        scene[inside < size] = 0.9 if i < 2 else rng.uniform(0.1, 0.9)
    return scene


def blurred(scene, kernel=BOX, noise=0.0, seed=1):
    """Convolve each channel, and add Gaussian noise."""
    kernel = np.reshape(kernel, np.shape(kernel) + (1,) * (scene.ndim - 2))
    result = ndimage.convolve(scene.astype(float), kernel, mode="nearest")
    return result + noise * np.random.default_rng(seed).standard_normal(scene.shape)


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    def failed_with(self, *words):
        """Say whether the command failed with one line that has these words, and printed nothing else."""
        one_line = self.err.startswith("Error: ") and self.err.count("\n") == 1
        return self.status != 0 and not self.out and one_line and all(word in self.err for word in words)


def run(capsys, *arguments):
    """Run ``deblur`` in this process."""
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return Run(stop.value.code, *capsys.readouterr())


def or_else(psf, arguments):
    """Return a command's arguments, with this PSF unless they give one."""
    return arguments if "--psf" in arguments else ("--psf", psf, *arguments)
