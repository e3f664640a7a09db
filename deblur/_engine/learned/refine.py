"""Running the trained network on one canvas."""

import threading
from functools import cache
from importlib import resources

import torch
from numpy.typing import NDArray
from safetensors.torch import load

from deblur._base.vectors import one_torch_thread
from deblur._engine.admm import Planes
from deblur._engine.canvas import Canvas
from deblur._engine.effort import Effort
from deblur._engine.learned.network import Network
from deblur._engine.learned.problem import NetworkInput, rolled
from deblur._engine.learned.refit import refitted
from deblur._engine.stages import Progress

WEIGHTS = resources.files(__package__).joinpath("weights.safetensors")
_building = threading.Lock()


@cache
def trained() -> Network:
    """Return the network with the package's weights."""
    with _building, torch.device("cpu"), torch.random.fork_rng([]):  # the caller's generator stays as it was
        network = Network()
    weights = {name: values.float() for name, values in load(WEIGHTS.read_bytes()).items()}
    network.load_state_dict(weights, assign=True)
    return network.requires_grad_(False)


def refined(
    canvas: Canvas,
    start: Planes,
    kernel: NDArray,
    sigma: float,
    doubt: float,
    effort: Effort,
    progress: Progress,
) -> Planes:
    """Return the scene after the network's first stages. It runs on one thread, to repeat exactly."""
    problem = NetworkInput.of(canvas, start, kernel, sigma, doubt, effort.iterations)
    with one_torch_thread(), torch.inference_mode(), torch.autocast("cpu", enabled=False):
        scene, features = problem.start, None
        for done, stage in enumerate(trained().stages[: effort.stages], 1):
            scene, features = stage(problem, scene, features)
            if done in effort.refits:
                problem, kernel = refitted(problem, scene, kernel)
            progress(done / effort.stages)
    return rolled(canvas, scene[0].numpy(), -1)
