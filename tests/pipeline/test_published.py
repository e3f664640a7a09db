"""`--model`: a tiny NAFNet through `restore`, against the same network run directly. The hub is a mock."""

import os
import pickle
import sys
import warnings
from pathlib import Path

import huggingface_hub
import numpy as np
import pytest
import tifffile
import torch
from PIL import Image
from safetensors.torch import save_file
from skimage import data
from spandrel.architectures.Compact import Compact

import deblur
from deblur._pipeline import study, tiles
from tests.support.networks import directly, tiny_nafnet
from tests.support.pictures import psnr

PICTURE = data.astronaut()[100:137, 200:250]


@pytest.fixture(autouse=True)
def hub(monkeypatch, deblur_cli):
    """Serves the files of the folder .hub as the repository someone/net, and records each name asked for."""
    asked = []

    def listed(repository):
        asked.append(repository)
        if repository != "someone/net":
            raise OSError("404\nin several lines")
        return ["README.md", *os.listdir(".hub")]  # noqa: PTH208

    def download(repository, file):
        listed(repository)
        return str(Path(".hub", file).resolve(strict=True))

    Path(".hub").mkdir()
    monkeypatch.setattr(huggingface_hub, "list_repo_files", listed)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", download)
    monkeypatch.setattr(study, "Inspection", lambda *_: pytest.fail("the picture was studied"))
    return asked


@pytest.fixture
def network(deblur_cli):
    Image.fromarray(PICTURE).save("in.png", dpi=(300, 300))
    save_file((network := tiny_nafnet()).state_dict(), "net.safetensors")
    return network


def restore(picture, **options):
    options = {"model": "net.safetensors", "channel_axis": -1 if picture.ndim == 3 else None} | options
    return deblur.restore(picture, **options)


def test_the_command_writes_what_the_network_returns(network, deblur_cli):
    record = deblur_cli("restore", "in.png", "--model", "net.safetensors", "--json", "--figure", "f.png").json
    result, expected = Image.open("in_sharp.png"), 255 * directly(network, PICTURE / 255)
    assert np.abs(expected - PICTURE).mean() > 5
    np.testing.assert_allclose(result, expected, atol=0.501)
    assert round(result.info["dpi"][0]) == 300
    assert (record["model"], record["psf"], record["psf_estimated"]) == ("net.safetensors", None, False)
    ran = deblur_cli("restore", "in.png", "--model", "net.safetensors", "--crop", "5,6,20,10")
    assert ": --model net.safetensors, " in ran.out
    np.testing.assert_array_equal(Image.open("in_sharp_crop.png"), np.asarray(result)[6:16, 5:25])


@pytest.mark.parametrize("legacy", [False, True])
def test_a_checkpoint_gives_the_same_and_no_random_number_is_drawn(network, legacy):
    state = {f"module.{key}": values for key, values in network.state_dict().items()}
    torch.save({"params": state, "iteration": 7}, "net.pth", _use_new_zipfile_serialization=not legacy)
    before = torch.get_rng_state()
    np.testing.assert_array_equal(restore(PICTURE, model=Path("net.pth")), restore(PICTURE))
    assert torch.equal(before, torch.get_rng_state())


def test_sixteen_bits_alpha_and_grey(network):
    deep = np.dstack([257 * PICTURE.astype(np.uint16), np.full(PICTURE.shape[:2], 60000, np.uint16)])
    result = restore(deep, alpha=True)
    np.testing.assert_allclose(result[..., :3], 65535 * directly(network, PICTURE / 255), atol=0.6)
    assert result.dtype == np.uint16 and (result[..., 3] == 60000).all()
    grey = PICTURE[..., 1] / 255
    np.testing.assert_allclose(restore(grey), directly(network, np.dstack([grey] * 3)).mean(2), atol=1e-5)


def test_a_grey_network_takes_each_channel(deblur_cli):
    save_file((network := tiny_nafnet(1)).state_dict(), "net.safetensors")
    expected = np.dstack([directly(network, PICTURE[..., [n]] / 255) for n in range(3)])
    np.testing.assert_allclose(restore(PICTURE / 255), expected, atol=1e-5)


def test_linear_data_are_shown_under_the_srgb_curve_in_every_frame(network, deblur_cli):
    shown = 0.2 + 0.8 * np.moveaxis(PICTURE, 2, 0)[:2] / 255
    light = np.float32(((shown + 0.055) / 1.055) ** 2.4)
    tifffile.imwrite("stack.tif", light, imagej=True, metadata={"axes": "TYX"})
    assert "sRGB" in deblur_cli("restore", "stack.tif", "--model", "net.safetensors", "--gamma", "linear").err
    for result, frame in zip(tifffile.imread("stack_sharp.tif"), shown, strict=True):
        expected = directly(network, np.dstack([frame] * 3)).mean(2)
        np.testing.assert_allclose(result, ((expected + 0.055) / 1.055) ** 2.4, atol=1e-3)


def test_a_region_limits_it_and_masked_pixels_stay_out(network):
    hidden = np.eye(*PICTURE.shape[:2], dtype=bool)
    first, second = (
        restore(np.where(hidden, value, PICTURE[..., 1] / 255), mask=hidden, region=(0, 0, 30, 37))
        for value in (0, np.nan)
    )
    np.testing.assert_array_equal(first[~hidden], second[~hidden])
    changed = (first != PICTURE[..., 1] / 255) & ~hidden
    assert changed[:, :30].mean() > 0.9 and not changed[:, 30:].any() and not first[hidden].any()


def test_tiles_give_nearly_the_whole_on_any_workers(network, monkeypatch):
    picture, cut_evenly = data.astronaut()[:60, 100:400] / 255, tiles.cut_evenly
    counts = []

    def cut_finely(*cut):
        counts.append(len(found := cut_evenly(*cut[:3], 100)))
        return found

    monkeypatch.setattr(tiles, "cut_evenly", cut_finely)
    one, two = (restore(picture, workers=n) for n in (1, 2))
    np.testing.assert_array_equal(one, two)
    assert psnr(one, directly(network, picture)) > 40  # NAFNet averages over all that it sees
    assert max(counts) > 1


@pytest.mark.parametrize("shape", [(1, 1), (2, 9, 2), (9, 7, 5)])
def test_any_shape_is_kept(network, shape):
    assert restore(np.resize(PICTURE, shape)).shape == shape


def test_a_rerun_knows_the_weights_and_no_output_replaces_them(network, deblur_cli):
    def rerun(model):
        return deblur_cli("restore", ".", "-o", "out", "--model", model, "--json").json["files"][0]["status"]

    torch.save(network.state_dict(), "same.pth")
    assert [rerun("net.safetensors"), rerun("same.pth")] == ["restored", "skipped"]
    save_file(tiny_nafnet(seed=1).state_dict(), "net.safetensors")
    assert rerun("net.safetensors") == "failed"
    os.link("same.pth", "link.png")
    ran = deblur_cli("restore", "in.png", "--model", "same.pth", "-o", "link.png", "--force")
    assert ran.failed_with("is an input")


class Code:
    def __reduce__(self):
        return os.mkdir, ("ran",)


def test_code_is_refused_without_running(network, deblur_cli):
    torch.save({"params": network.state_dict(), "extra": Code()}, "zipped.pth")
    Path("plain.ckpt").write_bytes(pickle.dumps(Code()))
    Path("disguised.safetensors").write_bytes(Path("zipped.pth").read_bytes())
    with warnings.catch_warnings(action="ignore"):
        torch.jit.save(torch.jit.trace(torch.nn.Conv2d(3, 3, 1), torch.zeros(1, 3, 2, 2)), "script.pt")
    for name in ("zipped.pth", "plain.ckpt", "disguised.safetensors", "script.pt"):
        assert deblur_cli("restore", "in.png", "--model", name).failed_with(name, "never loaded")
    assert not Path("ran").exists()
    torch.load("zipped.pth", weights_only=False)
    assert Path("ran").exists()


def test_other_files_are_refused_in_one_line(network, deblur_cli):
    state = network.state_dict()
    torch.save({"weight": torch.ones(3)}, "unknown.pth")
    torch.save({key: state[key] for key in state if key != "ending.bias"}, "partial.pth")
    torch.save(state | {"ending.bias": torch.full([3], torch.nan)}, "diverged.pth")
    torch.save(Compact(num_feat=4, num_conv=1, upscale=2).state_dict(), "enlarges.pth")
    torch.save(tiny_nafnet(4).state_dict(), "four.pth")
    Path("short.pth").write_bytes(Path("net.safetensors").read_bytes()[:-9])
    causes = {"unknown.pth": "no architecture", "partial.pth": "no architecture", "diverged.pth": "NaN"}
    causes |= {"enlarges.pth": "2 times", "four.pth": "grey or RGB", "short.pth": "damaged"}
    for name, cause in (causes | {"in.png": "damaged", ".hub": "folder", "": "empty"}).items():
        assert deblur_cli("restore", "in.png", "--model", name).failed_with(name, cause)
    assert not Path("in_sharp.png").exists()
    with pytest.raises(deblur.InputError, match="file of weights"):
        restore(PICTURE, model=network)


def test_options_that_clash_are_refused(network, deblur_cli):
    clashes = ["--psf=disk:3", "--psf=network", "--psf=shake", "--noise=0", "--quality=classic", "--gain=1"]
    for option in (*clashes, "--content=cells", "--method=pgssn", "--prior=dct", "--save-psf=b.npz"):
        assert deblur_cli("restore", "in.png", "--model", "net.safetensors", option).failed_with("a model")
    assert deblur_cli("view", "--model", "net.safetensors", "--psf=disk:3").failed_with("a model")


@pytest.mark.parametrize("module", ["spandrel", "huggingface_hub"])
def test_a_missing_extra_is_named(network, deblur_cli, monkeypatch, hub, module):
    monkeypatch.setitem(sys.modules, module, None)
    assert (
        deblur_cli("restore", "in.png", "--model", "someone/net").failed_with(module, ".[model]") and not hub
    )


def test_a_hub_name_fetches_its_one_file_or_the_named_one(network, deblur_cli):
    def refusal(name):
        return deblur_cli("restore", "in.png", "--model", name)

    expected = restore(PICTURE)
    assert refusal("someone/net").failed_with("has no file")
    Path("net.safetensors").rename(".hub/a.safetensors")
    np.testing.assert_array_equal(restore(PICTURE, model="someone/net"), expected)
    torch.save(tiny_nafnet(seed=1).state_dict(), ".hub/b.pth")
    assert refusal("someone/net").failed_with("a.safetensors, b.pth", "someone/net/FILE")
    Path("someone").mkdir()
    np.testing.assert_array_equal(restore(PICTURE, model="hf://someone/net/a.safetensors"), expected)
    for name in ("nobody/net", "hf://someone/net/c.pth"):
        assert refusal(name).failed_with("cannot be fetched")


def test_a_mistyped_path_is_not_sent_to_the_hub(network, deblur_cli, hub):
    Path("models").mkdir()
    names = ["net", "net.pht", "other/net.pth", "./other/net", "../other/net", "/other/net", "~/other/net"]
    for name in (*names, "models/net", "models/old/net.pth", "modles/old/net.pth", r"C:\other\net"):
        assert deblur_cli("restore", "in.png", "--model", name).failed_with("no such file")
    with pytest.raises(deblur.InputError, match="no such file"):
        restore(PICTURE, model=Path("someone/net"))
    assert not hub
