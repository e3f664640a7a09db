"""Defocus that follows a picture of radii or of depths: ``defocus:MAP`` and ``defocus:MAP,RADIUS,FOCUS``."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from deblur._io.images import read_picture
from deblur._psf import families
from deblur._psf.varying import VaryingPsf, stacked
from deblur._util.errors import InputError

FORM = "defocus:MAP for a picture of radii in pixels, or defocus:MAP,RADIUS,FOCUS for one of depths"
WIDEST = 64
"""The greatest radius in pixels. Larger values are likelier to be the grey levels of a depth map."""
STEP, GROWTH = 0.5, 0.08
"""Neighbouring discs of the basis differ in radius by this many pixels, or by this share if that is more."""


def read_defocus(text: str, arguments: str) -> VaryingPsf:
    """Read the text after ``defocus:``. RADIUS belongs to the value furthest from the value FOCUS."""
    number = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
    parts = re.fullmatch(rf"(.+?)(?:,{number}(?:,{number})?)?", arguments.strip(), re.DOTALL)
    if not parts:
        raise InputError(f"cannot read the PSF {text!r}; write {FORM}")
    radii = np.abs(_read_map(path := Path(parts[1])) - float(parts[3] or 0))
    if parts[2]:
        if not 0 < float(parts[2]) <= WIDEST:
            raise InputError(f"the radius in the PSF {text!r} is out of range; give up to {WIDEST} pixels")
        radii *= float(parts[2]) / (radii.max() or 1)
    if not radii.max() <= WIDEST + 1e-3:
        raise InputError(
            f"{path} holds values up to {radii.max():g}, past a radius of {WIDEST}; write {FORM}"
        )
    return replace(defocus_field(radii), file=path, label=text.strip())


def defocus_field(radii: NDArray) -> VaryingPsf:
    """Return the blur that gives each pixel a disc of its radius."""
    steps = [0.5]  # which is a single pixel
    while steps[-1] < radii.max():
        steps.append(steps[-1] + max(STEP, GROWTH * steps[-1]))
    discs = stacked([families.disk(2 * radius) for radius in steps])
    choices = np.interp(radii, steps, np.arange(len(steps))).astype(np.float16)
    return VaryingPsf.of(discs[None], radii.shape, choices=choices)


def _read_map(path: Path) -> NDArray[np.float64]:
    pages = read_picture(path).pages
    if len(pages) > 1:
        raise InputError(f"{path} has {len(pages)} pages; give a map of one")
    pixels = pages[0].pixels.astype(np.float64)
    if pages[0].missing is not None or not np.isfinite(pixels).all():
        raise InputError(f"{path} has pixels without a value; fill them in")
    if np.ptp(pixels, axis=2).max() > 0.05 * np.ptp(pixels):
        raise InputError(f"{path} is in false colours; export the map in grey")
    return pixels.mean(axis=2)
