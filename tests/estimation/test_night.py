"""Night shots: a dim scene with lights far past white, blurred in linear light by a shaking camera."""

import io
import warnings

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

import deblur
from deblur._estimation.blur.kernels import similarity
from deblur._estimation.blur.proposals import Proposals
from deblur._estimation.blur.score import Scorer, run_the_network
from deblur._models.ringing import ambient_floor
from deblur._util.observation import Observation
from scripts.camera.arrays import shake_kernel, srgb_to_light
from scripts.camera.bayer import photograph
from scripts.metrics import aligned_psnr, grey
from scripts.tuning.blur_labels import describe, restore_quickly
from tests.support.pictures import psnr


@pytest.fixture
def shoot():
    def shoot(extent):
        rng = np.random.default_rng(2)
        lamps = np.zeros((300, 300))
        lamps[[40, 50, 130, 150, 240, 250], [50, 230, 140, 260, 40, 170]] = [150, 400, 250, 900, 200, 300]
        light = 0.12 * srgb_to_light(data.astronaut()[:300, 100:400] / 255) + 0.01
        light += ndimage.gaussian_filter(lamps, 1.5)[:, :, None]
        shot = photograph("night", light, shake_kernel(extent, rng) if extent else np.ones((1, 1)), 8000, rng)
        return Image.open(io.BytesIO(shot.file)), np.asarray(shot.truth), shot.kernel

    return shoot


def test_the_path_is_found_inside_thick_streaks(shoot):
    picture, _, kernel = shoot(21)
    estimate = deblur.estimate_psf(picture)
    kernel = ndimage.gaussian_filter(np.pad(kernel, 2), 0.7)  # the lens blurs too
    assert similarity(estimate.kernel, kernel) > 0.9


@pytest.mark.parametrize("seed", [0, 4])
def test_the_score_sees_what_a_streak_gains_among_lit_windows(seed):
    rng, light = np.random.default_rng(seed), 0.15 * srgb_to_light(data.astronaut()[:320, 100:420] / 255)
    for top, left, height, width in rng.integers([0, 0, 2, 2], [300, 300, 40, 40], (14, 4)):
        light[top : top + height, left : left + width] = rng.uniform(2, 8)
    light[tuple(rng.integers(30, 290, (2, 8)))] = rng.uniform(15, 80, (8, 1))
    shot = photograph("town", light, shake_kernel(21, rng), 8000, rng)
    proposals = Proposals(picture := describe(shot))
    streak, scorer = proposals.thinned_streak(), Scorer(proposals, run_the_network(proposals.pyramid))
    results = grey(shot.image()), restore_quickly(picture, streak, proposals.noise)
    before, after = (aligned_psnr(grey(shot.truth), each, 8) for each in results)
    assert scorer.weigh(streak, "streak", refined=True).score > min(after - before, 2) / 2 > 0.5


def test_lights_that_are_alike_do_not_make_a_sharp_picture_shaken(shoot):
    assert deblur.estimate_psf(shoot(0)[0]).psf != "shake"


def test_an_inexact_kernel_leaves_no_dark_rings(shoot):
    picture, truth, kernel = shoot(21)
    inexact = ndimage.gaussian_filter(np.pad(kernel, 3), 0.6) ** 1.6
    near = ndimage.maximum_filter(truth.max(axis=2) > 250, 41)
    result = np.asarray(deblur.restore(picture, inexact)).astype(float)
    assert np.mean((result < 0.5 * truth)[near]) < 0.005
    assert psnr(result, truth, 255) > psnr(picture, truth, 255) + 6


@pytest.mark.parametrize("mode", ["RGB", "L"])
def test_a_night_shot_is_restored_alike_in_every_sample_type(shoot, mode):
    picture, _, kernel = shoot(21)
    inexact = ndimage.gaussian_filter(np.pad(kernel, 3), 0.6) ** 1.6
    values, axis = np.asarray(picture.convert(mode))[:170, :190], -1 if mode == "RGB" else None
    with warnings.catch_warnings(action="ignore"):
        narrow, *others = (
            np.clip(
                deblur.restore(values.astype(dtype) * dtype(white / 255), inexact, channel_axis=axis) / white,
                0,
                1,
            )
            for dtype, white in ((np.uint8, 255), (np.uint16, 65535), (np.float64, 1))
        )
    assert min(psnr(each, narrow) for each in others) > 40


def test_the_floor_ignores_lights_and_missing_pixels():
    pixels, valid = np.full((1, 40, 40), 60, np.uint8), np.ones((40, 40), bool)
    pixels[:, 5:9, 5:9], pixels[:, 25:28, 25:28], valid[25:28, 25:28] = 255, 0, False
    floor = ambient_floor(Observation(pixels, 255, (0, 255), valid), 7)
    plain = ambient_floor(Observation(np.full_like(pixels, 60), 255, (0, 255)), 7)
    np.testing.assert_allclose(floor, plain, rtol=0.01)
    assert 0 < floor.min() <= floor.max() <= 60
