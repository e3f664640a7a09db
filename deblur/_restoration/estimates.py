"""An estimated blur, in the terms in which a user can give it back."""

from dataclasses import dataclass, field

import numpy as np

from deblur._errors import InputError
from deblur._io.picture import Page
from deblur._restoration.blind import estimate_blur
from deblur._restoration.facts import facts
from deblur._restoration.psf import read_blur

FEWEST_PIXELS = 48 * 48  # in fewer, a smooth gradient passes for a wide blur
TOO_SMALL = "no blur was found: the picture is too small to show one; give it with --psf"


@dataclass(frozen=True, eq=False)
class Candidate:
    """One blur that might explain a picture. `deblur.restore` takes it as its ``psf``.

    Attributes
    ----------
    psf : str
        The text that names it: ``"motion:23,45"``, say, or ``"shake"`` or ``"none"``.
    kernel : numpy.ndarray
        Its weights, of sum 1, with the origin at the centre; ``[[1.0]]`` for ``"none"``.
    score : float
        How much better it explains the picture than no blur does; for comparing within one estimate.
    """

    psf: str
    kernel: np.ndarray = field(repr=False)
    score: float


@dataclass(frozen=True, eq=False)
class PsfEstimate:
    """The blur and noise of a picture. `deblur.restore` takes it as its ``psf``.

    Attributes
    ----------
    psf : str
        The text that names the blur: ``"motion:23,45"``, say, or ``"shake"`` or ``"none"``.
    kernel : numpy.ndarray
        Its weights, of sum 1, with the origin at the centre; ``[[1.0]]`` for ``"none"``.
    noise : float
        The noise's standard deviation, as a fraction of full scale.
    confident : bool
        False when the evidence is weak.
    candidates : tuple of Candidate
        The chosen blur, then the runners-up.
    notes : tuple of str
        Remarks for a person.
    """

    psf: str
    kernel: np.ndarray = field(repr=False)
    noise: float
    confident: bool
    candidates: tuple[Candidate, ...] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)

    def __str__(self) -> str:
        return self.psf


def _kernel(text: str, weights: np.ndarray | None) -> np.ndarray:
    """Build a named blur from its text, so that the text repeats the result exactly."""
    kernel = read_blur(weights if text == "shake" else text).kernel
    return np.ones((1, 1)) if kernel is None else kernel


def estimate_page(page: Page, full_scale: float, *, noise: float | None, shake: bool) -> PsfEstimate:
    """Estimate the blur of a page."""
    if page.alpha is not None and page.alpha.max() <= 0:
        raise InputError("the picture is wholly transparent; give one that shows something")
    noise = None if noise is None else float(noise)
    found = estimate_blur(page.pixels, noise=noise, shake=shake, **facts(page, full_scale))
    ranked = [
        Candidate(text, _kernel(text, kernel), float(score)) for text, kernel, score in found.candidates
    ]
    if not shake and found.text != "none" and page.pixels[..., 0].size < FEWEST_PIXELS:
        ranked.sort(key=lambda candidate: candidate.psf != "none")
        return PsfEstimate("none", np.ones((1, 1)), float(found.noise), False, tuple(ranked), (TOO_SMALL,))
    kernel = _kernel(found.text, found.psf)
    return PsfEstimate(
        found.text, kernel, float(found.noise), bool(found.confident), tuple(ranked), found.notes
    )
