"""The mark in an output by which a rerun knows its own results."""

import mmap
import re
from dataclasses import dataclass
from pathlib import Path

from deblur import __version__

STAMP = re.compile(rb"deblur (\d[\w.+]{0,40}) \(job ([0-9a-f]{16}(?:[0-9a-f]{8})?)\)")


@dataclass(frozen=True)
class Stamp:
    """Which version of the program made a file, and the fingerprint of its input and options.

    The fingerprint's length is its format: 24 digits, of which the first format had only the first 16.
    """

    fingerprint: str
    version: str = __version__

    def __str__(self) -> str:
        return f"deblur {self.version} (job {self.fingerprint})"


def stamps_in(path: Path) -> list[Stamp]:
    """Return the stamps of a file. Its records may also have brought along those of its input."""
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            return [Stamp(job.decode(), version.decode()) for version, job in STAMP.findall(data)]
    except (OSError, ValueError):
        return []
