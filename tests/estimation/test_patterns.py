"""A pattern that came after the blur is not amplified, and one that belongs to the scene stays."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import deblur
from deblur._estimation.artefacts.detection import find_artefacts
from deblur._estimation.blur.estimate import BlurEstimate
from deblur._estimation.blur.score import ScoredKernel
from deblur._pipeline.options import RestoreOptions
from deblur._pipeline.study import Known, study
from deblur._psf import families
from deblur._psf.psf import BY_NETWORK, Psf, PsfRequest
from deblur._util.observation import Observation
from scripts.camera.arrays import shake_kernel
from tests.support.pictures import blurred, psnr, to_bytes

COLOUR = data.astronaut()[30:174, 140:300] / 255 * 0.8 + 0.1
SCENE = COLOUR.mean(axis=2)
DISC = families.disk(7)
Y, X = np.indices(SCENE.shape)


def wave(cycles):
    return np.cos(2 * np.pi * cycles)


def pattern_of(picture):
    return find_artefacts(Observation(np.moveaxis(np.atleast_3d(picture), 2, 0), 255, (0, 255))).pattern


PATTERNS = {
    "canvas": (SCENE, 0.012 * (wave(X / 4.6 + 0.1 * wave(Y / 70)) + wave(Y / 5.3 + 0.1 * wave(X / 90)))),
    "interference": (SCENE, 0.015 * wave(0.03 * X + 0.27 * Y)),
    "moire": (COLOUR, np.multiply.outer(wave(0.15 * Y - 0.1 * X + 2e-4 * X * Y), [0.03, 0, -0.01])),
}


@pytest.mark.parametrize("kind", PATTERNS)
def test_a_pattern_costs_the_restoration_little(kind):
    scene, pattern = PATTERNS[kind]
    clean, patterned = (
        deblur.restore(
            to_bytes(np.atleast_3d(blurred(scene, DISC, 0.006) + each)), DISC, channel_axis=-1, workers=1
        )
        for each in (0, pattern)
    )
    assert psnr(patterned / 255, np.atleast_3d(scene)) > psnr(clean / 255, np.atleast_3d(scene)) - 1


def test_moire_that_drifts_is_followed_across_tiles_and_round_a_hole():
    y, x = np.mgrid[:256, :512]
    moire = 4 * wave(0.12 * x + 1.5e-4 * x**2 + 0.1 * y)
    picture = np.rint(blurred(data.camera()[100:356] * 0.8 + 25, DISC, 1.5) + moire)
    valid = np.hypot(y - 130, x - 250) > 20
    found = find_artefacts(Observation(picture[None] * valid, 255, (0, 255), valid)).pattern[0]
    assert np.std((found - moire)[valid]) < 0.25 * moire.std()


@pytest.mark.parametrize(
    "scene",
    [
        0.15 + 0.7 * ((Y // 13 + X // 13) % 2),
        0.85 - 0.7 * ((Y % 20 < 2) | (X % 20 < 2)),
        0.5 + 0.3 * wave(X / 10),
        SCENE + 0.1 * wave(X / 9) * (X < 60),
        data.brick()[:200, :200] / 255,
        data.page()[:, :220] / 255,
    ],
    ids=["chequerboard", "grid", "grating", "striped part", "bricks", "type"],
)
@pytest.mark.parametrize("kernel", [DISC, families.motion(11, 0)], ids=["disc", "streak"])
def test_a_pattern_of_the_scene_stays(scene, kernel):
    assert pattern_of(to_bytes(blurred(scene, kernel, 0.005))) is None


@pytest.mark.parametrize("seed", [60, 118])
def test_the_bars_of_a_shaken_barcode_stay(seed):
    rng = np.random.default_rng(seed)
    bars = np.repeat(np.arange(80) % 2, 3 * rng.integers(1, 4, 80))[:160]
    scene, kernel = np.tile(0.85 - 0.7 * bars, (160, 1)), shake_kernel(21, rng)
    picture = Observation(to_bytes(blurred(scene, kernel, 0.02))[None], 255, (0, 255))
    assert find_artefacts(picture).under(Psf(kernel), picture).pattern is None
    ranked = ScoredKernel(BY_NETWORK, "blind network"), ScoredKernel(Psf(kernel), "all edges")
    report, _ = study(
        picture, RestoreOptions(PsfRequest("auto")), Known(None, BlurEstimate(ranked, 0.02, 1.0))
    )
    assert report.psf is BY_NETWORK and report.artefacts.pattern is None


def test_an_interlaced_pan_is_restored_to_the_moment_of_its_first_field():
    streak = families.motion(6, 20)
    frame = blurred(SCENE, streak)
    frame[1::2] = ndimage.shift(frame, (-2, 5.6), mode="nearest")[1::2]
    noise = np.random.default_rng(0).normal(0, 0.006, SCENE.shape)
    result = deblur.restore(to_bytes(frame + noise), streak, workers=1)
    assert psnr(result / 255, SCENE) > psnr(blurred(SCENE, streak), SCENE) + 0.5


def test_what_stands_still_in_an_interlaced_frame_keeps_both_fields():
    frame = np.hstack([SCENE, SCENE])
    frame[1::2, :80] = SCENE[1::2, 6:86]
    comb = pattern_of(picture := to_bytes(frame))[0]
    assert not comb[:, 130:].any()
    assert psnr((picture - comb)[:, :80] / 255, SCENE[:, :80]) > psnr(frame[:, :80], SCENE[:, :80]) + 8
