"""ImageJ's calibration and selections, moved with a crop. The layout is that of its class RoiDecoder."""

import re
import struct
from collections.abc import Iterator, Sequence

import numpy as np

_SELECTIONS = (b"roi ", b"over")
_RECTANGLE, _OVAL, _LINE = 1, 2, 3
_SUBPIXEL, _COORDINATES = 128, 64
_POINTS_OF_A_SEGMENT = (1, 1, 2, 3, 0)  # of a move, a line, a quadratic and a cubic curve, and a closing


def with_moved_origin(description: str, offset: Sequence[int]) -> str:
    """Move the origin of the calibration, which counts in pixels."""
    for axis, shift in zip("yx", offset, strict=True):
        found = re.search(rf"^{axis}origin=(-?[\d.]+(?:[eE][-+]?\d+)?)\n?", description, re.MULTILINE)
        if shift and (found or "\nunit=" in description):
            rest = description.replace(found[0], "") if found else description
            description = f"{rest.rstrip()}\n{axis}origin={(float(found[1]) if found else 0.0) - shift}\n"
    return description


def selections(counts: bytes, data: bytes, order: str) -> Iterator[slice]:
    """Yield where each selection lies in the file's private tag, given that of the entries' lengths."""
    ends = np.cumsum(np.frombuffer(counts, order + "u4")).tolist()
    place = 0
    for kind, count in struct.iter_unpack(order + "II", data[4 : ends[0]]):
        if kind.to_bytes(4) in _SELECTIONS:
            yield from (slice(ends[each], ends[each + 1]) for each in range(place, place + count))
        place += count


def move_selection(selection: bytes, offset: Sequence[int]) -> bytes:
    """Return a selection for a crop that starts at this row and column."""
    data, (down, across) = bytearray(selection), offset

    def numbers(start: int, count: int) -> np.ndarray:
        return np.frombuffer(data, ">f4", count, start)

    kind, points, segments, options = struct.unpack_from(">6xB9xH18xI10xH", data)
    bounds = np.frombuffer(data, ">u2", 4, 8)
    bounds[:] = (bounds - np.array([down, across] * 2)) % (1 << 16)
    if segments:
        path, place = numbers(_COORDINATES, segments), 0
        while place < segments:
            count = _POINTS_OF_A_SEGMENT[int(path[place])]
            path[place + 1 : place + 1 + 2 * count] -= (across, down) * count
            place += 1 + 2 * count
    elif kind in (_RECTANGLE, _OVAL):
        numbers(18, 2)[:] -= (across, down) if options & _SUBPIXEL else 0
    elif kind == _LINE or numbers(18, 4)[2:].any():  # a turned ellipse or rectangle has its axis there too
        numbers(18, 4)[:] -= (across, down) * 2
    if options & _SUBPIXEL and not segments and kind not in (_RECTANGLE, _OVAL, _LINE):
        points = points or int.from_bytes(data[18:22])
        numbers(_COORDINATES + 4 * points, 2 * points).reshape(2, -1)[:] -= [[across], [down]]
    return bytes(data)
