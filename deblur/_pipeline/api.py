"""`deblur.restore` and `deblur.estimate_psf`."""

import inspect
import logging
import numbers
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from deblur._parallel import open_pool
from deblur._pipeline.containers import mask_from, plain, region_from, unpack
from deblur._pipeline.estimates import Candidate, PsfEstimate, public_estimate
from deblur._pipeline.options import RestoreOptions, read_combining
from deblur._pipeline.published import read_model
from deblur._pipeline.record.full_output import FullOutput, full_output_of
from deblur._pipeline.record.recipe import options_of
from deblur._pipeline.restorer import Restorer
from deblur._psf.psf import BY_NETWORK, NO_BLUR, Psf
from deblur._psf.reading import read_psf
from deblur._util.errors import InputError
from deblur._util.notes import Level, Note

_NOT_OPTIONS = ("image", "channel_axis", "workers", "scheduler", "device", "like", "full_output")
_LOG = logging.getLogger("deblur")
_LOG.addHandler(logging.NullHandler())


def restore(
    image: Any,
    psf: Any = None,
    noise: float | None = None,
    content: str = "auto",
    channel_axis: int | None = None,
    *,
    strength: float = 1.0,
    quality: str | None = None,
    method: str = "admm",
    prior: Any = None,
    model: str | os.PathLike[str] | None = None,
    mask: Any = None,
    region: Any = None,
    psf_scale: float | None = None,
    refit: bool = False,
    gamma: str = "auto",
    gain: float | None = None,
    offset: float | None = None,
    background: float | None = None,
    axes: str | None = None,
    as_float: bool = False,
    alpha: bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    device: Any = "cpu",
    combine: bool = False,
    weights: Sequence[float] | None = None,
    reference: int | None = None,
    like: "str | os.PathLike[str] | FullOutput | None" = None,
    full_output: bool = False,
) -> Any:
    """Undo the blur of a picture.

    The model is ``image = psf ∗ scene + noise``: true convolution, of a scene that continues past
    the frame. The same arguments give the same result, whatever `workers` and `scheduler` are.

    Parameters
    ----------
    image : numpy.ndarray, torch.Tensor or PIL.Image.Image
        Integers or floats on any scale. It is left alone. Axes before the rows and columns,
        other than `channel_axis`, make a stack of pictures that are restored one by one, or a volume
        if the PSF has three axes.
    psf : str, path, array, Blur or estimate, optional
        ``"gaussian:SIGMA"``, ``"disk:DIAMETER"``, ``"motion:LENGTH,ANGLE"`` (degrees anticlockwise
        from the horizontal), ``"box:SIZE"``, ``"none"``, a file, an array with its origin at
        ``n // 2`` as in `scipy.ndimage.convolve`, a `Blur` (whose boundary plays no
        part), or what `estimate_psf` returned. It is normalised to sum 1. By default it is estimated.
        ``"shake"`` or ``"shake:SIZE"`` estimates a free-form kernel, and ``"soft"`` the mild blur of a
        picture that is nearly sharp, and ``"varying"`` a blur that changes over the frame. ``"network"``
        leaves the blur to the blind network, and ``"defocus:MAP"`` reads a disc's radius for each pixel from
        a picture. A list gives one PSF for each channel. For science there are ``"airy:RADIUS"``,
        ``"moffat:FWHM,BETA"``, ``"gaussian:X,Y"``, ``"gaussian:X,Y,Z"``, ``"ellipse:MAJOR,MINOR,ANGLE"``,
        ``"widefield:na=1.4,wavelength=520,index=1.515,pixel=0.1,step=0.3"``, ``"confocal:…"``, and
        ``"points"``, which measures the picture's stars or beads.
    noise : float, optional
        The noise's standard deviation as a fraction of full scale. By default it is estimated.
        Full scale is the top of an integer type of up to 16 bits, 1 for floats whose largest
        magnitude is between 1/64 and 2, and otherwise that magnitude.
    content : {"auto", "photo", "graphic", "cells", "filaments", "points"}
        "graphic" is for text, codes and drawings, which are flat between their edges. The last three are
        for linear data on a dark ground, and keep its flux.
    channel_axis : int, optional
        The axis of an array's colours; None for grey. A PIL image needs none.
    strength : float
        From 0.1 to 10. Above 1 the result is sharper and noisier, below 1 smoother.
    quality : {"fast", "normal", "classic"}, optional
        "normal" and "fast" use a small trained network, and "classic" no trained model. The default is
        "normal" for a photograph, also of print, and "classic" for a graphic, a night shot or linear data.
        Photon counts always get "classic".
    method : {"admm", "pgssn"}
        "pgssn" solves the model of ``deblur run`` by the paper's method, with weights that follow the
        noise. It is slower than the default, and usually a little less sharp.
    prior : {"network", "dct", "potts"}, callable or Regularizer, optional
        The prior to restore a picture with, whatever its content, as in `deconvolve`. A callable is
        ``denoise(x, sigma)``. It gets tensors of (1, C, H, W) on `device`, scaled to about 0 to 1, and is
        called by one thread at a time. A volume takes no prior.
    model : str or path, optional
        A published network, such as NAFNet, that restores in place of all else: a file of its weights, or a
        Hugging Face name as ``"OWNER/NAME"`` or ``"OWNER/NAME/FILE"``. It needs the extra ``model``. Only
        weights are loaded, never code.
    mask : array or path, optional
        True where a pixel is to be ignored and kept as it is. It has the image's rows and columns, or its
        whole shape. NaN pixels, and the masked ones of a masked array, are treated likewise.
    region : (x, y, width, height), array or path, optional
        The only part to estimate the blur from and to restore. It fades into the rest, which stays.
    psf_scale : float, optional
        Resize the PSF by this factor: 0.5 if it was sampled twice as finely as the picture.
    refit : bool
        Refit the given PSF to the picture before using it. Otherwise it is used exactly as it is.
    gamma : {"auto", "linear", "srgb"}
        Whether the values are proportional to the light, or follow the sRGB curve.
    gain, offset, background : float, optional
        What one photon adds to a pixel, a pixel's value in the dark, and its value where the scene is
        empty. By default they are estimated. A gain of 0 means noise that is the same at all levels.
    axes : str, optional
        The letters T, C and Z for the axes of a stack, as in ``"TZ"`` or ``"TZYX"``. The frames of a
        channel then share their settings. A volume with more than one such axis needs it.
    as_float : bool
        Return floats for an array or a tensor of integers, whatever its peaks.
    alpha : bool, optional
        Whether an array's last channel is alpha, which is kept as it is. By default it is if
        there are exactly four channels, and the last is constant or more often opaque than translucent.
    workers : int, optional
        How many threads to use; by default one a core.
    scheduler : str, optional
        The address of a Dask scheduler that gets the tiles instead.
    device : str or torch.device
        Where the work is done, wherever `image` lies: "cpu", "cuda", "cuda:N" or "mps". An accelerator takes
        one tile at a time, and halves it if its memory runs out. Its result differs a little from the CPU's.
    combine : bool
        Align several frames of one scene, and make one picture of them. `image` is then a list of pictures,
        or a stack with the frames along its T axis or its only one. A list of PSFs has one for each frame.
    weights : sequence of float, optional
        With `combine`, how much each frame counts. By default that follows its noise. 0 leaves it out.
    reference : int, optional
        With `combine`, the frame whose view and moving things the result shows, counted from 1.
        By default it is the sharpest, or else the first.
    like : path or FullOutput, optional
        A restored file or an earlier full output, whose blur and settings are repeated. Any other argument
        that is not at its default overrides them.
    full_output : bool
        Return a `FullOutput`, which has the record, the check and the residual beside the picture.

    Returns
    -------
    numpy.ndarray, torch.Tensor, PIL.Image.Image or FullOutput
        Of the kind, shape and device of `image` or of one of its frames, and of its dtype.
        Only a measurement whose peaks pass the limit of its integers comes back in a type that holds them:
        16 bits for 8, and otherwise float32. A photograph's integers saturate, and floats are not clipped.
        A PIL image with a palette comes back without one, and a tensor without a gradient.

    Raises
    ------
    InputError
        For a PSF that is empty, not positive in sum or larger than the picture, a mask of another
        size, and any other bad argument.

    Warns
    -----
    UserWarning
        Whenever the command would warn: the PSF looks wrongly laid out or does not fit the picture,
        its estimate is weak, or the picture comes back unchanged because no blur was found in it.

    Notes
    -----
    Every note and warning that the command would print is also sent to the logger ``"deblur"``.
    ``logging.basicConfig(level=logging.INFO)`` shows them.

    Examples
    --------
    >>> import deblur, numpy as np, scipy.ndimage
    >>> scene = np.kron(np.eye(4), np.full((16, 16), 200.0)) + 20
    >>> blurred = scipy.ndimage.gaussian_filter(scene, 2).round().astype(np.uint8)
    >>> sharp = deblur.restore(blurred, "gaussian:2")
    >>> sharp.dtype, bool(np.std(sharp - scene) < np.std(blurred - scene) / 2)
    (dtype('uint8'), True)
    """
    arguments, defaults = dict(locals()), inspect.signature(restore).parameters
    given = {
        name: value
        for name, value in arguments.items()
        if name not in _NOT_OPTIONS
        and not (type(value) is type(default := defaults[name].default) and value == default)
    }
    if not (like is None or isinstance(like, str | os.PathLike | FullOutput)):
        raise InputError(
            f"like is a {type(like).__name__}; give a restored file, or a full output of restore"
        )
    first = image[0] if combine and isinstance(image, list | tuple) and image else image
    readers: dict[str, Callable[[Any], Any]] = {
        "psf": _unwrap,
        "model": read_model,
        "mask": lambda marks: mask_from(marks, first, channel_axis, "mask"),
        "region": lambda marks: region_from(marks, first, channel_axis),
        "refit": bool,
        "as_float": bool,
    }
    given |= {name: read(given[name]) for name, read in readers.items() if name in given}
    options = options_of(
        read_combining(given),
        like._settings if isinstance(like, FullOutput) else None if like is None else Path(like),
    )
    _tell(getattr(options.psf, "notes", ()))
    is_users = not (prior is None or isinstance(prior, str))
    with open_pool(workers=workers, scheduler=scheduler, device=device, serial=is_users) as pool:
        if options.combine:
            from deblur._pipeline.burst.arrays import combine_arrays  # which imports torch

            combination, rebuild, channel_axis = combine_arrays(image, channel_axis, options, pool)
            restorer = combination.restorer
            restoration = combination.restoration
            frames = combination.as_json()
        else:
            pages, rebuild = unpack(image, channel_axis, options.alpha, is_stack=options.axes is not None)
            restorer, frames = Restorer(pages, options, pool), []
            restoration = restorer.restore()
    _tell(note for report in restoration.reports for note in report.notes)
    result = rebuild(restoration.pages)
    return (
        full_output_of(result, restorer, restoration, options, frames, channel_axis)
        if full_output
        else result
    )


def estimate_psf(
    image: Any,
    *,
    noise: float | None = None,
    channel_axis: int | None = None,
    shake: bool | int = False,
    mask: Any = None,
    alpha: bool | None = None,
    workers: int | None = None,
) -> PsfEstimate:
    """Estimate the blur and the noise of one picture, without restoring it.

    Parameters
    ----------
    image, noise, channel_axis, mask, alpha, workers
        As for `restore`.
    shake : bool or int
        Return a free-form kernel, even if a Gaussian, a disc or a linear motion fits as well.
        A number from 3 up also says about how many pixels across the shake is.

    Returns
    -------
    PsfEstimate
        With ``psf`` (the text that names the blur), ``kernel``, ``noise``, ``confident``,
        ``confidence``, ``notes`` and ``candidates``, each of which has ``psf``, ``kernel``, ``score``
        and ``proposer``. `restore` takes the estimate or any candidate as its ``psf``.

    Examples
    --------
    >>> import deblur, numpy as np, scipy.ndimage, skimage.data
    >>> blurred = scipy.ndimage.gaussian_filter(skimage.data.camera(), 3)
    >>> deblur.estimate_psf(blurred).psf.split(":")[0]
    'gaussian'
    """
    sized = isinstance(shake, numbers.Real) and shake not in (0, 1)
    options = RestoreOptions(read_psf(f"shake:{shake}" if sized else "shake" if shake else None), noise)
    pages, _ = unpack(image, channel_axis, alpha)
    options = replace(options, mask=mask_from(mask, image, channel_axis, "mask"), alpha=alpha)
    if len(pages) > 1:
        raise InputError(f"the image is a stack of {len(pages)} pictures; give one of them")
    with open_pool(workers=workers) as pool:
        return public_estimate(Restorer(pages, options, pool).estimate())


def _unwrap(psf: Any) -> Any:
    """Return a PSF in a form that `read_psf` knows."""
    if isinstance(psf, PsfEstimate | Candidate):
        whole = psf._chosen if isinstance(psf, PsfEstimate) else psf._varying
        return whole or {"none": NO_BLUR, "network": BY_NETWORK}.get(psf.psf) or Psf(psf.kernel, "shake")
    return list(map(_unwrap, psf)) if isinstance(psf, list | tuple) else plain(psf)


def _tell(notes: Iterable[Note]) -> None:
    """Log each note once, and raise each warning at the line that called the public function."""
    for note in dict.fromkeys(notes):
        is_warning = note.level is Level.WARNING
        _LOG.log(logging.WARNING if is_warning else logging.INFO, note.in_python, stacklevel=3)
        if is_warning:
            warnings.warn(note.in_python, stacklevel=3)
