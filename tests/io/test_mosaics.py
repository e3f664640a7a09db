"""A colour camera's undeveloped FITS frame keeps its colours, and every option counts its own pixels."""

import io
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from deblur._io.images import decode_picture
from deblur._web.document import Document
from deblur._web.steering import Given, Steering

fits = pytest.importorskip("astropy.io.fits")

PLACES = [(20, 21), (21, 60), (58, 24), (61, 63), (40, 42), (41, 83), (80, 44)]
GAINS = np.tile([[0.5, 1], [1, 0.3]], (50, 50))[:97, :99]


@pytest.fixture
def frame(deblur_cli):
    stars = np.zeros(GAINS.shape)
    stars[*np.transpose(PLACES)] = 4e4
    frame = np.random.default_rng(0).poisson((ndimage.gaussian_filter(stars, 2.5) + 400) * GAINS)
    fits.writeto("in.fits", frame.astype(np.uint16), fits.Header({"BAYERPAT": "RGGB"}))
    return frame


def lattices(frame):
    return [frame[row::2, column::2] for row, column in np.ndindex(2, 2)]


@pytest.mark.parametrize("pattern", ["RGGB", "TRUE"])
def test_three_frames_are_told_from_three_colours(frame, pattern):
    for plane, is_mosaic in ((frame, True), (ndimage.uniform_filter(frame, 2), False)):
        fits.writeto(file := io.BytesIO(), np.stack([plane] * 3), fits.Header({"BAYERPAT": pattern}))
        assert decode_picture(file).pages[0].metadata.mosaic == is_mosaic


@pytest.mark.parametrize("psf", ["gaussian:2.5", "gaussian:2.5,2.5", "points"])
def test_each_colour_keeps_its_sky_and_its_flux(deblur_cli, frame, psf):
    assert deblur_cli("restore", "in.fits", "--psf", psf, "--save-psf", "psf.npy").status == 0
    result = fits.getdata("in_sharp.fits")
    for before, after in zip(lattices(frame), lattices(result), strict=True):
        assert np.median(after) == pytest.approx(np.median(before), rel=0.04)
        assert after.sum() == pytest.approx(before.sum(), rel=0.01)
    light = result / GAINS - 400
    cores = [light[y - 2 : y + 3, x - 2 : x + 3].sum() for y, x in PLACES]
    assert np.mean(cores) == pytest.approx(4e4, rel=0.2)  # the input has 47% of the light there
    assert np.load("psf.npy").max() == pytest.approx(1 / (2 * np.pi * 2.5**2), rel=0.15)


def test_a_crop_at_odd_pixels_names_its_own_pattern(deblur_cli, frame):
    deblur_cli("restore", "in.fits", "--psf", "gaussian:2.5", "--crop", "31,30,25,21", "-o", "out.fits")
    result, header = fits.getdata("out.fits", header=True)
    assert (result.shape, header["BAYERPAT"]) == ((21, 25), "GRBG")
    assert [np.median(each) for each in lattices(result)] == pytest.approx([400, 200, 120, 400], rel=0.06)


def test_a_mask_and_a_region_count_whole_pixels(deblur_cli, frame):
    mask, outside = np.zeros(frame.shape, bool), np.ones(frame.shape, bool)
    mask[19:22, 19:24], outside[5:70, 7:74] = True, False
    Image.fromarray(mask).save("mask.png")
    deblur_cli("restore", "in.fits", "--psf", "gaussian:2.5", "--mask", "mask.png", "--region", "7,5,67,65")
    result = fits.getdata("in_sharp.fits")
    assert np.array_equal(result[mask | outside], frame[mask | outside])
    assert result[38:43, 40:45].max() > 2 * frame[38:43, 40:45].max()


def test_the_page_saves_the_commands_file(deblur_cli, frame):
    document = Document(io.BytesIO(Path("in.fits").read_bytes()), "in.fits", Given(), lambda: None)
    document.prepare(insists=True)
    document.steer(Steering("gaussian:2.5", region=(7, 5, 67, 65)))
    while (state := document.state())["phase"] not in ("done", "failed"):
        time.sleep(0.02)
    deblur_cli(*state["command"].split()[1:])
    assert document.save() == ("in_sharp.fits", Path("in_sharp.fits").read_bytes())
    assert np.array_equal(document.easel.pages[0].pixels[..., 0], fits.getdata("in_sharp.fits"))
