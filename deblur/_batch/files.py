"""From a picture file to the bytes of its restoration."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from deblur._base.errors import InputError
from deblur._base.notes import Note
from deblur._batch import stamps
from deblur._batch.names import Job
from deblur._io import convert, images
from deblur._io.picture import Page, Picture, without_guessed_alpha
from deblur._psf.psf import Psf
from deblur._restoration.options import RestoreOptions
from deblur._restoration.pages import cropped, region_of
from deblur._restoration.report import PageReport, fitted_to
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
        picture = images.decode_picture(file)
        if not options.guess_alpha:
            picture = replace(picture, pages=tuple(map(without_guessed_alpha, picture.pages)))
        convert.check_fits(
            [cropped(page, region_of(page, options.crop)) for page in picture.pages], job.format
        )
        if options.as_float and job.format not in convert.FLOAT_FORMATS:
            raise InputError(
                f"{images.FORMATS[job.format].title} holds no floats; with --float, write .tif, .fits or .npy"
            )
        subjects = subjects_of(picture.pages, options)
        for subject in subjects:
            if isinstance(psf := subject.group.psf, Psf) and psf.family != "none":
                fitted_to(subject.observation, psf, options.psf_scale)
        return Source(picture, stamps.fingerprint(file, options), len(subjects))


def restore_source(
    source: Source,
    job: Job,
    options: RestoreOptions,
    pool: Pool,
    *,
    alone: bool,
    progress: Callable[[float], None],
) -> Restored:
    """Restore an input and encode the result, stamped so that a rerun knows it."""
    restorer = Restorer(source.picture.pages, options, pool, alone=alone)
    try:
        pages = restorer.restore(progress)
    except PoolError:
        raise
    except InputError as error:
        raise InputError(f"{job.source}: {error}") from error
    reports = [restorer.report(number) for number in range(len(pages))]
    fitted, losses = convert.fit(pages, job.format)
    data = images.encode_picture(fitted, job.format, str(stamps.Stamp(source.fingerprint)))
    notes = (*map(Note, source.picture.notes), *_notes_by_page(reports), *map(Note, losses))
    return Restored(data, list(zip(pages, reports, strict=True)), notes)


def _notes_by_page(reports: Sequence[PageReport]) -> Iterator[Note]:
    """Yield each note once, with the numbers of its pages unless it holds for all."""
    pages: dict[Note, list[str]] = {}
    for number, report in enumerate(reports, 1):
        for note in report.notes:
            pages.setdefault(note, []).append(str(number))
    for note, numbers in pages.items():
        where = f"page{'s' * (len(numbers) > 1)} {', '.join(numbers)}: " * (len(numbers) < len(reports))
        yield Note(where + note.text, note.level)
