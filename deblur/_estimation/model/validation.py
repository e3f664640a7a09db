"""Choose a model by hold-out validation: see how well it predicts the hidden pixels of a few patches."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage, special

from deblur._estimation.model.bilevel import find_two_levels, lies_between, share_at_few_levels
from deblur._estimation.patches import by_detail
from deblur._losses.huber import GaussianNoise
from deblur._losses.shot_noise import PoissonNoise
from deblur._models.model import Model
from deblur._models.normalisation import Normalisation
from deblur._models.presets import PHOTO_RANGE
from deblur._psf.basis import KernelBasis
from deblur._psf.psf import Psf
from deblur._util.boxes import Box
from deblur._util.context import SERIAL, Context
from deblur._util.observation import Observation
from deblur._util.vectors import on_host, repeatable

HIDDEN_SHARE = 0.12
"""Few enough that the rest restores as the whole would, and enough to tell models apart."""
BLOCK = 4
"""Coarse noise, as JPEG leaves, is shared by neighbours, so a model that fits it would predict single pixels
best. Squares of this side are hidden then."""
FEWEST_HIDDEN = 30
"""With fewer hidden pixels, chance would choose the model."""
WIDER_RANGE = 1.2
"""If restoring widens the range by more, the photo preset is tried again in the wider units."""

LEVELS_WEIGHT, EVEN_SHARE, PHOTO_SHARE = 0.07, 0.62, 0.45
"""The prior for a graphic, in variances of the noise, is this weight times how far `share_at_few_levels` is
past the even share. Photographs have about the last share, and a smaller one says no more."""
EARNED_UNDER_A_PATH = 0.4
"""A motion kernel is mostly fitted to an ℓ0 latent image, so only this share of a graphic's lead counts."""
USUAL_ERROR = 1.1
"""A right model misses hidden pixels by about so many variances: the noise's, and that of its own fit."""
FOLDS, STANDARD_ERRORS = 4, 2.0
"""Models race over up to so many folds, and one drops out when it trails by so many standard errors."""
TIE, COARSE_TIE = 0.012, 0.03
"""After one fold, a model's weight in its mean with the best falls by e for each such share of the error
that it trails by. Hidden squares tell less surely than single pixels."""
LEAST_WEIGHT = 0.2
"""A second model of less weight is not worth its time."""
CALM = 0.9
"""This share of a graphic's hidden pixels shows its noise. The worst lie at edges."""
LINEAR_WIN = 0.015
"""Linear light mostly wins by several times this where it is right, and by up to 0.01 by chance."""
PLAIN_EDGE_ERROR, MENDED_SHARE, LOSS_TO_RINGS = 0.4, 1 / 3, 0.1
"""Under a wide blur, rings predict hidden pixels better than the truth by up to the last share. So linear
light also wins if it leaves at most the second share of a PSF's error that is at least the first."""

STEEP, FEWEST_STEEP = 10.0, 200
"""An error of the PSF shows only if so many pixels have a squared gradient of this many noise variances."""
EDGE_TOLERANCE = 1.15
"""Under the true PSF, the squared residual at edges is up to this many times that elsewhere."""
TRIMMED, OVER_TRIMMED = 0.05, 4.0
"""A wrong PSF shows at most edges, and a hot pixel at few. So the error is at most so many times what
remains without this share of the worst residuals."""
EDGE_LEVERAGE = 150.0
"""The fit absorbs nearly all of a PSF's error, so the error is this many times what the residual shows."""
USUAL_PSF_ERROR, BEYOND_CHANCE = 0.08, 2.0
"""An estimate from faint edges shrinks to a prior of the first standard deviation. The prior widens to take
in one that passes so many standard errors."""

_Patch = tuple[Observation, NDArray | KernelBasis, NDArray[np.bool_]]


@dataclass(frozen=True)
class Trial:
    """How one model did on the patches.

    Attributes
    ----------
    errors
        The deviance of each hidden pixel.
    values
        The restored pixels in the file's units, as (channels, count).
    misses, squared_gradient
        The squared residual and the squared gradient at each fitted pixel, over the noise's variance.
    """

    model: Model
    errors: NDArray
    values: NDArray
    misses: NDArray
    squared_gradient: NDArray

    @property
    def error(self) -> float:
        """The mean deviance of the hidden pixels."""
        return float(self.errors.mean())

    def psf_error(self) -> float:
        """Estimate `Model.psf_error`. Under the true blur, edges are fitted as closely as the rest."""
        if not self.squared_gradient.size:
            return 0.0
        steep = self.squared_gradient > max(np.quantile(self.squared_gradient, 0.95), STEEP)
        if steep.sum() < FEWEST_STEEP:
            return 0.0
        misses = self.misses[steep], self.misses[~steep]
        trimmed = (each[each <= np.quantile(each, 1 - TRIMMED)] for each in misses)
        whole, usual = (edges.mean() - EDGE_TOLERANCE * rest.mean() for edges, rest in (misses, trimmed))
        leverage = EDGE_LEVERAGE / self.squared_gradient[steep].mean()
        error, chance = (
            leverage * min(whole, OVER_TRIMMED * usual),
            leverage * misses[1].std() / steep.sum() ** 0.5,
        )
        prior = max(USUAL_PSF_ERROR**2, error**2 - (BEYOND_CHANCE * chance) ** 2)
        return round(max(float(error * prior / (prior + chance**2)), 0.0), 2)

    def beats(self, other: "Trial", margin: float) -> bool:
        """Say whether the error is less by the share `margin`, after half a standard error for chance."""
        gain = other.errors - self.errors
        return bool(gain.mean() - 0.5 * gain.std() / np.sqrt(gain.size) > margin * other.errors.mean())

    def mends_the_edges_of(self, other: "Trial") -> bool:
        """Say whether what looked like a plain error of the PSF was one of the other model."""
        error = other.psf_error()
        is_mended = error > PLAIN_EDGE_ERROR and self.psf_error() < MENDED_SHARE * error
        return is_mended and self.beats(other, -LOSS_TO_RINGS)


class HoldOut:
    """A few patches of a picture, from the busiest to an ordinary one, with some pixels hidden.

    `context` is told the share that is done of each restoration of a patch. `holed` marks the pixels of a
    patch that were only interpolated, whose misses would pass for an error of the PSF. `coarse` says that
    the noise is not white.
    """

    def __init__(
        self,
        observation: Observation,
        psf: Psf,
        sigma: float,
        gain: float = 0.0,
        context: Context = SERIAL,
        holed: Callable[[Observation], Observation] | None = None,
        *,
        coarse: bool = False,
    ) -> None:
        self._gain, self._context, self._tie = gain, context, COARSE_TIE if coarse else TIE
        self.observation, self.sigma, kernel = observation, sigma, psf.kernels
        side = 100 + min(span := max(kernel.shape[-2:]), 150)
        ranked = by_detail(observation, side)
        count = int(np.clip(observation.box.size // (2 * side**2), 1, 2))
        self._trials: dict[Model, Trial] = {}

        def cut(box: Box, fold: int = 0) -> _Patch:
            patch = observation.window(box)
            # Near the rim much of the scene is unknown, and every model is guessing.
            rim = min(span, min(box.shape) // 4) | 1
            inner = ndimage.minimum_filter(patch.seen(), rim, mode="constant")
            blur = psf.over(patch.box)
            patch = replace(holed(patch) if holed else patch, origin=None)
            return patch, blur, inner & patch.seen() & _hidden(box, fold, coarse=coarse)

        self._patches = [cut(box) for box in ranked[:: max(1, len(ranked) // 3)][:count]]
        self._further = lambda fold: cut(ranked[fold % len(ranked)], fold)

    @property
    def hidden(self) -> int:
        """The number of hidden pixels."""
        return sum(int(hidden.sum()) for *_, hidden in self._patches)

    def run(self, model: Model) -> Trial:
        """Restore the patches without their hidden pixels, side by side. No model runs twice."""
        if (model := replace(model, gain=self._gain)) not in self._trials:
            measured = self._context.map(lambda patch: self._measure(model, *patch), self._patches)
            joined = (np.concatenate(parts, axis=-1) for parts in zip(*measured, strict=True))
            self._trials[model] = Trial(model, *joined)
        return self._trials[model]

    def excess_noise(self, model: Model) -> float:
        """Return how many times the noise the hidden pixels scatter, and at least 1."""
        if self.hidden < FEWEST_HIDDEN:
            return 1.0
        errors = np.sort(self.run(replace(model, psf_error=0.0, second=None)).errors)
        expected = special.chdtr(3, special.chdtri(1, 1 - CALM)) / CALM  # the mean of a χ² that is cut off
        return max(round(float(errors[: round(CALM * errors.size)].mean() / expected) ** 0.5, 2), 1.0)

    def race(self, trials: Sequence[Trial]) -> tuple[Trial, tuple[float, Model] | None]:
        """Return the best of some trials, and the `Model.second` that goes with it.

        A few edges hardly tell graphics apart. So while chance could explain a lead, the contenders predict
        other pixels of a further patch.
        """
        errors = {each.model: [each.errors] for each in trials}

        def gap(model: Model, best: Model) -> NDArray:
            return np.concatenate(
                [own - least for own, least in zip(errors[model], errors[best], strict=False)]
            )

        def is_close(gaps: NDArray) -> bool:
            return bool(gaps.mean() <= STANDARD_ERRORS * gaps.std() / np.sqrt(gaps.size))

        close = list(errors)
        for fold in range(1, FOLDS + 1):
            best = min(close, key=lambda model: np.concatenate(errors[model]).mean())
            close = [model for model in close if is_close(gap(model, best))]
            if len(close) < 2 or fold == FOLDS:
                break
            patch = self._further(fold)
            for model in close:
                errors[model].append(self._measure(model, *patch)[0])

        winner = self._trials[best]
        odds = {
            model: -gap(model, best).mean() * np.sqrt(len(folds)) / (self._tie * winner.error or 1)
            for model, folds in errors.items()
            if model != best
        }
        seconds = [(min(round(float(special.expit(each)), 1), 0.5), model) for model, each in odds.items()]
        # Soft and hard edges err differently, so their mean gains more than that of two of a kind.
        return winner, max(
            (each for each in seconds if each[0] >= LEAST_WEIGHT),
            key=lambda each: (each[1].preset != best.preset, each[0]),
            default=None,
        )

    @repeatable()
    def _measure(
        self, model: Model, patch: Observation, blur: NDArray | KernelBasis, hidden: NDArray
    ) -> tuple[NDArray, ...]:
        """Return one patch's part of each array of a `Trial`."""
        shown, variance = replace(patch, valid=patch.seen() & ~hidden), model.units.noise(self.sigma) ** 2
        context = replace(self._context, threads=max(self._context.threads // len(self._patches), 1))
        domain, x = model.solve(shown, blur, self.sigma, context=context)
        blurred, data, weights = (on_host(each) for each in (domain.blur(x), domain.data, domain.weights))
        predicted, restored = (
            model.units.to_file(domain.crop(on_host(each)).numpy()) for each in (blurred, x)
        )
        middle = (model.units.dark + model.units.light) / 2
        noise = PoissonNoise(1.0, self._gain / self.sigma) if self._gain else GaussianNoise(1.0)
        pair = (
            torch.from_numpy((each[:, hidden] - middle) / self.sigma) for each in (predicted, patch.pixels)
        )
        fitted = (weights[0] > 0) & ((data > domain.clipped[0]) & (data < domain.clipped[1])).all(0)
        return (
            noise.deviance(*pair).mean(0).numpy(),
            restored[:, patch.seen()],
            (weights * (blurred - data) ** 2).mean(0)[fitted].numpy() / variance,
            on_host(domain.squared_gradient())[fitted].numpy() / variance,
        )


def _hidden(box: Box, fold: int, *, coarse: bool) -> NDArray[np.bool_]:
    """Return scattered pixels, or squares that do not touch and that each lie in one block of JPEG."""
    if not coarse:
        return np.random.default_rng(fold).random(box.shape) < HIDDEN_SHARE
    down, across = np.ix_(*(np.arange(each.start, each.stop) // BLOCK for each in box.slices))
    return (down + 3 * across) % round(1 / HIDDEN_SHARE) == fold


def choose_model(
    hold_out: HoldOut,
    units: Normalisation,
    content: str,
    *,
    may_be_srgb: bool,
    is_path: bool,
    allowance: float = 0.0,
) -> Model:
    """Return the best model of the kind `content`, given `units` that span the blurred picture.

    `allowance` is the share of the noise's variance that the picture does not have. Only the weakest prior
    profits from its absence, so errors that such noise would cause do not tell the picture's kind.
    """
    if hold_out.hidden < FEWEST_HIDDEN:
        return Model(units, "soft" if content == "graphic" else "photo")
    # A blur lowers the contrast of fine detail, so the true range shows only after a first try.
    photo = hold_out.run(Model(units.widened(PHOTO_RANGE)))
    dark, light = np.quantile(photo.values, [0.005, 0.995])
    wider = replace(units, dark=min(units.dark, float(dark)), light=max(units.light, float(light)))
    if wider.light - wider.dark > WIDER_RANGE * (units.light - units.dark):
        units, photo = wider, hold_out.run(Model(wider.widened(PHOTO_RANGE)))
    if may_be_srgb:
        linear = hold_out.run(Model(replace(units, linear=True)))
        if linear.beats(photo, LINEAR_WIN) or linear.mends_the_edges_of(photo):
            units, photo = linear.model.units, linear
    if content == "photo":
        return replace(photo.model, psf_error=photo.psf_error())

    def wins(graphic: Trial) -> bool:
        least = USUAL_ERROR * allowance
        lead = (max(photo.error, least) - max(graphic.error, least)) / max(photo.error, 1)
        share = max(share_at_few_levels(graphic.values), PHOTO_SHARE)
        earned = min(lead, EARNED_UNDER_A_PATH * lead) if is_path else lead
        return content == "graphic" or earned + LEVELS_WEIGHT * (share - EVEN_SHARE) > 0

    graphics = list(_graphics(hold_out, units, lambda soft: soft.error < photo.error or wins(soft)))
    if not any(map(wins, graphics)):
        return replace(photo.model, psf_error=photo.psf_error())
    best, second = hold_out.race(graphics)
    return replace(best.model, psf_error=min(photo.psf_error(), best.psf_error()), second=second)


def _graphics(hold_out: HoldOut, units: Normalisation, promises: Callable[[Trial], bool]) -> Iterator[Trial]:
    """Try the presets for graphics. Unless the softest `promises` well, a harder one would not."""
    yield (soft := hold_out.run(Model(units, "soft")))
    levels = find_two_levels(soft.values)
    if promises(soft):
        yield (hard := hold_out.run(Model(units, "hard")))
        if levels and hard.error < soft.error:  # whose edges then draw the levels together least
            levels = find_two_levels(hard.values) or levels
    if levels and lies_between(hold_out.observation, levels, hold_out.sigma):
        inked = replace(units, dark=levels[0], light=levels[1])
        yield from (hold_out.run(Model(inked, preset, bilevel=True)) for preset in ("soft", "hard"))
