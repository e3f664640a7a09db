"""Weigh the evidence of the spectrum and of the edges, and name the blur."""

import math
from dataclasses import dataclass, replace

import numpy as np

from deblur._base.notes import Note, warning
from deblur._engine.observation import Observation
from deblur._estimation.detail import WIDEST_SHAKE, Detail
from deblur._estimation.noise_level import effective_noise, white_noise
from deblur._estimation.power_spectrum import Spectrum, SpectrumFit, spectrum_of
from deblur._estimation.proposers.parametric import Scored, best_of_each_family, is_slight, sharp_cost
from deblur._psf.families import Kernel
from deblur._psf.psf import NO_BLUR, Psf, PsfRequest, centred

# Leads are differences of the spectrum's cost, a negative log posterior.
SOME_LEAD, CLEAR_LEAD, SHAKE_LEAD = 5.0, 15.0, 27.0
EDGE_WEIGHT = 40.0
"""The lead that cleaner edges are worth, for each unit of the log of their energy."""
WIDE = 36
"""A blur of more pixels is measured in a smaller copy of the picture."""
POINT_LIKE = 0.06
"""The Σk² above which a free-form kernel is about a point; a Gaussian has it at σ = 1.15."""

FEWEST_PIXELS = 48 * 48
"""In fewer, a smooth gradient passes for a wide blur."""
CONTRADICTION, PLAINLY_BLURRED, BEYOND_DOUBT = 6.0, 12.0, 35.0

NOTHING_FOUND = warning("no blur was found")
TOO_PLAIN = warning("no blur was found: the picture is too small or too plain to show one")
TOO_SMALL = warning(
    "no blur was found: the picture is too small to show one; give it with --psf",
    "no blur was found: the picture is too small to show one; give it as psf",
)
WEAK = warning(
    "the evidence for this blur is weak; compare the candidates by eye with `deblur estimate --figure`",
    "the evidence for this blur is weak; try the other candidates that estimate_psf returns",
)
TOO_SHARP = warning(
    "the picture is sharper than this blur could have left it, so it is unchanged; "
    "give the noise to restore it anyway"
)


@dataclass(frozen=True, eq=False)
class Verdict:
    """The blurs that were considered with their scores, the chosen one first, and the noise under it."""

    ranked: tuple[tuple[Psf, float], ...]
    noise: float
    confident: bool
    notes: tuple[Note, ...]

    @property
    def psf(self) -> Psf:
        return self.ranked[0][0]


@dataclass(frozen=True, eq=False)
class _Contender:
    blur: Psf | None
    kernel: Kernel
    lead: float
    edges: float

    @property
    def score(self) -> float:
        return self.lead - EDGE_WEIGHT * math.log(min(self.edges, 1.0))


@dataclass(frozen=True)
class _Ranking:
    ranked: list[_Contender]
    confident: bool
    cramped: bool
    shrink: int


def lead_over_sharp(spectrum: Spectrum, fit: SpectrumFit) -> float:
    return sharp_cost(spectrum) - fit.cost


def objection(observation: Observation, psf: Psf) -> Note | None:
    """Say so if the picture's spectrum speaks against a PSF."""
    spectrum, kernel = spectrum_of(observation), psf.kernel
    weights = np.abs(kernel) / np.abs(kernel).sum()
    offsets = [axis - np.sum(weights * axis) for axis in np.indices(kernel.shape)]
    if spectrum is None or np.sqrt(8 * np.sum(weights * np.square(offsets))) >= 0.6 * spectrum.side:
        return None
    given = spectrum.fit(kernel, steps=8)
    lead = lead_over_sharp(spectrum, given)
    if np.sum(kernel**2) > 0.2 or lead > BEYOND_DOUBT:
        return None
    allowance = 2 * observation.jpeg_step
    best, fit = best_of_each_family(spectrum)[0]
    if is_slight(best) or lead + given.cost - fit.cost < PLAINLY_BLURRED:
        finest = white_noise(observation, kernel) / observation.channels**0.5
        plausible = np.clip(2.5 * finest / spectrum.scale, 0.025, 0.08) + observation.jpeg_step / 400
        drowned = lead < -1 and spectrum.noise(kernel, given) > plausible * spectrum.scale
        return TOO_SHARP if drowned or lead < -CONTRADICTION - allowance else None
    if given.cost - fit.cost > BEYOND_DOUBT + allowance:
        return warning(f"the picture does not look blurred by this PSF; {best.rounded().text} fits it better")
    return None


def judge(observation: Observation, request: PsfRequest, noise: float | None = None) -> Verdict:
    """Estimate the blur of a picture. `noise`, if it is known, is a fraction of full scale."""
    finest, shake, full_scale = spectrum_of(observation), request.kind == "shake", observation.full_scale

    def noise_under(kernel: Kernel) -> float:
        return effective_noise(observation, kernel, finest) if noise is None else noise * full_scale

    def too_plain(note: Note = TOO_PLAIN) -> Verdict:
        return Verdict(((NO_BLUR, 0.0),), noise_under(NO_BLUR.kernel) / full_scale, False, (note,))

    if finest is None:
        return too_plain()
    shrink, spectrum, found = _at_the_right_scale(observation, finest)
    grey_noise = noise_under(found[0][0].scaled(shrink).kernel) / math.sqrt(observation.channels)
    detail = Detail(observation, grey_noise, shrink)
    verdict = _weigh(detail, spectrum, found, shake)
    # A gradient, a glow or a set of stripes lacks detail, and takes the widest blur that is on offer.
    blur = verdict.ranked[0].blur
    if blur and blur.extent / shrink > (0.9 if blur.family == "gaussian" else 0.98) * (spectrum.side / 2 - 2):
        return too_plain()
    if (
        verdict.cramped
        and min(observation.shape) >= 3 * shrink * 192
        and (coarse := spectrum_of(observation, 3 * shrink))
    ):
        wider = _weigh(
            Detail(observation, grey_noise, 3 * shrink), coarse, best_of_each_family(coarse), shake
        )
        if wider.ranked[0].blur is None and wider.confident:
            verdict = wider

    ranked = tuple((_full_size(each, verdict.shrink), each.score) for each in verdict.ranked)
    psf = ranked[0][0]
    if not shake and psf is not NO_BLUR and observation.box.size < FEWEST_PIXELS:
        return too_plain(TOO_SMALL)
    notes = (NOTHING_FOUND,) * (psf is NO_BLUR) + (WEAK,) * (not verdict.confident)
    return Verdict(ranked, noise_under(psf.kernel) / full_scale, verdict.confident, notes)


def _weigh(detail: Detail, spectrum: Spectrum, found: list[Scored], force_shake: bool) -> _Ranking:
    """Judge the spectrum's favourites, a free-form kernel and no blur by the edges as well."""
    least_cost = min(fit.cost for _, fit in found)
    none_cost = sharp_cost(spectrum)
    sharp = _Contender(NO_BLUR, np.ones((1, 1)), 0.0, 1.0)
    sharp_edges = detail.energy(sharp.kernel)

    def judged(blur: Psf | None, kernel: Kernel, cost: float) -> _Contender:
        return _Contender(blur, kernel, none_cost - cost, detail.energy(kernel) / sharp_edges)

    named, slight_lead = [], 0.0
    for blur, fit in found:
        if is_slight(blur.scaled(detail.shrink)):
            slight_lead = max(slight_lead, none_cost - fit.cost)
            continue
        likely_gaussian = blur.family == "gaussian" and fit.cost < least_cost + CLEAR_LEAD
        measured = detail.gaussian_near(blur.size) if likely_gaussian else blur
        named.append(judged(measured.scaled(detail.shrink).rounded(), blur.kernel, fit.cost))
    streaks = [each for each in named if each.blur and each.blur.family == "motion"]
    if len(streaks) == 2:
        named.remove(min(streaks, key=lambda each: each.lead - EDGE_WEIGHT * math.log(each.edges)))
    named.sort(key=lambda each: -each.score)
    kernel = detail.shake()
    free = judged(None, kernel, spectrum.fit(kernel, steps=8).cost)

    chosen, confident = (
        (free, free.lead > CLEAR_LEAD) if force_shake else _decide(named, free, sharp, slight_lead)
    )
    cramped = max(kernel.shape) >= WIDEST_SHAKE - 2 and (
        chosen is free or free.lead > chosen.lead + SOME_LEAD
    )
    if chosen is free:
        chosen = free = replace(free, kernel=detail.polished(kernel))
    others = sorted(
        (each for each in (*named, free, sharp) if each is not chosen), key=lambda each: -each.score
    )
    return _Ranking([chosen, *others], confident, cramped, detail.shrink)


def _at_the_right_scale(observation: Observation, spectrum: Spectrum) -> tuple[int, Spectrum, list[Scored]]:
    """Shrink the picture by threes for as long as that shows a blur too wide for the finer scale."""
    shrink, found = 1, best_of_each_family(spectrum)
    while min(observation.shape) >= 3 * shrink * 128 and (coarse := spectrum_of(observation, 3 * shrink)):
        coarse_found = best_of_each_family(coarse)
        (blur, fit), (fine_blur, fine_fit) = coarse_found[0], found[0]
        to_beat = CLEAR_LEAD
        if fine_blur.family != "gaussian" and not is_slight(fine_blur) and fine_blur.extent < 1.2 * WIDE:
            to_beat = max(to_beat, lead_over_sharp(spectrum, fine_fit))
        if 3 * blur.extent < WIDE or lead_over_sharp(coarse, fit) < to_beat:
            break
        shrink, spectrum, found = 3 * shrink, coarse, coarse_found
    return shrink, spectrum, found


def _decide(
    named: list[_Contender], free: _Contender, sharp: _Contender, slight_lead: float
) -> tuple[_Contender, bool]:
    """The choice, and whether it is clear. ``slight_lead`` is that of the best blur too slight to undo."""
    point_like = np.sum(free.kernel**2) > POINT_LIKE
    if point_like:
        # Rows of type, bricks and the modules of a code put dips in a sharp picture's spectrum.
        named = [each for each in named if each.edges < 1.0]
    best = named[0] if named and named[0].score > slight_lead + SOME_LEAD else sharp
    # Hundreds of free values always fit a little better than one or two.
    ahead = free.lead > max(best.lead, slight_lead) + SHAKE_LEAD
    if ahead and free.edges < 0.97 * min(best.edges, 1):
        return free, True
    if best is sharp:
        return sharp, bool(point_like)
    return best, best.lead > CLEAR_LEAD and not ahead


def _full_size(candidate: _Contender, shrink: int) -> Psf:
    return candidate.blur or Psf(centred(candidate.kernel), "shake").scaled(shrink)
