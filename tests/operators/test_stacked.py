"""One picture under one kernel stands for many frames."""

import numpy as np
import pytest
from scipy import ndimage

from deblur._estimation.frames.motion import Aligner, Motion
from deblur._operators.stacked import PeriodicDomain, StackedFrames
from scripts.cases.bursts import moved

pytestmark = pytest.mark.quick

RNG = np.random.default_rng(0)
SCENE = ndimage.gaussian_filter(RNG.standard_normal((120, 150)), 2) * 5


def test_the_equivalent_picture_is_the_blurred_scene_with_white_noise():
    scene, noises = np.pad(SCENE[:80, :100], 20), (0.01, 0.02, 0.01)
    domain = PeriodicDomain(scene.shape, 3)
    stack = StackedFrames(domain, domain.spectrum(ndimage.gaussian_filter(scene, 0.5)))
    for noise in noises:
        kernel = RNG.random((5, 7)) ** 6
        frame = ndimage.convolve(scene, kernel / kernel.sum()) + noise * RNG.standard_normal(scene.shape)
        stack.add(frame, kernel / kernel.sum(), noise**-2, np.ones(scene.shape))
    picture, kernel = stack.equivalent()
    error = (picture - ndimage.convolve(scene, kernel))[8:-8, 8:-8]
    assert error.std() == pytest.approx(sum(noise**-2 for noise in noises) ** -0.5, rel=0.08)
    assert np.diff(error).std() == pytest.approx(2**0.5 * error.std(), rel=0.08)


@pytest.mark.parametrize(("degrees", "shift"), [(0.8, (2.3, -3.6)), (-9, (7.2, 5.1)), (178, (3, 4.4))])
def test_a_turned_frame_is_found_and_moved_back(degrees, shift):
    reference, frame = SCENE[10:-10, 10:-10], moved(SCENE, degrees, shift)[10:-10, 10:-10]
    motion = Aligner(reference).find(3 * frame + 1 + 0.1 * RNG.standard_normal(frame.shape))
    assert (np.degrees(motion.angle), motion.down, motion.across) == pytest.approx(
        (degrees, *shift), abs=0.05
    )
    shared = ndimage.binary_erosion(motion.find_covered(np.ones(frame.shape, bool)), iterations=3)
    assert shared.mean() > 0.6 and np.abs(motion.undo(frame[None])[0] - reference)[shared].max() < 0.05


def test_moving_a_frame_keeps_its_finest_noise():
    noise = RNG.standard_normal((1, 100, 100))
    assert np.diff(Motion(0.02, 0.5, 0.5).undo(noise)).std() == pytest.approx(np.diff(noise).std(), rel=0.04)
