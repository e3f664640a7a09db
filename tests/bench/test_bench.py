"""Other blurs, colour, the baselines, the user's solvers, and the files for a paper."""

import csv
import json
import re
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import torch
from PIL import Image
from scipy import ndimage, optimize
from skimage import data, metrics

import deblur
from deblur._bench import methods, recipes, sweep, sweep_figures
from deblur._bench.comparison import run_and_score
from deblur._bench.recipes import prepare
from deblur._bench.settings import Settings
from deblur._bench.truth import Truth
from tests.support.pictures import camera, psnr

pytestmark = pytest.mark.usefixtures("in_process")
LOPSIDED = np.array([[0, 0.5, 0.1], [0.1, 0.2, 0], [0, 0, 0.1]])


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    sys.modules.pop("my_methods", None)


def solvers(*names):
    return [word for name in names for word in ("--solver", name)]


@pytest.mark.parametrize("recipe", ["isotropic", "gaussian"])
def test_any_blur_in_colour(cli, recipe):
    Image.fromarray(data.astronaut()[90:130, 190:238]).save("face.png")
    np.savetxt("psf.txt", np.kron(LOPSIDED, np.ones((3, 3))))
    arguments = "--image", "face.png", "--colour", "--psf", "psf.txt", "--noise", 0.01, "--recipe", recipe
    others = ("pgssnq", "tv", "wiener", "rl", "restore") if recipe == "isotropic" else ()
    record = cli("run", *arguments, *solvers("pgssn0", *others), "--json").json
    arrays = np.load("results/arrays.npz")
    clean = ndimage.convolve(arrays["truth"], np.loadtxt("psf.txt")[:, :, None] / 9)
    assert np.std(arrays["observed"] - clean) == pytest.approx(0.01, rel=0.05)
    for row in record["results"]:
        assert row["psnr"] == pytest.approx(psnr(arrays[row["solver"]], arrays["truth"]))
        pair = arrays[row["solver"]], arrays["truth"]
        assert row["ssim"] == pytest.approx(
            metrics.structural_similarity(*pair, data_range=1, channel_axis=-1)
        )
        assert row["psnr"] > record["input_psnr"] + (3 if recipe == "isotropic" else 1.5)
    assert Image.open("results/pgssn0.png").mode == "RGB"


def last(estimates):
    return list(estimates)[-1].numpy().T


def test_the_baselines_solve_what_their_names_say():
    truth = camera()[60:72, 110:120] / 255 * 0.6 + 0.2
    experiment = prepare(truth, Settings(psf="given", noise=0.01), LOPSIDED, choose=False)
    basis, b = np.eye(120).reshape(120, 12, 10), experiment.observed.ravel()
    a = np.array([ndimage.convolve(unit, LOPSIDED).ravel() for unit in basis]).T
    down, across = (np.diff(basis, axis=k, append=basis.take([-1], k)).reshape(120, -1).T for k in (1, 2))

    wiener = np.linalg.solve(a.T @ a + 0.02 * (down.T @ down + across.T @ across), a.T @ b)
    np.testing.assert_allclose(
        last(methods.baseline("wiener").estimates(experiment, 0.02)).ravel(), wiener, atol=1e-4
    )

    def tv(x):
        length = np.sqrt((down @ x) ** 2 + (across @ x) ** 2 + 1e-10)
        slope = a.T @ (a @ x - b) + 0.003 * (down.T @ (down @ x / length) + across.T @ (across @ x / length))
        return np.sum((a @ x - b) ** 2) / 2 + 0.003 * length.sum(), slope

    least = optimize.minimize(tv, b, jac=True, method="L-BFGS-B", options={"ftol": 1e-14}).fun
    assert tv(last(methods.baseline("tv").estimates(experiment, 0.003)).ravel())[0] == pytest.approx(
        least, rel=3e-3
    )

    x, steps = np.full(120, b.mean()), methods.baseline("rl").estimates(experiment, 0)
    for _ in range(3):
        x = x * (a.T @ (b / (a @ x))) / a.sum(axis=0)
        np.testing.assert_allclose(next(steps).numpy().T.ravel(), x.clip(max=1))


@pytest.mark.parametrize("name", ["tv", "wiener"])
def test_no_other_setting_does_much_better(name):
    truth = camera()[40:88, 100:140] / 255
    experiment = prepare(truth, Settings(), choose=False)
    found = run_and_score(experiment, truth, name).record
    others = [
        psnr(last(methods.baseline(name).estimates(experiment, w)), truth) for w in np.geomspace(2e-4, 1, 12)
    ]
    assert found["psnr"] > max(others) - 0.03
    assert float(found["tuned"].split("=")[1]) > 2e-4


MINE = """
import numpy as np
def same(observed, psf, noise):
    print("chatter")
    observed += 0 * psf.sum() * noise
    return observed
def steps(observed, psf, noise, boundary):
    assert boundary == "mirrored"
    for share in (0.5, 0.9, 1.0):
        yield share * observed
def broken(observed, psf, noise):
    return 1 / 0
def small(observed, psf, noise):
    return observed[1:]
def nothing(observed, psf, noise):
    pass
def unfit(picture):
    return picture
def black(observed, psf, noise):
    return 0 * observed
def fragile(observed, psf, noise):
    assert noise < 0.02, "too noisy"
    return observed
def newton(loss, regularizer, start, continuation):
    import deblur
    for easier, tolerance in continuation:
        yield (start := deblur.solve(loss, easier, start, tolerance=tolerance).x)
    while True:
        yield deblur.solve(loss, regularizer, start, tolerance=1e-7).x
def idle(start, loss):
    return start
"""


def test_the_users_own_solvers(cli, small):
    Path("my_methods.py").write_text(MINE)
    record = cli("run", "--image", small, *solvers("my_methods:same", "my_methods:steps"), "--json").json
    assert [(row["psnr"], row["iterations"]) for row in record["results"]] == [
        (record["input_psnr"], count) for count in (1, 3)
    ]
    assert Path("results/my_methods-same.png").is_file()
    arguments = "sweep", "--image", small, "--seed", 0, "--noise", 0.03, *solvers("my_methods:same")
    assert "1 cells computed" in cli(*arguments).err
    assert "0 cells computed" in cli(*arguments).err
    assert r"my\_methods:same" in Path("results/sweep/sweep.tex").read_text()
    Path("my_methods.py").write_text(MINE + "# edited")
    assert "1 cells computed" in cli(*arguments).err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (solvers("absent:f"), "No module named 'absent'"),
        (solvers("my_methods:absent"), "absent"),
        (solvers("my_methods:np"), "name a function"),
        (solvers("my_methods:unfit"), "function(observed, psf, noise)"),
        (["--psf", "disk:3", "--psf", "disk:5"], "deblur sweep"),
        (["--psf", "shake"], "known blur"),
        (["--psf", "disk:99"], "larger than the picture"),
        (["--psf", "disk:3", "--blur-size", 3], "one or the other"),
        (["--device", "abacus"], "abacus"),
        (["--image", "my_methods.py"], "deblur sweep"),
    ],
)
def test_bad_input_ends_in_one_line(cli, small, arguments, cause):
    Path("my_methods.py").write_text(MINE)
    status, out, err = cli("run", "--image", small, *arguments)
    assert (status, out, err.splitlines()[-1][:7]) == (1, "", "Error: ")
    assert cause in err.splitlines()[-1]


@pytest.mark.parametrize(
    ("name", "cause"), [("broken", "my_methods.py, line 12"), ("small", "shape"), ("nothing", "NoneType")]
)
def test_a_solver_that_fails_leaves_the_others_their_results(cli, small, name, cause):
    Path("my_methods.py").write_text(MINE)
    status, out, err = cli("run", "--image", small, *solvers(f"my_methods:{name}", "rl"))
    assert (status, cause in err.splitlines()[-1], "function(" in err) == (1, True, False)
    rows = json.loads(Path("results/result.json").read_text())["results"]
    assert [row["status"] for row in rows] == ["failed", "finished"]
    assert f"{rows[1]['psnr']:.2f}" in out


def test_a_sweep_names_its_blurs_and_outlives_a_solver(cli, small):
    Path("my_methods.py").write_text(MINE)
    np.save("a|&$_.npy", LOPSIDED)
    blurs = "disk:5", "a|&$_.npy"
    arguments = (
        "sweep",
        "--image",
        small,
        "--seed",
        0,
        "--noise",
        "0.01,0.03",
        "--psf",
        blurs[0],
        "--psf",
        blurs[1],
    )
    status, _, err = cli(*arguments, *solvers("my_methods:fragile", "my_methods:black"))
    assert (status, "too noisy" in err.splitlines()[-1], "8 cells computed" in err) == (1, True, True)
    with Path("results/sweep/sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["psf"] for row in rows[::4]] == list(blurs)
    assert float(rows[0]["input_psnr"]) != float(rows[4]["input_psnr"])
    assert [row["status"] for row in rows[:4]] == ["finished", "finished", "failed", "finished"]
    table = [line.split(" | ") for line in Path("results/sweep/sweep.md").read_text().splitlines()[6:]]
    assert [row[-1] for row in table[:4]] == ["- |", "- |", "0/1, 1 failed |", "- |"]
    assert (table[0][0], table[4][0]) == ("| disk:5", r"| a\|\&\$\_.npy")
    assert r"a$|$\&\$\_.npy & " in Path("results/sweep/sweep.tex").read_text()
    assert cli("sweep", "--coupling", 1, "--coupling", 2).failed_with("not an axis")


def test_a_microscopes_psf_is_applied(cli, small):
    text = "widefield:na=0.5,wavelength=520,pixel=0.3"
    cli("run", "--image", small, "--noise", 0, "--psf", text, "--max-iterations", 2, *solvers("rl"))
    arrays, kernel = np.load("results/arrays.npz"), deblur.Blur(text).kernel
    assert kernel.max() < 0.5
    np.testing.assert_allclose(arrays["observed"], ndimage.convolve(arrays["truth"], kernel), atol=1e-12)


def test_a_rival_is_judged_by_the_recipes_objective(cli, small):
    Path("my_methods.py").write_text(MINE)
    record = cli("run", "--image", small, *solvers("my_methods:newton", "my_methods:idle"), "--json").json
    arrays, s = np.load("results/arrays.npz"), record["settings"]
    smooth = deblur.SmoothedTV(s["coupling"], concavity=s["concavity"])
    loss = deblur.LeastSquares(deblur.Blur.gaussian(4, 9), arrays["observed"]) + smooth
    g = deblur.FusedL0(s["jump_penalty"], sparsity=s["sparsity"], lower=s["lower"], upper=s["upper"])
    for row in record["results"]:
        x = torch.tensor(arrays[row["solver"]])
        assert row["objective"] == pytest.approx(float(loss.value(x)) + g.value(x), rel=1e-12)
    assert [(row["status"], row["iterations"]) for row in record["results"]] == [
        ("converged", 2),
        ("finished", 1),
    ]
    assert Path("results/convergence.png").is_file()


def test_the_manuals_fista_runs_as_the_manual_says(cli, small):
    page = (Path(__file__).parents[2] / "docs" / "experiments.md").read_text("utf-8")
    code, command = re.search(r"```python\n(import math.*?)```.*?```sh\ndeblur (.*?)\n", page, re.S).groups()
    Path("rival.py").write_text(code)
    fista, ours = cli(*command.split(), "--image", small, "--json").json["results"]
    assert (fista["status"], fista["objective"]) == ("converged", pytest.approx(ours["objective"], rel=0.02))


def test_the_default_blur_is_torchs_convolution(monkeypatch):
    experiment, conv2d = (
        prepare(camera()[:40, :50] / 255, Settings(), choose=False),
        torch.nn.functional.conv2d,
    )
    usual = experiment.blur(experiment.data)
    monkeypatch.setattr(torch.nn.functional, "conv2d", lambda *args, **options: 2 * conv2d(*args, **options))
    torch.testing.assert_close(experiment.blur(experiment.data), 4 * usual)  # one pass along each axis


def test_newtons_tail_is_short():
    truth = camera()[:128, 64:192] / 255
    for solver in ("pgssn0", "pgssnq"):
        outcome = run_and_score(prepare(truth, Settings()), truth, solver, with_tail=True)
        assert (len(outcome.tail) <= 5, outcome.tail[-1].residual <= 1e-11) == (True, True)
        assert outcome.record["iterations"] == len(outcome.history) == outcome.tail[0].iteration - 1


def test_a_sweep_over_pictures_gives_means_a_table_and_vector_figures(cli, small):
    Path("more").mkdir()
    Image.fromarray(camera()[100:130, 60:110]).save("more/$a_$.png")
    Image.fromarray(camera()[150:180, 100:130]).save("=b.png")
    arguments = (
        "--noise",
        0.02,
        "--seed",
        "0,1",
        "--figure-format",
        "svg",
        "--json",
        *solvers("pgssn0", "wiener"),
    )
    rows = cli("sweep", "--image", "more", "--image", small, "=b.png", small, *arguments).json["results"]
    assert [row["image"] for row in rows[::4]] == [str(Path("more/$a_$.png")), str(small), "=b.png"]
    with Path("results/sweep/sweep.csv").open() as file:
        assert [row["image"] for row in csv.DictReader(file)][-1] == "./=b.png"
    latex = Path("results/sweep/sweep.tex").read_text()
    means = [np.mean([row["psnr"] for row in rows if row["solver"] == name]) for name in ("pgssn0", "wiener")]
    assert rf"& \textbf{{{max(means):.2f} $\pm$" in latex
    assert f"& {min(means):.2f} $\\pm$" in latex
    assert [line.count("&") for line in latex.splitlines() if line.endswith(r"\\")] == [11] * 3
    for stem in sweep_figures.STEMS:
        assert ElementTree.parse(f"results/sweep/{stem}.svg").getroot().tag.endswith("svg")
    assert cli("run", "--image", small, "--figure-format", "pdf", *solvers("pgssn0")).status == 0
    assert [path.read_bytes()[:4] for path in Path("results").glob("*.pdf")] == [b"%PDF"] * 3


def test_a_cell_goes_stale_with_its_recipe_and_its_kernel(cli, small, monkeypatch):
    np.save("psf.npy", LOPSIDED)
    arguments = (
        "sweep",
        "--image",
        small,
        "--noise",
        0.03,
        "--seed",
        0,
        "--psf",
        "psf.npy",
        *solvers("pgssn0"),
    )
    assert ["1 cells computed" in cli(*arguments).err for _ in range(2)] == [True, False]
    np.save("psf.npy", LOPSIDED.T)
    assert "1 cells computed" in cli(*arguments).err
    monkeypatch.setitem(recipes.CONSTANTS, "isotropic", replace(recipes.CONSTANTS["isotropic"], cg_steps=50))
    assert "1 cells computed" in cli(*arguments).err


def test_a_baseline_is_computed_once_for_all_penalty_scales(cli, small):
    arguments = "--image", small, "--noise", 0.03, "--seed", 0, "--penalty-scale", "1,2", *solvers("rl")
    assert [row["penalty_scale"] for row in cli("sweep", *arguments, "--json").json["results"]] == [1, 2]
    assert len(list(Path("results/sweep/cells").iterdir())) == 1


def test_a_huge_grid_is_refused_and_a_large_one_has_a_bounded_sheet(cli):
    many = ",".join(map(str, range(1, 301)))
    assert cli("sweep", "--seed", many, "--noise", many, "--penalty-scale", many).failed_with(
        "81,000,000 cells"
    )
    cells = sweep.grid(
        [Truth(np.eye(8))], Settings(), {None: None}, range(1, 41), range(1, 31), ["pg", "pgssn0"], [0]
    )
    figure = sweep_figures.ContactSheet(cells).figure()
    assert max(figure.get_size_inches()) < 25
    assert figure.axes[0].get_xlabel() == "144 of the first seed's 2400 cells"


def test_a_result_records_the_new_settings(cli, small):
    cli("run", "--image", small, "--psf", "disk:3", *solvers("rl"))
    record = json.loads(Path("results/result.json").read_text())
    assert (record["settings"]["psf"], record["settings"]["colour"]) == ("disk:3", False)
    assert record["results"][0]["tuned"] == f"iterations={record['results'][0]['iterations']}"
