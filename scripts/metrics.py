"""How near a picture is to its reference or its transcript. All scripts and tests score with these."""

import io
import subprocess

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image
from scipy import ndimage, signal

IDENTICAL = 100.0
"""The PSNR of equal pictures, which keeps a mean finite."""
LUMA = (0.299, 0.587, 0.114)
"""The weights of red, green and blue in ITU-R BT.601."""


def grey(image: Image.Image) -> NDArray:
    """Return the luma, from 0 to 1."""
    if image.mode == "I;16":
        return np.asarray(image) / 65535
    return np.asarray(image.convert("RGB"), float) @ LUMA / 255


def psnr(truth: ArrayLike, picture: ArrayLike, peak: float = 1.0) -> float:
    """Return 10 log₁₀(peak² / mean squared error), and `IDENTICAL` at most."""
    truth, picture = np.asarray(truth, float), np.asarray(picture, float)
    if truth.shape != picture.shape:
        raise ValueError(f"the shapes {truth.shape} and {picture.shape} differ")
    with np.errstate(divide="ignore"):
        return min(float(10 * np.log10(peak**2 / np.mean((picture - truth) ** 2))), IDENTICAL)


def psnr_of_ninths(truth: NDArray, picture: NDArray) -> NDArray:
    """Return the PSNR of each part of a grid of three by three."""

    def ninths(values: NDArray) -> list[NDArray]:
        return [part for band in np.array_split(values, 3) for part in np.array_split(band, 3, axis=1)]

    return np.array(list(map(psnr, ninths(truth), ninths(picture))))


def align(
    reference: NDArray, picture: NDArray, rim: int, *, subpixel: bool = False
) -> tuple[NDArray, NDArray]:
    """Return a grey reference without its rim, and the part of the picture that differs least from that.

    A blind method cannot know where the scene stood, so a shift is no error. With `subpixel` the picture
    is also shifted linearly by quarter pixels, as Levin et al. (2009) score.
    """
    inner = reference[rim:-rim, rim:-rim]
    errors = signal.fftconvolve(picture**2, np.ones(inner.shape), "valid")
    errors -= 2 * signal.correlate(picture, inner, "valid", "fft")
    top, left = np.unravel_index(errors.argmin(), errors.shape)
    height, width = inner.shape
    if not subpixel:
        return inner, picture[top : top + height, left : left + width]
    steps = np.arange(-0.75, 1, 0.25)
    parts = (
        ndimage.shift(picture, (down - top, across - left), order=1, mode="nearest")[:height, :width]
        for down in steps
        for across in steps
    )
    return inner, max(parts, key=lambda part: psnr(inner, part))


def aligned_psnr(reference: NDArray, picture: NDArray, rim: int, *, subpixel: bool = False) -> float:
    """Return the PSNR of two grey pictures after `align`."""
    return psnr(*align(reference, picture, rim, subpixel=subpixel))


def edit_distance(first: str, second: str) -> int:
    """Levenshtein's distance from `first` to the nearest stretch of `second`, which may hold more text."""
    places, letters = np.arange(len(second) + 1), np.array(list(second), str)
    row = 0 * places
    for count, letter in enumerate(first, 1):
        row = np.r_[count, np.minimum(row[1:] + 1, row[:-1] + (letters != letter))]
        row = np.minimum.accumulate(row - places) + places
    return int(row.min())


def percent_read(transcript: str, image: Image.Image) -> float:
    """The percentage of a transcript that Tesseract reads, taking the page as one block of text."""
    image.save(file := io.BytesIO(), "PNG")
    command = ["tesseract", "stdin", "stdout", "--psm", "6"]
    read = subprocess.run(command, input=file.getvalue(), capture_output=True, check=True).stdout.decode()
    truth = " ".join(transcript.split())
    return 100 * max(0, 1 - edit_distance(truth, " ".join(read.split())) / len(truth))
