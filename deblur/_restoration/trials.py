"""Choose a recipe by trying each on a few patches, and seeing how well it predicts hidden pixels."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur._restoration import tuning
from deblur._restoration.canvas import Canvas
from deblur._restoration.lanes import Lanes
from deblur._restoration.patches import brightness, by_detail, spread
from deblur._restoration.tuning import Recipe
from deblur._restoration.units import Units

HIDDEN_SHARE = 0.12
STEEP = 10.0
"""The least squared gradient, over noise², at which an error of the PSF could show."""
EDGE_TOLERANCE, EDGE_DOUBT = 1.15, 150.0
PHOTO_RANGE = 1.15
"""The photo recipe was tuned on pictures that fill 1 / PHOTO_RANGE of the solver's range."""


@dataclass(frozen=True)
class Choice:
    content: str
    units: Units
    kind: str = "photo"
    """One of photo, soft and hard: the recipes of `tuning`."""
    two_level: bool = False
    """Whether the picture lies between ink and paper, which are then the units' dark and light."""
    doubt: float = 0.0
    """See `Canvas.doubting_edges`; per unit of noise²."""

    def canvas(
        self,
        pixels: NDArray,
        psf: NDArray,
        noise: float,
        valid: NDArray | None,
        origin: tuple[int, int] = (0, 0),
    ) -> Canvas:
        """``noise`` is in the file's units."""
        canvas = self.units.canvas(pixels, psf, valid, origin)
        return canvas.doubting_edges(self.doubt / self.units.noise(noise) ** 2)

    def recipe(self, psf: NDArray, noise: float, channels: int) -> Recipe:
        """``noise`` is in the file's units."""
        bounds = (-0.5, 0.5) if self.two_level else self.units.bounds()
        arguments = (psf, self.units.noise(noise), channels, bounds)
        if self.kind == "photo":
            return tuning.photo(*arguments)
        return (tuning.hard_graphic if self.kind == "hard" else tuning.soft_graphic)(
            *arguments, self.two_level
        )


@dataclass(frozen=True)
class Outcome:
    choice: Choice
    errors: NDArray
    """The squared error at each hidden pixel."""
    values: list[NDArray]
    """The restored patches, in the file's units."""
    residuals: NDArray
    """Two rows, over noise²: the squared error at each pixel that was fitted, and the steepness there."""

    def doubt(self) -> float:
        """How much to doubt the edges. Under the true blur they are fitted as closely as the rest."""
        misses, steepness = self.residuals
        steep = steepness > max(np.quantile(steepness, 0.95), STEEP) if steepness.size else steepness > 0
        if steep.sum() < 200:
            return 0.0
        excess = misses[steep].mean() - EDGE_TOLERANCE * misses[~steep].mean()
        return round(float(np.clip(EDGE_DOUBT * excess / steepness[steep].mean(), 0, None)), 2)

    def beats(self, other: "Outcome", margin: float) -> bool:
        """Whether the error is less by ``margin`` of itself, after allowing for chance."""
        lead = other.errors - self.errors
        return bool(lead.mean() - 0.5 * lead.std() / np.sqrt(lead.size) > margin * other.errors.mean())


class Trials:
    """A few patches of a picture, from the busiest to an ordinary one, with some pixels hidden."""

    def __init__(self, pixels: NDArray, psf: NDArray, noise: float, valid: NDArray | None) -> None:
        self.psf, self.noise = psf, noise
        side = 100 + min(max(psf.shape), 150)
        ranked = by_detail(pixels, side, valid)
        count = int(np.clip(pixels.shape[0] * pixels.shape[1] // (2 * side**2), 1, 2))
        self.patches = []
        for region in ranked[:: max(1, len(ranked) // 3)][:count]:
            patch = pixels[region].astype(np.float64)
            seen = np.ones(patch.shape[:2], bool) if valid is None else valid[region]
            # Near the rim much of the scene is unknown, and every recipe is guessing.
            inner = ndimage.minimum_filter(
                seen, min(max(psf.shape), min(seen.shape) // 4) | 1, mode="constant"
            )
            hidden = inner & (np.random.default_rng(0).random(seen.shape) < HIDDEN_SHARE)
            self.patches.append((patch, seen, hidden))

    @property
    def enough(self) -> bool:
        return sum(hidden.sum() for _, _, hidden in self.patches) >= 30

    def run(self, choice: Choice) -> Outcome:
        errors, values, residuals = [], [], []
        with Lanes() as lanes:
            for patch, seen, hidden in self.patches:
                canvas = choice.canvas(patch, self.psf, self.noise, seen & ~hidden)
                x = choice.recipe(self.psf, self.noise, patch.shape[2]).run(canvas, lanes)
                blurred = canvas.blur(x)
                predicted, restored = (
                    choice.units.to_file(np.moveaxis(canvas.crop(planes), 0, 2)) for planes in (blurred, x)
                )
                errors.append((((predicted - patch)[hidden] / self.noise) ** 2).mean(axis=1))
                values.append(restored[seen])
                unclipped = ((canvas.data > canvas.limits[0]) & (canvas.data < canvas.limits[1])).all(axis=0)
                misses = (canvas.seen * (blurred - canvas.data) ** 2).mean(axis=0)
                residuals.append(np.stack([misses, canvas.steepness()])[:, (canvas.seen[0] > 0) & unclipped])
        scaled = np.concatenate(residuals, axis=1) / choice.units.noise(self.noise) ** 2
        return Outcome(choice, np.concatenate(errors), values, scaled)


def choose(
    pixels: NDArray,
    psf: NDArray,
    noise: float,
    units: Units,
    content: str,
    valid: NDArray | None,
    coded: bool,
) -> Choice:
    """``units`` span the blurred picture; ``coded`` says that the values may follow the sRGB curve."""
    trials = Trials(pixels, psf, noise, valid)
    if not trials.enough:
        return Choice("graphic", units, "soft") if content == "graphic" else Choice("photo", units)
    # A blur lowers the contrast of fine detail, so the true range shows only after a first try.
    photo = trials.run(Choice("photo", units.widened(PHOTO_RANGE)))
    dark, light = np.quantile(np.concatenate(photo.values), [0.005, 0.995])
    wider = replace(units, dark=min(units.dark, float(dark)), light=max(units.light, float(light)))
    if wider.light - wider.dark > 1.2 * (units.light - units.dark):
        units, photo = wider, trials.run(Choice("photo", wider.widened(PHOTO_RANGE)))
    if coded:
        linear = trials.run(Choice("photo", replace(units, linear=True)))
        if linear.beats(photo, 0.007):
            units, photo = linear.choice.units, linear
    best = photo if content == "photo" else _photo_or_graphic(trials, photo, units, content, pixels, valid)
    return replace(best.choice, doubt=min(photo.doubt(), best.doubt()))


def _photo_or_graphic(
    trials: Trials, photo: Outcome, units: Units, content: str, pixels: NDArray, valid: NDArray | None
) -> Outcome:
    best = trials.run(Choice("graphic", units, "soft"))
    levels = _ink_and_paper(np.concatenate(best.values))
    two_level = levels is not None and lies_between(pixels, levels, trials.noise, valid)
    if levels and two_level:
        inked = Choice("graphic", replace(units, dark=levels[0], light=levels[1]), "soft", two_level=True)
        if (bounded := trials.run(inked)).beats(best, -0.03):
            best = bounded
        if (hard := trials.run(replace(inked, kind="hard"))).beats(best, 0.003):
            best = hard
    elif content == "graphic" or best.beats(photo, 0.0):
        hard = trials.run(replace(best.choice, kind="hard"))
        best = hard if hard.beats(best, 0.003) else best
    if content == "graphic" or best.beats(photo, -0.02 if two_level else 0.007):
        return best
    return photo


def _ink_and_paper(values: NDArray) -> tuple[float, float] | None:
    """The two levels, if most of these (count, channels) restored values are near one or the other."""
    grey = brightness(values[None])[0]
    darkest, lightest = np.quantile(grey, [0.005, 0.995])
    if lightest <= darkest:
        return None
    upper = grey > (darkest + lightest) / 2
    levels = []
    for members, outwards in ((grey[~upper], 0.1), (grey[upper], 0.9)):
        # Thin strokes reach their ink only here and there, so their middle value says too little.
        middle, outer = np.quantile(members, [0.5, outwards])
        levels.append(float(middle if abs(outer - middle) < 0.08 * (lightest - darkest) else outer))
    off = np.minimum(np.abs(grey - levels[0]), np.abs(grey - levels[1])) / (levels[1] - levels[0])
    return (levels[0], levels[1]) if np.mean(off < 0.1) > 0.55 else None


def lies_between(pixels: NDArray, levels: tuple[float, float], noise: float, valid: NDArray | None) -> bool:
    """Whether no part of the picture is clearly darker than the one level or lighter than the other."""
    slack = noise + 0.015 * (levels[1] - levels[0])
    for region in spread(pixels.shape, 256, 24):
        smooth = ndimage.uniform_filter(pixels[region].astype(np.float64), (5, 5, 1))
        outside = ((smooth < levels[0] - slack) | (smooth > levels[1] + slack)).any(axis=2)
        if valid is not None:
            outside &= ndimage.minimum_filter(valid[region], 5)
        if outside.sum() > 8:
            return False
    return True
