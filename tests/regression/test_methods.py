"""The three solvers, alone and inside the search."""

import itertools

import numpy as np
import pytest
import torch
from scipy import sparse, special
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso, LogisticRegression

import deblur
from deblur._regression.fit import fit
from deblur._regression.polynomial import monomials

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
each_solver = pytest.mark.parametrize("solver", ["pgssn", "hpgsrn", "basgssn"])
each_loss = pytest.mark.parametrize("loss", ["squares", "logistic"])
LOSSES = {"squares": deblur.LeastSquares, "logistic": deblur.Logistic}
PENALTIES = {  # each with its derivative at strength 2
    "l1/2": (deblur.Lq(2.0), lambda a: a**-0.5),
    "l2/3": (deblur.Lq(2.0, q=2 / 3), lambda a: 4 / 3 * a ** (-1 / 3)),
    "l0": (deblur.L0(2.0), lambda a: 0),
    "scad": (deblur.SCAD(2.0), lambda a: np.clip((7.4 - a) / 2.7, 0, 2)),
    "mcp": (deblur.MCP(2.0), lambda a: np.maximum(2 - a / 3, 0)),
}


def problem(loss, rows=150, columns=40, seed=0):
    rng = np.random.default_rng(seed)
    a = (rng.normal(size=(rows, columns)) + rng.normal(size=(rows, 1)) / 2) * (
        rng.random((rows, columns)) < 0.7
    )
    scores = a[:, :4] @ [2.0, -1.5, 1.0, -1.0]
    return a, scores + rng.normal(size=rows) / 3 if loss == "squares" else np.sign(
        scores + rng.logistic(size=rows)
    )


def value_and_gradient(loss, a, b, x):
    if loss == "squares":
        return ((a @ x - b) ** 2).sum() / 2, (a @ x - b) @ a
    return np.logaddexp(0, -b * (a @ x)).sum(), -(b * special.expit(-b * (a @ x))) @ a


def l1_optimum(loss, a, b, strength):
    if loss == "squares":
        peer = Lasso(strength / len(b), fit_intercept=False, tol=1e-12, max_iter=100_000)
    else:
        peer = LogisticRegression(
            C=1 / strength, l1_ratio=1, solver="liblinear", fit_intercept=False, tol=1e-9, random_state=0
        )
    x = peer.fit(a, b).coef_.ravel()
    return value_and_gradient(loss, a, b, x)[0] + strength * abs(x).sum()


@each_solver
@each_loss
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("plain", [False, True])
def test_q_1_matches_scikit_learn(solver, loss, form, plain):
    a, b = problem(loss, 60, 150)
    fitted = fit(form(a), b, deblur.Lq(1.0, q=1), loss=loss, solver=solver, plain=plain)
    assert fitted.status == "converged"
    assert fitted.objective == pytest.approx(l1_optimum(loss, a, b, 1.0), rel=1e-8)


@each_solver
def test_a_support_too_large_for_a_gram_matrix_or_stepwise_moves(solver):
    a = sparse.random_array((1500, 800), density=0.01, rng=0, format="csc")
    b = np.random.default_rng(0).normal(size=1500)
    fitted = fit(a, b, deblur.Lq(0.2, q=1), solver=solver)
    assert fitted.status == "converged" and np.count_nonzero(fitted.coefficients) > 600
    assert fitted.objective == pytest.approx(l1_optimum("squares", a, b, 0.2), rel=1e-8)


@each_solver
@each_loss
@pytest.mark.parametrize(("penalty", "slope"), PENALTIES.values(), ids=PENALTIES)
@pytest.mark.parametrize("plain", [False, True])
def test_the_end_is_stationary_and_has_the_true_support(solver, loss, penalty, slope, plain):
    a, b = problem(loss)
    fitted = fit(a, b, penalty, loss=loss, solver=solver, plain=plain)
    x, on = fitted.coefficients, fitted.coefficients != 0
    value, gradient = value_and_gradient(loss, a, b, x)
    assert fitted.status == "converged" and on[:2].all() and (plain or on[:4].all())
    assert fitted.objective == pytest.approx(value + penalty.value(torch.from_numpy(x)), rel=1e-12)
    assert np.linalg.norm(gradient[on] + np.sign(x[on]) * slope(abs(x[on]))) < 1e-4


@each_solver
@pytest.mark.parametrize("form", [np.array, aslinearoperator])
def test_newton_steps_beat_proximal_gradient_on_correlated_columns(solver, form):
    rng = np.random.default_rng(0)
    a = rng.normal(size=(80, 12)) * np.logspace(0, -2, 12) @ np.linalg.qr(rng.normal(size=(12, 12)))[0]
    loss, penalty, start = deblur.LeastSquares(form(a), a @ np.full(12, 30)), deblur.Lq(1e-3), np.full(12, 25)
    ours = deblur.solve(loss, penalty, start, method=solver, tolerance=1e-8)
    baseline = deblur.solve(loss, penalty, start, method="pg", max_iterations=5 * ours.iterations)
    assert ours.status == "converged" and baseline.status != "converged"
    assert ours.objective <= baseline.objective * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_best_subset(seed):
    a, b = problem("squares", 30, 10, seed)
    a[:, 5:] += 2 * a[:, :5]  # decoys, which a proximal step would keep
    subsets = (list(s) for size in range(1, 11) for s in itertools.combinations(range(10), size))
    best = min(np.linalg.lstsq(a[:, s], b)[1][0] / 2 + 0.5 * len(s) for s in subsets)
    assert fit(a, b, deblur.L0(0.5)).objective == pytest.approx(best, rel=1e-9)


def test_the_search_recovers_a_sparse_polynomial():
    rng = np.random.default_rng(0)
    a = monomials(rng.uniform(-1, 1, (200, 6)), 6)
    terms = [0, 3, 20, 100, 500]
    fitted = fit(a, a[:, terms] @ [1, -2, 3, 4, -5] + rng.normal(size=200) / 100, deblur.Lq(0.02))
    assert fitted.coefficients.nonzero()[0].tolist() == terms


@each_solver
def test_no_entry_can_do_better_alone(solver):
    a, b = problem("squares", 50, 300)
    x = fit(a, b, deblur.Lq(0.3), solver=solver).coefficients
    values = np.linspace(-3, 3, 1201)[:, None]
    change = (values - x) * ((a @ x - b) @ a) + (values - x) ** 2 * (a**2).sum(0) / 2
    assert (change + 0.3 * (abs(values) ** 0.5 - abs(x) ** 0.5)).min() > -1e-9


@each_solver
@pytest.mark.parametrize("size", [1e-40, 1e-6, 1e9, 1e40])
def test_the_units_of_the_data_do_not_matter(solver, size):
    a, b = problem("squares")
    units = np.logspace(-8, 8, 40)
    fitted = fit(a * units, b * size, deblur.L0(size**2), solver=solver)
    assert fitted.status == "converged"
    expected = fit(a, b, deblur.L0(1.0)).coefficients
    np.testing.assert_allclose(fitted.coefficients * units / size, expected, atol=1e-5)


@each_solver
@each_loss
def test_degenerate_data(solver, loss):
    a, b = problem(loss, 40, 8)
    padded = np.hstack([a, a, -a, np.zeros((40, 2))])
    lasso = fit(padded, b, deblur.Lq(0.5, q=1), loss=loss, solver=solver)
    assert lasso.objective == pytest.approx(l1_optimum(loss, a, b, 0.5), rel=1e-8)
    free = fit(padded[:5], b[:5], deblur.Lq(0.0), loss=loss, solver=solver)
    assert free.status == "converged" and free.objective < 1e-5
    nothing = fit(padded, b, deblur.Lq(1e6), loss=loss, solver=solver)
    assert nothing.status == "converged" and not nothing.coefficients.any()


@pytest.mark.parametrize("plain", [False, True])
def test_a_limit_is_not_called_convergence(plain):
    a, b = problem("logistic")
    for limit, status in (({"max_iterations": 2}, "iteration_limit"), ({"max_seconds": 1e-9}, "time_limit")):
        fitted = fit(a, b, deblur.Lq(0.5), loss="logistic", plain=plain, **limit)
        value = value_and_gradient("logistic", a, b, fitted.coefficients)[0]
        assert fitted.status == status and fitted.iterations <= 2
        assert fitted.objective == pytest.approx(value + 0.5 * np.sqrt(abs(fitted.coefficients)).sum())


class NonNegative:
    def value(self, x):
        return 0.0 if (x >= 0).all() else np.inf

    def prox(self, z, step_size):
        return deblur.Prox(z.clamp(min=0), 0.0, True, lambda v: v * (z > 0))


@pytest.mark.parametrize(
    ("method", "regularizer", "reason"),
    [
        ("hpgsrn", deblur.FusedL0(0.1), "smooth on the nonzero entries"),
        ("hpgsrn", NonNegative(), "smooth on the nonzero entries"),
        ("basgssn", NonNegative(), "subspace"),
        ("pgipn", deblur.Lq(0.1), "needs FusedL0"),
    ],
)
def test_a_pairing_that_cannot_work_is_refused(method, regularizer, reason):
    with pytest.raises(deblur.InputError, match=reason):
        deblur.solve(deblur.LeastSquares(np.eye(3), np.ones(3)), regularizer, np.zeros(3), method=method)


@pytest.mark.parametrize(
    "regularizer", [deblur.FusedL0(0.01, lower=0, upper=1), deblur.FusedLq(0.01, sparsity=1e-5)]
)
def test_basgssn_deblurs(regularizer):
    truth, blur = torch.tensor([0.0, 0.8, 0.3]).double().repeat_interleave(12), deblur.Blur([0.2, 0.6, 0.2])
    result = deblur.solve(deblur.LeastSquares(blur, blur(truth)), regularizer, blur(truth), method="basgssn")
    assert result.status == "converged"
    torch.testing.assert_close(result.x, truth, atol=1e-3, rtol=0)
