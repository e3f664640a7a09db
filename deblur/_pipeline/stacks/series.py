"""The frames of a series share the blur and the settings of one, the lead, unless their blur changes."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from deblur._estimation.frames.sharpness import Sharpness
from deblur._estimation.patches import spread
from deblur._util.observation import Observation, brightness

SIDE, WINDOWS = 96, 9
"""A frame is judged in up to so many windows of this side."""
FINE, COARSE = 1.5, 4.0
"""Detail is what lies between Gaussians of these widths. Noise is mostly finer, and stray light coarser."""
ONLY_NOISE = 2.0
"""The `_clarity` of a frame that shows nothing stays under this. That of white noise is 1."""


def lead_among(frames: Sequence[Observation]) -> int:
    """Return the number of the typical frame: the median in clarity of those that show something.

    The clearest may be a torn frame or a shower of cosmic rays, and the brightest may be stray light.
    """
    clarities = np.round([_clarity(frame) for frame in frames], 4)
    ranked = np.argsort(-clarities, kind="stable")
    return int(ranked[max(int(np.sum(clarities > ONLY_NOISE)) - 1, 0) // 2])


def blur_changed(frame: Observation, lead: Observation) -> bool:
    """Say whether a frame shows something, and that under another blur than the lead."""
    return Sharpness.of(frame).differs_from(Sharpness.of(lead)) and _clarity(frame) > ONLY_NOISE


def _clarity(frame: Observation) -> float:
    """Return the root mean square of a frame's detail, over what its noise alone would give."""
    detail = noise = 0.0
    for window in map(frame.window, spread(frame.shape, SIDE, WINDOWS)):
        if not (seen := window.seen()).any():
            continue
        values = brightness(window.pixels)
        values = np.where(seen, values, np.median(values[seen])) / frame.full_scale
        fine, coarse = (ndimage.gaussian_filter(values, each, axes=(-2, -1)) for each in (FINE, COARSE))
        # A slope is no detail, though a filter bends it at the rim.
        inner = (
            ...,
            *(slice(rim := min(2 * int(COARSE), side // 4), side - rim) for side in seen.shape[-2:]),
        )
        detail += np.sum((fine - coarse)[inner] ** 2)
        noise += np.sum(ndimage.laplace(values)[inner] ** 2) / (2 * values.ndim * (2 * values.ndim + 1))
    passed = (1 / FINE**2 + 1 / COARSE**2 - 4 / (FINE**2 + COARSE**2)) / (4 * np.pi)
    return float(np.sqrt(detail / (passed * noise))) if noise else 0.0
