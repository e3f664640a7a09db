"""An open picture: its settings, the work on it, and all that the page is told about it."""

import itertools
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, BinaryIO

from deblur._batch import files, names
from deblur._io import convert, images
from deblur._io.picture import UNKNOWN_AXIS, Page
from deblur._io.psf_files import encode_psf
from deblur._pipeline.options import RestoreOptions
from deblur._pipeline.pages import frame_of
from deblur._psf.psf import Psf, PsfRequest
from deblur._util.boxes import Box
from deblur._util.errors import InputError
from deblur._util.notes import Level, Note, warning
from deblur._web.bursts import BurstRendering, Upload
from deblur._web.cache import Cache
from deblur._web.display import Stretch, is_measurement, map_png, stretch_of
from deblur._web.easel import Easel
from deblur._web.rendering import Rendering, Studio
from deblur._web.shortlist import ChosenKernel, Shortlist
from deblur._web.steering import GIVEN, Given, Steering
from deblur._web.wording import one_of_each_kind, plain

_REMEMBERED = 4
"""What was found out is kept for so many regions, and the candidates for so many regions and pages."""
_WRITTEN = [key for key, form in images.FORMATS.items() if form.write]
_numbers = itertools.count(1)
_DIM = Note("the picture is dim, so it is shown brighter than it is saved")
_NEEDS_A_FILE = "the command reads the chosen blur from {}; “Save blur” gives that file"


class Document:
    """A decoded file. It refuses settings that do not suit it, and then stays as it was.

    Parameters
    ----------
    file, source
        Its bytes, and its name as the command is to spell it.
    given
        What `deblur view` was told.
    changed
        Is called whenever `state` would answer differently.
    burst
        All the frames, if the file is the first of several.
    """

    def __init__(
        self,
        file: BinaryIO,
        source: str,
        given: Given,
        changed: Callable[[], None],
        burst: Sequence[Upload] = (),
    ) -> None:
        self.number, self.source, self.picture = next(_numbers), source, images.decode_picture(file)
        pages, self._burst = self.picture.pages, burst
        self._given = replace(given, others=tuple(each.name for each in burst[1:]))
        self._input, self._lock = files.Source(self.picture, files.Original(file)), threading.RLock()
        self.easel = Easel(pages)
        self._studio = Studio(self.easel, changed, (0, frame_of(pages[0])), given.device)
        self._stretches: dict[Hashable, Stretch] = {}
        self._caches: dict[Hashable, Cache] = {}
        self._shortlists: dict[Hashable, Shortlist] = {}
        self._chosen: dict[str, ChosenKernel] = {}
        self._outputs: dict[tuple[Rendering, str | None], files.OutputFile] = {}
        self._revision, self._remarks = 0, list[Note]()

    def prepare(self, *, insists: bool) -> None:
        """Choose the first settings. Flags that do not suit the picture are left out, unless it `insists`."""
        given, pages = self._given, self.picture.pages
        first = Steering(GIVEN if given.psf or given.model else "auto")
        if self._format(first) not in (formats := self._formats()):
            first = replace(first, format=formats[0])
        tries = [replace(first, axes=given.axes if len(pages) > 1 else None)]
        tries += [] if insists else [first, replace(first, blur="auto")]
        for self.first in tries:
            try:
                self._rendering = self._rendering_of(self.first, Cache(pages, self._options(self.first)))
                break
            except InputError as refusal:
                if self.first is tries[-1]:
                    raise
                what = "the given axes were" if self.first.axes else "the given blur was"
                self._remarks.append(warning(f"{what} left out: {str(refusal).partition(';')[0]}"))
        self._steering = self.first

    def start(self) -> None:
        """Begin the automatic restoration."""
        self._rendering.start()

    def steer(self, steering: Steering) -> None:
        """Restore under new settings, or go on under the same after a stop."""
        with self._lock:
            if steering.format not in (None, *_WRITTEN):
                raise InputError(f"the format {steering.format!r} is not written; choose another")
            files.check_format(self.picture.pages, self._format(steering), self._options(steering))
            current = self._rendering
            is_stopped = current.ended.is_set() and current.result is None
            if is_stopped or replace(steering, format=None) != replace(self._steering, format=None):
                self._rendering = self._rendering_of(
                    steering, self._caches.get(steering.region, current.cache)
                )
                current.stop()
                self._rendering.start()
            self._steering = steering
        self._studio.changed()

    def look(self, page: int, view: Box) -> None:
        """Say what is in view."""
        self._studio.view = page, view.overlap(frame_of(self.page(page))) or frame_of(self.page(page))
        self._studio.changed()

    def stop(self) -> None:
        """Stop all work on the picture."""
        with self._lock:
            self._rendering.stop()
            for shortlist in self._shortlists.values():
                shortlist.stop()
        self._studio.changed()

    def page(self, number: int) -> Page:
        """Return a blurred page."""
        if not 0 <= number < len(self.picture.pages):
            raise InputError("the picture has no such page; reload the page")
        return self.picture.pages[number]

    def stretch(self, number: int) -> Stretch:
        """Return the range in which a page is shown, which is that of all the pages of its channel."""

        def channel(page: Page) -> Hashable:
            return page.metadata.series, dict(page.metadata.place).get("C"), page.pixels.dtype, page.colour

        if (key := channel(self.page(number))) not in self._stretches:
            self._stretches[key] = stretch_of([page for page in self.picture.pages if channel(page) == key])
        return self._stretches[key]

    def shortlist(self, number: int) -> Shortlist | None:
        """Return the list of candidates that `state` gave this number."""
        with self._lock:
            return next((each for each in self._shortlists.values() if each.number == number), None)

    def blur_map(self, number: int) -> tuple[bytes, int]:
        """Return a finished page with its kernels on it, and the side of their squares."""
        page, rendering = self.page(number), self._rendering
        if not rendering.has_a_map(number):
            raise InputError("there is no blur map under these settings")
        return map_png(page, self.stretch(number), *rendering.blur_field(number))

    def save_the_blur(self) -> tuple[str, bytes]:
        """Return the name and the bytes of the kernel's file that the command reads."""
        if (psf := self._blur_in_a_file(self._steering)) is None:
            raise InputError("the command needs no file of the blur")
        return psf.text, encode_psf(psf.kernel, ".npy")

    def save(self) -> tuple[str, memoryview]:
        """Return the name and the bytes of the file that the command would write."""
        with self._lock:
            steering, rendering = self._steering, self._rendering
        if rendering.result is None:
            raise InputError("the restoration is not finished; wait for it, or resume it")
        output = self._output(steering, rendering)
        return self._name(steering, rendering), output.encode(self._input, rendering.restorer.options)

    def description(self) -> dict[str, Any]:
        """Return what never changes."""
        pages = self.picture.pages
        return {
            "name": Path(self.source).name,
            "frames": len(self._burst),
            "pages": [
                {"width": page.pixels.shape[1], "height": page.pixels.shape[0], "place": place}
                for page, place in zip(pages, self._places(), strict=True)
            ],
            "bits": pages[0].bits,
            "integers": pages[0].limits is not None,
            "stretched": any(map(is_measurement, pages)) or any(map(self._is_dim, range(len(pages)))),
            "format": self._format(Steering()),
            "formats": {key: images.FORMATS[key].title for key in self._formats()},
            "float_formats": convert.FLOAT_FORMATS,
            "given": self._given.model.name if self._given.model else " + ".join(self._given.texts),
            "first": asdict(self.first),
        }

    def state(self) -> dict[str, Any]:
        """Return the settings, and how far the work on them has come."""
        with self._lock:
            steering, rendering, page = self._steering, self._rendering, self._studio.view[0]
            key, revision = _key(rendering, page), self._revision
            if key not in self._shortlists and page in rendering.reports:  # the user has turned to this page
                self._listing(rendering)
            shortlist = self._shown_list(steering, key)
            is_current = shortlist is self._shortlists.get(key)
            (flags, given), blur_file = self._as_flags(steering), self._blur_in_a_file(steering)
        # What is painted is read last, so that the page never takes old pixels for these settings'.
        phase, is_drawn, report = rendering.phase, rendering.is_drawn, rendering.reports.get(page)
        if rendering.ended.is_set():
            phase = "done" if rendering.result else "failed" if rendering.error else "stopped"
        plan, check = report and report.plan, rendering.checks[page] if rendering.result else None
        notes = dict.fromkeys(self._notes(steering, rendering, page))
        return {
            "picture": self.number,
            "revision": revision,
            "settings": asdict(steering),
            "phase": phase,
            "progress": rendering.progress,
            "drawn": is_drawn,
            "error": rendering.error and plain(rendering.error),
            "outcome": report
            and {
                "psf": "shake" if blur_file or report.psf.family == "shake" else report.psf.text,
                "extent": report.psf.extent,
                "noise": report.noise,
                "content": plan and plan.content,
                "quality": plan and plan.quality,
            },
            "notes": [
                {"level": note.level.value, "text": plain(note.text)}
                for note in sorted(notes, key=lambda note: note.level is not Level.WARNING)
            ],
            "check": check and check.as_json(),
            "has_map": rendering.has_a_map(page),
            "page": page,
            "shortlist": shortlist and shortlist.number,
            "candidates": shortlist.record(is_current=is_current) if shortlist else [],
            "command": flags.command(self.source, given),
            "blur_file": blur_file and blur_file.text,
            "output": self._name(steering, rendering),
            **self.easel.record(),
        }

    def _as_flags(self, steering: Steering) -> tuple[Steering, Given]:
        """Return the settings with a chosen kernel as the given blur. It is kept from the first time on."""
        if not steering.blur.startswith("candidate:"):
            return steering, self._given
        if steering.blur not in self._chosen:
            for shortlist in self._shortlists.values():
                self._chosen = dict(shortlist.kernels()) | self._chosen
        if (chosen := self._chosen.get(steering.blur)) is None:
            raise InputError("that blur is no longer listed; choose another")
        is_listed = len(self.picture.pages) == 1 and chosen.region == steering.box
        return replace(steering, blur=GIVEN), chosen.given(self._given, is_listed=is_listed)

    def _options(self, steering: Steering) -> RestoreOptions:
        return Steering.options(*self._as_flags(steering))

    def _blur_in_a_file(self, steering: Steering) -> Psf | None:
        psf = self._as_flags(steering)[1].psf
        return psf if steering.blur in self._chosen and isinstance(psf, Psf) else None

    def _rendering_of(self, steering: Steering, earlier: Cache) -> Rendering:
        cache = earlier.under(self._options(steering))
        if self._burst:
            rendering: Rendering = BurstRendering(self._studio, cache, self._burst)
        else:
            rendering = Rendering(self._studio, cache, self._needed_shortlist)
        rendering.restorer.check()
        _remember(self._caches, steering.region, cache)
        self._revision, self._outputs = self._revision + 1, {}
        return rendering

    def _needed_shortlist(self, rendering: Rendering) -> Shortlist | None:
        """Return the estimate that a rendering has to wait for, unless that was stopped meanwhile."""
        with self._lock:
            return None if rendering.ended.is_set() else self._listing(rendering)

    def _listing(self, rendering: Rendering) -> Shortlist | None:
        """Start to list the candidates of the page in view, unless that is under way or they play no part."""
        options = rendering.restorer.options
        if (
            options.model
            or self._burst
            or not isinstance(options.psf, PsfRequest)
            or options.psf.kind != "auto"
        ):
            return None
        shortlist = self._shortlists.get(key := _key(rendering, self._studio.view[0]))
        if shortlist is None or (shortlist.ended.is_set() and not shortlist.estimate):
            for other in self._shortlists.values():
                other.stop()
            shortlist = Shortlist(rendering.cache, key[0], self._studio.changed, self._studio.device)
            _remember(self._shortlists, key, shortlist)
            shortlist.start()
        return shortlist

    def _shown_list(self, steering: Steering, key: tuple[Hashable, ...]) -> Shortlist | None:
        """Under a blur of the user's choice, the list that it came from stays while the region changes."""
        current = self._shortlists.get(key)
        if steering.blur == "auto":
            return current
        chosen = self._chosen.get(steering.blur)
        others = (each for each in reversed(self._shortlists.values()) if each.page == key[0])
        lists = (chosen and self.shortlist(chosen.shortlist), current, *others)
        return next((each for each in lists if each and each.estimate), None)

    def _is_dim(self, number: int) -> bool:
        page = self.page(number)
        return not is_measurement(page) and self.stretch(number).high < page.opaque

    def _notes(self, steering: Steering, rendering: Rendering, page: int) -> Iterator[Note]:
        yield from self._remarks if steering == self.first else ()
        yield from [_DIM] if self._is_dim(page) else ()
        yield from [Note(_NEEDS_A_FILE.format(psf.text))] if (psf := self._blur_in_a_file(steering)) else ()
        yield from getattr(rendering.restorer.options.psf, "notes", ())
        if rendering.result is None:
            yield from map(Note, self.picture.notes)
            yield from report.notes if (report := rendering.reports.get(page)) else ()
            return
        yield from one_of_each_kind(reports := list(rendering.reports.values()), page)
        try:
            by_page = set(files.notes_by_page(reports))
            yield from (note for note in self._output(steering, rendering).notes if note not in by_page)
        except InputError as refusal:
            yield warning(str(refusal))

    def _output(self, steering: Steering, rendering: Rendering) -> files.OutputFile:
        """Return how a finished rendering is saved, or refuse the chosen format."""
        assert rendering.result is not None
        outputs, key = self._outputs, (rendering, steering.format)
        if key not in outputs:
            reports, options = list(rendering.reports.values()), rendering.restorer.options
            form, asked = self._format(steering), steering.format is not None
            picture = replace(self.picture, pages=tuple(rendering.solver.pages))
            outputs[key] = files.output_of(picture, rendering.result, reports, options, form, asked=asked)
        return outputs[key]

    def _name(self, steering: Steering, rendering: Rendering) -> str:
        tag = "_combined" if self._burst else "_sharp"
        name, form = names.output_name(Path(self.source), self.picture.format, steering.format, tag)
        job = names.Job(Path(self.source), Path(name), form, asked=steering.format is not None)
        gives_way = job.spare and rendering.result and self._output(steering, rendering).format != form
        return str(job.spare) if gives_way else name

    def _format(self, steering: Steering) -> str:
        return names.output_name(Path(self.source), self.picture.format, steering.format)[1]

    def _formats(self) -> list[str]:
        """Return the formats that can hold the picture."""

        def fits(key: str) -> bool:
            try:
                convert.check_fits(self.picture.pages, key)
            except InputError:
                return False
            return True

        return list(filter(fits, _WRITTEN)) or ["tiff"]

    def _places(self) -> Iterator[str]:
        """Yield each page's place along the named axes that have several pages, such as "Z 3, C 2"."""
        places = [page.metadata.place for page in self.picture.pages]
        long = {axis for place in places for axis, index in place if index} - {UNKNOWN_AXIS}
        return (", ".join(f"{axis} {index + 1}" for axis, index in place if axis in long) for place in places)


def _key(rendering: Rendering, page: int) -> tuple[int, Hashable, str | None]:
    """Return what decides a page's candidates: the page whose blur it takes, the region and the axes."""
    options = rendering.restorer.options
    return rendering.restorer.lead_of(page), options.region, options.axes


def _remember(store: dict[Hashable, Any], key: Hashable, value: Any) -> None:
    store.pop(key, None)
    store[key] = value
    if len(store) > _REMEMBERED:
        del store[next(iter(store))]
