"""The mark in an output's Software field by which a rerun knows its own results."""

import hashlib
import mmap
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from deblur import __version__
from deblur._restoration.options import RestoreOptions

STAMPED_FORMATS = ("png", "jpeg", "tiff", "fits")
_STAMP = re.compile(rb"deblur (\d[\w.+]*) \(job ([0-9a-f]{16})\)")


@dataclass(frozen=True)
class Stamp:
    """Which version of the program made a file, and the fingerprint of its input and options."""

    fingerprint: str
    version: str = __version__

    def __str__(self) -> str:
        return f"deblur {self.version} (job {self.fingerprint})"


def fingerprinter(file: BinaryIO) -> Callable[[RestoreOptions], str]:
    """Digest an input's bytes, and return a function that adds every option that shapes its result."""
    file.seek(0)
    digest = hashlib.sha256()
    while block := file.read(1 << 20):
        digest.update(block)

    def under(options: RestoreOptions) -> str:
        whole = digest.copy()
        whole.update(options.description().encode())
        return whole.hexdigest()[:16]

    return under


def stamp_in(path: Path) -> Stamp | None:
    """Return the stamp of a file, if it has one."""
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            start = -1
            while (start := data.find(b"deblur ", start + 1)) >= 0:
                if found := _STAMP.match(data[start : start + 80]):
                    return Stamp(found[2].decode(), found[1].decode())
    except (OSError, ValueError):
        pass
    return None
