"""Photon counts: the camera, the priors, and the numbers that must hold."""

import numpy as np
import pytest
import tifffile
import torch
from scipy import ndimage, optimize, signal
from skimage import data

import deblur
from deblur._estimation.noise.camera import Calibration, measure
from deblur._losses.padded import pad
from deblur._losses.shot_noise import PoissonNoise
from deblur._util.observation import Observation
from tests.support.exposures import (
    OFFSET,
    bodies,
    error,
    error_of_richardson_lucy,
    exposed,
    spot,
    star_field,
    threads,
)

KERNEL = spot(1.8, 1.8)
SCENES = {"cells": bodies(), "filaments": threads(), "points": star_field()[0]}


def measured(recorded):
    return measure(Observation(recorded[None], 65535, (0, 65535)), KERNEL, Calibration())


@pytest.mark.parametrize("content", SCENES)
@pytest.mark.parametrize("peak", [60, 2000])
def test_each_scene_is_named_keeps_its_flux_and_beats_richardson_lucy(deblur_cli, content, peak):
    recorded, truth = exposed(SCENES[content], KERNEL, peak, sky=peak / 30)
    tifffile.imwrite("in.tif", recorded)
    record = deblur_cli("restore", "in.tif", "--psf", "gaussian:1.8", "--float", "--json").json
    result = tifffile.imread("in_sharp.tif")
    assert record["content"] == content and result.dtype == np.float32
    assert np.mean(result - OFFSET) == pytest.approx(np.mean(recorded - 1.0 * OFFSET), rel=0.01)
    assert error(result, truth) < error_of_richardson_lucy(recorded, KERNEL, truth)


@pytest.mark.parametrize(("gain", "read_noise", "peak"), [(1, 0, 100), (2.5, 2, 500), (0.5, 1.5, 20000)])
def test_the_camera_is_measured_from_the_picture(gain, read_noise, peak):
    found = measured(exposed(bodies((192, 192)), KERNEL, peak, 20, gain, read_noise)[0])
    assert found.counts_photons
    assert found.camera.gain == pytest.approx(gain, rel=0.25)
    assert found.camera.background == pytest.approx(OFFSET + 20 * gain, abs=gain)
    assert found.camera.noise == pytest.approx(gain * np.hypot(20**0.5, read_noise), rel=0.15)


def test_even_noise_is_not_taken_for_photons():
    picture = signal.fftconvolve(3000 * bodies((192, 192)), KERNEL, "same") + 200
    picture += np.random.default_rng(0).normal(0, 15, picture.shape)
    assert not measured(np.uint16(picture)).counts_photons


def test_a_given_camera_is_used_and_reported(deblur_cli):
    tifffile.imwrite("in.tif", exposed(SCENES["cells"], KERNEL)[0])
    given = ("--gain", 1.25, "--offset", 100, "--background", 109)
    record = deblur_cli("restore", "in.tif", "--psf", "gaussian:1.8", *given, "--json").json
    assert (record["gain"], record["background"]) == pytest.approx((1.25, 109))


def test_faint_stars_keep_their_flux_beside_bright_ones():
    scene, places = star_field()
    scene[*places[0]] = 100
    recorded, truth = exposed(scene, KERNEL, 60000 / 1.1, sky=2)
    result = deblur.restore(recorded, KERNEL, as_float=True)
    fluxes = [9 * ndimage.uniform_filter(each - OFFSET - 2.0, 5)[*places.T] for each in (result, truth)]
    assert np.all(fluxes[0] > 0.6 * fluxes[1])
    assert np.median(fluxes[0] / fluxes[1]) == pytest.approx(1, abs=0.05)


def test_a_saturated_star_leaves_no_dark_ring():
    scene, places = star_field()
    scene[*places[14]] = 40
    recorded, _ = exposed(scene, KERNEL, 400_000, sky=300)
    assert (recorded == 65535).sum() > 20
    assert deblur.restore(recorded, KERNEL, as_float=True).min() > OFFSET + 300 - 3 * 300**0.5


@pytest.mark.parametrize(
    ("dtype", "peak", "wider"), [("u1", 120, "u2"), ("u2", 20000, "f4"), ("i2", 9000, "f4")]
)
def test_peaks_that_integers_cannot_hold_take_a_type_that_can(dtype, peak, wider):
    frames = [exposed(SCENES["points"], KERNEL, each, sky=3)[0].astype(dtype) for each in (peak / 50, peak)]
    result = deblur.restore(np.stack(frames), KERNEL, axes="T")
    assert result.dtype == wider and result.max() > np.iinfo(dtype).max
    assert result == pytest.approx(deblur.restore(np.stack(frames), KERNEL, axes="T", as_float=True), abs=1)


def test_a_file_keeps_its_type_unless_that_would_cut_off_a_peak(deblur_cli):
    for peak, dtype in ((500, np.uint16), (20000, np.float32)):
        recorded, truth = exposed(SCENES["points"], KERNEL, peak)
        tifffile.imwrite(f"{peak}.tif", recorded)
        done = deblur_cli("restore", f"{peak}.tif", "--psf", "gaussian:1.8")
        result = tifffile.imread(f"{peak}_sharp.tif")
        assert result.dtype == dtype and ("float32" in done.err) == (dtype == np.float32)
        assert np.mean(result - 100.0) == pytest.approx(np.mean(truth - 100), rel=0.01)


@pytest.mark.parametrize("content", SCENES)
def test_a_simulation_without_noise_is_restored(content):
    result = deblur.restore(blurred := ndimage.convolve(SCENES[content], KERNEL), KERNEL, content=content)
    assert error(result, SCENES[content]) < 0.7 * error(blurred, SCENES[content])


def test_rounding_keeps_a_sky_of_less_than_one_photon():
    recorded, _ = exposed(SCENES["cells"], KERNEL, 8, sky=0.4)
    assert np.mean(deblur.restore(recorded, KERNEL) - 100.0) == pytest.approx(recorded.mean() - 100, rel=0.02)


def test_the_frames_of_a_series_share_their_settings(deblur_cli):
    frames = [exposed(SCENES["filaments"], KERNEL, peak, seed=peak)[0] for peak in (900, 300, 1)]
    tifffile.imwrite("in.tif", np.stack(frames), imagej=True, metadata={"axes": "TYX"})
    pages = deblur_cli("restore", "in.tif", "--psf", "gaussian:1.8", "--json").json["pages"]
    assert len({(page["content"], page["gain"]) for page in pages}) == 1
    fluxes = [
        np.mean(each - 100.0, axis=(1, 2)) for each in (tifffile.imread("in_sharp.tif"), np.stack(frames))
    ]
    assert fluxes[0] == pytest.approx(fluxes[1], rel=0.01)


def test_the_gamma_says_in_which_values_the_blur_happened():
    coded = data.camera()[100:196, 200:296] / 255
    light = np.where(coded > 0.04045, ((coded + 0.055) / 1.055) ** 2.4, coded / 12.92)
    light = ndimage.convolve(light, KERNEL)
    picture = np.uint8(
        np.rint(255 * np.where(light > 0.0031308, 1.055 * light ** (1 / 2.4) - 0.055, 12.92 * light))
    )
    srgb, linear = (
        deblur.restore(picture, KERNEL, gamma=gamma, as_float=True) for gamma in ("srgb", "linear")
    )
    assert error(srgb, 255 * coded) < 0.9 * error(linear, 255 * coded)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"gain": -1}, "the gain is -1"),
        ({"offset": 100, "background": 50}, "below the offset"),
        ({"content": "points", "gamma": "srgb"}, "does not go with"),
        ({"gain": 1, "method": "pgssn"}, "does not go with"),
        ({"axes": "ZZ"}, "at most once"),
    ],
)
def test_options_that_contradict_are_refused(options, words):
    with pytest.raises(deblur.InputError, match=words):
        deblur.restore(np.ones((32, 32)), "gaussian:1", **options)


def test_the_data_step_of_admm_minimises_the_shifted_poisson_likelihood():
    rng, noise, rho = np.random.default_rng(0), PoissonNoise(0.05, 0.004), 0.3
    domain = pad(torch.tensor(rng.uniform(-0.4, 0.4, (1, 4, 4))), np.ones((1, 1)))
    start = rng.uniform(-0.4, 0.4, domain.data.shape)
    copy = start + noise.proximal_step(domain, rho)(torch.tensor(start)).numpy()
    shift = noise.variance / noise.gain
    for at in np.ndindex(1, 4, 4):

        def cost(mean, at=at):
            likelihood = (mean - (domain.data.numpy()[at] + shift) * np.log(mean + shift)) / noise.gain
            return likelihood + rho / (2 * noise.variance) * (mean - start[at]) ** 2

        best = optimize.minimize_scalar(cost, bounds=(1e-6 - shift, 2), options={"xatol": 1e-7}).x
        assert copy[at] == pytest.approx(best, abs=1e-3)


def test_a_calm_ground_under_evenly_rough_marks_does_not_count_photons():
    rng, ramp = np.random.default_rng(0), np.tile(np.r_[np.zeros(90), np.linspace(50, 200, 110)], (200, 1))

    def counts_photons(values):
        observation = Observation(np.rint(values).astype(np.uint8)[None], 255, (0, 255))
        return measure(observation, np.ones((1, 1)), Calibration()).counts_photons

    assert not counts_photons(20 + ramp + rng.normal(0, np.where(ramp > 0, 2, 0.5)))
    assert counts_photons(20 + rng.poisson(10 * ramp + 10) / 10)
