from numpy.typing import NDArray

def supported(isa: int, /) -> bool: ...
def sweep(
    isa: int,
    part: int,
    parts: int,
    x: NDArray,
    state: NDArray,
    total: NDArray,
    direction: int,
    longest: int,
    penalty: float,
    jitter: float,
    rescale: float,
    limits: tuple[float, float],
    seed: int,
    origin: tuple[int, int],
    /,
) -> None: ...
def fit(
    isa: int,
    part: int,
    parts: int,
    blurred: NDArray,
    data: NDArray,
    pull: NDArray,
    state: NDArray,
    limits: tuple[float, float],
    /,
) -> None: ...
def solve(
    isa: int,
    part: int,
    parts: int,
    prior: NDArray,
    data: NDArray,
    transfer: NDArray,
    roughness: NDArray,
    coupling: float,
    copies: float,
    smooth: float,
    smooth_chroma: float,
    /,
) -> None: ...
