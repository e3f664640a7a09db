"""The solvers' rows of benchmark_speed.py. Each function yields a heading and then its rows."""

import cProfile
import json
import os
import pstats
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from statistics import mean, median

import numpy as np
import torch
from skimage.transform import resize

import deblur
from deblur._experiments.comparison import recover, run_and_score
from deblur._experiments.recipes import Experiment, prepare
from deblur._experiments.scores import psnr
from deblur._experiments.settings import NOISE_LEVELS, SOLVERS, Settings

CAP = 25  # a first-order solver stops after this many times PGSSN's time
Rows = Iterator[list[str]]


def _best_of(count: int, experiment: Experiment, solver: str) -> deblur.Result:
    return min((recover(experiment, solver) for _ in range(count)), key=lambda result: result.seconds)


def _pyproximal(
    experiment: Experiment, solver: str, acceleration: str | None, cap: float
) -> tuple[torch.Tensor, float, float]:
    """Run pyproximal's proximal gradient on our loss and prox. Return x, the residual and the seconds."""
    import pyproximal

    from deblur.plugins.pyproximal import ProxOperator

    start, loss = experiment.start(), experiment.loss
    step, last, began = float(np.float32(1 / loss.lipschitz)), {}, time.perf_counter()

    class Smooth(pyproximal.ProxOperator):
        def __call__(self, y: np.ndarray) -> float:
            return float(loss.value(torch.from_numpy(y).view(start.shape)))

        def grad(self, y: np.ndarray) -> np.ndarray:
            last["y"] = y.copy()
            return loss.gradient(torch.from_numpy(y).view(start.shape)).numpy().ravel()

    def watch(x: np.ndarray) -> None:
        last.update(x=x, residual=float(torch.from_numpy(x - last["y"]).norm()) / step)
        if last["residual"] <= experiment.settings.tolerance or time.perf_counter() - began > cap:
            raise TimeoutError

    prox = ProxOperator(experiment.regularizer(solver), start.shape)
    with suppress(TimeoutError):
        pyproximal.optimization.primal.ProximalGradient(
            Smooth(None, True),
            prox,
            start.numpy().ravel(),
            tau=step,
            niter=10**6,
            acceleration=acceleration,
            callback=watch,
        )
    return torch.from_numpy(last["x"]).view(start.shape), last["residual"], time.perf_counter() - began


def against_first_order(truth: np.ndarray) -> Rows:
    """The default recipe. A solver that stops at the cap gives only a lower bound on the ratio."""
    experiment = prepare(truth, Settings())
    yield ["Model", "Solver", "Seconds", "Residual", "Objective", "PSNR", "÷ PGSSN"]
    for solver, model in (("pgssn0", "ℓ0"), ("pgssnq", "ℓ½")):
        newton, g = _best_of(3, experiment, solver), experiment.regularizer(solver)
        cap = CAP * newton.seconds
        options = experiment.options("pg") | {"max_seconds": cap, "max_iterations": 10**6}
        ours = deblur.solve(experiment.loss, g, experiment.start(), **options)
        runs = {
            SOLVERS[solver]: (newton.x, newton.residual, newton.seconds),
            "our PG": (ours.x, ours.residual, ours.seconds),
            "pyproximal": _pyproximal(experiment, solver, None, cap),
            "pyproximal, FISTA": _pyproximal(experiment, solver, "fista", cap),
        }
        for name, (x, residual, seconds) in runs.items():
            objective = float(experiment.loss.value(x)) + g.value(x)
            bound = "" if residual <= experiment.settings.tolerance else "> "
            scores = f"{objective:.3f}", f"{psnr(truth, x.numpy().T):.2f}"
            yield [
                model,
                name,
                f"{seconds:.2f}",
                f"{residual:.0e}",
                *scores,
                f"{bound}{seconds / newton.seconds:.0f}×",
            ]


def against_pgipn(truth: np.ndarray) -> Rows:
    """Five noise levels of each recipe."""
    yield ["Recipe", "Solver", "Total seconds", "Converged", "Mean objective", "PSNR at each noise level"]
    for recipe in ("isotropic", "gaussian", "paper"):
        experiments = [
            prepare(truth, replace(Settings(), recipe=recipe, noise=noise)) for noise in NOISE_LEVELS
        ]
        for solver in ("pgssn0", "pgipn"):
            results = [_best_of(2, experiment, solver) for experiment in experiments]
            yield [
                f"`{recipe}`",
                SOLVERS[solver],
                f"{sum(result.seconds for result in results):.2f}",
                f"{sum(result.status == 'converged' for result in results)}/{len(results)}",
                f"{mean(result.objective for result in results):.3f}",
                ", ".join(f"{psnr(truth, result.x.numpy().T):.2f}" for result in results),
            ]


def against_checkout(folder: Path, _truth: np.ndarray) -> Rows:
    """`deblur run` with no options, in turn here and in another built checkout. The times are medians."""
    runs: dict[Path, list[list[dict]]] = {Path(__file__).parents[1]: [], folder: []}
    for _, (place, results) in product(range(7), runs.items()):
        with tempfile.TemporaryDirectory() as out:
            command = [sys.executable, "-m", "deblur", "run", "--json", f"--out={out}"]
            printed = subprocess.run(command, cwd=place, capture_output=True, check=True).stdout
        results.append(json.loads(printed)["results"])
    yield ["Solver", "Seconds", "The other's", "Speed-up", "PSNR", "The other's"]
    for ours, theirs in zip(*(zip(*results, strict=True) for results in runs.values()), strict=True):
        now, then = (median(row["seconds"] for row in rows) for rows in (ours, theirs))
        scores = (f"{rows[0]['psnr']:.2f}" for rows in (ours, theirs))
        yield [SOLVERS[ours[0]["solver"]], f"{now:.2f}", f"{then:.2f}", f"{then / now:.1f}×", *scores]


def large_picture(truth: np.ndarray) -> Rows:
    """The whole `deblur run` command, on the picture and on it enlarged."""
    yield ["Size", "Command, s", "Ratio", "Its three solves, s", "Ratio", "Iterations", "Peak memory, GB"]
    first = None
    for side in (256, 1024):
        with tempfile.TemporaryDirectory() as folder:
            np.save(image := Path(folder, "truth.npy"), resize(truth, (side, side), order=3))
            command = [sys.executable, "-m", "deblur", "run", f"--image={image}", f"--out={folder}"]
            start = time.perf_counter()
            child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            usage = os.wait4(child.pid, 0)[2]
            whole = time.perf_counter() - start
            results = json.loads(Path(folder, "result.json").read_text())["results"]
        if any(result["status"] != "converged" for result in results):
            raise SystemExit(f"a solver did not converge at {side}×{side}")
        solves = sum(result["seconds"] for result in results)
        first = first or (whole, solves)
        times = f"{whole:.1f}", f"{whole / first[0]:.1f}×", f"{solves:.1f}", f"{solves / first[1]:.1f}×"
        iterations = ", ".join(str(result["iterations"]) for result in results)
        yield [f"{side}×{side}", *times, iterations, f"{usage.ru_maxrss * 1024 / 1e9:.2f}"]


def on_a_gpu(truth: np.ndarray) -> Rows:
    """The default recipe in the C code, and in torch's own operations on the CPU and on CUDA."""
    if not torch.cuda.is_available():
        yield ["There is no GPU"]
        return
    yield ["Size", "Solver", "C, s", "torch on the CPU, s", f"{torch.cuda.get_device_name()}, s", "PSNRs"]
    for side, solver in product((256, 1024), ("pgssn0", "pgssnq", "pgipn")):
        scene = resize(truth, (side, side), order=3)
        records = [
            run_and_score(prepare(scene, Settings(device=device)), scene, solver).record
            for device in (None, "cpu", "cuda")
        ]
        scores = ", ".join(f"{record['psnr']:.2f}" for record in records)
        yield [f"{side}×{side}", SOLVERS[solver], *(f"{record['seconds']:.2f}" for record in records), scores]


def where_the_time_goes(truth: np.ndarray) -> Rows:
    """A profile of the default run."""
    experiment = prepare(truth, Settings())
    yield [
        "Solver",
        "Iterations",
        "Prox calls",
        "Hessian products",
        "Prox",
        "Blur",
        "Other C",
        "torch and Python",
    ]
    for solver in ("pgssn0", "pgssnq", "pgipn"):
        with cProfile.Profile() as profile:
            result = recover(experiment, solver)
        times = {
            name: entry[2] for (_, _, name), entry in pstats.Stats(profile).stats.items() if "_native" in name
        }
        prox, blur, compiled = (
            sum(t for name, t in times.items() if part in name) for part in ("_prox", "filter", "")
        )
        shares = prox, blur, compiled - prox - blur, result.seconds - compiled
        counts = result.iterations, result.prox_calls, result.hessian_products
        yield [SOLVERS[solver], *map(str, counts), *(f"{share / result.seconds:.0%}" for share in shares)]
