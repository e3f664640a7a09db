"""The extreme eigenvalue of a symmetric map that is known by its products."""

import math

import numpy as np
import torch

from deblur._util.vectors import LinearMap

_BASIS = 8  # Lanczos vectors between restarts
_MARGIN = 1.005  # Lanczos approaches the norm from below


def norm_from_normal(normal: LinearMap, size: int) -> float:
    """Return an upper bound on ‖A‖₂, given v ↦ AᵀAv on float64 vectors."""
    return _MARGIN * math.sqrt(max(largest_eigenvalue(normal, size), 0))


def norm_on(normal: LinearMap, like: torch.Tensor) -> float:
    """As `norm_from_normal`, for a map on tensors of the shape, dtype and device of `like`."""
    return norm_from_normal(lambda v: normal(v.to(like).view_as(like)).flatten().to(v), like.numel())


def largest_eigenvalue(symmetric: LinearMap, size: int) -> float:
    """Return the largest eigenvalue of a map on float64 vectors, from below, to about 0.1%."""
    if size <= _BASIS:
        matrix = torch.stack([symmetric(unit) for unit in torch.from_numpy(np.eye(size))])
        return float(torch.linalg.eigvalsh(matrix)[-1])

    from scipy.sparse.linalg import LinearOperator, eigsh  # slow to import

    def product(v: np.ndarray) -> np.ndarray:
        return symmetric(torch.from_numpy(v)).numpy()

    start = np.random.default_rng(0).standard_normal(size)
    if not product(start).any():  # ARPACK refuses the zero map
        return 0.0
    operator = LinearOperator((size, size), product, dtype=np.float64)
    return float(eigsh(operator, 1, which="LA", v0=start, ncv=_BASIS, tol=1e-3, return_eigenvectors=False)[0])
