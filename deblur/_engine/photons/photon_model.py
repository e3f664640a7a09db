"""The model under which one channel of linear data is restored."""

import tomllib
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._engine.effort import DRAFT, DRAFT_DESCENT
from deblur._engine.noise.poisson import Camera
from deblur._engine.observation import Observation
from deblur._engine.photons.counts import Counts, core_reach
from deblur._engine.photons.descent import Prior, descend, light_of, with_its_flux
from deblur._engine.photons.positions import spread_by_uncertainty
from deblur._engine.photons.terms import Coherence, Differences, Sparsity, Term
from deblur._engine.presets import power_law
from deblur._engine.stages import Progress

SCENES = ("cells", "filaments", "points")
CONSTANTS: dict[str, dict[str, Any]] = tomllib.loads(
    resources.files(__package__).joinpath("scenes.toml").read_text("utf-8")
)
USUAL_RATIO, TUNED_RATIOS = 60.0, (15.0, 600.0)
"""The power laws pass through their first number at this signal-to-noise ratio of a PSF's area, and stay flat
past the tuned range."""
WELL_SAMPLED = 0.95
"""A PSF whose steps within a plane exceed this share of its values is undersampled, and lets grain in."""
LOUDEST = 1e9
"""Light of more standard deviations is cut off, so that its square stays within float32."""


@dataclass(frozen=True)
class PhotonModel:
    """All that the descent needs besides the picture and the kernel. Levels are in the file's units.

    Attributes
    ----------
    content
        One of `SCENES`.
    camera
        The noise, and the background, under which the scene does not fall.
    brightness
        How far above the background a typical photon finds the blurred picture.
    saturation
        Data at or above this say only that the light was at least so much.
    quality
        "classic", or `DRAFT` for a descent that stops early.
    """

    content: str
    camera: Camera
    brightness: float
    saturation: float = np.inf
    quality: str = "classic"

    def solve(
        self,
        observation: Observation,
        kernel: NDArray,
        *,
        strength: float = 1.0,
        threads: int = 1,
        progress: Progress | None = None,
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the scene and its blur, within the frame. The priors weigh `strength`² times less."""
        camera, (pixels,) = self.camera, observation.pixels
        unit = camera.noise if self.content == "points" else self.brightness
        noise, gain = camera.noise / unit, camera.gain / unit
        light = np.clip(
            (pixels.astype(np.float64) - camera.background) / unit, -LOUDEST * noise, LOUDEST * noise
        )
        counts = Counts(light, observation.seen(), pixels >= self.saturation, kernel, noise**2, gain, threads)
        del light
        norm = float(np.linalg.norm(kernel))
        ratio = np.clip(
            self.brightness / camera.deviation(camera.background + self.brightness) / norm, *TUNED_RATIOS
        )
        steps = np.linalg.norm([np.linalg.norm(np.diff(kernel, axis=axis)) for axis in (-2, -1)])
        coarseness = max(float(steps) / norm / WELL_SAMPLED, 1)
        value = {
            name: power_law(law, (ratio / USUAL_RATIO, coarseness)) if isinstance(law, list) else law
            for name, law in CONSTANTS[self.content + "_volume" * (kernel.ndim == 3)].items()
        }
        priors = _priors(value, 1 / norm, coarseness, strength)
        iterations = DRAFT_DESCENT if self.quality == DRAFT else round(value["iterations"])
        run = descend(counts, priors, _starts(counts, kernel, len(priors)), iterations, 1 - value["friction"])
        for done, amplitudes in enumerate(run, 1):  # noqa: B007
            if progress:
                progress(done / iterations)
        scene = light_of(amplitudes).reshape(counts.shape)
        expected = counts.blurred(scene)
        if "position_spread" in value:
            points = amplitudes[1].reshape(counts.shape) ** 2
            scene += spread_by_uncertainty(points, kernel, counts, value["position_spread"]) - points
        restored = with_its_flux(counts, scene, expected, value["flux_width"])
        return restored * np.float64(unit) + camera.background, expected * np.float64(
            unit
        ) + camera.background


def _priors(value: dict[str, Any], flux_noise: float, coarseness: float, strength: float) -> list[Prior]:
    """Return the prior of the diffuse light, and then that of the points if there are any."""

    def settings(term: str) -> dict[str, Any]:
        own = {
            name.removeprefix(f"{term}_"): each for name, each in value.items() if name.startswith(f"{term}_")
        }
        return own and own | {"weight": own["weight"] / strength**2}

    diffuse: list[Term] = [Coherence(**own)] if (own := settings("coherence")) else []
    diffuse += [
        Differences(order, **own) for order, term in ((1, "steps"), (2, "bends")) if (own := settings(term))
    ]
    if coarseness > 1 and (own := settings("grain")):
        diffuse.append(Differences(1, **own | {"weight": own["weight"] * (coarseness - 1)}))
    points = settings("sparsity")
    return [diffuse, [Sparsity(flux_noise=flux_noise, **points)]] if points else [diffuse]


def _starts(counts: Counts, kernel: NDArray, layers: int) -> list[NDArray]:
    """Start from the back-projected data. A diffuse layer under points gets only what is wider."""
    coverage = np.maximum(counts.back_projected(counts.seen), 1e-4)
    scene = np.maximum(counts.back_projected(counts.light) / coverage, 0)
    if layers == 1:
        return [(scene + np.float32(max(counts.light.mean(dtype=np.float64), 0.01))) / 2]
    sides = [4 * reach + 1 for reach in core_reach(kernel)]
    ground = ndimage.uniform_filter(ndimage.grey_opening(scene, sides, mode="wrap"), sides, mode="wrap")
    return [
        ground + np.float32(0.1 * counts.noise),
        np.maximum(scene - ground, 0) + np.float32(0.1 * counts.noise),
    ]
