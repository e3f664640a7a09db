"""How much work each quality spends."""

from dataclasses import dataclass

QUALITIES = ("fast", "normal", "classic")
DRAFT = "draft"
"""A quality that is only ever shown while a better one is on its way."""
DRAFT_ITERATIONS, DRAFT_DESCENT = 8, 25
"""The iterations of a draft: of the Potts stage, or of the descent for photon counts."""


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
