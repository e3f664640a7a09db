"""The estimate names the blur that was applied, and none where there was none."""

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data, draw

import deblur
from deblur._psf import families


def parsed(estimate):
    family, numbers = estimate.psf.split(":")
    return family, [float(number) for number in numbers.split(",")]


@pytest.mark.parametrize("quality", [None, 85])
@pytest.mark.parametrize(("family", "numbers"), [("gaussian", [2.2]), ("disk", [9.5]), ("motion", [17, 125])])
def test_the_family_and_size_are_found(photograph, capture, as_jpeg, family, numbers, quality):
    picture, _ = capture(photograph, getattr(families, family)(*numbers), 0.01)
    estimate = deblur.estimate_psf(as_jpeg(picture, quality) if quality else picture)
    assert parsed(estimate) == (family, pytest.approx(numbers, rel=0.1 if family == "gaussian" else 0.04))
    assert estimate.confident


def test_a_bent_path_is_found_as_shake(photograph, capture):
    path = np.zeros((17, 17))
    path[draw.bezier_curve(2, 3, 18, 5, 7, 14, 1, path.shape)] = 1
    path /= path.sum()
    estimate = deblur.estimate_psf(capture(photograph, path, 0.005)[0])

    def likeness(kernel):
        return (
            signal.correlate(estimate.kernel, kernel).max()
            / np.linalg.norm(estimate.kernel)
            / np.linalg.norm(kernel)
        )

    assert estimate.psf == "shake"
    assert likeness(path) > max(0.8, likeness(path[::-1, ::-1]) + 0.15)


def test_a_blur_wider_than_the_patches_is_found(capture):
    scene = ndimage.zoom(data.camera() / 255, 1.5, order=1)
    family, numbers = parsed(deblur.estimate_psf(capture(scene, families.motion(75, 30), 0.005)[0]))
    assert (family, numbers) == ("motion", pytest.approx([75, 30], rel=0.04))


@pytest.mark.parametrize("name", ["brick", "page", "checkerboard"])
def test_a_sharp_pattern_is_no_blur(name):
    assert deblur.estimate_psf(getattr(data, name)()[:200, :200]).psf == "none"


@pytest.mark.parametrize("shape", [(1, 1), (9, 200), (26, 26), (100, 100)])
def test_noise_alone_is_no_blur(shape):
    assert deblur.estimate_psf(np.random.default_rng(0).random(shape)).psf == "none"


def test_a_smooth_gradient_is_no_blur():
    down, across = np.indices((200, 200)) / 200
    for picture in (across, np.rint(150 * across), np.exp(-4 * ((across - 0.5) ** 2 + (down - 0.4) ** 2))):
        assert deblur.estimate_psf(picture).psf == "none"
