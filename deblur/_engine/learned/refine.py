"""Running the trained network on one canvas."""

from numpy.typing import NDArray

from deblur._engine.admm import Planes
from deblur._engine.effort import Effort
from deblur._engine.lanes import Lanes
from deblur._engine.learned.inference import Inference
from deblur._engine.learned.problem import NetworkInput
from deblur._engine.learned.refit import refitted
from deblur._engine.stages import Progress


def refined(
    subject: str,
    problem: NetworkInput[NDArray],
    kernel: NDArray,
    effort: Effort,
    lanes: Lanes,
    progress: Progress,
) -> Planes:
    """Return the scene after the network's first stages, under the weights for `subject`."""
    scene, network = problem.start, Inference(subject, problem.start.shape[1:], lanes)
    for done in range(1, effort.stages + 1):
        scene = network.refine(done - 1, problem, scene)
        if done in effort.refits:
            problem, kernel = refitted(problem, scene, kernel)
        progress(done / effort.stages)
    return scene
