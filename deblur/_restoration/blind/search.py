"""The member of each family that explains a spectrum best."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from deblur._restoration.blind.families import Named
from deblur._restoration.spectrum import Fit, Spectrum

Scored = tuple[Named, Fit]

SHARP = (Named("none"), Named("gaussian", 0.55))
CONTRADICTION = 25.0


def best_of_each_family(spectrum: Spectrum) -> list[Scored]:
    """No blur, a Gaussian, a disc and a streak, the likeliest first."""
    widest = spectrum.side / 2 - 2
    sharp = Named("none"), spectrum.fit(np.ones((1, 1)), steps=8)
    sigmas = np.geomspace(0.5, widest / 4, 11).tolist()
    gaussian = _polish(spectrum, _along(spectrum, (Named("gaussian", s) for s in sigmas), sharp[1]), 0.12)
    diameters = np.geomspace(2.5, widest, 30).tolist()
    disk = _polish(spectrum, _along(spectrum, (Named("disk", d) for d in diameters), sharp[1]), 0.05)
    streaks = [*spectrum.echoes(sharp[1], 4), *spectrum.echoes(gaussian[1], 3)]
    streaks += [(4.0, angle) for angle in (0, 45, 90, 135)]
    rough = (Named("motion", *streak) for streak in dict.fromkeys(streaks))
    motion = min(((each, spectrum.fit(each.kernel(), sharp[1])) for each in rough), key=_cost)
    # Without visible zeros the angle is still plain, from the direction in which the power falls.
    lengths = np.geomspace(3, widest, 14).tolist()
    other = _along(spectrum, (Named("motion", n, motion[0].angle) for n in lengths), sharp[1])
    motion = _polish(spectrum, min(motion, other, key=_cost), min(0.2, 1 / motion[0].size))
    return sorted([sharp, gaussian, disk, motion], key=_cost)


def lead_over_sharp(spectrum: Spectrum, fit: Fit) -> float:
    """By how much a fit is likelier than that of a sharp picture."""
    return min(spectrum.fit(blur.kernel(), steps=8).cost for blur in SHARP) - fit.cost


def too_sharp_for(spectrum: Spectrum, psf: NDArray) -> bool:
    """Whether a picture shows no blur, and has fine detail that ``psf`` would have wiped out."""
    if lead_over_sharp(spectrum, spectrum.fit(psf, steps=8)) > -CONTRADICTION:
        return False
    best, fit = best_of_each_family(spectrum)[0]
    return best.slight or lead_over_sharp(spectrum, fit) < CONTRADICTION / 2


def _cost(scored: Scored) -> float:
    return scored[1].cost


def _along(spectrum: Spectrum, blurs: Iterable[Named], fit: Fit) -> Scored:
    """The best of a row of growing blurs, each fit starting from the one before."""
    found = []
    for blur in blurs:
        fit = spectrum.fit(blur.kernel(), fit, steps=2)
        found.append((blur, fit))
    return min(found, key=_cost)


def _polish(spectrum: Spectrum, start: Scored, step: float) -> Scored:
    """Pattern search over the log of the size and, for a streak, the angle in radians."""
    best = start[0], spectrum.fit(start[0].kernel(), start[1])
    halvings = 0
    for _ in range(8):
        blur, fit = best
        near = [blur.scaled(math.exp(sign * step)) for sign in (1, -1)]
        if blur.family == "motion":
            near += [Named("motion", blur.size, blur.angle + sign * math.degrees(step)) for sign in (1, -1)]
        best = min([best, *((each, spectrum.fit(each.kernel(), fit, steps=1)) for each in near)], key=_cost)
        if best[0] == blur:
            step, halvings = step / 2, halvings + 1
            if halvings == 4:
                break
    return best
