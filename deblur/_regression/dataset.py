"""Read a data file: LIBSVM text, or a table with one sample a row."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from deblur._io.images import open_input
from deblur._io.tables import Table, is_number, split_table, to_numbers
from deblur._io.text import decode_lines
from deblur._regression.libsvm import is_libsvm, parse_libsvm
from deblur._util.errors import InputError

_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "?")
_SAMPLED_ROWS = 50  # which tell a column of text from one of numbers


@dataclass(frozen=True)
class Dataset:
    """Samples in rows. With class labels the target is ±1, and `classes` names −1 and then +1."""

    features: Any  # a float64 array or sparse matrix
    names: list[str]
    target: np.ndarray
    target_name: str
    classes: tuple[str, str] | None
    notes: list[str]  # what was assumed or left out, for the user


def read_dataset(
    path: Path, *, target: str | None = None, ignore: Sequence[str] = (), labels: bool = False
) -> Dataset:
    """Read a file, whose content tells its format.

    `target` is the heading or number of a table's target column, counted from 1, or from −1 at the end.
    With `labels`, it must hold two classes, as numbers or as words. `ignore` names columns to leave out.
    """
    with open_input(path) as file:
        data = file.read()
        lines = decode_lines(data)
        if not is_libsvm(lines):
            return _from_table(_with_numbered_header(split_table(data)), target, ignore, labels)
        if target is not None or ignore:
            raise InputError(
                "it is a LIBSVM file, which has no columns to name; leave out --target and --ignore"
            )
        features, indices, values, numbers = parse_libsvm(lines)
        signs, classes = _signs(values, numbers) if labels else (values, None)
        return Dataset(features, [f"x{index}" for index in indices], signs, "label", classes, [])


def _with_numbered_header(table: Table) -> Table:
    """Take a first row 0, 1, 2, … over fractional data as the header that pandas writes."""
    first, rest = table.rows[0], table.rows[1:]
    if table.header is not None or len(first) < 3 or first != [str(i) for i in range(len(first))]:
        return table
    if all(cell.lstrip("+-").isdigit() for cells in rest for cell in cells[1:]):
        return table
    note = f"line {table.lines[0]} only numbers the columns and was taken as the header"
    return replace(table, rows=rest, lines=table.lines[1:], header=first, notes=[*table.notes, note])


def _from_table(table: Table, target: str | None, ignore: Sequence[str], labels: bool) -> Dataset:
    width, header = len(table.rows[0]), table.header or []
    names = [heading or f"column {j + 1}" for j, heading in enumerate(header or [""] * width)]
    ignored = {_column(header, width, "--ignore", name) for name in ignore}
    kept = [j for j in range(width) if j not in ignored]
    if len(kept) < 2:
        raise InputError(f"line {table.lines[0]} has no features; each row needs a target and some features")
    column = _first_column(header, kept) if target is None else _column(header, width, "--target", target)
    if column in ignored:
        raise InputError(f"{names[column]!r} is both the target and ignored; change --target or --ignore")
    kept.remove(column)
    cells = [unicodedata.normalize("NFC", row[column]) for row in table.rows]
    if header and (names[column] in cells or is_number(names[column])) and not "".join(header).isdigit():
        raise InputError(
            f"the row above line {table.lines[0]} seems a sample with a faulty cell; correct or remove it"
        )
    words = _are_words(cells, table.lines, labels)
    for j in kept:
        if texts := _words_in([row[j] for row in table.rows[:_SAMPLED_ROWS]]):
            line, cell = table.lines[texts[0]], table.rows[texts[0]][j]
            raise InputError(
                f"line {line}: {names[j]!r} holds text, such as {cell[:30]!r}; "
                f"leave it out with --ignore {j + 1}, or give it numbers"
            )
    # Zeros stand in for what is not read, so that columns keep their numbers.
    if unread := ignored | ({column} if words else set()):
        rows = [["0" if j in unread else cell for j, cell in enumerate(row)] for row in table.rows]
        table = replace(table, rows=rows)
    values = to_numbers(table)
    b, classes, notes = values[:, column].copy(), None, list(table.notes)
    if labels:
        b, classes = _signs(np.array(cells) if words else b, table.lines)
    elif target is None and len(b) > 10 and b[0] in (0, 1) and (np.diff(b) == 1).all():
        notes.append("the target only counts the rows; if that column is an index, --ignore it")
    return Dataset(values[:, kept], [names[j] for j in kept], b, names[column], classes, notes)


def _words_in(cells: list[str]) -> list[int]:
    """Return the places of a column's words, if they are most of it. A few are faulty numbers."""
    words = [i for i, cell in enumerate(cells) if cell.casefold() not in _MISSING and not is_number(cell)]
    return words if 2 * len(words) > len(cells) else []


def _are_words(cells: list[str], lines: list[int], labels: bool) -> bool:
    """Say whether a target column holds words, and refuse them unless they can serve as labels."""
    if not (words := _words_in(cells)):
        return False
    if not labels:
        raise InputError(
            f"line {lines[words[0]]}: the target {cells[words[0]][:30]!r} is not a number; "
            "correct it, choose another column with --target, or give --loss logistic for two classes"
        )
    for line, cell in zip(lines, cells, strict=True):
        if cell.casefold() in _MISSING:
            raise InputError(f"line {line} has no label; give it one, or remove the line")
    return True


def _first_column(header: list[str], kept: list[int]) -> int:
    """Return the first column, unless the header says that another is the target."""
    named = [j for j in kept if header and header[j].casefold() in ("target", "label")]
    if named and named[0] != kept[0]:
        raise InputError(
            f"the first column is {header[kept[0]]!r} but another is headed {header[named[0]]!r}; "
            "say with --target which to predict"
        )
    return kept[0]


def _column(header: list[str], width: int, option: str, name: str) -> int:
    for fold in (str, str.casefold):
        matches = [j for j, heading in enumerate(header) if fold(heading) == fold(name.strip())]
        if len(matches) > 1:
            raise InputError(f"{len(matches)} columns are headed {name!r}; give {option} a number")
        if matches:
            return matches[0]
    if re.fullmatch(r"-?[0-9]{1,9}", name) and 1 <= abs(number := int(name)) <= width:
        return number - 1 if number > 0 else width + number
    headings = ", ".join(map(repr, header[:8])) + (", …" if len(header) > 8 else "")
    raise InputError(
        f"it has no column {name!r}; give {option} a number from 1 to {width}, -1 for the last"
        + (f", or a heading: {headings}" if header else "")
    )


def _signs(values: np.ndarray, lines: list[int]) -> tuple[np.ndarray, tuple[str, str]]:
    """Return +1 for the class that sorts last and −1 for the other, and the names of the two."""
    distinct, firsts, counts = np.unique(values, return_index=True, return_counts=True)
    names = [value if isinstance(value, str) else f"{value:.15g}" for value in distinct.tolist()]
    if len(names) == 1:
        raise InputError(f"every label is {names[0]!r}; the logistic loss needs two classes")
    if len(names) > 2:
        stray = np.lexsort((firsts, -counts))[2]
        raise InputError(
            f"line {lines[firsts[stray]]}: {names[stray][:30]!r} is one of {len(names)} different labels; "
            "the logistic loss needs two classes, so correct it, or change --target or --loss"
        )
    return np.where(values == distinct[1], 1.0, -1.0), (names[0], names[1])
