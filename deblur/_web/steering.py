"""The settings that the page's controls stand for, as options and as the command that repeats them."""

import os
import shlex
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from deblur._pipeline.options import Combining, RestoreOptions
from deblur._psf.psf import Psf, PsfRequest
from deblur._psf.reading import psf_from_text
from deblur._util.boxes import Box
from deblur._util.errors import InputError

if TYPE_CHECKING:
    from deblur._networks.published import PublishedNetwork

GIVEN = "given"
"""Stands for the `--psf` or `--model` that the command was started with. The page cannot name a file."""


@dataclass(frozen=True)
class Given:
    """The flags of `deblur view`. `texts` are those of `--psf`, and `psf` is their blur.

    `others` names the frames of a burst that follow its reference.
    """

    texts: tuple[str, ...] = ()
    psf: Psf | PsfRequest | None = None
    axes: str | None = None
    device: str = "cpu"
    model: "PublishedNetwork | None" = None
    others: tuple[str, ...] = ()


@dataclass(frozen=True)
class Steering:
    """One state of the controls. `blur` is a text for `--psf` or a candidate's. `region` is X,Y,W,H."""

    blur: str = "auto"
    strength: float = 1.0
    noise: float | None = None
    content: str = "auto"
    quality: str | None = None
    region: tuple[int, ...] | None = None
    format: str | None = None
    as_float: bool = False
    axes: str | None = None

    @classmethod
    def from_json(cls, record: Any) -> "Steering":
        """Check the types of the page's record. `RestoreOptions` checks the values."""
        if not isinstance(record, dict) or not record.keys() <= {each.name for each in fields(cls)}:
            raise InputError("the settings cannot be read; reload the page")
        steering = cls(**record)
        if not (isinstance(steering.blur, str) and isinstance(steering.format, str | None)):
            raise InputError("the blur and the format must be texts; reload the page")
        RestoreOptions(noise=steering.noise, strength=steering.strength, axes=steering.axes)
        return replace(
            steering,
            strength=float(steering.strength),
            noise=None if steering.noise is None else float(steering.noise),
            region=None if steering.region is None else box_from_json(steering.region).xywh,
            as_float=bool(steering.as_float),
        )

    @property
    def box(self) -> Box | None:
        """The region, unless that is the whole picture."""
        return None if self.region is None else Box.from_xywh(*self.region)

    def options(self, given: Given) -> RestoreOptions:
        """Return the options that `command` would be read as."""
        psf = given.psf if self.blur == GIVEN and given.psf else None
        model = given.model if self.blur == GIVEN else None
        return RestoreOptions(
            PsfRequest() if model else psf or _psf_of(self.blur),
            self.noise,
            self.content,
            self.strength,
            region=self.box,
            axes=self.axes,
            as_float=self.as_float,
            quality=self.quality,
            model=model,
            combine=Combining(reference=1) if given.others else None,
        )

    def command(self, source: str, given: Given) -> str:
        """Return the command that writes the same file, quoted for this machine's shell."""
        blurs = {GIVEN: given.texts, "auto": ()}.get(self.blur, (self.blur,))
        if given.others and blurs:  # of a burst, repeated blurs would be the frames' and not the channels'
            blurs = ("+".join(blurs),)
        flags = [
            *(("--psf", text) for text in blurs),
            ("--model", given.model.name if given.model and self.blur == GIVEN else None),
            ("--strength", None if self.strength == 1 else _digits(self.strength)),
            ("--noise", None if self.noise is None else _digits(self.noise)),
            ("--content", None if self.content == "auto" else self.content),
            ("--quality", self.quality),
            ("--region", self.region and ",".join(map(str, self.region))),
            ("--axes", self.axes),
            ("--format", self.format),
            ("--device", None if given.device == "cpu" else given.device),
        ]
        words = ["deblur", "restore", *map(_no_flag, (source, *given.others))]
        words += ["--combine", "--reference", "1"] if given.others else []
        words += [word for flag, value in flags if value for word in (flag, value)]
        return _quote([*words, "--float"] if self.as_float else words)


def box_from_json(numbers: Any) -> Box:
    """Read X, Y, W and H."""
    is_whole = isinstance(numbers, list) and len(numbers) == 4 and all(type(each) is int for each in numbers)
    if not is_whole or min(numbers[:2]) < 0 or min(numbers[2:]) < 1:
        raise InputError("the region is not a rectangle of whole pixels; drag it out again")
    return Box.from_xywh(*numbers)


@lru_cache(8)
def _psf_of(text: str) -> Psf | PsfRequest:
    """The same text gives the same object, by which the cache knows that a plan still holds."""
    return psf_from_text(text, with_files=False)


def _no_flag(name: str) -> str:
    return f"./{name}" if name.startswith("-") else name


def _digits(number: float) -> str:
    return repr(number).removesuffix(".0")


def _quote(words: Sequence[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
