import numpy as np
import pylops
import pyproximal
import pytest
from pyproximal.optimization.primal import ADMM, ProximalGradient

import deblur
from deblur.plugins.pyproximal import ProxOperator

RNG = np.random.default_rng(0)


def test_q_1_takes_the_steps_of_their_l1():
    misfit = pyproximal.L2(Op=pylops.MatrixMult(RNG.normal(size=(20, 30))), b=RNG.normal(size=20))
    ours, theirs = (
        ProximalGradient(misfit, g, np.zeros(30), tau=2**-7, niter=40)
        for g in (ProxOperator(deblur.Lq(0.5, q=1)), pyproximal.L1(sigma=0.5))
    )
    assert 0 < np.count_nonzero(theirs) < 30
    np.testing.assert_allclose(ours, theirs, atol=1e-12)
    assert ProxOperator(deblur.Lq(0.5, q=1))(ours) == pytest.approx(pyproximal.L1(sigma=0.5)(ours))


def test_admm_finds_the_steps_of_a_signal():
    truth = np.repeat([0.0, 1.0, 0.4], 20)
    noisy = truth + RNG.normal(size=60) / 30
    _, z = ADMM(pyproximal.L2(b=noisy), ProxOperator(deblur.FusedL0(0.02)), noisy, tau=1.0, niter=60)
    np.testing.assert_allclose(z, noisy.reshape(3, 20).mean(1).repeat(20), atol=1e-8)


def test_a_flat_picture_is_stacked_by_columns():
    picture = RNG.normal(size=(5, 7))
    expected = deblur.fused_prox(picture.T.ravel(), 0.3).reshape(7, 5).T.ravel()
    np.testing.assert_allclose(ProxOperator(deblur.FusedL0(0.6), (5, 7)).prox(picture.ravel(), 0.5), expected)


def test_their_least_squares_operator_is_ours_too():
    a, b = RNG.normal(size=(20, 10)), RNG.normal(size=20)
    result = deblur.solve(deblur.LeastSquares(pylops.MatrixMult(a), b), deblur.L0(0), np.zeros(10))
    np.testing.assert_allclose(result.x, np.linalg.lstsq(a, b)[0], atol=1e-5)


def test_what_would_be_wrong_is_refused():
    operator = ProxOperator(deblur.FusedL0(1), (2, 2))
    with pytest.raises(deblur.InputError, match="convex"):
        operator.proxdual(np.ones(4), 1.0)
    with pytest.raises(deblur.InputError, match="dims"):
        operator.prox(np.ones(5), 1.0)
    with pytest.raises(deblur.InputError, match="pass one"):
        operator.prox(np.ones(4), np.ones(4))
