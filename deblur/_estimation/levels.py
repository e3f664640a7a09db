"""The range of values that a picture uses, and where its format cut them off."""

import numpy as np

from deblur._engine.observation import Observation
from deblur._engine.units import Units
from deblur._estimation.patches import by_detail, sample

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
    return dark >= 0 and light > DIMMEST_SRGB * observation.full_scale


def clipping(observation: Observation) -> tuple[float, float]:
    """Return the values at which the picture was cut off, or infinity on a side where it was not."""
    if observation.limits is None:
        return -np.inf, np.inf
    low, high = observation.limits
    high *= 1 if observation.jpeg_table is None else LOSSY_WHITE
    values = sample(observation)
    crushed, blown = np.mean(values <= low) > CRUSHED_SHARE, np.mean(values >= high) > BLOWN_SHARE
    return low if crushed else -np.inf, high if blown else np.inf


def units_of(observation: Observation, dark: float, light: float, sigma: float) -> Units:
    """Return units that span a picture whose values run from `dark` to `light` under noise of `sigma`."""
    # Noise widens the range, but a picture that is little more than noise still needs some.
    trim = min(2 * sigma, (light - dark) / 2 - 2 * sigma)
    clipped = clipping(observation)
    low, high = observation.limits or (-np.inf, np.inf)
    # A limit that the picture does not reach plays no part, so that its type does not change the
    # result. But light is never negative.
    darkest = 0 if sample(observation).min() >= 0 else low if np.isfinite(clipped[0]) else -np.inf
    scene = (darkest, high if np.isfinite(clipped[1]) else np.inf)
    return Units(dark + trim, light - trim, (low, high), clipped, scene, observation.full_scale)
