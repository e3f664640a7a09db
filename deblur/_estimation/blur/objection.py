"""Checking a PSF that the user gave, by log posterior ratios of the power spectrum."""

import numpy as np

from deblur._estimation.blur.estimators.parametric import best_of_each_family, is_slight, sharp_cost
from deblur._estimation.description import Description
from deblur._estimation.noise.level import white_noise
from deblur._psf.psf import Psf
from deblur._util.notes import Note, warning

CONTRADICTION = 6.0
"""A true blur is never this much less likely than none, however noisy the picture."""
PLAINLY_BLURRED, DECISIVE = 12.0, 35.0
"""A blur that is likelier than none by the first ratio is there. By the second, it needs no check."""

TOO_SHARP = warning("the picture is sharper than this blur could have left it; try a smaller blur, or none")


def objection(picture: Description, psf: Psf) -> Note | None:
    """Return a warning if the picture's power spectrum speaks against a PSF that the user gave."""
    observation, spectrum, kernel = picture.observation, picture.spectrum, psf.kernel
    # The spectrum's patches cannot hold a wider kernel, and it cannot tell a slight one from none.
    if spectrum is None or psf.width >= 0.6 * spectrum.side or np.sum(kernel**2) > 0.2:
        return None
    given = spectrum.fit(kernel, steps=8)
    ratio = sharp_cost(spectrum) - given.cost
    if ratio > DECISIVE:
        return None
    allowance = 2 * observation.jpeg_step  # the edges of JPEG's blocks pass for fine detail
    best, fit = best_of_each_family(spectrum)[0]
    if is_slight(best) or ratio + given.cost - fit.cost < PLAINLY_BLURRED:
        # Any blur fits a sharp picture, if all the fine detail is taken for noise.
        finest = white_noise(observation, kernel) / observation.channels**0.5
        plausible = np.clip(2.5 * finest / spectrum.scale, 0.025, 0.08) + observation.jpeg_step / 400
        drowned = ratio < -1 and spectrum.noise(kernel, given) > plausible * spectrum.scale
        return TOO_SHARP if drowned or ratio < -CONTRADICTION - allowance else None
    if best.family == "motion" and best.size > spectrum.side / 2 - 2:
        from scipy import signal  # only here, since the import is slow

        # A patch cannot tell a streak this long from long bars, so the streak may belong to the scene.
        given = spectrum.fit(signal.convolve(best.kernel, kernel), steps=8)
    if given.cost - fit.cost > DECISIVE + allowance:
        return warning(f"the picture does not look blurred by this PSF; {best.rounded().text} fits it better")
    return None
