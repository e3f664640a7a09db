"""How coarsely a lossy WebP was quantised, from its frame header (RFC 6386, sections 7 and 19.2).

No decoder reports this, and without it the compression's artefacts would be sharpened as detail.
"""

import numpy as np

# The step between AC coefficients at some of the 128 quantiser indices; between them it is nearly linear.
_INDICES, _STEPS = (0, 54, 83, 103, 127), (4, 58, 116, 177, 284)


class _Bits:
    """The format's arithmetic decoder, for the header's bits, which all have the probability ½."""

    def __init__(self, data: bytes) -> None:
        self._value, self._shift, self._range = int.from_bytes(data), 8 * len(data) - 8, 255

    def read(self, count: int = 1) -> int:
        number = 0
        for _ in range(count):
            split = (self._range + 1) // 2
            bit = self._value >= split << self._shift
            if bit:
                self._value -= split << self._shift
            self._range = self._range - split if bit else split
            if self._range < 128:
                self._range, self._shift = 2 * self._range, self._shift - 1
            number = 2 * number + bit
        return number

    def optional(self, count: int) -> int:
        """Read a flag and, if it is set, a magnitude and a sign."""
        return self.read(count) * (1 - 2 * self.read()) if self.read() else 0


def _mean_step(frame: bytes) -> float:
    bits = _Bits(frame[10:74].ljust(64, b"\0"))
    bits.read(2)
    absolute, segments = 0, [0]
    if bits.read():
        has_map, has_values = bits.read(), bits.read()
        if has_values:
            absolute, segments = bits.read(), [bits.optional(7) for _ in range(4)]
            for _ in range(4):
                bits.optional(6)
        for _ in range(3 * has_map):
            bits.read(8 * bits.read())
    bits.read(10)  # the loop filter, and then its adjustments
    if bits.read() and bits.read():
        for _ in range(8):
            bits.optional(6)
    bits.read(2)
    base = 0 if absolute else bits.read(7)
    return float(np.interp(base + np.array(segments), _INDICES, _STEPS).mean())


def quantisation_table(data: bytes) -> np.ndarray | None:
    """Return a flat table of the file's mean step, which serves as a JPEG's does, or None if lossless."""
    start = 12
    while start < len(data):
        size = int.from_bytes(data[start + 4 : start + 8], "little")
        if data[start : start + 4] == b"VP8 ":
            return np.full((8, 8), _mean_step(data[start + 8 : start + 8 + size]))
        start += 8 + size + size % 2
    return None
