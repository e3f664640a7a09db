"""The settings that an output keeps for ``--like``. They are a stored format, and hold no path."""

import base64
import hashlib
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deblur._io.masks import Mask
from deblur._io.picture import Page
from deblur._io.record_text import read_settings
from deblur._pipeline.options import Combining, RestoreOptions
from deblur._pipeline.report import PageReport
from deblur._pipeline.stacks.groups import Group, layout_of
from deblur._psf.microscopes import Microscope
from deblur._psf.psf import Psf, PsfRequest
from deblur._psf.reading import psf_from_text
from deblur._psf.varying import ChannelPsfs, VaryingPsf
from deblur._util.boxes import Box
from deblur._util.errors import InputError
from deblur._util.optics import Optics

RECORD_FORMAT = 1
_PLAIN = (
    "noise",
    "content",
    "strength",
    "method",
    "alpha",
    "gamma",
    "gain",
    "offset",
    "background",
    "axes",
    "as_float",
    "quality",
)
_PINNED = {"noise", "content", "method", "gamma", "gain", "offset", "background", "quality", "prior", "model"}
"""If one of these is given beside a record, the plan is chosen anew."""
_TYPES = ("<f8", "<f4", "|b1", "<i8")


@dataclass(frozen=True, eq=False)
class RecordedChoices:
    """What a record adds to its options: the blur and the pins that each page came to have.

    Attributes
    ----------
    digest
        Differs whenever the record does.
    blurs
        The distinct blurs. There are none if the user gave another.
    pages
        For each page its channel, the index of its blur and its pins.
    pins
        Those of one group of pages, once `for_group` has chosen them.
    white
        The full scale of the record's picture, unless that was only its peak.
    mosaic
        Whether the blurs are those between the pixels of one colour.
    """

    digest: str
    blurs: Sequence[Psf] = ()
    pages: Sequence[tuple[int, int, list[dict[str, Any]]]] = ()
    pins: list[dict[str, Any]] = field(default_factory=list)
    white: float | None = None
    mosaic: bool = False
    file: Path | None = None

    def _page_for(self, group: Group, count: int) -> tuple[int, int, list[dict[str, Any]]]:
        """A picture of another number of pages takes the most common blur of each channel."""
        if count == len(self.pages):
            return self.pages[group.pages[0]]
        alike = [page for page in self.pages if page[0] == group.channel] or self.pages
        counts = Counter(blur for _, blur, _ in alike)
        return max(
            alike, key=lambda page: (self.blurs and self.blurs[page[1]].family != "none", counts[page[1]])
        )

    def blur_of(self, group: Group, count: int) -> Psf:
        """Return the blur of a group in a picture of `count` pages."""
        psf = self.blurs[self._page_for(group, count)[1]]
        if psf.family != "none" and (psf.kernel.ndim == 3) != group.is_volume:
            raise InputError("only one of it and the record's picture is a volume; give --psf too")
        return psf

    def for_group(self, group: Group, count: int) -> "RecordedChoices":
        """Return as much as the study of one group needs."""
        pins = self._page_for(group, count)[2] if self.pages else []
        return RecordedChoices(self.digest, pins=pins if any(pins) else [], white=self.white)


def settings_of(
    pages: Sequence[Page], reports: Sequence[PageReport], options: RestoreOptions
) -> dict[str, Any]:
    """Return the settings of a restoration of these `pages`, as JSON holds them."""
    from deblur._pipeline.record.pins import pins_of  # which imports torch

    given = {name: _plain(getattr(options, name)) for name in _PLAIN} | {
        "crop": options.crop and options.crop.xywh
    }
    # A crop must not give away the shapes in the rest of the picture.
    lacking = [
        name for name in ("mask", "region") if options.crop and isinstance(getattr(options, name), Mask)
    ]
    lacking += ["model"] if options.model else []
    lacking += (
        ["psf"]
        if options.crop and any(getattr(each.psf, "choices", None) is not None for each in reports)
        else []
    )
    lacking += [] if options.prior is None or isinstance(options.prior, str) else ["prior"]
    for name in {"mask", "region", "prior"} - set(lacking):
        value = getattr(options, name)
        given[name] = (
            _pack(value.marked)
            if isinstance(value, Mask)
            else value.xywh
            if isinstance(value, Box)
            else value
        )
    settings: dict[str, Any] = {
        "format": RECORD_FORMAT,
        "options": dict(sorted(given.items())),
        "lacking": lacking,
    }
    if "psf" in lacking or options.model:
        return settings
    if combine := options.combine:  # whose blurs belong to frames that no other burst has
        psfs = [_pack_psf(each) for each in combine.psfs]
        frames = {
            "psfs": psfs,
            "weights": list(map(float, combine.weights)),
            "reference": _plain(combine.reference),
        }
        rest = {"psf_scale": _plain(options.psf_scale), "refit": options.refit}
        return settings | {
            "psf": _pack_psf(options.psf),
            "combine": frames,
            "options": settings["options"] | rest,
        }
    is_mosaic, first = pages[0].metadata.mosaic, pages[0]
    is_ours = (
        isinstance(asked := options.psf, PsfRequest)
        and asked.kind in ("auto", "shake")
        and (asked.rank or 1) == 1
    )
    is_ours = is_ours and not (options.like and options.like.blurs)
    used = [each.plan.psf if is_mosaic and each.plan else each.psf for each in reports]
    packed = {
        id(psf): json.dumps(_pack_psf(replace(psf, optics=Optics()), is_ours))
        for psf in {id(each): each for each in used}.values()
    }
    places = {text: index for index, text in enumerate(dict.fromkeys(packed.values()))}
    entries = [
        [channel, places[packed[id(psf)]], [] if is_mosaic else pins_of(report.plan)]
        for channel, psf, report in zip(_channels(pages, options.axes), used, reports, strict=True)
    ]
    whole = next((each.psf for each in reports if each.plan), reports[0].psf)
    return settings | {
        "psf": _pack_psf(asked)
        if isinstance(asked, PsfRequest)
        else _pack_psf(replace(whole, optics=Optics()))
        if is_mosaic
        else None,
        "blurs": list(map(json.loads, places)),
        "pages": entries,
        "white": first.full_scale if first.full_scale in (1, first.opaque) else None,
        "mosaic": is_mosaic,
    }


def options_of(given: Mapping[str, Any], like: Path | Mapping[str, Any] | None = None) -> RestoreOptions:
    """Return the `given` options, and for the rest the defaults or those of an output or its settings."""
    if like is None:
        return RestoreOptions(**given)
    file, settings = (like, read_settings(like)) if isinstance(like, Path) else (None, like)
    name = file or "the record"
    if settings.get("format") != RECORD_FORMAT:
        raise InputError(f"{name}: a later deblur wrote its record; upgrade deblur")
    if lacking := [each for each in settings.get("lacking", ()) if each not in given]:
        raise InputError(f"{name} does not hold its {' or its '.join(lacking)}; give that again beside it")
    try:
        return _options_like(settings, dict(given), file)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"{name}: its record is damaged; give the options instead") from error


def _options_like(settings: Mapping[str, Any], given: dict[str, Any], file: Path | None) -> RestoreOptions:
    stored = dict(settings["options"])
    for name in {"crop", "mask", "region"} & set(stored):
        value = stored[name]
        stored[name] = Mask(_unpack(value)) if isinstance(value, dict) else value and Box.from_xywh(*value)
    blurs = [_known(each) for each in settings.get("blurs", ())]
    if settings.get("psf") or blurs:
        restored = next((each for each in blurs if each.family != "none"), blurs[0] if blurs else None)
        stored["psf"] = _unpack_psf(settings["psf"]) if settings.get("psf") else restored
    if frames := settings.get("combine"):
        stored["combine"] = Combining(
            tuple(map(_known, frames["psfs"])), tuple(frames["weights"]), frames["reference"]
        )
    pages = [
        (channel, blur, [] if _PINNED & set(given) else pins)
        for channel, blur, pins in settings.get("pages", ())
    ]
    if {"psf", "psf_scale", "refit", "model", "combine"} & set(given):
        stored["psf"] = (
            blurs[0] if blurs and "psf" not in given and "model" not in given else stored.get("psf")
        )
        blurs = []
    if "model" in given or stored.get("psf") is None:
        stored.pop("psf", None)
    digest = hashlib.sha256(json.dumps([settings, sorted(given)]).encode()).hexdigest()[:16]
    recipe = RecordedChoices(
        digest, blurs, pages, [], settings.get("white"), settings.get("mosaic", False), file
    )
    return RestoreOptions(**stored | given, like=recipe)


def _channels(pages: Sequence[Page], axes: str | None) -> list[int]:
    if len({page.metadata.series for page in pages}) > 1:
        return [dict(page.metadata.place).get("C", 0) for page in pages]
    names, _, places = layout_of(pages, axes)
    return [dict(zip(names, place, strict=True)).get("C", 0) for place in places]


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _pack(array: NDArray) -> dict[str, Any]:
    kind = array.dtype.newbyteorder("<").str
    array = array.astype(kind if kind in _TYPES else "<f8")
    data = np.packbits(array) if array.dtype == bool else array
    return {"type": array.dtype.str, "shape": array.shape, "data": base64.b64encode(data.tobytes()).decode()}


def _unpack(packed: Mapping[str, Any]) -> NDArray:
    data, shape = base64.b64decode(packed["data"]), packed["shape"]
    if packed["type"] == "|b1":
        return np.unpackbits(np.frombuffer(data, np.uint8))[: np.prod(shape)].reshape(shape).astype(bool)
    return np.frombuffer(data, _TYPES[_TYPES.index(packed["type"])]).reshape(shape).copy()


def _pack_psf(psf: Psf | PsfRequest, estimated: bool = False) -> dict[str, Any]:
    """A blur that a formula gives is stored as its text, and any other as its weights."""
    if isinstance(psf, PsfRequest | Microscope):
        return {"text": psf.text}
    packed: dict[str, Any] = {"estimated": estimated or psf.estimated}
    if isinstance(psf, ChannelPsfs):
        return packed | {"parts": list(map(_pack_psf, psf.parts))}
    if isinstance(psf, VaryingPsf):
        choices = None if psf.choices is None else _pack(psf.choices)
        return packed | {"grid": _pack(psf.grid), "frame": list(map(int, psf.frame)), "choices": choices}
    by_text = {"text": psf.text, "planes": len(psf.kernel) // 2 + 1 if psf.kernel.ndim == 3 else 1}
    with suppress(InputError):
        if psf.file is None and np.array_equal(getattr(_unpack_psf(by_text), "kernel", ()), psf.kernel):
            return packed | by_text
    packed |= {"family": psf.family, "parameters": list(map(float, psf.parameters)), "label": psf.label}
    return packed | {"kernel": _pack(psf.kernel), "sides": psf.optics.sides, "unit": psf.optics.unit}


def _unpack_psf(packed: Mapping[str, Any]) -> Psf | PsfRequest:
    if "text" in packed:
        psf = psf_from_text(packed["text"], with_files=False)
        if isinstance(psf, Microscope) and "planes" in packed:  # its text then states all the optics
            psf = psf.in_file(Optics(), packed["planes"])
    elif "parts" in packed:
        psf = ChannelPsfs.of([_known(each) for each in packed["parts"]])
    elif "grid" in packed:
        choices = packed["choices"] and _unpack(packed["choices"])
        psf = VaryingPsf.of(_unpack(packed["grid"]), packed["frame"], choices=choices)
    else:
        step, height, width = packed["sides"]
        optics = Optics(width, step, packed["unit"], pixel_y=height)
        psf = Psf(
            _unpack(packed["kernel"]),
            packed["family"],
            tuple(packed["parameters"]),
            optics=optics,
            label=packed["label"],
        )
    return replace(psf, estimated=True) if isinstance(psf, Psf) and packed.get("estimated") else psf


def _known(packed: Mapping[str, Any]) -> Psf:
    if not isinstance(psf := _unpack_psf(packed), Psf):
        raise TypeError("a request stands for a blur")
    return psf
