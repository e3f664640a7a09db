"""The blind network: its filters against NumPy and SciPy, and what the shipped weights do to pictures."""

import numpy as np
import pytest
import torch
from scipy import ndimage, signal
from skimage import data, morphology, transform

from deblur._networks import blind, blind_filters, blind_layers
from deblur._networks.weights import load_network
from scripts.metrics import psnr


def restored(picture):
    planes = torch.tensor(np.atleast_3d(picture), dtype=torch.float32).permute(2, 0, 1)
    return blind.restore(planes[None])[0].permute(1, 2, 0).double().numpy().reshape(picture.shape)


def blurred(scene, kernel):
    """Blur the light of a grey or colour scene, and round it to 8 bits."""
    light, reach = np.atleast_3d(scene) ** 2.2, [(side // 2, side // 2) for side in kernel.shape]
    padded = np.pad(light, [*reach, (0, 0)], "symmetric")
    light = signal.fftconvolve(padded, kernel[..., None] / kernel.sum(), "valid").clip(0, 1)
    return np.rint(255 * light ** (1 / 2.2)).reshape(scene.shape) / 255


def gain(scene, picture, result):
    return psnr(scene, result) - psnr(scene, picture)


@pytest.fixture(scope="module")
def scene():
    return transform.downscale_local_mean(data.astronaut() / 255, (2, 2, 1))


def random_planes(*shape):
    return torch.rand(shape, generator=torch.Generator().manual_seed(0))


def test_synthesis_inverts_analysis():
    planes = random_planes(2, 1, 64, 96)
    spectra = blind_filters.analyse(blind_filters.with_rim(planes))
    np.testing.assert_allclose(blind_filters.synthesise(spectra), planes, atol=1e-5)


def test_the_laplacian_and_its_response_are_scipys():
    planes, impulse = random_planes(1, 1, 9, 12), signal.unit_impulse((64, 64))
    np.testing.assert_allclose(
        blind_filters.laplacian(planes)[0, 0], -ndimage.laplace(planes[0, 0]), atol=1e-5
    )
    expected = np.fft.rfft2(-ndimage.laplace(impulse, mode="wrap")).real.ravel()
    np.testing.assert_allclose(blind_filters.laplacian_response(), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("kernel", "width"), [(morphology.disk(6), 12), (np.eye(11), 15.5), (np.ones((1, 9)), 9)]
)
def test_the_bank_holds_a_blur_like_each_disc_and_streak(kernel, width):
    placed = np.pad(kernel / kernel.sum(), [(32 - side // 2, 31 - side // 2) for side in kernel.shape])
    transfer = torch.tensor(np.fft.rfft2(np.fft.ifftshift(placed)).real.ravel())
    transfers, widths = blind_filters.blur_bank()
    errors, index = (transfers - transfer)[:, blind_filters.laplacian_response() < 1].abs().amax(1).min(0)
    assert errors < 0.15
    assert widths[index] == pytest.approx(width, rel=0.1)


def test_the_wiener_filter_of_a_sure_belief_is_the_penalised_least_squares_answer():
    transfers, response = blind_filters.blur_bank()[0], blind_filters.laplacian_response()
    logits = torch.full((len(transfers),), -50.0).index_fill(0, torch.tensor(100), 0)
    careful, _ = blind_layers.Wiener(transfers)(blind_layers.Belief(logits, torch.ones(2), torch.zeros(0)))
    answer = (1 + careful * response).requires_grad_()  # for a picture whose spectrum is 1
    ((transfers[100] * answer - 1) ** 2 + (0.005 + 0.02 * response) * (answer - 1) ** 2).sum().backward()
    assert answer.grad.abs().max() < 1e-4


@pytest.mark.parametrize(
    "kernel", [morphology.disk(3), np.eye(7), np.ones((13, 1))], ids=["disc", "slant", "fall"]
)
def test_it_sharpens_the_brightness_and_the_colours(scene, kernel):
    picture = blurred(scene, kernel)
    result = restored(picture)
    assert gain(scene, picture, result) > 1
    assert gain(*(each[..., 0] / 2 - each[..., 2] / 2 for each in (scene, picture, result))) > 0.2


def test_a_sharp_picture_and_its_grain_stay(scene):
    grainy = (scene + np.random.default_rng(0).normal(0, 0.03, scene.shape)).clip(0, 1)
    for picture in (scene, grainy, np.full((70, 90), 0.4)):
        assert psnr(picture, restored(picture)) > 40


def test_only_the_blurred_half_changes_and_its_blur_is_measured():
    scene = data.gravel()[:192, :448] / 255
    picture = np.hstack([scene[:, :224], blurred(scene, morphology.disk(4))[:, 224:]])
    correction, width = blind.coarse_to_fine(torch.tensor(picture).float()[None, None], blind.load())[
        0
    ].numpy()
    result = picture + correction
    sharp, soft = np.s_[:, :190], np.s_[:, 260:]
    assert psnr(scene[sharp], result[sharp]) > 38
    assert np.median(width[sharp]) < 2 and np.median(width[soft]) == pytest.approx(8, rel=0.25)
    truly_removed = np.mean((picture - scene)[soft] ** 2 - (result - scene)[soft] ** 2)
    assert 0.5 < np.mean(correction[soft] ** 2) / truly_removed < 2  # by which the scales are weighed


def test_a_streak_far_longer_than_the_banks_is_undone_at_a_coarser_scale(scene):
    large = transform.rescale(scene[:160, :160, 1], 4, order=3).clip(0, 1)
    picture = blurred(large, np.eye(37))
    assert gain(large, picture, restored(picture)) > 1.5


def test_a_tile_with_the_stated_reach_gives_the_whole_pictures_answer():
    picture = torch.tensor(blurred(np.tile(data.gravel()[:64] / 255, 2), np.eye(9))).float()[None, None]
    start, inner = 3 * blind.HOP, 40
    tile = blind.load()(picture[..., start : start + inner + 2 * blind.REACH])
    whole = blind.load()(picture)[..., start:]
    np.testing.assert_allclose(*(each.narrow(3, blind.REACH, inner) for each in (tile, whole)), atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (2, 3, 5, 70), (1, 3, 33, 2)])
@pytest.mark.parametrize("dtype", [torch.float16, torch.float64])
def test_any_size_and_type_comes_back_and_the_input_is_untouched(shape, dtype):
    pictures = random_planes(*shape).to(dtype)
    result = blind.restore(pictures)
    assert (result.shape, result.dtype) == (shape, dtype) and 0 <= result.min() <= result.max() <= 1
    assert torch.equal(pictures, random_planes(*shape).to(dtype))
    torch.testing.assert_close(result[-1:], blind.restore(pictures[-1:]), atol=1e-3, rtol=0)


def test_every_tensor_follows_the_pictures_device():
    assert blind.restore(torch.zeros(1, 3, 330, 340, device="meta")).device.type == "meta"


def test_loading_leaves_the_callers_random_numbers_alone():
    before = torch.get_rng_state()
    load_network.cache_clear()
    blind.load()
    assert torch.equal(torch.get_rng_state(), before)


def test_other_numbers_of_channels_are_refused():
    with pytest.raises(ValueError, match="1 or 3"):
        blind.restore(torch.zeros(1, 4, 8, 8))
