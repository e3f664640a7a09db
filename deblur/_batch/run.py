"""Many files at once: a bad one costs only itself, and a finished one is not done again."""

import os
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from deblur import __version__
from deblur._batch.files import (
    NO_EXTRAS,
    Extras,
    Original,
    Restored,
    Source,
    read_source,
    restore_source,
    would_be_copied,
)
from deblur._batch.names import Job, check_free, is_copy
from deblur._io import images
from deblur._io.record_text import words_in
from deblur._io.stamp import stamps_in
from deblur._parallel import Pool, PoolError, Timed
from deblur._pipeline import tiles
from deblur._pipeline.options import RestoreOptions
from deblur._pipeline.pages import frame_of
from deblur._util.errors import InputError
from deblur._util.notes import Note, warning

if TYPE_CHECKING:
    from deblur._pipeline.sheets.sheet import Sheet

_SECOND_FILE = 64_000_000  # pixels; beside fewer, one more file is always read ahead


@dataclass(frozen=True)
class JobOutcome:
    """How one job of many ended: with a result, with an error, or skipped for the output that it `found`."""

    job: Job
    restored: Restored | None = None
    error: str | None = None
    notes: tuple[Note, ...] = ()
    seconds: float = 0.0
    found: Path | None = None


def _stamp_notes(job: Job, output: Path, options: RestoreOptions) -> tuple[Note, ...]:
    """Accept an existing output as finished only if it is whole, and its stamp is that of this job."""
    try:
        images.read_picture(output)
    except InputError as error:
        raise InputError(
            f"{output} exists but is damaged; delete it, or pass --force to replace it"
        ) from error
    if not (stamps := stamps_in(output)):
        raise InputError(f"{output} exists, and does not say how it was made; pass --force to replace it")
    with images.open_input(job.source) as file:
        fingerprint = Original(file, job.source).fingerprint(options)
    stamp = next((each for each in stamps if fingerprint.startswith(each.fingerprint)), None)
    if stamp is None:
        raise _stale(output)
    if stamp.version == __version__:
        return ()
    return (Note(f"{output} was made by deblur {stamp.version}; --force restores it anew"),)


def _stale(output: Path) -> InputError:
    return InputError(
        f"{output} was made from another picture or with other options; pass --force to replace it"
    )


class _Batch:
    """Threads that each take a file from reading to encoding, and share one pool for the real work."""

    def __init__(
        self,
        jobs: Sequence[Job],
        options: RestoreOptions,
        pool: Pool,
        force: bool,
        progress: Callable[[Job, float], None],
        extras: Extras,
    ) -> None:
        self.extras = extras
        self.options, self.pool, self.force, self.progress = options, pool, force, progress
        self.waiting, self.alone = iter(jobs), len(jobs) == 1
        self.ended: queue.SimpleQueue[JobOutcome | BaseException] = queue.SimpleQueue()
        self.reading, self.room = threading.Lock(), threading.Condition()
        self.loads: dict[Job, int] = {}

    def has_room(self) -> bool:
        """Hold only as many decoded pixels as keep the pool busy."""
        load = sum(self.loads.values())
        return load < 2 * self.pool.slots * tiles.WHOLE or (len(self.loads) < 2 and load < _SECOND_FILE)

    def release(self, job: Job) -> None:
        with self.room:
            self.loads.pop(job, None)
            self.room.notify()

    def attempt(self, job: Job) -> JobOutcome:
        outputs = [path for path in (job.target, job.spare) if path and os.path.isfile(path)]  # noqa: PTH113
        if outputs and not self.force:
            return self.skip(job, max(outputs, key=lambda path: path.stat().st_mtime_ns))
        check_free(job.target, force=self.force)
        source, reading = self.read(job)
        started, pool = time.perf_counter(), Timed(self.pool, alone=self.alone)
        restored = restore_source(source, job, self.options, pool, partial(self.progress, job), self.extras)
        seconds = reading + max(time.perf_counter() - started - pool.queued, 0)
        return JobOutcome(job, restored, notes=restored.notes, seconds=seconds)

    def skip(self, job: Job, output: Path) -> JobOutcome:
        """Pass over a job whose output is the one that it would write, and refuse any other."""
        if not is_copy(output, job.source):
            with self.reading:  # one output is decoded at a time, as the inputs are
                return JobOutcome(job, notes=_stamp_notes(job, output, self.options), found=output)
        # A copy has no stamp, so only another look at the picture tells whether these options leave it alone.
        if not would_be_copied(self.read(job)[0], job, self.options, Timed(self.pool)):
            raise _stale(output)
        return JobOutcome(job, found=output)

    def read(self, job: Job) -> tuple[Source, float]:
        """Decode an input once there is room for it, and return the seconds that the decoding took."""
        with self.reading:
            with self.room:
                self.room.wait_for(self.has_room)
            started = time.perf_counter()
            source = read_source(job, self.options)
            with self.room:
                self.loads[job] = sum(frame_of(page).size for page in source.picture.pages)
        return source, time.perf_counter() - started

    def work(self) -> None:
        while not self.pool.closed and (job := next(self.waiting, None)):
            try:
                self.ended.put(self.attempt(job))
            except (PoolError, CancelledError) as error:
                self.ended.put(error)
                return
            except InputError as error:
                self.ended.put(JobOutcome(job, error=str(error)))
            except MemoryError:
                self.ended.put(JobOutcome(job, error=f"{job.source}: out of memory; use fewer --workers"))
            except Exception as error:  # a fault of ours on one picture must not cost the user the others
                self.ended.put(
                    JobOutcome(job, error=f"{job.source}: internal error {error!r}; please report it")
                )


def sheet_of(outcome: JobOutcome, error: str | None, options: RestoreOptions) -> "Sheet":
    """Return a job's part of the report. A finished one is shown from its files, and is not checked again."""
    from deblur._pipeline.sheets.sheet import Sheet, sheet_of_files

    name = str(outcome.job.source)
    if outcome.restored and outcome.restored.sheet and not error:
        return outcome.restored.sheet
    if outcome.found and not error:
        try:
            before, after = (
                images.read_picture(path, options.alpha).pages for path in (outcome.job.source, outcome.found)
            )
            return sheet_of_files(name, before, after, words_in(outcome.found), options, outcome.notes)
        except InputError as failure:
            error = str(failure)
    return Sheet(name, "failed", [warning((error or "").removeprefix(f"{name}: "))])


def restore_files(
    jobs: Sequence[Job],
    options: RestoreOptions,
    pool: Pool,
    *,
    force: bool,
    progress: Callable[[Job, float], None],
    extras: Extras = NO_EXTRAS,
) -> Iterator[JobOutcome]:
    """Yield the outcome of each job as it ends. The caller writes, where Ctrl-C can clean up."""
    batch = _Batch(jobs, options, pool, force, progress, extras)
    for _ in range(min(len(jobs), 2 * pool.slots, 256)):
        threading.Thread(target=batch.work, daemon=True).start()
    for _ in jobs:
        outcome = None
        while outcome is None:
            with suppress(queue.Empty):
                outcome = batch.ended.get(timeout=0.1)  # an endless wait can miss a signal
        if isinstance(outcome, BaseException):
            raise outcome
        yield outcome
        batch.release(outcome.job)
