"""From a picture file to the bytes of its restoration."""

import hashlib
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from deblur._batch.fingerprint import fingerprint
from deblur._batch.names import Job
from deblur._io import convert, images
from deblur._io.formats import raw
from deblur._io.picture import Page, Picture
from deblur._io.record_text import encode_record
from deblur._io.stamp import Stamp
from deblur._parallel import Pool, PoolError
from deblur._pipeline.options import RestoreOptions
from deblur._pipeline.pages import crop_page, region_of
from deblur._pipeline.record.recipe import settings_of
from deblur._pipeline.report import PageReport
from deblur._pipeline.restorer import Restoration
from deblur._pipeline.stacks.mosaics import AnyRestorer, restorer_for
from deblur._util.context import Context, Progress
from deblur._util.errors import InputError
from deblur._util.notes import Note, warning

if TYPE_CHECKING:
    from deblur._pipeline.record.check import Check
    from deblur._pipeline.sheets.sheet import Sheet

LINEAR_RAW = Note("the raw file was developed to linear light, which may look dark")
RENDERED_RAW = Note(
    "the raw file was given the camera's tones; --gamma linear or --float keeps its light linear"
)


class Original:
    """The bytes of an input. Those of a file with a `path` are not held, but read again for a copy."""

    def __init__(self, file: BinaryIO, path: Path | None = None) -> None:
        file.seek(0)
        self._source = file.read() if path is None or isinstance(file, io.BytesIO) else path
        self._digest = hashlib.sha256()
        file.seek(0)
        for block in iter(partial(file.read, 1 << 20), b""):
            self._digest.update(block)

    def fingerprint(self, options: RestoreOptions) -> str:
        """Return a digest of the bytes and of everything else that shapes their result."""
        return fingerprint(self._digest, options)

    def read(self) -> bytes:
        """Return the bytes."""
        if isinstance(self._source, bytes):
            return self._source
        with images.open_input(self._source) as file:
            if hashlib.sha256(data := file.read()).digest() != self._digest.digest():
                raise InputError("it was changed meanwhile; run the command again")
        return data


@dataclass(frozen=True)
class Source:
    """A decoded input, and its bytes."""

    picture: Picture
    original: Original


@dataclass(frozen=True)
class OutputFile:
    """How restored pages are to be stored: in which format, and as which pages unless the input is copied."""

    format: str
    pages: Sequence[Page] | None
    notes: tuple[Note, ...] = ()
    record: str = ""

    def encode(self, source: Source, options: RestoreOptions) -> memoryview:
        """Return the file, which is stamped so that a rerun knows it, unless it is a copy."""
        if self.pages is None:
            return memoryview(source.original.read())
        stamp = str(Stamp(source.original.fingerprint(options)))
        return images.encode_picture(self.pages, self.format, stamp, self.record)


@dataclass(frozen=True)
class Extras:
    """What is wanted besides the output. `figure` is the suffix of its format."""

    check: bool = False
    residual: bool = False
    sheet: bool = False
    figure: str | None = None


NO_EXTRAS = Extras()


@dataclass(frozen=True)
class Restored:
    """An output that is ready to be written. `job` has the name and the format that it came to have."""

    job: Job
    data: memoryview = field(repr=False)
    pages: list[tuple[Page, PageReport]]
    notes: tuple[Note, ...]
    is_copy: bool
    checks: "Sequence[Check]" = ()
    residuals: Sequence[Page] = ()
    sheet: "Sheet | None" = None
    figure: bytes | None = field(default=None, repr=False)
    restorer: AnyRestorer | None = None
    frames: list[dict[str, Any]] | None = None


def read_source(job: Job, options: RestoreOptions) -> Source:
    """Read an input, and make sure that the output's format can hold it."""
    with images.open_input(job.source) as file:
        picture = images.decode_picture(file, options.alpha)
        check_format(picture.pages[:1] if options.combine else picture.pages, job.format, options)
        return Source(picture, Original(file, job.source))


def check_format(pages: Sequence[Page], form: str, options: RestoreOptions) -> None:
    """Refuse a format that cannot hold the restoration of these pages."""
    convert.check_fits([crop_page(page, region_of(page, options.crop)) for page in pages], form)
    if options.as_float and form not in convert.FLOAT_FORMATS:
        raise InputError(
            f"{images.FORMATS[form].title} holds no floats; with --float, write .tif, .fits or .npy"
        )


def may_be_copied(picture: Picture, form: str, options: RestoreOptions) -> bool:
    """Say whether the input itself is the output, if nothing in it is restored."""
    return form == picture.format and all(
        crop_page(page, region_of(page, options.crop)) is page and not (options.as_float and page.limits)
        for page in picture.pages
    )


def output_of(
    picture: Picture,
    pages: Sequence[Page],
    reports: Sequence[PageReport],
    options: RestoreOptions,
    form: str,
    *,
    asked: bool,
) -> OutputFile:
    """Fit a picture's restored `pages` to a format, which may give way to TIFF unless it was `asked` for."""
    from deblur._pipeline.record.words import describe, sentences_of  # which imports torch

    notes = list(notes_by_page(reports))
    unchanged = not (options.combine or any(each.plan for each in reports))
    if unchanged and may_be_copied(picture, form, options):
        return OutputFile(form, None, tuple(notes))
    if picture.format == "raw":
        is_linear = options.gamma == "linear" or options.as_float or form in ("npy", "fits")
        pages = pages if is_linear else list(map(raw.render, pages))
        notes.insert(0, LINEAR_RAW if is_linear else RENDERED_RAW)
    if convert.keeps_values(picture.pages[0], form) and not convert.keeps_values(pages[0], form):
        cause = f"the restored peaks reach {pages[0].data().max():.0f}, past the limit of "
        cause += images.FORMATS[form].title
        if asked:
            raise InputError(f"{cause}; write a .tif, .fits or .npy file")
        form = "tiff"
        notes.append(warning(f"{cause}, so the output is a TIFF"))
    fitted, losses = convert.fit(pages, form, unchanged=unchanged)
    sentences = sentences_of([describe(report, options) for report in reports], options)
    record = encode_record(sentences, settings_of(picture.pages, reports, options))
    return OutputFile(form, fitted, (*map(Note, picture.notes), *notes, *map(Note, losses)), record)


def restore_source(
    source: Source,
    job: Job,
    options: RestoreOptions,
    pool: Pool,
    progress: Progress,
    extras: Extras = NO_EXTRAS,
) -> Restored:
    """Restore an input and encode the result."""
    with name_in_errors(job):
        restorer = restorer_for(source.picture.pages, options, pool)
        restorer.check()
        restoration = restorer.restore(progress)
    return finish(source, job, options, restorer, restoration, pool, extras, source.picture.pages)


def finish(
    source: Source,
    job: Job,
    options: RestoreOptions,
    restorer: AnyRestorer,
    restoration: Restoration,
    pool: Pool,
    extras: Extras,
    before: Sequence[Page],
) -> Restored:
    """Encode a restoration and make its extras, in which it is shown beside the pages `before`."""
    pages, reports = restoration.pages, restoration.reports
    with name_in_errors(job):
        output = output_of(source.picture, pages, reports, options, job.format, asked=job.spare is None)
    if job.spare and output.format != job.format:
        job = replace(job, target=job.spare, format=output.format)
    data, paired = output.encode(source, options), list(zip(pages, reports, strict=True))
    restored = Restored(job, data, paired, output.notes, output.pages is None, restorer=restorer)
    if extras == NO_EXTRAS:
        return restored
    from deblur._pipeline.record.check import examine

    examination = examine(restorer, restoration)
    restored = replace(
        restored, checks=examination.checks, residuals=examination.residuals if extras.residual else ()
    )
    if not (extras.sheet or extras.figure):
        return restored
    from deblur._pipeline.sheets import sheet

    parts = sheet.parts_to_show(before, restorer, restoration, examination, Context(pool.cores, pool.device))
    if extras.sheet:
        notes = (*getattr(options.psf, "notes", ()), *output.notes)
        restored = replace(
            restored, sheet=sheet.make_sheet(str(job.source), parts, restoration, examination, options, notes)
        )
    return replace(
        restored, figure=sheet.draw_figure(job.source.name, parts, extras.figure) if extras.figure else None
    )


def residual_file(restored: Restored, target: Path) -> memoryview:
    """Return the residual in the format that a name asks for, which must hold floats."""
    form = images.format_for(target) or "tiff"
    return images.encode_picture(convert.fit(restored.residuals, form)[0], form)


def would_be_copied(source: Source, job: Job, options: RestoreOptions, pool: Pool) -> bool:
    """Study an input, and say whether there is nothing to restore in it, so that its output is a copy."""
    if not may_be_copied(source.picture, job.format, options):
        return False
    with name_in_errors(job):
        restorer = restorer_for(source.picture.pages, options, pool)
        return not any(restorer.report(number).plan for number in range(len(restorer.pages)))


@contextmanager
def name_in_errors(job: Job) -> Iterator[None]:
    """Put the input's name in front of each complaint about it."""
    try:
        yield
    except PoolError:
        raise
    except InputError as error:
        raise InputError(f"{job.source}: {error}") from error


def notes_by_page(reports: Sequence[PageReport]) -> Iterator[Note]:
    """Yield each note once, with the numbers of its pages unless it holds for all."""
    pages: dict[Note, list[str]] = {}
    for number, report in enumerate(reports, 1):
        for note in report.notes:
            pages.setdefault(note, []).append(str(number))
    for note, numbers in pages.items():
        where = f"{'page' if len(numbers) == 1 else 'pages'} {', '.join(numbers)}"
        yield note if len(numbers) == len(reports) else Note(f"{where}: {note.text}", note.level)
