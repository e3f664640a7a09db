"""Option types and output that the commands share."""

import json
import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import click
from rich import box
from rich.console import Console
from rich.table import Table


class Number(click.FloatRange):
    """A float range that also refuses NaN and infinity."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number: float = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number

    def _describe_range(self) -> str:
        return "" if self.min is None and self.max is None else super()._describe_range()


NON_NEGATIVE = Number(min=0)
POSITIVE = Number(min=0, min_open=True)

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as JSON, alone, on standard output."
)


class _Expert(click.Option):
    """An option that most users never need."""


expert_option = partial(click.option, cls=_Expert)


class GroupedCommand(click.Command):
    """A command whose help lists the expert options apart."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, expert in (("Options", False), ("Expert options", True)):
            options = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
            options = [each for each in options if isinstance(each, _Expert) == expert]
            if rows := list(filter(None, (each.get_help_record(ctx) for each in options))):
                with formatter.section(title):
                    formatter.write_dl(rows)


def printable(text: object) -> str:
    """Return a user's text with control characters, which a terminal would obey, spelled out."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))


def console(*, stderr: bool = False) -> Console:
    """Return a console that prints users' text as it is, without markup or wrapping."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_json(record: Any) -> None:
    """Print strict JSON on standard output."""
    click.echo(json.dumps(record, indent=2, allow_nan=False))


def print_table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table whose numbers are never cut short, however narrow the terminal."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 0, 0, 1))
    for name in columns:
        table.add_column(name, justify="left" if name in ("Solver", "Status", "Tuned") else "right")
    for row in rows:
        table.add_row(*map(printable, row))
    screen = console()
    screen.width = 200
    screen.print(table)
