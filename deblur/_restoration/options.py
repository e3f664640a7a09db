"""The one record of what the user asked for."""

import math
import numbers
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from deblur._base.boxes import Box
from deblur._base.errors import InputError
from deblur._io.masks import Mask
from deblur._psf.psf import Psf, PsfRequest

CONTENTS = ("auto", "photo", "graphic")
METHODS = ("admm", "pgssn")
STRENGTHS = (0.1, 10.0)
_FIRST_FIELDS = 5
"""The fields that release 0.1.0 had. Its stamps digest all of them, default or not."""


@dataclass(frozen=True)
class RestoreOptions:
    """Every choice that shapes a result. `deblur.restore` describes them. A new field goes last."""

    psf: Psf | PsfRequest = field(default_factory=PsfRequest)
    noise: float | None = None
    content: str = "auto"
    strength: float = 1.0
    crop: Box | None = None
    method: str = "admm"
    mask: Mask | None = None
    region: Box | Mask | None = None
    psf_scale: float | None = None
    guess_alpha: bool = True

    def __post_init__(self) -> None:
        if self.noise is not None and not (_is_number(self.noise) and 0 <= self.noise < 1):
            raise InputError(
                f"the noise is {self.noise!r}; give it as a fraction of full scale, such as 0.02"
            )
        if not isinstance(self.content, str) or self.content not in CONTENTS:
            raise InputError(f"the content is {self.content!r}; give auto, photo or graphic")
        if not isinstance(self.method, str) or self.method not in METHODS:
            raise InputError(f"the method is {self.method!r}; give {' or '.join(METHODS)}")
        if not (_is_number(self.strength) and STRENGTHS[0] <= self.strength <= STRENGTHS[1]):
            raise InputError(
                f"the strength is {self.strength!r}; give a number from {STRENGTHS[0]:g} to {STRENGTHS[1]:g}"
            )
        if self.psf_scale is not None and not (_is_number(self.psf_scale) and self.psf_scale > 0):
            raise InputError(f"the PSF's scale is {self.psf_scale!r}; give a positive number, such as 0.5")
        if self.psf_scale is not None and isinstance(self.psf, PsfRequest):
            raise InputError("a scale needs a PSF to resize; give one, or leave the scale out")

    def files(self) -> list[Path]:
        """Return the files that the options were read from, which no output may replace."""
        read = (self.psf, *getattr(self.psf, "parts", ()), self.mask, self.region)
        return [file for each in read if (file := getattr(each, "file", None))]

    def description(self) -> str:
        """Return a text that differs whenever the options do, for the stamp in a restored file.

        A later field appears only when it is not at its default, so that old stamps stay valid.
        """
        parts = [
            ("" if place < _FIRST_FIELDS else f"{each.name}=") + _described(getattr(self, each.name))
            for place, each in enumerate(fields(self))
            if place < _FIRST_FIELDS or getattr(self, each.name) != each.default
        ]
        return f"({', '.join(parts)})"


def _described(value: Any) -> str:
    if isinstance(value, Psf) and value.family != "none":
        return repr((value.kernels.shape, value.kernels.tobytes()))
    if isinstance(value, Mask):
        return value.digest()
    if isinstance(value, Box):
        return "Box(x={}, y={}, width={}, height={})".format(*value.xywh)
    return repr(value.text if isinstance(value, Psf | PsfRequest) else value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
