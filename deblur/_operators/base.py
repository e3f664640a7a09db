"""What a loss needs of a linear operator."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from torch import Tensor


class Operator(ABC):
    """A linear map A with an adjoint of its own. A loss checks that adjoint before it uses it.

    A linear function written in torch needs none of this: pass it to the loss as it is.
    """

    @abstractmethod
    def __call__(self, x: Tensor) -> Tensor:
        """Return Ax."""

    @abstractmethod
    def adjoint(self, y: Tensor) -> Tensor:
        """Return Aᵀy."""

    @abstractmethod
    def norm_bound(self, shape: Sequence[int]) -> float:
        """Return an upper bound on ‖A‖₂ when Ax has this shape."""

    def _normal(self, x: Tensor) -> Tensor:
        """Return AᵀAx as a new tensor."""
        return self.adjoint(self(x)).clone()  # a user's operator may hand back its argument

    def _quick_normal(self, x: Tensor) -> Tensor:
        """Return AᵀAx to at least float32's precision, for an x whose norm is about 1."""
        return self._normal(x)

    @property
    def _has_exact_adjoint(self) -> bool:
        """Whether the adjoint is this package's, and so needs no check."""
        return False

    @property
    def _is_learnt(self) -> bool:
        """Whether A holds tensors that require gradients, which an optimiser may change between solves."""
        return False
