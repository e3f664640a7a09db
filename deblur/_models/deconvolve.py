"""Non-blind deconvolution of a batch of tensors."""

import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from deblur._losses.huber import GaussianNoise
from deblur._losses.padded import BLOCK, PaddedData, pad, pad_to, padded_shape, vary
from deblur._models.model import Model
from deblur._models.normalisation import Normalisation
from deblur._models.presets import LEAST_NOISE, PHOTO_RANGE
from deblur._models.priors import plug_in
from deblur._operators.base import Operator
from deblur._operators.blur import Blur
from deblur._operators.framed import FramedOperator
from deblur._operators.function import TorchFunction, check_adjoint
from deblur._operators.varying import VaryingBlur
from deblur._solvers.splitting.stages import run_stages
from deblur._util.choices import check_prior
from deblur._util.context import Context
from deblur._util.errors import InputError
from deblur._util.vectors import finite_tensor, full_precision, on_host

_EVERYWHERE = (-math.inf, math.inf)
_CENTRED = Normalisation(-0.5, 0.5, _EVERYWHERE, _EVERYWHERE, _EVERYWHERE, 1.0)


def deconvolve(observed: Tensor, blur: Any, *, noise: Any, prior: Any = None) -> Tensor:
    """Undo a known blur in a batch of pictures. Gradients reach the pictures, the kernel and the prior.

    The scene may run on past the frame, and the result is not clipped. Nothing is estimated.

    Parameters
    ----------
    observed
        A float tensor (N, C, H, W), in any units. The result has its shape, dtype and device.
    blur
        A kernel (h, w), one for each channel (C, h, w) or for each picture (N, 1 or C, h, w), whose origin is
        its entry ``size // 2``; a text or a file as `Blur` takes it; or an `Operator` or a linear torch
        function, which gets one picture (1, C, H, W) at a time and keeps its shape.
    noise
        The standard deviation of the noise in the units of `observed`: one number, or one for each picture.
    prior
        ``"network"``, ``"dct"`` or ``"potts"``; a regulariser of `solve`; or any ``denoise(x, sigma)`` on a
        batch. The default is the network for 1 or 3 channels under a kernel or a `VaryingBlur`, and
        otherwise ``"dct"``.

    Notes
    -----
    The gradient holds in place the segments of the Potts stage, with which each named prior begins, and the
    settings that follow from the picture's contrast and the kernel's width.

    Examples
    --------
    >>> sharp = torch.zeros(1, 1, 32, 32)
    >>> sharp[..., 8:24, 8:24] = 1
    >>> found = deconvolve(Blur("disk:5")(sharp), "disk:5", noise=0.01, prior="potts")
    >>> bool((found - sharp).abs().max() < 0.05)
    True
    """
    check_prior(prior)
    _check_pictures(observed)
    pictures = observed if observed.dtype == torch.float64 else observed.float()
    noises = _noises(noise, len(pictures))
    with full_precision(pictures):
        restored = [
            _deconvolve_one(*each, prior)
            for each in zip(pictures, _blurs(blur, pictures), noises, strict=True)
        ]
    return torch.stack(restored).to(observed.dtype)


def _deconvolve_one(
    picture: Tensor, blur: Tensor | Callable[[Tensor], Tensor], noise: float, prior: Any
) -> Tensor:
    """The solver sees a scene of contrast about 1 round 0, and a blur that keeps the light."""
    if isinstance(blur, Tensor):
        gain = blur.sum((-2, -1), keepdim=True)
        kernel, usual_gain = (blur / gain).squeeze(0), _round(on_host(gain).mean())
        offset, scale = _middle_and_contrast(picture / gain, noise / usual_gain)
        domain: PaddedData = pad((picture / gain - offset) / scale, kernel)
        typical = _typical_kernel(blur)
    else:
        flat = blur(torch.ones_like(picture)[None])[0]
        usual_gain = _round(on_host(flat).mean())
        offset, scale = _middle_and_contrast(picture / usual_gain, noise / usual_gain)
        operator = FramedOperator(blur, frame := picture.shape[1:], usual_gain)
        data = (picture - offset * flat) / (usual_gain * scale)
        domain = pad_to(data, operator, padded_shape(frame, (BLOCK, BLOCK)))
        if isinstance(blur, VaryingBlur):  # whose scene runs on past the frame, as a kernel's does
            domain = vary(pad(data, blur.kernels[0].detach()), blur.kernels / usual_gain, blur.weights)
        point = torch.zeros_like(picture)
        point[:, frame[0] // 2, frame[1] // 2] = 1
        typical = _typical_kernel(blur(point[None])[0])
    sigma, context = max(noise / abs(usual_gain) / scale, LEAST_NOISE), Context(torch.get_num_threads())
    has_kernels = isinstance(blur, Tensor | VaryingBlur)
    if prior is None:
        prior = "network" if has_kernels and len(picture) in (1, 3) else "dct"
    if not isinstance(prior, str):
        x = run_stages(domain, GaussianNoise(sigma), [plug_in(prior, sigma, offset, scale)], context)
    elif prior == "network" and not has_kernels:
        raise InputError("the network needs a kernel, and the blur is an operator; choose the prior 'dct'")
    else:
        x = Model(_CENTRED, prior=prior).run(domain, typical, sigma, context)
    return domain.crop(x) * scale + offset


def _middle_and_contrast(picture: Tensor, noise: float) -> tuple[float, float]:
    """A few bright points widen the contrast, and a flat picture gets one that is next to nothing."""
    least, dark, light, most = np.quantile(on_host(picture).numpy(), [0, 0.005, 0.995, 1]).tolist()
    contrast = _round(PHOTO_RANGE * max(light - dark, (most - least) / 4, 4 * noise, 1e-5 * abs(most), 1e-20))
    return round(10 * (dark + light) / contrast) * contrast / 20, contrast


def _round(size: Tensor | float) -> float:
    """A slight change of the input then leaves the settings as they are, and the gradient is exact."""
    return float(f"{size:.2g}") or 1.0


def _typical_kernel(kernels: Tensor) -> NDArray:
    """Return the mean of the channels' kernels, with a sum of 1. Without values, any kernel will do."""
    kernel = on_host(kernels).mean(0).double().numpy()
    return kernel / kernel.sum() if kernel.sum() else np.ones((1, 1))


def _check_pictures(observed: Any) -> None:
    if not isinstance(observed, Tensor):
        raise InputError(f"observed is a {type(observed).__name__}; pass a tensor, or use deblur.restore")
    if observed.ndim != 4 or not observed.numel():
        raise InputError(f"observed has the shape {tuple(observed.shape)}; give a batch (N, C, H, W)")
    if not observed.is_floating_point():
        raise InputError(f"observed is of {observed.dtype}; convert it to real floats")
    if not observed.is_meta:
        finite_tensor("observed", observed)


def _noises(noise: Any, count: int) -> list[float]:
    values: list[float] = finite_tensor("noise", noise).flatten().tolist()
    if len(values) not in (1, count) or min(values) < 0:
        raise InputError("noise must be a standard deviation of 0 or more; give one, or one for each picture")
    return values * (count // len(values))


def _blurs(blur: Any, pictures: Tensor) -> list[Any]:
    """Return for each picture its kernels (1 or C, h, w), or its operator."""
    if isinstance(blur, str | os.PathLike):
        blur = Blur(blur)
    if isinstance(blur, Blur) and blur._has_exact_adjoint:  # the unknown boundary covers each of its own
        blur = torch.atleast_2d(torch.from_numpy(blur.kernel) if blur._learnt is None else blur._learnt)
    if callable(blur):
        _check_operator(blur, pictures[:1].detach())
        return [blur] * len(pictures)
    if hasattr(blur, "kernel"):  # an estimate
        blur = Blur(blur).kernel
    kernels = blur if isinstance(blur, Tensor) else finite_tensor("the kernel", blur)
    shape = (1,) * (4 - kernels.ndim) + tuple(kernels.shape)
    fits = all(own in (1, wanted) for own, wanted in zip(shape[:2], pictures.shape, strict=False))
    if not (2 <= kernels.ndim <= 4 and kernels.numel() and fits):
        raise InputError(
            f"a kernel of shape {tuple(kernels.shape)} does not suit pictures of {tuple(pictures.shape)}; "
            "give (h, w), (C, h, w) or (N, 1 or C, h, w)"
        )
    if not kernels.is_meta and not (finite_tensor("the kernel", kernels).sum((-2, -1)) > 0).all():
        raise InputError("the kernel's sum is not positive, so it is no blur; give one that sums to 1")
    return list(kernels.to(pictures).reshape(shape).expand(len(pictures), -1, -1, -1))


def _check_operator(blur: Callable[[Tensor], Tensor], like: Tensor) -> None:
    if like.is_meta:
        return
    if isinstance(blur, Operator):
        check_adjoint(blur, like, type(blur).__name__)
    else:
        with torch.inference_mode(False):
            TorchFunction(blur, like)  # which refuses one that is not linear
    if (shape := blur(like.clone()).shape) != like.shape:
        raise InputError(f"the blur turns the shape {tuple(like.shape)} into {tuple(shape)}; make it keep it")
