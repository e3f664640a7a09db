"""`deblur.restore` and `deblur.estimate_psf`."""

import warnings
from typing import Any, TypeVar

from deblur._errors import InputError
from deblur._restoration.containers import plain, unpack
from deblur._restoration.estimates import Candidate, PsfEstimate, estimate_page
from deblur._restoration.pages import Options, restore_pages
from deblur._restoration.psf import Blur, read_blur
from deblur._tasks import open_pool

Image = TypeVar("Image")


def restore(
    image: Image,
    psf: Any = None,
    noise: float | None = None,
    content: str = "auto",
    channel_axis: int | None = None,
    *,
    strength: float = 1.0,
    alpha: bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Image:
    """Undo the blur of a picture.

    The model is ``image = psf ∗ scene + noise``: true convolution, of a scene that continues past
    the frame. The same arguments give the same result, whatever `workers` and `scheduler` are.

    Parameters
    ----------
    image : numpy.ndarray, torch.Tensor or PIL.Image.Image
        Integers or floats on any scale. It is left alone. Axes before the rows and columns,
        other than `channel_axis`, make a stack of pictures that are restored one by one.
    psf : str, path, array or estimate, optional
        ``"gaussian:SIGMA"``, ``"disk:DIAMETER"``, ``"motion:LENGTH,ANGLE"`` (degrees anticlockwise
        from the horizontal), ``"box:SIZE"``, ``"shake"``, ``"none"``, a file, an array with its
        origin at ``n // 2`` as in `scipy.ndimage.convolve`, or what `estimate_psf` returned.
        It is normalised to sum 1. By default it is estimated.
    noise : float, optional
        The noise's standard deviation as a fraction of full scale. By default it is estimated.
        Full scale is the top of an integer type of up to 16 bits, 1 for floats whose largest
        magnitude is between 1/64 and 2, and otherwise that magnitude.
    content : {"auto", "photo", "graphic"}
        "graphic" is for text, codes and drawings, which are flat between their edges.
    channel_axis : int, optional
        The axis of an array's colours; None for grey. A PIL image needs none.
    strength : float
        From 0.1 to 10. Above 1 the result is sharper and noisier, below 1 smoother.
    alpha : bool, optional
        Whether an array's last channel is alpha, which is kept as it is. By default it is if
        there are exactly four channels.
    workers : int, optional
        How many threads to use; by default one a core.
    scheduler : str, optional
        The address of a Dask scheduler that gets the tiles instead.

    Returns
    -------
    numpy.ndarray, torch.Tensor or PIL.Image.Image
        Of the kind, dtype, shape and device of `image`. Integers saturate; floats are not clipped.
        A PIL image with a palette comes back without one, and a tensor without a gradient.

    Raises
    ------
    InputError
        For NaN pixels, a PSF that is empty, not positive in sum or larger than the picture, and
        any other bad argument.

    Warns
    -----
    UserWarning
        When the PSF looks wrongly laid out, its estimate is weak, or the picture comes back unchanged
        because no blur, or not the given one, was found in it.

    Examples
    --------
    >>> import deblur, numpy as np, scipy.ndimage
    >>> scene = np.kron(np.eye(4), np.full((16, 16), 200.0)) + 20
    >>> blurred = scipy.ndimage.gaussian_filter(scene, 2).round().astype(np.uint8)
    >>> sharp = deblur.restore(blurred, "gaussian:2")
    >>> sharp.dtype, bool(np.std(sharp - scene) < np.std(blurred - scene) / 2)
    (dtype('uint8'), True)
    """
    if isinstance(psf, PsfEstimate | Candidate):
        psf = psf.psf if psf.psf == "none" else Blur(psf.psf, psf.kernel)
    options = Options(psf if isinstance(psf, Blur) else read_blur(plain(psf)), noise, content, strength)
    pages, rebuild = unpack(image, channel_axis, alpha)
    for note in options.blur.notes:
        warnings.warn(note, stacklevel=2)
    with open_pool(workers=workers, scheduler=scheduler) as pool:
        results = restore_pages(pages, options, pool)
    doubtful = (each for _, each in results if each.confident is False or each.plan is None)
    for note in dict.fromkeys(note for each in doubtful for note in each.notes):
        warnings.warn(note, stacklevel=2)
    return rebuild([page for page, _ in results])


def estimate_psf(
    image: Any,
    *,
    noise: float | None = None,
    channel_axis: int | None = None,
    shake: bool = False,
    alpha: bool | None = None,
) -> PsfEstimate:
    """Estimate the blur and the noise of one picture, without restoring it.

    Parameters
    ----------
    image, noise, channel_axis, alpha
        As for `restore`.
    shake : bool
        Return a free-form kernel, even if a Gaussian, a disc or a straight streak fits as well.

    Returns
    -------
    PsfEstimate
        With ``psf`` (the text that names the blur), ``kernel``, ``noise``, ``confident``, ``notes``
        and ``candidates``, each of which has ``psf``, ``kernel`` and ``score``. `restore` takes the
        estimate or any candidate as its ``psf``.

    Examples
    --------
    >>> import deblur, scipy.ndimage, skimage.data
    >>> blurred = scipy.ndimage.gaussian_filter(skimage.data.camera(), 3)
    >>> deblur.estimate_psf(blurred).psf.split(":")[0]
    'gaussian'
    """
    options = Options(Blur("auto"), noise)
    pages, _ = unpack(image, channel_axis, alpha)
    if len(pages) > 1:
        raise InputError(f"the image is a stack of {len(pages)} pictures; give one of them")
    return estimate_page(pages[0], pages[0].full_scale, noise=options.noise, shake=shake)
