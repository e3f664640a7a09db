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
    gain: float,
    rescale: float,
    limits: tuple[float, float],
    seed: int,
    origin: tuple[int, int],
    /,
) -> None: ...
def shrink(
    isa: int,
    part: int,
    parts: int,
    z: NDArray,
    guide: NDArray,
    total: NDArray,
    weight: NDArray,
    offset: int,
    guide_weight: float,
    own_weight: float,
    floor: float,
    /,
) -> None: ...
def fit(
    isa: int,
    part: int,
    parts: int,
    blurred: NDArray,
    data: NDArray,
    fraction: NDArray,
    state: NDArray,
    limits: tuple[float, float],
    longest: float,
    /,
) -> None: ...
def solve(
    isa: int,
    part: int,
    parts: int,
    prior: NDArray,
    data: NDArray,
    transfer: NDArray,
    laplacian: NDArray,
    coupling: float,
    copies: float,
    smooth: float,
    smooth_chroma: float,
    /,
) -> None: ...
def threshold(
    isa: int,
    part: int,
    parts: int,
    x: NDArray,
    out: NDArray,
    hard: bool,
    threshold: float,
    coupling: float,
    /,
) -> None: ...
def divide(
    isa: int,
    part: int,
    parts: int,
    spectrum: NDArray,
    correlated: NDArray,
    power: NDArray,
    laplacian: NDArray,
    coupling: float,
    /,
) -> None: ...
def transform_rows(
    isa: int, part: int, parts: int, real: NDArray, spectrum: NDArray, roots: NDArray, inverse: bool, /
) -> None: ...
def transform_columns(
    isa: int, part: int, parts: int, real: NDArray, spectrum: NDArray, roots: NDArray, inverse: bool, /
) -> None: ...
def convolve(
    isa: int,
    part: int,
    parts: int,
    x: NDArray,
    weights: NDArray,
    bias: NDArray,
    out: NDArray,
    least: float,
    /,
) -> None: ...
