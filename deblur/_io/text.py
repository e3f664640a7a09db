"""Text files in the encodings and line ends that editors, spreadsheets and shells write."""

import math
import re

from deblur._base.errors import InputError

_NARROW, _WIDE = ["utf_8", "cp1252", "latin_1"], ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or another ZIP archive; save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"MATLAB ": "a MAT-file; save the matrix with writematrix",
    b"\x1f\x8b": "compressed; unpack it first",
    b"BZh": "compressed; unpack it first",
    b"\xfd7zXZ": "compressed; unpack it first",
}


def decode(data: bytes, *, wide: bool = True) -> str:
    """Return the first reading of the bytes that is free of control characters, or raise an `InputError`.

    Only `wide` text may be UTF-16 or UTF-32.
    A table is no prose, so the library's own ranking by language would misread headings such as "°C".
    """
    from charset_normalizer import from_bytes

    found = from_bytes(data, cp_isolation=_NARROW + _WIDE if wide else _NARROW, threshold=math.inf)
    ranks = {name: rank for rank, name in enumerate(_NARROW)}
    for each in sorted(found, key=lambda each: ranks.get(each.encoding, len(ranks))):
        if not re.search("[\0-\x08\x0e-\x1a]", text := str(each).replace("\ufeff", "").rstrip("\x1a\0")):
            return text
    raise InputError("it is not a text file; save it as CSV or plain text")


def decode_lines(data: bytes) -> list[str]:
    """Return the lines of a text file, without their ends; line n of an editor is item n − 1."""
    for start, advice in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"it is {advice}")
    return re.split("\r\r\n|\r\n|\r|\n", decode(data))
