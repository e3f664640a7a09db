"""The sharp pictures and the blurs that an experiment starts from.

The readers of files are imported on use, since the default run needs none.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path

import numpy as np
import torch
from PIL import Image

from deblur._psf.psf import Psf, PsfRequest
from deblur._util.errors import InputError
from deblur._util.notes import Note


@dataclass(frozen=True, eq=False)
class Truth:
    """A grey or RGB picture from 0 to 1, its file, and a note on each thing that was done to make it so."""

    pixels: np.ndarray
    path: Path | None = None
    notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """The file as the user wrote it, or the name of the built-in picture."""
        return str(self.path or ("astronaut" if self.pixels.ndim > 2 else "camera"))


def _sample(name: str) -> np.ndarray:
    """Return one of scikit-image's pictures at half its size. Its own reader is slow to import."""
    with (resources.files("skimage.data") / f"{name}.png").open("rb") as file:
        picture = np.asarray(Image.open(file))
    return np.rint(picture.reshape(256, 2, 256, 2, *picture.shape[2:]).mean(axis=(1, 3))).astype(np.uint8)


def picture_files(paths: Sequence[Path], *, avoiding: Path) -> list[Path]:
    """Return each file once, with a folder replaced by the pictures under it, except those in `avoiding`."""
    from deblur._batch.names import pictures_under

    files: dict[Path, Path] = {}
    for path in paths:
        found = pictures_under(path, avoiding) if path.is_dir() else [path]
        if not found:
            raise InputError(f"the folder {path} holds no pictures; name one that does")
        for file in found:
            files.setdefault(file.resolve(), file)
    return list(files.values())


def load_truth(path: Path | None, *, colour: bool = False) -> Truth:
    """Read a picture. Without a path it is scikit-image's camera, or in colour NASA's astronaut."""
    if path is None:
        return Truth(_sample("astronaut" if colour else "camera") / 255)
    from deblur._io.convert import shown_range, to_rgb
    from deblur._io.images import read_picture

    picture = read_picture(path)
    page, notes = to_rgb(picture.pages[0]), []
    if len(picture.pages) > 1:
        notes.append(f"only the first of the {len(picture.pages)} pages is used")
    if page.missing is not None and not np.isfinite(page.pixels).all():
        raise InputError(
            f"{path}: it has NaN or infinite pixels, and a truth needs all of them; give them values"
        )
    if page.alpha is not None:
        notes.append("transparency is ignored")
    low, high = shown_range(page)
    if (low, high) != (0, page.opaque):
        notes.append(f"the values from {low:g} to {high:g} were scaled to 0 to 1")
    pixels = (page.pixels.astype(np.float64) - low) / (high - low)
    if page.colour != "rgb":
        if pixels.shape[2] > 1:
            notes.append(f"the {pixels.shape[2]} channels were averaged into grey")
        elif colour:
            notes.append("the picture is grey, and stays so")
        pixels = pixels.mean(axis=2)
    elif not colour:
        from torchvision.transforms.functional import rgb_to_grayscale  # slow to import

        notes.append("the colour picture was made grey; --colour keeps it")
        pixels = rgb_to_grayscale(torch.from_numpy(pixels).permute(2, 0, 1))[0].numpy()
    return Truth(pixels, path, tuple(notes))


def load_psf(text: str, truths: Sequence[Truth]) -> Psf:
    """Read a blur of one 2-D kernel, which is what the bench can apply, and refuse any other."""
    from deblur._psf.reading import read_known_psf, read_psf
    from deblur._psf.varying import ChannelPsfs

    if isinstance(given := read_psf(text), PsfRequest):
        raise InputError(
            f"--psf {given.text} asks for an estimate, and an experiment needs a known blur; "
            "save one with `deblur estimate --save-psf FILE` and name that file"
        )
    notes = given.notes
    if (
        isinstance(given, ChannelPsfs)
        and len({(part.text, part.kernel.tobytes()) for part in given.parts}) > 1
    ):
        if not given.file or any(truth.pixels.ndim > 2 for truth in truths):
            raise InputError(f"--psf {text} differs between channels, and the bench has one blur; give one")
        notes += (Note(f"the channels of the PSF {text} were averaged, since the picture is grey"),)
    elif isinstance(given, ChannelPsfs):
        given = replace(given.parts[0], file=given.file)
    try:
        psf = read_known_psf(given)
    except InputError as error:
        raise InputError(f"--psf {text}: {error}") from None
    for truth in truths:
        psf.for_picture(truth.pixels.shape[:2])
    return replace(psf, notes=notes)
