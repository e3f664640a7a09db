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

from deblur import __version__
from deblur._base.errors import InputError
from deblur._base.notes import Note
from deblur._batch import stamps
from deblur._batch.files import Restored, read_source, restore_source
from deblur._batch.names import Job, check_free
from deblur._io import images
from deblur._restoration import tiles
from deblur._restoration.options import RestoreOptions
from deblur._restoration.pages import frame_of
from deblur._tasks import Pool, PoolError

_SECOND_FILE = 64_000_000  # pixels; beside fewer, one more file is always read ahead


@dataclass(frozen=True)
class JobOutcome:
    """How one job of many ended: with a result, with an error, or skipped with neither."""

    job: Job
    restored: Restored | None = None
    error: str | None = None
    notes: tuple[Note, ...] = ()
    seconds: float = 0.0


def _skip_notes(job: Job, options: RestoreOptions) -> tuple[Note, ...]:
    """Accept an existing output as finished, unless it is damaged or its stamp is that of another job."""
    try:
        images.read_picture(job.target)
    except InputError as error:
        raise InputError(
            f"{job.target} exists but is damaged; delete it, or pass --force to replace it"
        ) from error
    stamp = stamps.stamp_in(job.target)
    with images.open_input(job.source) as file:
        if stamp is None:
            note = Note(f"{job.target} was edited or made by another program; --force replaces it")
            return (note,) if job.format in stamps.STAMPED_FORMATS else ()
        same_job = stamp.fingerprint == stamps.fingerprinter(file)(options)
    if stamp.version != __version__:
        # Another version may digest the same options otherwise, so a mismatch proves nothing.
        how = "" if same_job else ", perhaps from another picture or with other options"
        return (Note(f"{job.target} was made by deblur {stamp.version}{how}; --force restores it anew"),)
    if not same_job:
        raise InputError(
            f"{job.target} was made from another picture or with other options; pass --force to replace it"
        )
    return ()


class _Batch:
    """Threads that each take a file from reading to encoding, and share one pool for the real work."""

    def __init__(
        self,
        jobs: Sequence[Job],
        options: RestoreOptions,
        pool: Pool,
        force: bool,
        progress: Callable[[Job, float], None],
    ) -> None:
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
        if not self.force and os.path.isfile(job.target):  # noqa: PTH113
            with self.reading:  # one output is decoded at a time, as the inputs are
                return JobOutcome(job, notes=_skip_notes(job, self.options))
        check_free(job.target, force=self.force)
        with self.reading:
            with self.room:
                self.room.wait_for(self.has_room)
            started = time.perf_counter()
            source = read_source(job, self.options)
            with self.room:
                self.loads[job] = sum(frame_of(page).size for page in source.picture.pages)
        progress = partial(self.progress, job)
        restored = restore_source(source, job, self.options, self.pool, alone=self.alone, progress=progress)
        return JobOutcome(job, restored, notes=restored.notes, seconds=time.perf_counter() - started)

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


def restore_files(
    jobs: Sequence[Job],
    options: RestoreOptions,
    pool: Pool,
    *,
    force: bool,
    progress: Callable[[Job, float], None],
) -> Iterator[JobOutcome]:
    """Yield the outcome of each job as it ends. The caller writes, where Ctrl-C can clean up."""
    batch = _Batch(jobs, options, pool, force, progress)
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
