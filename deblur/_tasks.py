"""One way to run independent tasks: on local threads, local processes or a Dask cluster."""

import logging
import math
import multiprocessing
import numbers
import os
import queue
import signal
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from deblur import __version__
from deblur._errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

CONNECT_SECONDS = 4.0
FIRST_WORKER_SECONDS = 10.0
LAST_WORKER_SECONDS = 60.0


class PoolError(InputError):
    """The workers are out of reach, so no further task can succeed either."""


class Pool:
    """Runs tasks until the ``with`` block ends. Several threads may share one pool.

    Attributes
    ----------
    slots : int
        How many tasks run at once.
    in_process : bool
        Whether tasks run in this process, and so may hold callbacks. Otherwise they must pickle.
    """

    slots: int
    in_process = False
    closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.closed = True
        self._close()

    def as_finished(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[tuple[int, Result]]:
        """Yield ``(i, function(items[i]))`` as tasks end. A task's exception is raised here."""
        return self._run(function, items, ordered=False)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield ``function(item)`` in the order of `items`."""
        return (result for _, result in self._run(function, items, ordered=True))

    def _run(
        self, function: Callable[[Item], Result], items: Iterable[Item], *, ordered: bool
    ) -> Iterator[tuple[int, Result]]:
        """Keep two tasks a slot under way, so that `items` may be far larger than memory."""
        waiting = enumerate(items)
        futures: dict[int, Any] = {}
        ended: queue.SimpleQueue[int] = queue.SimpleQueue()
        ready: set[int] = set()
        try:
            while True:
                self.check()
                while len(futures) < 2 * self.slots and (entry := next(waiting, None)):
                    index, item = entry
                    futures[index] = self._submit(partial(function, item))
                    futures[index].add_done_callback(lambda _, index=index: ended.put(index))
                if not futures:
                    return
                index = min(ready) if ready and not ordered else min(futures)
                if index in ready:
                    ready.remove(index)
                    yield index, self._result(futures.pop(index))
                else:
                    with suppress(queue.Empty):
                        ready.add(ended.get(timeout=0.2))
        except BrokenExecutor as error:
            raise PoolError(
                "a worker process died, most likely out of memory; use fewer --workers"
            ) from error
        finally:
            self._cancel(list(futures.values()))

    def check(self) -> None:
        """Raise if nobody waits for results any more. A long task in this process calls it to stop early."""
        if self.closed:
            raise CancelledError

    def _submit(self, task: Callable[[], Any]) -> Any:
        raise NotImplementedError

    def _result(self, future: Any) -> Any:
        return future.result()

    def _cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.cancel()

    def _close(self) -> None:
        raise NotImplementedError


class _Threads(Pool):
    in_process = True

    def __init__(self, workers: int) -> None:
        self.slots = workers
        self._executor = ThreadPoolExecutor(workers, thread_name_prefix="deblur")

    def _submit(self, task: Callable[[], Any]) -> Any:
        return self._executor.submit(task)

    def _close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)


def _start_process(lifeline: Any) -> None:
    """Give a worker one thread, and end it as soon as its parent lets go of the pipe or dies."""
    for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[name] = "1"
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


class _Processes(Pool):
    def __init__(self, workers: int) -> None:
        self.slots = workers
        context = multiprocessing.get_context("spawn")
        theirs, self._lifeline = context.Pipe(duplex=False)
        self._executor = ProcessPoolExecutor(workers, context, _start_process, (theirs,))

    def _submit(self, task: Callable[[], Any]) -> Any:
        if not hasattr(signal, "pthread_sigmask"):
            return self._executor.submit(task)
        # A worker that starts here inherits the mask, so Ctrl-C cannot hit it halfway through its imports.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return self._executor.submit(task)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    def _cancel(self, futures: list[Any]) -> None:
        """Leave them: the executor fails on a cancelled future when its workers are then ended."""

    def _close(self) -> None:
        self._lifeline.close()
        self._executor.shutdown(wait=True)


def _call(task: Callable[[], Result]) -> Result:
    return task()


class _Opaque:
    """Hides a task's arguments from Dask, which would search them for keys and hash them."""

    def __init__(self, task: Callable[[], Any]) -> None:
        self.task = task

    def __call__(self) -> Any:
        return self.task()


class _Cluster(Pool):
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError(
                '--scheduler needs Dask; run pip install ".[cluster]" in the checkout'
            ) from error
        # Every fault comes back as one PoolError; Dask's own account of it would bury that line.
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        warnings.filterwarnings("ignore", message="Sending large graph")
        self._address = address
        self._lock = threading.Lock()
        try:
            self._client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            raise PoolError(
                f"no Dask scheduler answers at {address}; start one with 'dask scheduler' and give "
                "the address that it prints, such as tcp://HOST:8786"
            ) from error
        try:
            self._await_workers()
        except BaseException:
            self._close()
            raise

    def _await_workers(self) -> None:
        self._last_worker = self._last_count = time.monotonic()
        while not self._count_slots():
            if time.monotonic() - self._last_worker > FIRST_WORKER_SECONDS:
                raise PoolError(f"the cluster has no workers; start some with 'dask worker {self._address}'")
            time.sleep(0.2)

        # Local, so that it travels by value and runs on a worker that lacks this package.
        def version() -> str | None:
            try:
                return __import__("deblur").__version__
            except (ImportError, AttributeError):
                return None

        for worker, theirs in self._client.run(version, on_error="ignore").items():
            if theirs != __version__:
                has = f"has deblur {theirs}" if theirs else "cannot import deblur"
                raise PoolError(f"the worker {worker} {has}; install version {__version__} on every worker")

    def _count_slots(self) -> int:
        try:
            count = sum(self._client.nthreads(callback_timeout=LAST_WORKER_SECONDS).values())
        except Exception as error:
            raise self._lost() from error
        self._last_count = time.monotonic()
        if count:
            self.slots, self._last_worker = count, self._last_count
        return count

    def _lost(self) -> PoolError:
        return PoolError(f"lost the Dask scheduler at {self._address}; restart it and run the command again")

    def check(self) -> None:
        super().check()
        with self._lock:
            if self._client.status != "running":
                raise self._lost()
            if time.monotonic() - self._last_count > 2:
                self._count_slots()
            if self._last_count - self._last_worker > LAST_WORKER_SECONDS:
                raise PoolError(f"every worker has left; start some with 'dask worker {self._address}'")

    def _submit(self, task: Callable[[], Any]) -> Any:
        # The data rides in the task and is not scattered, so the scheduler can rerun it if a worker dies.
        try:
            return self._client.submit(_call, _Opaque(task), key=f"deblur-{uuid.uuid4().hex}")
        except Exception as error:
            if self._client.status != "running":
                raise self._lost() from error
            raise

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker as error:
            raise InputError("one task killed several workers in turn; give them more memory") from error
        except (CancelledError, OSError) as error:
            if future.status == "error":
                raise
            raise self._lost() from error

    def _cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.release()

    def _close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=0.5)


def usable_cores() -> int:
    """Count the cores that this process may use, within its affinity and its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def open_pool(*, workers: int | None = None, scheduler: str | None = None, processes: bool = False) -> Pool:
    """Return a pool, for use in a ``with`` block.

    Parameters
    ----------
    workers
        How many local tasks run at once; by default one a core.
    scheduler
        The address of a Dask scheduler, whose workers then take the place of the local ones.
    processes
        Use local processes of one thread each, for tasks that hold the GIL. Otherwise threads.
    """
    if workers is not None and (not isinstance(workers, numbers.Integral) or workers < 1):
        raise InputError(f"workers is {workers!r}; give a whole number of at least 1, or None for all cores")
    if scheduler is not None:
        if workers is not None:
            raise InputError("--workers counts local cores and --scheduler uses a cluster's; give only one")
        if not scheduler.strip():
            raise InputError("the scheduler's address is empty; give one such as tcp://HOST:8786")
        return _Cluster(scheduler.strip())
    return (_Processes if processes else _Threads)(workers or usable_cores())
