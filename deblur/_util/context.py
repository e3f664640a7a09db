"""Where a piece of work runs, and who watches it."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

Progress = Callable[[float], None]
"""Is told the fraction of the work that is done. It may raise to stop the work."""


def unwatched(_: float) -> None:
    """The `Progress` of work that nobody watches."""


@dataclass(frozen=True)
class Context:
    """All that long work needs besides its data.

    Attributes
    ----------
    threads
        How many threads it may use. That does not change a bit of its result.
    device
        The name of the torch device that holds its tensors.
    progress
        Is called often with the fraction that is done.
    tally
        Is told the iterations of each solve that stops by itself.
    """

    threads: int = 1
    device: str = "cpu"
    progress: Progress = unwatched
    tally: Callable[[int], None] = unwatched

    def part(self, start: float, stop: float) -> "Context":
        """Return the context of the part of the work between two fractions.

        Work of unknown length gets two equal fractions, and then reports only so that it can be stopped.
        """
        return replace(self, progress=lambda done: self.progress(start + (stop - start) * done))

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Return ``function(item)`` for each item in order, computed side by side on the threads."""
        if self.threads == 1:
            return list(map(function, items))
        with ThreadPoolExecutor(self.threads) as executor:
            return list(executor.map(function, items))


SERIAL = Context()
"""One thread of the CPU, unwatched."""
