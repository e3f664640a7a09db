"""Accelerated descent on the amplitudes of a scene x = Σ u², which is therefore never negative.

The data term is the quasi-likelihood of `Counts`, which for pure photon noise is Poisson's. Each pixel's
step is one over a bound on its curvature (De Pierro, 1995). Without a prior and momentum that is nearly the
step of Richardson and Lucy, so a faint source converges as fast as one a million times brighter.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._engine.photons.counts import Counts, Field
from deblur._engine.photons.lattice import strides_of
from deblur._engine.photons.terms import Pull, Term

Prior = Sequence[Term]

REWEIGHTING = 6
"""The weights and the steps are renewed once in so many iterations."""
GREATEST_GROWTH = 1.5
"""In between, a datum's part of the curvature may grow by this factor, or the steps would be too long."""
SOFTENING = 3.0
"""The weights start so many times more even, and sharpen over the first half of the run."""
DAMPING = 0.2
"""The step is bounded as if each pixel had this many standard deviations more light."""
OVERSHOOT = 0.8
"""At 1 that method doubles the speed of Nesterov's, but the stiffest directions hardly settle."""
GREATEST_FALL, GREATEST_COAST = 0.3, 0.5
"""An amplitude keeps these shares of itself in a step, and under momentum: from 0 it never returns."""


def descend(
    counts: Counts, priors: Sequence[Prior], starts: Sequence[Field], iterations: int, momentum: float
) -> Iterator[list[Field]]:
    """Start at the layers of a scene, one for each prior, and yield their amplitudes after each step."""
    strides, least = strides_of(counts.shape), np.float32(1e-3 * counts.noise**0.5)
    amplitudes = [np.sqrt(np.maximum(start, least**2)).ravel() for start in starts]
    ahead = [each.copy() for each in amplitudes]
    steps: list[Field] = []
    pulls: list[list[Pull]] = []
    for iteration in range(iterations):
        expected = counts.blurred(light_of(ahead).reshape(counts.shape))
        weights = counts.weights(expected)
        lit = np.maximum(expected, 0) + np.float32(DAMPING * counts.noise)
        if iteration % REWEIGHTING == 0:
            load = weights * lit
            bound = counts.back_projected(load).ravel()
            load *= GREATEST_GROWTH
            bound = 4 * np.maximum(bound, 1e-6 * bound.max(), out=bound)
            softening = SOFTENING ** max(1 - 2 * iteration / iterations, 0)
            steps, pulls = [bound.copy() for _ in priors], []
            for u, prior, curvature in zip(ahead, priors, steps, strict=True):
                pulls.append([term.weighted(u, strides, softening, curvature) for term in prior])
                np.reciprocal(curvature, out=curvature)
            del bound
        else:
            np.minimum(weights, np.divide(load, lit, out=lit), out=weights)
        weights *= 2 * counts.excess(expected)
        slope = counts.back_projected(weights).ravel()
        del expected, weights, lit
        for layer, (u, step) in enumerate(zip(ahead, steps, strict=True)):
            move = slope * u
            for pull in pulls[layer]:
                pull(u, move)
            move *= step
            # The step, and then the momentum of Kim and Fessler's optimised gradient method.
            moved = np.maximum(u - move, GREATEST_FALL * u, out=move)
            before, amplitudes[layer] = amplitudes[layer], moved
            share = min(iteration / (iteration + 3), momentum)
            u *= -share * OVERSHOOT
            u -= np.multiply(before, share, out=before)
            u += np.multiply(moved, 1 + share + share * OVERSHOOT, out=before)
            np.maximum(u, np.multiply(moved, GREATEST_COAST, out=before), out=u)
            np.maximum(u, least, out=u)
        yield amplitudes


def light_of(amplitudes: Sequence[Field]) -> Field:
    """Return the scene that these layers make."""
    light = amplitudes[0] ** 2
    for u in amplitudes[1:]:
        light += u * u
    return light


def with_its_flux(counts: Counts, scene: Field, expected: Field, width: float) -> NDArray:
    """Give back what light a prior took, by one step of Richardson-Lucy that is smoothed over `width` pixels.

    The result is the part within the frame. A source that was too faint to be kept comes back blurred.
    """
    pedestal, smooth = np.float32(counts.noise), partial(ndimage.gaussian_filter, sigma=width, axes=(-2, -1))
    light = np.maximum(smooth(counts.seen * (np.maximum(expected, 0) + pedestal)), 1e-3 * pedestal)
    shortfall = counts.seen * smooth(smooth(counts.seen * counts.excess(expected)) / -light)
    shortfall, coverage = (counts.back_projected(each)[counts.frame] for each in (shortfall, counts.seen))
    return scene[counts.frame] + (scene[counts.frame] + pedestal) * shortfall / np.maximum(coverage, 0.1)
