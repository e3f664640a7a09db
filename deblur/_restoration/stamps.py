"""The mark in an output's Software field by which a rerun knows its own results."""

import hashlib
import mmap
import re
from pathlib import Path
from typing import BinaryIO

from deblur import __version__
from deblur._restoration.pages import Options

STAMPED_FORMATS = ("png", "jpeg", "tiff")
_STAMP = re.compile(rb"deblur \d[\w.+]* \(job ([0-9a-f]{16})\)")


def fingerprint(file: BinaryIO, options: Options) -> str:
    """Digest an input's bytes and every option that shapes its result."""
    file.seek(0)
    digest = hashlib.sha256()
    while block := file.read(1 << 20):
        digest.update(block)
    kernel = options.blur.kernel
    blur = options.blur.text if kernel is None else (kernel.shape, kernel.tobytes())
    digest.update(repr((blur, options.noise, options.content, options.strength, options.crop)).encode())
    return digest.hexdigest()[:16]


def stamp(digest: str) -> str:
    return f"deblur {__version__} (job {digest})"


def fingerprint_in(path: Path) -> str | None:
    """Return the fingerprint with which a file was stamped, if it was."""
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            start = -1
            while (start := data.find(b"deblur ", start + 1)) >= 0:
                if found := _STAMP.match(data[start : start + 80]):
                    return found[1].decode()
    except (OSError, ValueError):
        pass
    return None
