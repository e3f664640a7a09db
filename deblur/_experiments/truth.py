"""The sharp picture that an experiment starts from."""

from pathlib import Path

import numpy as np
import skimage.data
import torch

from deblur._io.convert import shown_range, to_rgb
from deblur._io.images import read_picture


def camera() -> np.ndarray:
    """Return scikit-image's CC0 camera, averaged down to 256×256, in 8 bits."""
    return np.rint(skimage.data.camera().reshape(256, 2, 256, 2).mean(axis=(1, 3))).astype(np.uint8)


def load_truth(path: Path | None) -> tuple[np.ndarray, list[str]]:
    """Return a grey picture from 0 to 1, and a note on each thing that was done to make it so."""
    if path is None:
        return camera() / 255, []
    picture = read_picture(path)
    page, notes = to_rgb(picture.pages[0]), []
    if len(picture.pages) > 1:
        notes.append(f"only the first of the {len(picture.pages)} pages is used")
    if page.alpha is not None:
        notes.append("transparency is ignored")
    low, high = shown_range(page)
    if (low, high) != (0, page.opaque):
        notes.append(f"the values from {low:g} to {high:g} were scaled to 0 to 1")
    pixels = (page.pixels.astype(np.float64) - low) / (high - low)
    if page.colour == "rgb":
        from torchvision.transforms.functional import rgb_to_grayscale  # slow to import

        notes.append("the colour picture was made grey")
        return rgb_to_grayscale(torch.from_numpy(pixels).permute(2, 0, 1))[0].numpy(), notes
    if pixels.shape[2] > 1:
        notes.append(f"the {pixels.shape[2]} channels were averaged into grey")
    return pixels.mean(axis=2), notes
