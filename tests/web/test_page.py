"""The page in a real browser: its pixels and its saved files are the command's."""

import io

import numpy as np
import pytest
import tifffile
from PIL import Image
from playwright.sync_api import expect

import deblur
from scripts.browsing import canvas_of, picture_on, settle
from tests.support.pictures import blurred, shapes, to_bytes
from tests.web.person import check_against_the_command, drag, enter, pull, side


def test_a_chosen_picture_is_restored_unasked_and_saved(page, serve, small, listed, deblur_cli):
    page.goto(serve())
    expect(page.get_by_text("Drop a blurred picture here")).to_be_visible()
    expect(page.get_by_role("button", name="Fit")).to_be_hidden()
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose a picture").click()
    chooser.value.set_files(small)
    expect(page.get_by_role("status")).to_have_text("Done. Out of focus, 5.5 px.")
    written = Image.open(check_against_the_command(page, deblur_cli))
    assert round(written.info["dpi"][0]) == 300
    before, after = np.asarray(Image.open(small)), np.asarray(written)
    np.testing.assert_array_equal(side(page, "before")[..., 0], before)
    np.testing.assert_array_equal(side(page, "after")[..., 0], after)

    box = page.locator("#canvas").bounding_box()
    pull(page, *((box["x"] + x, box["y"] + 200) for x in (2, picture_on(page)[1][0] + 50)))
    settle(page)
    np.testing.assert_array_equal(picture_on(page)[0][..., 0], np.hstack([before[:, :50], after[:, 50:]]))

    expect(page.locator(".candidate").first).to_have_attribute("aria-pressed", "true")
    kernel = page.request.get(page.locator(".kernel").nth(1).evaluate("each => each.src")).body()
    assert np.count_nonzero(Image.open(io.BytesIO(kernel))) == 13


def test_every_control_reaches_the_result_and_undo_takes_it_back(page, serve, photo, deblur_cli):
    page.goto(serve(photo, "gaussian:1"))
    first = side(page, "after")
    page.get_by_text("Draw streak").click()
    drag(page, (40, 60), (52, 51))
    expect(page.locator("#command")).to_contain_text("--psf motion:15,36.9")
    enter(page, "Size", 11)
    enter(page, "Angle", 0)
    enter(page, "Noise", 0.7)
    page.get_by_label("Content").select_option("graphic")
    page.get_by_label("Quality").select_option("classic")
    whole = side(page, "after")
    np.testing.assert_array_equal(
        whole, deblur.restore(Image.open(photo), "motion:11,0", noise=0.007, content="graphic")
    )
    page.locator("#toolbar").get_by_text("Region", exact=True).click()
    drag(page, (120, 100), (30, 20))
    page.get_by_label("Format").select_option("tiff")
    page.get_by_label("Keep peaks").check()
    expect(page.locator("#command")).to_contain_text("--region 30,20,90,80 --format tiff --float")
    assert tifffile.imread(check_against_the_command(page, deblur_cli)).dtype == np.float32
    np.testing.assert_array_equal(side(page, "after")[:, :25], np.asarray(Image.open(photo))[:, :25])

    for _ in range(3):
        page.keyboard.press("Control+z")
    np.testing.assert_array_equal(side(page, "after"), whole)
    page.get_by_role("button", name="Reset").click()
    np.testing.assert_array_equal(side(page, "after"), first)


def test_a_flood_of_changes_ends_on_the_last(page, serve, small):
    page.goto(serve(small, "disk:5.5"))
    for key in ["ArrowRight"] * 25 + ["End", "Home"] + ["PageUp"] * 7:
        page.get_by_label("Strength slider").press(key)
    strength = float(page.get_by_label("Strength", exact=True).input_value())
    assert 2 < strength < 3
    expected = deblur.restore(Image.open(small), "disk:5.5", strength=strength)
    np.testing.assert_array_equal(side(page, "after")[..., 0], expected)


def test_failures_and_warnings_are_shown_in_the_words_of_the_page(page, serve, tmp_path):
    Image.fromarray(to_bytes(shapes(40, 40))).save(tmp_path / "small.png")
    page.goto(serve(tmp_path / "small.png"))
    notes = page.get_by_role("list", name="Warnings")
    expect(notes).to_contain_text("too small or too plain to show one; choose its kind and size.")
    page.get_by_label("Kind").select_option("points")
    settle(page, "failed")
    expect(notes).to_contain_text("star")
    expect(page.get_by_role("button", name="Save", exact=True)).to_be_disabled()


def test_a_large_picture_can_be_stopped_zoomed_and_panned(page, serve, tmp_path):
    pixels = np.random.default_rng(0).integers(0, 256, (2400, 3000), np.uint8)
    Image.fromarray(pixels).save(tmp_path / "large.bmp")
    page.goto(serve(tmp_path / "large.bmp", "disk:31"))
    page.get_by_role("button", name="Cancel").click()
    page.get_by_role("slider", name="Divider").press("End")
    settle(page, "stopped")
    overview = picture_on(page)[0]
    assert overview.shape[1] / overview.shape[0] == pytest.approx(1.25, abs=0.01)
    assert overview.std() < pixels.std() / 2  # it is averaged, not sampled

    for key in "1+++":
        page.locator("#canvas").press(key)
    for _ in range(2):
        page.locator("#canvas").press("ArrowRight")
    settle(page, "stopped")
    shown = canvas_of(page)[..., 0]
    top, left = (side // 2 + side % 2 for side in shown.shape)
    np.testing.assert_array_equal(
        shown[top : top + 160, left : left + 160], np.kron(pixels[1200:1220, 1515:1535], np.ones((8, 8)))
    )
    page.get_by_role("button", name="Resume").click()
    expect(page.get_by_role("progressbar")).to_be_visible()


def test_a_stack_has_a_slider_and_a_stretch(page, serve, tmp_path, deblur_cli):
    frames = np.stack([blurred(shapes(seed=seed), noise=0.01) for seed in range(3)])
    frames = np.rint(1000 + 400 * frames).astype(np.uint16)
    tifffile.imwrite(tmp_path / "cells.tif", frames, imagej=True, metadata={"axes": "TYX"})
    page.goto(serve(tmp_path / "cells.tif", "box:5"))
    restored = tifffile.imread(check_against_the_command(page, deblur_cli))
    page.get_by_label("Page", exact=True).press("End")
    expect(page.locator("#page-name")).to_have_text("3 of 3 (T 3)")
    low, high = np.quantile(frames, [0.0005, 0.9995])
    for which, stack in (("before", frames), ("after", restored)):
        shares = np.clip((stack[2] - low) / (high - low), 0, 1)
        np.testing.assert_allclose(side(page, which)[..., 0], 255 * shares, atol=0.51)
    page.get_by_label("Stretch").select_option("root")
    np.testing.assert_allclose(side(page, "after")[..., 0], 255 * shares**0.5, atol=0.51)


def test_it_follows_the_theme_and_labels_its_controls(page, serve, photo):
    page.goto(serve(photo, "none"))
    settle(page)
    for scheme, is_bright in (("light", True), ("dark", False)):
        page.emulate_media(color_scheme=scheme)
        assert (Image.open(io.BytesIO(page.screenshot())).convert("L").getpixel((2, 2)) > 128) == is_bright
    unnamed = """[...document.querySelectorAll("input, select, button, [tabindex]")]
        .filter((each) => !(each.labels?.length || each.ariaLabel || each.matches("button:not(:empty)")))"""
    assert page.evaluate(f"{unnamed}.map((each) => each.id)") == []
    reached = set()
    for _ in range(30):
        page.keyboard.press("Tab")
        reached.add(page.evaluate("document.activeElement.id"))
    assert {"open", "save", "canvas", "divider", "kind", "strength-slider", "region", "copy"} <= reached
