"""What can be chosen about an experiment. The command line reads this, so it stays free of torch."""

from dataclasses import dataclass

RECIPES = {
    "gaussian": "the paper's 2-D blur and regularisers; unlike the paper, the loss also couples neighbouring "
    "columns and the penalties follow the noise",
    "paper": "fits the paper's table; unlike its text, the blur runs only along the stacked columns, the "
    "loss is halved and the penalties are a tenth",
    "printed": "the paper's text to the letter, which is expected to make the picture worse",
}
SOLVERS = {"pgssn0": "PGSSN0", "pgssnq": "PGSSNq", "pgipn": "PGiPN", "pg": "PG"}
DEFAULT_SOLVERS = ("pgssn0", "pgssnq", "pgipn")
NOISE_LEVELS = (0.01, 0.02, 0.03, 0.04, 0.05)


@dataclass(frozen=True)
class Settings:
    """One experiment. None leaves the choice to the recipe."""

    recipe: str = "gaussian"
    noise: float = 0.03
    seed: int = 0
    blur_sigma: float = 4.0
    blur_size: int = 9
    boundary: str | None = None
    jump_penalty: float | None = None
    sparsity: float | None = None
    q: float = 0.5
    penalty_scale: float = 1.0
    coupling: float | None = None
    damping: float | None = None
    radius: float | None = None
    tolerance: float = 1e-5
    max_iterations: int = 5000
    max_seconds: float | None = None
