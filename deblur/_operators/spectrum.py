"""The extreme eigenvalue of a symmetric map that is known by its products."""

import numpy as np
import torch
from scipy.sparse.linalg import LinearOperator, eigsh

from deblur._vectors import LinearMap

_BASIS = 8  # Lanczos vectors between restarts


def largest_eigenvalue(symmetric: LinearMap, size: int) -> float:
    """Return the largest eigenvalue of a map on float64 vectors, from below, to about 0.1%."""
    if size <= _BASIS:
        matrix = torch.stack([symmetric(unit) for unit in torch.eye(size, dtype=torch.float64)])
        return float(torch.linalg.eigvalsh(matrix)[-1])

    def product(v: np.ndarray) -> np.ndarray:
        return symmetric(torch.from_numpy(v)).numpy()

    start = np.random.default_rng(0).standard_normal(size)
    if not product(start).any():  # ARPACK refuses the zero map
        return 0.0
    operator = LinearOperator((size, size), product, dtype=np.float64)
    return float(eigsh(operator, 1, which="LA", v0=start, ncv=_BASIS, tol=1e-3, return_eigenvectors=False)[0])
