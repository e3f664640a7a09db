"""The kernel estimators at work on one picture. They propose blurs, and judge none."""

import math
from dataclasses import dataclass
from functools import cached_property

from deblur._estimation.blur.estimators import free_form
from deblur._estimation.blur.estimators.free_form import FINE_WINDOW, SEARCH_WINDOW, Descent, Strategy
from deblur._estimation.blur.estimators.lights import light_streaks, repeated_streak
from deblur._estimation.blur.estimators.on_paper import refine_on_print
from deblur._estimation.blur.estimators.parametric import (
    CLEAR_RATIO,
    at_the_right_scale,
    disc_by_its_rings,
    gaussian_near,
    is_slight,
)
from deblur._estimation.blur.pyramid import Pyramid
from deblur._estimation.description import Description
from deblur._estimation.noise.level import greatest_noise
from deblur._psf.psf import Psf
from deblur._util.context import SERIAL, Context

WIDEST_SHAKE, WIDEST_SHARE = 151, 0.4
"""Shake is looked for up to this many pixels, and up to this share of the picture's shorter side."""
NARROWEST_SIDE = 9
"""A smaller square leaves a free-form kernel no room."""
WIDEST_ON_PRINT = 110
"""A kernel with a longer side needs a larger window, and costs too much to refit on print."""
STREAKS, BEST_STREAKS = 8, 3
"""So many streaks of lights are evidence on a kernel, and the path is sought in a pair of the best."""
REPEATED = 0.85
"""Two streaks with a greater `similarity` may have been drawn by the same shake."""


@dataclass(frozen=True)
class Start:
    """Where a descent begins: its strategy, its kernel's side as a share of the widest, and its tone curve.

    A camera blurs the light before it applies the curve. In the stored values a bright edge then looks
    sharper than it is, which draws the kernel towards a point. So a `linear` start undoes the sRGB curve.
    """

    strategy: Strategy
    share: float
    linear: bool = False

    @property
    def name(self) -> str:
        return "linear light" if self.linear else self.strategy.name


def noise_of_the_brightness(picture: Description, psf: Psf) -> float:
    """Return the noise under a trial blur. Not even JPEG's share may pass what the calm parts allow."""
    observation = picture.observation
    return min(picture.noise_under(psf) / math.sqrt(observation.channels), greatest_noise(observation))


class Proposals:
    """Every blur that goes in or comes out is in the picture's own pixels. Any thread may call the methods.

    Parameters
    ----------
    picture
        The picture, which has a power spectrum.
    size
        The side of the shake if the user gave it.
    context
        Is told of each step, so that it can stop the work.
    """

    def __init__(self, picture: Description, size: int | None = None, context: Context = SERIAL) -> None:
        assert picture.spectrum
        self._observation, self._context = picture.observation, context
        self.scale, self.spectrum, self.fits = at_the_right_scale(picture.observation, picture.spectrum)
        """The parametric fits, the likeliest first, to the spectrum of a copy `scale` times smaller."""
        self.likeliest = self.fits[0][0].scaled(self.scale)
        # A very wide blur is studied in a smaller copy of the picture, so that the cost stays bounded.
        self._shrink = max(1, math.ceil((size or self.likeliest.extent) / WIDEST_SHAKE))
        self.noise = noise_of_the_brightness(picture, self.likeliest)
        self.pyramid = Pyramid(picture.observation, self.noise, self._shrink)
        self._size = size and max(math.ceil(size / self._shrink), NARROWEST_SIDE)
        self._widest = self._size or min(WIDEST_SHAKE, int(WIDEST_SHARE * min(self.pyramid.shape)))
        small = math.prod(self.pyramid.shape) <= 1.3 * SEARCH_WINDOW**2 or self._widest < 4 * NARROWEST_SIDE
        self.heat_level = 0 if small else 2
        """The starts compete at half size, unless the picture or the shake is small."""
        self.streaks = light_streaks(self.pyramid, self._widest, STREAKS) if self.pyramid.dark_ground else []
        """The marks that lights may have drawn, in the pyramid's pixels."""
        self.repetition, self._streak = repeated_streak(self.streaks[:BEST_STREAKS])

    def parametric(self) -> list[Psf]:
        """Return the Gaussian, the disc and the linear motions that the spectrum favours."""
        fitted = (psf.scaled(self.scale) for psf, _ in self.fits)
        return [each for each in fitted if not is_slight(each)]

    def polish(self, psf: Psf) -> Psf:
        """Round a parametric PSF. The width of a likely Gaussian is first measured on the edges."""
        costs = {each.family: fit.cost for each, fit in reversed(self.fits)}
        if psf.family == "gaussian" and costs["gaussian"] < min(costs.values()) + CLEAR_RATIO:
            psf = gaussian_near(psf.size / self.scale, self.pyramid, self._shrink / self.scale).scaled(
                self.scale
            )
        return psf.rounded()

    def disc_by_its_rings(self) -> Psf | None:
        """Return the disc whose zeros show under coarse noise."""
        disc = disc_by_its_rings(self.spectrum)
        return disc and disc.scaled(self.scale).rounded()

    def side_of(self, start: Start) -> int:
        """A size that the user gave is the shake's own, so every start gets all of it and some room."""
        side = int(self._widest * (1.1 + 1.5 * start.share if self._size else start.share))
        return max(side, NARROWEST_SIDE) | 1

    def descend(self, start: Start) -> Descent:
        """Descend from no blur to `heat_level`."""
        descent = Descent.start(start.strategy, self.side_of(start))
        return descent.down_to(self.heat_level, self._pyramid_of(start), SEARCH_WINDOW, self._context)

    def finish(self, start: Start, descent: Descent) -> Psf:
        """Descend on to full size."""
        finished = descent.down_to(0, self._pyramid_of(start), FINE_WINDOW, self._context)
        return finished.psf().scaled(self._shrink)

    def refine(self, psf: Psf) -> Psf:
        """Refit the weights of a kernel."""
        return free_form.refine_kernel(self._own(psf), self.pyramid, self._context).scaled(self._shrink)

    def refine_on_print(self, psf: Psf) -> Psf | None:
        """Refit a kernel under the background illumination, if the picture is print."""
        if max(psf.kernel.shape) > WIDEST_ON_PRINT * self._shrink:
            return None
        found = refine_on_print(self._own(psf), self.pyramid, self._context)
        return found and found.scaled(self._shrink)

    def thinned_streak(self) -> Psf | None:
        """Return the path within a streak that lights repeat, fitted to the dim parts of the picture.

        Beside a light, the tone curve and clipping make every edge look sharp.
        """
        if self._streak is None or self.repetition < REPEATED:
            return None
        dim = Pyramid(self._observation, self.noise, self._shrink, dim=True)
        return free_form.thin_streak(self._streak, dim, self._context).scaled(self._shrink)

    def _own(self, psf: Psf) -> Psf:
        return psf.scaled(1 / self._shrink)

    def _pyramid_of(self, start: Start) -> Pyramid:
        return self._linear if start.linear else self.pyramid

    @cached_property
    def _linear(self) -> Pyramid:
        return Pyramid(self._observation, self.noise, self._shrink, linear=True)
