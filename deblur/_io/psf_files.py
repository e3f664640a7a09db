"""Point spread functions on disk: a picture, a NumPy array or a text table."""

import io
import re
from pathlib import Path

import numpy as np

from deblur._base.errors import InputError
from deblur._io import images
from deblur._io.formats import npy
from deblur._io.picture import Page
from deblur._io.tables import split_table, to_numbers
from deblur._io.text import decode_lines

_LARGEST_TABLE = 64 << 20


def _from_picture(page: Page) -> np.ndarray:
    if page.colour == "cmyk":
        raise InputError("the PSF is a CMYK picture; save it in grey")
    values = page.pixels.mean(axis=2, dtype=np.float64)
    return values if page.alpha is None else values * page.alpha


def _unbracket(data: bytes) -> bytes:
    """Turn a matrix typed as in MATLAB, or printed by Python, into a plain table on the same lines."""
    text = "\n".join(decode_lines(data))
    literal = re.fullmatch(r"(\s*)(?:\w+ *= *)?\[(.*)\];?\s*", text, re.DOTALL)
    if not literal:
        return data
    lead, body = literal.groups()
    if "[" in body:  # a printed row may wrap over several lines
        body = "\n".join(" ".join(row.split()) for row in re.findall(r"\[([^\[\]]*)\]", body))
    return (lead + re.sub(r";[ \t]*\n?", "\n", body).replace(",", " ")).encode()


def _counts(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return len(values) > 1 and values[0] in (0, 1) and bool((steps == 1).all())


def _from_table(data: bytes, notes: list[str]) -> np.ndarray:
    table = split_table(_unbracket(data))
    values = to_numbers(table)
    notes += table.notes
    # Numbers 0, 1, 2, … beside weights that sum to 1, or beside a square that is not one with them.
    for name, labels, rest in (("row", values[0], values[1:]), ("column", values[:, 0], values[:, 1:])):
        if _counts(labels) and rest.size and (name == "column" or table.header is None):
            square = rest.shape[0] == rest.shape[1] > 2
            if square or (abs(rest.sum() - 1) < 0.01 and rest.max() < 1):
                notes.append(f"the first {name} counts up from {labels[0]:g} and was taken as labels")
                return rest
    return values


def read_psf_file(path: Path) -> tuple[np.ndarray, list[str]]:
    """Return the numbers in a PSF file, unchecked, and notes on how they were read."""
    notes: list[str] = []
    with images.open_input(path) as file:
        head = file.read(256)
        file.seek(0)
        if images.identify(head) == "npy":
            with images.decoding("NumPy"):
                values = npy.load(file)
        elif images.identify(head) or images.other_picture(head) or not head:
            pages = images.decode_picture(file).pages
            if len(pages) > 1:
                raise InputError(f"the PSF has {len(pages)} pages; save the one that is in focus alone")
            values = _from_picture(pages[0])
        else:
            data = file.read(_LARGEST_TABLE + 1)
            if len(data) > _LARGEST_TABLE:
                raise InputError("it is too large for a table of a PSF; crop the PSF, or save it as .npy")
            values = _from_table(data, notes)
    return values, [f"{path}: {note}" for note in notes]


def encode_psf(kernel: np.ndarray, suffix: str) -> bytes:
    """Return a file with this suffix that `read_psf_file` reads back; only PNG rounds, to 16 bits."""
    suffix, buffer = suffix.lower(), io.BytesIO()
    if suffix == ".png":
        samples = np.rint(np.maximum(kernel, 0) * (65535 / kernel.max())).astype(np.uint16)
        return bytes(images.encode_picture([Page(samples[..., None], "grey", 16)], "png"))
    if suffix in (".tif", ".tiff"):
        return bytes(images.encode_picture([Page(kernel[..., None], "grey", 64)], "tiff"))
    if suffix == ".npy":
        np.save(buffer, kernel)
    else:
        np.savetxt(buffer, kernel, fmt="%.17g", delimiter="," if suffix == ".csv" else " ")
    return buffer.getvalue()
