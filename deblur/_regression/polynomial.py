"""Polynomial features: every monomial up to a degree, by degree and then in dictionary order."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse


def count_monomials(variables: int, degree: int) -> int:
    """Count the monomials of degree 0 to `degree`."""
    return math.comb(variables + degree, degree)


def monomials(x: Any, degree: int) -> Any:
    """Return the monomials of the columns of x, the constant first: column-major if x is dense."""
    return (
        _sparse(sparse.csc_array(x), degree) if sparse.issparse(x) else _dense(np.asfortranarray(x), degree)
    )


def _tail(variables: int, degree: int) -> int:
    """Count the monomials of exactly this degree. Those in the last variables end each degree's block."""
    return math.comb(variables + degree - 1, degree)


def _dense(x: np.ndarray, degree: int) -> np.ndarray:
    rows, variables = x.shape
    out = np.empty((rows, count_monomials(variables, degree)), order="F")
    out[:, 0] = end = 1
    for below in range(degree):
        top = end
        for j in range(variables):
            count = _tail(variables - j, below)
            np.multiply(out[:, top - count : top], x[:, j, None], out=out[:, end : end + count])
            end += count
    return out


def _sparse(x: sparse.csc_array, degree: int) -> sparse.csc_array:
    rows, variables = x.shape
    blocks = [sparse.csc_array(np.ones((rows, 1)))]
    for below in range(degree):
        last, pieces = blocks[-1].tocsr(), []
        for j in range(variables):
            stored = slice(x.indptr[j], x.indptr[j + 1])
            used, count = x.indices[stored], _tail(variables - j, below)
            piece = last[used][:, -count:].tocoo()
            values = piece.data * x.data[stored][piece.row]
            pieces.append(sparse.csc_array((values, (used[piece.row], piece.col)), shape=(rows, count)))
        blocks.append(sparse.hstack(pieces, format="csc"))
    return sparse.hstack(blocks, format="csc")


def monomial_name(column: int, names: Sequence[str]) -> str:
    """Return the formula of one column of `monomials`, such as ``a^2*b``."""
    degree = 0
    while column >= (count := _tail(len(names), degree)):
        column, degree = column - count, degree + 1
    powers: Counter[int] = Counter()
    j = 0
    for rest in reversed(range(degree)):
        while column >= (count := _tail(len(names) - j, rest)):
            column, j = column - count, j + 1
        powers[j] += 1
    return "*".join(names[j] + (f"^{power}" if power > 1 else "") for j, power in powers.items()) or "1"
