"""Tables of numbers, as spreadsheets, MATLAB, ImageJ, R and pandas save them in any locale.

`split_table` finds the delimiter, the header and the rows; `to_numbers` finds the decimal mark.
What could be read in two ways is refused, with its line. Use both inside
`deblur._io.images.open_input`, which puts the file's name in front of each error.
"""

import csv
import re
from dataclasses import dataclass

import numpy as np

from deblur._io.text import decode_lines
from deblur._util.errors import InputError

_DELIMITERS = ("\t", ";", "|", ",", " ")  # " " stands for any run of blanks
_COMMENT = re.compile(r"\s*(#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!|#+[,;\t])|%|//)")
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|na|n/a|null|none|#[a-z/0]+[!?]?|#+|\?|-", re.IGNORECASE)
_GROUP_MARKS = "\u00a0\u202f\u2009'\u2019 "
_NEAR_NUMBER = re.compile(r"[+\-\u2212]?[.,]?\d[\d.,eE+\-\u2212]*")


def _style(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group}{_GROUP_MARKS}]\d{{3}})+|\d+"
    return re.compile(
        rf"[+\-\u2212]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][+\-\u2212]?\d+)?\s?%?",
        re.ASCII,
    )


_STYLES = {".": _style(".", ","), ",": _style(",", ".")}
_PLAIN = re.compile(r"[\d.eE+\- ]*", re.ASCII)


@dataclass(frozen=True)
class Table:
    """Rows of stripped text cells, all of one length."""

    rows: list[list[str]]
    lines: list[int]  # the line number of each row
    header: list[str] | None
    delimiter: str
    notes: list[str]  # the lines and columns that were left out, for the user


def is_number(cell: str) -> bool:
    """Say whether a cell is a finite number with either decimal mark."""
    return any(style.fullmatch(cell) for style in _STYLES.values())


def _is_datum(cell: str) -> bool:
    """Say whether a cell was meant as a number, so that its row is no title or header."""
    return is_number(cell) or bool(_MISSING.fullmatch(cell))


def _split(lines: list[tuple[int, str]], delimiter: str) -> list[tuple[int, list[str]]]:
    """Split numbered lines into cells. A quoted cell may run over several lines."""
    texts = (re.sub("[ \t]+", " ", line.strip()) if delimiter == " " else line for _, line in lines)
    reader = csv.reader((text + "\n" for text in texts), delimiter=delimiter, skipinitialspace=True)
    rows, start = [], 0
    try:
        for cells in reader:
            if any(stripped := [cell.strip() for cell in cells]):
                rows.append((lines[start][0], stripped))
            start = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"line {lines[start][0]}: a cell never ends; check the quotes and delimiters"
        ) from error
    return rows


def _find_delimiter(lines: list[tuple[int, str]]) -> str:
    """Choose the first delimiter that leaves the fewest characters outside numbers."""
    sample = lines[:40] + lines[40:][-40:]

    def misfit(delimiter: str) -> int:
        try:
            rows = [cells for line in sample for _, cells in _split([line], delimiter)]
        except InputError:
            return 1 << 60
        if all(len(cells) == 1 for cells in rows):
            # One column suits every delimiter that is absent; a blank inside a cell is no proof of it.
            rows = [[cell.replace(" ", "_")] for (cell,) in rows]
        return sum(sum(map(str.isdigit, cell)) for cells in rows for cell in cells if not is_number(cell))

    def splits(delimiter: str) -> bool:
        return sum(delimiter in line.strip() for _, line in sample) * 2 >= len(sample)

    return min(_DELIMITERS, key=lambda delimiter: (misfit(delimiter), not splits(delimiter)))


def _is_data(cells: list[str], width: int) -> bool:
    """Tell data, even with a faulty cell or a label, from a title, a header or a footer."""
    filled = [cell for cell in cells if cell]
    data = sum(map(_is_datum, filled))
    if width == 1 and _NEAR_NUMBER.match(filled[0]):
        return True
    return data == len(filled) or (2 * data >= len(filled) and len(filled) >= width)


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _note_skipped(rows: list[tuple[int, list[str]]]) -> list[str]:
    return [f"line {line} is not a row of numbers and was skipped" for line, _ in rows]


def _extent(cells: list[str]) -> int:
    return max(i for i, cell in enumerate(cells) if cell) + 1


def split_table(data: bytes) -> Table:
    """Split a file into a header and rows, leaving out comments, titles, empty rows and row labels."""
    lines = [(n, line) for n, line in enumerate(decode_lines(data), 1) if line.strip()]
    lines = [(n, line) for n, line in lines if not _COMMENT.match(line)]
    stated = re.fullmatch(r'"?sep=(.)"?\s*', lines[0][1], re.IGNORECASE) if lines else None
    lines = lines[1:] if stated else lines
    delimiter = stated[1] if stated else _find_delimiter(lines)
    rows = _split(lines, delimiter)
    filled = [sum(map(bool, cells)) for _, cells in rows if any(map(is_number, cells))]
    if not filled:
        raise InputError("it has no rows of numbers; separate them by commas, semicolons, tabs or spaces")
    width = sorted(filled)[len(filled) // 2]
    first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells, width)), None)
    if first is None:
        first = next(i for i, (_, cells) in enumerate(rows) if any(map(is_number, cells)))
    top = rows[first][1]
    if first + 1 < len(rows) and not top[0] and rows[first + 1][1][0] and _counts_up(top[1 : _extent(top)]):
        first += 1  # numbered columns over labelled rows
    last = len(rows)
    while width > 1 and not any(map(_is_datum, rows[last - 1][1])) and sum(map(bool, rows[last - 1][1])) == 1:
        if _NEAR_NUMBER.match("".join(rows[last - 1][1])):
            break
        last -= 1
    above, body, notes = rows[:first], rows[first:last], _note_skipped(rows[last:])

    extents = [_extent(cells) for _, cells in body]
    right = sorted(extents)[len(extents) // 2]
    header = None
    if above and right < _extent(above[-1][1]) <= len(body[0][1]) and all(above[-1][1][1 : right + 1]):
        name = above[-1][1][right][:30]
        raise InputError(f"line {above[-1][0]}: the column {name!r} has no values; fill or delete it")
    if above and _extent(above[-1][1]) == right:
        header = above.pop()[1][:right]
    elif above and _extent(above[-1][1]) == right - 1 > 1 and _counts_up([cells[0] for _, cells in body]):
        header = ["", *above.pop()[1][: right - 1]]  # R leaves out the corner
    for (line, _), extent in zip(body, extents, strict=True):
        if extent != right:
            raise InputError(
                f"line {line} has {extent} values where the others have {right}; fill every cell of the table"
            )
    left = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in body)
    notes = _note_skipped(above) + notes
    if header is not None and right - left > 1 and header[left] in ("", "Unnamed: 0"):
        left += 1
        notes.append("the first column has no heading and was taken as row labels")
    if header is not None:
        header = header[left:]
    return Table([cells[left:right] for _, cells in body], [n for n, _ in body], header, delimiter, notes)


def _where(table: Table, row: int, column: int) -> str:
    cell = table.rows[row][column]
    return f"line {table.lines[row]}, column {column + 1}: {cell[:30]!r}"


def _decimal_mark(table: Table) -> str:
    """Find the one decimal mark that suits every cell."""
    proof: dict[str, tuple[int, int]] = {}
    doubtful: dict[str, list[tuple[int, int]]] = {".": [], ",": []}
    for i, cells in enumerate(table.rows):
        for j, cell in enumerate(cells):
            marks = [mark for mark, style in _STYLES.items() if style.fullmatch(cell)]
            if not cell:
                raise InputError(f"line {table.lines[i]}, column {j + 1} is empty; fill every cell")
            if not marks:
                raise InputError(f"{_where(table, i, j)} is not a finite number; correct or remove it")
            if len(marks) == 1:
                proof.setdefault(marks[0], (i, j))
            elif "," in cell or "." in cell:
                doubtful["," if "," in cell else "."].append((i, j))
    if len(proof) == 2:
        raise InputError(
            f"{_where(table, *proof[','])} has a decimal comma, but {_where(table, *proof['.'])} a decimal "
            "point; use one of them throughout"
        )
    if proof:
        return next(iter(proof))
    # Points before three digits are decimals, unless the file may come from a spreadsheet that groups
    # thousands with them: one with semicolons, or with tabs and whole numbers in the same column.
    suspects = doubtful[","] or (doubtful["."] if table.delimiter == ";" else [])
    if not suspects and table.delimiter == "\t":
        mixed = {j for cells in table.rows for j, cell in enumerate(cells) if cell.isdigit() and int(cell)}
        suspects = [(i, j) for i, j in doubtful["."] if j in mixed]
    if suspects:
        raise InputError(
            f"{_where(table, *suspects[0])} may have a decimal mark or a thousands separator; save the "
            "table without thousands separators, or with more or fewer than three decimals"
        )
    return "."


def _parse(cell: str, mark: str) -> float:
    plain = re.sub(f"[{_GROUP_MARKS}%{',' if mark == '.' else '.'}]", "", cell)
    value = float(plain.replace(",", ".").replace("\u2212", "-").lower().replace("d", "e"))
    return value / 100 if cell.endswith("%") else value


def to_numbers(table: Table) -> np.ndarray:
    """Return the cells as finite float64 numbers."""
    halves = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
    if table.delimiter == "," and not table.header and all(halves.fullmatch(",".join(r)) for r in table.rows):
        raise InputError(
            f"line {table.lines[0]}: {','.join(table.rows[0])[:30]!r} may be two numbers or one with a "
            "decimal comma; use decimal points, or separate the columns by semicolons"
        )
    values = None
    if table.delimiter in ", " and all(_PLAIN.fullmatch(" ".join(cells)) for cells in table.rows):
        try:
            values = np.array(table.rows, dtype=float)
        except ValueError:
            values = None  # the slow way names the cell
    if values is None:
        mark = _decimal_mark(table)
        values = np.array([[_parse(cell, mark) for cell in cells] for cells in table.rows])
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(f"{_where(table, row, column)} is too large; correct or remove it")
    return values
