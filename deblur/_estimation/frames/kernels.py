"""The kernels of differently shaken frames, from a grey window of each.

One scene must explain all the frames. With that scene solved for, the misfit Σᵢ wᵢ ‖kᵢ ∗ x − yᵢ‖² depends on
the kernels alone, and fixes them far better than any one frame can. It leaves open only a blur that all of
them share, so a concave penalty picks the thinnest set. Fitting the scene and the kernels in turn, under a
prior on the scene, would break the kernels into dots.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, optimize, signal

from deblur._estimation.noise.estimate import MISFIT
from deblur._operators.stacked import PeriodicDomain, StackedFrames
from deblur._solvers.splitting.stages import START_SMOOTHING

ITERATIONS = 25
"""A fit takes so many steps of L-BFGS-B, and then the scene past the window's edges is guessed anew."""
BEST_FIT = 0.01
"""No frequency fits better than to this share of its power. That also keeps the problem well conditioned."""
THINNING, PEN, FAINT = 0.04, 0.6, 1e-3
"""The penalty is THINNING · FAINT · Σ log(k + FAINT), with k smoothed by a Gaussian of σ = PEN."""
ROUGHNESS, RIDGE = 0.1, 1e-4
"""The weights of a kernel's finest detail, and of the scene's square."""
LEAST_SHARE = 0.03
"""A kernel ends where it falls under this share of its peak, and a piece of it with a less share is noise."""
RIM = 6
"""The data fade out over so many pixels towards the window's edges."""


class Patch(NamedTuple):
    """A window of an aligned frame, of contrast about 1, with the share of each pixel that counts."""

    values: NDArray
    usable: NDArray
    noise: float


class KernelFit:
    """The `kernels` of some patches, as one array of squares that have this `reach`, and their `misfit`.

    `excess` is the squared residual over what the noise alone would leave. The data weigh so much less, or
    a model that is a little wrong would drown the penalties.
    """

    def __init__(self, patches: Sequence[Patch], starts: Sequence[NDArray], reach: int) -> None:
        self.patches = patches
        self.misfit = np.inf
        self._domain = PeriodicDomain(patches[0].values.shape, reach)
        self.kernels = np.array(
            [np.pad(each, [(reach - n // 2,) * 2 for n in each.shape]) for each in starts]
        )
        self.excess = 1.0
        self._lags, (rows, columns) = np.arange(-reach, reach + 1), self._domain.sides
        self._down = np.exp(-2j * np.pi * np.outer(fft.fftfreq(rows), self._lags)).astype(np.complex64)
        self._across = np.exp(-2j * np.pi * np.outer(self._lags, fft.rfftfreq(columns))).astype(np.complex64)
        self._inner = np.pad(
            np.ones(np.subtract(self._domain.shape, 2 * RIM).clip(0), np.float32), RIM, "linear_ramp"
        )
        self._inner = self._inner[: self._domain.shape[0], : self._domain.shape[1]]
        self._scene = self._domain.extend_and_transform(patches[0].values)

    def _stack(self) -> StackedFrames:
        for _ in range(3):
            stack = StackedFrames(self._domain, self._scene)
            for patch, kernel in zip(self.patches, self.kernels, strict=True):
                stack.add(patch.values, kernel, patch.noise**-2, patch.usable)
            self._scene = stack.better_scene(START_SMOOTHING * max(1 / stack.weight, MISFIT**2))
        return stack

    def equivalent(self) -> tuple[Patch, NDArray]:
        """Return the one patch that stands for all, and its kernel."""
        picture, kernel = (stack := self._stack()).equivalent(reach=self._domain.reach)
        return Patch(picture, np.ones_like(picture), stack.weight**-0.5), kernel

    def _transfers(self, kernels: NDArray) -> NDArray[np.complex64]:
        return self._down @ (kernels.astype(np.complex64) @ self._across)

    def _weighted_spectra(self) -> tuple[NDArray, NDArray, float]:
        """Return the frames' weights, their spectra scaled by each frequency's trust, and noise's misfit."""
        domain, count = self._domain, len(self.patches)
        self._stack()
        values, usable, noises = (np.array(each, np.float32) for each in zip(*self.patches, strict=True))
        expected, weights = self._transfers(self.kernels) * self._scene, noises[:, None, None] ** -2
        spectra = expected + domain.spectrum(self._inner * usable * (values - domain.picture(expected)))
        spectra[:, 0, 0], slope = 0, np.maximum(domain.laplacian, domain.laplacian[0, 1])
        power = (weights * np.abs(spectra) ** 2).sum(axis=0) / values[0].size
        ratio = np.maximum(
            ndimage.gaussian_filter(power * slope, 2, mode=("wrap", "mirror")) / slope / count - 1, 0
        )
        trust = ratio / (1 + ratio) / (1 + BEST_FIT * ratio) / values[0].size / np.prod(domain.sides)
        of_noise = max(count - 1, 1) * float(trust.sum()) * values[0].size
        return weights, (spectra * np.sqrt(trust)).astype(np.complex64), of_noise or 1.0

    def improve(self, *, hold_first: bool = False, compactness: float = 0.0) -> None:
        """Lower the misfit, with the first kernel as it is if that is to be held.

        A blur that all the kernels share adds to each one's variance, which `compactness` weighs.
        """
        (weights, spectra, of_noise), held = self._weighted_spectra(), self.kernels[: int(hold_first)]
        weights, allowed = weights / np.float32(self.excess), self.excess
        ridge, lags = np.float32(RIDGE * weights.sum()), self._lags

        distances = np.add.outer(lags**2, lags**2) / lags[-1] ** 2

        def scene_under(transfers: NDArray) -> NDArray:
            weighted = weights * transfers.conj()
            return (weighted * spectra).sum(axis=0) / ((weighted * transfers).real.sum(axis=0) + ridge)

        def smooth(kernels: NDArray) -> NDArray:
            return ndimage.gaussian_filter(kernels, PEN, mode="constant", axes=(1, 2))

        def objective(unscaled: NDArray) -> tuple[float, NDArray]:
            sums = (unscaled := unscaled.reshape(-1, len(lags), len(lags))).sum(
                axis=(1, 2), keepdims=True
            ) + 1e-12
            transfers = self._transfers(np.concatenate([held, free := unscaled / sums]))
            scene = scene_under(transfers)
            residuals = spectra - transfers * scene
            value = np.sum(weights * np.abs(residuals) ** 2, dtype=float) + np.sum(
                ridge * np.abs(scene) ** 2, dtype=float
            )
            slopes = (weights * scene.conj() * residuals)[len(held) :]
            gradient = -2 * (self._down.conj().T @ slopes @ self._across.conj().T).real.astype(float)
            soft = smooth(free)
            value += compactness * np.sum(free * distances)
            gradient += compactness * distances
            value += THINNING * FAINT * np.log(soft + FAINT).sum() + ROUGHNESS * np.sum(free * (free - soft))
            gradient += THINNING * FAINT * smooth(1 / (soft + FAINT)) + 2 * ROUGHNESS * (free - soft)
            return float(value), (
                (gradient - np.sum(gradient * free, axis=(1, 2), keepdims=True)) / sums
            ).ravel()

        found = optimize.minimize(
            objective,
            self.kernels[len(held) :].ravel(),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(0, np.inf),
            options={"maxiter": ITERATIONS, "ftol": 0, "gtol": 0},
        )
        free = found.x.reshape(-1, len(lags), len(lags))
        transfers = self._transfers(
            np.concatenate([held, free / (free.sum(axis=(1, 2), keepdims=True) + 1e-12)])
        )
        residual = float(np.sum(weights * np.abs(spectra - transfers * scene_under(transfers)) ** 2))
        self.excess = max(residual * allowed / of_noise, 1.0)
        likelihood = residual * allowed / self.excess + of_noise * np.log(self.excess)
        if not hold_first:  # all the kernels may have drifted one way, and the scene the other
            drift = np.array(ndimage.center_of_mass(_without_noise(free[0]))) - lags[-1]
            free = np.array([ndimage.shift(each, -drift, mode="grid-constant") for each in free]).clip(1e-12)
        self.kernels = np.array([*held, *map(_without_noise, free)])
        self.misfit = float(found.fun - residual + likelihood)


def _without_noise(kernel: NDArray) -> NDArray[np.float64]:
    smooth = ndimage.gaussian_filter(kernel, PEN)
    labels, _ = ndimage.label(smooth > LEAST_SHARE * smooth.max(), np.ones((3, 3)))
    shares = np.bincount(labels.ravel(), kernel.ravel())
    shares[0] = 0
    kernel = kernel * (shares >= LEAST_SHARE * shares.max())[labels]
    return kernel / kernel.sum()


def blur_with(planes: NDArray, kernel: NDArray) -> NDArray[np.float32]:
    """Convolve the last two axes, with the edges continued."""
    pads = [(0, 0)] * (planes.ndim - 2) + [(side // 2,) * 2 for side in kernel.shape]
    taps = kernel.astype(np.float32)[(None,) * (planes.ndim - 2)]
    return signal.fftconvolve(np.pad(planes, pads, "edge"), taps, "valid", axes=(-2, -1))
