"""From what a user gives as the blur (a text, a file, an array or an object) to a checked `Psf`.

In a user's array of n rows the origin is row ``n // 2``, as for `scipy.ndimage.convolve`.
"""

import math
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from deblur._base.errors import InputError
from deblur._base.notes import warning
from deblur._io.psf_files import read_psf_file
from deblur._psf.psf import NO_BLUR, Psf, PsfRequest, centred

NARROWEST_SHAKE, LONGEST_SIDE = 3, 1025
FORMS = (
    "gaussian:SIGMA, disk:DIAMETER, motion:LENGTH,ANGLE, box:SIZE, shake, shake:SIZE, soft, none or a file"
)

# For each family: how many numbers it takes, and how it is written.
_SYNTAX = {
    "gaussian": (1, "gaussian:SIGMA, such as gaussian:2.5"),
    "disk": (1, "disk:DIAMETER, such as disk:9"),
    "motion": (2, "motion:LENGTH,ANGLE, such as motion:15,30"),
    "box": (1, "box:SIZE, such as box:5"),
}


def read_psf(psf: Any) -> Psf | PsfRequest:
    """Check a PSF given as None, a text, a path, an array, or an object with a ``kernel``."""
    if psf is None:
        return PsfRequest()
    if isinstance(psf, Psf | PsfRequest):
        return psf
    if isinstance(psf, os.PathLike):
        return _from_file(Path(psf))
    if not isinstance(psf, str):
        return _from_array(getattr(psf, "kernel", psf))
    word = psf.strip().lower()
    if word == "none":
        return NO_BLUR
    if word in ("auto", "shake", "soft"):
        # "soft" was once only a file's name, and a file of that name keeps its meaning.
        return _from_file(Path(psf)) if word == "soft" and Path(psf).is_file() else PsfRequest(word)
    if shake := re.fullmatch(r"shake\s*:\s*(.*)", word):
        if not (re.fullmatch("[0-9]{1,4}", shake[1]) and NARROWEST_SHAKE <= int(shake[1]) <= LONGEST_SIDE):
            raise InputError(
                f"cannot read the PSF {psf!r}; write shake:SIZE with {NARROWEST_SHAKE} to {LONGEST_SIDE} "
                "whole pixels, such as shake:45"
            )
        return PsfRequest("shake", int(shake[1]))
    named = re.fullmatch(r"(gaussian|dis[kc]|motion|box)\s*(?::(.*))?", word)
    if named:
        return _from_text(named[1].replace("disc", "disk"), named[2] or "", psf)
    if not word or not os.path.lexists(psf):
        raise InputError(f"the PSF {psf!r} is neither a file nor a known blur; give {FORMS}")
    return _from_file(Path(psf))


def read_known_psf(psf: Any) -> Psf:
    """Like `read_psf`, where there is no picture to estimate the blur from."""
    found = read_psf(psf)
    if isinstance(found, PsfRequest):
        raise InputError(
            f"the blur {found.text!r} is estimated from a picture; pass what deblur.estimate_psf returns"
        )
    return found


def _from_text(family: str, arguments: str, text: str) -> Psf:
    count, form = _SYNTAX[family]
    try:
        numbers = [float(part) for part in arguments.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        raise InputError(f"cannot read the PSF {text!r}; write {form}")
    if numbers[0] <= 0:
        raise InputError(f"the size in the PSF {text!r} is not positive; write {form}")
    if numbers[0] * (8 if family == "gaussian" else 1) > LONGEST_SIDE:
        raise InputError(
            f"the PSF {text!r} is larger than the limit of {LONGEST_SIDE} pixels; give a smaller one"
        )
    return Psf.named(family, *numbers)


def _from_file(path: Path) -> Psf:
    values, notes = read_psf_file(path)
    try:
        psf = _from_array(values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(psf, file=path, notes=(*map(warning, notes), *psf.notes))


def _from_array(values: Any) -> Psf:
    array = _checked(values)
    kernel = centred(array)
    if max(kernel.shape) > LONGEST_SIDE:
        raise InputError(
            f"the PSF spans {max(kernel.shape)} pixels, past the limit of {LONGEST_SIDE}; crop it"
        )
    return Psf(kernel, notes=tuple(map(warning, _layout_mistakes(array))))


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


def _layout_mistakes(array: np.ndarray) -> list[str]:
    """Name the common mistakes in making a PSF, each of which would spoil the picture."""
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
