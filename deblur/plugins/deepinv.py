"""Any regulariser of this package as a deepinv prior, and PGSSN as a deepinv reconstructor."""

import warnings
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from deblur._base.errors import InputError
from deblur._base.vectors import norm
from deblur._losses.base import Loss
from deblur._losses.least_squares import LeastSquares
from deblur._operators.base import Operator
from deblur._operators.spectrum import norm_from_normal
from deblur._regularizers.base import Regularizer
from deblur._solvers.driver import solve
from deblur._solvers.result import Result, Status
from deblur.plugins._extra import extra

with extra("deepinv"):
    import deepinv

__all__ = ["Prior", "Reconstructor"]


class Prior(deepinv.optim.Prior):
    """A regulariser g with its exact proximal map, for `PGD`, `HQS` and `ADMM`.

    g sees one sample of the batch at a time, of shape (C, H, W). No gradient flows through it.
    """

    def __init__(self, regularizer: Regularizer) -> None:
        super().__init__()
        self.regularizer, self.explicit_prior = regularizer, True

    def fn(self, x: Tensor, *_parameters: Any, **_options: Any) -> Tensor:
        """Return g of each sample."""
        return x.new_tensor([self.regularizer.value(sample) for sample in x.detach()])

    def prox(self, x: Tensor, *_parameters: Any, gamma: Any = 1.0, **_options: Any) -> Tensor:
        """Minimise ½‖u − x‖² + gamma · g(u) over u; `gamma` is one number, or one for each sample."""
        steps = torch.as_tensor(gamma, dtype=torch.float64).reshape(-1).expand(len(x)).tolist()
        return torch.stack(
            [self.regularizer.prox(*pair).point for pair in zip(x.detach(), steps, strict=True)]
        )

    def grad(self, x: Tensor, *_parameters: Any, **_options: Any) -> Tensor:
        """Refuse: g is not differentiable."""
        raise InputError("this prior has no gradient; use a proximal solver such as PGD, with g_first=False")

    def prox_conjugate(self, x: Tensor, *_parameters: Any, **_options: Any) -> Tensor:
        """Refuse: deepinv would use Moreau's identity, which holds only for a convex g."""
        raise InputError("primal-dual solvers need a convex prior; use PGD, HQS or ADMM")


class Reconstructor(deepinv.models.Reconstructor):
    """Minimise ½‖Ax − y‖² + extra_loss(x) + g(x) for each sample, from Aᵀy, where A is a linear physics.

    Parameters
    ----------
    regularizer
        g, which sees one sample of shape (C, H, W).
    extra_loss
        A smooth `deblur.Loss` of one sample.
    **options
        For `deblur.solve`. The default tolerance is 10⁻⁵, or as near to it as y's dtype can resolve.

    Attributes
    ----------
    results
        The `deblur.Result` of each sample of the last batch.
    """

    def __init__(self, regularizer: Regularizer, *, extra_loss: Loss | None = None, **options: Any) -> None:
        super().__init__()
        self.regularizer, self.extra_loss, self.options = regularizer, extra_loss, options
        self.results: list[Result] = []

    @torch.no_grad()
    def forward(self, y: Tensor, physics: Any, **_options: Any) -> Tensor:
        """Return the reconstruction of a batch of measurements."""
        if not isinstance(physics, deepinv.physics.LinearPhysics):
            raise InputError(f"{type(physics).__name__} is not linear; pass a LinearPhysics")
        starts, self.results = physics.A_adjoint(y), []
        for index, start in enumerate(starts):
            loss: Loss = LeastSquares(_Sample(physics, starts, y, index), y[index])
            if self.extra_loss is not None:
                loss = loss + self.extra_loss
            tolerance = max(1e-5, 100 * torch.finfo(start.dtype).eps * norm(start))
            result = solve(loss, self.regularizer, start, **{"tolerance": tolerance, **self.options})
            if result.status is not Status.CONVERGED:
                warnings.warn(f"sample {index} stopped with the status {result.status}", stacklevel=2)
            self.results.append(result)
        return torch.stack([result.x for result in self.results])


class _Sample(Operator):
    """The physics of one sample. If it differs across the batch, it runs on a batch of copies."""

    def __init__(self, physics: Any, x: Tensor, y: Tensor, index: int) -> None:
        self._physics, self._like = physics, x[index]
        try:
            shared = physics.A(x[:1]).shape == y[:1].shape
        except (AssertionError, RuntimeError, ValueError):  # each physics has its own complaint
            shared = False
        self._copies, self._index = (1, 0) if shared else (len(x), index)

    def __call__(self, x: Tensor) -> Tensor:
        return self._physics.A(torch.stack([x] * self._copies))[self._index]

    def adjoint(self, y: Tensor) -> Tensor:
        return self._physics.A_adjoint(torch.stack([y] * self._copies))[self._index]

    def norm_bound(self, shape: Sequence[int]) -> float:
        like = self._like
        return norm_from_normal(
            lambda v: self._normal(v.to(like).view_as(like)).flatten().to(v), like.numel()
        )
