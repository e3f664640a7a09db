"""The shift and the rotation between two frames, and a frame moved onto the other."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, optimize
from skimage.registration import phase_cross_correlation

from deblur._estimation.patches import shrunk

THUMBNAIL, STEP = 160, 3
"""The search starts on a copy of at most this side, and each further level is so many times finer."""
FINE, COARSE = 1.0, 5.0
"""Frames are compared by what lies between Gaussians of these widths, which ignores noise and stray light."""
POINTS = 6000
"""The fit compares about so many pixels: the steepest of each cell of a grid."""
PLAIN_MATCH, LEAST_MATCH = 0.6, 0.3
"""Under the first correlation other angles are tried. Unrelated pictures stay under the second."""
ANGLES = np.radians(np.arange(-176, 181, 4))
GUARD = 16
"""A frame is continued by so many pixels before its transform, so that its edges do not ring."""


class Motion(NamedTuple):
    """The reference's point p, counted from its middle, lies at ``rotation(angle) p + shift`` in a frame."""

    angle: float = 0.0
    down: float = 0.0
    across: float = 0.0

    def locate(self, rows: NDArray, columns: NDArray, shape: tuple[int, ...]) -> tuple[NDArray, NDArray]:
        """Return where pixels of the reference lie in the frame."""
        middle_row, middle_column = (shape[-2] - 1) / 2, (shape[-1] - 1) / 2
        y, x, cosine, sine = rows - middle_row, columns - middle_column, *_turn(self.angle)
        return (
            sine * x + (cosine * y + (self.down + middle_row)),
            cosine * x + (self.across + middle_column - sine * y),
        )

    def scaled(self, factor: float) -> "Motion":
        """Return the motion between copies that are `factor` times as large."""
        return Motion(self.angle, self.down * factor, self.across * factor)

    def then(self, rest: "Motion") -> "Motion":
        """Return the whole motion, if the frame is still off by `rest` once it has been moved back."""
        cosine, sine = _turn(self.angle)
        return Motion(
            self.angle + rest.angle,
            self.down + sine * rest.across + cosine * rest.down,
            self.across + cosine * rest.across - sine * rest.down,
        )

    def undo(self, planes: NDArray) -> NDArray[np.float32]:
        """Return (planes, rows, columns) of a frame on the pixels of the reference.

        The rotation is three shears, each a phase ramp (Unser, Thévenaz and Yaroslavsky, 1995). That is
        unitary, so it adds no blur and leaves white noise white, which no spline does.
        """
        if self == Motion():
            return planes.astype(np.float32)
        if math.cos(self.angle) < 0:
            return Motion(self.angle - math.pi, -self.down, -self.across).undo(planes[:, ::-1, ::-1])
        (rows, columns), slant = planes.shape[1:], -math.tan(self.angle / 2)
        guards = GUARD, GUARD + math.ceil(abs(slant) * rows / 2)
        sides = [
            fft.next_fast_len(n + 2 * guard, real=True)
            for n, guard in zip(planes.shape[1:], guards, strict=True)
        ]
        y, x = (
            np.arange(side) - guard - (n - 1) / 2
            for side, guard, n in zip(sides, guards, (rows, columns), strict=True)
        )
        shears = [
            (1, _ramp(slant * (y - self.down) + self.across, sides[1])),
            (0, _ramp(math.sin(self.angle) * x + self.down, sides[0]).T),
            (1, _ramp(slant * y, sides[1])),
        ]
        moved = np.empty(planes.shape, np.float32)
        for plane, target in zip(planes, moved, strict=True):
            padded = _continue(plane - (level := np.float32(plane.mean())), guards, sides)
            for axis, ramp in shears:
                padded = fft.irfft(fft.rfft(padded, axis=axis) * ramp, sides[axis], axis=axis)
            target[:] = padded[guards[0] : guards[0] + rows, guards[1] : guards[1] + columns] + level
        return moved

    def find_covered(self, valid: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return the pixels of the reference on which the frame's `valid` pixels fall."""
        cosine, sine = _turn(self.angle)
        corner = np.ravel(self.locate(np.zeros(1), np.zeros(1), valid.shape))
        matrix = [[cosine, sine], [-sine, cosine]]
        return ndimage.affine_transform(valid, matrix, corner, order=0, mode="grid-constant")


class Aligner:
    """Finds the motion of frames against one grey `reference`."""

    def __init__(self, reference: NDArray) -> None:
        coarsest = max(1, min(math.ceil(max(reference.shape) / THUMBNAIL), min(reference.shape) // 32))
        self._factors = [coarsest]
        while self._factors[-1] > 1:
            self._factors.append(math.ceil(self._factors[-1] / STEP))
        self._levels = [_ScaledReference(reference, factor) for factor in self._factors]

    def find(self, frame: NDArray) -> Motion | None:
        """Return the motion of a grey frame, or None if it does not show the reference's scene."""
        coarsest = self._levels[0]
        detail = coarsest.detail_of(frame)
        motion = coarsest.refine(detail, coarsest.search(detail, 0.0))
        if (match := coarsest.match(detail, motion)) < PLAIN_MATCH:
            starts = (coarsest.search(detail, angle) for angle in ANGLES)
            turned = coarsest.refine(detail, max(starts, key=lambda start: coarsest.match(detail, start)))
            match, motion = max((match, motion), (coarsest.match(detail, turned), turned))
        if match < LEAST_MATCH:
            return None
        for level in self._levels[1:]:
            motion = level.refine(detail := level.detail_of(frame), motion)
        return self._levels[-1].refine(detail, motion)  # now that the noise is known, and not the misfit


def motion_left(reference: NDArray, frame: NDArray) -> Motion:
    """Return the motion between two grey pictures that are aligned to about a pixel already."""
    level = _ScaledReference(reference, 1)
    return level.refine(level.detail_of(frame), Motion())


class _ScaledReference:
    """The reference at one resolution. Motions are given and returned in whole pixels of the picture."""

    def __init__(self, reference: NDArray, factor: int) -> None:
        self.factor, self.shape = factor, reference.shape
        self.detail = self.detail_of(reference)
        rows, columns = self.detail.shape
        cell = max(1, min(round(math.sqrt(rows * columns / POINTS)), rows, columns))
        steep = np.hypot(*np.gradient(self.detail))[: rows - rows % cell, : columns - columns % cell]
        cells = steep.reshape(rows // cell, cell, -1, cell).swapaxes(1, 2).reshape(rows // cell, -1, cell**2)
        points = np.indices(cells.shape[:2]) * cell + np.array(np.divmod(cells.argmax(axis=2), cell))
        self.points = points.reshape(2, -1)

    def detail_of(self, picture: NDArray) -> NDArray[np.float32]:
        """Contrast is compressed, so that the larger part of the scene decides and not the brighter."""
        small = (shrunk(picture, self.factor) if self.factor > 1 else picture).astype(np.float32)
        band = ndimage.gaussian_filter(small, FINE) - ndimage.uniform_filter(
            small, 2 * round(1.7 * COARSE) + 1
        )
        return np.arcsinh(band / np.float32(np.quantile(np.abs(band[::2, ::2]), 0.9) or 1))

    def _locate(self, motion: Motion, points: NDArray) -> NDArray:
        whole = (points + 0.5) * self.factor - 0.5
        return (np.array(motion.locate(whole[0], whole[1], self.shape)) + 0.5) / self.factor - 0.5

    def _inside(self, places: NDArray, rim: float) -> NDArray[np.bool_]:
        return ((places >= rim) & (places <= np.array(self.detail.shape)[:, None] - 1 - rim)).all(axis=0)

    def search(self, detail: NDArray, angle: float) -> Motion:
        """Return the best whole-pixel shift under this angle."""
        places = self._locate(Motion(angle), np.indices(detail.shape))
        turned = ndimage.map_coordinates(detail, places, order=1)
        if not (turned.any() and self.detail.any()):
            return Motion(angle)
        down, across = phase_cross_correlation(turned, self.detail, normalization=None)[0].tolist()
        return Motion(angle).then(Motion(0, down, across).scaled(self.factor))

    def match(self, detail: NDArray, motion: Motion) -> float:
        """Return the correlation with the reference. What does not overlap counts as unlike."""
        moved = ndimage.map_coordinates(detail, self._locate(motion, np.indices(detail.shape)), order=1)
        return float(np.sum(moved * self.detail) / (np.linalg.norm(moved) * np.linalg.norm(self.detail) or 1))

    def refine(self, detail: NDArray, start: Motion) -> Motion:
        """Fit the motion by robust least squares, so that what moved on its own has no say."""
        rim = min(1.7 * COARSE, min(detail.shape) / 8)
        points = self.points[
            :, self._inside(self.points, rim) & self._inside(self._locate(start, self.points), rim)
        ]
        if points.shape[1] < len(start):
            return start
        spline, wanted = ndimage.spline_filter(detail, output=np.float32), self.detail[*points]
        units = self.factor * np.array([2 / max(self.shape), 1, 1])  # each moves the rim by about a pixel

        def misfit(change: NDArray) -> NDArray:
            places = self._locate(Motion(*(start + units * change)), points)
            return (
                ndimage.map_coordinates(spline, places, np.float64, mode="mirror", prefilter=False) - wanted
            )

        usual = max(3 * float(np.median(np.abs(misfit(np.zeros(3))))), 1e-3)
        change = optimize.least_squares(
            misfit, np.zeros(3), loss="cauchy", f_scale=usual, ftol=1e-5, max_nfev=15
        ).x
        return Motion(*(start + units * change).tolist())


def _turn(angle: float) -> tuple[float, float]:
    return math.cos(angle), math.sin(angle)


def _ramp(shifts: NDArray, side: int) -> NDArray[np.complex64]:
    """Return for each line the half spectrum that reads it so many pixels further on."""
    phase = np.outer(shifts.astype(np.float32), (2 * np.pi * fft.rfftfreq(side)).astype(np.float32))
    return (np.cos(phase) + 1j * np.sin(phase)).astype(np.complex64, copy=False)


def _continue(plane: NDArray, guards: tuple[int, int], sides: list[int]) -> NDArray[np.float32]:
    """Mirror a plane of mean 0 past its edges, and let that fade out."""
    pads = [(guard, side - n - guard) for guard, side, n in zip(guards, sides, plane.shape, strict=True)]
    padded = np.pad(plane.astype(np.float32), pads, "symmetric")
    down, across = (
        np.sin(np.pi / 2 * np.pad(np.ones(n, np.float32), pad, "linear_ramp")) ** 2
        for n, pad in zip(plane.shape, pads, strict=True)
    )
    padded *= down[:, None]
    padded *= across
    return padded
