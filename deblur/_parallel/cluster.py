"""A Dask cluster as a pool."""

import asyncio
import logging
import re
import threading
import time
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from pickle import PicklingError
from typing import Any, TypeVar

from deblur import __version__
from deblur._parallel.pool import Pool, PoolError
from deblur._util.errors import InputError, require_extra

Result = TypeVar("Result")

CONNECT_SECONDS = 4.0
FIRST_WORKER_SECONDS = 10.0
LAST_WORKER_SECONDS = 60.0


def _call(task: Callable[[], Result]) -> Result:
    return task()


class _Opaque:
    """Hides a task's arguments from Dask, which would search them for keys and hash them."""

    def __init__(self, task: Callable[[], Any]) -> None:
        self.task = task

    def __call__(self) -> Any:
        return self.task()


async def _greet(address: str) -> str | None:
    """Make sure that a scheduler answers, and return its version of Dask.

    A Dask client would wait for ever on a port that is open but silent.
    """
    import distributed

    arguments = distributed.Security().get_connection_args("client")
    async with asyncio.timeout(CONNECT_SECONDS), distributed.rpc(address, connection_args=arguments) as peer:
        if (await peer.identity())["type"] != "Scheduler":
            raise ConnectionError(address)
        return (await peer.versions(packages=[])).get("packages", {}).get("distributed")


class Cluster(Pool):
    """A pool whose slots are the threads of a Dask cluster's workers."""

    is_local = False

    def __init__(self, address: str) -> None:
        with require_extra("cluster", "--scheduler needs Dask"):
            import distributed
        self._address = address
        self._lock = threading.Lock()
        theirs = None
        try:
            with ThreadPoolExecutor(1) as thread:  # a notebook's own thread runs an event loop already
                theirs = thread.submit(asyncio.run, _greet(address)).result()
            self._client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            if theirs not in (None, distributed.__version__):
                raise PoolError(
                    f"the scheduler at {address} runs Dask {theirs} and cannot work with this client; "
                    f"install Dask {distributed.__version__} there"
                ) from error
            raise PoolError(
                f"no Dask scheduler answers at {address}; start one with 'dask scheduler' and give "
                "the address that it prints, such as tcp://HOST:8786"
            ) from error
        # Every fault comes back as one PoolError, which Dask's own tracebacks would bury.
        self._quiet = lambda _: False
        logging.getLogger("distributed.client").addFilter(self._quiet)
        # A tile rides in its task, which Dask warns of. `_close` takes the filter out again.
        self._large_graphs: Any = ("ignore", re.compile("Sending large graph"), UserWarning, None, 0)
        warnings.filters.insert(0, self._large_graphs)  # type: ignore[attr-defined]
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

        # Local, so that it travels by value and runs on a machine that lacks this package.
        def version() -> str | None:
            try:
                return __import__("deblur").__version__
            except (ImportError, AttributeError):
                return None

        try:
            versions = {f"the scheduler at {self._address}": self._client.run_on_scheduler(version)}
            workers = self._client.run(version, on_error="ignore")
            versions |= {f"the worker {address}": theirs for address, theirs in workers.items()}
        except Exception as error:
            raise self._lost() from error
        for machine, theirs in versions.items():
            if theirs != __version__:
                has = f"has deblur {theirs}" if theirs else "cannot import deblur"
                raise PoolError(
                    f"{machine} {has}; install version {__version__} on the scheduler and every worker"
                )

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
            if isinstance(error, TypeError | PicklingError):
                raise InputError(
                    "the work cannot be sent to the cluster; give a prior that pickles, or no scheduler"
                ) from error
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
        logging.getLogger("distributed.client").removeFilter(self._quiet)
        with suppress(ValueError):
            warnings.filters.remove(self._large_graphs)  # type: ignore[attr-defined]
