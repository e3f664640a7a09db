"""Running the trained network on one canvas."""

from numpy.typing import NDArray

from deblur._engine.admm import Planes
from deblur._engine.canvas import Canvas
from deblur._engine.effort import Effort
from deblur._engine.lanes import Lanes
from deblur._engine.learned.inference import Inference
from deblur._engine.learned.problem import network_input, rolled
from deblur._engine.learned.refit import refitted
from deblur._engine.stages import Progress


def refined(
    canvas: Canvas,
    start: Planes,
    kernel: NDArray,
    sigma: float,
    doubt: float,
    effort: Effort,
    lanes: Lanes,
    progress: Progress,
) -> Planes:
    """Return the scene after the network's first stages."""
    problem = network_input(canvas, start, kernel, sigma, doubt, effort.iterations)
    scene, network = problem.start, Inference(canvas.shape, lanes)
    for done in range(1, effort.stages + 1):
        scene = network.refine(done - 1, problem, scene)
        if done in effort.refits:
            problem, kernel = refitted(problem, scene, kernel)
        progress(done / effort.stages)
    return rolled(canvas, scene, -1)
