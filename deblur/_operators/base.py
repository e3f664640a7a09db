"""What a loss needs of a linear operator."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from torch import Tensor


class Operator(ABC):
    """A linear map A."""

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
