"""How much work each quality spends on the learned restoration."""

from dataclasses import dataclass

QUALITIES = ("fast", "normal", "classic")


@dataclass(frozen=True)
class Effort:
    """So many `iterations` of the Potts stage, and then so many `stages` of the network."""

    iterations: int
    stages: int


EFFORTS = {
    ("fast", 1): Effort(5, 2),
    ("fast", 3): Effort(6, 2),
    ("normal", 1): Effort(10, 4),
    ("normal", 3): Effort(14, 4),
}
"""For each quality and number of channels."""
STAGE_COST = 6
"""A stage of the network takes about as long as so many iterations."""
