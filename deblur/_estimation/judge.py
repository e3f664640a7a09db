"""The judge: the only place that decides which blur a picture has, if any.

A blur's score is the gain in dB that the judge expects from undoing it. It is a weighted sum of the
evidence, so that leaving the picture alone scores 0. ``scripts/tune_judge.py`` fits the weights on
pictures whose truth is known, and writes them to `judge.toml`.
"""

import math
import threading
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import resources

import numpy as np
from scipy import ndimage, special

from deblur._base.notes import Note, warning
from deblur._engine.observation import Observation
from deblur._estimation.evidence import Evidence, evidence_for
from deblur._estimation.noise_level import white_noise
from deblur._estimation.power_spectrum import Spectrum, spectrum_of
from deblur._estimation.proposers.parametric import CLEAR_RATIO, best_of_each_family, is_slight, sharp_cost
from deblur._estimation.pyramid import Layer, Pyramid
from deblur._estimation.ripples import Ripples
from deblur._estimation.variation.fields import FieldFit
from deblur._psf.psf import NO_BLUR, Psf

TABLE: dict[str, dict[str, float]] = tomllib.loads(
    resources.files(__package__).joinpath("judge.toml").read_text("utf-8")
)

CONFIDENT = 0.75
"""Under this probability of being right, the user is warned."""
CONVINCING = 4.0
"""A blur with a lower score leaves room for a much better one, and the search goes on."""
JUDGED_WINDOW = 512
"""The side of the window on which finished kernels are measured."""
LEAST_MATCH = 0.3
"""Kernels that are fitted to sharp photographs match their ripples by less, and true shake by more."""
PLAIN_MATCH = 2 * LEAST_MATCH
"""A blur that matches the ripples so well has found their zeros."""
BETTER_FIT = 0.85
"""A free-form kernel seldom lowers the spectrum's cost under the true named blur to less than this share."""
FAR_BETTER_FIT = 0.5
"""One that halves the cost has found a shape, even if it is too small to leave ripples."""
BETTER_MATCH = 0.03
"""Nor does it match the ripples better than the true named blur by more than about this."""
PLAIN_DISC = 5.0
"""A disc with this score has rings of zeros that no shake gives, whatever else a free kernel may fit."""
CARTOON_RATIO = 10.0
"""What the greatest improvement of the cartoon is worth, as a log posterior ratio of the spectrum."""
FALL_WORTH = 2.0
"""What a Gaussian gains on no blur, in dB, for each factor of e by which its log ratio passes a clear one."""
COPY_WIDTH, COPY_COST, COPY_LEAD = 2.6, 0.7, 2.0
"""A kernel that is fitted under a true Gaussian is at most so many times as wide, leaves at least this share
of the spectrum's cost, and scores at most so many dB more. True shake passes one of these."""
CORE_RADIUS, CORE_SHARE = 2.6, 0.75
"""A free-form kernel with this share of its weight so near its peak is a lens's spot, and no shake."""

FIELD_RATIO, FIELD_SHARE = 0.6, 0.76
"""A field beats a single kernel by this log ratio a patch, and leaves at most this share of its misfit."""
FIELD_PATCHES = 30
"""A picture with room for fewer separate patches needs a greater ratio, in proportion."""
FIELD_WIDTH, FIELD_RANGE = 4.4, 1.6
"""Its wider kernels have this width, and are so many times as wide as its narrower ones."""
BOKEH_RATIO = 0.4
"""If a sharp subject on a blurred ground beats the field by this log ratio a patch, the blur is meant."""

# A given PSF is checked by log posterior ratios of the power spectrum.
CONTRADICTION = 6.0
"""A true blur is never this much less likely than none, however noisy the picture."""
PLAINLY_BLURRED, BEYOND_DOUBT = 12.0, 35.0
"""A blur that is likelier than none by the first ratio is there. By the second, it needs no check."""

TOO_SHARP = warning("the picture is sharper than this blur could have left it; try a smaller blur, or none")


@dataclass(frozen=True, eq=False)
class Contender:
    """A blur and what was measured of it.

    Attributes
    ----------
    psf, proposer
        The blur, and the name of the method that found it.
    features
        Its measurements, by the names of the judge's weights.
    spectrum_cost
        The negative log posterior of the power spectrum under it.
    score
        The gain in dB that the judge expects from undoing it.
    """

    psf: Psf
    proposer: str
    features: dict[str, float] = field(default_factory=dict)
    spectrum_cost: float = math.inf
    score: float = 0.0


class Judge:
    """Measures blurs against one picture, and ranks them. Any thread may call it.

    `spectrum` is that of the picture made `spectrum_shrink` times smaller, and `named_cost` is its
    least cost under a named blur or none.
    """

    def __init__(self, pyramid: Pyramid, spectrum: Spectrum, spectrum_shrink: int, named_cost: float) -> None:
        self._pyramid, self._spectrum, self._spectrum_shrink = pyramid, spectrum, spectrum_shrink
        self.sharp = Contender(NO_BLUR, "no blur", spectrum_cost=sharp_cost(spectrum))
        self._named_cost = min(named_cost, self.sharp.spectrum_cost)
        self._baselines: dict[int, tuple[Evidence, Ripples]] = {}
        self._lock = threading.Lock()

    def rough_score(self, psf: Psf, layer: Layer) -> float:
        """Score a kernel on a small layer, to compare it with others that are also unfinished."""
        return score_of(self._features(psf, layer))

    def weigh(self, psf: Psf, proposer: str, *, polished: bool = False) -> Contender:
        """Measure a blur that is given in the picture's own pixels."""
        features = self._features(psf.scaled(1 / self._pyramid.shrink), self._pyramid.layer(1, JUDGED_WINDOW))
        cost = self._spectrum.fit(psf.scaled(1 / self._spectrum_shrink).kernel, steps=8).cost
        features["spectrum_over_named"] = math.log(cost / self._named_cost)
        if psf.family == "shake":
            features["spectrum_over_sharp"] = math.asinh((self.sharp.spectrum_cost - cost) / CLEAR_RATIO)
            features |= {"polished": float(polished), "width": math.log(psf.width + 1)}
        return Contender(psf, proposer, features, cost, score_of(features))

    def _features(self, psf: Psf, layer: Layer) -> dict[str, float]:
        with self._lock:
            if id(layer) not in self._baselines:
                self._baselines[id(layer)] = evidence_for(NO_BLUR.kernel, layer), Ripples(layer)
        baseline, ripples = self._baselines[id(layer)]
        change = Evidence(*np.subtract(evidence_for(psf.kernel, layer), baseline).tolist())
        fit, kind = (
            ripples.fit(psf.kernel),
            psf.family if psf.family in ("gaussian", "shake") else "disk_or_motion",
        )
        # Past a plain improvement, more of it comes from exaggerating, so these two saturate.
        features = {
            kind: 1.0,
            "clutter": math.tanh(5 * change.clutter),
            "cartoon": math.tanh(4 * change.cartoon),
        }
        features |= {"misfit": change.misfit, "ripple_match": float(fit.match)}
        if kind != "gaussian":  # which has no zeros
            features["ripple_depth"] = fit.depth
        if kind == "shake":
            features |= {"coarse_clutter": change.coarse_clutter, "ripple_explained": fit.explained}
        return features

    def ranking(self, contenders: Sequence[Contender]) -> list[Contender]:
        """Return the blur to undo or `sharp`, and then the best of each other proposer by falling score."""
        chosen = max([self.sharp, *eligible(contenders)], key=lambda each: each.score)
        if chosen is self.sharp:
            named = eligible([each for each in contenders if each.psf.parameters])
            gaussians = (each for each in named if each.psf.family == "gaussian")
            gaussians = (
                self._against_none(each) for each in gaussians if not self._is_ruled_out(each, contenders)
            )
            chosen = max([self.sharp, *gaussians], key=lambda each: each.score)
        best = {chosen.proposer: chosen}
        for each in sorted([self.sharp, *contenders], key=lambda each: -each.score):
            best.setdefault(each.proposer, each)
        return list(best.values())

    def is_plain(self, contenders: Sequence[Contender]) -> bool:
        """Say whether the picture is sharp or its blur is plain, so that no more search is needed."""
        leader = self.ranking(contenders)[0]
        if all(leader is not each for each in contenders):  # no blur, or a Gaussian that only beats that
            return not self._looks_shaken(contenders)
        if leader.psf.family == "gaussian":  # which improves any blurred picture a little
            return not self._is_ruled_out(leader, contenders)
        return leader.psf.family != "shake"  # a named blur leads only if no kernel shows more

    def _looks_shaken(self, contenders: Sequence[Contender]) -> bool:
        """A regular pattern has ripples too, but its spectrum does not fall as a blurred one does."""
        likelier = self.sharp.spectrum_cost - CLEAR_RATIO
        shakes = (each for each in contenders if each.psf.family == "shake")
        return any(_has_ripples(each) and each.spectrum_cost < likelier for each in shakes)

    def _is_ruled_out(self, gaussian: Contender, contenders: Sequence[Contender]) -> bool:
        return self._looks_shaken([each for each in contenders if not _is_a_copy(each, gaussian)])

    def _against_none(self, gaussian: Contender) -> Contender:
        """A Gaussian leaves no ripples, so the fall of the spectrum speaks for it in their place.

        Every blur makes the spectrum fall, so this is no evidence against another blur.
        """
        ratio = max(self.sharp.spectrum_cost - gaussian.spectrum_cost, CLEAR_RATIO)
        return replace(gaussian, score=gaussian.score + FALL_WORTH * math.log(ratio / CLEAR_RATIO))


def score_of(features: Mapping[str, float]) -> float:
    """Return the weighted sum of a blur's measurements."""
    return sum(TABLE["weights"][name] * value for name, value in features.items())


def is_too_slight(psf: Psf) -> bool:
    """Say whether a sharp photograph has as much blur. The default leaves that alone."""
    if psf.parameters:
        return is_slight(psf)
    reach = int(CORE_RADIUS)
    core = np.hypot(*np.mgrid[-reach : reach + 1, -reach : reach + 1]) <= CORE_RADIUS
    return bool(ndimage.correlate(psf.kernel, core * 1.0, mode="constant").max() > CORE_SHARE)


def _has_ripples(contender: Contender) -> bool:
    return contender.features["ripple_match"] >= LEAST_MATCH and not is_too_slight(contender.psf)


def _shows_more(shake: Contender, named: Contender) -> bool:
    """Say whether a free-form kernel accounts for much in the spectrum that a named blur does not."""
    if named.psf.family == "disk" and named.score >= PLAIN_DISC:
        return False
    share = FAR_BETTER_FIT if named.psf.family == "gaussian" and named.score > 0 else BETTER_FIT
    return _has_ripples(shake) and _fits_better(shake, named, share)


def _is_a_copy(shake: Contender, gaussian: Contender) -> bool:
    """Say whether a kernel is only a ragged copy of a Gaussian, which matches ripples of the scene's own."""
    return (
        shake.psf.width < COPY_WIDTH * gaussian.psf.width
        and shake.spectrum_cost > COPY_COST * gaussian.spectrum_cost
        and shake.score < gaussian.score + COPY_LEAD
    )


def _fits_better(shake: Contender, named: Contender, share: float) -> bool:
    """Say whether a kernel matches the ripples better, at under this share of a named blur's cost."""
    matches_better = shake.features["ripple_match"] > named.features["ripple_match"] + BETTER_MATCH
    return matches_better and shake.spectrum_cost < share * named.spectrum_cost


def eligible(contenders: Sequence[Contender]) -> list[Contender]:
    """Return the blurs that may be chosen: the likeliest named one, and the kernels that left ripples.

    Named blurs have one or two parameters each, so the spectrum's likelihood compares them fairly.
    One of them improves any blurred picture a little, so it may not stand in for a kernel that shows more.
    """
    shakes = [each for each in contenders if each.psf.family == "shake" and _has_ripples(each)]
    named = [each for each in contenders if each.psf.parameters and not is_too_slight(each.psf)]
    # Fine texture has more edges once it is sharp, so a costly cartoon is no evidence against a blur.
    named.sort(key=lambda each: each.spectrum_cost + CARTOON_RATIO * min(each.features["cartoon"], 0))
    # The patches are too small to resolve the zeros of a disc or a streak well, and a Gaussian has none.
    zeros = [each for each in named if each.features["ripple_match"] >= PLAIN_MATCH]
    if (
        zeros
        and named[0].psf.family == "gaussian"
        and zeros[0].spectrum_cost < named[0].spectrum_cost + CLEAR_RATIO
    ):
        named = zeros
    if named and named[0].psf.family == "gaussian":
        shakes = [each for each in shakes if not _is_a_copy(each, named[0])]
        if named[0].score > 0:  # a wrong path costs many dB, so a weak one must fit better than the safe blur
            fits = COPY_COST * named[0].spectrum_cost
            shakes = [each for each in shakes if each.score > COPY_LEAD or each.spectrum_cost < fits]
    if named and any(_shows_more(each, named[0]) for each in shakes):
        return shakes
    if named and named[0].score > 0:  # the picture is blurred, so a slight kernel cannot spoil a sharp one
        shakes += [
            each
            for each in contenders
            if each.psf.family == "shake" and _fits_better(each, named[0], FAR_BETTER_FIT)
        ]
    return [*named[:1], *shakes]


def best_field(fits: Iterable[FieldFit], rival: Contender, *, asked: bool) -> Contender | None:
    """Return the likeliest field, if the user `asked` for one or it plainly beats the best single kernel."""
    fit = max(fits, key=lambda each: each.log_ratio, default=None)
    if fit is None:
        return None
    narrow, wide = np.quantile(fit.widths, [0.1, 0.9])
    is_likelier = (
        fit.log_ratio * min(fit.independent / FIELD_PATCHES, 1) > FIELD_RATIO
        and fit.misfit < FIELD_SHARE * fit.uniform_misfit
    )
    is_bokeh = fit.law.name != "roll" and fit.misfit - fit.layered_misfit > BOKEH_RATIO
    if asked or (is_likelier and wide > max(FIELD_WIDTH, FIELD_RANGE * narrow) and not is_bokeh):
        # On the tuning pictures a field gains about 1 dB for each unit of that ratio.
        return Contender(fit.field(), fit.law.name, score=fit.log_ratio)
    return None


def confidence(ranked: Sequence[Contender]) -> float:
    """Return the probability that the first of a ranking is right.

    A blur is right if undoing it gains at least 1 dB. No blur is right if the picture is sharp.
    """
    curve = TABLE["confidence"]
    if ranked[0].psf.family != "none":
        return float(special.expit(curve["blur_slope"] * ranked[0].score + curve["blur_offset"]))
    return float(special.expit(curve["sharp_offset"] - curve["sharp_slope"] * strongest_match(ranked)))


def strongest_match(contenders: Sequence[Contender]) -> float:
    """Return the best match of any blur's ripples with the picture's. It is low in a sharp picture."""
    return max([0.0, *(each.features.get("ripple_match", 0.0) for each in contenders)])


def objection(observation: Observation, psf: Psf) -> Note | None:
    """Return a warning if the picture's power spectrum speaks against a PSF that the user gave."""
    spectrum, kernel = spectrum_of(observation), psf.kernel
    # The spectrum's patches cannot hold a wider kernel, and it cannot tell a slight one from none.
    if spectrum is None or psf.width >= 0.6 * spectrum.side or np.sum(kernel**2) > 0.2:
        return None
    given = spectrum.fit(kernel, steps=8)
    ratio = sharp_cost(spectrum) - given.cost
    if ratio > BEYOND_DOUBT:
        return None
    allowance = 2 * observation.jpeg_step  # the edges of JPEG's blocks pass for fine detail
    best, fit = best_of_each_family(spectrum)[0]
    if is_slight(best) or ratio + given.cost - fit.cost < PLAINLY_BLURRED:
        # Any blur fits a sharp picture, if all the fine detail is taken for noise.
        finest = white_noise(observation, kernel) / observation.channels**0.5
        plausible = np.clip(2.5 * finest / spectrum.scale, 0.025, 0.08) + observation.jpeg_step / 400
        drowned = ratio < -1 and spectrum.noise(kernel, given) > plausible * spectrum.scale
        return TOO_SHARP if drowned or ratio < -CONTRADICTION - allowance else None
    if given.cost - fit.cost > BEYOND_DOUBT + allowance:
        return warning(f"the picture does not look blurred by this PSF; {best.rounded().text} fits it better")
    return None
