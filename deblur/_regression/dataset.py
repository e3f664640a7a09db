"""Read a data file: LIBSVM text, or a table with one sample a row."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from deblur._errors import InputError
from deblur._io.images import open_input
from deblur._io.tables import Table, is_number, split_table, to_numbers
from deblur._io.text import decode_lines
from deblur._regression.libsvm import is_libsvm, parse_libsvm
from deblur._regularizers.separable import Floats


@dataclass(frozen=True)
class Dataset:
    """Samples in rows. With class labels the target is ±1, and `classes` names −1 and then +1."""

    features: Any  # a float64 array or sparse matrix
    names: list[str]
    target: Floats
    target_name: str
    classes: tuple[str, str] | None
    notes: list[str]  # what was assumed or left out, for the user


def read_dataset(path: Path, *, target: str | None = None, labels: bool = False) -> Dataset:
    """Read a file, whose content tells its format.

    `target` is the heading or number of a table's target column, counted from 1, or from −1 at the end.
    With `labels`, it must hold two classes, as numbers or as words.
    """
    with open_input(path) as file:
        data = file.read()
        lines = decode_lines(data)
        if not is_libsvm(lines):
            return _from_table(_with_numbered_header(split_table(data)), target, labels)
        if target is not None:
            raise InputError("it is a LIBSVM file, whose target always comes first; leave out --target")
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


def _from_table(table: Table, target: str | None, labels: bool) -> Dataset:
    width = len(table.rows[0])
    if width < 2:
        raise InputError(f"line {table.lines[0]} has one value; each row needs a target and some features")
    names = [heading or f"column {j + 1}" for j, heading in enumerate(table.header or [""] * width)]
    column = _target_column(table.header or [], width, target)
    words = [cells[column] for cells in table.rows]
    worded = labels and all(words) and not any(map(is_number, words))
    if worded:  # a number stands in, so that faults in other cells keep their column
        table = replace(table, rows=[[*cells[:column], "0", *cells[column + 1 :]] for cells in table.rows])
    values = to_numbers(table)
    b, classes, notes = values[:, column].copy(), None, list(table.notes)
    if labels:
        b, classes = _signs(np.array(words) if worded else b, table.lines)
    elif target is None and len(b) > 10 and b[0] in (0, 1) and (np.diff(b) == 1).all():
        notes.append("the target only counts the rows; if the first column is an index, remove it")
    name = names.pop(column)
    return Dataset(np.delete(values, column, axis=1), names, b, name, classes, notes)


def _target_column(header: list[str], width: int, target: str | None) -> int:
    if target is None:
        return 0
    for fold in (str.strip, lambda text: text.strip().casefold()):
        matches = [j for j, heading in enumerate(header) if fold(heading) == fold(target)]
        if len(matches) > 1:
            raise InputError(f"{len(matches)} columns are headed {target!r}; rename all but the target")
        if matches:
            return matches[0]
    if re.fullmatch(r"-?[0-9]{1,9}", target) and 1 <= abs(number := int(target)) <= width:
        return number - 1 if number > 0 else width + number
    headings = ", ".join(map(repr, header[:8])) + (", …" if len(header) > 8 else "")
    raise InputError(
        f"it has no column {target!r}; give --target a number from 1 to {width}, -1 for the last"
        + (f", or a heading: {headings}" if header else "")
    )


def _signs(values: np.ndarray, lines: list[int]) -> tuple[Floats, tuple[str, str]]:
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
