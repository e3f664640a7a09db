"""The member of each family that explains a spectrum best."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from deblur._restoration.blind.families import Named
from deblur._restoration.spectrum import SIDE, Fit, Spectrum

Scored = tuple[Named, Fit]

SHARP = (Named("none"), Named("gaussian", 0.55))
CONTRADICTION = 6.0
"""A true blur is never this much less likely than none, however noisy the picture."""
PLAINLY_BLURRED, BEYOND_DOUBT = 12.0, 35.0
SIZE_PRIOR = 6.0
"""What a blur as wide as the patch costs, which settles a near tie for the smaller one."""


def best_of_each_family(spectrum: Spectrum) -> list[Scored]:
    """No blur, a Gaussian, a disc and one or two streaks, the likeliest first."""
    widest = spectrum.side / 2 - 2
    sharp = Named("none"), spectrum.fit(np.ones((1, 1)), steps=8)
    sigmas = np.geomspace(0.5, widest / 4, 11).tolist()
    gaussian = _polish(spectrum, _along(spectrum, (Named("gaussian", s) for s in sigmas), sharp[1]), 0.12)
    diameters = np.geomspace(2.5, widest, 30).tolist()
    disk = _polish(spectrum, _along(spectrum, (Named("disk", d) for d in diameters), sharp[1]), 0.05)
    streaks = [*spectrum.echoes(sharp[1], 4), *spectrum.echoes(gaussian[1], 3)]
    streaks += [(4.0, angle) for angle in (0, 45, 90, 135)]
    rough = (Named("motion", *streak) for streak in dict.fromkeys(streaks))
    tried = [(each, spectrum.fit(each.kernel(), sharp[1])) for each in rough]
    # Without visible zeros the angle is still plain, from the direction in which the power falls.
    lengths = np.geomspace(3, widest, 14).tolist()
    angle = min(tried, key=_cost)[0].angle
    tried.append(_along(spectrum, (Named("motion", n, angle) for n in lengths), sharp[1]))
    # Rows of type and other patterns make dips of their own, so keep a rival of another length.
    first = min(tried, key=_cost)
    rivals = [each for each in tried if not 0.8 < each[0].size / first[0].size < 1.25]
    starts = [first, *(each for each in sorted(rivals, key=_cost)[:1] if _cost(each) < _cost(first) + 12)]
    motions = [_polish(spectrum, each, min(0.2, 1 / each[0].size)) for each in starts]
    return sorted([sharp, gaussian, disk, *motions], key=_cost)


def lead_over_sharp(spectrum: Spectrum, fit: Fit) -> float:
    """By how much a fit is likelier than that of a sharp picture."""
    return min(spectrum.fit(blur.kernel(), steps=8).cost for blur in SHARP) - fit.cost


def contradicting(spectrum: Spectrum, psf: NDArray, finest_noise: float, jpeg_step: float) -> Named | None:
    """What the picture shows instead, perhaps no blur, if its spectrum speaks against ``psf``.

    ``finest_noise`` is that of the brightness where the picture is calm, at the highest frequencies.
    """
    given = spectrum.fit(psf, steps=8)
    lead = lead_over_sharp(spectrum, given)
    if np.sum(psf**2) > 0.2 or lead > BEYOND_DOUBT:
        return None
    allowance = 2 * jpeg_step  # the edges of JPEG's blocks pass for fine detail
    best, fit = best_of_each_family(spectrum)[0]
    if best.slight or lead + given.cost - fit.cost < PLAINLY_BLURRED:
        # Any blur fits a sharp picture, if all the fine detail is taken for noise.
        plausible = np.clip(2.5 * finest_noise / spectrum.scale, 0.025, 0.08) + jpeg_step / 400
        drowned = lead < -1 and spectrum.noise(psf, given) > plausible * spectrum.scale
        return Named("none") if drowned or lead < -CONTRADICTION - allowance else None
    return best.rounded() if given.cost - fit.cost > BEYOND_DOUBT + allowance else None


def _cost(scored: Scored) -> float:
    return scored[1].cost + SIZE_PRIOR * scored[0].extent / SIDE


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
        near = [each for each in near if each.extent < spectrum.side / 2]
        best = min([best, *((each, spectrum.fit(each.kernel(), fit, steps=1)) for each in near)], key=_cost)
        if best[0] == blur:
            step, halvings = step / 2, halvings + 1
            if halvings == 4:
                break
    return best
