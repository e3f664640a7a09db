"""From what a user gives as the blur (a text, a file, an array or an object) to a checked `Psf`.

In a user's array of n rows the origin is row ``n // 2``, as for `scipy.ndimage.convolve`.
"""

import math
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from deblur._io.psf_files import read_psf_file
from deblur._psf import families, microscopes
from deblur._psf.defocus import read_defocus
from deblur._psf.psf import BY_NETWORK, NO_BLUR, Psf, PsfRequest, centred
from deblur._psf.varying import MOST_CELLS, ChannelPsfs, VaryingPsf, stacked
from deblur._util.errors import InputError
from deblur._util.notes import Note, warning
from deblur._util.optics import Optics

NARROWEST_SHAKE, LONGEST_SIDE = 3, 1025
MOST_COLOURS = 4
"""The last axis of an array of three holds the channels if it is no longer than this."""
FORMS = (
    "gaussian:SIGMA, disk:DIAMETER, motion:LENGTH,ANGLE, box:SIZE, airy:RADIUS, moffat:FWHM,BETA, "
    "ellipse:MAJOR,MINOR,ANGLE, widefield, confocal, auto:N, shake, shake:SIZE, soft, varying, points, "
    "network, none, defocus:MAP or a file"
)

# For each family: how many numbers it takes, and how it is written.
_SYNTAX = {
    "gaussian": (1, "gaussian:SIGMA, such as gaussian:2.5"),
    "disk": (1, "disk:DIAMETER, such as disk:9"),
    "motion": (2, "motion:LENGTH,ANGLE, such as motion:15,30"),
    "box": (1, "box:SIZE, such as box:5"),
    "airy": (1, "airy:RADIUS, such as airy:4.5"),
    "moffat": (2, "moffat:FWHM,BETA, such as moffat:4,2.5"),
    "ellipse": (3, "ellipse:MAJOR,MINOR,ANGLE, such as ellipse:3,1.5,30"),
}
# The families that no estimator returns, and how many times their size they span.
_MODELS: dict[str, tuple[Callable[..., families.Kernel], float]] = {
    "gaussian": (families.stretched_gaussian, 8),
    "airy": (families.airy, 10),
    "moffat": (families.moffat, 8),
    "ellipse": (families.ellipse, 8),
}
MOST_VOXELS = 200**3
RECENTRED = Note("the PSF's focus lay up to a voxel short of its origin, and was moved there")


def read_psf(psf: Any) -> Psf | PsfRequest:
    """Check a PSF given as None, a text, a path, an array, an object with a ``kernel`` or a list."""
    if psf is None:
        return PsfRequest()
    if isinstance(psf, Psf | PsfRequest):
        return psf
    if isinstance(psf, os.PathLike):
        return _from_file(Path(psf))
    if is_a_list_of_psfs(psf):
        return read_psf(psf[0]) if len(psf) == 1 else _for_each_channel(psf)
    if not isinstance(psf, str):
        return _from_array(getattr(psf, "kernel", psf))
    return psf_from_text(psf, with_files=True)


def psf_from_text(psf: str, *, with_files: bool) -> Psf | PsfRequest:
    """Read a PSF's text, which only `with_files` may be the name of a file."""
    word, exists = psf.strip().lower(), with_files and os.path.lexists(psf)
    if word == "none":
        return NO_BLUR
    if word in ("auto", "shake"):
        return PsfRequest(word)
    # A file of such a name comes first.
    if word in ("soft", "varying", "points") and not (exists and Path(psf).is_file()):
        return PsfRequest(word)
    if not exists and (mapped := re.fullmatch(r"(?is)\s*defocus\s*(?::(.*))?", psf)) and with_files:
        return read_defocus(psf, mapped[1] or "")
    if word == "network" and not (exists and Path(psf).is_file()):
        return BY_NETWORK
    if len(parts := re.split(r"\+(?![\d.])", psf)) > 1 and not exists:
        return _for_each_channel([psf_from_text(part, with_files=with_files) for part in parts])
    if shake := re.fullmatch(r"shake\s*:\s*(.*)", word):
        if not (re.fullmatch("[0-9]{1,4}", shake[1]) and NARROWEST_SHAKE <= int(shake[1]) <= LONGEST_SIDE):
            raise InputError(
                f"cannot read the PSF {psf!r}; write shake:SIZE with {NARROWEST_SHAKE} to {LONGEST_SIDE} "
                "whole pixels, such as shake:45"
            )
        return PsfRequest("shake", int(shake[1]))
    named = re.fullmatch(r"(gaussian|dis[kc]|motion|box)\s*(?::(.*))?", word)
    if not named and not exists:
        if ranked := re.fullmatch(r"auto\s*:\s*([1-9][0-9]?)", word):
            return PsfRequest(rank=int(ranked[1]))
        if microscope := re.fullmatch(r"(widefield|confocal)\s*(?::(.*))?", word):
            return _microscope(microscope[1], microscope[2] or "", psf)
        named = re.fullmatch(r"(airy|moffat|ellipse)\s*(?::(.*))?", word)
    if named:
        return _from_text(named[1].replace("disc", "disk"), named[2] or "", psf)
    if not with_files:
        raise InputError(
            f"the PSF {psf!r} is not a known blur; give {FORMS.removesuffix(', defocus:MAP or a file')}"
        )
    if not word or not exists:
        raise InputError(f"the PSF {psf!r} is neither a file nor a known blur; give {FORMS}")
    return _from_file(Path(psf))


def read_known_psf(psf: Any) -> Psf:
    """Like `read_psf`, where there is no picture to estimate the blur from."""
    found = read_psf(psf)
    if isinstance(found, PsfRequest):
        raise InputError(
            f"the blur {found.text!r} is estimated from a picture; pass what deblur.estimate_psf returns"
        )
    if found.family == "network":
        raise InputError("the blind network has no kernel; give a blur that has one here")
    if isinstance(found, microscopes.Microscope):
        found = found.in_file(Optics(), 1)
    if found.kernel.ndim > 2:
        raise InputError(f"the PSF has the shape {found.kernel.shape}; give one of rows and columns here")
    if not found.is_one_kernel and not (isinstance(found, ChannelPsfs) and found.file):
        raise InputError("this blur differs between channels or places; give one kernel here")
    return Psf(found.kernel, file=found.file) if isinstance(found, ChannelPsfs) else found


def is_a_list_of_psfs(value: Any) -> bool:
    """Tell several PSFs from the rows of one."""
    return isinstance(value, list | tuple) and bool(value) and all(map(_is_a_psf, value))


def _is_a_psf(item: Any) -> bool:
    """Tell a PSF in a list from a row of a kernel."""
    try:
        return isinstance(item, str | os.PathLike) or hasattr(item, "kernel") or np.ndim(item) >= 2
    except ValueError:  # a ragged row
        return False


def _for_each_channel(items: Sequence[Any]) -> ChannelPsfs:
    parts = [read_psf(item) for item in items]
    if not all(type(part) in (Psf, microscopes.Microscope) and part is not BY_NETWORK for part in parts):
        raise InputError(
            "each of several PSFs must be one known blur; name a blur or a grey file for each channel"
        )
    return ChannelPsfs.of(cast(list[Psf], parts))


def _from_text(family: str, arguments: str, text: str) -> Psf:
    count, form = _SYNTAX[family]
    try:
        numbers = [float(part) for part in arguments.split(",")]
    except ValueError:
        numbers = []
    is_model = family in _MODELS and (family != "gaussian" or len(numbers) in (2, 3))
    if (len(numbers) != count and not (is_model and family == "gaussian")) or not all(
        map(math.isfinite, numbers)
    ):
        raise InputError(f"cannot read the PSF {text!r}; write {form}")
    sizes = numbers[: 1 if family in ("motion", "moffat") else 2 if family == "ellipse" else 3]
    if min(sizes) <= 0:
        raise InputError(f"the size in the PSF {text!r} is not positive; write {form}")
    if family == "moffat" and not 1 <= numbers[1] <= 100:
        raise InputError(f"the power in the PSF {text!r} is not from 1 to 100; write {form}")
    spans = [size * (_MODELS[family][1] if family in _MODELS else 1) for size in sizes]
    if max(spans) > LONGEST_SIDE or math.prod(spans) > MOST_VOXELS:
        raise InputError(
            f"the PSF {text!r} is larger than the limit of {LONGEST_SIDE} pixels; give a smaller one"
        )
    if is_model:
        label = f"{family}:{','.join(f'{number:.12g}' for number in numbers)}"
        return Psf(centred(_MODELS[family][0](*numbers)), "model", label=label)
    return Psf.named(family, *numbers)


def _microscope(kind: str, arguments: str, text: str) -> Psf:
    given: dict[str, Any] = {}
    for argument in filter(str.strip, arguments.split(",")):
        key, _, value = map(str.strip, argument.partition("="))
        try:
            given[microscopes.KEYS[key][0]] = float(value)
        except (KeyError, ValueError):
            raise InputError(
                f"cannot read the PSF {text!r}; write {kind}:KEY=NUMBER,… "
                f"with keys from {', '.join(microscopes.KEYS)}"
            ) from None
    return microscopes.Microscope(family=kind, optics=Optics(**given), label=text.strip())


def _from_file(path: Path) -> Psf:
    stored = read_psf_file(path)
    try:
        if stored.frame:
            psf: Psf = _from_grid(stored.values, stored.frame, stored.choices)
        else:
            psf = _for_each_channel(list(stored.values)) if stored.by_channel else _from_array(stored.values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    notes = (*map(warning, stored.notes), *psf.notes)
    return replace(psf, file=path, notes=notes, optics=stored.optics)


def _from_grid(grid: np.ndarray, frame: tuple[int, ...], choices: np.ndarray | None) -> VaryingPsf:
    cells = grid.shape[:2] if choices is None else (1, 1)
    if max(grid.shape[:2]) > MOST_CELLS or any(n > side for n, side in zip(cells, frame, strict=True)):
        raise InputError(
            f"the varying PSF has {grid.shape[1]}×{grid.shape[0]} kernels, too many for its frame"
        )
    kernels = stacked([_from_array(kernel).kernel for kernel in grid.reshape(-1, *grid.shape[2:])])
    return VaryingPsf.of(kernels.reshape(*grid.shape[:2], *kernels.shape[1:]), frame, choices=choices)


def _from_array(values: Any) -> Psf:
    if getattr(values, "ndim", 0) == 3 and 1 < values.shape[2] <= MOST_COLOURS < min(values.shape[:2]):
        return ChannelPsfs.of([_from_array(plane) for plane in np.moveaxis(np.asarray(values), 2, 0)])
    array, remarks = _check_psf(values), tuple[Note, ...]()
    if array.ndim == 3 and (moved := _on_its_focus(array)) is not None:
        array, remarks = moved, (RECENTRED,)
    kernel = centred(array)
    if max(kernel.shape) > LONGEST_SIDE:
        raise InputError(
            f"the PSF spans {max(kernel.shape)} pixels, past the limit of {LONGEST_SIDE}; crop it"
        )
    # A volume is judged by its brightest plane.
    flat = array if array.ndim == 2 else array[array.max(axis=(1, 2)).argmax()]
    mistakes = _layout_mistakes(flat)
    if array.ndim == 3 and abs(off := int(array.max(axis=(1, 2)).argmax()) - len(array) // 2) > max(
        2, len(array) / 4
    ):
        mistakes.append(
            f"the PSF's focus lies {off:+d} planes from its middle, so the result is shifted; centre it"
        )
    return Psf(kernel, notes=(*map(warning, mistakes[:1]), *remarks))


def _on_its_focus(volume: np.ndarray) -> np.ndarray | None:
    """Move a volume's focus to its origin along the axes of even length, or return None if it is there.

    Such an axis has no middle voxel, and the programs that make PSFs put the focus on either side or between.
    """
    from scipy import ndimage

    focus = ndimage.center_of_mass((np.maximum(volume, 0) / volume.max()) ** 4)
    shifts = [
        (n // 2 - at) * (n % 2 == 0 and 0.05 < n // 2 - at < 1.05)
        for n, at in zip(volume.shape, focus, strict=True)
    ]
    return ndimage.shift(volume, shifts, mode="nearest").clip(min(volume.min(), 0)) if any(shifts) else None


def _check_psf(values: Any) -> np.ndarray:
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
    if array.ndim not in (1, 2, 3):
        raise InputError(f"the PSF has the shape {shape}; give an array of two or three axes, or {FORMS}")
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
