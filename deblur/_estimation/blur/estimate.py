"""From a picture and a request to a ranked list of blurs."""

from dataclasses import dataclass, replace

import numpy as np

from deblur._estimation.blur.estimators.edge_width import soft_psf
from deblur._estimation.blur.point_psf import psf_of_points
from deblur._estimation.blur.proposals import Proposals
from deblur._estimation.blur.pyramid import REGION, Pyramid
from deblur._estimation.blur.score import DO_NOTHING, ScoredKernel, Scorer, run_the_network
from deblur._estimation.blur.search import by_score, ranking, search
from deblur._estimation.blur.varying.channels import blurs_differ
from deblur._estimation.blur.varying.choice import choose_varying_psf
from deblur._estimation.blur.varying.fit import fit_variations, patch_costs
from deblur._estimation.description import Description
from deblur._estimation.noise.camera import Calibration, measure
from deblur._estimation.noise.level import white_noise
from deblur._psf.psf import NO_BLUR, Psf, PsfRequest
from deblur._psf.varying import ChannelPsfs
from deblur._util.context import SERIAL, Context
from deblur._util.errors import InputError
from deblur._util.notes import Note, warning
from deblur._util.observation import Observation

CONFIDENT = 0.75
"""Under this probability of being right, the user is warned."""
FEWEST_PIXELS = 48 * 48
"""In fewer, a smooth gradient passes for a wide blur."""
LOWEST_STRIP = 32
"""The estimators need so many rows and columns. A lower crop, such as one line of type, is mirrored."""
SOFT, LEAST_PATCH_NOISE = Psf.named("gaussian", 1.5), 0.0013
"""Before a varying PSF is known, the noise is measured as under this blur. It is at least that of 8 bits."""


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
SHOWS_POINTS = _nothing_found(
    "",
    "to measure it on the stars or beads, try --psf points",
    'to measure it on the stars or beads, try psf="points"',
)
FOCUS_VARIES = Note("the focus varies over the frame, so each part was restored with its own kernel")
ROLLS = Note("the camera rolled, so each part was restored with its own streak")
WEAK = warning(
    "the evidence for this blur is weak; compare the candidates by eye with `deblur estimate --figure`",
    "the evidence for this blur is weak; try the other candidates that estimate_psf returns",
)


@dataclass(frozen=True, eq=False)
class BlurEstimate:
    """The answer to a request.

    Attributes
    ----------
    ranked
        The chosen blur, and then the best of each other estimator by falling score.
    noise
        The noise under the chosen blur, as a fraction of full scale.
    confidence
        The probability that the choice is right.
    notes
        Remarks for the user.
    kernels_only
        The answer for options under which the blind network may not restore, if it is a candidate.
    points
        The number of stars or beads on which the blur was measured, if it was.
    """

    ranked: tuple[ScoredKernel, ...]
    noise: float
    confidence: float
    notes: tuple[Note, ...] = ()
    kernels_only: "BlurEstimate | None" = None
    points: int | None = None

    @property
    def psf(self) -> Psf:
        """The chosen blur."""
        return self.ranked[0].psf

    def candidate(self, rank: int) -> Psf:
        """Return the blur at this place in the list, from 1, under a text that asks for it again."""
        if rank > len(self.ranked):
            raise InputError(f"the list of blurs ends at {len(self.ranked)}; give a smaller N in auto:N")
        psf = self.ranked[rank - 1].psf
        return replace(psf, label=f"auto:{rank}") if rank > 1 and psf.family == "shake" else psf

    def enlarge(self, zoom: float) -> "BlurEstimate":
        """Return the estimate for a copy of the picture that is `zoom` times as large."""
        single = (each for each in self.ranked if each.psf.kernels is each.psf.kernel)
        ranked = tuple(replace(each, psf=each.psf.resampled(zoom).rounded()) for each in single)
        return replace(
            self, ranked=ranked, kernels_only=self.kernels_only and self.kernels_only.enlarge(zoom)
        )

    @property
    def confident(self) -> bool:
        """Whether the choice is likely enough to need no warning."""
        return self.confidence >= CONFIDENT


def estimate_blur(picture: Description, request: PsfRequest, context: Context = SERIAL) -> BlurEstimate:
    """Estimate the blur of a picture. If the request `offers_network`, the picture must be a photograph."""
    observation = picture.observation
    if request.size and 2 * request.size > min(observation.shape):
        raise InputError(
            f"a shake of {request.size} pixels cannot be measured in a picture of "
            f"{observation.shape[1]}×{observation.shape[0]}; give at most half of its shorter side"
        )
    if request.kind == "points":
        return _estimate_from_points(observation)
    if LOWEST_STRIP / 2 <= min(observation.shape) < LOWEST_STRIP:
        picture = Description(observation := _mirror_to(LOWEST_STRIP, observation))
    if picture.spectrum is None or (request.kind == "auto" and observation.box.size < FEWEST_PIXELS):
        return _conclude(picture, [DO_NOTHING], 0.0, TOO_PLAIN)
    if request.kind == "varying":
        if (varying := _fit_varying(picture, NO_BLUR, asked=True)) is None:
            raise InputError(
                "the picture is too small or too plain to show a blur that varies; leave --psf out"
            )
        return _conclude(picture, [varying, DO_NOTHING], 1.0)
    proposals = Proposals(picture, request.size, context.part(0, 0))
    if request.kind == "soft":
        return _conclude(
            picture, [Scorer(proposals).weigh(soft_psf(proposals.pyramid), "edge width"), DO_NOTHING], 1.0
        )
    network = run_the_network(proposals.pyramid, context.part(0, 0.1)) if request.offers_network else None
    scorer = Scorer(proposals, network)
    ranked = ranking(search(proposals, scorer, context.part(0.1, 1), is_shaken=request.kind == "shake"))
    if request.kind == "shake":
        kernel = next(each for each in ranked if each.psf.family == "shake")
        return _assess(picture, sorted(ranked, key=lambda each: each is not kernel))
    return _choose(picture, scorer, ranked, context.part(1, 1))


def _mirror_to(side: int, observation: Observation) -> Observation:
    margins = [(lack // 2, lack - lack // 2) for lack in (max(side - own, 0) for own in observation.shape)]
    valid = None if observation.valid is None else np.pad(observation.valid, margins, "symmetric")
    pixels = np.pad(observation.pixels, [(0, 0), *margins], "symmetric")
    return replace(observation, pixels=pixels, valid=valid, origin=None, whole_shape=None)


def _estimate_from_points(observation: Observation) -> BlurEstimate:
    psf, count = psf_of_points(observation)
    found = measure(observation, psf.kernel, Calibration())
    noise = found.camera.noise / observation.full_scale if found else 0.0
    note = Note(f"the PSF was measured on {count} {'star or bead' if count == 1 else 'stars or beads'}")
    return BlurEstimate((ScoredKernel(psf, "points"),), noise, 1.0, (note,), points=count)


def _choose(
    picture: Description, scorer: Scorer, ranked: list[ScoredKernel], context: Context
) -> BlurEstimate:
    """Set the best single kernel against the blurs that change over the frame or between the channels."""
    observation = picture.observation
    # A lens may give each colour its own size of blur. A motion is the same for all.
    is_a_lens = ranked[0].psf.family != "motion" and ranked[0].is_shaken < 0.5
    if is_a_lens and blurs_differ(observation) and (channels := _by_channel(observation, context)):
        return _assess(picture, [*channels, *ranked])
    if scorer.network is None:
        if varying := _fit_varying(picture, ranked[0].psf, asked=False):
            return _conclude(
                picture,
                [varying, *ranked],
                varying.confidence,
                ROLLS if varying.estimator == "roll" else FOCUS_VARIES,
            )
        return _assess(picture, ranked)
    networks = [scorer.weigh_the_network()]
    if (shrink := min(round(observation.box.size**0.5 / REGION), min(observation.shape) // 32)) > 1:
        noise = picture.noise_under(ranked[0].psf) / observation.channels**0.5
        networks.append(scorer.weigh_the_network(Pyramid(observation, noise, shrink), context))
    return replace(
        _assess(picture, by_score([*ranked, by_score(networks)[0]])), kernels_only=_assess(picture, ranked)
    )


def _fit_varying(picture: Description, rival: Psf, *, asked: bool) -> ScoredKernel | None:
    observation = picture.observation
    level = white_noise(observation, SOFT.kernel) / observation.channels**0.5
    patches = patch_costs(observation, max(level, LEAST_PATCH_NOISE * picture.contrast))
    return choose_varying_psf(
        fit_variations(patches, observation.whole_shape or observation.shape, rival), asked=asked
    )


def _assess(picture: Description, ranked: list[ScoredKernel]) -> BlurEstimate:
    """Return a ranking with the confidence in it, and with advice if that is low or nothing was found."""
    if (best := ranked[0]) is not DO_NOTHING:
        return _conclude(picture, ranked, best.confidence, WEAK if best.confidence < CONFIDENT else None)
    is_sharp = 1 - float(np.mean([each.is_blurred for each in ranked[1:]]))
    advice = LOOKS_SHARP if is_sharp >= 0.5 else NOTHING_FITS
    return _conclude(
        picture, ranked, is_sharp, SHOWS_POINTS if _shows_points(picture.observation) else advice
    )


def _conclude(
    picture: Description, ranked: list[ScoredKernel], probability: float, note: Note | None = None
) -> BlurEstimate:
    noise = picture.noise_under(ranked[0].psf) / picture.observation.full_scale
    return BlurEstimate(tuple(ranked), noise, probability, (note,) if note else ())


def _shows_points(observation: Observation) -> bool:
    """Say whether the picture counts photons or has a dark ground, and its points give a PSF."""
    try:
        psf, _ = psf_of_points(observation)
    except InputError:
        return False
    found = measure(observation, psf.kernel, Calibration())
    return bool(found and (found.on_dark_ground or found.counts_photons))


def _by_channel(observation: Observation, context: Context) -> list[ScoredKernel]:
    """Return the channels' PSFs as one candidate, or nothing if all are sharp. One lens has one family."""

    def weigh_all(channel: Description) -> list[ScoredKernel]:
        if channel.spectrum is None:
            return []
        scorer = Scorer(proposals := Proposals(channel, context=context))
        return [scorer.weigh(proposals.polish(each), each.family) for each in proposals.parametric()]

    channels = [weigh_all(Description(observation.channel(n))) for n in range(observation.channels)]
    families = (
        [ranking(each for each in found if each.estimator == family)[0] for found in channels]
        for family in ("gaussian", "disk")
    )
    best = max(families, key=lambda chosen: sum(each.score for each in chosen))
    if (score := float(np.mean([each.score for each in best]))) <= 0:
        return []
    psf = ChannelPsfs.of([each.psf for each in best])
    return [ScoredKernel(psf, "each channel", score, min(each.confidence for each in best))]
