"""Several frames become one picture."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image
from skimage import data

import deblur
from deblur._estimation.blur.estimate import BlurEstimate
from deblur._estimation.blur.score import DO_NOTHING
from deblur._models.normalisation import light_to_srgb, srgb_to_light
from deblur._pipeline.restorer import Restorer
from deblur._psf import families
from scripts.camera.kernels import shake
from scripts.cases.bursts import moved, take_burst
from scripts.metrics import aligned_psnr
from tests.support.exposures import error, exposed, spot, star_field
from tests.support.pictures import psnr, to_bytes

SCENE, THING = data.camera()[70:262, 150:342] / 255, data.brick()[:24, :24] / 255 + 0.2
DISC, FAST = families.disk(5), {"quality": "fast"}
STARS = star_field((80, 80), 16)[0]


def burst_of(kernels, noise, **options):
    return take_burst(SCENE, kernels, noise, np.random.default_rng(0), **{"shift": 2.0} | options)


@pytest.fixture(scope="module")
def burst():
    return burst_of([DISC] * 4, 0.03)


def test_shifted_frames_do_nearly_as_well_as_their_aligned_mean():
    shifted, still = burst_of([DISC] * 8, 0.03), burst_of([DISC] * 8, 0.03, shift=0, degrees=0)
    ideal = psnr(still.truths[0], deblur.restore(np.mean(still.frames, axis=0), DISC, **FAST))
    assert (
        psnr(still.truths[0], deblur.restore(np.stack(shifted.frames), DISC, combine=True, **FAST))
        > ideal - 0.3
    )


def test_what_moves_is_the_references_and_leaves_no_ghost():
    burst = burst_of([DISC] * 4, 0.01, thing=THING)
    result = deblur.restore(burst.frames, DISC, combine=True, reference=2, **FAST)
    alone, truth = deblur.restore(burst.frames[1], DISC, **FAST), burst.truths[1]
    for place in burst.objects:
        assert psnr(truth[place], result[place]) > psnr(truth[place], alone[place]) - 0.05
    assert psnr(truth, result) > psnr(truth, alone) + 0.5


def test_unlike_shake_is_found_from_the_frames_alone(monkeypatch):
    monkeypatch.setattr(Restorer, "estimate", lambda *_, **__: BlurEstimate((DO_NOTHING,), 0.01, 1.0))
    rng = np.random.default_rng(1)
    kernels = [shake(extent, rng).double().numpy() for extent in (11, 8, 12, 10, 9)]
    burst = burst_of(kernels, 0.01)
    output = deblur.restore(burst.frames, combine=True, full_output=True, **FAST)
    (number,) = (number for number, frame in enumerate(output.frames) if frame["reference"])
    truth, alone = burst.truths[number], deblur.restore(burst.frames[number], kernels[number], **FAST)
    assert aligned_psnr(truth, output.image, 8, subpixel=True) > aligned_psnr(truth, alone, 8) + 1
    assert psnr(truth, output.image) > psnr(truth, burst.frames[number]) + 4  # so it is not shifted


def test_crossed_streaks_fill_each_others_gaps():
    psfs = ["motion:9,0", "motion:9,60", "motion:9,120"]
    burst = burst_of([deblur.Blur(psf).kernel for psf in psfs], 0.01)
    result = deblur.restore(burst.frames, psfs, combine=True, reference=1, **FAST)
    assert (
        psnr(burst.truths[0], result)
        > psnr(burst.truths[0], deblur.restore(burst.frames[0], psfs[0], **FAST)) + 2.5
    )


def test_stars_keep_their_flux_under_changing_seeing_haze_and_a_cosmic_ray():
    views = [(1.5, 1, (0, 0)), (2.0, 0.7, (1, -2)), (2.4, 1, (-2, 1))]
    shots = [
        exposed(moved(STARS, 0, shift), spot(width, width), 3e3 * clear / width**2, 40, seed=n)
        for n, (width, clear, shift) in enumerate(views)
    ]
    frames, truth = [frame for frame, _ in shots], shots[0][1]
    frames[1][33, 47] += 20000
    result = deblur.restore(frames, "points", combine=True, gamma="linear", as_float=True)
    assert (result - 140).sum() == pytest.approx((truth - 140).sum(), rel=0.03)
    assert error(result, truth) < 0.6 * error(frames[0], truth) and result[30:36, 44:50].max() < 200


def test_spoiled_frames_are_left_out_and_named(burst, deblur_cli):
    Path("in").mkdir()
    spoiled = {
        "a_black": 0 * burst.frames[0],
        "e_other": data.coins()[:128, :128] / 255,
        "f_small": burst.frames[0][:100],
    }
    for name, frame in (spoiled | {f"b{n}": frame for n, frame in enumerate(burst.frames)}).items():
        Image.fromarray(to_bytes(frame)).save(f"in/{name}.png")
    Path("in/g_cut.png").write_bytes(Path("in/b0.png").read_bytes()[:500])
    options = "--combine", "--psf", "disk:5", "--quality", "fast"
    record = deblur_cli("restore", "in", *options, "-o", "in/all.png", "--json").json
    left_out = [frame["name"] for frame in record["frames"] if frame["left_out"]]
    assert left_out == [str(Path(f"in/{name}.png")) for name in (*spoiled, "g_cut")]
    assert all(name in warning for name, warning in zip(left_out, record["warnings"], strict=True))
    deblur_cli("restore", *sorted(Path("in").glob("b?.png")), *options, "--workers", 2)
    assert np.array_equal(Image.open("in/all.png"), Image.open("in/b0_combined.png"))
    assert b"b0" not in Path("in/all.png").read_bytes()[:2000].partition(b"deblur= ")[0]
    deblur_cli("restore", "in", "--like", "in/all.png", "-o", "again.png")
    assert np.array_equal(Image.open("in/all.png"), Image.open("again.png"))


@pytest.mark.parametrize("name", ["in.tif", "in.ome.tif", "in.fits", "in.npy"])
def test_a_stack_loses_its_axis_of_frames_and_keeps_the_rest(burst, deblur_cli, name):
    stack = np.stack([[frame, 2 * frame] for frame in burst.frames]).astype(np.float32)
    axes = {"axes": "TCYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25}
    if name == "in.tif":
        tifffile.imwrite(name, stack, imagej=True, resolution=(4, 4), metadata={"axes": "TCYX", "unit": "um"})
    elif name == "in.ome.tif":
        tifffile.imwrite(name, stack, photometric="minisblack", metadata=axes)
    else:
        fits.writeto(name, stack) if name == "in.fits" else np.save(name, stack)
    output = deblur_cli("restore", name, "--combine", "--psf", "none", "--axes", "TC", "--json").json[
        "output"
    ]
    result = {".tif": tifffile.imread, ".fits": fits.getdata, ".npy": np.load}[Path(name).suffix](output)
    blurred = burst_of([DISC], 0).frames[0]
    assert result.shape == (2, 128, 128) and error(result[1], 2 * blurred) < 0.56 * error(
        stack[0, 1], 2 * blurred
    )
    if name.endswith(".tif"):
        with tifffile.TiffFile(output) as tiff:
            assert (tiff.series[0].axes, tiff.pages[0].resolution) == ("CYX", (4, 4))


def test_weights_count_as_given(burst):
    still = [burst.frames[0] + noise for noise in np.random.default_rng(0).normal(0, 0.01, (3, 128, 128))]
    result = deblur.restore(still, "none", combine=True, weights=[3, 0, 1])
    assert error(result, 0.75 * still[0] + 0.25 * still[2]) < 0.001


@pytest.mark.quick
@pytest.mark.parametrize(
    ("count", "options", "words"),
    [
        (1, {}, "only one frame"),
        (3, {"psf": ["disk:3", "disk:5"]}, "2 PSFs for 3 frames"),
        (2, {"psf": ["disk:3", "shake"]}, "one known kernel"),
        (2, {"weights": [0, 0]}, "weights"),
        (2, {"reference": 3}, "frame 3 of 2"),
        (2, {"reference": 1, "combine": False}, "frames that are combined"),
        (2, {"psf": "disk:300"}, "larger than the picture"),
    ],
)
def test_refusals(burst, count, options, words):
    with pytest.raises(deblur.InputError, match=words):
        deblur.restore(burst.frames[:count], **{"combine": True} | options)


@pytest.mark.parametrize("widths", [(1.5, 1.5, 1.5), (1.5, 2.3, 1.9)])
def test_a_series_gets_a_psf_for_each_frame_only_if_its_blur_changes(widths):
    stack = np.stack(
        [exposed(STARS, spot(each, each), 4e3 / each**2, 40, seed=n)[0] for n, each in enumerate(widths)]
    )
    output = deblur.restore(stack, "points", axes="T", as_float=True, full_output=True)
    found = [page["check"]["fwhm"][0] for page in output.pages]
    assert len(set(found)) == len(set(widths)) and found == pytest.approx(2.355 * np.array(widths), rel=0.07)
    assert len({page["record"]["prior"] for page in output.pages}) == 1
    assert np.array_equal(deblur.restore(stack, like=output), output.image)


def test_compressed_frames_that_were_shaken_in_linear_light_get_no_false_common_blur(monkeypatch, as_jpeg):
    monkeypatch.setattr(Restorer, "estimate", lambda *_, **__: BlurEstimate((DO_NOTHING,), 0.01, 1.0))
    rng, light = np.random.default_rng(5), srgb_to_light(data.astronaut()[20:212, 130:322] / 255)
    burst = take_burst(light, [shake(extent, rng).double().numpy() for extent in (9, 11, 12)], 0, rng)
    frames = [
        as_jpeg(to_bytes(light_to_srgb(each) + rng.normal(0, 0.008, each.shape)), 92) for each in burst.frames
    ]
    result, truth = (
        deblur.restore(frames, combine=True, reference=1, **FAST),
        255 * light_to_srgb(burst.truths[0]),
    )
    assert psnr(truth, np.asarray(result), 255) > psnr(truth, np.asarray(frames[0]), 255) + 2
