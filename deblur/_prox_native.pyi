from collections.abc import Callable

from numpy import float64
from numpy.typing import NDArray

def solve(
    z: NDArray[float64],
    x: NDArray[float64],
    length: int,
    weights: tuple[float, float, float],
    lower: float | NDArray[float64],
    upper: float | NDArray[float64],
    isa: int,
    cancelled: Callable[[], bool] | None,
    /,
) -> tuple[bool, int, float]: ...
def solve_weighted(
    z: NDArray[float64],
    x: NDArray[float64],
    sample_weights: NDArray[float64] | None,
    length: int,
    channels: int,
    weights: tuple[float, float, float],
    lower: float | NDArray[float64],
    upper: float | NDArray[float64],
    isa: int,
    cancelled: Callable[[], bool] | None,
    /,
) -> None: ...
def certain_jump(
    z: NDArray[float64],
    weights: tuple[float, float, float],
    lower: float | NDArray[float64],
    upper: float | NDArray[float64],
    start: int,
    stop: int,
    /,
) -> int: ...
def supports(isa: int, /) -> bool: ...
