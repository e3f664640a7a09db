"""``deblur restore`` on one file."""

import os
import re
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import deblur
from tests.support.pictures import blurred, or_else, psnr, shapes, to_bytes

pytestmark = pytest.mark.quick

PICTURE = to_bytes(blurred(shapes(48, 64), noise=0.01))


@pytest.fixture
def restore(deblur_cli):
    Image.fromarray(PICTURE).save("in.png")
    return lambda *arguments: deblur_cli("restore", "in.png", *or_else("box:5", arguments))


def listing():
    return sorted(path.name for path in Path().iterdir())


def test_the_default_output_lies_beside_the_input(restore):
    run = restore()
    assert run.out.startswith("Wrote in_sharp.png: --psf box:5, noise 0.0")
    assert (run.status, run.err, listing()) == (0, "", ["in.png", "in_sharp.png"])
    np.testing.assert_array_equal(Image.open("in_sharp.png"), deblur.restore(PICTURE, "box:5"))


def test_json(restore):
    record = restore("--json", "--noise", "0.02", "--content", "graphic", "-o", "new/out.tif").json
    expected = {"format": 2, "psf": "box:5", "noise": 0.02, "content": "graphic", "width": 64, "height": 48}
    assert {key: record[key] for key in expected} == expected
    assert not record["psf_estimated"]
    assert not record["noise_estimated"]
    same = deblur.restore(PICTURE, "box:5", 0.02, "graphic")
    np.testing.assert_array_equal(tifffile.imread(record["output"]), same)


def test_strength_turns_one_way(restore):
    def roughness(strength):
        restore("--strength", strength, "--content", "photo", "-o", "out.npy", "--force")
        return np.abs(np.diff(np.load("out.npy").astype(float))).mean()

    assert roughness(0.3) < roughness(1) < roughness(3)


def test_a_file_is_replaced_only_by_force(restore):
    Path("out.png").write_text("mine")
    assert restore("-o", "out.png").failed_with("--force")
    assert Path("out.png").read_text() == "mine"
    assert restore("-o", "out.png", "--force").status == 0
    assert Image.open("out.png").size == (64, 48)


@pytest.mark.parametrize("option", ["-o", "--figure", "--save-psf"])
@pytest.mark.parametrize("name", ["in.png", "./in.png", "soft.png", "hard.png", "missing/../in.png"])
def test_the_input_is_never_replaced(restore, option, name):
    Path("soft.png").symlink_to("in.png")
    Path("hard.png").hardlink_to("in.png")
    assert restore(option, name, "--force").failed_with("never replaced")
    np.testing.assert_array_equal(Image.open("in.png"), PICTURE)


def test_the_psf_file_is_an_input_too(restore):
    np.save("psf.npy", np.ones((3, 3)))
    assert restore("--psf", "psf.npy", "-o", "psf.npy", "--force").failed_with("never replaced")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-o", "out.gif"], ".png"),
        (["-o", "out.png", "--format", "tiff"], "contradicts"),
        (["-o", "out.png", "--figure", "OUT.png"], "two outputs"),
        (["-o", "in.png/out.png"], "cannot write"),
        (["-o", "x" * 300 + ".png"], "cannot write"),
        (["--psf", "box:99"], "larger than the picture"),
        (["--psf", "missing.csv"], "neither a file"),
        (["--noise", "5"], "5 of 255 levels is 0.02"),
        (["--noise", "nan"], "finite"),
        (["--crop", "1,2,3"], "X,Y,W,H"),
        (["--crop", "60,0,10,10"], "past the picture (64×48)"),
        (["--crop", "100,100,10,10"], "past the picture"),
        (["--figure", "figure.txt"], ".pdf"),
        (["--workers", "2", "--scheduler", ""], "only one"),
    ],
)
def test_bad_options_get_one_line_and_leave_nothing(restore, arguments, words):
    assert restore(*arguments).failed_with(words)
    assert listing() == ["in.png"]


def test_bad_inputs_get_one_line_and_leave_nothing(restore, deblur_cli):
    Path("cut.png").write_bytes(Path("in.png").read_bytes()[:500])
    Path("text.png").write_text("hello")
    for name, words in [("cut.png", "truncated"), ("text.png", "not a picture"), ("no.png", "no such file")]:
        assert deblur_cli("restore", name, "-o", "new/out.png").failed_with(name, words)
    assert listing() == ["cut.png", "in.png", "text.png"]


def test_a_crop_shows_what_the_whole_would(restore):
    whole, part = restore("--json").json, restore("--crop", "10,5,30,20", "--json").json
    assert (part["output"], part["noise"]) == ("in_sharp_crop.png", whole["noise"])
    assert psnr(Image.open(part["output"]), np.asarray(Image.open(whole["output"]))[5:25, 10:40], 255) > 38


def test_a_misnamed_file_gets_its_true_suffix(deblur_cli):
    Image.fromarray(PICTURE).save("in.png", "JPEG")
    assert deblur_cli("restore", "in.png", "--psf", "box:5").status == 0
    assert Image.open("in_sharp.jpg").format == "JPEG"


def test_every_page_of_a_stack_is_restored(deblur_cli):
    stack = np.stack([PICTURE, PICTURE[::-1]])
    tifffile.imwrite("in.tif", stack)
    assert len(deblur_cli("restore", "in.tif", "--psf", "box:5", "--json").json["pages"]) == 2
    np.testing.assert_array_equal(tifffile.imread("in_sharp.tif")[1], deblur.restore(stack[1], "box:5"))
    assert deblur_cli("restore", "in.tif", "-o", "out.png").failed_with("2 pages", ".tif")


def test_a_loss_is_told(deblur_cli):
    np.save("in.npy", PICTURE / 255)
    run = deblur_cli("restore", "in.npy", "--psf", "box:5", "-o", "out.bmp")
    assert "Note: BMP cannot hold floating-point" in run.err


def test_a_name_stays_text_in_the_figure_and_the_terminal(deblur_cli):
    name = "$\\frac{$ [red]\x1b[2J 写真.png"
    Image.fromarray(PICTURE).save(name)
    run = deblur_cli("restore", name, "--psf", "box:5", "--figure", "figure.png")
    assert (run.status, run.err) == (0, "")
    assert "$\\frac{$ [red]\\x1b[2J 写真_sharp.png" in run.out
    figure = np.asarray(Image.open("figure.png").convert("L"), float)
    before, after = (
        np.percentile(abs(np.diff(half[80:500])), 99.8) for half in np.array_split(figure, 2, axis=1)
    )
    assert after > before


@pytest.mark.skipif(os.name != "posix", reason="needs a terminal")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_terminal_shows_a_bar_and_an_interrupt_leaves_nothing(tmp_path, number):
    Image.fromarray(np.tile(PICTURE, (40, 40))).save(tmp_path / "in.png")
    terminal, theirs = os.openpty()
    command = [sys.executable, "-m", "deblur", "restore", tmp_path / "in.png", "--psf", "box:5"]
    with subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        shown = b""
        while not re.search(rb"[1-9]\d?%", shown) and select.select([terminal], [], [], 30)[0]:
            shown += os.read(terminal, 4096)
        process.send_signal(number)
        deadline = time.monotonic() + 10
        while process.poll() is None and time.monotonic() < deadline:
            if select.select([terminal], [], [], 0.05)[0]:  # a terminal that nobody reads blocks its writer
                shown += os.read(terminal, 4096)
        process.kill()
        assert process.wait() == 128 + number
    while select.select([terminal], [], [], 0.2)[0]:
        shown += os.read(terminal, 65536)
    os.close(terminal)
    os.close(theirs)
    assert b"left" in shown
    assert shown.rstrip().endswith(b"Error: interrupted")
    assert [path.name for path in tmp_path.iterdir()] == ["in.png"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "needs a PSF"),
        (["--psf", "box:3", "--psf", "box:5"], "only one kernel"),
        (["--psf", "box:3", "--quality", "classic"], "trained network"),
    ],
)
def test_a_refit_that_cannot_be_made_is_refused(deblur_cli, arguments, words):
    assert deblur_cli("restore", "any.png", "--refit-psf", *arguments).failed_with(words)
