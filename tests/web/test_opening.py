"""How pictures get onto the page, and how they are first shown."""

import os
import shlex
import signal
import subprocess
import threading
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from playwright.sync_api import expect
from skimage import data

from deblur._io import images
from deblur._pipeline import study
from deblur._util.notes import Note
from scripts.browsing import running, settle
from tests.support.pictures import blurred, psnr, shapes, to_bytes
from tests.web.person import button, check_against_the_command, drop, enter, field, side, spot

PASTE = """async (bytes) => navigator.clipboard.write(
    [new ClipboardItem({ "image/png": new Blob([new Uint8Array(bytes)], { type: "image/png" }) })])"""


def stack(path, pixels, axes):
    tifffile.imwrite(
        path, pixels, photometric="rgb" if "S" in axes else "minisblack", metadata={"axes": axes}
    )
    return path


def test_a_name_stays_text_and_a_bad_file_changes_nothing(page, serve, small):
    name, half = "-<img src=x onerror=alert(1)> it's $HOME.png", small.with_name("<b>half.png")
    half.write_bytes(small.read_bytes()[:300])
    page.goto(serve(psf="disk:5.5"))
    page.evaluate(PASTE, list(small.read_bytes()))
    page.keyboard.press("Control+v")
    np.testing.assert_array_equal(side(page, "before")[..., 0], Image.open(small))
    drop(page, small.rename(small.with_name(name)))
    expect(page.locator("#name")).to_have_text(name)
    enter(page, "Strength", 2)
    shown = side(page, "after")
    drop(page, half)
    expect(page.get_by_role("alert")).to_contain_text(
        "<b>half.png was not opened. This PNG file is truncated"
    )
    page.reload()
    np.testing.assert_array_equal(side(page, "after"), shown)
    words = shlex.split(page.locator("#command").text_content())[2:]
    assert words == [f"./{name}", "--psf", "disk:5.5", "--strength", "2"]


def test_a_cancelled_file_leaves_the_picture_and_its_history(page, serve, small, photo, monkeypatch):
    page.goto(address := serve(small, "none"))
    enter(page, "Strength", 2)
    decode, arrived, cancelled = images.decode_picture, threading.Event(), threading.Event()

    def decode_slowly(file):
        arrived.set()
        cancelled.wait(60)
        return decode(file)

    monkeypatch.setattr(images, "decode_picture", decode_slowly)
    drop(page, photo)
    expect(page.get_by_role("status")).to_have_text("Opening photo.png…")
    assert arrived.wait(60)
    button(page, "Cancel").click()
    settle(page)
    cancelled.set()
    # Uploads take turns, so the first has ended when this one is refused.
    assert page.request.post(f"{address}pictures?name=a&size=1", data="a").status == 400
    assert page.request.get(f"{address}state").json()["output"] == "small_sharp.png"
    button(page, "Undo").click()
    expect(field(page, "Strength")).to_have_value("1")


def test_a_double_click_on_cancel_stops_the_work(page, serve, small, listed):
    listed.clear()
    page.goto(address := serve(small))
    settle(page, "estimating")
    page.mouse.move(*spot(button(page, "Cancel")))
    for count in (1, 2):
        page.mouse.down(click_count=count)
        page.mouse.up(click_count=count)
        settle(page, "stopped")
    assert page.request.get(f"{address}state").json()["phase"] == "stopped"
    listed.set()
    button(page, "Resume").click()
    settle(page)


def test_dim_pictures_are_stretched(page, serve, listed, tmp_path):
    scene = np.stack([shapes(48, 56, seed) for seed in range(2)])
    colour = stack(tmp_path / "colour.tif", np.stack([1000 * scene] * 3, -1).astype(np.uint16), "TYXS")
    page.goto(serve())
    for path in (colour, stack(tmp_path / "grey.tif", (20 * scene).astype(np.uint8), "TYX")):
        drop(page, path)
        expect(page.locator("#name")).to_have_text(path.name)
        np.testing.assert_allclose(side(page, "before")[..., 0], 255 * scene[0] / 0.9, atol=15)
        thumbnail = page.request.get(page.locator(".detail").last.evaluate("each => each.src")).body()
        (tmp_path / "thumbnail.png").write_bytes(thumbnail)
        assert np.max(Image.open(tmp_path / "thumbnail.png")) > 240
        expect(field(page, "Brightness")).to_be_visible()


def test_each_picture_starts_afresh(page, serve, small, tmp_path):
    planes = to_bytes(np.stack([shapes(24, 24, seed) for seed in range(4)]))
    page.set_viewport_size({"width": 1200, "height": 500})
    page.goto(serve(stack(tmp_path / "a.tif", planes[:2], "QYX"), "none", axes="Z"))
    expect(page.locator("#command")).to_contain_text("--axes Z")
    page.keyboard.press("r")
    button(page, "Copy the command").scroll_into_view_if_needed()
    drop(page, stack(tmp_path / "b.tif", planes.reshape(2, 2, 24, 24), "ZCYX"))
    expect(page.locator("#command")).to_have_text("deblur restore b.tif --psf none")
    expect(page.get_by_role("radio", name="Move")).to_be_checked()
    assert page.locator("#panel").evaluate("each => each.scrollTop") == 0
    enter(page, "Axes", "tc")
    expect(page.locator("#command")).to_contain_text("--axes TC")


def test_a_given_blur_that_does_not_suit_a_dropped_picture_gives_way(page, serve, small, listed):
    page.goto(serve(psf="disk:101"))
    drop(page, small)
    expect(page.get_by_role("status")).to_have_text("Done. Out of focus, 5.5 px.")
    expect(page.get_by_role("list", name="Warnings")).to_contain_text("The given blur was left out")


def test_nearly_equal_notes_on_the_pages_are_one(page, serve, tmp_path, monkeypatch):
    def count_specks(observation, *_, **__):
        count = int(observation.pixels.max())
        note = Note(f"{'1 speck was' if count == 1 else f'{count} specks were'} inpainted")
        return study.PageReport(study.NO_BLUR, None, notes=(note,)), study.NOTHING

    monkeypatch.setattr(study, "study", count_specks)
    planes = np.ones((30, 16, 16), np.uint8) * (np.arange(30, dtype=np.uint8) % 8 + 1)[:, None, None]
    planes[:, 0, 0] = 0
    page.goto(serve(stack(tmp_path / "a.tif", planes, "ZYX"), "none"))
    settle(page)
    notes = page.get_by_role("listitem").filter(has_text="speck")
    expect(notes).to_have_text(["Page 1: 1 speck was inpainted (29 more pages have such a note)."])
    page.get_by_label("Page", exact=True).press("ArrowRight")
    expect(notes).to_contain_text(["Page 2: 2 specks were"])


def test_several_dropped_files_are_one_burst(page, serve, deblur_cli):
    scene, paths = data.camera()[100:172, 200:288] / 255, [Path(f"{name}.png") for name in "abcd"]
    for shift, path in enumerate(paths[1:]):
        frame = blurred(scene, noise=0.02, seed=shift)[shift : shift + 64, 2 * shift : 2 * shift + 80]
        Image.fromarray(to_bytes(frame)).save(path)
    paths[0].write_bytes(paths[1].read_bytes()[:300])
    page.goto(serve(psf="box:5"))
    drop(page, *paths)
    notes = page.get_by_role("list", name="Warnings")
    expect(notes).to_contain_text("3 of 4 frames were combined")
    expect(notes).to_contain_text("a.png was left out")
    written = check_against_the_command(page, deblur_cli)
    reference = Path(written.name.replace("_combined", ""))
    np.testing.assert_array_equal(side(page, "before")[..., 0], Image.open(reference))
    np.testing.assert_array_equal(after := side(page, "after")[..., 0], Image.open(written))
    shift = paths.index(reference) - 1
    sharp = 255 * scene[shift : shift + 64, 2 * shift : 2 * shift + 80]
    assert psnr(after, sharp, 255) > psnr(np.asarray(Image.open(reference)), sharp, 255) + 3


def test_ctrl_c_stops_it_at_work_leaves_no_file_and_the_page_says_so(page, photo, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    environment = os.environ | {"TMPDIR": str(scratch)}
    with running(cwd=scratch, env=environment, stderr=subprocess.PIPE) as (process, address):
        assert address.startswith("http://127.0.0.1:")
        page.goto(address)
        drop(page, photo)
        expect(page.locator("#name")).to_have_text("photo.png")
        expect(page.get_by_role("progressbar")).to_be_visible()
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0
        assert process.stderr.read() == ""
    expect(page.get_by_role("alert")).to_contain_text("The server has stopped")
    expect(page.get_by_role("progressbar")).to_be_hidden()
    expect(button(page, "Save")).to_be_disabled()
    assert sorted(tmp_path.rglob("*")) == [photo, scratch]
