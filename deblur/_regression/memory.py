"""Refuse a matrix that would not fit, before any of it is built."""

import math
import os
import re
import resource
from contextlib import suppress
from pathlib import Path

from deblur._base.errors import InputError


def available_bytes() -> float:
    """Return the least of the machine's free memory, the container's limit and the process's."""
    limits: list[float] = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError):
        free = re.search(r"MemAvailable:\s*(\d+) kB", Path("/proc/meminfo").read_text())
        limits.append(1024 * int(free[1]) if free else math.inf)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(address_space)
    return min(limits)


def require_memory(needed: int, what: str, fix: str) -> None:
    """Raise an error that names `what` and the `fix` unless `needed` bytes are available."""
    if needed > (available := available_bytes()):
        amount = f"{needed / 1e9:,.1f} GB" if needed < 10**18 else "more than a billion GB"
        raise InputError(
            f"{what} would need {amount} of memory, and {available / 1e9:,.1f} GB are free; {fix}"
        )
