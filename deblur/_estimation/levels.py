"""The range of values that a picture uses, and where its format cut them off."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from deblur._estimation.patches import by_detail, sample
from deblur._models.normalisation import Normalisation
from deblur._util.observation import Observation, brightness

STRAYS = 0.002
"""This share of the values at either end does not count towards the contrast."""
WIDEST_RANGE = 30
"""In contrasts. Beside a value that dwarfs the contrast by more, float32 cannot tell jumps apart."""
CRUSHED_SHARE, BLOWN_SHARE = 1e-3, 1e-4
"""A picture is clipped if more of it is black, or white. A few lights ring more than a few shadows."""
DIMMEST_SRGB = 0.2
"""A picture that stays under this share of white is taken for linear data in a wide format."""
LOSSY_WHITE = 0.98
"""Compression scatters clipped highlights down to this share of white."""
NEAR_WHITE = 0.9
"""A camera's tone curve flattens before it clips, so values above this share of white count as lights."""
DUSK, LIT_SHARE, RIM = 0.36, 1e-3, 9
"""A camera exposes for a median of about 0.46 of white. A night scene stays most of a stop under that, and
yet this share of it is lights. Each light's rim is cut out with a square of this side."""


def value_range(observation: Observation) -> tuple[float, float]:
    """Return the darkest and the lightest value but for strays, even if one small object is all there is."""
    samples = sample(observation), sample(observation.window(by_detail(observation, 96)[0]))
    ends = np.concatenate([np.quantile(values, [STRAYS, 1 - STRAYS]) for values in samples])
    dark, light = float(ends.min()), float(ends.max())
    everything = observation.pixels if observation.valid is None else samples[0]
    least, most = float(everything.min()), float(everything.max())
    short = max((most - least) / WIDEST_RANGE - (light - dark), 0)
    return (dark, light + short) if most - light > dark - least else (dark - short, light)


def may_be_srgb(observation: Observation, dark: float, light: float) -> bool:
    """Say whether values that run from `dark` to `light` may follow the sRGB curve."""
    if observation.linear is not None:
        return not observation.linear
    return dark >= 0 and light > DIMMEST_SRGB * observation.full_scale


def is_night(observation: Observation) -> bool:
    """Say whether a photograph shows lights that reach white, on a dark ground.

    Cells and stars are lights on a dark ground too, but their data are linear.
    """
    if observation.linear:
        return False
    values = sample(observation) / observation.full_scale
    is_lit = np.mean(values.max(axis=0) >= NEAR_WHITE) > LIT_SHARE
    return bool(is_lit and np.median(brightness(values)) < DUSK and np.isfinite(clipping(observation)[1]))


def without_lights(observation: Observation) -> Observation:
    """Return a night picture with its lights and their rims marked as invalid."""
    lights = ndimage.maximum_filter(
        observation.pixels.max(axis=0) >= NEAR_WHITE * observation.full_scale, RIM
    )
    return replace(observation, valid=observation.seen() & ~lights)


def clipping(observation: Observation) -> tuple[float, float]:
    """Return the values at which the picture was cut off, or infinity on a side where it was not."""
    low, high = observation.recordable()
    high *= 1 if observation.jpeg_table is None else LOSSY_WHITE
    values = sample(observation)
    crushed, blown = np.mean(values <= low) > CRUSHED_SHARE, np.mean(values >= high) > BLOWN_SHARE
    return low if crushed else -np.inf, high if blown else np.inf


def normalisation_of(observation: Observation, dark: float, light: float, sigma: float) -> Normalisation:
    """Return units that span a picture whose values run from `dark` to `light` under noise of `sigma`."""
    # Noise widens the range, but a picture that is little more than noise still needs some.
    trim = min(2 * sigma, (light - dark) / 2 - 2 * sigma)
    clipped = clipping(observation)
    low, high = observation.recordable()
    # A limit that the picture does not reach plays no part, so that its type does not change the
    # result. But light is never negative.
    darkest = 0 if sample(observation).min() >= 0 else clipped[0]
    scene = (darkest, high if np.isfinite(clipped[1]) else np.inf)
    return Normalisation(dark + trim, light - trim, (low, high), clipped, scene, observation.full_scale)
