"""Compact sources of any width, the flux of an object, and the ground round it."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy

import deblur
from scripts.cases import science
from tests.support.exposures import OFFSET, error, exposed, spot, star_field

KERNEL = spot(1.7, 1.7)
STARS = star_field((72, 72), 14)[0]


def hazy(reach=10):
    """A PSF like a widefield one: each plane has the same light, in a spot that widens with depth."""
    depth, down, across = np.ogrid[-6:7, -reach : reach + 1, -reach : reach + 1]
    planes = np.exp(-(down**2 + across**2) / (2 * (1 + (0.8 * depth) ** 2)))
    return planes / planes.sum(axis=(1, 2), keepdims=True) / len(planes)


def radii(shape, centre=None):
    centre = np.divide(shape, 2) if centre is None else centre
    return np.linalg.norm(np.moveaxis(np.indices(shape), 0, -1) - centre, axis=-1)


@pytest.mark.parametrize("widths", [(0.55,), (0.9,), (2,), (0, 1.2)], ids=str)
def test_spots_come_out_as_well_as_from_richardson_lucy(widths):
    bands = np.arange(72) * len(widths) // 72
    scene = sum(ndimage.gaussian_filter(STARS * (bands == n), width) for n, width in enumerate(widths))
    leads = []
    for seed in (1, 2):  # single exposures scatter by 2 dB
        recorded, truth = exposed(scene, KERNEL, 1500, sky=15, seed=seed)
        light = (np.float32(recorded) - OFFSET - 15).clip(0)
        rival = min(
            error(richardson_lucy(light, np.float32(KERNEL), steps, clip=False) + OFFSET + 15, truth)
            for steps in (5, 15, 45, 135, 400)
        )
        leads.append(20 * np.log10(rival / error(deblur.restore(recorded, KERNEL), truth)))
    assert np.mean(leads) > -1


@pytest.mark.parametrize(
    ("shape", "kernel", "size", "tolerance"),
    [((48, 48), KERNEL, 0.5, 0.01), ((48, 48), KERNEL, 5, 0.01), ((16, 24, 24), hazy(), 2.5, 0.03)],
    ids=["point", "disc", "ball"],
)
def test_a_lone_object_keeps_its_flux(shape, kernel, size, tolerance):
    recorded, truth = exposed(1.0 * (radii(shape) < size), kernel, 8000)
    found, true = (
        np.sum(each[radii(shape) < size + 5] - OFFSET - 10.0)
        for each in (deblur.restore(recorded, kernel), truth)
    )
    assert found == pytest.approx(true, rel=tolerance)


def test_a_lone_spot_keeps_its_flux_though_it_hardly_shows_the_gain():
    recorded, truth = exposed(np.exp(-(radii((72, 72)) ** 2) / 2), KERNEL, 30000)
    assert np.sum(deblur.restore(recorded, KERNEL) - 110.0) == pytest.approx(np.sum(truth - 110), rel=0.01)


def test_a_faint_spot_in_a_volume_keeps_its_flux():
    radius = radii((16, 24, 24))
    recorded, truth = exposed(np.exp(-(radius**2) / 2), hazy(), 150, seed=2)
    result = deblur.restore(recorded, hazy(), as_float=True)
    assert np.sum(result[radius < 6] - 110) == pytest.approx(np.sum(truth[radius < 6] - 110), rel=0.03)


def test_beads_of_a_few_photons_are_not_taken_for_a_drawing():
    case = science.exposed("beads", 30, 11)
    assert abs(case.flux_error(deblur.restore(case.recorded, case.kernel))) < 2


def test_the_haze_of_a_neighbour_beside_the_stack_is_not_kept():
    scene = 1.0 * (radii((14, 24, 44), (7, 12, 24)) < 2.5) + 10.0 * (radii((14, 24, 44), (7, 12, 5)) < 2.5)
    recorded, truth = (each[..., 11:35] for each in exposed(scene, hazy(), 4000))
    true = np.sum(truth - OFFSET - 10)
    assert np.sum(recorded - 10.0 - OFFSET) > 1.1 * true
    result = deblur.restore(recorded, hazy(), content="cells", as_float=True)
    assert np.sum(result - OFFSET - 10) == pytest.approx(true, rel=0.01)


def test_a_psf_with_too_much_haze_digs_no_moat():
    nucleus = (radii((44, 44)) < 13) * (np.abs(np.arange(12) - 6) < 3)[:, None, None]
    true = hazy()
    true[6] += 0.25 * true[6] / true[6].sum()
    recorded = exposed(1.0 * nucleus, true / true.sum(), 3000, sky=100)[0] + np.linspace(0, 40, 44)
    assert deblur.restore(recorded, hazy(), content="cells")[6].min() > OFFSET + 90


def test_a_star_that_is_narrower_than_the_psf_has_no_dark_ring():
    scene = 1e-4 * np.tile(np.linspace(0, 4, 64), (64, 1))
    scene[32, 40] = 1
    recorded, truth = exposed(scene, spot(1.6, 1.6), 20000)
    result, ring = deblur.restore(recorded, KERNEL), np.abs(radii((64, 64), (32, 40)) - 4) < 2
    assert np.min(result[ring] - OFFSET) > 0.7 * np.min(truth[ring] - OFFSET)


def test_the_gaps_between_crowded_blobs_are_not_taken_for_moats():
    scene = ndimage.gaussian_filter(1.0 * (np.random.default_rng(0).random((72, 72)) < 0.016), 2.5)
    recorded, truth = exposed(scene, KERNEL, 5000)
    gaps = truth - OFFSET < 0.01 * truth.max()
    surplus = np.mean((deblur.restore(recorded, KERNEL, as_float=True) - truth)[gaps])
    assert surplus < 0.003 * truth.max()


def test_the_psf_is_that_of_the_stars_and_not_of_the_knots_of_a_galaxy(deblur_cli):
    rng, scene = np.random.default_rng(0), 0.02 * np.exp(-radii((160, 160)) / 25)
    for width in rng.uniform(0.9, 2.5, 45):
        knot = np.exp(-((radii(scene.shape, rng.normal(80, 22, 2)) / width) ** 2) / 2)
        scene += rng.uniform(0.3, 2) * knot / knot.sum()
    scene[[14, 20, 140, 146, 80, 16], [20, 138, 16, 144, 146, 84]] += [2, 1, 1.5, 0.7, 0.5, 0.8]
    tifffile.imwrite("in.tif", exposed(scene, kernel := spot(1.2, 1.2), 20000)[0])
    assert (
        deblur_cli(
            "restore", "in.tif", "--psf", "points", "--crop", "0,0,32,32", "--save-psf", "psf.npy"
        ).status
        == 0
    )
    found, kernel = (
        np.pad(each, [((61 - n) // 2,) * 2 for n in each.shape]) for each in (np.load("psf.npy"), kernel)
    )
    assert np.abs(found - kernel).sum() < 0.08


def test_noise_that_resampling_has_calmed_is_not_taken_for_detail():
    kernel, between = spot(1.0, 1.0), np.full((2, 2), 0.25)
    recorded, _ = exposed(np.pad(STARS, (0, 56)), kernel, 3000, sky=100)
    moved = signal.convolve2d(recorded, between, "valid").astype(np.float32)
    result = deblur.restore(moved, ndimage.gaussian_filter(kernel, 0.5), gamma="linear")
    assert result[80:, 80:].std() < moved[80:, 80:].std()


def test_a_measured_psf_may_dip_below_zero():
    kernel = np.pad(spot(0.8, 0.8), 6) + np.random.default_rng(0).normal(0, 3e-5, (19, 19))
    recorded, truth = exposed(np.roll(STARS, 8, (0, 1)), spot(0.8, 0.8), 50000)
    assert error(deblur.restore(recorded, kernel, gain=0), truth) < 0.3 * error(recorded, truth)


def test_each_colour_keeps_its_own_sky():
    light = (ndimage.convolve(1e4 * STARS[:48, :48], KERNEL) + 400)[..., None] * [0.5, 1, 0.3]
    recorded = np.random.default_rng(0).poisson(light).astype(np.uint16)
    result = deblur.restore(recorded, KERNEL, channel_axis=-1, gamma="linear")
    assert np.median(result, axis=(0, 1)) == pytest.approx([200, 400, 120], rel=0.02)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("scale", "gain"), [(1, 1e-40), (2e35, None)])
def test_extreme_numbers_give_a_finite_result(scale, gain):
    recorded = np.float32(exposed(STARS[:32, :32], KERNEL)[0]) * np.float32(scale)
    assert np.isfinite(deblur.restore(recorded, KERNEL, content="points", gain=gain)).all()
