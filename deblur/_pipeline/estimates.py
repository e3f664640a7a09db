"""An estimated blur, in the terms in which a user can give it back."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from deblur._psf.psf import Psf

if TYPE_CHECKING:
    from deblur._estimation.blur.estimate import BlurEstimate


@dataclass(frozen=True, eq=False)
class Candidate:
    """One blur that might explain a picture. `deblur.restore` takes it as its ``psf``.

    Attributes
    ----------
    psf : str
        The text that names it: ``"motion:23,45"``, say, ``"shake"``, ``"network"`` or ``"none"``.
    kernel : numpy.ndarray
        Its weights, of sum 1, with the origin at the centre; ``[[1.0]]`` for the last two.
    score : float
        The gain in dB that undoing it is expected to bring, which is 0 for ``"none"``.
    proposer : str
        The method that found it, such as ``"disk"`` or ``"strong edges"``.
    """

    psf: str
    kernel: np.ndarray = field(repr=False)
    score: float
    proposer: str = ""
    _varying: Psf | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class PsfEstimate:
    """The blur and noise of a picture. `deblur.restore` takes it as its ``psf``.

    Attributes
    ----------
    psf : str
        The text that names the blur: ``"motion:23,45"``, say, ``"shake"``, ``"network"`` or ``"none"``.
    kernel : numpy.ndarray
        Its weights, of sum 1, with the origin at the centre; ``[[1.0]]`` for ``"none"``. If the blur
        differs between the channels this is their mean, and if it is ``"varying"`` that of the middle.
        For ``"network"`` it is the best single kernel, which is the next candidate's.
    noise : float
        The noise's standard deviation, as a fraction of full scale.
    confident : bool
        False when the evidence is weak.
    candidates : tuple of Candidate
        The chosen blur, then the best of each other estimator.
    notes : tuple of str
        Remarks for a person.
    confidence : float
        The probability that the choice is right: that undoing the blur gains at least 1 dB, or for
        ``"none"`` that the picture is sharp.
    """

    psf: str
    kernel: np.ndarray = field(repr=False)
    noise: float
    confident: bool
    candidates: tuple[Candidate, ...] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    confidence: float = field(default=1.0, repr=False)
    _chosen: Psf | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return self.psf


def public_estimate(estimate: "BlurEstimate") -> PsfEstimate:
    """Return an estimate as `deblur.estimate_psf` gives it."""
    candidates = tuple(
        Candidate(
            each.psf.text,
            each.psf.kernel.copy(),
            float(each.score),
            each.estimator,
            None if each.psf.is_one_kernel else each.psf,
        )
        for each in estimate.ranked
    )
    chosen, notes = candidates[0], tuple(note.in_python for note in estimate.notes)
    return PsfEstimate(
        chosen.psf,
        candidates[1].kernel if chosen.psf == "network" else chosen.kernel,
        float(estimate.noise),
        estimate.confident,
        candidates,
        notes,
        estimate.confidence,
        replace(estimate.psf, estimated=True),
    )
