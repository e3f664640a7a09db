"""Pools of this machine's cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from threadpoolctl import threadpool_limits

from deblur._tasks.pool import Pool


class Threads(Pool):
    """For tasks that release the GIL."""

    in_process = True

    def __init__(self, workers: int) -> None:
        self.slots = workers
        self._executor = ThreadPoolExecutor(workers, thread_name_prefix="deblur")

    def _submit(self, task: Callable[[], Any]) -> Any:
        return self._executor.submit(task)

    def _close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)


def one_library_thread() -> None:
    """Keep numerical libraries from starting threads of their own, which would fight the pool's."""
    threadpool_limits(1)
    # That reaches only the libraries that are loaded. The others read these when they load.
    for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[name] = "1"


def _start_process(lifeline: Any) -> None:
    """Give a worker one thread, and end it as soon as its parent lets go of the pipe or dies."""
    one_library_thread()
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


class Processes(Pool):
    """For tasks that hold the GIL."""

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
