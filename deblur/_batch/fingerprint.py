"""The digest in a stamp, by which a rerun knows that an output is that of the same input and options.

The text that is digested is a stored format: the stamps in users' files match only as long as it stays.
"""

import hashlib
from typing import Any

from deblur._io.masks import Mask
from deblur._pipeline.options import RestoreOptions
from deblur._psf.psf import Psf, PsfRequest
from deblur._util.boxes import Box

_ALWAYS = ("psf", "noise", "content", "strength", "crop")
_UNLESS_DEFAULT = (
    *("method", "mask", "region", "psf_scale", "alpha", "gamma", "gain", "offset", "background", "axes"),
    *("as_float", "quality", "refit", "prior"),
)


def fingerprint(content: "hashlib._Hash", options: RestoreOptions) -> str:
    """Return 24 digits from the hash of an input's `content` and from all else that shapes its result."""
    parts, defaults = [_describe(getattr(options, name)) for name in _ALWAYS], RestoreOptions()
    for name in _UNLESS_DEFAULT:
        if (value := getattr(options, name)) != getattr(defaults, name):
            key = "guess_alpha" if name == "alpha" and not value else name
            parts.append(f"{key}={_describe(value)}")
    if options.model:
        parts.append(f"model={options.model.digest}")
    if given := options.combine:
        parts.append(f"combine={[*map(_describe, given.psfs)], given.weights, given.reference}")
    if options.like:
        parts.append(f"like={options.like.digest}")
    whole = content.copy()
    whole.update(f"({', '.join(parts)})".encode())
    return whole.hexdigest()[:16] + hashlib.sha256(_sampling(options.psf).encode()).hexdigest()[:8]


def _describe(value: Any) -> str:
    if isinstance(value, Psf) and value.family != "none":
        models = [each.label for each in (value, *getattr(value, "parts", ())) if each.label]
        if (choices := getattr(value, "choices", None)) is not None:
            models = [f"{choices.shape}:{hashlib.sha256(choices.tobytes()).hexdigest()}"]
        return repr((value.kernels.shape, value.kernels.tobytes(), *models))
    if isinstance(value, Mask):
        return value.digest()
    if isinstance(value, Box):
        return "Box(x={}, y={}, width={}, height={})".format(*value.xywh)
    return repr(value.text if isinstance(value, Psf | PsfRequest) else value)


def _sampling(psf: Psf | PsfRequest) -> str:
    """Describe the voxels and the frame that the PSF's files state."""
    read = [each for each in (psf, *getattr(psf, "parts", ())) if isinstance(each, Psf) and each.file]
    return repr([(each.optics.sides, each.optics.unit, getattr(each, "frame", ())) for each in read])
