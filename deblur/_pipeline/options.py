"""The one record of what the user asked for."""

import math
import numbers
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from deblur._io.masks import Mask
from deblur._psf.psf import Psf, PsfRequest
from deblur._psf.reading import is_a_list_of_psfs, read_psf
from deblur._psf.varying import VaryingPsf
from deblur._util.boxes import Box
from deblur._util.choices import CONTENTS, GAMMAS, METHODS, QUALITIES, SCENES, STRENGTHS, check_prior
from deblur._util.errors import InputError

if TYPE_CHECKING:
    from deblur._networks.published import PublishedNetwork
    from deblur._pipeline.record.recipe import RecordedChoices


EACH_ITS_OWN = "one for each frame"
"""The label of the kernel that stands for those of all the frames."""


@dataclass(frozen=True)
class Combining:
    """What the user said of the frames that are to become one picture.

    Attributes
    ----------
    psfs, weights
        One for each frame, or none if they are to be estimated.
    reference
        The frame whose view the result has, counted from 1, or None to choose it.
    """

    psfs: tuple[Psf, ...] = ()
    weights: tuple[float, ...] = ()
    reference: int | None = None

    def __post_init__(self) -> None:
        if not all(isinstance(each, Psf) and each.is_one_flat_kernel for each in self.psfs):
            raise InputError(
                "each frame's PSF must be one known kernel of rows and columns; name one for each"
            )
        if not all(_is_number(each) and each >= 0 for each in self.weights) or (
            self.weights and not any(self.weights)
        ):
            raise InputError(
                "the frames' weights are not numbers from 0 up; give one for each, as in 1,1,0.5"
            )
        if self.reference is not None and not (
            isinstance(self.reference, numbers.Integral) and self.reference > 0
        ):
            raise InputError(f"the reference is {self.reference!r}; give a frame's number, counted from 1")

    def check(self, count: int) -> None:
        """Refuse what does not suit so many frames."""
        if count < 2:
            raise InputError(
                "there is only one frame to combine; give several pictures, or a stack of frames"
            )
        for name, given in (("PSFs", self.psfs), ("weights", self.weights)):
            if len(given) not in (0, count):
                raise InputError(f"there are {len(given)} {name} for {count} frames; give one for each")
        if (self.reference or 1) > count:
            raise InputError(f"the reference is frame {self.reference} of {count}; give a smaller number")
        if self.reference and self.weights and not self.weights[self.reference - 1]:
            raise InputError("the reference has the weight 0; choose another frame, or give it a weight")


@dataclass(frozen=True)
class RestoreOptions:
    """Every choice that shapes a result. `deblur.restore` describes them."""

    psf: Psf | PsfRequest = field(default_factory=PsfRequest)
    noise: float | None = None
    content: str = "auto"
    strength: float = 1.0
    crop: Box | None = None
    method: str = "admm"
    mask: Mask | None = None
    region: Box | Mask | None = None
    psf_scale: float | None = None
    alpha: bool | None = None
    gamma: str = "auto"
    gain: float | None = None
    offset: float | None = None
    background: float | None = None
    axes: str | None = None
    as_float: bool = False
    quality: str | None = None
    refit: bool = False
    prior: Any = None
    model: "PublishedNetwork | None" = None
    combine: Combining | None = None
    like: "RecordedChoices | None" = None

    def __post_init__(self) -> None:
        if self.noise is not None and not (_is_number(self.noise) and 0 <= self.noise < 1):
            raise InputError(
                f"the noise is {self.noise!r}; give it as a fraction of full scale, such as 0.02"
            )
        if not isinstance(self.content, str) or self.content not in CONTENTS:
            raise InputError(f"the content is {self.content!r}; give one of {', '.join(CONTENTS)}")
        if not isinstance(self.method, str) or self.method not in METHODS:
            raise InputError(f"the method is {self.method!r}; give {' or '.join(METHODS)}")
        if self.quality is not None and not (isinstance(self.quality, str) and self.quality in QUALITIES):
            raise InputError(f"the quality is {self.quality!r}; give one of {', '.join(QUALITIES)}")
        if self.quality in ("fast", "normal") and self.method != "admm":
            raise InputError(f"the method {self.method} uses no network; leave the quality out")
        if not (_is_number(self.strength) and STRENGTHS[0] <= self.strength <= STRENGTHS[1]):
            raise InputError(
                f"the strength is {self.strength!r}; give a number from {STRENGTHS[0]:g} to {STRENGTHS[1]:g}"
            )
        if self.psf_scale is not None and not (_is_number(self.psf_scale) and self.psf_scale > 0):
            raise InputError(f"the PSF's scale is {self.psf_scale!r}; give a positive number, such as 0.5")
        if (
            self.psf_scale is not None
            and isinstance(self.psf, PsfRequest)
            and not (self.combine and self.combine.psfs)
        ):
            raise InputError("a scale needs a PSF to resize; give one, or leave the scale out")
        if self.model:
            self._check_the_model()
        if getattr(self.psf, "family", "") == "network":
            self.check_for_the_network()
        if self.refit:
            self._check_the_refit()
        if self.prior is not None:
            self._check_the_prior()
        if self.combine and self.combine.psfs and (self.refit or self.model):
            raise InputError("a PSF for each frame goes with neither a refit nor a model; leave that out")
        self._check_the_scientific_ones()

    @property
    def trained(self) -> bool:
        """Whether a trained model may have any part in the result."""
        return self.quality != "classic"

    @property
    def request(self) -> PsfRequest:
        """What the blind estimator is asked. A rank asks for the very list of `deblur estimate`."""
        request = self.psf if isinstance(self.psf, PsfRequest) else PsfRequest()
        if request.rank:
            return PsfRequest()
        return replace(request, trained=self.trained, offers_network=self.trained and not self.is_linear)

    @property
    def allows_network(self) -> bool:
        """Whether the blind network may restore the picture."""
        return not self._against_the_network()

    @property
    def is_linear(self) -> bool:
        """Whether an option says that the data are linear."""
        return self.content in SCENES or self._has_levels

    @property
    def _has_levels(self) -> bool:
        return (self.gain, self.offset, self.background) != (None,) * 3

    def check_for_the_network(self) -> None:
        """Refuse the options that the blind network cannot follow."""
        if clash := self._against_the_network():
            raise InputError(f"the blind network does not go with {clash}; leave one of the two out")

    def _against_the_network(self) -> str:
        """Name the option, if any, that asks for something else than the blind network does."""
        clashes = {
            "the quality classic": not self.trained,
            f"the content {self.content}": self.content not in ("auto", "photo"),
            f"the method {self.method}": self.method != "admm",
            "the prior": self.prior is not None,
            "the gamma linear": self.gamma == "linear",
            "the camera's levels": self._has_levels,
            "the PSF's scale": self.psf_scale is not None,
            "the refit": self.refit,
        }
        return next((name for name, clashes_here in clashes.items() if clashes_here), "")

    def _check_the_model(self) -> None:
        clashes = {
            "a PSF": self.psf != PsfRequest(),
            "a noise": self.noise is not None,
            f"the content {self.content}": self.content != "auto",
            f"the quality {self.quality}": self.quality is not None,
            f"the method {self.method}": self.method != "admm",
            "a prior": self.prior is not None,
            "the camera's levels": self._has_levels,
            "a refit": self.refit,
        }
        if clash := next((name for name, clashes_here in clashes.items() if clashes_here), ""):
            raise InputError(f"a model does not go with {clash}; leave one of the two out")

    def _check_the_refit(self) -> None:
        if isinstance(self.psf, PsfRequest) or self.psf.family == "none":
            raise InputError("refitting needs a PSF to start from; give one, or do not ask for a refit")
        if not self.psf.is_one_kernel or self.psf.kernel.ndim == 3:
            raise InputError("only one kernel of rows and columns can be refitted; do not ask for a refit")
        if not self.trained:
            raise InputError("refitting a PSF uses the trained network; leave out the quality classic")

    def _check_the_prior(self) -> None:
        check_prior(self.prior)
        if self.method != "admm":
            raise InputError(f"the method {self.method} has its own prior; leave one of the two out")
        # "classic" also keeps trained models out of the blind estimate, so it goes with other priors.
        if self.quality in ("fast", "normal") or (self.prior == "network" and not self.trained):
            raise InputError(
                f"the prior takes the place of the quality {self.quality}; leave one of the two out"
            )

    def _check_the_scientific_ones(self) -> None:
        if not isinstance(self.gamma, str) or self.gamma not in GAMMAS:
            raise InputError(f"the gamma is {self.gamma!r}; give one of {', '.join(GAMMAS)}")
        levels = {"gain": self.gain, "offset": self.offset, "background": self.background}
        for name, level in levels.items():
            if level is not None and not (_is_number(level) and (level >= 0 or name != "gain")):
                raise InputError(f"the {name} is {level!r}; give it in the picture's own values")
        if self.offset is not None and self.background is not None and self.background < self.offset:
            raise InputError(
                "the background is below the offset; give it as a pixel's value, with the offset"
            )
        if self.is_linear and (self.gamma == "srgb" or self.method != "admm"):
            clash = "the gamma srgb" if self.gamma == "srgb" else f"the method {self.method}"
            raise InputError(
                f"{clash} does not go with photon counts, cells, filaments or points; leave it out"
            )
        if self.content in SCENES and (self.psf == PsfRequest("varying") or isinstance(self.psf, VaryingPsf)):
            raise InputError(
                f"the content {self.content} needs one blur over the frame; leave one of the two out"
            )
        if self.axes is not None and not (
            isinstance(self.axes, str)
            and re.fullmatch(r"(?i)(?!.*(.).*\1)[TCZ]*(YX)?", self.axes)
            and self.axes
        ):
            raise InputError(
                f"the axes are {self.axes!r}; give each of T, C and Z at most once, as in TZ or TZYX"
            )

    def files(self) -> list[Path]:
        """Return the files that the options were read from, which no output may replace."""
        read: tuple[Any, ...] = (
            self.psf,
            *getattr(self.psf, "parts", ()),
            self.mask,
            self.region,
            self.model,
            self.like,
        )
        read += self.combine.psfs if self.combine else ()
        return [file for each in read if (file := getattr(each, "file", None))]


def read_combining(given: dict[str, Any]) -> dict[str, Any]:
    """Return the options that a user gave as fields, with the PSF read and the frames' in a `Combining`.

    With ``combine``, a list of several PSFs has one for each frame.
    """
    given = dict(given)
    combine, weights, reference = (given.pop(name, None) for name in ("combine", "weights", "reference"))
    if not combine and (weights is not None or reference is not None):
        raise InputError(
            "weights and a reference are for frames that are combined; ask for that, or leave them out"
        )
    psfs: tuple[Any, ...] = ()
    if combine and is_a_list_of_psfs(given.get("psf")) and len(given["psf"]) > 1:
        psfs = tuple(map(read_psf, given.pop("psf")))
    if "psf" in given:
        given["psf"] = read_psf(given["psf"])
    if combine:
        given["combine"] = Combining(
            psfs, () if weights is None else tuple(np.ravel(weights).tolist()), reference
        )
    return given


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
