"""All that was found in a picture and is no part of the blurred scene, and the picture without it."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._estimation.artefacts.banding import row_offsets
from deblur._estimation.artefacts.correlated_noise import CorrelatedNoise, find_correlated_noise
from deblur._estimation.artefacts.frames import widen_under, within_the_frame
from deblur._estimation.artefacts.impulses import (
    around,
    hot_pixels,
    inpaint,
    lines_near,
    peak_sharpness,
    places_of,
)
from deblur._estimation.artefacts.leftovers import Leftovers
from deblur._estimation.artefacts.markers import markers
from deblur._estimation.artefacts.marks import Marks
from deblur._estimation.artefacts.overlays import overlays
from deblur._estimation.artefacts.patterns.interlacing import find_comb
from deblur._estimation.artefacts.patterns.origin import came_after_the_blur
from deblur._estimation.artefacts.patterns.waves import find_pattern
from deblur._estimation.artefacts.predictor import Predictor, fit_predictor
from deblur._estimation.artefacts.resampling import ResamplingGrid, find_resampling
from deblur._estimation.artefacts.survey import Survey, survey
from deblur._estimation.artefacts.suspects import Suspects
from deblur._estimation.levels import DIMMEST_SRGB, is_night
from deblur._losses.shot_noise import Camera
from deblur._psf.psf import Psf
from deblur._util.boxes import Box
from deblur._util.checks import full_scale_of
from deblur._util.context import SERIAL, Context
from deblur._util.notes import Note
from deblur._util.observation import Observation

OVER_A_POINT, MARGIN = 1.5, 0.08
"""An impulse is so many times sharper than the PSF leaves a star or a glint, and this much more."""
WIDE_POINT = 0.6
"""If a point keeps this share of its peak three pixels away, as under motion, no impulse can be one."""
FLECK = 0.25
"""The sharpness that is assumed of a fleck. Before the PSF is known, an impulse that is less sharp may be a
star, and is left out only if most others are that sharp."""
COSINE_PEAK = 0.25
"""The height of a cosine of JPEG's transform whose coefficient is 1."""

_NEAREST = np.pad([[0, -0.25, 0], [-0.25, 1, -0.25], [0, -0.25, 0]], 1)

FRAME = Note("the bars or the frame round the picture were left as they are")
OVERLAY = Note("a stamp, a caption or a painted area is sharper than the picture, and was left as it is")
CORRELATED_NOISE = Note(
    "the noise is coarser than a pixel, as after enlarging or demosaicing, which was allowed for"
)
PATTERN = Note("an even pattern that came after the blur, such as moiré or the texture of paper, was removed")
COMB = Note("the frame is interlaced, so what moves was restored from its first field alone")
SHARP_MARKS = Note("some small marks are sharper than the blur allows, and were left as they are")


@dataclass(frozen=True, eq=False)
class Artefacts:
    """The outliers and the other artefacts of one picture. By default there are none.

    Attributes
    ----------
    kept
        True where a pixel is invalid and stays as it is, or None.
    impulses, sharpness
        The rows and the columns of the invalid pixels that are inpainted, and the `peak_sharpness` of each
        under `residual_filter`.
    offsets
        The banding of the rows and of the columns, each as (channels, count) or None.
    pattern
        What a texture, moiré or interlacing adds to each sample.
    correlated_noise
        The spectrum of the noise, if that is not white.
    resampling
        The pixels that the picture was enlarged from, if it was.
    full_scale
        The value of white, if markers had falsified the file's.
    suspects
        What waits for the PSF.
    remarks
        The notes on all but the impulses.
    """

    kept: NDArray[np.bool_] | None = None
    impulses: NDArray[np.intp] = field(default_factory=lambda: np.zeros((2, 0), np.intp))
    sharpness: NDArray = field(default_factory=lambda: np.zeros(0))
    residual_filter: NDArray = field(default_factory=lambda: np.zeros((5, 5)))
    offsets: tuple[NDArray | None, ...] = ()
    pattern: NDArray[np.float32] | None = None
    correlated_noise: CorrelatedNoise | None = None
    resampling: ResamplingGrid | None = None
    full_scale: float | None = None
    suspects: Suspects | None = None
    remarks: tuple[Note, ...] = ()

    @property
    def count(self) -> int:
        """How many pixels are invalid."""
        return self.impulses.shape[1] + (0 if self.kept is None else int(np.count_nonzero(self.kept)))

    @property
    def notes(self) -> tuple[Note, ...]:
        """What the user is told."""
        places = self.impulses[0] * 2**32 + self.impulses[1]
        before = [places - step for step in (1, 2**32 - 1, 2**32, 2**32 + 1)]
        count = np.count_nonzero(~np.isin(before, places).any(axis=0))  # the first pixel of each
        if not count:
            return self.remarks
        specks = "1 speck was" if count == 1 else f"{count} specks were"
        return *self.remarks, Note(f"{specks} inpainted, such as a hot or dead pixel leaves")

    def under(self, psf: Psf, observation: Observation, context: Context = SERIAL) -> "Artefacts":
        """Return a picture's artefacts once its PSF is known: all that it cannot explain, and no more."""
        if (kernel := psf.kernel).ndim > 2:
            return self
        if (confirmed := self.confirm_pattern(psf, observation)) is not self:
            return confirmed.under(psf, observation, context)
        if psf.cells:  # a glint may lie where the blur is least
            kernel = max(psf.kernels.reshape(-1, *psf.kernels.shape[2:]), key=np.max)
        found, observation = self._without_points(kernel), self.without_pattern(observation)
        found = replace(found, sharpness=np.maximum(found.sharpness, FLECK), suspects=None)  # all are certain
        if not (suspects := self.suspects):
            return found
        is_blot = np.isin(np.ravel_multi_index(tuple(found.impulses), observation.shape), suspects.blots)
        kept = np.zeros(observation.shape, bool) if self.kept is None else self.kept.copy()
        kept.flat[suspects.painted] = False
        unmarked = _without_values(observation, suspects.markers)
        inside = widen_under(kernel, suspects.inside, observation)
        if inside != suspects.inside:
            kept &= _outside(inside, observation) | ~_outside(suspects.inside, observation) | ~unmarked.seen()
        searched = _within(unmarked, suspects.inside)
        marks, blots = Marks(searched, self.residual_filter), found.impulses[:, is_blot]
        painted, sharp, inpainted = suspects.sort(marks, kernel, blots, context, is_uniform=psf.is_one_kernel)
        single = found.impulses[:, ~is_blot]
        sharp[*single] = inpainted[*single] = False
        impulses = np.hstack([single, places_of(inpainted & ~kept)])
        remarks = [
            each for each in self.remarks if each != OVERLAY and (each, inside) != (FRAME, observation.box)
        ]
        remarks += [note for note, mask in ((OVERLAY, painted), (SHARP_MARKS, sharp & ~kept)) if mask.any()]
        kept |= painted | sharp
        return replace(
            found,
            kept=kept if kept.any() else None,
            impulses=impulses,
            sharpness=np.ones(impulses.shape[1]),
            remarks=tuple(remarks),
        )

    def confirm_pattern(self, psf: Psf, observation: Observation) -> "Artefacts":
        """Return these artefacts, or those without a pattern if the PSF shows that it is the scene's."""
        if PATTERN not in self.remarks:
            return self
        recorded = replace(self, pattern=None).remove_from(observation)
        is_later = came_after_the_blur(recorded, self.without_pattern(recorded), psf)
        return self if is_later else find_artefacts(observation, patterned=False)

    def for_the_network(self) -> "Artefacts":
        """Return those that cannot be detail which is in focus."""
        remarks = tuple(each for each in self.remarks if each in (PATTERN, COMB))
        return Artefacts(self.kept, pattern=self.pattern, remarks=remarks)

    def without_correlated_noise(self) -> "Artefacts":
        """Return the artefacts for work at the native resolution, where the noise is white."""
        return replace(
            self,
            correlated_noise=None,
            remarks=tuple(each for each in self.remarks if each != CORRELATED_NOISE),
        )

    def _without_points(self, kernel: NDArray) -> "Artefacts":
        padded = np.pad(kernel / kernel.max(), 3)
        point = around(padded[None], places_of(padded == 1), 3)[:, :1]
        square = point.reshape(7, 7)
        if not self.sharpness.size or max(square[[0, -1]].max(), square[:, [0, -1]].max()) > WIDE_POINT:
            return self
        own = peak_sharpness(point, self.residual_filter, 0)[0]
        return self._sharper_than(min(OVER_A_POINT * own, (1 + own) / 2) + MARGIN)

    def _sharper_than(self, least: float) -> "Artefacts":
        stray = self.sharpness >= least
        return replace(self, impulses=self.impulses[:, stray], sharpness=self.sharpness[stray])

    def kept_in(self, window: Observation) -> NDArray[np.bool_] | None:
        """Return true where a pixel of a window stays as it is, or None if none does."""
        kept = None if self.kept is None else self.kept[window.box.slices]
        if window.valid is not None:
            kept = ~window.valid if kept is None else kept | ~window.valid
        return kept if kept is not None and kept.any() else None

    def without_pattern(self, window: Observation) -> Observation:
        """Return a window less its part of `pattern`."""
        return window if self.pattern is None else _subtract(window, self.pattern[:, *window.box.slices])

    def remove_from(self, window: Observation) -> Observation:
        """Return a window without its pattern and banding, and with all else marked as invalid."""
        box, window = window.box, self.without_pattern(window)
        for axis, offsets in enumerate(self.offsets):
            if offsets is not None:
                window = _subtract(window, np.expand_dims(offsets[:, box.slices[axis]], 2 - axis))
        holes, impulses = self.kept_in(window), self.impulses - np.array(box.start[-2:])[:, None]
        impulses = impulses[:, ((impulses >= 0) & (impulses < np.array(box.shape[-2:])[:, None])).all(axis=0)]
        if impulses.size:
            holes = np.zeros(box.shape, bool) if holes is None else holes.copy()
            holes[*impulses] = True
        window = replace(window, full_scale=self.full_scale or window.full_scale)
        return replace(window, valid=None) if holes is None else _without(window, holes)

    def clean_for_estimation(self, observation: Observation) -> Observation:
        """Return the part of a picture that holds data, as the estimators need it.

        Small holes are interpolated, since the estimators need whole patches, and coarse noise is whitened.
        """
        cleaned = self._certain().remove_from(observation)
        if cleaned.valid is not None and len(cleaned.shape) == 2:
            cleaned = _inpaint_small_holes(cleaned)
        if self.correlated_noise:
            cleaned = replace(cleaned, pixels=self.correlated_noise.whiten(cleaned))
        return cleaned

    def signature(self) -> Hashable:
        """Return a value that is equal for two sets of one picture's artefacts if they clean it alike."""
        kept = None if self.kept is None else np.packbits(self.kept).tobytes()
        rows, columns = self._certain().impulses
        is_shifted = any(each is not None for each in (*self.offsets, self.pattern))
        return kept, np.unique(rows * 2**32 + columns).tobytes(), is_shifted, self.correlated_noise is None

    def _certain(self) -> "Artefacts":
        are_alike = 2 * np.count_nonzero(self.sharpness >= FLECK) > self.sharpness.size
        return self if are_alike else self._sharper_than(FLECK)


def find_artefacts(
    observation: Observation, camera: Camera | None = None, *, patterned: bool = True
) -> Artefacts:
    """Find what no blur explains. This needs no PSF, and takes some 20 nanoseconds a sample.

    With a `camera`, the picture is of cells or stars. Their peaks may be as sharp as any caption, so only
    markers, frames and impulses are looked for. In a volume only markers are. Unless the picture may be
    `patterned`, no pattern is.
    """
    marked = markers(observation)
    observation = _without_values(observation, marked)
    found = _from_markers(marked, observation)
    if len(observation.shape) > 2:
        return found
    if camera:
        found = _add_hot_pixels(found, observation, camera)
    if (predictor := fit_predictor(observation)) is None:
        return found
    if (inside := within_the_frame(observation, predictor)) != observation.box:
        found, observation = _keep(found, _outside(inside, observation), FRAME), _within(observation, inside)
        predictor = fit_predictor(observation) or predictor
    if camera:
        return found

    if patterned and (found := _add_pattern(found, observation, predictor)).pattern is not None:
        observation = found.without_pattern(observation)
        predictor = fit_predictor(observation) or predictor
    surveyed = survey(observation, predictor)
    painted, flecks = overlays(observation, predictor, surveyed)
    overlaid = np.zeros(0, np.intp)
    if painted is not None and (rest := observation.seen() & ~painted).any():
        overlaid = np.flatnonzero(painted := painted & observation.seen())
        found, observation = _keep(found, painted, OVERLAY), replace(observation, valid=rest)
    flecks = np.setdiff1d(np.ravel_multi_index(tuple(flecks), observation.shape), surveyed.impulses)
    impulses = np.stack(np.divmod(np.r_[surveyed.impulses, flecks], observation.shape[1]))
    sharpness = np.r_[surveyed.impulse_sharpness, np.full(len(flecks), FLECK)]
    real, blots = observation.seen()[*impulses], np.r_[surveyed.impulses[~surveyed.lone], flecks]
    found = replace(
        found,
        impulses=np.hstack([found.impulses, impulses[:, real]]),
        sharpness=np.r_[found.sharpness, sharpness[real]],
        residual_filter=predictor.residual_filter,
        suspects=Suspects(
            tuple(marked), inside, blots, overlaid, _leftovers(observation, predictor, surveyed)
        ),
    )
    return _add_noise_structure(found, observation, predictor)


def _from_markers(marked: dict[float, NDArray[np.bool_]], cleaned: Observation) -> Artefacts:
    found, strays = Artefacts(), np.zeros((2, 0), np.intp)
    for value, mask in marked.items():
        if value > 0 and mask.ndim == 2 and not ndimage.minimum_filter(mask, 2).any():
            strays = np.hstack([strays, places_of(mask)])  # hot pixels, or a cosmic ray
        else:
            note = Note(f"the value {value:g} was taken to mark missing data, and was left as it is")
            found = _keep(found, mask, note)
    is_rescaled = marked and (cleaned.pixels.dtype.itemsize > 2 or not cleaned.limits)
    full_scale = full_scale_of(cleaned.pixels) if is_rescaled else None
    return replace(found, impulses=strays, sharpness=np.ones(strays.shape[1]), full_scale=full_scale)


def _add_hot_pixels(found: Artefacts, observation: Observation, camera: Camera) -> Artefacts:
    hot = places_of(hot_pixels(observation, camera))
    patches = (around(observation.pixels, hot, 3) - np.float64(camera.background)) / camera.noise
    return replace(
        found,
        impulses=np.hstack([found.impulses, hot]),
        sharpness=np.r_[found.sharpness, peak_sharpness(np.nan_to_num(patches), _NEAREST, 0)],
        residual_filter=_NEAREST,
    )


def _add_pattern(found: Artefacts, observation: Observation, predictor: Predictor) -> Artefacts:
    for find, note in ((find_comb, COMB), (find_pattern, PATTERN)):
        if (pattern := find(observation, predictor)) is not None:
            return replace(found, pattern=pattern, remarks=(*found.remarks, note))
    return found


def _subtract(window: Observation, noise: NDArray) -> Observation:
    """A clipped sample stays, since it does not say how far past the limit it was."""
    pixels, (low, high) = window.pixels, window.limits or (-np.inf, np.inf)
    cleaned = pixels - noise.astype(np.result_type(pixels, np.float32), copy=False)
    return replace(window, pixels=np.where((pixels > low) & (pixels < high), cleaned, pixels))


def _add_noise_structure(found: Artefacts, observation: Observation, predictor: Predictor) -> Artefacts:
    """Add the banding, the correlation of the noise and the resampling grid."""
    offsets, remarks = tuple(row_offsets(observation, predictor, axis) for axis in (0, 1)), found.remarks
    if banded := [name for name, each in zip(("rows", "columns"), offsets, strict=True) if each is not None]:
        remarks += (Note(f"the banding of the {' and the '.join(banded)} was removed"),)
    if noise := find_correlated_noise(observation, predictor.contrast):
        remarks += (CORRELATED_NOISE,)
    resampling = find_resampling(observation)
    return replace(found, offsets=offsets, correlated_noise=noise, resampling=resampling, remarks=remarks)


def _keep(found: Artefacts, mask: NDArray[np.bool_], note: Note) -> Artefacts:
    kept = mask if found.kept is None else found.kept | mask
    return replace(found, kept=kept, remarks=(*found.remarks, note))


def _leftovers(observation: Observation, predictor: Predictor, surveyed: Survey) -> Leftovers | None:
    """The bound on a residual holds only if the scene has a white, which lights at night are far above."""
    white = observation.full_scale
    if predictor.contrast < DIMMEST_SRGB * white or observation.linear or is_night(observation):
        return None
    misses = surveyed.loudness * (predictor.contrast / white)
    if observation.jpeg_table is not None:  # one cosine that was rounded up stands out of smoothed noise
        ripple = COSINE_PEAK * float(np.max(observation.jpeg_table)) / 255
        misses -= misses.clip(-ripple, ripple)
    counted = observation.seen().ravel()[surveyed.loud] & (misses != 0)
    return Leftovers(observation.shape, surveyed.loud[counted], misses[counted])


def _outside(box: Box, observation: Observation) -> NDArray[np.bool_]:
    outside = np.ones(observation.shape, bool)
    outside[box.slices] = False
    return outside


def _within(observation: Observation, box: Box) -> Observation:
    if box == observation.box:
        return observation
    return replace(observation, valid=observation.seen() & ~_outside(box, observation))


def _without_values(observation: Observation, values: Iterable[float]) -> Observation:
    holes = [(observation.pixels == value).any(axis=0) for value in values]
    return (
        _without(observation, np.logical_or.reduce([~observation.seen(), *holes])) if holes else observation
    )


def _without(observation: Observation, holes: NDArray[np.bool_]) -> Observation:
    """Mark pixels as invalid, and give them the value of a valid one, so that none can overflow a sum."""
    filler = np.moveaxis(observation.pixels, 0, -1)[np.unravel_index(holes.argmin(), holes.shape)]
    pixels = observation.pixels.copy()
    np.copyto(pixels, filler.reshape(-1, *[1] * holes.ndim), where=holes)
    return replace(observation, pixels=pixels, valid=~holes)


def _inpaint_small_holes(observation: Observation) -> Observation:
    holes, large = ~observation.seen(), np.zeros(observation.shape, bool)
    grid = lines_near(places_of(holes), holes.shape, 7)
    large[grid] = ndimage.maximum_filter(ndimage.minimum_filter(holes[grid], 4), 7) & holes[grid]
    pixels = inpaint(observation.pixels, holes & ~large, holes)
    part = replace(observation, pixels=pixels, valid=~large)
    part = part.window(Box.holding(~large)) if not large.all() else part
    return replace(part, valid=None if part.seen().all() else part.valid)
