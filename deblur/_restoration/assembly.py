"""Putting restored pieces back into the pixels of a page or a volume."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from deblur._base.boxes import Box
from deblur._estimation.screening.findings import Findings
from deblur._io.picture import Page, quantise
from deblur._restoration.subjects import Subject

BLOCK = 16
"""Rounding keeps the flux of each square of this side."""


def assemble(
    pixels: NDArray,
    form: Page,
    shown: Box,
    subject: Subject,
    findings: Findings,
    pieces: Iterable[tuple[Box, NDArray]],
    *,
    keeps_flux: bool,
) -> int:
    """Write the restored pieces of a subject into `pixels`, which show a box of it, as samples of `form`.

    What is no datum stays. Return how many samples were cut off at the format's limits.
    """
    clipped = 0
    for whole, piece in pieces:
        if (box := whole.overlap(shown)) is None:
            continue
        piece, before = piece[:, *box.relative_to(whole).slices], subject.observation.window(box)
        kept = findings.kept_in(before)
        if subject.opacity is not None:
            start = before.pixels if kept is None else np.where(kept, 0, before.pixels)
            piece = start + subject.opacity[box.slices] * (piece - start)
        changed = np.True_ if kept is None else ~kept
        if form.limits:
            clipped += int(np.count_nonzero((piece > form.limits[1] + 0.5) & changed))
            piece = _rounded_by_blocks(piece) if keeps_flux else piece
        np.copyto(
            np.moveaxis(pixels[box.relative_to(shown).slices], -1, 0), quantise(piece, form), where=changed
        )
    return clipped


def _rounded_by_blocks(values: NDArray) -> NDArray:
    """Round by the largest remainders. Plain rounding would turn a sky of 0.4 photons into none."""
    *leading, rows, columns = values.shape
    padded = np.pad(values, [(0, 0)] * len(leading) + [(0, -rows % BLOCK), (0, -columns % BLOCK)])
    blocks = padded.reshape(-1, BLOCK, padded.shape[-1] // BLOCK, BLOCK).swapaxes(1, 2)
    whole = np.floor(blocks.reshape(-1, BLOCK**2))
    rest = blocks.reshape(whole.shape) - whole
    # Among nearly equal remainders those that are rounded up lie scattered, and not in a row.
    order = np.argsort(0.02 * (np.arange(BLOCK**2) * 0.618034 % 1) * (rest > 0) - rest - (rest > 0), axis=1)
    raised = np.empty(whole.shape, bool)
    np.put_along_axis(raised, order, np.arange(BLOCK**2) < np.rint(rest.sum(axis=1, keepdims=True)), axis=1)
    return (whole + raised).reshape(blocks.shape).swapaxes(1, 2).reshape(padded.shape)[..., :rows, :columns]
