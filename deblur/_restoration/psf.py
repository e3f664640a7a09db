"""From what a user gives as the blur (a text, a file or an array) to a checked kernel.

A kernel here is odd-sized, of sum 1 and without empty borders, and its origin is its centre. In
a user's array of n rows the origin is row ``n // 2``, as for `scipy.ndimage.convolve`.
"""

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from deblur._errors import InputError
from deblur._io.psf_files import read_psf
from deblur._restoration import kernels

LONGEST_SIDE = 1025
FORMS = "gaussian:SIGMA, disk:DIAMETER, motion:LENGTH,ANGLE, box:SIZE, shake, none or a file"


def _box(size: float) -> np.ndarray:
    return np.ones((int(size), int(size))) if size.is_integer() else kernels.box(size)


_FAMILIES: dict[str, tuple[Callable[..., np.ndarray], int, str]] = {
    "gaussian": (kernels.gaussian, 1, "gaussian:SIGMA, such as gaussian:2.5"),
    "disk": (kernels.disk, 1, "disk:DIAMETER, such as disk:9"),
    "motion": (kernels.motion, 2, "motion:LENGTH,ANGLE, such as motion:15,30"),
    "box": (_box, 1, "box:SIZE, such as box:5"),
}


@dataclass(frozen=True, eq=False)
class Blur:
    """A blur as the user gave it. Without a kernel, `text` is "auto", "shake" or "none"."""

    text: str
    kernel: np.ndarray | None = None
    extent: tuple[int, int] = (1, 1)  # the rows and columns that a picture must have
    file: Path | None = None
    notes: tuple[str, ...] = ()


def _checked(values: Any) -> np.ndarray:
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError("the PSF is not an array; give rows of numbers, all of one length") from error
    if array.dtype.kind not in "buif":
        raise InputError(f"the PSF holds {array.dtype} values; give it real numbers")
    if array.size == 0:
        raise InputError("the PSF is empty; give it at least one positive weight")
    shape = array.shape
    while array.ndim > 2 and 1 in (array.shape[0], array.shape[-1]):
        array = array[0] if array.shape[0] == 1 else array[..., 0]
    if array.ndim not in (1, 2):
        raise InputError(f"the PSF has the shape {shape}; give an array of rows and columns, or {FORMS}")
    array = np.atleast_2d(array).astype(np.float64)
    if not np.isfinite(array).all():
        raise InputError("the PSF has NaN or infinite weights; replace them with numbers")
    if not array.any():
        raise InputError("the PSF is all zeros; give it at least one positive weight")
    scaled = array / np.abs(array).max()
    if scaled.sum() <= 1e-6 * np.abs(scaled).sum():
        total = "a negative number" if scaled.sum() < -1e-6 else "zero"
        raise InputError(f"the PSF's weights sum to {total}; a blur's sum is positive, so check their signs")
    return array


def _centred(array: np.ndarray) -> np.ndarray:
    """Make the sides odd, trim empty borders and normalise, all without moving the origin."""
    array = np.pad(array, [(0, 1 - side % 2) for side in array.shape])
    for axis in (0, 1):
        centre = array.shape[axis] // 2
        reach = np.abs(np.flatnonzero(array.any(axis=1 - axis)) - centre).max()
        array = array.take(np.arange(centre - reach, centre + reach + 1), axis)
    if abs(array.sum() - 1) < 1e-12:  # a saved kernel comes back bit for bit
        return array
    array = array / np.abs(array).max()
    return array / array.sum()


def _doubts(array: np.ndarray) -> list[str]:
    """Name the common slips in making a PSF, each of which would spoil the picture."""
    height, width = array.shape
    weights = np.maximum(array, 0) / array.max()
    total, centre = weights.sum(), weights[height // 2, width // 2]
    down = weights.sum(axis=1) @ (np.arange(height) - height // 2) / total
    across = weights.sum(axis=0) @ (np.arange(width) - width // 2) / total
    rim = np.concatenate([weights[0], weights[-1], weights[:, 0], weights[:, -1]])
    if min(array.shape) > 4 and np.median(weights) > 0.9 and np.median(rim) > 0.9 and weights.min() < 0.5:
        return ["the PSF looks dark on a bright ground; invert it, so that its background is zero"]
    if max(array.shape) > 2 and weights[:: max(height - 1, 1), :: max(width - 1, 1)].max() == 1 > 2 * centre:
        return [
            "the PSF's peak is at a corner of its array, but its origin is the centre; "
            "if it was laid out for an FFT, apply fftshift to it"
        ]
    if abs(down) > max(2, height / 4) or abs(across) > max(2, width / 4):
        return [
            f"the PSF's weight lies {across:+.0f}, {down:+.0f} pixels (x, y) from the centre of its array, "
            "so the result is shifted; centre it if that is not meant"
        ]
    ground = np.median(weights)
    if array.size > 100 and 0 < ground < 1.5 * np.median(rim) < 0.3 and ground * array.size > total / 4:
        return ["over a quarter of the PSF's weight is in its background; subtract the background"]
    return []


def _from_array(values: Any, text: str, *, doubt: bool = True) -> Blur:
    array = _checked(values)
    rows, columns = (int(np.ptp(np.flatnonzero(array.any(axis=axis)))) + 1 for axis in (1, 0))
    kernel = _centred(array)
    if max(kernel.shape) > LONGEST_SIDE:
        raise InputError(
            f"the PSF spans {max(kernel.shape)} pixels, past the limit of {LONGEST_SIDE}; crop it"
        )
    return Blur(text, kernel, (rows, columns), notes=tuple(_doubts(array)) if doubt else ())


def _from_text(family: str, arguments: str, text: str) -> Blur:
    make, count, form = _FAMILIES[family]
    try:
        numbers = [float(part) for part in arguments.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        raise InputError(f"cannot read the PSF {text!r}; write {form}")
    if numbers[0] <= 0:
        raise InputError(f"the size in the PSF {text!r} is not positive; write {form}")
    if numbers[0] * (8 if family == "gaussian" else 1) >= LONGEST_SIDE:
        raise InputError(
            f"the PSF {text!r} is larger than the limit of {LONGEST_SIDE} pixels; give a smaller one"
        )
    blur = _from_array(make(*numbers), f"{family}:{','.join(f'{n:.12g}' for n in numbers)}", doubt=False)
    if family == "gaussian":  # its tails may reach past a picture that holds the rest
        return replace(blur, extent=(math.ceil(4 * numbers[0]),) * 2)
    return blur


def _from_file(path: Path) -> Blur:
    values, notes = read_psf(path)
    try:
        blur = _from_array(values, str(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(blur, file=path, notes=(*notes, *blur.notes))


def read_blur(psf: Any) -> Blur:
    """Check a PSF given as None, a text, a path or an array."""
    if psf is None:
        return Blur("auto")
    if isinstance(psf, os.PathLike):
        return _from_file(Path(psf))
    if not isinstance(psf, str):
        return _from_array(psf, "array")
    word = psf.strip().lower()
    if word in ("auto", "shake", "none"):
        return Blur(word)
    named = re.fullmatch(r"(gaussian|dis[kc]|motion|box)\s*(?::(.*))?", word)
    if named:
        return _from_text(named[1].replace("disc", "disk"), named[2] or "", psf)
    if not word or not os.path.lexists(psf):
        raise InputError(f"the PSF {psf!r} is neither a file nor a known blur; give {FORMS}")
    return _from_file(Path(psf))


def kernel_for(blur: Blur, shape: tuple[int, ...]) -> np.ndarray:
    """Return the kernel for a picture. One of a single row or column is a signal, blurred along itself."""
    assert blur.kernel is not None
    if any(1 < side < needed for side, needed in zip(shape[:2], blur.extent, strict=True)):
        raise InputError(
            f"the PSF ({blur.extent[1]}×{blur.extent[0]} pixels) is larger than the picture "
            f"({shape[1]}×{shape[0]}); give a smaller blur"
        )
    flat = tuple(axis for axis in (0, 1) if shape[axis] == 1)
    return _centred(blur.kernel.sum(axis=flat, keepdims=True)) if flat else blur.kernel
