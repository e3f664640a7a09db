"""With no options, a graphic is restored as well as when the user says that it is one."""

import io

import numpy as np
import pytest
from PIL import Image, ImageDraw

import deblur
from deblur._estimation.blur.objection import objection
from deblur._estimation.description import Description
from deblur._psf import families
from deblur._psf.psf import Psf
from deblur._util.observation import Observation
from scripts.camera.arrays import shake_kernel
from scripts.camera.textbook import degrade
from scripts.cases.graphics import KINDS
from scripts.peers.tuned import Peers
from tests.support.pictures import blurred, psnr, shapes, to_bytes
from tests.support.pinned_cases import PATH

CODE = np.kron(np.random.default_rng(4).choice([0.1, 0.9], (24, 24)), np.ones((6, 6)))


def as_jpeg(picture):
    Image.fromarray(picture).save(file := io.BytesIO(), "JPEG", quality=90)
    return Image.open(file)


@pytest.mark.parametrize(
    ("scene", "kernel", "saved"),
    [
        (shapes(140, 140, 2), PATH, np.asarray),
        (CODE, families.disk(8), as_jpeg),
        (CODE, families.motion(11, 30), as_jpeg),
    ],
    ids=["shaken shapes", "a defocused code as a JPEG", "a streaked code as a JPEG"],
)
def test_a_graphic_needs_no_option(scene, kernel, saved):
    picture = saved(to_bytes(blurred(scene, kernel, 0.007)))
    usual, *told = (
        psnr(np.asarray(deblur.restore(picture, kernel, content=content, workers=1)) / 255, scene)
        for content in ("auto", "graphic", "photo")
    )
    assert usual > max(told) - 0.5


@pytest.mark.parametrize(
    ("seed", "kernel", "noise", "quality"),
    [(4, families.gaussian(2), 0.005, None), (2, PATH, 0.007, 90)],
    ids=["too few edges for one fold", "noise that JPEG hid"],
)
def test_flat_shapes_beat_total_variation_at_its_best(seed, kernel, noise, quality):
    scene = KINDS["shapes"](np.random.default_rng(seed), True)[:170, :170]
    case = degrade("t", scene, kernel, noise, quality)
    result = np.asarray(deblur.restore(case.image(), kernel, workers=1)) / 255
    assert psnr(result, case.truth) > psnr(Peers(case).tv[0], case.truth) + 1


def test_the_plain_ground_of_a_drawing_without_noise_is_no_frame():
    page = Image.new("L", (150, 150), 225)
    ImageDraw.Draw(page).rectangle((22, 40, 135, 120), None, 30, 3)
    scene = np.asarray(page) / 255
    result = deblur.restore(to_bytes(blurred(scene, PATH)), PATH, workers=1)
    assert psnr(result / 255, scene) > 40


def test_bars_without_noise_are_no_photograph():
    kernel = shake_kernel(25, np.random.default_rng(2))
    case = degrade("t", KINDS["bars"](np.random.default_rng(2), True)[:150, :150], kernel, 0)
    assert psnr(np.asarray(deblur.restore(case.image(), kernel, workers=1)) / 255, case.truth) > 39


def test_long_bars_do_not_speak_against_their_true_psf():
    case = degrade("t", KINDS["bars"](np.random.default_rng(3), True), families.disk(6), 0.005)
    assert objection(Description(Observation(to_bytes(case.blurred)[None], 255)), Psf(case.psf)) is None


def test_bars_that_are_streaked_along_them_do_not_get_the_weights_for_text():
    runs = np.repeat(np.arange(40) % 2, 4 * np.random.default_rng(1).integers(1, 5, 40))[:130]
    scene, kernel = np.tile(0.15 + 0.7 * runs, (130, 1)), families.motion(9, 80)
    result = deblur.restore(as_jpeg(to_bytes(blurred(scene, kernel, 0.006))), kernel, workers=1)
    assert psnr(np.asarray(result) / 255, scene) > 38
