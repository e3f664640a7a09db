"""Image deblurring with exact fused-ℓ0 proximal maps and a semismooth Newton method.

The names in ``__all__`` and the modules of ``deblur.plugins`` are the public interface. They load
on first use, so that the command line starts without importing torch.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "Blur": "_operators.blur",
    "FusedL0": "_regularizers.fused",
    "FusedLq": "_regularizers.fused",
    "InputError": "_errors",
    "L0": "_regularizers.lq",
    "LeastSquares": "_losses.least_squares",
    "Logistic": "_losses.logistic",
    "Loss": "_losses.base",
    "Lq": "_regularizers.lq",
    "MCP": "_regularizers.mcp",
    "Operator": "_operators.base",
    "Progress": "_solvers.result",
    "Prox": "_regularizers.base",
    "Regularizer": "_regularizers.base",
    "Result": "_solvers.result",
    "SCAD": "_regularizers.scad",
    "Status": "_solvers.result",
    "fused_prox": "_fused_prox",
    "solve": "_solvers.driver",
    "estimate_psf": "_restoration.api",
    "restore": "_restoration.api",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'deblur' has no attribute {name!r}")
    return getattr(import_module(f"deblur.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
