"""Print stays soft where the data do not decide its strokes.

The weights for print draw a crisp character even from noise. So the page is restored twice more, with a sample
of its own noise added and subtracted. Where those two differ, another exposure would have given other
strokes, and the result is smoothed. ``scripts/benchmark_digits.py --tuning`` guided the constants.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._engine.admm import Planes
from deblur._engine.learned.problem import NetworkInput
from deblur._engine.stages import Progress

RESAMPLED = 0.8
"""The added noise, in standard deviations of the picture's own."""
STROKE, WORD = 4.0, 12.0
"""Detail is what a Gaussian of the first σ removes, and it is compared over a Gaussian of the second."""
DECIDED, UNDECIDED = 0.15, 0.23
"""Smoothing begins when that noise moves the first share of the detail, and is full at the second."""
SOFTEST = 0.13
"""The σ of the full smoothing, as a share of the blur's width."""
PLAIN = 1e-6
"""Detail of less power is bare paper."""

Refine = Callable[[NetworkInput[NDArray], Progress], Planes]


def stable_scene(refine: Refine, problem: NetworkInput[NDArray], width: float, progress: Progress) -> Planes:
    """Return the mean of three runs of `refine`, smoothed where they disagree. `width` is the blur's."""
    noise = np.random.default_rng(0).standard_normal(problem.data.shape, np.float32)
    noise *= RESAMPLED * np.sqrt(problem.variance)
    scenes = []
    for run, sign in enumerate((0, 1, -1)):
        # Each run meets the network's lattice at another offset, which then averages out too.
        planes = {name: getattr(problem, name) for name in ("start", "weights", "least", "most")}
        planes["data"] = problem.data + sign * noise
        moved = replace(problem, **{name: np.roll(each, run, (1, 2)) for name, each in planes.items()})
        scene = refine(moved, partial(lambda before, done: progress((before + done) / 3), run))
        scenes.append(np.roll(scene, -run, (1, 2)))
    smoothed = partial(ndimage.gaussian_filter, mode="wrap", axes=(1, 2))
    mean = np.mean(scenes, axis=0)
    spread = smoothed(((scenes[1] - scenes[2]) / 2) ** 2, WORD)
    detail = smoothed((mean - smoothed(mean, STROKE)) ** 2, WORD)
    doubt = np.interp(np.sqrt(spread / (detail + PLAIN)), (DECIDED, UNDECIDED), (0, 2)).astype(np.float32)
    half, full = (smoothed(mean, share * SOFTEST * width) for share in (0.5, 1))
    return mean + np.minimum(doubt, 1) * (half - mean) + np.maximum(doubt - 1, 0) * (full - half)
