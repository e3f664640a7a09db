import numpy as np
import pytest
import torch

import deblur
from deblur import _linear_native
from deblur._operators import native
from deblur._operators.subspaces.segments import Segments, Stacking


@pytest.fixture(params=["torch", 0, 1, 2])
def path(request, monkeypatch):
    """torch's operations, and the C code in each instruction set that this CPU has."""
    if request.param != "torch" and not _linear_native.use(request.param):
        pytest.skip("this CPU lacks that instruction set")
    if request.param == "torch":
        monkeypatch.setattr(native, "suits", lambda x: False)
    yield
    for isa in range(3):
        _linear_native.use(isa)


def draw(shape, seed):
    return torch.tensor(np.random.default_rng(seed).random(shape))


def formula(x, channel_axis, concavity):
    """Pixel by pixel, as the docstring says it."""
    x = x[None] if channel_axis is None else x.movedim(channel_axis, 0)
    total = x.sum() * 0
    for place in np.ndindex(x.shape[1:]):
        squares = x.new_zeros(())
        for axis in range(len(place))[-2:]:
            for other in {max(place[axis] - 1, 0), min(place[axis] + 1, x.shape[1 + axis] - 1)}:
                squares = (
                    squares + (x[:, *place] - x[:, *place[:axis], other, *place[axis + 1 :]]).square().sum()
                )
        excess = (squares / 2 + 0.1**2).sqrt() - 0.1
        total = total + ((concavity * excess).log1p() / concavity if concavity else excess)
    return 0.3 * total


SHAPES = [((3, width), None) for width in (1, 2, 3, 4, 7, 8, 9, 16, 21, 24)]
SHAPES += [
    ((1, 1), None),
    ((1, 11), None),
    ((2, 3, 5), None),
    ((3, 2, 9), 0),
    ((4, 5, 3), -1),
    ((2, 3, 2, 4), 1),
]


@pytest.mark.parametrize(("shape", "channel_axis"), SHAPES, ids=str)
@pytest.mark.parametrize("concavity", [0, 7])
def test_the_value_and_the_derivatives_are_those_of_the_formula(path, shape, channel_axis, concavity):
    loss = deblur.SmoothedTV(0.3, 0.1, concavity=concavity, channel_axis=channel_axis)
    x, v = draw(shape, 0), draw(shape, 1)
    leaf = x.clone().requires_grad_()
    value = formula(leaf, channel_axis, concavity)
    (gradient,) = torch.autograd.grad(value, leaf, create_graph=True)
    assert float(loss.value(x)) == pytest.approx(value.item(), rel=1e-13, abs=1e-16)
    assert loss._expand(x).value == pytest.approx(value.item(), rel=1e-13, abs=1e-16)
    for scale, whole in ((1, loss), (2, loss + loss)):
        torch.testing.assert_close(whole.gradient(x), scale * gradient.detach(), rtol=0, atol=1e-13)
        product = torch.autograd.grad(gradient, leaf, v, retain_graph=True)[0]
        torch.testing.assert_close(whole.hessian_product(x, v), scale * product, rtol=0, atol=1e-12)


def test_a_transposed_tensor_and_every_symmetry_give_the_same_value(path):
    loss, x = deblur.SmoothedTV(1.0), draw((9, 13), 2)
    torch.testing.assert_close(loss.gradient(x.T), loss.gradient(x).T)
    assert [loss._expand(y).value for y in (x.T, x.flip(0), x.flip(1))] == pytest.approx(
        [float(loss.value(x))] * 3
    )


def test_the_passes_over_segments_agree_with_a_dense_basis(path):
    x, v = draw(150, 3).mul(1.2).floor().cumsum(0).view(2, 75), draw((2, 75), 4)
    segments = Segments(x, Stacking((2, 75), by_columns=False), fused=True)
    basis = (x.flatten()[:, None] == x.unique()).double()
    basis /= basis.norm(dim=0)
    torch.testing.assert_close(segments.reduce(v), v.flatten() @ basis)
    torch.testing.assert_close(segments.expand(segments.levels).flatten(), basis @ segments.levels)


@pytest.mark.parametrize(("arguments", "cause"), [((-1,), "weight"), ((1, 0), "smoothing")])
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(deblur.InputError, match=cause):
        deblur.SmoothedTV(*arguments)
    with pytest.raises(deblur.InputError, match="channel_axis"):
        deblur.SmoothedTV(1, channel_axis=2).value(torch.zeros(3, 3))
