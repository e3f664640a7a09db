"""On a GPU everything gives what it gives on the CPU. Without one, these tests are skipped.

With DEBLUR_TEST_DEVICE=cpu they run anyway, on the torch operations that a GPU takes in the place of the C.
"""

import os
from unittest import mock

import numpy as np
import pytest
import torch
from scipy import ndimage

import deblur
from deblur._operators import native

DEVICE = os.environ.get("DEBLUR_TEST_DEVICE", "cuda")
pytestmark = pytest.mark.skipif(DEVICE == "cuda" and not torch.cuda.is_available(), reason="no GPU")

TRUTH = np.zeros((40, 48))
TRUTH[10:28, 12:34] = 0.8
NOISE = 0.01 * np.random.default_rng(0).standard_normal(TRUTH.shape)
BLURRED = ndimage.gaussian_filter(TRUTH, 1.0) + NOISE
MATRIX = np.random.default_rng(1).standard_normal((60, 200))
TARGET = 3 * MATRIX[:, 5] - 2 * MATRIX[:, 70] + 0.05 * np.random.default_rng(2).standard_normal(60)


def on_both(work, dtype=torch.float64):
    """Return the tensor that `work` makes on the GPU and on the CPU, given a maker of tensors for each."""
    with mock.patch.object(native, "suits", lambda x: False):
        gpu = work(lambda x: torch.tensor(x, dtype=dtype, device=DEVICE))
    cpu = work(lambda x: torch.tensor(x, dtype=dtype))
    assert (gpu.device.type, gpu.dtype) == (DEVICE, dtype)
    return gpu.cpu(), cpu


def solved(*problem, **options):
    result = deblur.solve(*problem, **options)
    assert result.status == "converged"
    return result.x


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize("boundary", ["mirrored", "zero", "periodic"])
@pytest.mark.parametrize("kernel", ["gaussian:1.5", "disk:5", "motion:25,30"])
def test_a_blur_and_its_adjoint(kernel, boundary, dtype):
    blur = deblur.Blur(kernel, boundary=boundary)
    gpu, cpu = on_both(lambda put: torch.stack([blur(put(BLURRED)), blur.adjoint(put(BLURRED))]), dtype)
    torch.testing.assert_close(gpu, cpu)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize("method", ["pgssn", "pgipn", "pg", "basgssn"])
@pytest.mark.parametrize("kernel", ["gaussian:1", "disk:3"])
def test_deblurring(kernel, method, dtype):
    blur = deblur.Blur(kernel)
    observed = blur(torch.tensor(TRUTH)).numpy() + NOISE

    def work(put):
        loss = deblur.LeastSquares(blur, put(observed)) + deblur.SmoothedTV(3e-4)
        g = deblur.FusedL0(0.005, sparsity=0.001, lower=0, upper=1)
        return solved(loss, g, put(observed), method=method, tolerance=1e-4)

    torch.testing.assert_close(*on_both(work, dtype), atol=1e-3, rtol=0)


@pytest.mark.parametrize("q", [0.5, 0.7])
def test_bounds_for_each_pixel(q):
    def work(put):
        g = deblur.FusedLq(
            0.005, sparsity=0.001, q=q, lower=put(0 * TRUTH), upper=put(0.7 + NOISE**2), stack="rows"
        )
        return solved(deblur.LeastSquares(deblur.Blur.gaussian(1.0), put(BLURRED)), g, put(0 * TRUTH))

    torch.testing.assert_close(*on_both(work), atol=1e-4, rtol=0)


@pytest.mark.parametrize("form", ["dense", "coo", "csr", "array"])
@pytest.mark.parametrize("method", ["pgssn", "hpgsrn", "basgssn"])
@pytest.mark.parametrize("penalty", [deblur.Lq, deblur.L0, deblur.SCAD, deblur.MCP])
@pytest.mark.filterwarnings("ignore:Sparse")
def test_regression(penalty, method, form):
    def work(put):
        a = put(MATRIX)
        a = {"dense": a, "coo": a.to_sparse_coo(), "csr": a.to_sparse_csr(), "array": MATRIX}[form]
        b = TARGET if form == "array" else put(TARGET)
        return solved(deblur.LeastSquares(a, b), penalty(10.0), put(np.zeros(200)), method=method)

    torch.testing.assert_close(*on_both(work), atol=1e-5, rtol=0)


def test_the_logistic_loss():
    def work(put):
        return solved(deblur.Logistic(put(MATRIX), put(np.sign(TARGET))), deblur.Lq(2.0), put(np.zeros(200)))

    torch.testing.assert_close(*on_both(work), atol=1e-4, rtol=0)


def test_the_poisson_loss():
    stars, blur = np.zeros((32, 32)), deblur.Blur("gaussian:1.5", boundary="zero")
    stars[10, 12], stars[20, 22] = 3000, 1500
    counts = np.random.default_rng(0).poisson(ndimage.gaussian_filter(stars, 1.5) + 5)

    def work(put):
        loss = deblur.Poisson(blur, put(counts), background=5)
        return solved(loss, deblur.FusedLq(0, sparsity=1.0, lower=0), put((counts - 5).clip(0)))

    torch.testing.assert_close(*on_both(work), atol=1.0, rtol=0)


def test_the_prox_and_its_gradients():
    def work(put):
        z, weights = put(BLURRED).requires_grad_(), put(1 + NOISE)
        x = deblur.fused_prox(z, put(0.05), sparsity=0.001, q=0.5, weights=weights, upper=put(0.75 + NOISE))
        return torch.stack([x.detach(), *torch.autograd.grad(x, z, put(NOISE))])

    torch.testing.assert_close(*on_both(work))


def test_gradients_through_a_solve_with_a_function_as_operator():
    def work(put):
        data, sigma, seen = put(BLURRED).requires_grad_(), put(1.0).requires_grad_(), put(NOISE) > -0.01
        blur = deblur.Blur.gaussian(sigma, 9)
        loss = deblur.LeastSquares(lambda x: seen * blur(x), seen * data) + deblur.SmoothedTV(3e-4)
        x = solved(loss, deblur.FusedL0(0.005), put(TRUTH), tolerance=1e-9)
        return torch.cat([each.flatten() for each in torch.autograd.grad(x.square().sum(), [data, sigma])])

    torch.testing.assert_close(*on_both(work), atol=1e-4, rtol=1e-4)


def test_the_bench(deblur_cli):
    np.save("truth.npy", TRUTH)
    arguments = "run", "--image", "truth.npy", "--json", "--solver", "pgssn0", "--solver", "tv"
    gpu, cpu = (deblur_cli(*arguments, "--device", device).json["results"] for device in (DEVICE, "cpu"))
    assert [row["psnr"] for row in gpu] == pytest.approx([row["psnr"] for row in cpu], abs=0.3)


def test_a_solve_under_autocast():
    def work(put):
        with torch.autocast(DEVICE):
            loss = deblur.LeastSquares(put(MATRIX), put(TARGET))
            return solved(loss, deblur.Lq(10.0), put(np.zeros(200)), tolerance=1e-2)

    torch.testing.assert_close(*on_both(work, torch.float32), atol=1e-3, rtol=0)


@pytest.mark.parametrize("quality", ["classic", "normal"])
def test_a_restored_tensor_stays_on_its_device(quality):
    def work(put):
        psf = put(np.outer(*[[0.06, 0.24, 0.4, 0.24, 0.06]] * 2))
        return deblur.restore(put(BLURRED), psf, content="photo", quality=quality, mask=put(NOISE) > 0.03)

    assert torch.equal(*on_both(work, torch.float32))


def test_the_gpu_as_torchs_default_device():
    expected = deblur.restore(BLURRED, "gaussian:1", content="photo")
    with torch.device(DEVICE):
        assert np.array_equal(deblur.restore(BLURRED, "gaussian:1", content="photo", workers=1), expected)
        observed = torch.tensor(BLURRED)
        x = solved(deblur.LeastSquares(deblur.Blur.gaussian(1.0), observed), deblur.FusedL0(0.01), observed)
    assert np.std(x.cpu().numpy() - TRUTH) < np.std(BLURRED - TRUTH) / 2


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_a_physics_of_deepinv(dtype):
    deepinv = pytest.importorskip("deepinv")
    from deblur.plugins.deepinv import Reconstructor

    def work(put):
        seen = put(NOISE[None] > -0.005)
        physics = deepinv.physics.Inpainting(seen.shape, seen, device=seen.device)
        return Reconstructor(deblur.FusedL0(0.02))(physics(put(TRUTH[None, None])), physics)

    torch.testing.assert_close(*on_both(work, dtype), atol=1e-3, rtol=0)
