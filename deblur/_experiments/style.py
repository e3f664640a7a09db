"""What the experiments' tables and figures share."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from deblur._io.atomic import atomic_writer

# Okabe and Ito's colours, which stay apart for colour-blind readers; the markers serve in grey.
COLOURS = {"pgssn0": "#0072B2", "pgssnq": "#D55E00", "pgipn": "#009E73", "pg": "#CC79A7"}
MARKERS = {"pgssn0": "o", "pgssnq": "s", "pgipn": "^", "pg": "D"}


def eight_bits(picture: np.ndarray) -> np.ndarray:
    """Clip a picture to 0 to 1 and round it to 8 bits."""
    return np.rint(255 * np.clip(picture, 0, 1)).astype(np.uint8)


def tidy(axes: Axes) -> None:
    """Give a plot a light grid and no box."""
    axes.grid(color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def save(figure: Figure, path: Path) -> None:
    """Write a figure as a PNG, atomically."""
    with atomic_writer(path) as file:
        figure.savefig(file, format="png", dpi=170, pil_kwargs={"compress_level": 3})
