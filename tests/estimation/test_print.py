"""A photographed page is restored under its paper and by the weights for print, and a photograph is not."""

import io
from functools import cache, partial

import numpy as np
import pytest
import torch
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data

import deblur
from deblur._estimation.blur.estimators.on_paper import refine_on_print
from deblur._estimation.blur.kernels import similarity
from deblur._estimation.blur.pyramid import Pyramid
from deblur._estimation.illumination import find_illumination
from deblur._estimation.levels import normalisation_of, value_range
from deblur._estimation.model.subject import MOSTLY_PRINT, share_of_print
from deblur._models.model import Model
from deblur._models.tint import tint
from deblur._networks import weights
from deblur._pipeline import tiles
from deblur._psf import families
from deblur._psf.psf import Psf
from deblur._util.context import SERIAL
from deblur._util.observation import Observation
from scripts.cases.captures import printed_page
from scripts.cases.digits import digit_page
from tests.support.pictures import blurred, psnr, to_bytes

DISC = families.disk(9)
DOWN, ACROSS = np.mgrid[:200, :260] / 260
LIGHT = 0.6 + 0.2 * ACROSS - 0.25 * (DOWN - 0.3) ** 2


@cache
def page():
    image = Image.new("L", (520, 400), 255)
    words = "Seven boxes of pencils\nleft the quay on Friday\nwith a map, 25 lamps\nand a jar of black ink"
    ImageDraw.Draw(image).text((20, 20), words, 60, font_size=46, spacing=22)
    return np.asarray(image.reduce(2)) / 255 * LIGHT


def as_jpeg(scene):
    Image.fromarray(to_bytes(blurred(scene, DISC, 0.004))).save(file := io.BytesIO(), "JPEG", quality=88)
    return Image.open(file)


def observed(scene, kernel=DISC):
    return Observation(
        to_bytes(blurred(scene, kernel, 0.004)).reshape(*scene.shape[:2], -1).transpose(2, 0, 1), 255
    )


@pytest.mark.parametrize("tint", [(1,), (1, 0.9, 0.7)])
def test_the_paper_is_the_light_on_the_page(tint):
    picture = observed(page()[..., None] * tint)
    paper = find_illumination(picture, DISC, 1.0)
    error = paper.level * paper.shading(picture.box) - 255 * np.multiply.outer(tint, LIGHT)
    assert np.abs(error).mean() < 2


@pytest.mark.parametrize(
    "scene", [data.camera(), data.coins(), data.coffee(), data.astronaut(), data.brick()]
)
def test_a_photograph_has_no_paper(scene):
    assert find_illumination(observed(scene / 255), DISC, 1.0) is None


def test_a_slightly_wrong_blur_leaves_no_rings_on_print(deblur_cli):
    as_jpeg(page()).save("page.jpg", quality="keep")
    run = deblur_cli("restore", "page.jpg", "--psf", "disk:9.6", "-o", "print.png", "--quality", "classic")
    assert "lighter than its paper" in run.err
    as_print = np.asarray(Image.open("print.png")) / 255
    assert (as_print - LIGHT).clip(0).std() < 0.003
    assert psnr(as_print, page()) > psnr(np.asarray(Image.open("page.jpg")) / 255, page()) + 4.8


def test_something_lighter_than_the_paper_keeps_its_brightness():
    scene = page().copy()
    scene[176:190, 100:114] = 0.95
    result = np.asarray(deblur.restore(as_jpeg(scene), "disk:9.6", workers=1)) / 255
    assert result[179:187, 103:111].mean() == pytest.approx(0.95, abs=0.04)


def test_the_polish_on_paper_brings_a_path_nearer_the_true_one():
    true = np.zeros((15, 15))
    true[[3, 4, 5, 6, 7, 8, 8, 8, 8, 7, 6], [2, 2, 3, 3, 4, 5, 6, 7, 8, 9, 10]] = np.linspace(3, 1, 11)
    true = ndimage.gaussian_filter(true / true.sum(), 0.5)
    rough = ndimage.gaussian_filter(true, 0.8) ** 1.5
    polished = refine_on_print(
        Psf(rough / rough.sum(), "shake"), Pyramid(observed(page(), true), 1.0), SERIAL
    )
    assert 1 - similarity(polished.kernel, true) < (1 - similarity(rough, true)) * 0.7


@pytest.mark.usefixtures("in_several_tiles")
def test_the_tiles_of_a_page_share_its_paper_on_any_workers(monkeypatch):
    whole = np.asarray(deblur.restore(as_jpeg(page()), "disk:9.6", workers=1))
    monkeypatch.setattr(tiles, "cut", partial(tiles.cut_evenly, side=130))
    one, two = (np.asarray(deblur.restore(as_jpeg(page()), "disk:9.6", workers=n)) for n in (1, 2))
    assert np.array_equal(one, two)
    assert psnr(one, whole, 255) > 38


def test_the_weights_for_print_sharpen_a_page_and_say_so(deblur_cli):
    as_jpeg(page()).save("page.jpg", quality="keep")
    run = deblur_cli("restore", "page.jpg", "--psf", "disk:9", "-o", "usual.png")
    assert "a network that knows letters" in run.err
    assert "normal quality" in run.out
    before, after = (psnr(np.asarray(Image.open(name)) / 255, page()) for name in ("page.jpg", "usual.png"))
    assert after > before + 8


@pytest.mark.parametrize("content", ["photo", "graphic"])
def test_a_given_content_turns_the_weights_for_print_off(deblur_cli, content):
    as_jpeg(page()).save("page.jpg", quality="keep")
    assert "letters" not in deblur_cli("restore", "page.jpg", "--psf", "disk:9", "--content", content).err


@pytest.mark.parametrize("name", ["page", "camera", "coins", "coffee", "astronaut", "brick"])
def test_the_recogniser_tells_a_real_page_from_photographs(name):
    picture = observed(getattr(data, name)() / 255, kernel := families.disk(6))
    model = Model(normalisation_of(picture, *value_range(picture), 1.0))
    assert (share_of_print(picture, Psf(kernel), model, 1.0) > MOSTLY_PRINT) == (name == "page")


def test_coloured_ink_keeps_its_colour_out_to_its_sharp_edge():
    ink = np.zeros((60, 60))
    ink[20:40, 28:32] = 1
    sharp = np.array([0.9, 0.85, 0.8])[:, None, None] - np.multiply.outer([0.1, 0.7, 0.6], ink)
    spread = ndimage.convolve(sharp, DISC[None])
    found = tint(torch.tensor(sharp.mean(axis=0, keepdims=True)), torch.tensor(spread), len(DISC), 0.002)
    assert np.abs(found.numpy() - sharp).max() < 0.01


@pytest.fixture
def noisy_page():
    """Return a maker of a simulated capture of print and its kernel."""
    return lambda number: ((taken := printed_page(number)[0]).image(), taken.kernel)


@pytest.mark.parametrize("number", [0, 13, 19, 35])
def test_a_blurred_page_is_not_taken_for_a_sharp_one_under_coarse_noise(noisy_page, number):
    picture, kernel = noisy_page(number)
    assert similarity(deblur.estimate_psf(picture).kernel, kernel) > 0.75


@pytest.mark.parametrize("scene", [page(), data.text() / 255])
def test_sharp_print_has_no_blur(scene):
    assert deblur.estimate_psf(to_bytes(blurred(scene, np.ones((1, 1)), 0.004))).psf == "none"


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_trained_model_has_a_say_at_the_classic_quality(noisy_page, monkeypatch):
    monkeypatch.setattr(weights, "load_network", lambda *_: pytest.fail("a network ran"))
    deblur.restore(as_jpeg(page()), quality="classic", workers=1)
    deblur.restore(noisy_page(42)[0], quality="classic", workers=1)


@pytest.mark.parametrize(
    ("font", "size", "blur", "fewest_right"),
    [("DejaVu Serif", 17, "mild", 116), ("DejaVu Serif", 20, "heavy", 0), ("DejaVu Sans", 18, "heaviest", 0)],
)
def test_a_digit_is_right_or_stays_soft(font, size, blur, fewest_right):
    digits = digit_page(font, size, blur, seed=100)
    right, wrong = digits.read(deblur.restore(digits.image(), digits.psf, workers=1))
    assert right >= fewest_right
    assert wrong <= 1 + right / 50


@pytest.mark.parametrize(("font", "seed"), [("DejaVu Sans Mono", 5), ("DejaVu Sans:bold", 7)])
def test_shaken_digits_are_neither_made_up_nor_smoothed_away(font, seed):
    digits = digit_page(font, 15, "heavy", seed, shaken=True)
    right, wrong = digits.read(deblur.restore(digits.image(), digits.psf, workers=1))
    assert right >= 112
    assert wrong <= 1
