"""Correlation along one axis or two, where the kernel lies wholly inside the picture.

All of it is `torch.nn.functional.conv2d`, except for a kernel that is both large and not separable.
Tensors are laid out as (pictures, rows, columns).
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

BLOCK = 16
"""A pass along one axis makes this many neighbouring pixels at once."""
_PATCH_BUDGET = 1 << 21  # conv2d copies every patch; past this many numbers the FFT is faster and smaller


class AxisCorrelation:
    """Correlation with 1-D taps along the axis 1 or 2.

    With one input and one output channel, conv2d copies each pixel once for each tap and leaves the
    vector units idle. So each window of ``BLOCK + len(taps) - 1`` pixels becomes the input channels of one
    place, and the `BLOCK` pixels that it decides become the output channels. The weights between them
    are a Toeplitz matrix, and the result needs no transposition.
    """

    def __init__(self, taps: Tensor, axis: int) -> None:
        self.axis, self.margin, self._taps = axis, len(taps) // 2, taps
        rows = [functional.pad(taps, (shift, BLOCK - 1 - shift)) for shift in range(BLOCK)]
        self._toeplitz = torch.stack(rows)[:, :, None, None]
        self._weights: dict[Any, Tensor] = {}

    def __call__(self, wide: Tensor) -> Tensor:
        """Correlate an axis of a whole number of blocks and two margins."""
        pictures, rows, columns = wide.shape
        if self.axis == 1 and wide.dtype == torch.float32 and columns % BLOCK == 0:
            # Here depthwise convolution is twice as fast, with neighbouring columns as its channels.
            channels = wide.reshape(pictures, rows, -1, BLOCK).permute(0, 3, 1, 2)
            result = functional.conv2d(channels, self._like(wide, depthwise=True), groups=BLOCK)
            return result.permute(0, 2, 3, 1).reshape(pictures, -1, columns)
        windows = wide.unfold(self.axis, self._toeplitz.shape[1], BLOCK)
        if self.axis == 1:
            channels = windows.transpose(2, 3).reshape(-1, windows.shape[3], 1, columns)
            return functional.conv2d(channels, self._like(wide)).reshape(pictures, -1, columns)
        result = functional.conv2d(windows.contiguous().permute(0, 3, 1, 2), self._like(wide))
        return result.permute(0, 2, 3, 1).reshape(pictures, rows, -1)

    def _like(self, x: Tensor, *, depthwise: bool = False) -> Tensor:
        key = x.dtype, x.device, depthwise, torch.is_inference_mode_enabled()
        if key not in self._weights:
            weights = self._taps.view(1, 1, -1, 1).repeat(BLOCK, 1, 1, 1) if depthwise else self._toeplitz
            self._weights[key] = weights.to(x)
        return self._weights[key]


class PlaneCorrelation:
    """Correlation with 2-D taps, through which autograd reaches them."""

    def __init__(self, taps: Tensor) -> None:
        self._taps = taps
        self._latest: tuple[object, Tensor] = None, taps  # a solver asks for one spectrum again and again

    def __call__(self, wide: Tensor) -> Tensor:
        if wide.numel() * self._taps.numel() <= _PATCH_BUDGET:
            return functional.conv2d(wide[:, None], self._taps.to(wide)[None, None])[:, 0]
        from scipy.fft import next_fast_len  # slow to import

        exact = wide if wide.dtype == torch.float64 else wide.float()
        size = tuple(next_fast_len(side, True) for side in wide.shape[1:])
        key, spectrum = self._latest
        if key != (wanted := (size, exact.dtype, exact.device, torch.is_inference_mode_enabled())):
            spectrum = torch.fft.rfft2(self._taps.to(exact), s=size).conj().resolve_conj()
            self._latest = wanted, spectrum
        product = torch.fft.irfft2(torch.fft.rfft2(exact, s=size) * spectrum, s=size)
        rows, columns = (side - taps + 1 for side, taps in zip(wide.shape[1:], self._taps.shape, strict=True))
        return product[:, :rows, :columns].to(wide.dtype)
