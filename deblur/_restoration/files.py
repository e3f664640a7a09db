"""From a picture file to the bytes of its restoration."""

from collections.abc import Callable
from dataclasses import dataclass, field

from deblur._errors import InputError
from deblur._io import convert, images
from deblur._io.picture import Page, Picture
from deblur._restoration import stamps
from deblur._restoration.jobs import Job
from deblur._restoration.pages import Options, Settled, cropped, region_of, restore_pages
from deblur._restoration.psf import kernel_for
from deblur._tasks import Pool, PoolError


@dataclass(frozen=True)
class Source:
    """A decoded input, and the fingerprint of its bytes and of the options."""

    picture: Picture
    fingerprint: str


@dataclass(frozen=True)
class Restored:
    """An output that is ready to be written."""

    data: memoryview = field(repr=False)
    pages: list[tuple[Page, Settled]]
    notes: tuple[str, ...]


def read_source(job: Job, options: Options) -> Source:
    """Read an input, and make sure that the output's format can hold it."""
    with images.open_input(job.source) as file:
        picture = images.decode_picture(file)
        convert.check_fits(
            [cropped(page, region_of(page, options.crop)) for page in picture.pages], job.format
        )
        for page in picture.pages if options.blur.kernel is not None else ():
            kernel_for(options.blur, page.pixels.shape)
        return Source(picture, stamps.fingerprint(file, options))


def restore_source(
    source: Source, job: Job, options: Options, pool: Pool, *, alone: bool, progress: Callable[[float], None]
) -> Restored:
    """Restore an input and encode the result, stamped so that a rerun knows it."""
    try:
        results = restore_pages(source.picture.pages, options, pool, alone=alone, progress=progress)
    except PoolError:
        raise
    except InputError as error:
        raise InputError(f"{job.source}: {error}") from error
    fitted, losses = convert.fit([page for page, _ in results], job.format)
    data = images.encode_picture(fitted, job.format, stamps.stamp(source.fingerprint))
    remarks: dict[str, list[str]] = {}
    for number, (_, settled) in enumerate(results, 1):
        for note in settled.notes:
            remarks.setdefault(note, []).append(str(number))
    notes = [
        note
        if len(numbers) == len(results)
        else f"page{'s' * (len(numbers) > 1)} {', '.join(numbers)}: {note}"
        for note, numbers in remarks.items()
    ]
    return Restored(data, results, (*source.picture.notes, *notes, *losses))
