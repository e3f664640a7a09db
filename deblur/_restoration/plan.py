"""What is settled once for a whole picture, before any part of it is restored."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from deblur._restoration.blind.search import contradicting
from deblur._restoration.noise import effective_noise, jpeg_step, white_noise
from deblur._restoration.patches import by_detail, sample
from deblur._restoration.spectrum import spectrum_of
from deblur._restoration.trials import Choice, choose
from deblur._restoration.units import Units

PSF_ERROR = 0.0055
"""No real blur is known exactly. The misfit acts as noise of this share of the contrast."""
MOST_DOUBT = 0.4
LEAST_NOISE = 0.0005
"""Of the contrast, even when the noise is given."""

TOO_SHARP = (
    "the picture is sharper than this blur could have left it, so it is unchanged; "
    "give the noise to restore it anyway"
)
LINEAR = "the blur fits best in linear light, so the sRGB curve was undone for the restoration"


@dataclass(frozen=True, eq=False)
class Plan:
    psf: NDArray[np.float64]
    noise: float
    """Given or estimated, as a fraction of full scale."""
    sigma: float
    """The noise that the restoration allows for, in the picture's units."""
    choice: Choice | None
    """None when the picture is best left as it is."""
    strength: float = 1.0
    """The restoration acts as if the noise were this many times smaller."""
    notes: tuple[str, ...] = ()

    @property
    def content(self) -> str:
        return self.choice.content if self.choice else "photo"

    @property
    def margin(self) -> int:
        """The pixels of context that a window needs on each side."""
        return 24 + max(self.psf.shape)


def make_plan(
    pixels: NDArray,
    psf: NDArray,
    *,
    full_scale: float,
    limits: tuple[float, float] | None,
    noise: float | None = None,
    content: str = "auto",
    strength: float = 1.0,
    valid: NDArray | None = None,
    jpeg_table: NDArray | None = None,
) -> Plan:
    """Study samples of (height, width, channels) ``pixels``, which ``psf`` blurred.

    ``limits`` are those of the format, ``noise`` is a fraction of ``full_scale``, ``valid`` is False
    where a pixel is no datum, and ``jpeg_table`` is the luma quantisation of a lossy file.
    """
    dark, light = _range(pixels, valid)
    if dark == light:
        return Plan(psf, noise or 0.0, 0.0, None)
    floor, notes = LEAST_NOISE, []
    if noise is None:
        spectrum = spectrum_of(pixels, valid)
        noise = effective_noise(
            pixels, psf, spectrum, full_scale=full_scale, limits=limits, valid=valid, jpeg_table=jpeg_table
        )
        noise /= full_scale
        floor = max(floor, PSF_ERROR * max(1 - float(np.sum(psf**2)), 0) ** 2)
        # The spectrum's patches cannot hold a wider kernel, so they say nothing against one.
        if spectrum and _width(psf) < 0.6 * spectrum.side:
            finest = white_noise(pixels, psf, limits, valid)
            shown = contradicting(spectrum, psf, finest / pixels.shape[2] ** 0.5, jpeg_step(jpeg_table))
            if shown and shown.family == "none":
                return Plan(psf, finest / full_scale, 0.0, None, notes=(TOO_SHARP,))
            if shown:
                notes.append(f"the picture does not look blurred by this PSF; {shown} fits it better")
    sigma = max(noise * full_scale, floor * (light - dark))

    # Noise widens the range, but a picture that is little more than noise still needs some.
    trim = min(2 * sigma, (light - dark) / 2 - 2 * sigma)
    clipped = _clipped(pixels, valid, limits, lossy=jpeg_table is not None)
    low, high = limits or (-np.inf, np.inf)
    # A limit that the picture does not reach plays no part, so that its type does not change the
    # result. But light is never negative.
    darkest = 0 if sample(pixels, valid).min() >= 0 else low if np.isfinite(clipped[0]) else -np.inf
    scene = (darkest, high if np.isfinite(clipped[1]) else np.inf)
    units = Units(dark + trim, light - trim, (low, high), clipped, scene, full_scale)
    coded = dark >= 0 and light > 0.2 * full_scale and psf.size > 1
    choice = choose(pixels, psf, sigma, units, content, valid, coded)
    # Compression too errs most at edges, but its errors do not ring along the blur.
    choice = replace(choice, doubt=min(choice.doubt / (1 if jpeg_table is None else 6), MOST_DOUBT))
    if choice.units.linear:
        notes.append(LINEAR)
    return Plan(psf, noise, sigma, choice, strength, tuple(notes))


def _width(psf: NDArray) -> float:
    """The diameter of the disc that has this kernel's variance."""
    weights = np.abs(psf) / np.abs(psf).sum()
    offsets = [axis - np.sum(weights * axis) for axis in np.indices(psf.shape)]
    return float(np.sqrt(8 * np.sum(weights * np.square(offsets))))


def _clipped(
    pixels: NDArray, valid: NDArray | None, limits: tuple[float, float] | None, lossy: bool
) -> tuple[float, float]:
    """The values at which the picture was cut off, on each side where more than a stray pixel was."""
    if limits is None:
        return -np.inf, np.inf
    low, high = limits[0], limits[1] * (0.98 if lossy else 1)
    values = sample(pixels, valid)
    crushed, blown = np.mean(values <= low) > 1e-3, np.mean(values >= high) > 1e-4
    return low if crushed else -np.inf, high if blown else np.inf


def _range(pixels: NDArray, valid: NDArray | None) -> tuple[float, float]:
    """The darkest and lightest values but for a few strays, even if one small object is all there is."""
    busiest = by_detail(pixels, 96, valid)[0]
    samples = sample(pixels, valid), sample(pixels[busiest], None if valid is None else valid[busiest])
    ends = np.concatenate([np.quantile(values, [0.002, 0.998]) for values in samples])
    dark, light = float(ends.min()), float(ends.max())
    # The solver's float32 cannot tell jumps apart beside a value that dwarfs the contrast.
    least, most = (float(end(pixels if valid is None else samples[0])) for end in (np.min, np.max))
    short = max((most - least) / 30 - (light - dark), 0)
    return (dark, light + short) if most - light > dark - least else (dark - short, light)
