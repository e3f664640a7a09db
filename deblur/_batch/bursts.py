"""From the files of a burst, or the file of a stack, to the bytes of one picture."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from deblur._batch import names
from deblur._batch.files import Extras, Restored, Source, finish, name_in_errors, read_source
from deblur._io import images
from deblur._io.picture import Page
from deblur._io.stamp import stamps_in
from deblur._parallel import Pool
from deblur._pipeline.burst.frames import Burst
from deblur._pipeline.options import RestoreOptions
from deblur._util.context import Progress
from deblur._util.errors import InputError


def frame_files(inputs: Sequence[Path], spared: Sequence[Path]) -> list[Path]:
    """List the files, and the pictures in the folders but for earlier results and the `spared` ones."""
    files, others = [], {os.path.realpath(path) for path in spared}
    for path in inputs:
        if os.path.isdir(path):  # noqa: PTH112
            found = names.pictures_under(path, path)
            files += [
                each
                for each in found
                if each.parent == path and os.path.realpath(each) not in others and not stamps_in(each)
            ]
        else:
            with images.open_input(path):  # a wrong name is a mistake, and no spoiled frame
                files.append(path)
    if not files:
        raise InputError(f"there are no pictures in {', '.join(map(str, inputs))}; check the name")
    return files


def as_one_frame(pages: Sequence[Page], name: str) -> Sequence[Page]:
    """Return the pages of one of several files, unless they are frames themselves."""
    if any(axis == "T" and index for page in pages for axis, index in page.metadata.place):
        raise InputError(f"{name} has several frames of its own; combine it alone")
    return pages


def combine_files(
    files: Sequence[Path],
    job: names.Job,
    options: RestoreOptions,
    pool: Pool,
    progress: Progress,
    extras: Extras,
) -> Restored:
    """Make one picture of several files, which are read one at a time, or of the frames in one file."""
    from deblur._pipeline.burst.combine import combine_frames  # which imports torch

    def read(number: int) -> Sequence[Page]:
        return as_one_frame(images.read_picture(files[number], options.alpha).pages, str(files[number]))

    if len(files) > 1:
        combination = combine_frames(Burst(list(map(str, files)), read), options, pool, progress)
        job = replace(job, source=files[combination.reference])
        source = read_source(job, options)
    else:
        source = read_source(job, options)
        with name_in_errors(job):
            burst = Burst.of_stack(source.picture.pages, options.axes)
            combination = combine_frames(burst, replace(options, axes=None), pool, progress)
    source = Source(replace(source.picture, pages=tuple(combination.restorer.pages)), source.original)
    restored = finish(
        source, job, options, combination.restorer, combination.restoration, pool, extras, combination.before
    )
    return replace(restored, frames=combination.as_json())
