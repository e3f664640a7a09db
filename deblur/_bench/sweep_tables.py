"""The tables of a sweep: every cell as CSV, and the means as Markdown and LaTeX."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from deblur._bench.methods.baseline import FAILED, FINISHED
from deblur._bench.settings import BASELINES, CHOSEN, RECIPES, label
from deblur._bench.sweep import FORMAT
from deblur._io.atomic import write_text
from deblur._util.measurements import format_measurement

FILE_NAMES = ("sweep.csv", "sweep.md", "sweep.tex")
COLUMNS = (
    "Blur",
    "Noise",
    "Scale",
    "Solver",
    "Input",
    "PSNR",
    "SSIM",
    "Nnz",
    "BxNnz",
    "Iter",
    "Seconds",
    "Converged",
)
_CSV_COLUMNS = (
    *("recipe", "noise", "penalty_scale", "seed", "input_psnr", "solver", "psnr", "ssim", "nnz", "bxnnz"),
    *("iterations", "seconds", "objective", "residual", "status", "format", "image", "tuned", "psf"),
    *CHOSEN,
    "choosing_seconds",
    "error",
)
_LATEX = {
    **{letter: "\\" + letter for letter in "_&%$#{}"},
    **{letter: rf"\char{ord(letter)}{{}}" for letter in "~^"},
    **{"\\": r"\textbackslash{}", "<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "*": "{*}", "±": r"$\pm$"},
}

Record = dict[str, Any]
Groups = dict[tuple[str, float, float, str], list[Record]]
"""The pictures and seeds of each blur, noise, scale and solver."""


def write_tables(folder: Path, records: Sequence[Record]) -> None:
    """Write the files of `FILE_NAMES`."""
    for name, text in zip(FILE_NAMES, (_csv(records), _markdown(records), _latex(records)), strict=True):
        write_text(folder / name, text)


def group_records(records: Sequence[Record]) -> Groups:
    """Gather the cells over which means are taken."""
    groups = defaultdict(list)
    for record in records:
        groups[record["psf"], record["noise"], record["penalty_scale"], record["solver"]].append(record)
    return groups


def mean(records: Sequence[Record], key: str) -> float | None:
    """Return the mean of the values that exist."""
    values = [record[key] for record in records if record[key] is not None]
    return float(np.mean(values)) if values else None


def seed_means(records: Sequence[Record], key: str) -> list[float]:
    """Return the mean over the pictures for each seed, whose spread is then that of the noise alone."""
    seeds = dict.fromkeys(record["seed"] for record in records)
    means = (mean([record for record in records if record["seed"] == seed], key) for seed in seeds)
    return [each for each in means if each is not None]


def summary(records: Sequence[Record]) -> list[list[str]]:
    """Return a row of `COLUMNS` for each blur, noise, scale and solver."""
    rows = []
    for (blur, noise, scale, solver), group in group_records(records).items():
        psnr = seed_means(group, "psnr")
        spread = f" ± {np.std(psnr, ddof=1):.2f}" if len(psnr) > 1 else ""
        rows.append(
            [
                "".join(letter if letter.isprintable() else "?" for letter in blur),
                f"{noise:g}",
                f"{scale:g}",
                label(solver),
                format_measurement(mean(group, "input_psnr"), ".2f"),
                format_measurement(mean(group, "psnr"), ".2f") + spread,
                format_measurement(mean(group, "ssim"), ".3f"),
                *(format_measurement(mean(group, key), ".0f") for key in ("nnz", "bxnnz", "iterations")),
                format_measurement(mean(group, "seconds"), ".2f"),
                _count_converged([record["status"] for record in group]),
            ]
        )
    return rows


def _count_converged(statuses: list[str]) -> str:
    """A method that only `finished` has passed no test, so it has no count."""
    if failed := statuses.count(FAILED):
        return f"{statuses.count('converged')}/{len(statuses)}, {failed} failed"
    return "-" if set(statuses) == {FINISHED} else f"{statuses.count('converged')}/{len(statuses)}"


def _csv(records: Sequence[Record]) -> str:
    writer = csv.DictWriter(buffer := io.StringIO(), _CSV_COLUMNS, lineterminator="\n")
    writer.writeheader()
    for record in records:
        # With "./" it is the same file, and no formula to a spreadsheet.
        files = {key: re.sub(r"^(?=[-=+@\s])", "./", record[key]) for key in ("image", "psf")}
        writer.writerow({**record, "format": FORMAT, **files})
    return buffer.getvalue()


def _caption(records: Sequence[Record]) -> str:
    pictures = len({record["image"] for record in records})
    over = f"{pictures} pictures and the seeds" if pictures > 1 else "the seeds"
    text = f"Means over {over}; PSNR in dB ± its standard deviation over the seeds."
    if choosing := [record["choosing_seconds"] for record in records if record["choosing_seconds"]]:
        text += f" The seconds leave out {np.mean(choosing):.2f} s for choosing the weights and the start."
    if any(record["solver"] in BASELINES for record in records):
        text += " Each baseline is tuned against the truth in every cell, and timed at its best setting."
    return text


def _markdown(records: Sequence[Record]) -> str:
    recipe = records[0]["recipe"]
    rows = (COLUMNS, ["---:"] * len(COLUMNS), *summary(records))
    escaped = ([re.sub(r"([][\\`*_<>|&$~])", r"\\\1", cell) for cell in row] for row in rows)
    table = [f"| {' | '.join(row)} |" for row in escaped]
    return "\n".join([f"Recipe `{recipe}`: {RECIPES[recipe]}.", "", _caption(records), "", *table, ""])


def _latex(records: Sequence[Record]) -> str:
    """Return a `tabular` with a block for each blur, noise and scale, in which the best PSNR is bold."""
    blocks = defaultdict(list)
    for (key, group), row in zip(group_records(records).items(), summary(records), strict=True):
        perfect_or_failed = -np.inf if group[0]["status"] == FAILED else np.inf
        blocks[key[:3]].append((round(mean(group, "psnr") or perfect_or_failed, 2), row))
    lines = [
        rf"% Needs \usepackage{{booktabs}}. Recipe {records[0]['recipe']}.",
        f"% {_caption(records).replace('±', '+-')}",
        rf"\begin{{tabular}}{{lrrl{'r' * (len(COLUMNS) - 4)}}}",
        r"\toprule",
        " & ".join(COLUMNS) + r" \\",
    ]
    for block in blocks.values():
        lines.append(r"\midrule")
        for psnr, row in block:
            cells = [cell.translate(str.maketrans(_LATEX)) for cell in row]
            if psnr == max(each for each, _ in block) and len(block) > 1:
                cells[COLUMNS.index("PSNR")] = rf"\textbf{{{cells[COLUMNS.index('PSNR')]}}}"
            lines.append(" & ".join(cells) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
