"""Any regulariser of this package as a deepinv prior, and PGSSN as a deepinv reconstructor."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from deblur._losses.base import Loss
from deblur._losses.least_squares import LeastSquares
from deblur._losses.total_variation import SmoothedTV
from deblur._operators.base import Operator
from deblur._operators.spectrum import norm_on
from deblur._priors.base import Regularizer
from deblur._solvers.driver import solve
from deblur._solvers.result import Result, Status
from deblur._solvers.trust_region import trust_region_cg
from deblur._util.errors import InputError
from deblur._util.vectors import finite_tensor, full_precision, norm
from deblur.plugins._extra import extra

with extra("deepinv"):
    import deepinv

__all__ = ["Prior", "Reconstructor"]

_UNSEEN = 1e-3  # an entry is unseen if AᵀA has less than this share of its norm there
_FILLING_STEPS = 500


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
    """Minimise ½‖Ax − y‖² + extra_loss(x) + g(x) for each sample, where A is a linear physics.

    A fused regulariser counts jumps in one direction only. For pictures, pass `deblur.SmoothedTV` as
    `extra_loss`, which makes the model two-dimensional.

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
    def forward(self, y: Any, physics: Any, x0: Tensor | None = None, **_options: Any) -> Tensor:
        """Return the reconstruction of a batch of measurements.

        It starts from `x0`, a batch like the result. By default that is Aᵀy, with the entries that A does
        not see filled in smoothly: a hole at zero is a local minimum, which the solver would never leave.
        """
        if not isinstance(physics, deepinv.physics.LinearPhysics):
            raise InputError(f"{type(physics).__name__} is not linear; pass a LinearPhysics")
        with full_precision(_parts(y)[0]):
            starts, self.results = physics.A_adjoint(y), []
            if x0 is not None and (given := finite_tensor("x0", x0)).shape != starts.shape:
                raise InputError(f"x0 has the shape {tuple(given.shape)}; give it {tuple(starts.shape)}")
            for index, start in enumerate(starts):
                operator = _Sample(physics, starts, y, index)
                start = _fill_gaps(operator, start) if x0 is None else given[index].to(start)
                self.results.append(self._solve(LeastSquares(operator, _flat(y)[index]), start))
                if (status := self.results[-1].status) is not Status.CONVERGED:
                    warnings.warn(f"sample {index} stopped with the status {status}", stacklevel=2)
        return torch.stack([result.x for result in self.results])

    def _solve(self, loss: Loss, start: Tensor) -> Result:
        if self.extra_loss is not None:
            loss = loss + self.extra_loss
        tolerance = max(1e-5, 100 * torch.finfo(start.dtype).eps * norm(start))
        return solve(loss, self.regularizer, start, **{"tolerance": tolerance, **self.options})


def _parts(y: Any) -> list[Tensor]:
    """Return a batch of measurements as its tensors. Stacked physics has several, in a `TensorList`."""
    return [y] if isinstance(y, Tensor) else [part for each in y for part in _parts(each)]


def _flat(y: Any) -> Tensor:
    """Return a batch of measurements with a row for each sample."""
    return torch.cat([part.reshape(len(part), -1) for part in _parts(y)], dim=1)


def _unflat(rows: Tensor, like: Any) -> Any:
    """Undo `_flat`."""
    if isinstance(like, Tensor):
        return rows.reshape(len(rows), *like.shape[1:]).to(like.dtype)
    sizes = [sum(part[0].numel() for part in _parts(each)) for each in like]
    return deepinv.utils.TensorList([_unflat(*pair) for pair in zip(rows.split(sizes, 1), like, strict=True)])


def _fill_gaps(operator: Operator, x: Tensor) -> Tensor:
    """Replace the entries of x that the operator does not see by harmonic interpolation."""
    probes = torch.randn(4, *x.shape, generator=torch.Generator().manual_seed(0), device="cpu").to(x)
    response = torch.stack([operator._normal(probe) for probe in probes]).abs().amax(0)
    unseen = (response <= _UNSEEN * response.mean()).to(x)
    if not unseen.any() or unseen.all():
        return x
    flat = SmoothedTV(1.0, 1.0)._expand(torch.atleast_2d(torch.zeros_like(x)))

    def laplacian(v: Tensor) -> Tensor:
        return flat.hessian_product(v.view_as(flat.x)).view_as(v)  # on a flat picture, the Hessian is ∇ᵀ∇

    slope = unseen * laplacian(x)
    reach = 10 * float(x.abs().max()) * math.sqrt(x.numel())
    return x + trust_region_cg(
        lambda v: unseen * laplacian(v), slope, reach, 1e-4 * norm(slope), _FILLING_STEPS
    )


class _Sample(Operator):
    """The physics of one sample, to a flat vector. If it differs across the batch, it runs on copies."""

    def __init__(self, physics: Any, x: Tensor, y: Any, index: int) -> None:
        self._physics, self._like, self._y = physics, x[index], y
        try:
            shared = _flat(physics.A(x[:1])).shape == _flat(y)[:1].shape
        except (AssertionError, RuntimeError, ValueError):  # each physics has its own complaint
            shared = False
        self._copies, self._index = (1, 0) if shared else (len(x), index)

    def __call__(self, x: Tensor) -> Tensor:
        return _flat(self._physics.A(torch.stack([x] * self._copies)))[self._index]

    def adjoint(self, y: Tensor) -> Tensor:
        return self._physics.A_adjoint(_unflat(torch.stack([y] * self._copies), self._y))[self._index]

    def norm_bound(self, shape: Sequence[int]) -> float:
        return norm_on(self._normal, self._like)
