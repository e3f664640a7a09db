"""What the captures with an unknown blur show: photographs, print, and scenes that mislead an estimator."""

from functools import cache
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from torch import Tensor

from scripts.camera import sensor
from scripts.camera.chance import log_uniform, ramp, smooth_field
from scripts.camera.scenes import FONTS, Scenes, lamps, outline, photograph_files
from scripts.cases.scenes import font

Random = np.random.Generator


@cache
def scenes_of(data: Path, channels: int) -> Scenes:
    return Scenes(photograph_files(data / "training"), channels)


def _round_objects(side: int, rng: Random) -> NDArray:
    """Cells, beads or dots of about one size."""
    radius, (down, across) = log_uniform(3, 16, rng), np.mgrid[:side, :side]
    pitch, spread, scene = radius * rng.uniform(2.6, 6), rng.uniform(0, 0.2), np.zeros((side, side))
    places = np.arange(pitch / 2, side, pitch)
    for place in np.stack(np.meshgrid(places, places), -1).reshape(-1, 2)[:400]:
        row, column = place + rng.uniform(-0.25, 0.25, 2) * pitch
        inside = radius * rng.uniform(1 - spread, 1 + spread) - np.hypot(down - row, across - column)
        scene = np.maximum(scene, np.clip(inside + 0.5, 0, 1) * rng.uniform(0.55, 1))
    scene = rng.uniform(0.02, 0.15) + rng.uniform(0.4, 0.8) * scene
    return scene if rng.random() < 0.7 else 1 - scene


def _pattern(side: int, rng: Random) -> NDArray:
    """A matrix code, a barcode, a checkerboard or a grating, turned a little."""
    cells, module, kind = rng.random((side, side)) < 0.5, log_uniform(3, 20, rng), rng.integers(4)
    turn = np.exp(1j * rng.normal(0, 0.15) * (rng.random() < 0.7))
    places = turn * (np.arange(2 * side) + 1j * np.arange(2 * side)[:, None]) / (2 * module)
    rows, columns = (np.floor(each).astype(int) % side for each in (places.imag, places.real))
    marks = [cells[rows, columns], cells[0, columns], (rows + columns) % 2, columns % 2][kind]
    return rng.uniform(0, 0.25) + rng.uniform(0.5, 0.75) * marks.reshape(side, 2, side, 2).mean((1, 3))


def _soft_drawing(side: int, rng: Random) -> NDArray:
    """A gradient, a glow or clouds of colour, which have no edge to restore."""
    like, (down, across) = torch.empty(1, side, side), np.mgrid[:side, :side] / side
    glow = np.exp(-log_uniform(2, 30, rng) * ((down - rng.random()) ** 2 + (across - rng.random()) ** 2))
    clouds = smooth_field(like, int(log_uniform(2, 10, rng)), rng)[0].numpy()
    scene = [ramp(like, rng.uniform(0, 360))[0].numpy(), glow, clouds][rng.integers(3)]
    return rng.uniform(0, 0.2) + rng.uniform(0.3, 0.8) * (scene - scene.min()) / np.ptp(scene)


def _label(side: int, rng: Random) -> NDArray:
    """A barcode of fine bars over its digits, on a piece of paper that lies on a desk."""
    page, module = Image.new("L", (2 * side, 2 * side)), 2 * side * rng.uniform(0.005, 0.011)
    pen, runs = ImageDraw.Draw(page), rng.choice([1, 1, 1, 2, 2, 3, 4], 50)
    edges = side + module * (runs.cumsum() - runs.sum() / 2)
    top, bottom = side * rng.uniform([0.4, 1.15], [0.85, 1.5])
    for start, stop in edges.reshape(-1, 2):
        pen.rectangle((round(start), top, round(stop) - 1, bottom), 255)
    face = font(str(rng.choice(FONTS)), round(11 * module))
    for row, anchor in ((bottom + module, "mt"), (top - 3 * module, "mb"))[: rng.integers(1, 3)]:
        pen.text((side, row), "".join(map(str, rng.integers(10, size=12))), 255, face, anchor)
    ink, paper, desk = rng.uniform([0.02, 0.55, 0.02], [0.3, 0.95, 0.6])
    room = side * rng.uniform(0.1, 0.7, 4)
    box = (edges[0] - room[0], top - room[1], edges[-1] + room[2], bottom + 2 * room[3])
    ImageDraw.Draw(sheet := Image.new("L", page.size)).rectangle(box, 255)
    turn = rng.normal(0, 6) + 90 * (rng.random() < 0.2)
    inked, covered = (
        np.asarray(each.rotate(turn, Image.Resampling.BICUBIC).reduce(2)) / 255 for each in (page, sheet)
    )
    shading = 1 + 0.1 * smooth_field(torch.empty(1, side, side), 3, rng)[0].numpy()
    return (shading * (desk + covered * (paper + inked * (ink - paper) - desk))).clip(0, 1)


def night_light(data: Path, side: int, rng: Random) -> Tensor:
    """Return (3, side, side) linear light: pools of it under a dark sky, with lit windows and lamps."""
    light = sensor.srgb_to_light(scenes_of(data, 3).photograph(side, rng))
    light = light * (rng.uniform(0.5, 2) * smooth_field(light, int(rng.integers(3, 10)), rng)).exp()
    light = light * log_uniform(0.008, 0.07, rng) / (light.median() + 1e-3)
    light = light.lerp(light.new_tensor(0.004), outline(light, rng) * (rng.random() < 0.5))
    pen = ImageDraw.Draw(windows := Image.new("F", (2 * side, 2 * side)))
    for _ in range(int(log_uniform(1, 30, rng))):
        corner, size = rng.uniform(0, 2 * side, 2), np.exp(rng.uniform(1, 4.3, 2))
        pen.rectangle((*corner, *(corner + size)), log_uniform(0.3, 8, rng))
    lit = torch.from_numpy(np.array(windows.reduce(2))) + lamps(light, int(log_uniform(2, 30, rng)), rng)
    return (light + lit) * light.new_tensor([1, *rng.uniform([0.7, 0.3], 1)])[:, None, None]


def draw_scene(data: Path, channels: int, subject: str, side: int, rng: Random) -> NDArray:
    """Return (side, side, channels) display values."""
    made = {"cells": _round_objects, "pattern": _pattern, "soft": _soft_drawing, "label": _label}
    if subject in made:
        return np.dstack([made[subject](side, rng)] * channels)
    scenes = scenes_of(data, channels)
    drawn = scenes.print(side, rng) if subject == "print" else scenes.draw(side, rng)
    if subject == "print" and rng.random() < 0.5:  # The edge of the page, and a dark desk beyond it.
        page = ramp(drawn, 90 * rng.integers(4) + rng.normal(0, 5)) > rng.uniform(0.1, 0.3)
        drawn = drawn.where(page, rng.uniform(0, 0.2))
    return drawn.movedim(0, 2).double().numpy()
