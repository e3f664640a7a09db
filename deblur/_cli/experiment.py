"""What `run` and `sweep` share: their options, and the start and end of their output."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from deblur._base.errors import InputError
from deblur._cli.common import NON_NEGATIVE, POSITIVE, Number, console, printable
from deblur._experiments.settings import DEFAULT_SOLVERS, RECIPES, SOLVERS, Settings
from deblur._io.atomic import prepare_folder

if TYPE_CHECKING:
    import numpy as np

NOISE = Number(min=0, max=1e6)
SEED = click.IntRange(min=0)


def _setting(name: str, kind: Any, text: str, unset: str = "from the recipe") -> Callable[[Any], Any]:
    default = getattr(Settings, name.replace("-", "_"))
    return click.option(
        f"--{name}", type=kind, default=default, show_default=unset if default is None else True, help=text
    )


_OPTIONS = (
    click.option(
        "--image",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        show_default="scikit-image's camera",
        help="The sharp picture. Colour is made grey.",
    ),
    _setting("recipe", click.Choice(list(RECIPES)), "Which reading of the paper's experiment to run."),
    click.option(
        "--solver",
        "solvers",
        type=click.Choice(list(SOLVERS), case_sensitive=False),
        multiple=True,
        default=DEFAULT_SOLVERS,
        callback=lambda _context, _option, names: tuple(dict.fromkeys(names)),
        help="Repeat for several.",
    ),
    _setting("blur-sigma", Number(min=1e-6), "The Gaussian's standard deviation, in pixels."),
    _setting("blur-size", click.IntRange(1, 1001), "The kernel's width, in pixels."),
    _setting("boundary", click.Choice(["mirrored", "zero", "periodic"]), "What the blur sees past the edge."),
    _setting("jump-penalty", NON_NEGATIVE, "The cost of a jump, λ₀."),
    _setting("sparsity", NON_NEGATIVE, "The weight of the ℓ0 or ℓq term, λ."),
    _setting("q", Number(min=0, max=1, min_open=True), "PGSSNq's exponent."),
    _setting("coupling", NON_NEGATIVE, "The weight κ of the smooth term across columns."),
    _setting("damping", NON_NEGATIVE, "PGSSN's σ."),
    _setting("radius", POSITIVE, "PGSSN's ς."),
    _setting("tolerance", NON_NEGATIVE, "The residual at which a solver stops."),
    _setting("max-iterations", click.IntRange(min=1), "The most iterations of one solver."),
    _setting("max-seconds", POSITIVE, "The longest time for one solver.", "no limit"),
)


def experiment_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add `image`, `solvers`, and the fields of `Settings` that a sweep does not vary."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def begin(image: Path | None, recipe: str, folder: Path, outputs: Iterable[str]) -> "np.ndarray":
    """Load the truth, make sure that the outputs can be written, and say what is about to run."""
    from deblur._experiments.truth import load_truth

    truth, notes = load_truth(image)
    prepare_folder(folder)
    for path in (folder / name for name in outputs):
        if path.is_dir():
            raise InputError(f"{path} is a folder, and a result needs its name; choose another --out")
        if image is not None and path.exists() and path.samefile(image):
            raise InputError(f"a result would overwrite the input {image}; choose another --out")
    for line in (*(f"Note: {note}." for note in notes), f"Recipe {recipe}: {RECIPES[recipe]}."):
        console(stderr=True).print(printable(line))
    return truth
