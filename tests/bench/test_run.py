import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import deblur
from deblur._bench.recipes import prepare
from deblur._bench.settings import Settings
from tests.support.pictures import camera

ROOT = Path(__file__).parents[2]


def test_the_main_job(cli, tmp_path):
    status, out, _ = cli("run", "--noise", 0.03, "--json", "--out", tmp_path)
    record = json.loads(out)
    assert status == 0
    assert record == json.loads((tmp_path / "result.json").read_text())
    assert (record["format"], record["settings"]["recipe"]) == (1, "isotropic")
    assert [row["solver"] for row in record["results"]] == ["pgssn0", "pgssnq", "pgipn"]
    arrays = np.load(tmp_path / "arrays.npz")
    assert record["input_psnr"] == pytest.approx(peak_signal_noise_ratio(arrays["truth"], arrays["observed"]))
    for row in record["results"]:
        picture = arrays[row["solver"]]
        assert (row["status"], row["residual"] <= 1e-5) == ("converged", True)
        assert row["psnr"] == pytest.approx(peak_signal_noise_ratio(arrays["truth"], picture))
        assert row["ssim"] == pytest.approx(structural_similarity(arrays["truth"], picture, data_range=1))
        assert row["psnr"] > 25.15
        assert row["bxnnz"] == np.count_nonzero(np.diff(picture.ravel("F")))
        assert row["nnz"] == np.count_nonzero(picture)
        saved = np.array(Image.open(tmp_path / f"{row['solver']}.png"))
        assert np.abs(saved / 255 - picture.clip(0, 1)).max() <= 0.5 / 255 + 1e-12
    assert all(row["bxnnz"] < 14_000 and row["psnr"] > 25.2 for row in record["results"][:2])
    with (tmp_path / "history.csv").open() as file:
        ends = {row["solver"]: row for row in csv.DictReader(file)}
    for row in record["results"]:
        assert [
            float(ends[row["solver"]][key]) for key in ("iteration", "objective", "psnr")
        ] == pytest.approx([row[key] for key in ("iterations", "objective", "psnr")])
    for name in ("comparison.png", "convergence.png", "psnr-time.png"):
        assert Image.open(tmp_path / name).width > 1000


@pytest.mark.parametrize("recipe", ["isotropic", "gaussian", "paper", "printed"])
def test_a_recipe_is_its_documented_formula(recipe):
    truth, x = np.random.default_rng(0).random((2, 14, 11))
    taps = np.exp(-(np.arange(-4, 5) ** 2) / 32)
    taps /= taps.sum()

    def blur(picture):
        if recipe == "paper":
            return np.convolve(picture.ravel("F"), taps, "same").reshape(picture.shape, order="F")
        return ndimage.convolve(picture, np.outer(taps, taps))

    experiment = prepare(truth, Settings(recipe=recipe, noise=0.02, seed=3), choose=False)
    b = blur(truth) + 0.02 * np.random.default_rng(3).standard_normal(truth.shape)
    np.testing.assert_allclose(experiment.observed, b, atol=1e-14)
    squares, peak = np.sum((blur(x) - b) ** 2), np.abs(blur(b)).max()
    coupling = 3 * 0.02**2 * np.sum(np.hypot(np.diff(x, axis=1), 0.01) - 0.01)
    kappa = 2.8e-3 * (0.02 / 0.03) ** 1.5 * np.sum(taps**2) / 0.115
    variation = float(deblur.SmoothedTV(kappa, 0.01).value(torch.tensor(x)))
    loss, penalty = {
        "isotropic": (squares / 2 + variation, 3.5e-5 * (0.02 / 0.03) ** 2),
        "gaussian": (squares / 2 + coupling, 0.1 * 0.02**2),
        "paper": (squares / 2, 5e-4 * peak),
        "printed": (squares, 5e-3 * peak),
    }[recipe]
    assert float(experiment.loss.value(torch.tensor(x.T))) == pytest.approx(loss)
    assert experiment.settings.jump_penalty == pytest.approx(penalty)
    assert experiment.settings.sparsity == pytest.approx(penalty / 10 if recipe == "isotropic" else penalty)


def test_no_noise_overrides_and_the_table(cli, small, tmp_path):
    arguments = (
        "run",
        "--image",
        small,
        "--noise",
        0,
        "--out",
        tmp_path,
        "--solver",
        "pgssn0",
        "--solver",
        "pg",
    )
    status, out, err = cli(*arguments, "--blur-size", 3, "--max-iterations", 300)
    newton, _ = json.loads((tmp_path / "result.json").read_text())["results"]
    assert status == 0
    assert "Recipe isotropic" in err
    assert f"{newton['psnr']:.2f}" in out
    assert (
        f"--coupling {json.loads((tmp_path / 'result.json').read_text())['settings']['coupling']:.3g}" in out
    )
    assert (newton["status"], newton["psnr"] > 28) == ("converged", True)


@pytest.mark.parametrize(
    ("shape", "fill"), [((1, 1), 9), ((1, 30), 200), ((5, 2), 0), ((9, 12, 3), (200, 30, 30))]
)
def test_odd_pictures(cli, tmp_path, shape, fill):
    Image.fromarray(np.full(shape, fill, np.uint8)).save(tmp_path / "in.png")
    status, out, err = cli("run", "--image", tmp_path / "in.png", "--noise", 0, "--json", "--out", tmp_path)
    assert status == 0
    assert json.loads(out)["settings"]["shape"] == list(shape[:2])
    assert ("made grey" in err) == (len(shape) == 3)
    grey = np.dot(fill, [0.299, 0.587, 0.114]) if len(shape) == 3 else fill
    np.testing.assert_allclose(np.load(tmp_path / "arrays.npz")["truth"], grey / 255, atol=1e-3)


@pytest.mark.parametrize("command", ["run", "sweep"])
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--noise", "-1"], "--noise"),
        (["--noise", "nan"], "finite"),
        (["--noise", "0,03"], "--noise"),
        (["--solver", "magic"], "pgssn0"),
        (["--image", "absent.png"], "does not exist"),
        (["--image", "notes.txt"], "notes.txt"),
        (["--out", "notes.txt/below"], "cannot write"),
        (["--q", "0"], "--q"),
        (["--lower", "2"], "box"),
        (["--recipe", "paper", "--concavity", "3"], "--concavity"),
        (["--psf", "gaussian:1,1,1"], "rows and columns"),
        (["--psf", "widefield:na=0.5"], "wavelength"),
        (["--colour", "--psf", "disk:3+disk:5+disk:7"], "between channels"),
    ],
)
def test_bad_input_gets_one_line(cli, tmp_path, monkeypatch, command, arguments, cause):
    monkeypatch.chdir(tmp_path)
    Path("notes.txt").write_text("no picture")
    status, out, err = cli(command, *arguments)
    assert status != 0
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err
    assert not Path("results").exists()


def test_the_input_is_never_overwritten(cli, small):
    image = small.rename(small.with_name("pgssn0.png"))
    before = image.read_bytes()
    status, _, err = cli("run", "--image", image, "--out", image.parent)
    assert (status, image.read_bytes()) == (1, before)
    assert "overwrite" in err


@pytest.mark.parametrize("arguments", ["--help", "run --help", "sweep --help", "run --noise -1"])
def test_help_and_usage_errors_do_not_import_torch(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "deblur", *arguments.split()]
    imported = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stderr
    assert " click" in imported
    assert " torch" not in imported


def test_the_shipped_picture_is_the_default_one():
    np.testing.assert_array_equal(Image.open(ROOT / "images" / "camera.png"), camera())
