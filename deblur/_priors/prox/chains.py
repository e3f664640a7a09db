"""The C prox on float64 arrays, spread over threads when there is enough to do."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from deblur._util.compiled import require_compiled
from deblur._util.cores import usable_cores
from deblur._util.errors import InputError

with require_compiled():
    from deblur import _prox_native

Array = NDArray[np.float64]
Bound = float | Array
Report = TypeVar("Report")
_Part = Callable[[Any], Any]  # takes one piece of an array, and passes anything else through
_Cancelled = Callable[[], bool] | None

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
    out: Array | None = None,
) -> ChainFit:
    """Solve along the last axis of a contiguous `z`, for weights (jump penalty, sparsity, q).

    The bounds are two floats or two contiguous arrays of z's shape. x is written to `out`, if given.
    """
    x = np.empty_like(z) if out is None else out
    if z.size == 0:
        return ChainFit(x, True, 0, 0.0)
    length = z.shape[-1]

    def fit(part: _Part, cancelled: _Cancelled) -> tuple[bool, int, float]:
        size = min(length, len(part(z)))
        return _prox_native.solve(part(z), part(x), size, weights, part(lower), part(upper), isa, cancelled)

    unique, segments, mass = zip(*_each_piece(fit, _cuts(z, weights, lower, upper), threads), strict=True)
    return ChainFit(x, all(unique), sum(segments), sum(mass))


def fit_weighted_chains(
    z: Array,
    sample_weights: Array | None,
    weights: tuple[float, float, float],
    lower: Bound,
    upper: Bound,
    *,
    threads: int | None = None,
    isa: int = max(INSTRUCTION_SETS.values()),
) -> Array:
    """Like `fit_chains`, for contiguous arrays of (chains, samples, channels) whose channels share jumps."""
    x = np.empty_like(z)
    if z.size == 0:
        return x
    _, length, channels = z.shape

    def fit(part: _Part, cancelled: _Cancelled) -> None:
        _prox_native.solve_weighted(
            part(z),
            part(x),
            part(sample_weights),
            length,
            channels,
            weights,
            part(lower),
            part(upper),
            isa,
            cancelled,
        )

    _each_piece(fit, _cuts_between_chains(z.size, length * channels), threads)
    return x


def _each_piece(
    fit: Callable[[_Part, _Cancelled], Report], cuts: list[int], threads: int | None
) -> list[Report]:
    """Call `fit` on what lies between each two cuts."""

    def fit_piece(start: int, stop: int, cancelled: _Cancelled = None) -> Report:
        def part(values: Any) -> Any:
            return values.reshape(-1)[start:stop] if isinstance(values, np.ndarray) else values

        try:
            return fit(part, cancelled)
        except FloatingPointError:
            raise InputError(
                "z holds NaN, infinity or a value beyond ±1e100; replace it, rescale it or give it weight 0"
            ) from None

    pieces = list(pairwise(cuts))
    workers = 1 if len(pieces) == 1 else min(threads or usable_cores(), len(pieces))
    if workers == 1:
        return [fit_piece(*piece) for piece in pieces]
    cancel = threading.Event()
    pool = ThreadPoolExecutor(workers)
    try:
        futures = [pool.submit(fit_piece, *piece, cancel.is_set) for piece in pieces]
        while wait(futures, timeout=0.1).not_done:  # an endless wait can miss Ctrl-C
            pass
        return [future.result() for future in futures]
    finally:
        cancel.set()
        pool.shutdown(cancel_futures=True)


def _cuts_between_chains(size: int, length: int) -> list[int]:
    return [*range(0, size, max(_PIECE // length, 1) * length), size]


def _cuts(z: Array, weights: tuple[float, float, float], lower: Bound, upper: Bound) -> list[int]:
    """Split the samples between chains, and inside a long chain where every minimiser must jump."""
    length = z.shape[-1]
    if length < 2 * _PIECE:
        return _cuts_between_chains(z.size, length)
    cuts = []
    for first in range(0, z.size, length):
        cuts.append(first)
        for start in range(first + _PIECE, first + length - _PIECE + 1, _PIECE):
            cut = _prox_native.certain_jump(z, weights, lower, upper, start, start + _PIECE)
            if cut < start + _PIECE:
                cuts.append(cut)
    return [*cuts, z.size]
