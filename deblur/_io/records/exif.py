"""EXIF records, edited in place.

A record is a TIFF structure full of offsets, and a maker's note has more in a format of its own. So
nothing in it is ever moved: an entry is changed where it lies, or closed up within its directory.
"""

import re
import struct
from collections.abc import Iterator, Sequence

import numpy as np

from deblur._io.picture import Page

PREFIX = b"Exif\0\0"
_ORIENTATION, _EXIF_DIRECTORY = 274, 34665
_THUMBNAILS = ((513, 514), (273, 279))  # the starts and the lengths of a JPEG, and of plain strips
_JPEG = re.compile(rb"\xff\xd8\xff[\xc0\xc4\xdb\xe0-\xef].*?\xff\xda.*?\xff\xd9", re.DOTALL)
_WIDTHS, _HEIGHTS = (256, 40962), (257, 40963)
_PAIRED = ((282, 283), (41486, 41487))  # the resolution across and down, of the file and of the sensor
_PLACES = (37396, 41492)  # the subject's area and location, in pixels
_SHORT, _LONG, _ENTRY = 3, 4, 12


def move_subject(numbers: Sequence[int], page: Page) -> list[int]:
    """Return the pixels of a point, a circle or a rectangle on a page, or none if it is cut off."""
    if len(numbers) not in (2, 3, 4):
        return []
    sides = (*numbers[2:], *numbers[2:], 0, 0)[:2]
    area = page.follow(tuple(np.divide((numbers[0] + 0.5, numbers[1] + 0.5, *sides), page.stored_size * 2)))
    if area is None:
        return []
    moved = np.rint(np.multiply(area, page.pixels.shape[1::-1] * 2) - (0.5, 0.5, 0, 0)).clip(0, 65535)
    return moved[: len(numbers)].astype(int).tolist()


class ExifRecord:
    """A record without its prefix. Any method raises `ValueError` or `struct.error` if it is damaged."""

    def __init__(self, data: bytes) -> None:
        if data[:4] not in (b"II*\0", b"MM\0*"):
            raise ValueError("not a TIFF structure")
        self._data, self._order = bytearray(data), "<" if data[:2] == b"II" else ">"
        self._directories = [self._read("I", 4)]
        for entry in self._entries(_EXIF_DIRECTORY):
            self._directories.append(self._value(entry))
            self._next_pointer(self._directories[-1])
            break

    def __bytes__(self) -> bytes:
        return bytes(self._data)

    @property
    def orientation(self) -> int | None:
        """How a viewer turns the stored samples, from 1 (not at all) to 8, if the record says."""
        return next(map(self._value, self._entries(_ORIENTATION)), None)

    def make_upright(self, orientation: int) -> None:
        """Record that the samples were turned as this orientation asked."""
        if orientation in (5, 6, 7, 8):
            for across, down in _PAIRED:
                for first, second in zip(self._entries(across), self._entries(down), strict=False):
                    a, b = slice(first + 2, first + _ENTRY), slice(second + 2, second + _ENTRY)
                    self._data[a], self._data[b] = self._data[b], self._data[a]
        for entry in self._entries(_ORIENTATION):
            self._set(entry, 1)

    def set_size(self, width: int, height: int) -> None:
        """Correct every entry that gives the size of the picture."""
        for tags, value in ((_WIDTHS, width), (_HEIGHTS, height)):
            for entry in self._entries(*tags):
                self._set(entry, value)

    def move_places(self, page: Page) -> bool:
        """Make the entries that point at pixels follow a page, and say whether any had to be removed."""
        found = [
            entry for entry in sorted(self._entries(*_PLACES), reverse=True) if not self._move(entry, page)
        ]
        for entry in found:
            directory = max(start for start in self._directories if start < entry)
            end = self._next_pointer(directory) + 4
            self._data[entry:end] = self._data[entry + _ENTRY : end] + bytes(_ENTRY)
            struct.pack_into(self._order + "H", self._data, directory, self._read("H", directory) - 1)
        return bool(found)

    def _move(self, entry: int, page: Page) -> bool:
        """Move a subject, and say whether the page still shows it."""
        moved = move_subject(self._values(entry), page)
        if self._read("H", entry + 2) != _SHORT or not moved:
            return False
        start = entry + 8 if len(moved) == 2 else self._read("I", entry + 8)
        struct.pack_into(f"{self._order}{len(moved)}H", self._data, start, *moved)
        return True

    def drop_thumbnail(self) -> bool:
        """Erase each small copy of the blurred picture, a maker's too, and say whether there was one."""
        pointer = self._next_pointer(self._directories[0])
        directory = self._read("I", pointer)
        struct.pack_into("I", self._data, pointer, 0)
        spans = [found.span() for found in _JPEG.finditer(bytes(self._data))]
        if is_there := 0 < directory <= len(self._data) - 2:
            count = min(self._read("H", directory), (len(self._data) - directory - 2) // _ENTRY)
            entries = {
                self._read("H", at): at for at in range(directory + 2, directory + 2 + count * _ENTRY, _ENTRY)
            }
            for tags in _THUMBNAILS:
                starts, lengths = (self._values(entries[tag]) if tag in entries else () for tag in tags)
                spans += [(start, start + length) for start, length in zip(starts, lengths, strict=False)]
        for start, end in spans:
            # A wrong offset must not cost the directories.
            if not any(start <= each < end for each in (0, *self._directories)):
                self._data[start:end] = bytes(len(self._data[start:end]))
        return is_there or bool(spans)

    def _values(self, entry: int) -> tuple[int, ...]:
        count = self._read("I", entry + 4)
        letter, size = ("H", 2) if self._read("H", entry + 2) == _SHORT else ("I", 4)
        start = entry + 8 if count * size <= 4 else self._read("I", entry + 8)
        is_whole = start + count * size <= len(self._data)
        return struct.unpack_from(f"{self._order}{count}{letter}", self._data, start) if is_whole else ()

    def _read(self, form: str, offset: int) -> int:
        return struct.unpack_from(self._order + form, self._data, offset)[0]

    def _next_pointer(self, directory: int) -> int:
        """Return where a directory's entries end, after making sure that they lie in the record."""
        end = directory + 2 + _ENTRY * self._read("H", directory)
        if end > len(self._data):
            raise ValueError("a directory runs past the end")
        self._data += bytes(max(0, end + 4 - len(self._data)))  # some writers leave out the last pointer
        return end

    def _entries(self, *tags: int) -> Iterator[int]:
        for directory in self._directories:
            for entry in range(directory + 2, self._next_pointer(directory), _ENTRY):
                if self._read("H", entry) in tags:
                    yield entry

    def _value(self, entry: int) -> int:
        return self._read("H" if self._read("H", entry + 2) == _SHORT else "I", entry + 8)

    def _set(self, entry: int, value: int) -> None:
        short = self._read("H", entry + 2) == _SHORT and value < 1 << 16
        form = self._order + ("HIH2x" if short else "HII")
        struct.pack_into(form, self._data, entry + 2, _SHORT if short else _LONG, 1, value)
