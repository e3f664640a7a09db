"""The C prox on float64 arrays, spread over threads when there is enough to do."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from deblur._base.compiled import compiled
from deblur._base.cores import usable_cores
from deblur._base.errors import InputError

with compiled():
    from deblur import _prox_native

Array = NDArray[np.float64]
Bound = float | Array

INSTRUCTION_SETS = {
    name: number
    for number, name in enumerate(("portable", "avx2", "avx512"))
    if _prox_native.supports(number)
}
_PIECE = 1 << 16  # samples in one task. It is fixed, so that the result does not depend on the threads.


@dataclass(frozen=True)
class ChainFit:
    """A minimiser `x`, with its number of constant runs and its Σ|xᵢ|^q (if sparsity > 0)."""

    x: Array
    unique: bool
    segments: int
    mass: float


def fit_chains(
    z: Array,
    weights: tuple[float, float, float],
    lower: Bound,
    upper: Bound,
    *,
    threads: int | None = None,
    isa: int = max(INSTRUCTION_SETS.values()),
) -> ChainFit:
    """Solve along the last axis of a contiguous `z`, for weights (jump penalty, sparsity, q).

    The bounds are two floats or two contiguous arrays of z's shape.
    """
    x = np.empty_like(z)
    if z.size == 0:
        return ChainFit(x, True, 0, 0.0)
    length = z.shape[-1]

    def fit(start: int, stop: int, cancelled: Callable[[], bool] | None = None) -> tuple[bool, int, float]:
        def part(values: Array) -> Array:
            return values.reshape(-1)[start:stop]

        low, high = (bound if isinstance(bound, float) else part(bound) for bound in (lower, upper))
        size = min(length, stop - start)
        try:
            return _prox_native.solve(part(z), part(x), size, weights, low, high, isa, cancelled)
        except FloatingPointError:
            raise InputError(
                "z holds NaN, infinity or a value beyond ±1e100; replace or rescale it"
            ) from None

    pieces = list(pairwise(_cuts(z, weights, lower, upper)))
    workers = 1 if len(pieces) == 1 else min(threads or usable_cores(), len(pieces))
    if workers == 1:
        reports = [fit(*piece) for piece in pieces]
    else:
        cancel = threading.Event()
        pool = ThreadPoolExecutor(workers)
        try:
            futures = [pool.submit(fit, *piece, cancel.is_set) for piece in pieces]
            while wait(futures, timeout=0.1).not_done:  # an endless wait can miss Ctrl-C
                pass
            reports = [future.result() for future in futures]
        finally:
            cancel.set()
            pool.shutdown(cancel_futures=True)
    unique, segments, mass = zip(*reports, strict=True)
    return ChainFit(x, all(unique), sum(segments), sum(mass))


def _cuts(z: Array, weights: tuple[float, float, float], lower: Bound, upper: Bound) -> list[int]:
    """Split the samples between chains, and inside a long chain where every minimiser must jump."""
    length = z.shape[-1]
    if length < 2 * _PIECE:
        return [*range(0, z.size, max(_PIECE // length, 1) * length), z.size]
    cuts = []
    for first in range(0, z.size, length):
        cuts.append(first)
        for start in range(first + _PIECE, first + length - _PIECE + 1, _PIECE):
            cut = _prox_native.certain_jump(z, weights, lower, upper, start, start + _PIECE)
            if cut < start + _PIECE:
                cuts.append(cut)
    return [*cuts, z.size]
