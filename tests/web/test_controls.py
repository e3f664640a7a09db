"""The controls hold still, and what they show is what is restored and saved."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from scripts.browsing import settle
from tests.web.person import (
    button,
    check_against_the_command,
    drag,
    enter,
    field,
    pull,
    side,
    spot,
    type_in,
)

WATCH_THE_LAYOUT = """() => {
    const controls = document.querySelectorAll("input, select, button:not(.candidate, #dismiss), canvas");
    window.places = {};
    const look = () => {
        for (const each of controls) {
            const { x, y, width, height } = each.getBoundingClientRect();
            (places[each.id || `tool ${each.value}`] ??= new Set()).add([x, y, width, height].join());
        }
    };
    look();
    new MutationObserver(look).observe(document.body, { subtree: true, childList: true, attributes: true });
}"""
MOVED = "Object.keys(places).filter((id) => places[id].size > 1)"
OUT_OF_REACH = """[...document.querySelectorAll("header button, #toolbar :is(button, label), #status > *")]
    .filter((each) => !each.matches("[hidden], progress"))
    .filter((each) => {
        const { left, right, top, bottom } = each.getBoundingClientRect();
        const isOnTop = (x) => each.contains(document.elementFromPoint(x, (top + bottom) / 2));
        return !isOnTop(left + 3) || !isOnTop(right - 3) || each.scrollHeight > each.clientHeight + 1;
    }).map((each) => each.textContent)"""


@pytest.mark.parametrize("width", [400, 768, 1280])
def test_no_control_moves_while_it_works(page, serve, small, listed, width):
    page.set_viewport_size({"width": width, "height": 900})
    listed.clear()
    page.goto(serve(small))
    settle(page, "estimating")
    page.evaluate(WATCH_THE_LAYOUT)
    listed.set()
    settle(page)
    expect(page.get_by_role("list", name="Warnings")).to_contain_text("weak")
    at = [spot(field(page, "Size slider"), share) for share in (0.4, 0.5, 0.3)]
    pull(page, at[0], at[1])
    first = field(page, "Size").input_value()
    pull(page, at[1], at[2])
    settle(page)
    assert float(field(page, "Size").input_value()) < float(first)
    expect(field(page, "Strength")).to_have_value("1")
    enter(page, "Size", 0)
    expect(page.get_by_role("alert")).to_be_visible()
    assert page.evaluate(MOVED) == []


def test_all_can_be_read_and_reached_in_a_narrow_window(page, serve, small, listed):
    listed.clear()
    page.goto(serve(small))
    settle(page, "estimating")
    page.keyboard.press("Control+s")
    expect(page.get_by_role("status")).to_contain_text("is saved when")
    for width in (768, 400, 340):
        page.set_viewport_size({"width": width, "height": 700})
        assert page.evaluate(OUT_OF_REACH) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("#canvas").bounding_box()["height"] >= 160


def test_a_blur_is_listed_once_and_a_chosen_shake_has_a_size(page, serve, small, listed):
    page.goto(serve(small))
    page.get_by_role("button", name="Shake 13 px").click()
    settle(page)
    expect(field(page, "Size")).to_be_visible()
    expect(field(page, "Size")).to_have_value("13")
    expect(page.locator(".candidate .title")).to_have_text(["Out of focus", "Shake", "No blur"])
    pull(page, *(spot(field(page, "Size slider"), share) for share in (0.2, 0.6)))
    expect(page.locator("#command")).to_contain_text(re.compile(r"--psf shake:2\d$"))


def test_a_chosen_blur_stays_under_a_region(page, serve, small, listed, deblur_cli):
    page.goto(serve(small))
    (shake := page.get_by_role("button", name="Shake 13 px")).click()
    assert "--psf auto:3" in check_and_tell(page, deblur_cli)
    side(page, "after")
    page.keyboard.press("r")
    drag(page, (10, 5), (70, 55))
    expect(page.locator("#command")).to_contain_text("--region 10,5,60,50")
    expect(page.get_by_role("status")).to_have_text("Done. Shake, 13 px.")
    expect(shake).to_have_attribute("aria-pressed", "true")
    with page.expect_download() as download:
        button(page, "Save blur").click()
    download.value.save_as(name := download.value.suggested_filename)
    assert np.count_nonzero(np.load(name)) == 13
    assert f"--psf {name}" in check_and_tell(page, deblur_cli)


def check_and_tell(page, deblur_cli):
    check_against_the_command(page, deblur_cli)
    return page.locator("#command").text_content()


def test_a_draft_that_fails_leaves_the_result_to_the_real_work(page, serve, small, listed, deblur_cli):
    page.goto(serve(small))
    settle(page)
    enter(page, "Region", "30,0,4,64")  # which is narrower than the disc that was found before
    expect(page.get_by_role("status")).to_have_text("Done. The picture is unchanged.")
    check_against_the_command(page, deblur_cli)


def test_save_takes_what_is_typed_or_writes_nothing(page, serve, small, deblur_cli):
    downloads = []
    page.on("download", lambda download: downloads.append(download))
    page.goto(serve(small, "disk:5.5"))
    settle(page)
    type_in(page, "Strength", 3)
    with page.expect_download() as download:
        page.keyboard.press("Control+s")
    deblur_cli("restore", small.name, "--psf", "disk:5.5", "--strength", 3, "-o", "expected.png")
    assert download.value.path().read_bytes() == small.with_name("expected.png").read_bytes()
    for label, text in (("Strength", 99), ("Region", "70,0,20,20")):  # the server refuses the second
        type_in(page, label, text)
        for save in (lambda: page.keyboard.press("Control+s"), button(page, "Save").click):
            save()
            expect(page.get_by_role("alert")).to_contain_text("Nothing was saved")
            button(page, "Dismiss").click()
        field(page, label).press("Escape")
    assert check_and_tell(page, deblur_cli).endswith("--strength 3")
    assert len(downloads) == 2


def test_a_refusal_leaves_the_text_and_the_history(page, serve, small):
    page.goto(serve(small, "none"))
    enter(page, "Strength", 2)
    button(page, "Undo").click()
    field(page, "Kind").select_option("formula")
    for label, text, words in (
        ("Formula", "moffat:4;2.5", "moffat:FWHM,BETA"),
        ("Strength", "99", "0.1 to 10"),
    ):
        enter(page, label, text)
        expect(page.get_by_role("alert")).to_contain_text(words)
        settle(page)
        expect(field(page, label)).to_be_focused()
        expect(field(page, label)).to_have_value(text)
    button(page, "Redo").click()
    expect(field(page, "Strength")).to_have_value("2")


def test_a_field_is_refused_in_its_own_number_unit_and_range(page, serve, small):
    page.goto(serve(small, "motion:5,0"))
    settle(page)
    for label, text, message in (
        ("Noise", 150, "Noise is 150%; give a number from 0 to 99%."),
        ("Size", 0, "Size is 0 px; give a number from 0.1 to 78 px."),
        ("Angle", "1e", "Angle is not a number; give a number from -360 to 360°."),
        (
            "Region",
            "0,0,4,60",
            "The blur (5×1 pixels) is larger than the region (4×60); give a smaller blur.",
        ),
    ):
        enter(page, label, text)
        expect(page.get_by_role("alert")).to_have_text(message)


def test_the_sliders_step_remember_and_end_where_the_picture_does(page, serve, small, listed):
    page.goto(serve(small, "motion:9,30"))
    settle(page)
    command, slider = page.locator("#command"), field(page, "Size slider")
    for kind, text in (("disk", "disk:9"), ("motion", "motion:9,30")):
        field(page, "Kind").select_option(kind)
        expect(command).to_contain_text(text)
    field(page, "Kind").select_option("shake")
    enter(page, "Size", 12)
    for key, size in (("ArrowRight", 13), ("ArrowRight", 14), ("ArrowLeft", 13), ("End", 32)):
        slider.press(key)  # a shake can be measured up to half of the shorter side
        expect(command).to_contain_text(f"shake:{size}")
    for kind, text in (("disk", "disk:62"), ("gaussian", "gaussian:15.5"), ("motion", "motion:62,30")):
        field(page, "Kind").select_option(kind)
        slider.press("End")
        expect(command).to_contain_text(text)


def test_the_grip_moves_the_divider_whatever_the_tool(page, serve, small):
    page.goto(serve(small, "none"))
    settle(page)
    page.keyboard.press("r")
    x, y = spot(page.locator(".grip"))
    pull(page, (x, y), (x - page.locator("#canvas").bounding_box()["width"] / 4, y + 100))
    expect(page.get_by_role("slider", name="Divider")).to_have_attribute("aria-valuenow", "25")
    expect(field(page, "Region")).to_have_value("")


def test_the_fit_is_that_of_the_command_and_a_wrong_blur_fails_it(page, serve, small, deblur_cli):
    page.goto(serve(small, "disk:5.5"))
    check = deblur_cli("restore", small, "--psf", "disk:5.5", "--json").json["check"]
    worst = max(check["chi_square"], check["coarse_chi_square"])
    expect(page.locator("#check")).to_have_text(f"Good, χ² = {worst:.2f}")
    enter(page, "Size", 13)
    expect(page.locator("#check")).to_contain_text("Poor")
    expect(field(page, "Show the blur map")).to_be_disabled()
