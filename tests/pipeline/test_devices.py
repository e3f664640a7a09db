"""An accelerator gets one tile at a time, in halves if its memory runs out. A mock stands in for it."""

import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
import torch
from PIL import Image
from skimage import data

import deblur
from deblur._estimation.model import validation
from deblur._models.model import Model
from deblur._pipeline import tiles
from deblur._util.context import SERIAL
from tests.support.pictures import blurred, psnr, to_bytes

SCENE = data.camera()[50:290, 130:350] / 255
PICTURE = to_bytes(blurred(SCENE, noise=0.01))
CUDA = torch.cuda.OutOfMemoryError("CUDA out of memory. Tried to allocate 20.00 MiB")
MPS = RuntimeError("MPS backend out of memory (MPS allocated: 8.91 GB, max allowed: 9.07 GB)")


class Accelerator:
    """Computes on the CPU, and raises `error` for a window of more than `room` pixels."""

    room, error = np.inf, CUDA

    def __init__(self):
        self.devices, self.busy, self.overlapped = set(), False, False

    def restore(self, work, model, window, kernel, sigma, strength, context):
        self.devices.add(context.device)
        if window.box.size > self.room:
            raise self.error
        self.overlapped |= self.busy
        self.busy = True
        time.sleep(0.001)
        scene = work(model, window, kernel, sigma, strength, replace(context, device="cpu"))
        self.busy = False
        return scene


@pytest.fixture
def gpu(monkeypatch):
    gpu, restore, hold_out = Accelerator(), Model.restore, validation.HoldOut.__init__
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(Model, "restore", lambda *arguments: gpu.restore(restore, *arguments))
    monkeypatch.setattr(
        validation.HoldOut, "__init__", lambda *a, **named: hold_out(*a[:5], SERIAL, *a[6:], **named)
    )
    return gpu


def restore(**options):
    return deblur.restore(PICTURE, "box:5", content="photo", quality="fast", **options)


def test_tiles_reach_the_device_one_at_a_time(gpu, monkeypatch):
    monkeypatch.setattr(tiles, "WHOLE", 0)
    monkeypatch.setattr(tiles, "SIDE", 120)
    monkeypatch.setattr(tiles, "MARGINS_A_SIDE", 1)
    restore(device=torch.device("cuda:1"), workers=4)
    assert gpu.devices == {"cuda:1"}
    assert not gpu.overlapped


@pytest.mark.parametrize(("device", "error"), [("cuda", CUDA), ("mps", MPS)], ids=["cuda", "mps"])
def test_a_tile_that_does_not_fit_is_halved_until_it_does(gpu, device, error):
    whole = restore(device=device)
    gpu.room, gpu.error = PICTURE.size / 2, error  # too little for a half with its margin
    halved = restore(device=device)
    assert not np.array_equal(halved, whole)
    assert psnr(halved / 255, SCENE) > psnr(whole / 255, SCENE) - 0.05


def test_a_device_without_room_for_any_tile_gets_one_line(gpu, deblur_cli):
    gpu.room = 0
    Image.fromarray(PICTURE[:150, :150]).save("in.png")
    run = deblur_cli("restore", "in.png", "--psf", "box:5", "--content", "photo", "--device", "cuda")
    assert run.failed_with("memory of cuda ran out")


def test_the_cpu_halves_nothing_and_other_faults_are_not_hidden(gpu):
    gpu.room, gpu.error = PICTURE.size - 1, RuntimeError("DefaultCPUAllocator: can't allocate memory")
    with pytest.raises(MemoryError):
        restore()
    gpu.error = RuntimeError("CUDA error: an illegal memory access was encountered")
    with pytest.raises(RuntimeError, match="illegal"):
        restore(device="cuda")


def test_a_rerun_on_another_device_finds_its_work_done(gpu, deblur_cli, tmp_path):
    (tmp_path / "in").mkdir()
    Image.fromarray(PICTURE[:40, :40]).save("in/a.png")
    arguments = "restore", "in", "-o", "out", "--psf", "box:5", "--content", "photo", "--json"
    assert deblur_cli(*arguments, "--device", "cuda").json["restored"] == 1
    assert deblur_cli(*arguments).json["skipped"] == 1


@pytest.mark.parametrize("command", [("restore", "in.png"), ("view", "--no-browser")])
@pytest.mark.parametrize(
    ("device", "count", "words"),
    [("gpu", 1, "give cpu, cuda"), ("cuda", 0, "finds no cuda"), ("cuda:2", 2, "the last is cuda:1")],
)
def test_a_device_that_is_not_there_gets_one_line(deblur_cli, monkeypatch, command, device, count, words):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: count)
    Image.fromarray(PICTURE).save("in.png")
    assert deblur_cli(*command, "--device", device).failed_with(words)


def test_help_bad_arguments_and_the_page_need_no_torch(tmp_path):
    Image.fromarray(PICTURE).save(tmp_path / "in.png")
    code = """
import contextlib, sys
from deblur._cli import main
for arguments in (
    "restore --help", "view --help", "restore absent.png", "estimate absent.png", "restore in.png --axes Q",
    "restore in.png --psf disk:900", "restore in.png --device gpu", "restore in.png --region 0,0,999,999",
):
    with contextlib.suppress(SystemExit):
        main(arguments.split())
from deblur._web import server, document, steering
opened = document.Document(open("in.png", "rb"), "in.png", steering.Given(), lambda: None)
opened.prepare(insists=True)
opened.state()
sys.exit("torch" in sys.modules)
"""
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr.count("Error: ")) == (0, 6), run.stderr
