"""The page with the blind network, a map of radii and a user's model: it saves what its command writes."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from playwright.sync_api import expect
from skimage import data

from deblur._pipeline.published import read_model
from deblur._psf import families
from deblur._web.routes import Viewer
from deblur._web.server import serving
from deblur._web.steering import Given
from scripts.browsing import PATIENCE, picture_on, settle
from tests.support.networks import tiny_nafnet
from tests.support.pictures import blurred, to_bytes

expect.set_options(timeout=PATIENCE)


@pytest.fixture
def picture(deblur_cli):
    scene = data.camera()[80:176, 170:298] / 255
    sides = [blurred(scene, families.disk(diameter), 0.004) for diameter in (7, 3)]
    Image.fromarray(to_bytes(np.where(np.arange(128) < 64, *sides))).save("in.png")
    return Path("in.png")


def check_the_result(page, address, deblur_cli):
    """Return the command that the page shows, if that writes the page's file."""
    state = page.request.get(f"{address}state").json()
    saved = page.request.get(f"{address}pictures/{state['picture']}/result").body()
    assert deblur_cli(*shlex.split(state["command"])[1:], "--force").status == 0
    assert saved == Path("in_sharp.png").read_bytes()
    return state["command"]


def kernels_on_the_map(page):
    """Return where the map has the yellow of a kernel's brightest part. The picture itself is grey."""
    page.get_by_label("Show the blur map").check()
    expect(page.locator(".tag.before")).to_contain_text("Blur, in squares of")
    settle(page)
    pixels = picture_on(page)[0].astype(int)
    return (pixels[..., 1] > 200) & (pixels[..., 1] - pixels[..., 2] > 50)


def test_a_model_is_the_given_kind_and_another_kind_leaves_it(page, picture, deblur_cli):
    torch.save(tiny_nafnet().state_dict(), "net.pth")
    viewer = Viewer(Given(model=read_model("net.pth")))
    with picture.open("rb") as file, serving(viewer) as address:
        viewer.open(file, picture.name)
        page.goto(address)
        settle(page)
        expect(page.locator("#status-text")).to_have_text("Done. Your model.")
        expect(page.locator(".candidate")).to_have_count(0)
        assert check_the_result(page, address, deblur_cli).endswith("--model net.pth")
        page.get_by_label("Kind").select_option("network")
        expect(page.locator("#status-text")).to_have_text("Done. Everyday blur.")
        assert check_the_result(page, address, deblur_cli).endswith("in.png --psf network")


def test_the_network_is_a_candidate(page, serve, picture, deblur_cli):
    page.goto(address := serve(picture))
    page.get_by_role("button", name="Everyday by network").click()
    expect(page.locator("#status-text")).to_have_text("Done. Everyday blur.")
    check_the_result(page, address, deblur_cli)
    assert kernels_on_the_map(page).any()


def test_a_map_is_read_for_the_command_and_never_for_the_page(page, serve, picture, deblur_cli):
    np.save("radii.npy", np.where(np.arange(128) < 64, 3.5, 1.5) * np.ones((96, 1)))
    page.goto(address := serve(picture, "defocus:radii.npy"))
    settle(page)
    expect(page.locator("#status-text")).to_have_text("Done. Varying.")
    assert check_the_result(page, address, deblur_cli).endswith("--psf defocus:radii.npy")
    wide, narrow = np.array_split(kernels_on_the_map(page), 2, axis=1)
    assert wide.sum() > 3 * narrow.sum() > 0
    settings = f"{address}pictures/{page.request.get(f'{address}state').json()['picture']}/settings"
    for blur in (
        "defocus:radii.npy",
        " DEFOCUS : radii.npy,2",
        "disk:3+defocus:radii.npy",
        "defocus:none.npy",
    ):
        answer = page.request.put(settings, data=json.dumps({"blur": blur}))
        assert answer.status == 400 and "is not a known blur" in answer.text()
    assert page.request.put(settings, data=json.dumps({"model": "radii.npy"})).status == 400
