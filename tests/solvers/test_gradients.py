"""Gradients through `solve`, against central differences of further solves."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import deblur

rng = np.random.default_rng(0)
TRUTH = torch.tensor(np.kron(rng.uniform(-0.3, 1, (3, 3)).clip(0), np.ones((4, 3))))
OBSERVED = deblur.Blur.gaussian(0.8, 5)(TRUTH) + 0.02 * torch.tensor(rng.normal(size=TRUTH.shape))
MATRIX = np.eye(108) + 0.03 * rng.normal(size=(108, 108))


class Bare(deblur.FusedLq):
    """A user's regulariser, whose Jacobian is only a function."""

    def prox(self, z, step_size):
        found = super().prox(z, step_size)
        return replace(found, jacobian=lambda v: found.jacobian(v))


class Cauchy(deblur.Loss):
    lipschitz = 2.0

    def __init__(self, data, scale):
        self.data, self.scale = data, scale

    def value(self, x):
        return (self.scale * (x - self.data)).square().log1p().sum() / 2


def deblurring(data, sigma, weight, smoothing, concavity):
    smooth = deblur.SmoothedTV(weight, smoothing, concavity=concavity)
    return deblur.LeastSquares(deblur.Blur.gaussian(sigma, 5), data) + smooth


REGULARIZERS = {
    "l0": deblur.FusedL0(5e-4, sparsity=2e-4, lower=0, upper=0.7),
    "lq": deblur.FusedLq(5e-4, sparsity=2e-3),
    "bare": Bare(5e-4, sparsity=2e-3),
    "separable": deblur.Lq(2e-3),
}
LOSSES = {
    "deblurring": (deblurring, OBSERVED, 0.8, 4e-3, 0.05, 1.0),
    "kernel": (lambda k: deblur.LeastSquares(deblur.Blur(k), OBSERVED), [[0.1, 0.05], [0.1, 0.75]]),
    "matrix": (lambda a: deblur.LeastSquares(a, OBSERVED), MATRIX),
    "function": (lambda w: deblur.LeastSquares(lambda x: w * x, OBSERVED), 1 + OBSERVED / 3),
    "logistic": (lambda w: deblur.Logistic(lambda x: w * x, TRUTH > 0.5) + Cauchy(OBSERVED, 1), 0.3),
    "poisson": (
        lambda data, level, gain: deblur.Poisson(deblur.Blur([0.1, 0.8, 0.1]), data, level, gain=gain),
        *(OBSERVED + 1, 1.0, 1.2),
    ),
    "own": (Cauchy, OBSERVED, 1.1),
}
CASES = [("deblurring", name) for name in REGULARIZERS] + [(name, "lq") for name in list(LOSSES)[1:]]


@pytest.mark.parametrize(("loss", "regularizer"), CASES)
def test_the_gradient_agrees_with_finite_differences(loss, regularizer):
    (build, *values), g = LOSSES[loss], REGULARIZERS[regularizer]
    leaves = [torch.as_tensor(value, dtype=torch.float64).clone().requires_grad_() for value in values]
    x = deblur.solve(build(*leaves), g, OBSERVED, tolerance=1e-12).x
    slopes = torch.autograd.grad((x - TRUTH).square().sum(), leaves)

    def error(place, change):
        moved = [leaf.detach() for leaf in leaves]
        moved[place] = moved[place] + change
        # Short steps stay with this local minimum, where a long one might find another.
        moved_loss = build(*moved)
        step = 1 / moved_loss.lipschitz
        result = deblur.solve(moved_loss, g, x, tolerance=1e-12, max_step=step, damping=1e-6)
        assert not result.x.requires_grad
        return float((result.x - TRUTH).square().sum())

    for place, (leaf, slope) in enumerate(zip(leaves, slopes, strict=True)):
        change = 1e-5 * leaf.detach() * torch.tensor(np.random.default_rng(place).uniform(0.5, 1, leaf.shape))
        expected = (error(place, change) - error(place, -change)) / 2
        assert abs(expected) > 1e-10
        assert float((slope * change).sum()) == pytest.approx(expected, rel=1e-4, abs=0)


def test_a_loss_follows_an_optimiser_that_works_in_place():
    def build(kernel, weight):
        return deblur.LeastSquares(deblur.Blur(kernel), OBSERVED) + deblur.SmoothedTV(weight)

    leaves = [torch.tensor(each, requires_grad=True) for each in ([0.1, 0.4, 0.1], 0.01)]
    kept = build(*leaves)
    for _ in range(2):
        old, new = (deblur.solve(loss, REGULARIZERS["l0"], OBSERVED).x for loss in (kept, build(*leaves)))
        assert torch.equal(old, new)
        torch.testing.assert_close(*(torch.autograd.grad(x.sum(), leaves) for x in (old, new)))
        with torch.no_grad():
            for leaf in leaves:
                leaf *= 2


def test_a_minimum_that_is_not_strict_has_no_gradient():
    data = torch.ones(1, dtype=torch.float64, requires_grad=True)
    x = deblur.solve(deblur.LeastSquares(np.ones((1, 2)), data), deblur.L0(0), np.ones(2)).x
    with pytest.warns(UserWarning, match="strict local minimum"):
        assert torch.autograd.grad(x[0], data)[0].isnan()


def test_a_callback_sees_each_iterate_and_cannot_alter_it():
    loss, g, seen = deblurring(OBSERVED, 0.8, 4e-3, 0.05, 0), REGULARIZERS["l0"], []

    def watch(progress):
        assert float(loss.value(progress.x)) + g.value(progress.x) == pytest.approx(progress.objective)
        seen.append(progress.x.clone())
        progress.x.zero_()

    result = deblur.solve(loss, g, OBSERVED, callback=watch)
    assert torch.equal(seen[-1], deblur.solve(loss, g, OBSERVED).x)
    assert [progress.x for progress in result.history] == [None] * len(seen)
