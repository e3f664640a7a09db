"""Dense and sparse matrices, and SciPy's linear operators, as operators on 1-D tensors."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from torch import Tensor

from deblur._base.errors import InputError
from deblur._base.vectors import LinearMap, plain_array
from deblur._operators.base import Operator
from deblur._operators.spectrum import norm_from_normal

_FEW_COLUMNS = 8  # Ax gathers the columns in use if they are fewer than one in this many
_GATHER_FROM = 100_000  # stored entries, below which finding those columns costs more than it saves
_GRAM_UP_TO = 500  # columns, up to which a Gram matrix is formed and not applied as two products


@dataclass(frozen=True)
class Explicit:
    """A linear map whose dense matrix is at hand."""

    matrix: Tensor

    def __call__(self, v: Tensor) -> Tensor:
        return torch.mv(self.matrix, v)


class Rectangular(Operator):
    """An operator from vectors of length `shape[1]` to vectors of length `shape[0]`."""

    shape: tuple[int, int]

    @abstractmethod
    def _apply(self, x: Tensor) -> Tensor: ...

    def __call__(self, x: Tensor) -> Tensor:
        if x.shape != self.shape[1:]:
            raise InputError(f"A has {self.shape[1]} columns but x has shape {tuple(x.shape)}; make them fit")
        return _Differentiable.apply(x, self._apply, self.adjoint) if x.requires_grad else self._apply(x)

    def norm_bound(self, shape: Sequence[int]) -> float:
        if tuple(shape) != self.shape[:1]:
            raise InputError(
                f"A has {self.shape[0]} rows but the data has shape {tuple(shape)}; make them fit"
            )
        return norm_from_normal(self._normal, self.shape[1])


class Matrix(Rectangular):
    """An operator whose columns can be taken out."""

    @abstractmethod
    def columns(self, indices: Tensor) -> "Matrix":
        """Return a copy of these columns."""

    @abstractmethod
    def scale_(self, factors: Tensor) -> "Matrix":
        """Multiply each column by its factor, in place: only for what `columns` has returned."""

    @abstractmethod
    def gram_diagonal(self, weights: Tensor | None) -> Tensor:
        """Return the diagonal of Aᵀ diag(weights) A."""

    @abstractmethod
    def gram_rows(self, indices: Tensor, weights: Tensor | None) -> Tensor:
        """Return these rows of Aᵀ diag(weights) A, as a dense matrix."""

    @abstractmethod
    def gram(self, weights: Tensor | None, like: Tensor) -> Tensor:
        """Return the dense matrix Aᵀ diag(weights) A, with the dtype and device of `like`."""

    def normal_map(self, weights: Tensor | None, like: Tensor) -> LinearMap:
        """Return v ↦ Aᵀ diag(weights) A v, for v of the dtype and device of `like`."""
        if self.shape[1] <= _GRAM_UP_TO:
            return Explicit(self.gram(weights, like))
        if weights is None:
            return self._normal
        return lambda v: self.adjoint(weights * self._apply(v))

    def _few_nonzeros(self, x: Tensor, entries: int) -> Tensor | None:
        """Return where x is not zero, if Ax is cheaper from those columns alone."""
        if entries < _GATHER_FROM:
            return None
        used = x.nonzero().squeeze(1)
        return used if _FEW_COLUMNS * len(used) < len(x) else None


class Dense(Matrix):
    """A dense matrix, which is not copied and works on its own device. Column-major storage is fastest."""

    def __init__(self, matrix: Tensor) -> None:
        self._transposed, self._device = matrix.T, matrix.device
        self.shape = (matrix.shape[0], matrix.shape[1])

    def _like(self, x: Tensor) -> Tensor:
        return self._transposed.to(x.dtype)

    def _apply(self, x: Tensor) -> Tensor:
        here = x.to(self._device)
        used = self._few_nonzeros(here, self._transposed.numel())
        if used is None:
            return (here @ self._like(x)).to(x)
        return (here[used] @ self._transposed.index_select(0, used).to(here)).to(x)

    def adjoint(self, y: Tensor) -> Tensor:
        return torch.mv(self._like(y), y.to(self._device)).to(y)

    def columns(self, indices: Tensor) -> Matrix:
        return Dense(self._transposed.index_select(0, indices.to(self._device)).T)

    def scale_(self, factors: Tensor) -> Matrix:
        self._transposed.mul_(factors[:, None])
        return self

    def gram_diagonal(self, weights: Tensor | None) -> Tensor:
        if weights is None:
            return torch.linalg.vector_norm(self._transposed, dim=1).square_()
        return self._transposed.square() @ weights

    def gram_rows(self, indices: Tensor, weights: Tensor | None) -> Tensor:
        rows = self._transposed.index_select(0, indices)
        return (self._transposed @ (rows if weights is None else rows.mul_(weights)).T).T.contiguous()

    def gram(self, weights: Tensor | None, like: Tensor) -> Tensor:
        transposed = self._like(like)
        weighted = transposed if weights is None else transposed * weights.to(self._device)
        return (weighted @ transposed.T).to(like)


class Sparse(Matrix):
    """A SciPy sparse matrix in compressed columns."""

    def __init__(self, matrix: sparse.csc_array) -> None:
        self._matrix, self._transposed = matrix, matrix.T
        self.shape = matrix.shape

    def _apply(self, x: Tensor) -> Tensor:
        used = self._few_nonzeros(x, self._matrix.nnz)
        return _through_numpy(self._matrix.dot, x) if used is None else self.columns(used)._apply(x[used])

    def adjoint(self, y: Tensor) -> Tensor:
        return _through_numpy(self._transposed.dot, y)

    def columns(self, indices: Tensor) -> Matrix:
        return Sparse(self._matrix[:, indices.numpy(force=True)])

    def scale_(self, factors: Tensor) -> Matrix:
        self._matrix.data *= np.repeat(factors.numpy(), np.diff(self._matrix.indptr))
        self._transposed = self._matrix.T
        return self

    def gram_diagonal(self, weights: Tensor | None) -> Tensor:
        factors = np.ones(self.shape[0]) if weights is None else weights.numpy()
        return torch.from_numpy(self._transposed.power(2) @ factors)

    def gram_rows(self, indices: Tensor, weights: Tensor | None) -> Tensor:
        matrix, rows = self._matrix, np.empty((len(indices), self.shape[1]))
        for row, j in zip(rows, indices.tolist(), strict=True):
            column, stored = np.zeros(self.shape[0]), slice(*matrix.indptr[j : j + 2])
            column[matrix.indices[stored]] = matrix.data[stored]
            row[:] = self._transposed @ (column if weights is None else column * weights.numpy())
        return torch.from_numpy(rows)

    def gram(self, weights: Tensor | None, like: Tensor) -> Tensor:
        weighted = self._matrix.tocsr()
        if weights is not None:
            weighted.data *= np.repeat(weights.numpy(force=True), np.diff(weighted.indptr))
        return torch.from_numpy((self._transposed @ weighted).toarray()).to(like)


class _Implicit(Rectangular):
    """A SciPy `LinearOperator`, known only by its products."""

    def __init__(self, operator: LinearOperator) -> None:
        self._operator, self.shape = operator, operator.shape

    def _apply(self, x: Tensor) -> Tensor:
        return _through_numpy(self._operator.matvec, x).clone()  # matvec may return x, or reuse a buffer

    def adjoint(self, y: Tensor) -> Tensor:
        try:
            return _through_numpy(self._operator.rmatvec, y).clone()
        except NotImplementedError:
            raise InputError("the LinearOperator has no adjoint; give it an rmatvec") from None


class _Differentiable(torch.autograd.Function):
    """A linear map that autograd differentiates, to any order, through its adjoint."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, apply: LinearMap, adjoint: LinearMap) -> Tensor:
        ctx.maps = adjoint, apply
        return apply(x.detach())

    @staticmethod
    def backward(ctx: Any, *slopes: Tensor) -> tuple[Tensor, None, None]:
        return _Differentiable.apply(slopes[0], *ctx.maps), None, None


def _through_numpy(function: Callable[[Any], Any], x: Tensor) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(function(x.numpy(force=True)))).to(x)


def as_operator(a: Any) -> Operator:
    """Return an `Operator` for an array, a tensor, a sparse matrix or anything with a `matvec`."""
    if isinstance(a, Operator):
        return a
    if isinstance(a, Tensor) and a.layout != torch.strided:
        entries = a.detach().cpu().to_sparse_coo().coalesce()
        a = sparse.coo_array((entries.values().numpy(), tuple(entries.indices().numpy())), shape=a.shape)
    if hasattr(a, "matvec"):
        implicit = aslinearoperator(a)
        _check(implicit.shape, implicit.dtype.kind == "c")
        return _Implicit(implicit)
    if sparse.issparse(a):
        _check(a.shape, a.dtype.kind == "c")
        compressed = sparse.csc_array(a, dtype=np.float64)
        if not compressed.has_canonical_format:
            compressed = compressed.copy()
            compressed.sum_duplicates()
        _check_finite(_shared_tensor(compressed.data))
        return Sparse(compressed)
    matrix = a.detach() if isinstance(a, Tensor) else _shared_tensor(a)
    _check(matrix.shape, matrix.is_complex())
    matrix = matrix if matrix.is_floating_point() else matrix.double()
    _check_finite(matrix)
    return Dense(matrix)


def _shared_tensor(a: Any) -> Tensor:
    array = plain_array("A", a)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")  # it is only read
        return torch.from_numpy(array)


def _check(shape: Sequence[int], is_complex: bool) -> None:
    if len(shape) != 2 or 0 in shape:
        raise InputError(f"A has shape {tuple(shape)}; pass a matrix with at least one row and one column")
    if is_complex:
        raise InputError("A is complex; pass real numbers")


def _check_finite(entries: Tensor) -> None:
    if not math.isfinite(entries.sum()) and not entries.isfinite().all():  # the sum needs no mask
        raise InputError("A holds NaN or infinity; replace those values")
