"""A photographed page is restored under the level of its paper, and a photograph is not."""

import io
from functools import cache, partial

import numpy as np
import pytest
from pictures import blurred, psnr, to_bytes
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data

import deblur
from deblur._engine.observation import Observation
from deblur._estimation.kernels import likeness
from deblur._estimation.paper import find_paper
from deblur._estimation.proposers.on_paper import polished_on_paper
from deblur._estimation.pyramid import Pyramid
from deblur._psf import families
from deblur._psf.psf import Psf
from deblur._restoration import tiles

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
    paper = find_paper(picture, DISC, 1.0)
    error = paper.level * paper.shading(picture.box) - 255 * np.multiply.outer(tint, LIGHT)
    assert np.abs(error).mean() < 2


@pytest.mark.parametrize(
    "scene", [data.camera(), data.coins(), data.coffee(), data.astronaut(), data.brick()]
)
def test_a_photograph_has_no_paper(scene):
    assert find_paper(observed(scene / 255), DISC, 1.0) is None


def test_a_slightly_wrong_blur_leaves_fewer_rings_on_print(deblur_cli):
    as_jpeg(page()).save("page.jpg", quality="keep")
    run = deblur_cli("restore", "page.jpg", "--psf", "disk:9.6", "-o", "print.png")
    assert "looks like print" in run.err
    as_print = np.asarray(Image.open("print.png")) / 255
    as_photo = (
        np.asarray(deblur.restore(Image.open("page.jpg"), "disk:9.6", content="photo", quality="classic"))
        / 255
    )
    assert (as_print - LIGHT).clip(0).std() < (as_photo - LIGHT).clip(0).std() / 2
    assert psnr(as_print, page()) > psnr(as_photo, page())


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
    polished = polished_on_paper(
        Psf(rough / rough.sum(), "shake"), Pyramid(observed(page(), true), 1.0), lambda: None
    )
    assert 1 - likeness(polished.kernel, true) < (1 - likeness(rough, true)) * 0.7


def test_the_tiles_of_a_page_share_its_paper_on_any_workers(monkeypatch):
    whole = np.asarray(deblur.restore(as_jpeg(page()), "disk:9.6", workers=1))
    monkeypatch.setattr(tiles, "cut", partial(tiles.cut_into_cells, cells=(2, 2)))
    one, two = (np.asarray(deblur.restore(as_jpeg(page()), "disk:9.6", workers=n)) for n in (1, 2))
    assert np.array_equal(one, two)
    assert 38 < psnr(one, whole, 255) < np.inf
