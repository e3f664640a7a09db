"""The model under which one channel of linear data is restored: a weighted mean of restorations."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from deblur._losses.poisson import PhotonCounts
from deblur._losses.shot_noise import Camera, PoissonNoise
from deblur._models.effort import DRAFT, DRAFT_DESCENT
from deblur._models.photons.corrections import fill_moats, refit_brightness, return_flux
from deblur._models.photons.priors import PLAIN, LightPrior
from deblur._operators.layered import LayeredBlur
from deblur._util.context import SERIAL, Context
from deblur._util.observation import Observation
from deblur._util.vectors import on_host, repeatable

LOUDEST = 1e9
"""Light of more standard deviations is cut off, so that its square stays within float32."""


@dataclass(frozen=True)
class Part:
    """The restoration under a `prior` after so many `steps`, and its `share` of the result."""

    prior: LightPrior
    steps: int
    share: float = 1.0


@dataclass(frozen=True)
class PhotonModel:
    """All that the descent needs besides the picture and the kernel. Levels are in the file's units.

    Attributes
    ----------
    content
        Which of "cells", "filaments" and "points" names the picture best.
    camera
        The noise, and the background, under which the scene does not fall.
    brightness
        How far above the background a typical photon finds the blurred picture.
    saturation
        Data at or above this say only that the light was at least so much.
    parts
        The restorations whose mean is the result.
    quality
        "classic", or `DRAFT` for the largest part alone, stopped early.
    """

    content: str
    camera: Camera
    brightness: float
    saturation: float = np.inf
    parts: tuple[Part, ...] = (Part(PLAIN, 10),)
    quality: str = "classic"

    def counts(self, observation: Observation, device: str = "cpu") -> PhotonCounts:
        """Return the light above the background, in standard deviations of the noise there."""
        camera, (pixels,), valid = self.camera, observation.pixels, observation.seen()
        light = np.clip((pixels.astype(np.float64) - camera.background) / camera.noise, -LOUDEST, LOUDEST)

        def place(values: NDArray) -> Tensor:
            return torch.from_numpy(values.astype(np.float32, order="C")).to(device)

        return PhotonCounts(
            light=place(np.where(valid, light, 0)[None]),
            valid=place(valid),
            most_excess=place(np.where(valid & (pixels >= self.saturation), 0, np.inf)),
            noise=PoissonNoise(1.0, min(camera.gain / camera.noise, LOUDEST)),
        )

    def run(
        self,
        counts: PhotonCounts,
        kernel: NDArray,
        prior: LightPrior,
        stops: Sequence[int],
        strength: float = 1.0,
        tick: Callable[[], None] = lambda: None,
    ) -> Iterator[tuple[Tensor, Tensor]]:
        """As `LightPrior.run`."""
        brightness = float(np.clip(self.brightness / self.camera.noise, 0.01, LOUDEST))
        return prior.run(counts, kernel, brightness, stops, strength, tick)

    @repeatable()
    @torch.inference_mode()
    def fit_without_prior(self, observation: Observation, kernel: NDArray, steps: int) -> NDArray[np.float64]:
        """Return the blur of the scene after so many steps of the plain descent, less the background."""
        ((_, expected),) = self.run(self.counts(observation), kernel, PLAIN, [steps])
        return expected[0].numpy() * np.float64(self.camera.noise)

    @repeatable()
    @torch.inference_mode()
    def solve(
        self,
        observation: Observation,
        kernel: NDArray,
        strength: float = 1.0,
        context: Context = SERIAL,
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the scene and its blur, within the frame. The priors weigh `strength`² times less."""
        counts, runs = self.counts(observation, context.device), self.runs(strength)
        blur = LayeredBlur(kernel, observation.shape, device=context.device)
        done, total, report = itertools.count(1), sum(map(max, runs.values())), context.progress
        scene, fitted = counts.light.new_zeros(1, *blur.padded), torch.zeros_like(counts.light)
        for prior, shares in runs.items():
            stops = sorted(shares)
            results = self.run(counts, kernel, prior, stops, strength, lambda: report(next(done) / total))
            for stop, (own, blurred) in zip(stops, results, strict=True):
                scene.add_(own, alpha=shares[stop])
                fitted.add_(blurred, alpha=shares[stop])
        if kernel.ndim == 2:
            fill_moats(blur, scene, fitted)
            expected = blur(scene[None])
        else:
            expected = refit_brightness(blur, counts, scene, fitted)
        return self._in_file_units(return_flux(blur, counts, scene, expected)), self._in_file_units(fitted)

    def _in_file_units(self, light: Tensor) -> NDArray[np.float64]:
        return on_host(light[0]).numpy() * np.float64(self.camera.noise) + self.camera.background

    def runs(self, strength: float) -> dict[LightPrior, dict[int, float]]:
        """Return for each prior the share of each number of steps. Those of `PLAIN` follow the strength."""
        parts, runs = self.parts, dict[LightPrior, dict[int, float]]()
        if self.quality == DRAFT:
            largest = max(parts, key=lambda part: part.share)
            parts = (replace(largest, steps=min(largest.steps, DRAFT_DESCENT), share=1.0),)
        for part in parts:
            steps = max(round(part.steps * strength), 1) if part.prior == PLAIN else part.steps
            shares = runs.setdefault(part.prior, {})
            shares[steps] = shares.get(steps, 0) + part.share
        return runs
