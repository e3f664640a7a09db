"""FITS files, written and read back by astropy."""

import io
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import deblur
from deblur._io.images import decode_picture
from tests.support.exposures import exposed, spot, star_field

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
    images = [fits.ImageHDU(np.float32(FIELD), name=name) for name in ("DQ", "SCI", "SCI")]
    fits.HDUList([fits.PrimaryHDU(), *images, table]).writeto("in.fits")
    assert "DQ" in deblur_cli("restore", "in.fits", *PSF).err
    with fits.open("in_sharp.fits") as hdus:
        assert [hdu.name for hdu in hdus] == ["PRIMARY", "DQ", "SCI", "SCI", "STARS"]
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


CROP = ("--crop", "11,4,30,20")


def corner_on_the_sky(header, x, y, key=" "):
    return np.array(wcs.WCS(header, key=key).pixel_to_world_values(x, y))


def edited(name, old, new):
    data = Path(name).read_bytes()
    assert old in data
    Path(name).write_bytes(data.replace(old, new.ljust(len(old))))


@pytest.mark.parametrize("psf", ["none", PSF[1]])
def test_astropy_reads_a_cropped_ccd_frame_whose_errors_are_true_or_gone(deblur_cli, psf):
    from astropy.nddata import CCDData, StdDevUncertainty

    errors = StdDevUncertainty(np.sqrt(FIELD))
    CCDData(FIELD, unit="adu", mask=FIELD > 300, uncertainty=errors, wcs=wcs.WCS(sky_header())).write(
        "in.fits"
    )
    run = deblur_cli("restore", "in.fits", "--psf", psf, *CROP, "-o", "out.fits")
    frame = CCDData.read("out.fits")
    assert np.array_equal(frame.mask, FIELD[4:24, 11:41] > 300)
    if psf == "none":
        assert np.array_equal(frame.uncertainty.array, errors.array[4:24, 11:41])
    else:
        assert frame.uncertainty is None and "UNCERT" in run.err


@pytest.mark.filterwarnings("ignore:The WCS transformation has more axes")
def test_extensions_are_known_by_their_type_and_follow_a_crop(deblur_cli):
    def image(data, **cards):
        return fits.ImageHDU(data, fits.Header(cards))

    flags, thumbnail = np.uint16(FIELD > 300) * np.uint16(40000), np.ones((5, 5))
    primary = fits.PrimaryHDU(header=sky_header())
    primary.header["NEXTEND"] = 7
    hdus = [image(flags, EXTTYPE="MASK"), image(FIELD, INHERIT=True), image(flags), image(thumbnail)]
    hdus += [image(FIELD, HDUCLAS2="ERROR"), image(FIELD, EXTNAME="VAR_POISSON"), image(FIELD, EXTNAME="WHT")]
    fits.HDUList([primary, *hdus]).writeto("in.fits", checksum=True)
    deblur_cli("restore", "in.fits", *PSF, *CROP, "-o", "out.fits")
    with fits.open("out.fits", checksum=True) as out:
        assert len(out) == 5 == out[0].header["NEXTEND"] + 1
        for number in (1, 3):
            np.testing.assert_array_equal(out[number].data, flags[4:24, 11:41])
        assert out[2].data.max() > 1.5 * FIELD[4:24, 11:41].max() and out[4].shape == thumbnail.shape
        assert corner_on_the_sky(out[0].header, 0, 0) == pytest.approx(corner_on_the_sky(sky_header(), 11, 4))


@pytest.mark.parametrize("kind", ["ImageHDU", "CompImageHDU"])
@pytest.mark.parametrize(
    ("names", "restored"),
    [((None, None, None), [2]), (("OK", "CCD1", "CCD2"), [2, 3])],
    ids=["bare", "chips"],
)
def test_a_mask_is_passed_over_and_each_chip_is_restored(tmp_path, kind, names, restored):
    planes = [np.uint8(FIELD > 300), np.int16(FIELD), np.int16(FIELD) // 100]
    hdus = [getattr(fits, kind)(plane, name=name) for plane, name in zip(planes, names, strict=True)]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(file := io.BytesIO())
    found = [page.pixels[..., 0] for page in decode_picture(file).pages]
    assert np.array_equal(found, [planes[number - 1] for number in restored])


@pytest.mark.parametrize("oddity", ["repeated", "missing", "quoted", "alternate"])
def test_an_odd_reference_pixel_follows_a_crop(deblur_cli, oddity):
    header, key = sky_header(60), "A" if oddity == "alternate" else " "
    if oddity == "alternate":
        header = wcs.WCS(header).to_header(key="A")
    if oddity in ("missing", "alternate"):
        del header[f"CRPIX1{key}".strip()]
    expected = corner_on_the_sky(header, 11, 4, key)
    if oddity == "repeated":
        header.append(("CRPIX1", header["CRPIX1"]))
    if oddity == "quoted":
        header["CRPIX1"] = str(header["CRPIX1"])
    fits.writeto("in.fits", FIELD, header)
    deblur_cli("restore", "in.fits", "--psf", "none", *CROP, "-o", "out.fits")
    assert corner_on_the_sky(fits.getheader("out.fits"), 0, 0, key) == pytest.approx(expected, abs=1e-9)


def test_a_table_of_distortions_follows_a_crop(deblur_cli):
    system = wcs.WCS(sky_header(60))
    table = np.random.default_rng(0).normal(size=(9, 9)).astype(np.float32)
    system.cpdis1 = system.cpdis2 = wcs.DistortionLookupTable(table, (1, 1), (1, 1), (8, 8))
    hdus = system.to_fits()
    hdus[0].data = FIELD
    hdus.writeto("in.fits")
    deblur_cli("restore", "in.fits", "--psf", "none", *CROP, "-o", "out.fits")
    with fits.open("out.fits") as out:
        found = wcs.WCS(out[0].header, out).pixel_to_world_values(5, 6)
    assert found == pytest.approx(np.array(system.pixel_to_world_values(16, 10)), abs=1e-7)


def test_sections_follow_a_crop(deblur_cli):
    sections = {"DATASEC": "[15:64,1:48]", "BIASSEC": "[1:8,1:48]", "DETSEC": "[200:101,1:96]"}
    fits.writeto("in.fits", FIELD, fits.Header(sections))
    deblur_cli("restore", "in.fits", "--psf", "none", *CROP, "-o", "out.fits")
    found = [fits.getheader("out.fits").get(key) for key in sections]
    assert found == ["[4:30,1:20]", None, "[200:147,9:48]"]


@pytest.mark.parametrize(
    ("cards", "sigmas"),
    [
        ({"CDELT1": -1 / 60, "CDELT2": 1 / 60, "CUNIT1": "arcmin", "CUNIT2": "arcmin"}, (1.5, 1.5)),
        ({"CDELT1": 1, "CDELT2": 1, "CD1_2": 1 / 3600, "CD2_1": 1 / 3600}, (1.5, 1.5)),
        ({"CDELT1": 1 / 3600, "CDELT2": 0.5 / 3600, "CROTA2": 30}, (3, 1.5)),
        ({"CTYPE1": "RA---ZPN", "CTYPE2": "DEC--ZPN", "CDELT1": 1 / 3600, "CDELT2": 1 / 3600}, (1.5, 1.5)),
        ({"CDELT1": 1 / 3600, "CDELT2": 1, "CUNIT1": "Degrees", "CUNIT2": "ARCSEC"}, (1.5, 1.5)),
        ({"PC1_1": 1 / 3600, "PC2_2": 1 / 3600}, (1.5, 1.5)),
        ({"PC1_1": 1, "PC2_2": 1, "PIXSCALE": 1}, (1.5, 1.5)),
        ({}, (3, 3)),
    ],
)
def test_the_plate_scale_is_the_standards(deblur_cli, cards, sigmas):
    fits.writeto("in.fits", FIELD, fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", **cards}))
    fits.writeto("psf.fits", spot(3, 3), fits.Header({"PIXSCALE": 0.5}))
    deblur_cli("restore", "in.fits", "--psf", "psf.fits", "--save-psf", "used.npy", "--crop", "0,0,8,8")
    used = np.load("used.npy")
    offsets = np.indices(used.shape) - np.reshape(used.shape, (2, 1, 1)) // 2
    assert np.sqrt((used * offsets**2).sum(axis=(1, 2))) == pytest.approx(sigmas, rel=0.05)


def test_a_file_cut_anywhere_but_between_extensions_is_refused(deblur_cli):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=np.ones(500))])
    fits.HDUList([fits.PrimaryHDU(FIELD[:8]), fits.CompImageHDU(FIELD), table]).writeto("whole.fits")
    with fits.open("whole.fits") as hdus:
        places = [hdus.fileinfo(number) for number in (1, 2)]
    for end in (place[key] + more for place in places for key in ("hdrLoc", "datLoc") for more in (3, 900)):
        Path("cut.fits").write_bytes(Path("whole.fits").read_bytes()[:end])
        assert deblur_cli("restore", "cut.fits", *PSF).failed_with("truncated"), end


def test_a_file_past_the_limit_is_refused_unread():
    class Endless(io.BytesIO):
        def read(self, size=-1):
            assert size is not None and 0 <= size < 10**6
            return super().read(size)

    header = fits.PrimaryHDU(np.zeros((2, 2), np.uint8)).header
    header["NAXIS1"] = header["NAXIS2"] = 30000
    with pytest.raises(deblur.InputError, match="30000×30000"):
        decode_picture(Endless(header.tostring().encode() + bytes(2880)))


def test_odd_text_and_the_users_history_stay(deblur_cli):
    fits.writeto("in.fits", FIELD, fits.Header([("OBJECT", "M@51"), ("HISTORY", "deblur this @ soon")]))
    edited("in.fits", b"M@51", b"M\t51")
    edited("in.fits", b"this @", b"this\t\xb0")
    for source, target in (("in.fits", "once.fits"), ("once.fits", "twice.fits")):
        assert deblur_cli("restore", source, *PSF, "-o", target).status == 0
    header = fits.getheader("twice.fits")
    history = [line for line in header["HISTORY"] if not line.startswith(("deblur| ", "deblur= "))]
    assert (header["OBJECT"], history[0], len(history)) == (
        "M 51",
        "deblur this ? soon",
        2,
    )


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_a_packed_file_stays_packed_without_loss(deblur_cli, dtype):
    images = [fits.CompImageHDU(FIELD.astype(dtype), name=name) for name in ("SCI", "SKY")]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto("x.fits.fz")
    deblur_cli("restore", "x.fits.fz", *PSF)
    deblur_cli("restore", "x.fits.fz", *PSF, "-o", "plain.npy")
    deblur_cli("restore", "x.fits.fz", *PSF, *CROP)
    with fits.open("x_sharp.fits.fz") as hdus:
        assert isinstance(hdus[1], fits.CompImageHDU)
        assert np.array_equal(hdus[1].data, np.load("plain.npy"))
        assert np.array_equal(hdus[2].data, sky := fits.getdata("x.fits.fz", 2))
    assert np.array_equal(fits.getdata("x_sharp_crop.fits.fz", 2), sky[4:24, 11:41])


def test_unsigned_blanks_become_nan_among_floats(deblur_cli):
    holes = np.pad(np.ones((5, 5), bool), ((0, 43), (0, 59)))
    hdu = fits.PrimaryHDU(np.where(holes, 0, FIELD).astype(np.uint16))
    hdu.header["BLANK"] = -32768
    hdu.writeto("in.fits")
    deblur_cli("restore", "in.fits", *PSF, "--float")
    assert np.array_equal(np.isnan(fits.getdata("in_sharp.fits")), holes)
