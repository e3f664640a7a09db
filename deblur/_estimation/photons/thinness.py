"""Whether a scene is of cells, filaments or points, by how far a first restoration gathers its light.

Undoing a blur in d axes gathers the light of a point along all d, that of a line along d − 1, and that of a
broad body along none.
"""

import numpy as np
from numpy.typing import NDArray

from deblur._engine.observation import Observation
from deblur._engine.photons.photon_model import PhotonModel
from deblur._estimation.patches import trial_boxes

FILAMENTS, POINTS = {2: (0.045, 0.09), 3: (0.3, 0.33)}, {2: (0.25, 0.45), 3: (0.5, 0.68)}
"""For each number of axes, the least gathering of all the light and of the brightest. A point's is 1."""


def contents_of(
    observation: Observation, kernel: NDArray, cells: PhotonModel, threads: int = 1
) -> tuple[str, ...]:
    """Restore a sample under the model for `cells`, which suits any scene fairly well, and name the scene.

    Stars or beads before diffuse light get two names.
    """
    parts = [
        cells.solve(observation.window(box), kernel, threads=threads) for box in trial_boxes(observation)
    ]
    scene, blurred = np.hstack([np.reshape(part, (2, -1)) for part in parts])
    ground = max(float(np.quantile(blurred, 0.1)), cells.camera.background)
    scene, blurred = (np.maximum((each - ground) / cells.camera.noise, 0) for each in (scene, blurred))
    if kernel.max() > 0.9 or not (scene.any() and blurred.any()):
        return ("cells",)
    of_all = np.average(np.log((scene + 0.3) / (blurred + 0.3)), weights=scene) / -np.log(kernel.max())
    of_the_brightest = np.log(np.sum(scene**2) / np.sum(blurred**2)) / -np.log(np.sum(kernel**2))
    if of_the_brightest > POINTS[kernel.ndim][1]:
        return ("points",) if of_all > POINTS[kernel.ndim][0] else ("cells", "points")
    least = FILAMENTS[kernel.ndim]
    return ("filaments" if of_all > least[0] and of_the_brightest > least[1] else "cells",)
