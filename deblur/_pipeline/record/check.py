"""The check: the result is blurred again, and held against the input under the recorded noise model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from deblur._estimation.levels import clipping
from deblur._estimation.plans import ModelPlan, Plan
from deblur._io.picture import Page, as_float, page_from_array
from deblur._pipeline import tiles
from deblur._pipeline.pages import observations_of, region_of
from deblur._pipeline.record.pins import leaves_of
from deblur._pipeline.report import PageReport
from deblur._pipeline.restorer import Restoration
from deblur._pipeline.stacks.colour_filter import join_colours
from deblur._pipeline.stacks.groups import join_planes
from deblur._pipeline.stacks.mosaics import AnyRestorer, MosaicRestorer
from deblur._pipeline.subjects import Subject
from deblur._psf.basis import KernelBasis
from deblur._psf.psf import Psf
from deblur._util.boxes import Box
from deblur._util.measurements import finite_or_none
from deblur._util.observation import Observation, fill_invalid
from deblur._util.srgb import light_to_srgb, srgb_to_light

COARSE = 3
"""The residual is also averaged over squares of this side. That leaves its noise as it is, in its own
standard deviations, and raises a misfit of the blur, which is smooth."""
FROM_OUTSIDE = 0.002
"""A pixel is not checked if a greater share of its light comes from past the edge or from clipped pixels.
But at least a quarter of the pixels are."""
POOR_FIT = 1.4
"""Past this chi-square, fine or coarse, the blur or the noise model does not suit the picture. Under the true
PSF, thirteen simulated photographs and measurements stayed under 1.05."""


@dataclass(frozen=True, eq=False)
class Check:
    """How well a result explains its input.

    Attributes
    ----------
    chi_square, coarse_chi_square
        The mean squared residual in units of the noise, of each pixel and of small squares. Each is about 1
        or less if all is well, and None if no kernel was undone.
    flux_in, flux_out
        The sums of the pixels that were restored.
    flux_ratio
        The second over the first, above the background if that is known.
    fwhm
        The PSF's full width at half maximum along x, y and z, in pixels, unless it is a motion.
    points
        The number of stars or beads on which it was measured.
    """

    chi_square: float | None = None
    coarse_chi_square: float | None = None
    flux_in: float | None = None
    flux_out: float | None = None
    flux_ratio: float | None = None
    fwhm: tuple[float, ...] | None = None
    points: int | None = None

    @property
    def fits(self) -> bool | None:
        """Whether the residual is no more than noise, or None if that cannot be said."""
        return (
            None if self.chi_square is None else max(self.chi_square, self.coarse_chi_square or 0) <= POOR_FIT
        )

    def as_json(self) -> dict[str, Any]:
        """Return the figures, and whether they fit."""
        return vars(self) | {"fwhm": self.fwhm and list(self.fwhm), "fits": self.fits}


@dataclass(frozen=True, eq=False)
class Examination:
    """Each page's check, and its residual: the input less the blurred result, or 0 at invalid pixels."""

    checks: list[Check]
    residuals: list[Page]


def examine(restorer: AnyRestorer, restoration: Restoration) -> Examination:
    """Check the pages that a restorer returned."""
    if isinstance(restorer, MosaicRestorer):
        return _examine_mosaics(restorer, restoration)
    checks, residuals = dict[int, Check](), dict[int, Page]()
    for subject in restorer.studies.subjects:
        pages = [restoration.pages[number] for number in subject.pages]
        rectangle = region_of(restorer.pages[subject.pages[0]], restorer.options.crop)
        check, residual = _examine(
            subject, restoration.reports[subject.pages[0]], pages, subject.through(rectangle)
        )
        planes = np.moveaxis(residual, 0, -1).reshape(len(pages), *rectangle.shape, -1)
        checks |= dict.fromkeys(subject.pages, check)
        residuals |= dict(zip(subject.pages, map(_as_page, pages, planes), strict=True))
    return Examination(
        [checks[number] for number in sorted(checks)], [residuals[number] for number in sorted(checks)]
    )


def _examine_mosaics(restorer: MosaicRestorer, restoration: Restoration) -> Examination:
    """The colour planes are checked apart, in the whole cells that the result covers."""
    shown = region_of(restorer.pages[0], restorer.options.crop)
    pads = [(start % 2, 0) for start in shown.start]
    whole = [
        each.map_arrays(lambda samples: np.pad(samples, [*pads, (0, 0)][: samples.ndim], "reflect"))
        for each in restoration.pages
    ]
    inner, planes = restorer.apart(whole)
    found = examine(inner, Restoration(planes, [inner.report(number) for number in range(len(planes))]))
    checks, residuals = [], []
    for number, (page, report) in enumerate(zip(restoration.pages, restoration.reports, strict=True)):
        own, cells = found.checks[4 * number : 4 * number + 4], found.residuals[4 * number : 4 * number + 4]
        columns = {
            name: [getattr(each, name) or 0 for each in own] for name in vars(own[0]) if name != "fwhm"
        }
        means: dict[str, Any] = {name: float(np.mean(each)) or None for name, each in columns.items()}
        sums: dict[str, Any] = {name: float(np.sum(columns[name])) for name in ("flux_in", "flux_out")}
        checks.append(replace(Check(**means | sums), **_of_the_psf(report)))
        values = join_colours([each.pixels[..., 0] for each in cells])[..., None]
        residuals.append(_as_page(page, values[Box(tuple(pad for pad, _ in pads), shown.shape).slices]))
    return Examination(checks, residuals)


def _as_page(result: Page, values: NDArray) -> Page:
    """The residual keeps the result's records, and so its coordinates."""
    if values.shape != result.pixels.shape:
        return page_from_array(values, alpha=False)
    metadata = replace(result.metadata, tone=None, widened=False)
    return replace(
        as_float(result), pixels=values, bits=8 * values.itemsize, alpha=None, missing=None, metadata=metadata
    )


def _examine(
    subject: Subject, report: PageReport, pages: Sequence[Page], shown: Box
) -> tuple[Check, NDArray]:
    whole = join_planes(pages)
    (result,) = observations_of([whole])
    result = subject.coding.decode(whole, result) if subject.coding else result
    residual = np.zeros(result.pixels.shape, np.result_type(result.pixels, np.float32))
    if (box := shown.overlap(subject.area)) is None:
        return Check(), residual
    place, window = box.relative_to(shown), box.relative_to(subject.area)
    before = subject.observation.window(window)
    after = replace(result.window(place), origin=before.origin, valid=before.valid)
    before = report.artefacts.remove_from(before) if report.artefacts else before
    seen, leaves = before.seen(), leaves_of(report.plan)
    leaves *= before.channels // len(leaves)
    ends, sums, count = clipping(subject.observation), np.zeros(5), 0
    for channel, leaf in enumerate(leaves):
        data, scene = before.pixels[channel], fill_invalid(after.pixels[channel][None], after.valid)[0]
        ground = float(leaf.camera.background * np.count_nonzero(seen)) if leaf and leaf.camera else 0.0
        sums[:3] += data.sum(where=seen, dtype=float), scene.sum(where=seen, dtype=float), ground
        psf = report.psf.channel(channel) if leaf else None
        expected = _blur_again(scene, psf, leaf, before) if psf and psf.kernel.size > 1 else scene
        difference = residual[channel][place.slices]
        np.subtract(data, expected, out=difference, where=seen, dtype=residual.dtype)
        if psf and leaf and (psf.kernel.size > 1 or psf.cells):
            usable = seen & (data > ends[0]) & (data < ends[1])
            usable &= True if subject.opacity is None else subject.opacity[window.slices] == 1
            if (usable := _far_from_the_unknown(usable, data >= ends[1], psf.kernel)).any():
                noise = leaf.camera.deviation(expected) if leaf.camera else _noise_of(leaf, before)
                sums[3:] += _chi_squares(np.where(usable, difference / noise, 0).astype(np.float32), usable)
                count += 1
    flux_in, flux_out, ground, fine, coarse = sums.tolist()
    figures = {"flux_in": flux_in, "flux_out": flux_out}
    figures |= {"chi_square": fine / count, "coarse_chi_square": coarse / count} if count else {}
    figures |= {"flux_ratio": (flux_out - ground) / (flux_in - ground)} if flux_in > ground else {}
    finite: dict[str, Any] = {name: finite_or_none(value) for name, value in figures.items()}
    return Check(**finite, **_of_the_psf(report)), residual


def _noise_of(leaf: Plan, before: Observation) -> float:
    """That is the noise with the misfit that the restoration allowed for, so it is never 0."""
    allowed = leaf.sigma if isinstance(leaf, ModelPlan) else 0.0
    return max(leaf.noise * before.full_scale, allowed)


def _blur_again(scene: NDArray, psf: Psf, leaf: Plan | None, before: Observation) -> NDArray:
    in_light, white = isinstance(leaf, ModelPlan) and leaf.model.units.linear, before.full_scale
    frame, expected = Box.around(scene.shape), np.empty(scene.shape, np.result_type(scene, np.float32))
    cut = (
        tiles.cut_evenly(frame, frame, psf.reach, tiles.SIDE)
        if scene.ndim == 2
        else [tiles.Tile((), frame, frame)]
    )
    for tile in cut:
        light = scene[tile.window.slices] / white
        light = (srgb_to_light(light) if in_light else light).astype(expected.dtype)
        blur = psf.over(before.window(tile.window).box)
        kernels, weights = blur if isinstance(blur, KernelBasis) else ([blur], [1])
        blurred: Any = sum(
            weight * _convolve(light, kernel) for kernel, weight in zip(kernels, weights, strict=True)
        )
        values = (light_to_srgb(blurred) if in_light else blurred) * white
        expected[tile.kept.slices] = values[tile.kept.relative_to(tile.window).slices]
    return expected


def _convolve(values: NDArray, kernel: NDArray, mode: Any = "edge") -> NDArray:
    wide = np.pad(values, [(side // 2,) * 2 for side in kernel.shape], mode)
    return signal.oaconvolve(wide, kernel.astype(values.dtype), "valid")


def _far_from_the_unknown(usable: NDArray, clipped: NDArray, kernel: NDArray) -> NDArray[np.bool_]:
    """The result shows neither the scene past its edges, nor how bright a clipped light was."""
    if not usable.any():
        return usable
    weights = np.abs(kernel) / np.abs(kernel).sum()
    unknown = 1 - _convolve((~clipped).astype(np.float32), weights, "constant")
    return usable & (unknown <= max(FROM_OUTSIDE, np.quantile(unknown[usable], 0.25)))


def _chi_squares(normalised: NDArray, usable: NDArray) -> tuple[float, float]:
    means, shares = (
        ndimage.uniform_filter(each, COARSE, axes=(-2, -1))
        for each in (normalised, usable.astype(np.float32))
    )
    coarse = COARSE**2 * np.square(means[usable], dtype=float) / shares[usable]
    return float(np.square(normalised[usable], dtype=float).mean()), float(coarse.mean())


def _of_the_psf(report: PageReport) -> dict[str, Any]:
    has_one = report.plan is not None and report.psf.kernel.size > 1 and not report.psf.cells
    has_one &= report.psf.family not in ("motion", "shake")
    return {
        "fwhm": fwhm_of(report.psf.kernel) if has_one else None,
        "points": report.estimate and report.estimate.points,
    }


def fwhm_of(kernel: NDArray) -> tuple[float, ...]:
    """Return the full width at half maximum of the lines through a kernel's peak, along x, y and z."""
    top = np.argwhere(kernel >= 0.999 * kernel.max())  # of a disc, which is flat, the middle counts
    peak, widths, fine = tuple(top[np.square(top - top.mean(axis=0)).sum(axis=1).argmin()]), [], 50
    for axis in reversed(range(kernel.ndim)):
        line = np.pad(np.moveaxis(kernel, axis, -1)[peak[:axis] + peak[axis + 1 :]], 2)
        curve = ndimage.map_coordinates(line, [np.arange(fine * len(line)) / fine], mode="nearest")
        widths.append(float(np.ptp(np.flatnonzero(curve >= curve.max() / 2)) + 1) / fine)
    return tuple(widths)
