"""What a person does to the page, with a pointer and a keyboard."""

import shlex
from pathlib import Path

from playwright.sync_api import expect

from scripts.browsing import PATIENCE, picture_on, settle

expect.set_options(timeout=PATIENCE)


def field(page, label):
    return page.locator("#panel").get_by_label(label, exact=True)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def spot(control, share=0.5):
    """Return the point of the window that lies so far along a control."""
    box = control.bounding_box()
    return box["x"] + share * box["width"], box["y"] + box["height"] / 2


def pull(page, start, end):
    """Drag between two points of the window."""
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def drag(page, start, end):
    """Drag between two points of the picture, which is shown at its own size."""
    box, corner = page.locator("#canvas").bounding_box(), picture_on(page)[1]
    # The picture may start half-way through a pixel.
    pull(
        page, *([box[axis] + corner[n] + at[n] - 0.25 for n, axis in enumerate("xy")] for at in (start, end))
    )


def type_in(page, label, text):
    field(page, label).click()
    page.keyboard.press("Control+a")
    page.keyboard.type(str(text))


def enter(page, label, text):
    type_in(page, label, text)
    page.keyboard.press("Enter")


def drop(page, *paths):
    """Let go of files over the window. The browser takes them as it would from the desktop."""
    page.wait_for_selector("body:not([data-phase=loading])")
    session, files = page.context.new_cdp_session(page), [str(path.resolve()) for path in paths]
    data = {"items": [], "files": files, "dragOperationsMask": 1}
    for step in ("dragEnter", "dragOver", "drop"):
        session.send("Input.dispatchDragEvent", {"type": step, "x": 150, "y": 250, "data": data})


def side(page, which):
    """Return one side of the comparison, pixel for pixel."""
    button(page, "1:1").click()
    page.get_by_role("slider", name="Divider").press({"after": "Home", "before": "End"}[which])
    settle(page)
    return picture_on(page)[0]


def check_against_the_command(page, deblur_cli):
    """Save, run the command that the page offers to copy, and return the file that both made."""
    expect(button(page, "Save")).to_be_visible()
    with page.expect_download(timeout=PATIENCE) as download:
        page.keyboard.press("Control+s")
    button(page, "Copy the command").click()
    command = shlex.split(page.evaluate("navigator.clipboard.readText()"))
    assert command[0] == "deblur"
    written = Path(deblur_cli(*command[1:], "--json", "--force").json["output"])
    assert download.value.suggested_filename == written.name
    assert download.value.path().read_bytes() == written.read_bytes()
    return written
