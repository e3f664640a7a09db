"""A linear torch function is an operator, a matrix takes a picture, and a hand-written adjoint is checked."""

import numpy as np
import pytest
import torch
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from torch.nn import functional

import deblur
from deblur import InputError

SHAPE = (1, 6, 8)
X, V = torch.tensor(np.random.default_rng(0).random((2, *SHAPE)))
LOPSIDED = np.array([[0, 0.5, 0.1], [0.1, 0.2, 0], [0, 0, 0.1]])


def convolution(**options):
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        return torch.nn.Conv2d(1, 2, 3, **{"dtype": torch.float64, "bias": False, **options})


FUNCTIONS = {
    "mask": lambda x: x * (X > 0.3),
    "identity": lambda x: x,
    "in place": lambda x: x.mul_(2),
    "sum": lambda x: x.sum(),
    "pooling": lambda x: functional.avg_pool2d(x, 2),
    "fourier": lambda x: torch.view_as_real(torch.fft.rfft2(x)),
    "module": convolution(),
}


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_a_function_is_its_dense_matrix(function):
    with torch.no_grad():
        matrix = torch.stack([function(unit.view(SHAPE)).flatten() for unit in torch.eye(48).double()], 1)
        data = function(V.clone())
    loss, x = deblur.LeastSquares(function, data), X.clone()
    torch.testing.assert_close(loss.gradient(x).flatten(), matrix.T @ (matrix @ X.flatten() - data.flatten()))
    torch.testing.assert_close(loss.hessian_product(x, x).flatten(), matrix.T @ matrix @ X.flatten())
    assert 1 <= loss.lipschitz / torch.linalg.matrix_norm(matrix, 2) ** 2 <= 1.02
    assert torch.equal(x, X)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, aslinearoperator])
def test_a_matrix_a_function_and_a_blur_restore_the_same_picture(kind):
    blur = deblur.Blur(LOPSIDED)
    matrix = blur(torch.eye(48).double().view(48, 6, 8)).flatten(1).T.numpy()
    expected, *others = (
        deblur.solve(
            deblur.LeastSquares(a, b) + deblur.SmoothedTV(0.01), deblur.L0(0), V[0], tolerance=1e-9
        ).x
        for a, b in [(blur, X[0]), (kind(matrix), X[0]), (kind(matrix), X.flatten()), (blur.__call__, X[0])]
    )
    for other in others:
        torch.testing.assert_close(other, expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize(("x", "axis"), [(X.flatten(), None), (X.view(16, 3), -1)])
def test_the_total_variation_refuses_a_flattened_picture(x, axis):
    with pytest.raises(InputError, match="rows and columns"):
        deblur.solve(deblur.SmoothedTV(1.0, channel_axis=axis), deblur.L0(0), x)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (convolution(bias=True), "not linear"),
        (torch.relu, "not linear"),
        (convolution(dtype=torch.float32), "shape and dtype"),
        (torch.fft.fft2, "view_as_real"),
        (lambda x: x.detach(), "cannot follow"),
        (lambda x: torch.from_numpy(x.numpy()), "cannot follow"),
    ],
)
def test_a_function_that_is_no_operator_is_refused(function, cause):
    with pytest.raises(InputError, match=cause):
        deblur.solve(deblur.LeastSquares(function, X), deblur.L0(0), X)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize("mistake", ["none", "no flip", "boundary", "scale", "shape"])
def test_a_hand_written_adjoint_is_checked(mistake, dtype):
    blur = deblur.Blur(LOPSIDED)
    adjoints = {
        "none": blur.adjoint,
        "no flip": blur,
        "boundary": deblur.Blur(LOPSIDED[::-1, ::-1]),
        "scale": lambda y: 1.02 * blur.adjoint(y),
        "shape": lambda y: blur.adjoint(y).flatten(),
    }

    class ByHand(deblur.Operator):
        __call__, adjoint, norm_bound = blur.__call__, staticmethod(adjoints[mistake]), blur.norm_bound

    x = torch.tensor(np.random.default_rng(1).random((200, 300)), dtype=dtype)
    problem = deblur.LeastSquares(ByHand(), x) + deblur.SmoothedTV(0.01), deblur.L0(0), x
    if mistake == "none":
        assert deblur.solve(*problem, max_iterations=1).iterations == 1
    else:
        with pytest.raises(InputError, match="adjoint of ByHand"):
            deblur.solve(*problem)


def test_the_adjoint_of_a_linear_operator_is_checked():
    wrong = LinearOperator((48, 48), np.cumsum, np.cumsum, dtype=float)
    with pytest.raises(InputError, match=r"adjoint .* is wrong"):
        deblur.solve(deblur.LeastSquares(wrong, X), deblur.L0(0), X)
