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

from deblur._errors import InputError
from deblur._io import images
from deblur._restoration import stamps, tiles
from deblur._restoration.files import Restored, read_source, restore_source
from deblur._restoration.jobs import Job, check_free
from deblur._restoration.pages import Options, frame_of
from deblur._tasks import Pool, PoolError

_SECOND_FILE = 64_000_000  # pixels; beside fewer, one more file is always read ahead


@dataclass(frozen=True)
class Outcome:
    """How one job of many ended: with a result, with an error, or skipped with neither."""

    job: Job
    restored: Restored | None = None
    error: str | None = None
    notes: tuple[str, ...] = ()
    seconds: float = 0.0


def _skip_notes(job: Job, options: Options) -> tuple[str, ...]:
    """Accept an existing output as finished, unless its stamp shows that it belongs to another job."""
    found = stamps.fingerprint_in(job.target)
    with images.open_input(job.source) as file:
        if found is None:
            note = f"{job.target} was edited or made by another program; --force replaces it"
            return (note,) if job.format in stamps.STAMPED_FORMATS else ()
        if found != stamps.fingerprint(file, options):
            raise InputError(
                f"{job.target} was made from another picture or with other options; "
                "pass --force to replace it"
            )
    return ()


class _Batch:
    """Threads that each take a file from reading to encoding, and share one pool for the real work."""

    def __init__(
        self,
        jobs: Sequence[Job],
        options: Options,
        pool: Pool,
        force: bool,
        progress: Callable[[Job, float], None],
    ) -> None:
        self.options, self.pool, self.force, self.progress = options, pool, force, progress
        self.waiting, self.alone = iter(jobs), len(jobs) == 1
        self.ended: queue.SimpleQueue[Outcome | BaseException] = queue.SimpleQueue()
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

    def attempt(self, job: Job) -> Outcome:
        if not self.force and os.path.isfile(job.target):  # noqa: PTH113
            return Outcome(job, notes=_skip_notes(job, self.options))
        check_free(job.target, force=self.force)
        with self.reading:
            with self.room:
                self.room.wait_for(self.has_room)
            started = time.perf_counter()
            source = read_source(job, self.options)
            with self.room:
                self.loads[job] = sum(frame_of(page).area for page in source.picture.pages)
        progress = partial(self.progress, job)
        restored = restore_source(source, job, self.options, self.pool, alone=self.alone, progress=progress)
        return Outcome(job, restored, notes=restored.notes, seconds=time.perf_counter() - started)

    def work(self) -> None:
        while not self.pool.closed and (job := next(self.waiting, None)):
            try:
                self.ended.put(self.attempt(job))
            except (PoolError, CancelledError) as error:
                self.ended.put(error)
                return
            except InputError as error:
                self.ended.put(Outcome(job, error=str(error)))
            except MemoryError:
                self.ended.put(Outcome(job, error=f"{job.source}: out of memory; use fewer --workers"))
            except Exception as error:  # a fault of ours on one picture must not cost the user the others
                self.ended.put(
                    Outcome(job, error=f"{job.source}: internal error {error!r}; please report it")
                )


def restore_files(
    jobs: Sequence[Job], options: Options, pool: Pool, *, force: bool, progress: Callable[[Job, float], None]
) -> Iterator[Outcome]:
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
