"""Correlation in torch, where the kernel lies wholly inside the picture, and its adjoint."""

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn import functional

_PATCH_BUDGET = 1 << 21  # conv2d copies every patch; past this many numbers the FFT is faster and smaller


class Correlation:
    """Acts on (pictures, 1, rows, columns). `factors` are the column and the row of separable `taps`."""

    def __init__(self, taps: Tensor, factors: tuple[NDArray[np.float64], NDArray[np.float64]] | None) -> None:
        self._taps, self._passes = taps, [taps]
        if factors is not None:
            self._passes = [torch.from_numpy(factors[0])[:, None], torch.from_numpy(factors[1])[None]]
        self._lost = taps.shape[0] - 1, taps.shape[1] - 1
        self._latest: tuple[object, Tensor] = None, taps  # a solver asks for one spectrum again and again

    def __call__(self, wide: Tensor) -> Tensor:
        if self._is_small(wide):
            for taps in self._passes:
                wide = functional.conv2d(wide, taps.to(wide)[None, None])
            return wide
        rows, columns = wide.shape[2:]
        product = self._periodic(wide, rows, columns, flipped=False)
        return product[:, :, : rows - self._lost[0], : columns - self._lost[1]]

    def adjoint(self, planes: Tensor) -> Tensor:
        """Return the full convolution, which is as large as the picture that `__call__` takes."""
        down, across = self._lost
        rows, columns = planes.shape[2] + down, planes.shape[3] + across
        if not self._is_small(planes):
            return self._periodic(planes, rows, columns, flipped=True)[:, :, :rows, :columns]
        wide = functional.pad(planes, (across, across, down, down))
        for taps in self._passes:
            wide = functional.conv2d(wide, taps.flip(0, 1).to(wide)[None, None])
        return wide

    def _is_small(self, planes: Tensor) -> bool:
        return planes.numel() * max(taps.numel() for taps in self._passes) <= _PATCH_BUDGET

    def _periodic(self, planes: Tensor, rows: int, columns: int, *, flipped: bool) -> Tensor:
        exact = planes if planes.dtype == torch.float64 else planes.float()
        size = next_fast_len(rows, True), next_fast_len(columns, True)
        key, spectrum = self._latest
        if key != (wanted := (size, exact.dtype, exact.device, torch.is_inference_mode_enabled())):
            spectrum = torch.fft.rfft2(self._taps.to(exact), s=size)
            self._latest = wanted, spectrum
        product = torch.fft.rfft2(exact, s=size) * (spectrum if flipped else spectrum.conj())
        return torch.fft.irfft2(product, s=size).to(planes.dtype)
