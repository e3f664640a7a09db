"""Every output says how it was made, repeats under --like, and can be checked."""

import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image
from scipy import ndimage
from skimage import data

import deblur
from deblur._io import record_text
from deblur._io.images import read_picture
from deblur._solvers.splitting import stages
from scripts.browsing import chromium
from tests.support.exposures import exposed, spot, star_field
from tests.support.pictures import blurred, shapes, to_bytes

PHOTO = data.camera()[100:164, 200:264] / 255
PICTURE = to_bytes(blurred(PHOTO, spot(1.5, 1.5), 0.005))
FIELD = exposed(star_field((72, 72), 18)[0], spot(1.6, 1.6), 3000, 40)[0]


def pixels_of(name):
    return np.stack([page.pixels for page in read_picture(Path(name)).pages])


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "webp", "bmp", "fits", "npy"])
def test_each_format_holds_the_record_and_no_path(deblur_cli, suffix):
    Path("secret").mkdir()
    Image.fromarray(PICTURE).save("secret.png")
    np.save("secret/psf.npy", spot(1.5, 1.5))
    Image.fromarray(np.eye(64, dtype=bool)).save("secret/mask.png")
    options = "--psf", "secret/psf.npy", "--mask", "secret/mask.png", "--quality", "fast", "--strength", 1.3
    record = deblur_cli("restore", "secret.png", *options, "-o", first := f"a.{suffix}", "--json").json[
        "record"
    ]
    words, settings = record_text.words_in(Path(first)), record_text.read_settings(Path(first))
    assert f"Solver: {record['solver']}." in words and deblur.__version__ in words[0]
    assert "secret" not in f"{Path(first).read_bytes()}{settings}{record}"
    Path("secret").rename("gone")
    deblur_cli("restore", "secret.png", "--like", first, "-o", f"b.{suffix}")
    assert np.array_equal(pixels_of(first), pixels_of(f"b.{suffix}"))
    ran = deblur_cli(
        "restore",
        first,
        "--psf",
        "box:2",
        "--gamma",
        "srgb",
        "--quality",
        "fast",
        "-o",
        second := f"c.{suffix}",
    )
    assert ran.status == 0, ran.err
    assert [line for line in record_text.words_in(Path(second)) if "Blur" in line] == [
        "Blur: box:2, as given."
    ]
    assert "does not keep" not in ran.err


@pytest.mark.parametrize("kind", ["estimated", "points", "volume", "microscope"])
def test_like_repeats_the_pixels(deblur_cli, kind):
    kernel = spot(1.2, 1.3, 1.4) * np.random.default_rng(0).uniform(0.9, 1, (9, 11, 11))
    volume = exposed(star_field((12, 32, 32), 10)[0], kernel)[0]
    np.save("psf.npy", kernel)
    picture, options = {
        "estimated": (PICTURE, ("--psf", "shake:9", "--quality", "fast")),
        "points": (FIELD, ("--psf", "points")),
        "volume": (volume, ("--psf", "psf.npy", "--axes", "Z")),
        "microscope": (FIELD, ("--psf", "widefield:na=1.2,wavelength=520,index=1.33,pixel=0.06")),
    }[kind]
    name = "in.png" if kind == "estimated" else "in.fits"
    Image.fromarray(picture).save(name) if kind == "estimated" else fits.writeto(name, picture)
    first = deblur_cli("restore", name, *options, "--json").json["output"]
    Path("psf.npy").unlink()
    second = deblur_cli("restore", name, "--like", first, "-o", "again", "--json").json["output"]
    assert np.array_equal(pixels_of(first), pixels_of(second)) and not np.array_equal(
        pixels_of(first), pixels_of(name)
    )
    if kind == "volume":  # whose kernel would bury the header
        with fits.open(first) as hdus:
            assert [hdu.name for hdu in hdus] == ["PRIMARY", "DEBLUR"] and len(hdus[0].header) < 36


def test_another_picture_gets_the_same_blur_noise_and_priors_unless_they_are_overridden():
    first = deblur.restore(FIELD, "points", gamma="linear", full_output=True)
    other = exposed(shapes(80, 80), spot(1.6, 1.6), 400, 40, gain=3)[0]
    second = deblur.restore(other, like=first, full_output=True)
    assert [second.record[key] for key in ("prior", "solver")] == [
        first.record[key] for key in ("prior", "solver")
    ]
    assert second.record["noise_model"].split(", and")[0] == first.record["noise_model"].split(", and")[0]
    assert second.check["fwhm"] == first.check["fwhm"]
    third = deblur.restore(other, like=first, gain=3, full_output=True)
    assert "gain of 3," in third.record["noise_model"] and third.check["fwhm"] == first.check["fwhm"]


def test_a_record_of_the_first_format_still_repeats(deblur_cli):
    stored = Path(__file__).with_name("record-format-1.png")
    Image.fromarray(PICTURE).save("in.png")
    record = deblur_cli("restore", "in.png", "--like", stored, "--json").json
    assert (record["psf"], record["noise"], record["strength"], record["quality"]) == (
        "gaussian:1.5",
        0.02,
        2,
        "fast",
    )


def test_what_a_record_lacks_is_asked_for(deblur_cli):
    Image.fromarray(PICTURE).save("in.png")
    Image.fromarray(np.eye(64, dtype=bool)).save("mask.png")
    assert deblur_cli("restore", "in.png", "--like", "in.png").failed_with("no record")
    old = Path(__file__).parents[1] / "released/stored/estimated/a.png"
    assert deblur_cli("restore", "in.png", "--like", old).failed_with("earlier deblur")
    deblur_cli(
        "restore", "in.png", "--psf", "box:3", "--mask", "mask.png", "--crop", "0,0,20,20", "-o", "a.npy"
    )
    assert deblur_cli("restore", "in.png", "--like", "a.npy").failed_with("its mask")
    assert deblur_cli(
        "restore", "in.png", "--like", "a.npy", "--mask", "mask.png", "-o", "a.npy", "--force"
    ).failed_with("is an input")
    Path("cut.npy").write_bytes(Path("a.npy").read_bytes()[:-70])
    assert deblur_cli("restore", "in.png", "--like", "cut.npy").failed_with("damaged")


@pytest.mark.parametrize(
    "options", [{"quality": "classic", "content": "photo"}, {"content": "graphic"}, {"prior": "potts"}]
)
def test_the_iterations_are_those_that_ran(monkeypatch, options):
    from deblur._pipeline import tile_tasks

    counted, admm, restore_window = [], stages.admm, tile_tasks.restore_window

    def counting(*arguments):
        monkeypatch.setattr(stages, "admm", lambda *each: (counted.append(1) or x for x in admm(*each)))
        return restore_window(*arguments)

    monkeypatch.setattr(tile_tasks, "restore_window", counting)
    output = deblur.restore(
        to_bytes(blurred(shapes(40, 40), noise=0.01)), "box:5", full_output=True, **options
    )
    assert output.record["iterations"] == len(counted) > 0


def test_pgssns_iterations_are_those_that_ran(monkeypatch):
    from deblur._models import pgssn

    steps, solve = [], pgssn.solve
    monkeypatch.setattr(
        pgssn, "solve", lambda *given, **more: solve(*given, **more | {"callback": steps.append})
    )
    picture = to_bytes(blurred(shapes(40, 40), noise=0.01))
    record = deblur.restore(picture, "box:5", method="pgssn", full_output=True).record
    assert record["iterations"] == steps[-1].iteration > 0 and f" {record['iterations']} " in record["solver"]


@pytest.mark.parametrize(("picture", "width"), [(PICTURE, 1.5), (FIELD, 1.6)])
def test_a_psf_that_is_too_wide_fails_the_check(picture, width):
    right, wide = (
        deblur.restore(picture, f"gaussian:{each * width}", full_output=True).check for each in (1, 1.5)
    )
    assert (
        right["fits"]
        and 0.4 < right["chi_square"] < 1.2
        and right["fwhm"] == pytest.approx([2.355 * width] * 2, rel=0.02)
    )
    assert not wide["fits"] and wide["coarse_chi_square"] > 3


def test_the_check_and_the_residual_agree_with_scipy(deblur_cli):
    fits.writeto("in.fits", FIELD.astype(np.float32), fits.Header({"CRPIX1": 7.0}))
    options = "--psf", "points", "--save-psf", "psf.npy", "--residual", "r.fits", "--json"
    check, result = (
        deblur_cli("restore", "in.fits", *options).json["check"],
        fits.getdata("in_sharp.fits").astype(float),
    )
    expected = ndimage.convolve(result, np.load("psf.npy"), mode="nearest")
    np.testing.assert_allclose(fits.getdata("r.fits"), FIELD - expected, atol=0.05)
    assert fits.getval("r.fits", "CRPIX1") == 7 and 5 < check["points"] <= 16
    assert check["chi_square"] == pytest.approx(np.mean((FIELD - expected) ** 2 / (expected - 100)), rel=0.15)
    assert (check["flux_in"], check["flux_out"]) == pytest.approx((FIELD.sum(), result.sum()))


def test_the_report_of_a_folder_puts_trouble_first_and_keeps_names_as_text(deblur_cli):
    Path("in").mkdir()
    Image.fromarray(PICTURE).save("in/<b>&.png")
    Image.fromarray(to_bytes(blurred(PHOTO, spot(0.7, 0.7), 0.005))).save("in/sharper.png")
    stars = exposed(star_field((72, 72), 18)[0], spot(1.5, 1.5), 3000, 40)[0]
    tifffile.imwrite("in/stars.tif", stars, imagej=True, resolution=(10, 10), metadata={"unit": "um"})
    Path("in/torn.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    options = "in", "-o", "out", "--psf", "gaussian:1.5", "--report"
    assert deblur_cli("restore", *options, "r.html").status == 1
    assert deblur_cli("restore", *options, "r.html").failed_with("--force")
    deblur_cli("restore", *options, "rerun.html")
    with chromium() as browser:
        page, requests = browser.new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(Path("r.html").resolve().as_uri())
        names = [Path(name).name for name in page.locator("h2").all_inner_texts()]
        assert names == ["torn.png", "sharper.png", "<b>&.png", "stars.tif"] and not page.locator("b").count()
        assert page.evaluate("[...document.images].filter(each => each.naturalWidth).length") == 12
        assert page.locator(".bar").all_inner_texts() == ["1 µm"] * 2
        assert page.locator(".bar").first.bounding_box()["width"] == pytest.approx(504 * 10 / 72, abs=1)
        assert "Poisson" in page.locator(".methods").inner_text()
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert (
        len(re.findall("<img", rerun := Path("rerun.html").read_text("utf-8"))) == 6 and "Solver: " in rerun
    )


def test_the_figure_of_a_volume_shows_its_middle_and_not_its_empty_first_plane(deblur_cli, monkeypatch):
    from deblur._pipeline import figures

    volume, drawn, draw = np.zeros((13, 24, 24)), [], figures.in_pairs
    volume[6, 12, 7] = 1
    np.save("in.npy", exposed(volume, spot(1, 1, 1), 900)[0])
    monkeypatch.setattr(
        figures, "in_pairs", lambda title, rows, suffix: drawn.extend(rows) or draw(title, rows, suffix)
    )
    deblur_cli("restore", "in.npy", "--psf", "gaussian:1,1,1", "--figure", "f.png")
    for row, place in zip(drawn, [(12, 7), (6, 7), (12, 7), (6, 7)], strict=False):
        for _, rgb, _ in row:
            assert np.array(ndimage.center_of_mass(rgb[..., 0] == rgb.max())) // 21 == pytest.approx(place)
    assert len(drawn) == 6 and Image.open("f.png").height > 1500
