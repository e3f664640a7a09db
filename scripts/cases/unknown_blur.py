"""Simulated captures of every kind that blind estimation meets, each with its truth.

They include what must be left alone or to the blind network. A number always gives the same capture.
"""

import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from deblur._estimation.blur.pyramid import REGION
from deblur._estimation.patches import spread
from scripts.camera import bayer, kernels, optics, processing, sensor
from scripts.camera.arrays import eight_bits, shake_kernel, srgb_to_light, through_a_window, to_tensor
from scripts.camera.captures import capture
from scripts.camera.chance import log_uniform
from scripts.camera.scenes import outline
from scripts.camera.textbook import degrade, reference_kernel
from scripts.cases.subjects import Random, draw_scene, night_light, scenes_of
from scripts.cases.varying import varying_case
from scripts.metrics import LUMA, grey

SIDES = (160, 192, 192, 224, 224, 256, 256, 320, 384)
LARGE_SIDE, REAL_SIDE = 416, 512


@dataclass(frozen=True)
class Shot:
    """A picture as a file's bytes, and in grey what a restoration should make of it.

    That is the picture itself if it has no blur to undo. `kernel` is given if there is only one.
    """

    kind: str
    file: bytes
    truth: NDArray
    kernel: NDArray | None = None

    def image(self) -> Image.Image:
        return Image.open(io.BytesIO(self.file))


def _png(values: NDArray, *, deep: bool = False) -> bytes:
    samples = np.rint(65535 * values.clip(0, 1)).astype(np.uint16) if deep else eight_bits(values)
    Image.fromarray(samples).save(file := io.BytesIO(), "PNG", compress_level=1)
    return file.getvalue()


def _kernel(family: str, side: int, rng: Random) -> NDArray:
    if family == "shake":
        return shake_kernel(int(log_uniform(8, 0.24 * side, rng)), rng, rng.uniform(0.3, 0.8))
    if family == "lens":
        return kernels.Aperture.draw(rng).kernel(log_uniform(2, 0.05 * side, rng)).double().numpy()
    if family == "none":
        return np.ones((1, 1))
    size = {"gaussian": 0.28, "disk": 1.0, "motion": 1.7}[family] * log_uniform(4, 0.09 * side, rng)
    return reference_kernel(family, size, rng.uniform(0, 180))


def _by_a_camera(family: str, subjects: str, data: Path, side: int, rng: Random) -> Shot:
    subject, kernel = str(rng.choice(subjects.split())), _kernel(family, side, rng)
    light = srgb_to_light(draw_scene(data, 3, subject, side + len(kernel) - 1, rng))
    light = bayer.at_night(light * rng.uniform(0.3, 1), rng) if subject == "night" else light
    is_clean = rng.random() < 0.4  # as a large picture is at half size, where a wide kernel is measured
    photons = log_uniform(2e4, 3e5, rng) if is_clean else log_uniform(700, 60000, rng)
    coarsest = 94 if is_clean else 30 if subject == "print" else 65
    shot = bayer.photograph("", light, kernel, photons, rng, (coarsest, 100))
    if family == "none":
        return Shot(f"sharp {subject}", shot.file, grey(shot.image()))
    truth = ndimage.gaussian_filter(grey(shot.truth), bayer.LENS_SIGMA)
    return Shot(f"{family} {subject}", shot.file, truth, kernel)


def _in_town_at_night(families: str, data: Path, _: int, rng: Random) -> Shot:
    """Any camera's JPEG of a scene that is mostly dark, and in parts far brighter than white."""
    family, curve = str(rng.choice(families.split())), sensor.ToneCurve.draw(rng)
    side = int(rng.integers(SIDES[-2], LARGE_SIDE))
    kernel = _kernel(family, side // 2, rng)
    light = night_light(data, side + len(kernel) - 1, rng)
    scene = optics.convolve(light, kernels.gaussian(rng.uniform(0.4, 0.9))).movedim(0, 2).numpy()
    blurred, sharp = (to_tensor(each).float() for each in through_a_window(scene, kernel))
    noise = sensor.demosaic(sensor.expose(blurred, log_uniform(2e3, 2e5, rng), rng) - blurred.clamp(0, 1))
    values = curve.to_display(torch.stack([blurred + noise, sharp]))
    observed, truth = processing.sharpen(values, rng.uniform(0, 0.8) * (rng.random() < 0.5), 1)
    file = processing.jpeg_file(observed, int(rng.integers(80, 100)))
    if family == "none":
        return Shot("sharp night", file, grey(Image.open(io.BytesIO(file))))
    return Shot(f"{family} night", file, grey(processing.to_image(truth)), kernel)


def _by_the_textbook(family: str, subjects: str, data: Path, side: int, rng: Random) -> Shot:
    subject, kernel = str(rng.choice(subjects.split())), _kernel(family, side, rng)
    scene = draw_scene(data, 1, subject, side + len(kernel) - 1, rng)[..., 0]
    quality = int(rng.integers(70, 97)) if rng.random() < 0.25 else None
    noise = log_uniform(0.002, 0.035, rng) * (family != "none" or rng.random() < 0.6)
    case = degrade(str(rng.random()), scene, kernel, noise, quality)
    file = case.jpeg or _png(case.blurred)
    if family == "none":
        return Shot(f"sharp {subject}", file, case.blurred)
    return Shot(f"{family} {subject}", file, case.truth, kernel)


def _by_an_editor(families: str, data: Path, side: int, rng: Random) -> Shot:
    """A filter of the stored values, with no noise but their rounding to 8 or 16 bits."""
    family, subject = (str(rng.choice(each.split())) for each in (families, _ANY))
    kernel = _kernel(family, side, rng)
    blurred, truth = through_a_window(
        draw_scene(data, 1, subject, side + len(kernel) - 1, rng)[..., 0], kernel
    )
    return Shot(f"{family} {subject}", _png(blurred, deep=rng.random() < 0.5), truth, kernel)


def _smoothly_drawn(data: Path, side: int, rng: Random) -> Shot:
    """A sharp drawing, whose edges a renderer or a resizing has smoothed over a pixel or two."""
    subject = str(rng.choice(["pattern", "pattern", "print", "cells"]))
    drawn = ndimage.gaussian_filter(draw_scene(data, 1, subject, side, rng)[..., 0], rng.uniform(0.3, 0.75))
    drawn = (drawn - drawn.min()) / (np.ptp(drawn) or 1) if rng.random() < 0.5 else drawn
    return Shot(f"sharp {subject}", _png(drawn), eight_bits(drawn) / 255)


def _large(kinds: str, data: Path, _: int, rng: Random) -> Shot:
    """A larger part of a photograph, sharp or under a blur that fades to nothing in some part of it."""
    kind = str(rng.choice(kinds.split()))
    scene = scenes_of(data, 3).photograph(LARGE_SIDE, rng).movedim(0, 2).double().numpy()
    if kind == "sharp":
        file = _png(scene + rng.normal(0, rng.uniform(0, 0.01), scene.shape))
        return Shot(kind, file, grey(Image.open(io.BytesIO(file))))
    observed = varying_case(kind, int(rng.integers(1000)), scene) / 255
    return Shot("tilt" if kind == "focus" else kind, _png(observed), scene @ LUMA)


def _in_layers(kind: str, data: Path, side: int, rng: Random) -> Shot:
    shot = capture(scenes_of(data, 1), side, rng, kind)
    observed = eight_bits(shot.observed[0].numpy()) / 255
    truth = observed if kind in ("sharp", "bokeh") else shot.truth[0].double().numpy()
    return Shot(kind, _png(observed), truth, None if shot.kernel is None else shot.kernel.double().numpy())


_ANY = "scene scene scene scene scene print cells pattern"
KINDS: list[tuple[int, Callable[[Path, int, Random], Shot]]] = [
    (5, partial(_by_a_camera, "shake", "scene scene scene scene print")),
    (1, partial(_by_a_camera, "shake", "night label")),
    (3, partial(_in_town_at_night, "shake shake shake lens none none")),
    (4, partial(_by_a_camera, "lens", "scene print print pattern label")),
    (2, partial(_by_a_camera, "none", "scene night print label")),
    (2, partial(_by_the_textbook, "shake", "scene scene scene print")),
    (3, partial(_by_the_textbook, "gaussian", _ANY + " cells")),
    (1, partial(_by_the_textbook, "disk", _ANY)),
    (2, partial(_by_the_textbook, "motion", _ANY)),
    (3, partial(_by_the_textbook, "none", "scene scene print cells pattern pattern soft soft")),
    (1, _smoothly_drawn),
    (3, partial(_large, "roll roll focus focus sharp")),
    (3, partial(_by_an_editor, "gaussian gaussian gaussian disk motion")),
    *((2, partial(_in_layers, kind)) for kind in ("bokeh", "depth", "walk", "tilt")),
    *((1, partial(_in_layers, kind)) for kind in ("sharp", "roll", "pan", "moving")),
]
"""Each way to take a picture, with its share."""


def simulate(data: Path, number: int, series: int = 0) -> Shot:
    """Return a capture of a scene from `data`/training or of a generated one. Series 1 is never fitted."""
    rng, takers = np.random.default_rng([series, number]), [take for n, take in KINDS for _ in range(n)]
    return takers[11 * number % len(takers)](data, int(rng.choice(SIDES)), rng)


def partly_blurred(data: Path, number: int, series: int = 0) -> Shot:
    """Return a capture in which a kernel blurs one part of the frame, and the rest is sharp."""
    rng = np.random.default_rng([series, number, 1])
    side, family = (
        int(rng.choice(SIDES[:-2])),
        str(rng.choice(["shake", "shake", "motion", "disk", "gaussian"])),
    )
    kernel = _kernel(family, side, rng)
    blurred, sharp = through_a_window(
        draw_scene(data, 1, "scene", side + len(kernel) - 1, rng)[..., 0], kernel
    )
    cover = ndimage.gaussian_filter(outline(torch.empty(1, side, side), rng)[0].numpy(), 2)
    mixed = blurred + (cover if rng.random() < 0.7 else 1 - cover) * (sharp - blurred)
    return Shot(
        f"partly {family}",
        _png(mixed + rng.normal(0, log_uniform(0.002, 0.015, rng), mixed.shape)),
        sharp,
        kernel,
    )


def real_shots(data: Path) -> Iterator[Shot]:
    """Yield squares of the tuning halves of the real pairs and of their sharp pictures, and their middles."""
    for group, count in (("walking", 4), ("depth", 2)):
        for path in sorted((data / "photos" / group).glob("*.*"))[::2]:
            blurred, sharp = (grey(Image.open(each)) for each in (path, path.parent / "truth" / path.name))
            for number, box in enumerate(
                [*spread(sharp.shape, REGION, 1), *spread(sharp.shape, REAL_SIDE, count)]
            ):
                yield Shot(f"real-{group}", _png(blurred[box.slices]), sharp[box.slices])
                if group == "depth" or number < 2:
                    yield Shot("real-sharp", _png(sharp[box.slices]), eight_bits(sharp[box.slices]) / 255)
