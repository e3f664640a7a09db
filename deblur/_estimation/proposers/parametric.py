"""The member of each family that explains a spectrum best."""

import math
from collections.abc import Iterable

import numpy as np

from deblur._estimation.power_spectrum import SIDE, Spectrum, SpectrumFit
from deblur._psf.psf import NO_BLUR, Psf

Scored = tuple[Psf, SpectrumFit]

SHARP = (NO_BLUR, Psf.named("gaussian", 0.55))
SLIGHT_SIGMA, SLIGHT_EXTENT = 0.85, 3.2
"""Sharp photographs measure up to this Gaussian, or a disc or a streak of this size."""
SIZE_PRIOR = 6.0
"""What a blur as wide as the patch costs, which prefers the smaller of two that fit alike."""


def best_of_each_family(spectrum: Spectrum) -> list[Scored]:
    """No blur, a Gaussian, a disc and one or two streaks, the likeliest first."""
    widest = spectrum.side / 2 - 2
    sharp = NO_BLUR, spectrum.fit(np.ones((1, 1)), steps=8)
    sigmas = np.geomspace(0.5, widest / 4, 11).tolist()
    gaussian = _polish(spectrum, _along(spectrum, (Psf.named("gaussian", s) for s in sigmas), sharp[1]), 0.12)
    diameters = np.geomspace(2.5, widest, 30).tolist()
    disk = _polish(spectrum, _along(spectrum, (Psf.named("disk", d) for d in diameters), sharp[1]), 0.05)
    streaks = [*spectrum.cepstral_dips(sharp[1], 4), *spectrum.cepstral_dips(gaussian[1], 3)]
    streaks += [(4.0, angle) for angle in (0, 45, 90, 135)]
    rough = (Psf.named("motion", *streak) for streak in dict.fromkeys(streaks))
    tried = [(each, spectrum.fit(each.kernel, sharp[1])) for each in rough]
    # Without visible zeros the angle is still plain, from the direction in which the power falls.
    lengths = np.geomspace(3, widest, 14).tolist()
    angle = min(tried, key=_cost)[0].parameters[1]
    tried.append(_along(spectrum, (Psf.named("motion", n, angle) for n in lengths), sharp[1]))
    # Rows of type and other patterns make dips of their own, so keep a rival of another length.
    first = min(tried, key=_cost)
    rivals = [each for each in tried if not 0.8 < each[0].size / first[0].size < 1.25]
    starts = [first, *(each for each in sorted(rivals, key=_cost)[:1] if _cost(each) < _cost(first) + 12)]
    motions = [_polish(spectrum, each, min(0.2, 1 / each[0].size)) for each in starts]
    return sorted([sharp, gaussian, disk, *motions], key=_cost)


def sharp_cost(spectrum: Spectrum) -> float:
    """Return the cost of the best fit of a sharp picture, with or without the slight blur of a lens."""
    return min(spectrum.fit(psf.kernel, steps=8).cost for psf in SHARP)


def is_slight(psf: Psf) -> bool:
    """Say whether a named blur is no more than the lens and the pixels leave in a sharp photograph."""
    return psf.size < (SLIGHT_SIGMA if psf.family == "gaussian" else SLIGHT_EXTENT)


def _cost(scored: Scored) -> float:
    return scored[1].cost + SIZE_PRIOR * scored[0].extent / SIDE


def _along(spectrum: Spectrum, blurs: Iterable[Psf], fit: SpectrumFit) -> Scored:
    """The best of a row of growing blurs, each fit starting from the one before."""
    found = []
    for blur in blurs:
        fit = spectrum.fit(blur.kernel, fit, steps=2)
        found.append((blur, fit))
    return min(found, key=_cost)


def _polish(spectrum: Spectrum, start: Scored, step: float) -> Scored:
    """Pattern search over the log of the size and, for a streak, the angle in radians."""
    best = start[0], spectrum.fit(start[0].kernel, start[1])
    halvings = 0
    for _ in range(8):
        blur, fit = best
        near = [blur.scaled(math.exp(sign * step)) for sign in (1, -1)]
        if blur.family == "motion":
            near += [
                Psf.named("motion", blur.size, blur.parameters[1] + sign * math.degrees(step))
                for sign in (1, -1)
            ]
        near = [each for each in near if each.extent < spectrum.side / 2]
        best = min([best, *((each, spectrum.fit(each.kernel, fit, steps=1)) for each in near)], key=_cost)
        if best[0] == blur:
            step, halvings = step / 2, halvings + 1
            if halvings == 4:
                break
    return best
