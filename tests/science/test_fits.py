"""FITS files, written and read back by astropy."""

import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from exposures import exposed, spot, star_field

import deblur

fits, wcs = pytest.importorskip("astropy.io.fits"), pytest.importorskip("astropy.wcs")

FIELD = exposed(star_field((48, 64))[0], spot(1.5, 1.5))[0]
PSF = ("--psf", "gaussian:1.5")


def sky_header(arcseconds=1.0):
    system = wcs.WCS(naxis=2)
    system.wcs.ctype, system.wcs.crval, system.wcs.crpix = ["RA---TAN", "DEC--TAN"], [202.5, 47.2], [30, 20]
    system.wcs.cdelt = [-arcseconds / 3600, arcseconds / 3600]
    header = system.to_header()
    header["OBJECT"] = "M51", "a comment"
    return header


@pytest.mark.parametrize("dtype", [np.uint16, np.int16, np.int32, np.float32, np.float64])
def test_the_type_and_the_header_are_kept(deblur_cli, dtype):
    fits.writeto("in.fits", FIELD.astype(dtype), sky_header(), checksum=True)
    assert deblur_cli("restore", "in.fits", *PSF).status == 0
    with fits.open("in_sharp.fits", checksum=True) as hdus:
        hdus.verify("exception")
        assert hdus[0].data.dtype.type == dtype
        assert np.array_equal(hdus[0].data, deblur.restore(FIELD.astype(dtype), PSF[1], gamma="linear"))
        assert all(
            tuple(hdus[0].header.cards[card.keyword]) == tuple(card)
            for card in fits.getheader("in.fits").cards[6:18]
        )
        assert hdus[0].header.comments["OBJECT"] == "a comment"


def test_a_crop_shows_the_same_sky(deblur_cli):
    fits.writeto("in.fits", FIELD, sky_header())
    deblur_cli("restore", "in.fits", *PSF, "--crop", "10,4,30,20", "-o", "out.fits")
    before, after = (wcs.WCS(fits.getheader(name)) for name in ("in.fits", "out.fits"))
    assert after.pixel_to_world_values(0, 0) == pytest.approx(
        np.array(before.pixel_to_world_values(10, 4)), abs=1e-9
    )


def test_only_the_science_images_change(deblur_cli):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5, 2.5])], name="STARS")
    images = [fits.ImageHDU(np.float32(FIELD), name=name) for name in ("ERR", "SCI", "SCI")]
    fits.HDUList([fits.PrimaryHDU(), *images, table]).writeto("in.fits")
    assert "ERR" in deblur_cli("restore", "in.fits", *PSF).err
    with fits.open("in_sharp.fits") as hdus:
        assert [hdu.name for hdu in hdus] == ["PRIMARY", "ERR", "SCI", "SCI", "STARS"]
        assert np.array_equal(hdus[1].data, FIELD) and hdus[4].data["flux"].tolist() == [1.5, 2.5]
        assert min(hdus[2].data.max(), hdus[3].data.max()) > 3 * FIELD.max()


def test_blank_and_nan_pixels_stay(deblur_cli):
    holes = np.zeros(FIELD.shape, bool)
    holes[:10, :12] = True
    fits.writeto("nan.fits", np.where(holes, np.nan, FIELD))
    fits.writeto("blank.fits", np.where(holes, -32768, np.int16(FIELD)), fits.Header({"BLANK": -32768}))
    for name in ("nan", "blank"):
        assert deblur_cli("restore", f"{name}.fits", *PSF).status == 0
        result = fits.getdata(f"{name}_sharp.fits")
        assert np.array_equal(np.isnan(result), holes) and np.nanmin(result) > 100


def test_a_compressed_image_and_a_cube_are_read(deblur_cli):
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(FIELD, sky_header())]).writeto("packed.fits")
    fits.writeto("cube.fits", np.stack([FIELD, FIELD])[None])
    expected = deblur.restore(FIELD, PSF[1], gamma="linear")
    assert deblur_cli("restore", "packed.fits", "cube.fits", *PSF, "--workers", 1).status == 0
    assert np.array_equal(fits.getdata("packed_sharp.fits"), expected)
    assert fits.getheader("packed_sharp.fits", 1)["OBJECT"] == "M51"
    assert np.array_equal(fits.getdata("cube_sharp.fits"), [[expected, expected]])
    assert deblur_cli("restore", "packed.fits", "cube.fits", *PSF, "--json").json["skipped"] == 2


def test_a_psf_in_fits_is_resampled_to_the_plate_scale(deblur_cli):
    fits.writeto("in.fits", FIELD, sky_header(1.0))
    fits.writeto("psf.fits", spot(3, 3), fits.Header({"PIXSCALE": 0.5}))
    assert "resampled" in deblur_cli("restore", "in.fits", "--psf", "psf.fits", "--save-psf", "used.fits").err
    assert fits.getdata("used.fits").max() == pytest.approx(spot(1.5, 1.5).max(), rel=0.05)


def test_other_formats_convert_both_ways(deblur_cli):
    tifffile.imwrite("in.tif", FIELD)
    deblur_cli("restore", "in.tif", "--psf", "none", "-o", "out.fits")
    assert "header" in deblur_cli("restore", "out.fits", "--psf", "none", "-o", "back.tif").err
    assert np.array_equal(fits.getdata("out.fits"), FIELD) and np.array_equal(
        tifffile.imread("back.tif"), FIELD
    )


def test_what_cannot_be_read_is_one_line(deblur_cli, monkeypatch):
    fits.writeto("whole.fits", FIELD)
    fits.writeto("spectrum.fits", FIELD[0])
    Path("cut.fits").write_bytes(Path("whole.fits").read_bytes()[:4000])
    assert deblur_cli("restore", "cut.fits", *PSF).failed_with("cut.fits")
    assert deblur_cli("restore", "spectrum.fits", *PSF).failed_with("no image")
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    assert deblur_cli("restore", "whole.fits", *PSF).failed_with("[fits]")
