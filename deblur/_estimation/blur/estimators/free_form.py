"""Free-form kernels, found from coarse to fine by alternating between a latent image and a kernel.

This is the scheme of Cho and Lee (2009), Xu et al. (2013) and Pan et al. (2014). It finds a local
minimum, and which one depends on the size that it starts from and on the edges that it trusts. So
there are several strategies, and the score chooses among their kernels.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.fft import rfft2

from deblur._estimation.blur.kernels import about_its_centroid, clean_kernel
from deblur._estimation.blur.latent import l0_latent, potts_latent
from deblur._estimation.blur.pyramid import Pyramid
from deblur._losses.padded import PaddedData
from deblur._operators.fourier import squared_magnitude
from deblur._psf.families import Kernel
from deblur._psf.psf import Psf, centred, zoom_kernel
from deblur._solvers.splitting.half_quadratic import gradient
from deblur._solvers.splitting.kernel_fit import fit_kernel
from deblur._util.context import Context
from deblur._util.vectors import repeatable

COARSEST_SIDE = 7
"""The kernel's side at the first level, where a point is near enough to start from."""
SEARCH_WINDOW, FINE_WINDOW, WINDOW_IN_KERNELS = 360, 480, 4
"""The side of the window while strategies compete and afterwards. It also spans so many kernels."""
FIRST_WEIGHT, LAST_WEIGHT = 0.02, 0.001
"""The latent image's ℓ0 weight at the coarsest level and at full size, where it keeps edges of about 3% of
the contrast."""
FAINT = 0.04
"""Under this share of the kernel's peak, its values are taken for noise."""
NOISE_WEIGHT = 1.5
"""The ℓ0 weight is at least this many variances of the noise, so that the noise buys no edges."""
POLISH_WEIGHT, POLISH_RIDGE = 3e-4, 0.001
"""The last rounds keep fainter edges and cut nothing off the kernel, which would bias its weights."""
POLISH_ROUNDS = (10, 25)
"""The rounds on a full window, and the most that the same work buys on a smaller picture."""
POLISH_NOISE_WEIGHT, POLISH_NOISE_SMOOTHING = 3.0, 40.0
"""So many variances of the noise bound that weight, and penalise the kernel's curvature against speckle."""
WIDE = 32
"""Past this width the edges and the path grow fainter in proportion, and the polish follows them."""
THINNING_WEIGHTS, THINNING_ROUNDS = (0.004, LAST_WEIGHT), 8
"""A streak is much thicker than the kernel, so the first rounds trust only bold edges."""


@dataclass(frozen=True)
class Strategy:
    """One way to descend the pyramid.

    Attributes
    ----------
    name
        What the user is told.
    strongest
        Whether the kernel is fitted to the strongest edges of each direction alone. That finds wide
        shake in photographs, but on type it learns the shapes of letters.
    on_paper
        Whether the latent image is a Potts solution that stays on one side of the ground's level.
    ridge
        The penalty on ‖k‖². A large one keeps the kernel from collapsing into a point.
    """

    name: str
    strongest: bool = False
    on_paper: bool = False
    ridge: float = 0.003


STRONG_EDGES = Strategy("strong edges", strongest=True)
ALL_EDGES = Strategy("all edges", ridge=0.1)
ON_PAPER = Strategy("marks on paper", on_paper=True)


@dataclass(frozen=True, eq=False)
class Descent:
    """A strategy on its way down the pyramid. Level n is the region at the zoom 2^(−n/2).

    `side` bounds the kernel at full size, and `kernel` is the one found at `level`.
    """

    strategy: Strategy
    side: int
    level: int
    kernel: Kernel

    @classmethod
    def start(cls, strategy: Strategy, side: int) -> "Descent":
        """Begin with no blur, one level above the coarsest."""
        return cls(strategy, side, _levels(side), np.ones((1, 1)))

    def psf(self, level: int = 0) -> Psf:
        """Return the kernel as it is at another level, by default at full size."""
        kernel = Psf(centred(self.kernel), "shake").scaled(2 ** ((self.level - level) / 2)).kernel
        return Psf(centred(about_its_centroid(kernel)), "shake")

    @repeatable()
    def down_to(self, last: int, pyramid: Pyramid, window: int, context: Context) -> "Descent":
        """Improve the kernel at each finer level as far as `last`."""
        levels, kernel = _levels(self.side), self.kernel
        weights = np.geomspace(LAST_WEIGHT, FIRST_WEIGHT, levels + 1)
        for level in range(self.level - 1, last - 1, -1):
            zoom = 2 ** (-level / 2)
            side = int(self.side * zoom) | 1
            kernel = zoom_kernel(kernel, math.sqrt(2) if kernel.size > 1 else 1, side)
            layer = pyramid.layer(zoom, max(window, WINDOW_IN_KERNELS * side))
            domain = layer.pad(kernel)
            trusted = _trusted(domain)
            data = rfft2(gradient(domain.data[0]).mul_(trusted))
            # Rounds are cheap where the picture is small, and that is where the path is found.
            rounds = int(np.clip(4 * (3e5 / layer.grey.size) ** 0.4, 3, 11))
            for number, weight in enumerate(
                np.geomspace(weights[level + 1], weights[level], rounds).tolist()
            ):
                context.progress((self.level - 1 - level + number / rounds) / (self.level - last))
                weight = max(weight, NOISE_WEIGHT * layer.noise**2)
                domain = domain.with_kernel(kernel)
                if (
                    self.strategy.on_paper and window == SEARCH_WINDOW
                ):  # later the cheaper latent image will do
                    edges = gradient(potts_latent(domain, weight / 2, pyramid.paper_bounds))
                else:
                    edges = gradient(l0_latent(domain, weight)[0])
                kept = trusted
                if self.strategy.strongest:
                    kept = _strongest(edges, trusted, weight, int(10 * side * 1.5 ** (number / rounds)))
                spectra = rfft2(edges.mul_(kept))
                cross, power = torch.add(*(spectra.conj() * data)), torch.add(*squared_magnitude(spectra))
                kernel = fit_kernel(cross, power, kernel, self.strategy.ridge)
                kernel = clean_kernel(kernel, FAINT)
        return replace(self, level=min(last, self.level), kernel=kernel)


def refine_kernel(psf: Psf, pyramid: Pyramid, context: Context) -> Psf:
    """Refit the weights of a kernel at full size. It may grow by a pixel a round beside its main part."""
    kernel = centred(clean_kernel(zoom_kernel(psf.kernel, 1, max(psf.kernel.shape)), 0))
    layer, faintness = pyramid.layer(1, FINE_WINDOW), min(WIDE / max(psf.width, 1), 1)
    rounds = min(round(POLISH_ROUNDS[0] * FINE_WINDOW**2 / layer.grey.size), POLISH_ROUNDS[1])
    return _refit(
        kernel,
        pyramid,
        [max(POLISH_WEIGHT * faintness**2, POLISH_NOISE_WEIGHT * layer.noise**2)] * rounds,
        POLISH_RIDGE,
        context,
        smoothing=POLISH_NOISE_SMOOTHING * layer.noise**2,
        grows_beside=FAINT * faintness,
    )


def thin_streak(streak: Psf, pyramid: Pyramid, context: Context) -> Psf:
    """Find the path within the streak of a light, which the light's own size and clipping have thickened."""
    weights = np.geomspace(*THINNING_WEIGHTS, THINNING_ROUNDS).tolist()
    return _refit(streak.kernel, pyramid, weights, STRONG_EDGES.ridge, context)


@repeatable()
def _refit(
    kernel: Kernel,
    pyramid: Pyramid,
    weights: Sequence[float],
    ridge: float,
    context: Context,
    *,
    smoothing: float = 0.0,
    grows_beside: float | None = None,
) -> Psf:
    """Alternate between the latent image of each ℓ0 weight and the kernel that fits all its edges.

    The kernel stays within a pixel of its start, or of its values above the share `grows_beside` of the peak.
    `smoothing` is the penalty on ‖Δk‖², as `ridge` is that on ‖k‖².
    """
    kernel = zoom_kernel(kernel, 1, max(kernel.shape) + 8)
    layer = pyramid.layer(1, max(FINE_WINDOW, WINDOW_IN_KERNELS * len(kernel)))
    domain, support = layer.pad(kernel, without_lights=True), ndimage.maximum_filter(kernel > 0, 3)
    emphasis = domain.laplacian / (1 + domain.laplacian)  # derivatives, but not of the finest noise
    for number, weight in enumerate(weights):
        context.progress(number / len(weights))
        domain = domain.with_kernel(kernel)
        x, domain = l0_latent(domain, max(weight, NOISE_WEIGHT * layer.noise**2), refill=True)
        latent = rfft2(x)
        cross, power = emphasis * latent.conj() * rfft2(domain.data[0]), emphasis * squared_magnitude(latent)
        power += smoothing * power.mean() * domain.laplacian**2
        if grows_beside:
            support = ndimage.maximum_filter(kernel > grows_beside * kernel.max(), 3)
        kernel = fit_kernel(cross, power, kernel, ridge, support)
    return Psf(centred(about_its_centroid(kernel)), "shake")


def _levels(side: int) -> int:
    return 1 + max(0, round(2 * math.log2(side / COARSEST_SIDE)))


def _trusted(domain: PaddedData) -> Tensor:
    """Return 1 where both differences lie between data."""
    seen = domain.weights[0] > 0
    return (seen & seen.roll(-1, 0) & seen.roll(-1, 1)).float()


def _strongest(edges: Tensor, trusted: Tensor, weight: float, count: int) -> Tensor:
    """Select true jumps of the latent image, and no more than leave `count` in each of four directions."""
    down, across = edges.numpy()
    squared = trusted.numpy() * (down**2 + across**2)
    jumps = np.flatnonzero(squared > weight)
    direction = np.rint(np.arctan2(down.take(jumps), across.take(jumps)) * (4 / np.pi)).astype(np.int8) & 3
    sizes = squared.take(jumps)
    groups = (sizes.compress(direction == each) for each in range(4))
    least = min(np.partition(group, -count)[-count] if len(group) > count else 0 for group in groups)
    return torch.from_numpy(squared >= least if least else squared > weight)
