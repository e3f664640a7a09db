"""HEIC, AVIF and raw files."""

import io
import os
import struct
import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps

from deblur._io.images import read_picture
from deblur._pipeline.pages import frame_of, observations_of
from deblur._web import display
from tests.support.other_readers import by_exiftool, with_exiftool
from tests.support.pictures import blurred, shapes, to_bytes

SCENE = np.dstack([blurred(shapes(64, 96, seed)) for seed in range(3)])
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def save_phone_picture(name, orientation=1, **options):
    exif = Image.Exif()
    exif.update({271: "Phone", 274: orientation})
    image = Image.fromarray(to_bytes(SCENE))
    if name.endswith("heic"):
        heif = pytest.importorskip("pillow_heif")
        heif.from_pillow(image).save(name, quality=95, chroma=444, exif=exif.tobytes(), **options)
    else:
        image.save(name, quality=95, subsampling="4:4:4", exif=exif.tobytes(), **options)
    image.getexif()[274] = orientation
    return np.asarray(ImageOps.exif_transpose(image))


def save_dng(name, light, orientation=1, more=(), preview=None):
    """Record linear sRGB through an RGGB mosaic, in 12 bits above a black level."""
    pytest.importorskip("rawpy")
    rows, columns = np.indices(light.shape[:2]) % 2
    mosaic = np.take_along_axis(light, (rows + columns)[..., None], 2)[..., 0]
    from_xyz = [3.2406, -1.5372, -0.4986, -0.9689, 1.8758, 0.0415, 0.0557, -0.2040, 1.0570]
    tags = [
        (271, "s", 0, "Maker"),
        (272, "s", 0, "Model"),
        (274, "H", 1, orientation),
        (33421, "H", 2, (2, 2)),
    ]
    tags += [
        (33422, "B", 4, (0, 1, 1, 2)),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50714, "H", 1, 95),
        (50717, "H", 1, 4095),
    ]
    tags += [(50721, "2i", 9, [n for x in from_xyz for n in (round(10000 * x), 10000)]), (50778, "H", 1, 21)]
    tags += [(50728, "2I", 3, (1, 1) * 3)]
    samples = np.rint(95 + 4000 * mosaic).astype(np.uint16)
    with tifffile.TiffWriter(name) as tiff:
        if preview is not None:
            options = {"subfiletype": 1, "subifds": 1, "compression": "jpeg", "rowsperstrip": len(preview)}
            tiff.write(preview, extratags=tags[:3] + tags[5:6] + tags[8:], metadata=None, **options)
        tiff.write(samples, photometric="cfa", extratags=[*tags, *more], metadata=None)


@pytest.mark.parametrize("orientation", [1, 2, 6, 7])
@pytest.mark.parametrize("name", ["in.heic", "in.avif"])
def test_a_phones_picture_is_turned_once_and_keeps_its_profile(copy, name, orientation):
    shown = save_phone_picture(name, orientation, icc_profile=PROFILE)
    assert copy(name).status == 0
    result = Image.open("in_sharp.png")
    assert np.abs(np.asarray(result, int) - shown).mean() < 2
    assert (result.info["icc_profile"], result.getexif()[271], result.getexif().get(274, 1)) == (
        PROFILE,
        "Phone",
        1,
    )


@pytest.mark.parametrize("bits", [10, 12])
@pytest.mark.parametrize("name", ["in.heic", "in.avif"])
def test_deep_samples_and_wide_primaries_are_kept(copy, name, bits):
    if name == "in.avif":
        samples = np.rint(SCENE * (2**bits - 1)).astype(np.uint16)
        Path(name).write_bytes(imagecodecs.avif_encode(samples, 99, bitspersample=bits, pixelformat="yuv444"))
        Path(name).write_bytes(
            Path(name).read_bytes().replace(b"nclx\0\2", b"nclx\0\x0c").replace(b"nclx\0\1", b"nclx\0\x0c")
        )
    else:
        heif = pytest.importorskip("pillow_heif")
        image = heif.from_bytes(
            f"RGB;{bits}", (96, 64), np.rint(SCENE * (2**bits - 1)).astype("<u2").tobytes()
        )
        image.save(name, quality=-1, chroma=444, color_primaries=12, transfer_characteristics=13)
    copy(name)
    written = Path("in_sharp.png").read_bytes()
    assert np.abs(imagecodecs.png_decode(written) / 65535 - SCENE).mean() < 0.003
    assert b"cICP\x0c" in written


def test_a_raw_file_can_become_an_upright_linear_tiff(copy):
    light = np.kron(np.random.default_rng(0).uniform(0.05, 0.6, (2, 3, 3)), np.ones((32, 32, 1)))
    save_dng("in.dng", light, orientation=6)
    assert "linear" in copy("in.dng", "--gamma", "linear").err
    with tifffile.TiffFile("in_sharp.tif") as tiff:
        developed, profile = tiff.asarray(), tiff.pages[0].iccprofile
    assert developed.dtype == np.uint16
    np.testing.assert_allclose(
        developed[16::32, 16::32] / 65535, np.rot90(light, -1)[16::32, 16::32], atol=0.01
    )
    grey = ImageCms.profileToProfile(
        Image.new("RGB", (1, 1), (46,) * 3), io.BytesIO(profile), io.BytesIO(PROFILE)
    )
    np.testing.assert_allclose(np.asarray(grey), 118, atol=1)  # 18% of white


@pytest.mark.parametrize("name", ["in.heic", "in.avif", "in.dng"])
@pytest.mark.parametrize("share", [0.02, 0.5, 0.99])
def test_a_truncated_file_gets_one_line_and_no_output(copy, name, share):
    save_dng(name, SCENE) if name == "in.dng" else save_phone_picture(name)
    data = Path(name).read_bytes()
    Path(name).write_bytes(data[: int(share * len(data))])
    assert copy(name).failed_with("truncated")
    assert [path.name for path in Path().iterdir()] == [name]


@pytest.mark.parametrize("name", ["in.heic", "in.avif", "in.dng"])
def test_the_size_limit_is_checked_on_the_header(copy, name):
    if name == "in.dng":
        save_dng(name, SCENE)
        with tifffile.TiffFile(name, mode="r+b") as tiff:
            for code in (256, 257, 278):
                tiff.pages[0].tags[code].overwrite(40000)
    else:
        save_phone_picture(name)
        Path(name).write_bytes(
            Path(name).read_bytes().replace(struct.pack(">4xII", 96, 64), struct.pack(">4xII", 40000, 40000))
        )
    assert copy(name).failed_with("40000×40000", "limit")


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [("in.heic", "pi_heif", "heic"), ("in.dng", "rawpy", "raw"), ("in.fits", "astropy.io", "fits")],
)
def test_a_missing_extra_is_named(copy, monkeypatch, name, module, extra):
    if extra == "fits":
        Path(name).write_bytes(b"SIMPLE  =")
    elif extra == "raw":
        save_dng(name, SCENE)
    else:
        save_phone_picture(name)
    monkeypatch.setitem(sys.modules, module, None)
    assert copy(name).failed_with(f'pip install ".[{extra}]"')


@pytest.mark.parametrize(
    ("options", "names"),
    [([], {"a_sharp.jpg", "a_sharp.tif"}), (["--format", "png"], {"a_sharp.png", "a_sharp_dng.png"})],
)
def test_a_raw_file_and_its_jpeg_twin_get_an_output_each(copy, options, names):
    save_dng("a.dng", SCENE)
    Image.fromarray(to_bytes(SCENE)).save("a.jpg")
    assert copy(".", *options, "--json").json["unchanged"] == 2
    assert {path.name for path in Path().glob("*sharp*")} == names
    assert copy(".", *options, "--json").json["skipped"] == 2


def test_a_format_that_is_only_read_cannot_be_asked_for(copy):
    Image.fromarray(to_bytes(SCENE)).save("a.png")
    assert copy("a.png", "-o", "b.heic").failed_with("end its name in .png")


def srgb(light):
    return 1.055 * light ** (1 / 2.4) - 0.055


def wall_and_lamp(lamp):
    light = np.full((64, 96, 3), 0.1)
    light[:, 60:] = np.linspace(0.01, 0.4, 36)[:, None]
    light[8:14, 8:14] = lamp
    return light


@pytest.mark.parametrize("stops", [0, 1])
def test_a_raw_files_exposure_is_steady_and_is_the_stated_one(copy, stops):
    for lamp in (0.5, 0.8, 1):
        save_dng("in.dng", wall_and_lamp(lamp), more=[(50730, "2i", 1, (stops, 1))])
        copy("in.dng", "--force")
        assert tifffile.imread("in_sharp.tif")[40, 30] / 65535 == pytest.approx(
            srgb(0.1 * 2**stops), abs=0.005
        )


def test_a_raw_file_gets_the_tones_of_the_cameras_own_picture(copy):
    def camera(light):
        return srgb(1.15 * light**1.3 / (light**1.3 + 0.15))

    for light in (wall_and_lamp(0.9), np.dstack([blurred(shapes(64, 96)) ** 2.2] * 3)):
        save_dng("in.dng", light, preview=to_bytes(camera(light)))
        copy("in.dng", "--force")
        assert np.median(np.abs(tifffile.imread("in_sharp.tif") / 65535 - camera(light))) < 0.01
        assert np.median(np.abs(srgb(light) - camera(light))) > 0.025


def test_a_raw_files_preview_is_not_read_from_freed_memory(copy):
    light = wall_and_lamp(0.9)
    save_dng("in.dng", light, preview=to_bytes(light**0.3))
    command = [sys.executable, "-m", "deblur", "restore", "in.dng", "--psf", "none", "--workers", "1"]
    subprocess.run(
        command, env=os.environ | {"MALLOC_PERTURB_": "7"}, check=True
    )  # glibc spoils what is freed
    assert np.median(np.abs(tifffile.imread("in_sharp.tif") / 65535 - light**0.3)) < 0.01


def test_a_raw_file_is_restored_in_linear_light_shown_as_a_photograph_and_never_copied(deblur_cli):
    save_dng("in.dng", wall_and_lamp(1))
    (page,) = read_picture(Path("in.dng")).pages
    assert observations_of([page])[0].linear
    tile = Image.open(io.BytesIO(display.png_of(page, frame_of(page), display.stretch_of([page]))))
    assert tile.getpixel((30, 40)) == pytest.approx([255 * srgb(0.1)] * 3, abs=2)
    deblur_cli("restore", "in.dng", "--psf", "none")
    assert tifffile.imread("in_sharp.tif").shape == (64, 96, 3)


@pytest.mark.parametrize("suffix", ["tif", "jpg"])
def test_a_raw_file_keeps_its_cameras_records(copy, suffix):
    save_dng("in.dng", SCENE, orientation=6, more=[(33434, "2I", 1, (1, 250))])
    tags = {"FNumber": 2.8, "LensModel": "50mm", "GPSLatitude": 48.5, "Credit": "Agency", "Rating": 3}
    with_exiftool("in.dng", tags | {"XMP-crs:Exposure2012": 1})
    copy("in.dng", "-o", f"out.{suffix}")
    found = by_exiftool(f"out.{suffix}")
    assert found.items() >= (tags | {"Model": "Model", "ExposureTime": 0.004}).items()
    assert found.get("Orientation", 1) == 1 and not found.keys() & {"Exposure2012", "DNGVersion"}


@pytest.mark.parametrize("main", [0, 1])
def test_the_colours_are_those_of_the_main_picture(copy, main):
    heif, samples = pytest.importorskip("pillow_heif"), to_bytes(SCENE).tobytes()
    file = heif.from_bytes("RGB", (96, 64), samples)
    file.add_frombytes("RGB", (96, 64), samples)
    keys = ("color_primaries", "transfer_characteristics", "matrix_coefficients", "full_range_flag")
    for image, codes in zip(file, [(9, 16, 9, 1), (12, 13, 6, 1)], strict=True):
        image.info["nclx_profile"] = dict(zip(keys, codes, strict=True))
    file.save("in.heic", primary_index=main)
    copy("in.heic")
    (page,) = read_picture(Path("in.heic")).pages
    for data in (
        Path("in_sharp.png").read_bytes(),
        display.png_of(page, frame_of(page), display.Stretch(0, 255)),
    ):
        assert (b"cICP\x09\x10", b"cICP\x0c\x0d")[main] in data
    assert ("primaries" in copy("in.heic", "-o", "out.jpg").err) == (main == 0)  # no profile describes HDR
    if main:
        red = by_exiftool("out.jpg")["RedMatrixColumn"]
        assert np.array(red.split(), float) == pytest.approx(
            [0.515, 0.241, -0.001], abs=0.002
        )  # Display P3's
