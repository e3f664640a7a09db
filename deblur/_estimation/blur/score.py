"""The one score of a blur: its expected gain in dB, less a charge for the risk. Doing nothing scores 0."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import torch

from deblur._estimation.blur.estimators.parametric import CLEAR_RATIO, sharp_cost
from deblur._estimation.blur.features import Features, NetworkView, Trials
from deblur._estimation.blur.gain_model import predict
from deblur._estimation.blur.kernels import similarity
from deblur._estimation.blur.proposals import BEST_STREAKS, Proposals
from deblur._estimation.blur.pyramid import Layer, Pyramid, resampled
from deblur._estimation.blur.spectral_zeros import SpectralZeros, ZerosFit
from deblur._models.everyday import find_coarse_scales, find_correction
from deblur._psf.psf import BY_NETWORK, NO_BLUR, Psf
from deblur._util.context import SERIAL, Context
from deblur._util.observation import Observation
from deblur._util.vectors import repeatable

SCORED_WINDOW = 512
"""The side of the window on which kernels are measured."""
WIDEST, LARGEST_FITTED = 28, 384
"""The score was fitted on pictures up to the second side, and on few kernels over the first width. In a
larger picture, such a kernel is measured at half size."""


@dataclass(frozen=True, eq=False)
class ScoredKernel:
    """A blur, the name of the method that found it, and what `gain_model.Prediction` says of it.

    `confidence`, `is_blurred` and `is_shaken` are probabilities.
    """

    psf: Psf
    estimator: str
    score: float = 0.0
    confidence: float = 1.0
    is_blurred: float = 0.0
    is_shaken: float = 0.0


DO_NOTHING = ScoredKernel(NO_BLUR, "no blur")


def run_the_network(pyramid: Pyramid, context: Context = SERIAL) -> NetworkView:
    """Return what the blind network makes of a pyramid's whole region."""
    plane = Observation(pyramid.display_values()[None])
    correction, width = find_correction(plane, find_coarse_scales(plane, context), context)
    return NetworkView(correction / pyramid.contrast, width)


class _Window:
    """The busiest window of a pyramid's region at one zoom, ready to measure kernels."""

    def __init__(self, pyramid: Pyramid, zoom: float, side: int, network: NetworkView | None) -> None:
        self.layer, self.zoom = pyramid.layer(zoom, side), zoom / pyramid.shrink
        if network:
            correction, width = (resampled(each[self.layer.box.slices], zoom) for each in network)
            network = NetworkView(correction, zoom * width)
        self.trials = Trials(self.layer, network)

    @cached_property
    def zeros(self) -> SpectralZeros:
        return SpectralZeros(self.layer)


class Scorer:
    """Scores blurs against one picture. Any thread may call it.

    `network` is the view of the proposals' region. It is evidence on every kernel, where the network may run.
    """

    def __init__(self, proposals: Proposals, network: NetworkView | None = None) -> None:
        self._proposals, self.pyramid, self.network = proposals, proposals.pyramid, network
        self._window = cache(lambda zoom, side: _Window(self.pyramid, zoom, side, network))
        self._sharp_cost = sharp_cost(proposals.spectrum)
        self._parametric_cost = min(self._sharp_cost, *(fit.cost for _, fit in proposals.fits))

    def weigh(self, psf: Psf, estimator: str, *, refined: bool = False, halved: bool = False) -> ScoredKernel:
        """Score a kernel that is given in the picture's own pixels, but may have been found `halved`."""
        is_wide = psf.width > WIDEST * self.pyramid.shrink and min(self.pyramid.shape) > LARGEST_FITTED
        return _scored(
            psf, estimator, *self.features(psf, refined=refined, zoom=0.5 if is_wide or halved else 1)
        )

    def weigh_the_network(self, smaller: Pyramid | None = None, context: Context = SERIAL) -> ScoredKernel:
        """Score the network on the whole region, or on a `smaller` copy of all the picture."""
        whole = (
            _Window(smaller, 1, max(smaller.shape), run_the_network(smaller, context)) if smaller else None
        )
        return _scored(BY_NETWORK, "blind network", *self.features(BY_NETWORK, window=whole))

    def features(
        self, psf: Psf, *, refined: bool = False, zoom: float = 1, window: _Window | None = None
    ) -> tuple[Features, dict[str, float]]:
        """Return what is measured of a blur in each cell of a window, and in the spectrum.

        The network's window is the whole region, since the busiest part may be the one that is in focus.
        """
        side = max(self.pyramid.shape) if psf is BY_NETWORK else 0
        window = window or self._window(zoom, max(side, SCORED_WINDOW))
        return window.trials.measure(psf.scaled(window.zoom)), self._spectral(psf, window, refined=refined)

    def _spectral(self, psf: Psf, window: _Window, *, refined: bool = False) -> dict[str, float]:
        proposals, zeros, cost = self._proposals, ZerosFit(0, 0, 0), self._parametric_cost
        if psf is not BY_NETWORK:
            zeros = window.zeros.fit(psf.scaled(window.zoom).kernel)
            cost = proposals.spectrum.fit(psf.scaled(1 / proposals.scale).kernel, steps=8).cost
        return {
            **{f"{name} of the zeros": float(value) for name, value in zeros._asdict().items()},
            "misfit": math.log(cost),
            "misfit over parametric": math.log(cost / self._parametric_cost),
            "lead over parametric": math.asinh((self._parametric_cost - cost) / CLEAR_RATIO),
            "lead over sharp": math.asinh((self._sharp_cost - cost) / CLEAR_RATIO),
            "width over parametric": math.log((psf.width + 2) / (proposals.likeliest.width + 2)),
            "side": _side(window.layer),
            "refined": float(refined),
            **_against_the_streaks(psf.scaled(1 / self.pyramid.shrink), proposals),
        }


def _against_the_streaks(psf: Psf, proposals: Proposals) -> dict[str, float]:
    """Each small light draws the kernel, which tells of it where clipping spoils the trial restoration."""
    likenesses = sorted((similarity(psf.kernel, each.kernel) for each in proposals.streaks), reverse=True)
    width = np.median([each.width for each in proposals.streaks[:BEST_STREAKS]] or psf.width)
    return {
        "repetition of the streaks": proposals.repetition**4,
        "likeness to two streaks": sum(each**4 for each in likenesses[:2]),
        "likeness to all streaks": sum(each**4 for each in likenesses),
        "width over the streaks": math.log((psf.width + 2) / (width + 2)),
    }


def _side(layer: Layer) -> float:
    """In a small window, a kernel can match the zeros by chance."""
    return float(np.clip(math.log(layer.grey.size / 256**2), -1, 0.8))


@repeatable()
def _scored(psf: Psf, estimator: str, features: Features, spectral: dict[str, float]) -> ScoredKernel:
    found = predict(features, spectral)
    chances = (float(each.sigmoid()) for each in (found.helps, found.is_blurred, found.is_shaken))
    return ScoredKernel(psf, estimator, float(found.score(torch.tensor(psf is BY_NETWORK))), *chances)
