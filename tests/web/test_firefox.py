"""The main path in Firefox, which Mozilla's own driver steers."""

import base64
import io
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from marionette_driver import By, Wait
from marionette_driver.keys import Keys
from marionette_driver.marionette import Marionette
from PIL import Image

from scripts.browsing import PATIENCE

FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")


@pytest.fixture
def firefox(tmp_path):
    """A headless Firefox with a profile of its own, which can look up no host."""
    preferences = {
        "browser.download.folderList": 2,
        "browser.download.dir": str(tmp_path / "downloads"),
        "browser.download.alwaysOpenPanel": False,
        "network.dns.disabled": True,
        "network.proxy.type": 0,
        "dom.ipc.processPrelaunch.enabled": False,
        "ui.prefersReducedMotion": 1,
    }
    (tmp_path / "downloads").mkdir()
    options = {"headless": True, "prefs": preferences, "workspace": str(tmp_path)}
    driver = Marionette(bin=FIREFOX, port=0, gecko_log=str(tmp_path / "gecko.log"), **options)
    driver.start_session()
    yield driver
    driver.quit(in_app=False)
    driver.cleanup()


@pytest.mark.skipif(FIREFOX is None, reason="needs Firefox")
def test_a_picture_is_opened_steered_and_saved(firefox, serve, photo, deblur_cli):
    def find(selector):
        return Wait(firefox, PATIENCE / 1000).until(
            lambda _: firefox.find_elements(By.CSS_SELECTOR, selector)
        )[0]

    Image.open(photo).getchannel(0).save(photo)
    firefox.set_window_rect(width=1200, height=900)
    firefox.navigate(serve())
    chooser = find("body[data-phase=empty] #file")
    firefox.execute_script("arguments[0].hidden = false", [chooser])  # the driver cannot work a file dialog
    chooser.send_keys(str(photo))
    find("body[data-phase=done] .candidate[aria-pressed=true]")
    assert re.search(r"(Streak|Shake), 1[1-3]", find("#status-text").text)
    slider = find("#strength-slider")
    place, mouse = slider.rect, firefox.actions.sequence("pointer", "mouse", {"pointerType": "mouse"})
    mouse.pointer_move(0, 0, origin=slider).pointer_down().pointer_move(
        20, 0, origin=slider
    ).pointer_up().perform()
    assert 1.5 < float(find("#strength").get_property("value")) < 3
    find("#noise").click()
    keys = firefox.actions.sequence("key", "keyboard")
    keys.key_down(Keys.CONTROL).send_keys("a").key_up(Keys.CONTROL).send_keys("0.7")
    keys.key_down(Keys.CONTROL).send_keys("s").key_up(Keys.CONTROL).perform()
    saved = photo.parent / "downloads" / "photo_sharp.png"
    Wait(firefox, PATIENCE / 1000).until(
        lambda _: list(saved.parent.iterdir()) == [saved] and saved.stat().st_size
    )
    command = shlex.split(find("#command").get_property("textContent"))
    assert command[3::2] == ["--strength", "--noise"] and command[-1] == "0.007"
    assert saved.read_bytes() == Path(deblur_cli(*command[1:], "--json").json["output"]).read_bytes()
    assert slider.rect == place

    find("#actual").click()
    find("#divider").send_keys(Keys.HOME)
    address = firefox.execute_script("return arguments[0].toDataURL()", [find("#canvas[data-settled]")])
    canvas = Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2])))
    np.testing.assert_array_equal(canvas.crop(canvas.getbbox()).convert("L"), Image.open(saved))
