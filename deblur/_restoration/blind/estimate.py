"""Weigh the evidence of the spectrum and of the edges, and name the blur."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from deblur._restoration.blind.detail import WIDEST_SHAKE, Detail
from deblur._restoration.blind.families import Named
from deblur._restoration.blind.search import Scored, best_of_each_family, lead_over_sharp
from deblur._restoration.blind.shake import enlarged, squared, trimmed
from deblur._restoration.kernels import Kernel
from deblur._restoration.noise import effective_noise
from deblur._restoration.spectrum import Spectrum, spectrum_of

# Leads are differences of the spectrum's cost, a negative log posterior.
SOME_LEAD, CLEAR_LEAD, SHAKE_LEAD = 5.0, 15.0, 27.0
EDGE_WEIGHT = 40.0
"""The lead that cleaner edges are worth, for each unit of the log of their energy."""
WIDE = 36
"""A blur of more pixels is measured in a smaller copy of the picture."""
POINT_LIKE = 0.06
"""The Σk² above which a free-form kernel is about a point; a Gaussian has it at σ = 1.15."""

NO_BLUR = "no blur was found"
TOO_PLAIN = "no blur was found: the picture is too small or too plain to show one"
WEAK = "the evidence for this blur is weak; compare the candidates by eye with `deblur estimate --figure`"


@dataclass(frozen=True, eq=False)
class BlurEstimate:
    psf: Kernel | None
    text: str
    """As ``--psf`` takes it, or "shake" or "none"."""
    noise: float
    """A fraction of full scale."""
    confident: bool
    candidates: tuple[tuple[str, Kernel | None, float], ...]
    """Text, kernel and lead over a sharp picture; the chosen one first, then the likeliest."""
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Candidate:
    blur: Named | None
    """None for the free-form kernel."""
    kernel: Kernel
    lead: float
    edges: float
    """The energy of the edges under this blur, over that under none."""

    @property
    def score(self) -> float:
        # Fine texture has more edges once it is sharp, so a high energy is no evidence against a blur.
        return self.lead - EDGE_WEIGHT * math.log(min(self.edges, 1.0))

    @property
    def text(self) -> str:
        return "shake" if self.blur is None else str(self.blur)


@dataclass(frozen=True)
class _Verdict:
    ranked: list[_Candidate]
    confident: bool
    cramped: bool
    """Whether the free-form kernel is promising but fills its square, so that the shake may be wider."""
    shrink: int


def estimate_blur(
    pixels: NDArray,
    *,
    full_scale: float,
    limits: tuple[float, float] | None,
    noise: float | None = None,
    shake: bool = False,
    valid: NDArray | None = None,
    jpeg_table: NDArray | None = None,
) -> BlurEstimate:
    """Estimate the blur of (height, width, channels) ``pixels``. The keywords are `make_plan`'s.

    With ``shake`` the answer is the free-form kernel, whatever else fits.
    """
    finest = spectrum_of(pixels, valid)

    def noise_under(kernel: Kernel) -> float:
        if noise is not None:
            return noise * full_scale
        return effective_noise(
            pixels, kernel, finest, full_scale=full_scale, limits=limits, valid=valid, jpeg_table=jpeg_table
        )

    def too_plain() -> BlurEstimate:
        level = noise_under(np.ones((1, 1))) / full_scale
        return BlurEstimate(None, "none", level, False, (("none", None, 0.0),), (TOO_PLAIN,))

    if finest is None:
        return too_plain()
    shrink, spectrum, found = _at_the_right_scale(pixels, valid, finest)
    grey_noise = noise_under(found[0][0].scaled(shrink).kernel()) / math.sqrt(pixels.shape[2])
    detail = Detail(pixels, valid, grey_noise, shrink)
    verdict = _weigh(detail, spectrum, found, shake)
    # A gradient, a glow or a set of stripes lacks detail, and takes the widest blur that is on offer.
    blur = verdict.ranked[0].blur
    if blur and blur.extent / shrink > (0.9 if blur.family == "gaussian" else 0.98) * (spectrum.side / 2 - 2):
        return too_plain()
    if (
        verdict.cramped
        and min(pixels.shape[:2]) >= 3 * shrink * 192
        and (coarse := spectrum_of(pixels, valid, 3 * shrink))
    ):
        wider = _weigh(
            Detail(pixels, valid, grey_noise, 3 * shrink), coarse, best_of_each_family(coarse), shake
        )
        if wider.ranked[0].blur is None and wider.confident:
            verdict = wider

    candidates = tuple((each.text, _full_size(each, verdict.shrink), each.score) for each in verdict.ranked)
    text, psf, _ = candidates[0]
    notes = ((NO_BLUR,) if psf is None else ()) + (() if verdict.confident else (WEAK,))
    level = noise_under(np.ones((1, 1)) if psf is None else psf) / full_scale
    return BlurEstimate(psf, text, level, verdict.confident, candidates, notes)


def _weigh(detail: Detail, spectrum: Spectrum, found: list[Scored], force_shake: bool) -> _Verdict:
    """Judge the spectrum's favourites, a free-form kernel and no blur by the edges as well."""
    least_cost = min(fit.cost for _, fit in found)
    sharp_cost = found[0][1].cost + lead_over_sharp(spectrum, found[0][1])
    sharp = _Candidate(Named("none"), np.ones((1, 1)), 0.0, 1.0)
    sharp_edges = detail.energy(sharp.kernel)

    def judged(blur: Named | None, kernel: Kernel, cost: float) -> _Candidate:
        return _Candidate(blur, kernel, sharp_cost - cost, detail.energy(kernel) / sharp_edges)

    named, slight_lead = [], 0.0
    for blur, fit in found:
        if blur.scaled(detail.shrink).slight:
            slight_lead = max(slight_lead, sharp_cost - fit.cost)
            continue
        likely_gaussian = blur.family == "gaussian" and fit.cost < least_cost + CLEAR_LEAD
        measured = detail.gaussian_near(blur.size) if likely_gaussian else blur
        named.append(judged(measured.scaled(detail.shrink).rounded(), blur.kernel(), fit.cost))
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
    return _Verdict([chosen, *others], confident, cramped, detail.shrink)


def _at_the_right_scale(
    pixels: NDArray, valid: NDArray | None, spectrum: Spectrum
) -> tuple[int, Spectrum, list[Scored]]:
    """Shrink the picture by threes for as long as that shows a blur too wide for the finer scale."""
    shrink, found = 1, best_of_each_family(spectrum)
    while min(pixels.shape[:2]) >= 3 * shrink * 128 and (coarse := spectrum_of(pixels, valid, 3 * shrink)):
        coarse_found = best_of_each_family(coarse)
        (blur, fit), (fine_blur, fine_fit) = coarse_found[0], found[0]
        to_beat = CLEAR_LEAD
        if fine_blur.family != "gaussian" and not fine_blur.slight and fine_blur.extent < 1.2 * WIDE:
            to_beat = max(to_beat, lead_over_sharp(spectrum, fine_fit))
        if 3 * blur.extent < WIDE or lead_over_sharp(coarse, fit) < to_beat:
            break
        shrink, spectrum, found = 3 * shrink, coarse, coarse_found
    return shrink, spectrum, found


def _decide(
    named: list[_Candidate], free: _Candidate, sharp: _Candidate, slight_lead: float
) -> tuple[_Candidate, bool]:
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


def _full_size(candidate: _Candidate, shrink: int) -> Kernel | None:
    if candidate.blur is not None:
        return None if candidate.blur.family == "none" else candidate.blur.kernel()
    if shrink == 1:
        return candidate.kernel
    side = max(candidate.kernel.shape)
    return trimmed(enlarged(squared(candidate.kernel, side), shrink, shrink * (side + 1) | 1))
