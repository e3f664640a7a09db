"""From a picture file to the bytes of its restoration."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from deblur._base.errors import InputError
from deblur._base.notes import Note
from deblur._batch import stamps
from deblur._batch.names import Job
from deblur._io import convert, images
from deblur._io.picture import Page, Picture
from deblur._restoration.options import RestoreOptions
from deblur._restoration.pages import cropped, region_of
from deblur._restoration.report import PageReport, check_psfs
from deblur._restoration.restorer import Restorer
from deblur._restoration.subjects import subjects_of
from deblur._tasks import Pool, PoolError


@dataclass(frozen=True)
class Source:
    """A decoded input, the fingerprint of its bytes and the options, and its count of planes or volumes."""

    picture: Picture
    fingerprint: str
    subjects: int


@dataclass(frozen=True)
class Restored:
    """An output that is ready to be written."""

    data: memoryview = field(repr=False)
    pages: list[tuple[Page, PageReport]]
    notes: tuple[Note, ...]


def read_source(job: Job, options: RestoreOptions) -> Source:
    """Read an input, and make sure that the output's format can hold it."""
    with images.open_input(job.source) as file:
        picture = images.decode_picture(file, options.alpha)
        check_format(picture.pages, job.format, options)
        check_psfs(subjects := subjects_of(picture.pages, options), options)
        return Source(picture, stamps.fingerprinter(file)(options), len(subjects))


def check_format(pages: Sequence[Page], form: str, options: RestoreOptions) -> None:
    """Refuse a format that cannot hold the restoration of these pages."""
    convert.check_fits([cropped(page, region_of(page, options.crop)) for page in pages], form)
    if options.as_float and form not in convert.FLOAT_FORMATS:
        raise InputError(
            f"{images.FORMATS[form].title} holds no floats; with --float, write .tif, .fits or .npy"
        )


def encoded(pages: Sequence[Page], form: str, fingerprint: str) -> tuple[memoryview, list[str]]:
    """Return the file of restored pages, stamped so that a rerun knows it, and notes on what it lost."""
    fitted, losses = convert.fit(pages, form)
    return images.encode_picture(fitted, form, str(stamps.Stamp(fingerprint))), losses


def restore_source(
    source: Source,
    job: Job,
    options: RestoreOptions,
    pool: Pool,
    *,
    alone: bool,
    progress: Callable[[float], None],
) -> Restored:
    """Restore an input and encode the result."""
    restorer = Restorer(source.picture.pages, options, pool, alone=alone)
    try:
        pages = restorer.restore(progress)
    except PoolError:
        raise
    except InputError as error:
        raise InputError(f"{job.source}: {error}") from error
    reports = [restorer.report(number) for number in range(len(pages))]
    data, losses = encoded(pages, job.format, source.fingerprint)
    notes = (*map(Note, source.picture.notes), *notes_by_page(reports), *map(Note, losses))
    return Restored(data, list(zip(pages, reports, strict=True)), notes)


def notes_by_page(reports: Sequence[PageReport]) -> Iterator[Note]:
    """Yield each note once, with the numbers of its pages unless it holds for all."""
    pages: dict[Note, list[str]] = {}
    for number, report in enumerate(reports, 1):
        for note in report.notes:
            pages.setdefault(note, []).append(str(number))
    for note, numbers in pages.items():
        where = f"page{'s' * (len(numbers) > 1)} {', '.join(numbers)}: " * (len(numbers) < len(reports))
        yield Note(where + note.text, note.level)
