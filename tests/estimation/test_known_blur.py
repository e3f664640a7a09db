"""What the plan finds out for itself, and what that gains."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from skimage import data, restoration

import deblur
from deblur._estimation.description import Description
from deblur._estimation.model.plan import Preferences, make_plan
from deblur._pipeline import solving
from deblur._psf import families
from deblur._psf.psf import Psf
from deblur._util.context import Context
from deblur._util.observation import Observation
from tests.support.pictures import psnr

DISC = families.disk(7)


def observed(picture, valid=None):
    return Observation(np.moveaxis(np.atleast_3d(picture), 2, 0), 255, (0, 255), valid)


def plan_for(picture, kernel=DISC, valid=None, content="auto"):
    return make_plan(Description(observed(picture, valid)), Psf(kernel), Preferences(content))


def restore_window(picture, plan, valid=None, threads=1):
    window = observed(picture, valid)
    return np.moveaxis(solving.restore_window(plan, window, 1.0, Context(threads)), 0, 2)


def gain(picture, plan, truth):
    result = restore_window(picture, plan)[:, :, 0]
    return psnr(result, truth, 255) - psnr(np.squeeze(picture), truth, 255)


def srgb(light):
    return np.where(light > 0.0031308, 1.055 * np.abs(light) ** (1 / 2.4) - 0.055, 12.92 * light)


@pytest.mark.parametrize("noise", [0.005, 0.05])
@pytest.mark.parametrize(
    "kernel", [families.gaussian(1.5), families.motion(13, 20)], ids=["gaussian", "motion"]
)
def test_the_noise_is_measured(photograph, capture, kernel, noise):
    picture, _ = capture(photograph, kernel, noise)
    assert plan_for(picture, kernel, content="photo").noise == pytest.approx(noise, rel=0.1)


def test_a_part_in_focus_is_not_taken_for_noise():
    scene, kernel = data.camera()[:160, :160] / 255, families.gaussian(2)
    picture = np.hstack([ndimage.gaussian_filter(scene, 2), data.grass()[:160, :160] / 255])
    picture = np.rint(255 * np.random.default_rng(0).normal(picture, 0.005))
    assert plan_for(picture.astype(np.uint8), kernel, content="photo").noise < 0.03


def test_noise_that_is_cut_off_at_white_and_black_is_measured(modules, capture):
    picture, _ = capture(np.kron(modules[:30, :30] > 0.5, np.ones((6, 6))), DISC, 0.03)
    assert plan_for(picture, content="photo").noise == pytest.approx(0.03, rel=0.15)


def test_a_photograph_beats_wiener_at_its_best(photograph, capture):
    picture, truth = capture(photograph, DISC, 0.01)
    padded = np.pad(picture / 255, 40, "symmetric")
    wiener = (
        restoration.wiener(padded, DISC, balance)[40:-40, 40:-40] for balance in np.geomspace(1e-3, 0.1, 9)
    )
    plan = plan_for(picture)
    assert plan.model.content == "photo"
    assert not plan.model.units.linear
    assert (
        psnr(restore_window(picture, plan)[:, :, 0], truth, 255)
        > max(psnr(255 * x, truth, 255) for x in wiener) + 1.5
    )


def test_a_code_is_recognised_and_gains_by_it(modules, capture):
    picture, truth = capture(modules, DISC, 0.01)
    plan = plan_for(picture)
    assert plan.model.content == "graphic"
    assert gain(picture, plan, truth) > 22


def test_a_window_darker_than_the_plans_ink_keeps_its_values(modules, capture):
    plan = plan_for(capture(modules, DISC, 0.01)[0])
    plan = replace(plan, model=replace(plan.model, bilevel=True))
    scene = modules.copy()
    scene[40:80, 40:80] = 0.04
    assert restore_window(capture(scene, DISC, 0.01)[0][:, :, None], plan)[45:70, 45:70].mean() < 13


def test_a_faint_picture_gains_as_much(photograph, capture):
    picture, truth = capture(photograph, DISC, 0.01)
    faint = (deblur.restore(0.4 + picture / 4000, DISC) - 0.4) * 4000
    assert psnr(faint, truth, 255) == pytest.approx(psnr(deblur.restore(picture, DISC), truth, 255), abs=0.2)


def test_a_blur_in_linear_light_is_undone_there(photograph, capture):
    picture, truth = capture(photograph**2.2, DISC, 0.005, srgb)
    assert gain(picture, plan_for(picture), truth) > 6


def test_clipped_highlights_do_not_ring(photograph, capture):
    scene, streak = photograph.copy(), families.motion(11, 0)
    for spot in range(30, 180, 30):
        scene[spot : spot + 6, spot : spot + 6] = 4
    picture, truth = capture(scene, streak, 0.005)
    away = ~ndimage.binary_dilation(picture == 255, iterations=2)
    result = deblur.restore(picture, streak)
    assert psnr(result[away], truth[away], 255) > psnr(picture[away], truth[away], 255) + 8


def test_a_plain_wall_does_not_ring_under_an_inexact_psf():
    clock = data.clock()[:, :, None]  # really blurred, and not quite by a linear motion
    result = restore_window(clock, plan_for(clock, families.motion(36, 2)))
    assert np.std((result - clock)[90:210, 300:]) < 5


@pytest.mark.parametrize("quality", [50, 85])
@pytest.mark.parametrize("opened", [lambda image: image, np.asarray], ids=["table", "no table"])
def test_jpeg_is_not_amplified(photograph, capture, as_jpeg, quality, opened):
    picture, truth = capture(photograph, families.gaussian(2), 0.01)
    saved = as_jpeg(picture, quality)
    result = np.asarray(deblur.restore(opened(saved), "gaussian:2"))
    assert psnr(result, truth, 255) > psnr(np.asarray(saved), truth, 255) + 1.5


def test_what_lies_under_transparency_is_ignored(photograph, capture):
    picture = capture(photograph[:120, :120], DISC, 0.01)[0][:, :, None]
    valid = np.ones(picture.shape[:2], bool)
    valid[40:70, 50:90] = False
    results = []
    for hidden in (0, 255):
        spoiled = np.where(valid[:, :, None], picture, hidden)
        results.append(restore_window(spoiled, plan_for(spoiled, valid=valid), valid=valid))
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("noise", [None, 0.02])
def test_a_psf_that_is_too_wide_is_applied_with_a_warning(photograph, noise):
    picture = np.rint(255 * photograph)
    with pytest.warns(UserWarning, match="sharper"):
        assert not np.array_equal(deblur.restore(picture, "gaussian:2", noise), picture)


def test_threads_do_not_change_a_bit():
    picture = ndimage.gaussian_filter(data.chelsea()[80:170, 130:250], (2, 2, 0))
    plan = plan_for(picture, families.gaussian(2), content="photo")
    np.testing.assert_array_equal(*(restore_window(picture, plan, threads=n) for n in (1, 3)))


def test_a_psf_that_the_picture_contradicts_gets_a_better_suggestion(photograph, capture):
    picture, _ = capture(photograph, families.motion(15, 45), 0.005)
    with pytest.warns(UserWarning, match=r"motion:\S+ fits it better"):
        deblur.restore(picture, "disk:25", content="photo")


@pytest.mark.parametrize("name", ["page", "grass"])
def test_the_detail_of_a_sharp_picture_is_not_taken_for_noise(name):
    with pytest.warns(UserWarning, match="sharper"):
        deblur.restore(getattr(data, name)()[:190, :250], "gaussian:1")
