"""NumPy arrays: (H, W), (H, W, C) with C up to 4, or a stack of either."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from deblur._io.picture import Page, check_size, page_from_array, stacked_pages
from deblur._util.errors import InputError


def _as_stack(shape: tuple[int, ...]) -> tuple[int, int, int, int]:
    if len(shape) > 2 and shape[-1] <= 4:
        return math.prod(shape[:-3]), shape[-3], shape[-2], shape[-1]
    return math.prod(shape[:-2]), shape[-2], shape[-1], 1


def load(file: BinaryIO) -> np.ndarray:
    """Load an array of real numbers, after checking its header against the size limits."""
    version = np.lib.format.read_magic(file)
    header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = header(file)
    if dtype.kind not in "buif":
        raise InputError(f"it holds {dtype} values; save an array of real numbers")
    count, height, width, channels = _as_stack((1, 1, *shape) if len(shape) < 2 else shape)
    if math.prod(shape):
        check_size([(width, height, count * channels * dtype.itemsize)])
    file.seek(0)
    return np.load(file, allow_pickle=False)


def read(file: BinaryIO, notes: list[str]) -> list[Page]:
    """Read an array as pages."""
    array = load(file)
    if array.ndim < 2 or array.size == 0:
        raise InputError(f"it holds an array of shape {array.shape}; save one with rows and columns")
    stack = array.reshape(_as_stack(array.shape))
    if len(stack) > 1:
        notes.append(f"the array of shape {array.shape} was taken as a stack of {len(stack)} pictures")
    axes = array.shape[:-3] if array.ndim > 2 and array.shape[-1] <= 4 else array.shape[:-2]
    layout = {"stack": axes, "channel_axis": array.ndim - len(axes) == 3, "bool": array.dtype.kind == "b"}
    pages = stacked_pages(map(page_from_array, stack), axes)
    return [replace(page, metadata=replace(page.metadata, native={"npy": layout})) for page in pages]


def write(file: BinaryIO, pages: Sequence[Page], software: str, record: str) -> None:
    """Write pages of one shape and type as one array, laid out as the array that they came from.

    The format has no field for the software's name or the record. They follow as a second array, which is not
    loaded.
    """
    layout = pages[0].metadata.native.get("npy", {})
    array = pages[0].samples()[None] if len(pages) == 1 else np.stack([page.samples() for page in pages])
    if array.shape[3] == 1 and not layout.get("channel_axis"):
        array = array[..., 0]
    axes = layout.get("stack", (len(pages),) if len(pages) > 1 else ())
    array = array.reshape(*axes, *array.shape[1:])
    np.save(
        file, np.ascontiguousarray(array, dtype=bool if layout.get("bool") and pages[0].bits == 1 else None)
    )
    np.save(file, np.bytes_(f"{software}\n{record}".strip().encode()))
