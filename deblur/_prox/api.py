"""The public proximal map."""

import sys
from typing import Any

import numpy as np

from deblur._base.checks import is_tensor
from deblur._base.errors import InputError
from deblur._prox.chains import fit_chains
from deblur._prox.penalty import FusedPenalty, as_doubles


def fused_prox(
    z: Any,
    jump_penalty: float,
    *,
    sparsity: float = 0.0,
    q: float = 0.0,
    lower: Any = None,
    upper: Any = None,
    threads: int | None = None,
) -> Any:
    """Minimise ½‖x − z‖² + jump_penalty · (number of jumps) + sparsity · Σ|xᵢ|^q exactly.

    Parameters
    ----------
    z
        A NumPy array or a tensor. Chains run along the last axis; leading axes are a batch.
    jump_penalty, sparsity
        The weights, at least 0.
    q
        From 0 to 1, where 0 counts the nonzeros. 0 and ½ are the fastest.
    lower, upper
        Bounds on x: numbers, or arrays that broadcast to z's shape.
    threads
        The most threads to use; all cores by default. The result does not depend on it.

    Returns
    -------
    x
        Of z's kind, shape, device and dtype (float64 for integers). The work is done in float64 on
        the CPU, and no gradient flows through it.

    Examples
    --------
    >>> fused_prox(np.array([0.0, 0.2, 1.0, 1.2]), 0.05)
    array([0.1, 0.1, 1.1, 1.1])
    """
    penalty = FusedPenalty.checked(jump_penalty, sparsity, q, lower, upper)
    values = as_doubles("z", z)
    if values.ndim == 0:
        raise InputError("z is a single number; give it at least one axis")
    if threads is not None and not (isinstance(threads, int | np.integer) and threads >= 1):
        raise InputError(f"threads must be a whole number of at least 1, not {threads!r}")
    x = fit_chains(values, penalty.weights(), *penalty.bounds(values.shape), threads=threads).x
    if is_tensor(z):
        return sys.modules["torch"].from_numpy(x).to(z.device, z.dtype if z.is_floating_point() else None)
    return x.astype(z.dtype, copy=False) if isinstance(z, np.ndarray) and z.dtype.kind == "f" else x
