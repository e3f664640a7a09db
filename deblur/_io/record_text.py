"""The record in an output: lines for people, and then the settings for ``--like`` as lines of Base64.

Every line is ASCII, starts with "deblur", and fits a FITS card. Each format stores them uncompressed, so one
search of a file's bytes finds them.
"""

import base64
import json
import mmap
import re
import textwrap
import unicodedata
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from deblur._io.stamp import STAMP
from deblur._util.errors import InputError

WORDS, SETTINGS = "deblur| ", "deblur= "
LINE = re.compile(r"deblur[|=] ")
_WIDTH, _LARGEST = 72, 1 << 30
_SPELLED = str.maketrans({"×": "x", "σ": "sigma", "ℓ": "l", "µ": "u", "″": " arcsec", "²": "^2"})


def encode_record(sentences: Iterable[str], settings: dict[str, Any]) -> str:
    """Return the lines of a record."""
    plain = (
        unicodedata.normalize("NFKD", each.translate(_SPELLED)).encode("ascii", "ignore").decode()
        for each in sentences
    )
    words = [
        line
        for each in plain
        for line in textwrap.wrap(each, _WIDTH, initial_indent=WORDS, subsequent_indent=f"{WORDS}  ")
    ]
    packed = base64.b64encode(zlib.compress(json.dumps(settings).encode())).decode()
    step = _WIDTH - len(SETTINGS) - 1
    return "\n".join(
        [*words, *(f"{SETTINGS}{packed[start : start + step]}." for start in range(0, len(packed), step))]
    )


def read_settings(path: Path) -> dict[str, Any]:
    """Return the settings in an output, or refuse a file that has none."""
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            packed = b"".join(re.findall(rb"deblur= ([A-Za-z0-9+/=]{1,63})\.", data))
            is_stamped = bool(packed or STAMP.search(data))
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror or error}; give --like a file that deblur restored"
        ) from error
    except ValueError:  # it is empty
        packed, is_stamped = b"", False
    if not packed:
        cause = (
            "an earlier deblur made it, and kept no record"
            if is_stamped
            else "it holds no record of a restoration"
        )
        raise InputError(
            f"{path}: {cause}; give --like a file that this version restored, or give the options"
        )
    try:
        return dict(json.loads(zlib.decompressobj().decompress(base64.b64decode(packed), _LARGEST)))
    except (ValueError, TypeError, zlib.error) as error:
        raise InputError(f"{path}: its record is damaged; give the options instead") from error


def words_in(path: Path) -> list[str]:
    """Return the sentences of a file's record."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        lines = [line.decode().rstrip() for line in re.findall(rb"deblur\| ([ -~]{1,64})", data)]
    return re.sub(r"\n +", " ", "\n".join(lines)).splitlines()
