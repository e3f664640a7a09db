"""From a picture and a request to the judge's verdict on its blur."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from deblur._base.errors import InputError
from deblur._base.notes import Note, warning
from deblur._engine.observation import Observation
from deblur._engine.stages import Progress
from deblur._estimation.judge import CONFIDENT, CONVINCING, Contender, confidence
from deblur._estimation.noise_level import effective_noise
from deblur._estimation.power_spectrum import spectrum_of
from deblur._estimation.proposers.edge_width import soft_psf
from deblur._estimation.search import BlurSearch
from deblur._psf.psf import NO_BLUR, Psf, PsfRequest

FEWEST_PIXELS = 48 * 48
"""In fewer, a smooth gradient passes for a wide blur."""


def _nothing_found(reason: str, command_advice: str, python_advice: str) -> Note:
    return warning(*(f"no blur was found{reason}; {advice}" for advice in (command_advice, python_advice)))


LOOKS_SHARP = _nothing_found(
    "",
    "to sharpen a slightly soft picture, try --psf soft",
    'to sharpen a slightly soft picture, try psf="soft"',
)
NOTHING_FITS = _nothing_found(
    " that explains the picture",
    "if it is shaken, try --psf shake:SIZE with the length of a streak in pixels",
    'if it is shaken, try psf="shake:SIZE" with the length of a streak in pixels',
)
TOO_PLAIN = _nothing_found(
    ": the picture is too small or too plain to show one", "give it with --psf", "give it as psf"
)
WEAK = warning(
    "the evidence for this blur is weak; compare the candidates by eye with `deblur estimate --figure`",
    "the evidence for this blur is weak; try the other candidates that estimate_psf returns",
)


@dataclass(frozen=True, eq=False)
class Verdict:
    """The answer to a request.

    Attributes
    ----------
    ranked
        The chosen blur, and then the best of each other proposer by falling score.
    noise
        The noise under the chosen blur, as a fraction of full scale.
    confidence
        The probability that the choice is right.
    notes
        Remarks for the user.
    """

    ranked: tuple[Contender, ...]
    noise: float
    confidence: float
    notes: tuple[Note, ...] = ()

    @property
    def psf(self) -> Psf:
        """The chosen blur."""
        return self.ranked[0].psf

    @property
    def confident(self) -> bool:
        """Whether the choice is likely enough to need no warning."""
        return self.confidence >= CONFIDENT


def estimate_blur(
    observation: Observation,
    request: PsfRequest,
    noise: float | None = None,
    *,
    threads: int = 1,
    progress: Progress | None = None,
) -> Verdict:
    """Estimate the blur of a picture. `noise` is a fraction of full scale, and `threads` changes no bit."""
    if request.size and 2 * request.size > min(observation.shape):
        raise InputError(
            f"a shake of {request.size} pixels cannot be measured in a picture of "
            f"{observation.shape[1]}×{observation.shape[0]}; give at most half of its shorter side"
        )
    spectrum = spectrum_of(observation)

    def noise_under(psf: Psf) -> float:
        if noise is not None:
            return noise * observation.full_scale
        return effective_noise(observation, psf.kernel, spectrum)

    def verdict(ranked: list[Contender], probability: float, *notes: Note) -> Verdict:
        return Verdict(tuple(ranked), noise_under(ranked[0].psf) / observation.full_scale, probability, notes)

    if spectrum is None or (request.kind == "auto" and observation.box.size < FEWEST_PIXELS):
        return verdict([Contender(NO_BLUR, "no blur")], 0.0, TOO_PLAIN)
    with ThreadPoolExecutor(threads) as pool:
        search = BlurSearch(
            observation, spectrum, noise_under, request.size, pool, progress or (lambda _: None)
        )
        judge = search.judge
        if request.kind == "soft":
            soft = judge.weigh(soft_psf(search.pyramid), "edge width")
            return verdict([soft, judge.sharp], 1.0)
        if request.kind == "auto" and search.is_featureless():
            return verdict([judge.sharp], 0.0, TOO_PLAIN)
        search.propose_named()
        search.propose_first_shake()
        if request.kind == "shake" or not judge.is_plain(search.contenders):
            search.propose_further_shake()
            if judge.ranking(search.contenders)[0].score < CONVINCING:
                search.propose_in_linear_light()

    ranked = judge.ranking(search.contenders)
    if request.kind == "shake":
        shakes = [each for each in ranked if each.psf.family == "shake"]
        ranked.sort(key=lambda each: each not in shakes[:1])
    if search.fills_the_patches(ranked[0].psf):
        return verdict([judge.sharp], 0.0, TOO_PLAIN)
    probability = confidence(ranked)
    if ranked[0] is judge.sharp:
        return verdict(ranked, probability, LOOKS_SHARP if probability >= 0.5 else NOTHING_FITS)
    return verdict(ranked, probability, *[WEAK] * (probability < CONFIDENT))
