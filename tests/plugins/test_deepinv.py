import deepinv
import pytest
import torch
from torch.nn.functional import pad

import deblur
from deblur.plugins.deepinv import Prior, Reconstructor


def bands(dtype):
    x = torch.zeros(2, 1, 24, 6, dtype=dtype)
    x[0, :, 6:15], x[1, :, 10:20] = 1.0, 0.6
    return x


def vertical_blur(taps, dtype, padding="circular"):
    column = torch.tensor(taps, dtype=dtype)[:, None, :, None]
    return deepinv.physics.Blur(column if padding == "valid" else pad(column, (1, 1)), padding=padding)


@pytest.mark.parametrize("solver", [deepinv.optim.PGD, deepinv.optim.HQS, deepinv.optim.ADMM])
def test_q_1_takes_the_steps_of_their_l1(solver):
    physics = vertical_blur([[0.2, 0.5, 0.3]], torch.float32)
    y = physics(bands(torch.float32))
    ours, theirs = (
        solver(data_fidelity=deepinv.optim.L2(), prior=prior, lambda_reg=0.2, stepsize=0.5, max_iter=8)(
            y, physics
        )
        for prior in (Prior(deblur.Lq(1.0, q=1)), deepinv.optim.L1Prior())
    )
    torch.testing.assert_close(ours, theirs)


def test_their_pgd_tracks_a_falling_cost_with_the_fused_prior():
    x, physics = bands(torch.float64), vertical_blur([[0.15, 0.7, 0.15]], torch.float64)
    prior = Prior(deblur.FusedL0(1.0))
    model = deepinv.optim.PGD(data_fidelity=deepinv.optim.L2(), prior=prior, lambda_reg=0.02, max_iter=40)
    restored, metrics = model(physics(x), physics, compute_metrics=True)
    torch.testing.assert_close(restored, x, atol=1e-4, rtol=0)
    assert prior(x).tolist() == [12, 12]
    assert metrics["cost"][0][-1] == pytest.approx(0.02 * 12, abs=1e-6)


def test_a_step_for_each_sample():
    point = Prior(deblur.Lq(1.0, q=1)).prox(torch.ones(2, 1, 1, 1), None, gamma=torch.tensor([0.25, 0.5]))
    assert point.flatten().tolist() == [0.75, 0.5]


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("padding", ["circular", "valid"])
@pytest.mark.parametrize("taps", [[[0.1, 0.7, 0.2]], [[0.1, 0.7, 0.2], [0.25, 0.75, 0.0]]])
def test_the_reconstructor_undoes_their_blur(dtype, padding, taps):
    x, physics = bands(dtype), vertical_blur(taps, dtype, padding)
    model = Reconstructor(deblur.FusedL0(0.03, lower=0, upper=1))
    torch.testing.assert_close(model(physics(x), physics), x, atol=1e-3, rtol=0)
    assert [result.status for result in model.results] == ["converged"] * 2


def test_an_extra_loss_and_options_reach_the_solver():
    class Ridge(deblur.Loss):
        lipschitz = 1.0

        def value(self, x):
            return x.square().sum() / 2

    y, physics = bands(torch.float64), deepinv.physics.Denoising()
    torch.testing.assert_close(
        Reconstructor(deblur.L0(0), extra_loss=Ridge())(y, physics), y / 2, atol=1e-5, rtol=0
    )
    with pytest.warns(UserWarning, match="iteration_limit"):
        Reconstructor(deblur.L0(0), extra_loss=Ridge(), max_iterations=1)(y, physics)


def test_what_would_be_wrong_is_refused():
    prior, x = Prior(deblur.FusedL0(1)), bands(torch.float32)
    with pytest.raises(deblur.InputError, match="convex"):
        prior.prox_conjugate(x)
    with pytest.raises(deblur.InputError, match="no gradient"):
        prior.grad(x)
    with pytest.raises(deblur.InputError, match="not linear"):
        Reconstructor(deblur.FusedL0(1))(x, deepinv.physics.Physics(torch.square))


def test_stacked_physics():
    x = bands(torch.float32)
    physics = deepinv.physics.stack(
        vertical_blur([[0.3, 0.4, 0.3]], x.dtype, "valid"), deepinv.physics.Denoising()
    )
    torch.testing.assert_close(
        Reconstructor(deblur.FusedL0(0.002))(physics.A(x), physics), x, atol=1e-3, rtol=0
    )


def test_inpainting_fills_the_holes_unless_it_is_told_where_to_start():
    x = torch.linspace(0.3, 1, 24).double().expand(1, 1, 24, 24).clone()
    x[..., 6:18, 6:18] = 0.8
    mask = (torch.rand(1, 24, 24, generator=torch.Generator().manual_seed(0)) > 0.4).double()
    physics = deepinv.physics.Inpainting((1, 24, 24), mask)
    y = physics.A(x)
    for extra in (None, deblur.SmoothedTV(1e-3)):
        result = Reconstructor(deblur.FusedL0(1e-3), extra_loss=extra)(y, physics)
        assert (result - x).norm() < 0.12 * (y - x).norm()
    model = Reconstructor(deblur.FusedL0(1e-6))
    torch.testing.assert_close(model(y, physics, x0=x), x)
    with pytest.raises(deblur.InputError, match="x0 has the shape"):
        model(y, physics, x0=x[0])


def test_autocast_changes_nothing():
    x, physics = bands(torch.float32), vertical_blur([[0.1, 0.7, 0.2]], torch.float32)
    y, model = physics(x), Reconstructor(deblur.FusedL0(0.03))
    with torch.autocast("cpu"):
        inside = model(y, physics)
    assert torch.equal(inside, model(y, physics))
