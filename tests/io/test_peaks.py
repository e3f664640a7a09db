"""Peaks that pass the input's integers are stored whole, by each writer, by the batch and by the page."""

import io
import time
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import deblur
from deblur._web.document import Document
from deblur._web.steering import Given, Steering
from tests.support.other_readers import by_imagej

PSF = ("--psf", "gaussian:1.5", "--content", "points", "--workers", 1)


def stars(dtype):
    """A field whose brightest pixel is at 80% of the type's range."""
    scene = np.zeros((32, 32))
    scene[[8, 12, 23, 25], [9, 24, 7, 20]] = [2600, 1500, 900, 2000]
    counts = np.random.default_rng(0).poisson(ndimage.gaussian_filter(scene, 1.5) + 10)
    return (counts * (np.iinfo(dtype).max // 255)).astype(dtype)


def whole(dtype):
    result = deblur.restore(stars(dtype), PSF[1], content="points", gamma="linear", as_float=True)
    assert result.max() > 2 * np.iinfo(dtype).max
    return pytest.approx(result, abs=1.01)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_imagej_and_tifffile_read_a_widened_stack(deblur_cli, dtype):
    ramp = np.tile(np.arange(256, dtype=np.uint16) * 256, (3, 1))
    tifffile.imwrite("ij.tif", stars(dtype), imagej=True, colormap=ramp)
    tifffile.imwrite("a.ome.tif", stars(dtype))
    assert deblur_cli("restore", "ij.tif", "a.ome.tif", *PSF).status == 0
    assert by_imagej("ij_sharp.tif")[0][0] == whole(dtype)
    with tifffile.TiffFile("a_sharp.ome.tif") as tiff, tifffile.TiffFile("ij_sharp.tif") as imagej:
        assert tiff.asarray() == whole(dtype)
        assert f'Type="{"uint16" if dtype == np.uint8 else "float"}"' in tiff.ome_metadata
        assert np.array_equal(imagej.pages[0].colormap, ramp)


def test_astropy_reads_widened_peaks_and_holes(deblur_cli):
    fits = pytest.importorskip("astropy.io.fits")
    hdu = fits.PrimaryHDU(np.pad(stars(np.uint16), ((0, 1), (0, 0))))
    hdu.header["BLANK"] = -32768
    hdu.writeto("in.fits")
    deblur_cli("restore", "in.fits", *PSF)
    result = fits.getdata("in_sharp.fits")
    assert np.isnan(result[-1]).all() and result[:-1].max() > 2 * 65535


def test_a_png_deepens_and_then_gives_way_to_tiff_unless_it_was_asked_for(deblur_cli):
    for dtype in (np.uint8, np.uint16):
        Image.fromarray(stars(dtype)).save(f"{dtype.__name__}.png")
    assert deblur_cli("restore", "uint16.png", *PSF, "-o", "x.png").failed_with("peaks reach", ".tif")
    assert "so the output is a TIFF" in deblur_cli("restore", ".", *PSF).err
    assert imagecodecs.imread("uint8_sharp.png") == whole(np.uint8)
    assert tifffile.imread("uint16_sharp_png.tif") == whole(np.uint16)
    assert (
        deblur_cli("restore", ".", *PSF, "--json").json["skipped"] == 2 == len(list(Path().glob("*sharp*")))
    )
    assert deblur_cli("restore", "uint16.png", *PSF, "-o", "preview.jpg").status == 0
    assert np.asarray(Image.open("preview.jpg")).max() > 240


def test_the_page_saves_what_the_command_writes(deblur_cli):
    Image.fromarray(stars(np.uint16)).save("a.png")
    document = Document(io.BytesIO(Path("a.png").read_bytes()), "a.png", Given(), lambda: None)
    document.prepare(insists=True)

    def saved(steering):
        document.steer(steering)
        while document.state()["phase"] not in ("done", "failed"):
            time.sleep(0.02)
        return document.save()

    record = deblur_cli("restore", "a.png", *PSF, "--json").json
    assert saved(Steering(PSF[1], content="points")) == (
        record["output"],
        Path(record["output"]).read_bytes(),
    )
    assert document.state()["output"] == record["output"]
    with pytest.raises(deblur.InputError, match="peaks reach"):
        saved(Steering(PSF[1], content="points", format="png"))
    assert saved(Steering("none")) == ("a_sharp.png", Path("a.png").read_bytes())
