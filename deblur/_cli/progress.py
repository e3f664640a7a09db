"""One progress bar, with the time left, for any number of pictures."""

import sys
import threading
from collections.abc import Hashable, Mapping
from typing import Any, Self

import click
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from deblur._cli.common import console, printable


class Bar:
    """Shows weighted jobs on standard error, if that is a terminal. Any thread may report to it."""

    def __init__(
        self, weights: Mapping[Any, float], *, noun: str = "pictures", title: str = "Restoring"
    ) -> None:
        self._noun, self._single_title = noun, title
        self._weights, self._done = dict(weights), dict.fromkeys(weights, 0.0)
        self._total, self._ended, self._lock = sum(weights.values()), 0, threading.Lock()
        screen = console(stderr=True)
        self._progress = Progress(
            TextColumn("{task.description}"),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
            TextColumn("left"),
            console=screen,
            transient=True,
            redirect_stdout=False,
            speed_estimate_period=300,
            disable=not screen.is_interactive,
        )
        self._task = self._progress.add_task(self._title(), total=self._total)

    def _title(self) -> str:
        count = len(self._weights)
        return self._single_title if count == 1 else f"{self._ended} of {count} {self._noun}"

    def __enter__(self) -> Self:
        if not self._progress.disable:
            self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._progress.disable:
            self._progress.stop()

    def advance(self, job: Hashable, fraction: float) -> None:
        """Record how much of a job is done."""
        with self._lock:
            # Coarse steps, because the time left is judged from a bounded number of the latest.
            step = fraction * self._weights[job] - self._done[job]
            if step > self._total / 500 or (fraction == 1 and step > 0):
                self._done[job] += step
                self._progress.advance(self._task, step)

    def end(self, job: Hashable) -> None:
        """Count a job as over. What it left undone took no time, and so says nothing about the rest."""
        with self._lock:
            self._ended += 1
            self._total -= self._weights[job] - self._done[job]
            self._weights[job] = self._done[job]
            self._progress.update(self._task, total=self._total, description=self._title())

    def say(self, line: str, *, err: bool = False) -> None:
        """Print a line above the bar."""
        if self._progress.live.is_started and (err or sys.stdout.isatty()):
            self._progress.console.print(printable(line))
        else:
            click.echo(printable(line), err=err)
