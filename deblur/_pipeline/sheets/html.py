"""The report: one page that needs no other file, no script and no network."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from importlib import resources
from itertools import takewhile
from pathlib import Path

import jinja2

from deblur import __version__
from deblur._pipeline.record.check import POOR_FIT
from deblur._pipeline.sheets.sheet import Sheet
from deblur._util.measurements import format_measurement


def render_report(sheets: Sequence[Sheet]) -> bytes:
    """Return the page, with the files that failed first, and then the others that need a look."""
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["shown"] = format_measurement
    template = environment.from_string(
        resources.files(__package__).joinpath("report.html").read_text("utf-8")
    )
    ordered = sorted(
        sheets, key=lambda each: (each.status != "failed", not each.poor_fits, not each.concerns)
    )
    # A report is passed on, so it leaves out the folders that all of its files share.
    paths = [Path(os.path.abspath(each.name)) for each in ordered]  # noqa: PTH100
    levels = zip(*(path.parent.parts for path in paths), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    ordered = [
        replace(each, name=str(Path(*path.parts[shared:]))) for each, path in zip(ordered, paths, strict=True)
    ]
    counts = Counter(each.status for each in sheets)
    return template.render(sheets=ordered, counts=counts, version=__version__, poor_fit=POOR_FIT).encode(
        errors="replace"
    )
