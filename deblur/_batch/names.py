"""Which files a command restores, and under which names it may write."""

import filecmp
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from deblur._io import images
from deblur._io.convert import FLOAT_FORMATS
from deblur._io.stamp import stamps_in
from deblur._util.errors import InputError


@dataclass(frozen=True)
class Job:
    """One picture to restore. Unless its format was `asked` for, that may give way to one that holds more."""

    source: Path
    target: Path
    format: str
    asked: bool = True

    @property
    def spare(self) -> Path | None:
        """The TIFF that is written if a measurement's peaks pass the format's limit."""
        if self.asked or self.format in FLOAT_FORMATS:
            return None
        return self.target.with_name(f"{self.target.stem}_{self.target.suffix[1:]}.tif")


def _identity(path: Path) -> tuple[int, int] | None:
    """Return what all the names and links of one file share."""
    try:
        status = Path(os.path.realpath(path)).stat()  # "new/../a.png" is "a.png" once "new" is made
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _fold(path: Path) -> str:
    """Return a name as file systems that ignore case and accents' encoding compare it."""
    return unicodedata.normalize("NFC", os.path.join(os.path.realpath(path.parent), path.name)).casefold()  # noqa: PTH118


def is_copy(path: Path, other: Path) -> bool:
    """Say whether two ordinary files hold the same bytes."""
    try:
        return filecmp.cmp(path, other, shallow=False)
    except OSError:
        return False


def check_targets(targets: Sequence[Path], inputs: Iterable[Path]) -> None:
    """Refuse outputs that are inputs, under any name, or that are each other."""
    protected = {_identity(path) for path in inputs} - {None}
    names = Counter(map(_fold, targets))
    for target in targets:
        if _identity(target) in protected:
            raise InputError(f"{target} is an input, which is never replaced; choose another name")
        if names[_fold(target)] > 1:
            raise InputError(f"{target} is named for two outputs; give each a name of its own")


def check_free(target: Path, *, force: bool) -> None:
    """Refuse a name that is taken, unless `force` allows it and an ordinary file has it."""
    real = Path(os.path.realpath(target.parent), target.name)
    try:
        real.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}; choose another name") from error
    if real.exists() and not real.is_file():
        raise InputError(f"{target} exists and is not an ordinary file; choose another name")
    if not force:
        raise InputError(f"{target} exists; pass --force to replace it, or choose another name")


def _name_output(source: Path, form: str | None, tag: str) -> tuple[str, str]:
    found = images.identify(images.peek(source)) or images.format_for(source) or "png"
    return output_name(source, found, form, tag)


def output_name(source: Path, found: str, form: str | None, tag: str = "_sharp") -> tuple[str, str]:
    """Return the output's name and format, which is that `found` in the input unless one was asked for."""
    claimed = images.format_for(source)
    form = form or images.FORMATS[found].written_as or found
    suffix = source.suffix if claimed == form else images.FORMATS[form].suffixes[0]
    stem = source.stem if claimed else source.name
    if double := re.search(
        r"(?i)\.ome\.tiff?$" if form == "tiff" == claimed else r"(?i)\.f(its?|ts)\.fz$", source.name
    ):
        stem, suffix = source.name[: double.start()], double[0] if claimed == form else suffix
    return stem + tag + suffix, form


def _tag(source: Path, folder: Path, cropping: bool) -> str:
    beside = _identity(folder) is not None and _identity(folder) == _identity(source.parent)
    return ("_sharp" if beside else "") + ("_crop" if cropping else "")


def is_folder(output: str) -> bool:
    """Say whether the text after -o names a folder."""
    path = Path(output)
    return output.endswith(("/", os.sep)) or os.path.isdir(path) or not path.suffix  # noqa: PTH112


def single_job(
    source: Path, output: str | None, form: str | None, *, cropping: bool, combining: bool = False
) -> Job:
    """Name the output of one file."""
    if output is None or is_folder(output):
        folder = source.parent if output is None else Path(output)
        tag = "_combined" + ("_crop" if cropping else "") if combining else _tag(source, folder, cropping)
        name, key = _name_output(source, form, tag)
        return Job(source, folder / name, key, asked=form is not None)
    claimed = images.format_for(Path(output))
    if claimed is None or images.FORMATS[claimed].written_as:
        raise InputError(
            f"cannot write {output}: end its name in .png, .jpg, .tif, .webp, .bmp, .fits or .npy"
        )
    if form not in (None, claimed):
        raise InputError(f"--format {form} contradicts the name {output}; leave out --format")
    return Job(source, Path(output), claimed)


def _is_picture(path: Path) -> bool:
    head = images.peek(path)
    return bool(images.format_for(path) or images.identify(head) or images.other_picture(head))


def pictures_under(folder: Path, avoided: Path) -> list[Path]:
    """Return the pictures in a folder and in those below it, other than `avoided`."""
    return list(_walk(folder, {_identity(avoided)} - {_identity(folder)}))


def _walk(root: Path, avoided: set[tuple[int, int] | None]) -> Iterator[Path]:
    """Yield the pictures under a folder, and any folder that cannot be read, so that it is reported."""
    waiting = [(root, True, False)]  # a stack, since folders may nest deeper than Python recurses
    while waiting:
        path, is_dir, is_file = waiting.pop()
        if path is not root and _identity(path) in avoided:
            continue
        if is_dir:
            avoided.add(_identity(path))
            try:
                entries = sorted(
                    (entry for entry in path.iterdir() if not entry.name.startswith(".")), reverse=True
                )
                waiting += [
                    (entry, entry.is_dir(), entry.is_file() or not entry.exists()) for entry in entries
                ]
            except OSError:
                yield path
        elif is_file and _is_picture(path):
            yield path


def _by_folder(clash: list[Job]) -> list[Path]:
    parents = [Path(os.path.realpath(job.source.parent)) for job in clash]
    common = os.path.commonpath(parents)
    return [
        job.target.with_name("_".join((*parent.relative_to(common).parts, job.target.name)))
        for job, parent in zip(clash, parents, strict=True)
    ]


def _by_suffix(clash: list[Job]) -> list[Path]:
    """Add the input's suffix. An ordinary picture keeps its plain name beside a raw or HEIC twin."""
    kinds = (images.FORMATS.get(images.format_for(job.source) or "") for job in clash)
    is_twin = [bool(kind and kind.written_as) for kind in kinds]
    ordinary = {job.source.suffix.lower() for job, twin in zip(clash, is_twin, strict=True) if not twin}
    return [
        job.target.with_stem(f"{job.target.stem}_{job.source.suffix.lstrip('.')}")
        if twin or len(ordinary) > 1
        else job.target
        for job, twin in zip(clash, is_twin, strict=True)
    ]


def _distinct(jobs: list[Job]) -> list[Job]:
    """Rename the outputs that would collide, by their input's folders, then its suffix, then a number."""
    for rename in (_by_folder, _by_suffix):
        groups: dict[str, list[Job]] = {}
        for job in jobs:
            groups.setdefault(_fold(job.target), []).append(job)
        clashes = (clash for clash in groups.values() if len(clash) > 1)
        renamed = {job: target for clash in clashes for job, target in zip(clash, rename(clash), strict=True)}
        jobs = [replace(job, target=renamed.get(job, job.target)) for job in jobs]
    last_number: Counter[str] = Counter()
    taken, targets = {_fold(job.source) for job in jobs}, {}
    for job in sorted(jobs, key=lambda job: os.path.realpath(job.source)):
        target, name = job.target, _fold(job.target)
        while _fold(target) in taken:
            last_number[name] += 1
            target = job.target.with_stem(f"{job.target.stem}_{last_number[name] + 1}")
        taken.add(_fold(target))
        targets[job.source] = target
    return [replace(job, target=targets[job.source]) for job in jobs]


def batch_jobs(
    inputs: Sequence[Path], output: str | None, form: str | None, *, cropping: bool, spared: Sequence[Path]
) -> list[Job]:
    """List the pictures in files and folders, each with an output name of its own.

    The names depend on the set of inputs alone, not on their order or on what exists, so that a
    rerun finds its own results.
    """
    folder = None if output is None else Path(output)
    is_file = output and (
        os.path.lexists(output) or (images.format_for(Path(output)) and not is_folder(output))
    )
    if is_file and not os.path.isdir(output or ""):  # noqa: PTH112
        raise InputError(f"{folder} is a file's name, but several pictures need a folder; give -o one")
    avoided = {_identity(path) for path in (folder, *spared) if path} - {None}
    jobs: dict[object, Job] = {}
    for root in inputs:
        found = _walk(root, set(avoided)) if os.path.isdir(root) else [root]  # noqa: PTH112
        for source in found:
            place = source.parent
            if folder is not None:
                place = folder if source == root else folder / source.parent.relative_to(root)
            name, key = _name_output(source, form, _tag(source, place, cropping))
            job = Job(source, place / name, key, asked=form is not None)
            jobs.setdefault((os.path.realpath(source.parent), source.name), job)

    def is_result(job: Job) -> bool:
        """Beside their inputs, the results of an earlier run would be taken for new inputs."""
        earlier = re.fullmatch(r"(.+)_(?:sharp|combined)(?:_\w+)?((?:\.\w+){1,2})", job.source.name)
        if not earlier or not _tag(job.source, job.target.parent, cropping=False):
            return False
        twins = by_stem.get(_fold(job.source.with_name(earlier[1])), ())
        return bool(stamps_in(job.source)) or any(is_copy(job.source, twin) for twin in twins)

    by_stem: dict[str, list[Path]] = {}
    for job in jobs.values():
        stem = output_name(job.source, job.format, None, "\0")[0].partition("\0")[0]
        by_stem.setdefault(_fold(job.source.parent / stem), []).append(job.source)
    wanted = [job for job in jobs.values() if not is_result(job)]
    if not wanted:
        raise InputError(f"there are no pictures in {', '.join(map(str, inputs))}; check the name")
    named = _distinct(wanted)
    taken = {_fold(path) for job in named for path in (job.source, job.target)} | set(map(_fold, spared))
    return [replace(job, asked=True) if job.spare and _fold(job.spare) in taken else job for job in named]
