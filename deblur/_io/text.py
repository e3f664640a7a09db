"""Text files in the encodings and line ends that editors, spreadsheets and shells write."""

import codecs
import re

from deblur._base.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or another ZIP archive; save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"MATLAB ": "a MAT-file; save the matrix with writematrix",
    b"\x1f\x8b": "compressed; unpack it first",
    b"BZh": "compressed; unpack it first",
    b"\xfd7zXZ": "compressed; unpack it first",
}


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > 0.8 * len(odd) and even.count(0) < 0.2 * len(even):
        return "utf-16-le"
    if even.count(0) > 0.8 * len(even) and odd.count(0) < 0.2 * len(odd):
        return "utf-16-be"
    return "utf-8"


def decode_lines(data: bytes) -> list[str]:
    """Return the lines of a text file, without their ends; line n of an editor is item n − 1."""
    for start, advice in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"it is {advice}")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"it is broken {encoding.upper()} text; save it again as UTF-8") from error
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if re.search("[\0-\x08\x0e-\x1a]", text):
        raise InputError("it is not a text file; save it as CSV or plain text")
    return re.split("\r\r\n|\r\n|\r|\n", text)
