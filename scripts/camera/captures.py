"""Whole simulated photographs with their truth, by kind of blur."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from scripts.camera import kernels, optics, processing, sensor
from scripts.camera.chance import log_uniform, ramp, smooth_field
from scripts.camera.optics import Blur, Layer
from scripts.camera.scenes import Scenes, lamps, outline, overexpose

MARGIN = 12
"""The rim that is cut from a capture, so that little of the mirrored border shows in it."""

RADII, STREAKS, SOFT_RADII = (1.4, 9.0), (3.0, 25.0), (16.0, 32.0)
"""In pixels: the discs and streaks that are to be undone, and the discs of a ground that is to stay soft."""


@dataclass(frozen=True)
class Capture:
    """A photograph and what a restoration should make of it, in display values.

    `truth` has no noise. `noiseless` is the photograph before noise and compression. `kernel` is given when
    one kernel blurs the whole frame.
    """

    kind: str
    observed: Tensor
    truth: Tensor
    noiseless: Tensor
    kernel: Tensor | None = None


@dataclass(frozen=True)
class Blurs:
    """The blur of each layer, from back to front, and the ground's blur that is to stay."""

    layers: list[Blur]
    wanted: Blur | None = None
    kernel: Tensor | None = None


def _still(light: Tensor) -> Tensor:
    return light


def _size(limits: tuple[float, float], rng: np.random.Generator) -> float:
    """Draw a size with a density between the uniform and the log-uniform. A few exceed the limit."""
    return rng.uniform(*np.sqrt(limits)) ** 2 if rng.random() < 0.92 else limits[1] * rng.uniform(1, 1.7)


def _uniform(kernel: Tensor) -> Blurs:
    return Blurs([partial(optics.convolve, kernel=kernel)], kernel=kernel)


def _sharp(like: Tensor, rng: np.random.Generator) -> Blurs:
    return Blurs([_still] * int(rng.choice([1, 1, 1, 2])))


def _defocus(like: Tensor, rng: np.random.Generator) -> Blurs:
    if rng.random() < 0.2:
        return _uniform(kernels.gaussian(log_uniform(1.1, 4, rng)))
    return _uniform(kernels.Aperture.draw(rng).kernel(_size(RADII, rng)))


def _tilt(like: Tensor, rng: np.random.Generator) -> Blurs:
    middle, along = _size((0.5, 7), rng), ramp(like, rng.uniform(0, 360)) - 0.5
    if rng.random() < 0.4:
        sigmas = (middle / 3 + rng.uniform(0.5, 2) * along).abs()
        return Blurs([partial(optics.vary, sizes=sigmas, kernel=kernels.gaussian, step=0.5)])
    radii = (middle + rng.uniform(1, 4) * along).abs()
    return Blurs([partial(optics.defocus, radii=radii, aperture=kernels.Aperture.draw(rng), step=1.0)])


def _depth(like: Tensor, rng: np.random.Generator) -> Blurs:
    aperture, far = kernels.Aperture.draw(rng), _size((1.5, RADII[1]), rng)
    radii = [far, *(far * rng.random() * (rng.random() < 0.6) for _ in range(rng.choice([1, 1, 2])))]
    radii = radii[::-1] if rng.random() < 0.25 else radii
    return Blurs([partial(optics.convolve, kernel=aperture.kernel(radius)) for radius in radii])


def _bokeh(like: Tensor, rng: np.random.Generator) -> Blurs:
    ground = partial(optics.convolve, kernel=kernels.Aperture.draw(rng).kernel(rng.uniform(*SOFT_RADII)))
    return Blurs([ground, _still], wanted=ground)


def _shake(like: Tensor, rng: np.random.Generator) -> Blurs:
    return _uniform(kernels.shake(_size((4, 22), rng), rng))


def _pan(like: Tensor, rng: np.random.Generator) -> Blurs:
    return _uniform(kernels.path_kernel(kernels.sweep_path(_size(STREAKS, rng), rng, 200), 0.3))


def _walk(like: Tensor, rng: np.random.Generator) -> Blurs:
    """A camera that travels, turns and advances. Some exposures are a mean of a few video frames."""
    length = _size((2, STREAKS[1]), rng)
    steps = int(min(length / 1.3 + 3, rng.integers(7, 14) if rng.random() < 0.3 else 24))
    spread = rng.random() * (3 + 0.35 * length) / max(like.shape[-2:])
    motion = optics.Motion(
        kernels.sweep_path(length, rng, steps),
        degrees=float(np.degrees(rng.normal(0, spread))),
        zoom=rng.normal(0, spread / 2),
        parallax=1 + rng.uniform(0, 0.12) * smooth_field(like, 3, rng),
    )
    nearer = replace(motion, path=motion.path * rng.uniform(1, 1.6))
    return Blurs([partial(optics.move, motion=each) for each in [motion, nearer][: rng.choice([1, 1, 1, 2])]])


def _roll(like: Tensor, rng: np.random.Generator) -> Blurs:
    """A camera that turns about a point in or near the frame, where the picture stays sharp."""
    down, across = rng.uniform(-0.3, 1.3, 2)
    return Blurs([partial(optics.roll, degrees=log_uniform(1, 6, rng), pivot=(down, across))])


def _moving(like: Tensor, rng: np.random.Generator) -> Blurs:
    """An object that moves before a ground at rest, or one that the camera follows, or both in motion."""
    ground, subject = _pan(like, rng).layers[0], _pan(like, rng).layers[0]
    return Blurs([[_still, subject], [ground, _still], [ground, subject]][rng.integers(3)])


KINDS: dict[str, tuple[float, Callable[[Tensor, np.random.Generator], Blurs]]] = {
    "sharp": (0.14, _sharp),
    "bokeh": (0.03, _bokeh),
    "defocus": (0.08, _defocus),
    "tilt": (0.13, _tilt),
    "depth": (0.17, _depth),
    "shake": (0.04, _shake),
    "pan": (0.11, _pan),
    "walk": (0.18, _walk),
    "roll": (0.06, _roll),
    "moving": (0.06, _moving),
}
"""Each kind of capture, with its share of the training examples and the function that draws its blurs."""


def capture(scenes: Scenes, side: int, rng: np.random.Generator, kind: str | None = None) -> Capture:
    """Simulate a square photograph of one of the `KINDS`, which is drawn by its share unless it is given."""
    kind = kind or str(rng.choice(list(KINDS), p=[share for share, _ in KINDS.values()]))
    curve, canvas = sensor.ToneCurve.draw(rng), side + 2 * MARGIN
    ground = _light(scenes, canvas, curve, rng)
    blurs = KINDS[kind][1](ground, rng)
    layers = [Layer(ground, None, blurs.layers[0])]
    layers += [
        Layer(_light(scenes, canvas, curve, rng), outline(ground, rng), blur) for blur in blurs.layers[1:]
    ]
    at_rest = [replace(layer, blur=_still) for layer in layers]
    at_rest[0] = replace(layers[0], blur=blurs.wanted or _still)
    pair = torch.stack([optics.composite(layers), optics.composite(at_rest)])
    if rng.random() < 0.4:  # No lens is perfect, and its own slight blur belongs to the truth.
        pair = optics.convolve(pair, kernels.gaussian(rng.uniform(0.4, 0.9)))
    pair = pair[..., MARGIN:-MARGIN, MARGIN:-MARGIN]
    photons = log_uniform(3e3, 1e6, rng) if rng.random() < 0.85 else log_uniform(150, 3e3, rng)
    noisy = sensor.expose(pair[0], photons, rng)
    if rng.random() < 0.3:  # Demosaicing and noise reduction leave noise that neighbours share.
        noisy = pair[0] + optics.convolve(noisy - pair[0].clamp(0, 1), kernels.gaussian(rng.uniform(0.5, 1)))
    values = curve.to_display(torch.cat([noisy[None], pair]))
    if rng.random() < 0.25:
        values = processing.sharpen(values, rng.uniform(0.2, 1), rng.uniform(0.6, 1.5))
    observed, storage = values[0], rng.random()
    if storage < 0.25:
        observed = processing.jpeg(observed, int(rng.integers(60, 98)))
    elif storage < 0.65:  # The rest have 16 bits, or stand for the reduced copy of a larger picture.
        observed = processing.quantise(observed)
    return Capture(kind, observed, truth=values[2], noiseless=values[1], kernel=blurs.kernel)


def _light(scenes: Scenes, side: int, curve: sensor.ToneCurve, rng: np.random.Generator) -> Tensor:
    light = curve.to_light(scenes.draw(side, rng))
    if rng.random() < 0.4:
        light = overexpose(light, log_uniform(1, 5, rng))
    if rng.random() < 0.1:
        light = light * log_uniform(0.1, 1, rng) + lamps(light, int(rng.integers(1, 8)), rng)
    return light
