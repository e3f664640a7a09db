"""How near a result is to the truth, and the result as it is saved."""

import numpy as np

from deblur._base.measurements import finite_or_none


def decibels(truth: np.ndarray, picture: np.ndarray) -> float:
    """Return the PSNR 10 log₁₀(n / ‖picture − truth‖²), which is infinite if they are equal."""
    with np.errstate(divide="ignore", over="ignore"):
        return float(-10 * np.log10(np.mean(np.square(picture - truth))))


def psnr(truth: np.ndarray, picture: np.ndarray) -> float | None:
    """Return the PSNR, or None if it is not finite."""
    return finite_or_none(decibels(truth, picture))


def ssim(truth: np.ndarray, picture: np.ndarray) -> float | None:
    """Return scikit-image's SSIM, or None for a picture that is too small for it."""
    from skimage.metrics import structural_similarity

    window = min(7, *(side - 1 + side % 2 for side in truth.shape[:2]))  # odd, and inside the picture
    if window < 3:
        return None
    axis = -1 if truth.ndim > 2 else None
    with np.errstate(all="ignore"):
        index = structural_similarity(truth, picture, data_range=1, win_size=window, channel_axis=axis)
    return finite_or_none(float(index))


def eight_bits(picture: np.ndarray) -> np.ndarray:
    """Clip a picture to 0 to 1 and round it to 8 bits."""
    return np.rint(255 * np.clip(picture, 0, 1)).astype(np.uint8)
