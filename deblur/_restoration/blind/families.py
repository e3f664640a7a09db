"""A named blur: its family, its parameters and the text that repeats it."""

from dataclasses import dataclass

import numpy as np

from deblur._restoration import kernels


@dataclass(frozen=True)
class Named:
    family: str
    """"none", "gaussian", "disk" or "motion"."""
    size: float = 0.0
    angle: float = 0.0

    def kernel(self) -> kernels.Kernel:
        if self.family == "motion":
            return kernels.motion(self.size, self.angle)
        if self.family == "none":
            return np.ones((1, 1))
        return kernels.disk(self.size) if self.family == "disk" else kernels.gaussian(self.size)

    @property
    def extent(self) -> float:
        """About how many pixels across it is."""
        return 4 * self.size if self.family == "gaussian" else self.size

    @property
    def slight(self) -> bool:
        """Whether it is no more than the lens and the pixels leave in a sharp photograph."""
        return self.size < (0.85 if self.family == "gaussian" else 3.2)

    def scaled(self, factor: float) -> "Named":
        return Named(self.family, self.size * factor, self.angle)

    def rounded(self) -> "Named":
        """With just the digits that its text shows."""
        digits = 2 if self.family == "gaussian" else 1
        return Named(self.family, round(self.size, digits), round(round(self.angle, 1) % 180, 1))

    def __str__(self) -> str:
        if self.family == "none":
            return "none"
        return f"{self.family}:{self.size:g}" + (f",{self.angle:g}" if self.family == "motion" else "")
