"""The priors under which photon counts are restored, and the run of the descent under each."""

import tomllib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage
from torch import Tensor

from deblur._losses.poisson import PhotonCounts
from deblur._models.photons.corrections import render_spots, spread_by_uncertainty
from deblur._models.presets import power_law
from deblur._operators.layered import LayeredBlur, Widths, core_reach
from deblur._priors.reweighted import Coherence, Differences, ReweightedPrior, Sparsity
from deblur._solvers.amplitude_descent import LayerPrior, descend
from deblur._util.vectors import on_host

CONSTANTS: dict[str, dict[str, Any]] = tomllib.loads(
    resources.files(__package__).joinpath("scenes.toml").read_text("utf-8")
)
USUAL_RATIO, TUNED_RATIOS = 60.0, (15.0, 600.0)
"""The power laws pass through their first number at this signal-to-noise ratio of a PSF's area, and stay flat
past the tuned range."""
WELL_SAMPLED = 0.95
"""A PSF whose steps within a plane exceed this share of its values is undersampled, and lets noise in."""


@dataclass(frozen=True)
class LightPrior:
    """The `name` of a table of scenes.toml, and the `widths` of each layer of spots over the diffuse one."""

    name: str
    widths: tuple[Widths, ...] = ()

    def constants(self, axes: int) -> dict[str, Any]:
        """Return its table for a picture of so many axes."""
        return CONSTANTS[f"{self.name}_volume" if axes == 3 else self.name]

    def run(
        self,
        counts: PhotonCounts,
        kernel: NDArray,
        brightness: float,
        stops: Sequence[int],
        strength: float,
        tick: Callable[[], None],
    ) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield the padded scenes and their blurs after each of the ascending numbers of steps.

        The noise of `counts` is 1, and the priors weigh `strength`² times less. Each step calls `tick`.
        """
        norm = float(np.linalg.norm(kernel))
        ratio = np.clip(
            brightness / counts.noise.variance_at(np.array(brightness)) ** 0.5 / norm, *TUNED_RATIOS
        )
        steps = np.linalg.norm([np.linalg.norm(np.diff(kernel, axis=axis)) for axis in (-2, -1)])
        coarseness = max(float(steps) / norm / WELL_SAMPLED, 1)
        value = {
            name: power_law(law, (ratio / USUAL_RATIO, coarseness)) if isinstance(law, list) else law
            for name, law in self.constants(kernel.ndim).items()
        }
        widths = [tuple(width / strength**0.5 for width in each) for each in self.widths]
        priors = _layer_priors(value, len(widths), coarseness, strength, 1 if widths else brightness)
        blur = LayeredBlur(kernel, counts.valid.shape, [(), *widths], device=counts.light.device)
        start = _start(counts, kernel, len(widths), brightness, value)
        run = descend(blur, counts, priors, start, stops[-1], 1 - value["friction"], value["overshoot"])
        del start
        for done, amplitudes in enumerate(run, 1):
            tick()
            if done in stops:
                layers = amplitudes * amplitudes
                scene = layers[0].clone()
                for light, own in zip(layers[1:], widths, strict=True):
                    if own:
                        scene += render_spots(light, own)
                    else:
                        scene += spread_by_uncertainty(light, kernel, counts.noise, value["position_spread"])
                yield scene, counts.expect(blur(layers))


PLAIN = LightPrior("plain")
"""No prior at all. The number of steps then limits the noise, as it does for Richardson and Lucy."""


def _layer_priors(
    value: dict[str, Any], spot_layers: int, coarseness: float, strength: float, unit: float
) -> list[LayerPrior]:
    """Return the diffuse layer's prior, whose constants are for light in this `unit`, and then the spots'."""

    def settings(term: str) -> dict[str, Any]:
        own = {
            name.removeprefix(f"{term}_"): each for name, each in value.items() if name.startswith(f"{term}_")
        }
        if "least" in own:
            own |= {"least": own["least"] * unit, "weight": own["weight"] * unit ** (own["concavity"] - 1)}
        return own and own | {"weight": own["weight"] / strength**2}

    diffuse: list[ReweightedPrior] = [Coherence(**own)] if (own := settings("coherence")) else []
    diffuse += [
        Differences(order, **own) for order, term in ((1, "steps"), (2, "bends")) if (own := settings(term))
    ]
    if coarseness > 1 and (own := settings("aliasing")):
        diffuse.append(Differences(1, **own | {"weight": own["weight"] * (coarseness - 1)}))
    spots = (LayerPrior(sparsity=Sparsity(**settings("sparsity"))) for _ in range(spot_layers))
    return [LayerPrior(diffuse), *spots]


def _start(
    counts: PhotonCounts, kernel: NDArray, spot_layers: int, brightness: float, value: dict[str, Any]
) -> Tensor:
    """Start from the back-projected data. A diffuse layer under spots gets only what is wider."""
    blur = LayeredBlur(kernel, counts.valid.shape, device=counts.light.device)
    (scene,) = blur.adjoint(counts.light).div_(blur.adjoint(counts.valid[None]).clamp_(min=1e-4)).relu_()
    if not spot_layers:
        mean = counts.light.mean(tuple(range(1, scene.ndim)), keepdim=True)
        return scene.lerp_(mean.clamp_(min=0.01 * brightness), value["flat_start"])[None]
    sides = [1, *(4 * reach + 1 for reach in core_reach(kernel))]
    opening = ndimage.grey_opening(on_host(scene).numpy(), sides, mode="wrap")
    ground = torch.from_numpy(ndimage.uniform_filter(opening, sides, mode="wrap")).to(scene)
    shares = value.get("wide_start", 1.0) ** np.arange(spot_layers)
    spots = scene.sub_(ground).relu_().add_(0.1)
    return torch.stack([ground.add_(0.1), *(spots * share for share in (shares / shares.sum()).tolist())])
