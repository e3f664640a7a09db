"""EXIF as directories of tags, to move it between a record and a TIFF or raw file, where it lies scattered.

The values stay bytes. Pillow would guess their types anew, and tifffile writes no such directories.
"""

import io
import struct
from dataclasses import dataclass, field, replace
from typing import BinaryIO

import tifffile

Directory = dict[int, tuple[int, int, bytes]]
"""For each tag its type, its count and its values."""

EXIF, GPS, INTEROPERABILITY, MAKERS_NOTE, DESCRIPTION = 34665, 34853, 40965, 37500, 270
DESCRIPTIVE = (DESCRIPTION, 271, 272, 306, 315, 18246, 18249, 33432, *range(40091, 40096))
"""The tags of the main directory that hold for any copy: a caption, the camera, credits and ratings."""
_GEOMETRY = (274, 282, 283, 296)  # the orientation and the resolution
_LONG, _LONG8 = 4, 16
_OF_THE_EXPOSURE = {
    33434,
    33437,
    34850,
    34855,
    36867,
    36868,
    *range(37377, 37387),
    41989,
    *range(42032, 42038),
}
"""TIFF/EP, and so many a DNG, has these in the main directory."""
_MOVABLE_NOTES = (b"Nikon\0\2", b"OLYMPUS\0", b"OM SYSTEM", b"FUJIFILM", b"Apple iOS", b"PENTAX \0")
"""These makers count their note's offsets from its own start. The others count from that of the record."""
_FARTHEST_NOTE, _LARGEST_VALUE = 60_000, 1 << 24


@dataclass(frozen=True)
class Tags:
    """The main directory, those that it points to, and the offset that the maker's note must keep."""

    order: str
    main: Directory
    below: dict[int, Directory] = field(default_factory=dict)
    note_at: int | None = None

    @classmethod
    def read(cls, file: BinaryIO, offset: int | None = None) -> "Tags":
        """Read the first directory of a TIFF structure, or another. Raise `struct.error` if it is damaged."""
        file.seek(0)
        head = file.read(16)
        order = "<" if head[:2] == b"II" else ">"
        big = struct.unpack_from(order + "H", head, 2)[0] == 43
        first = struct.unpack_from(order + "4xI" if not big else order + "8xQ", head)[0]
        below, places = dict[int, Directory](), dict[int, int]()
        main = _read_directory(file, offset or first, order, big, places)
        for tag in (EXIF, GPS, INTEROPERABILITY):
            parent = below.get(EXIF, {}) if tag == INTEROPERABILITY else main
            if tag in parent:
                start = int.from_bytes(parent.pop(tag)[2], "little" if order == "<" else "big")
                below[tag] = _read_directory(file, start, order, big, places)
        note = below.get(EXIF, {}).get(MAKERS_NOTE, (0, 0, b""))[2]
        return cls(order, main, below, None if note.startswith(_MOVABLE_NOTES) else places.get(MAKERS_NOTE))

    @classmethod
    def of(cls, record: bytes) -> "Tags":
        """Read an EXIF record."""
        return cls.read(io.BytesIO(record))

    def numbers(self, tag: int) -> tuple[float, ...]:
        """Return the numbers of a tag in the main directory, with a fraction as two."""
        kind, count, data = self.main.get(tag, (_LONG, 0, b""))
        return struct.unpack(self.order + count * tifffile.TIFF.DATA_FORMATS[kind].replace("s", "B"), data)

    def without(self, *tags: int) -> "Tags":
        """Return the directories without some tags, or without the directories that those point to."""

        def rest(directory: Directory) -> Directory:
            return {tag: entry for tag, entry in directory.items() if tag not in tags}

        below = {tag: rest(each) for tag, each in self.below.items() if tag not in tags}
        return Tags(self.order, rest(self.main), below, None if MAKERS_NOTE in tags else self.note_at)

    def has_room_for_the_note(self, start: int) -> bool:
        """Say whether the maker's note stays valid in a block at this offset."""
        return self.note_at is None or start <= self.note_at <= _FARTHEST_NOTE

    def block(self, start: int, *, big: bool = False) -> tuple[bytes, dict[int, int]]:
        """Return the directories below the main one as they lie at `start`, and the offset of each."""
        if not self.has_room_for_the_note(start):
            return self.without(MAKERS_NOTE).block(start, big=big)
        data, offsets, below = b"", dict[int, int](), dict(self.below)
        if self.note_at is not None:
            data = bytes(self.note_at - start) + below[EXIF][MAKERS_NOTE][2]
        for tag in (INTEROPERABILITY, EXIF, GPS):
            if tag == EXIF and INTEROPERABILITY in offsets:
                below[tag] = below[tag] | self._pointers(
                    {INTEROPERABILITY: offsets.pop(INTEROPERABILITY)}, big
                )
            if below.get(tag):
                data += bytes((start + len(data)) % 2)
                offsets[tag] = start + len(data)
                data += self._encode_directory(below[tag], offsets[tag], big)
        return data + bytes((start + len(data)) % 2), offsets

    def record(self) -> bytes | None:
        """Return an EXIF record of all that does not say how the samples are stored, or None if nothing."""
        strays = {tag: entry for tag, entry in self.main.items() if tag in _OF_THE_EXPOSURE}
        tags = replace(self, below=self.below | {EXIF: strays | self.below.get(EXIF, {})})
        block, offsets = tags.block(8)
        if not offsets and not self.main.keys() & set(DESCRIPTIVE):
            return None
        main = {tag: entry for tag, entry in self.main.items() if tag in (*DESCRIPTIVE, *_GEOMETRY)}
        head = (b"II" if self.order == "<" else b"MM") + struct.pack(self.order + "HI", 42, 8 + len(block))
        return (
            head
            + block
            + self._encode_directory(main | self._pointers(offsets, False), 8 + len(block), False)
        )

    def _pointers(self, offsets: dict[int, int], big: bool) -> Directory:
        kind, letter = (_LONG8, "Q") if big else (_LONG, "I")
        return {tag: (kind, 1, struct.pack(self.order + letter, offset)) for tag, offset in offsets.items()}

    def _encode_directory(self, directory: Directory, start: int, big: bool) -> bytes:
        counter, entry, pointer = _structures(self.order, big)
        entries, values = counter.pack(len(directory)), b""
        start += counter.size + len(directory) * entry.size + pointer.size
        for tag, (kind, count, data) in sorted(directory.items()):
            if tag == MAKERS_NOTE and self.note_at is not None and len(data) > pointer.size:
                data = pointer.pack(self.note_at)
            elif len(data) > pointer.size:
                data, values = pointer.pack(start + len(values)), values + data + bytes(len(data) % 2)
            entries += entry.pack(tag, kind, count, data)
        return entries + pointer.pack(0) + values


def _structures(order: str, big: bool) -> list[struct.Struct]:
    """Return the forms of a directory's count, of an entry and of an offset."""
    return [struct.Struct(order + form) for form in (("Q", "HHQ8s", "Q") if big else ("H", "HHI4s", "I"))]


def _read_directory(file: BinaryIO, start: int, order: str, big: bool, places: dict[int, int]) -> Directory:
    """Read the entries that are whole, and note in `places` where the longer values lie."""
    counter, entry, pointer = _structures(order, big)
    end, directory, room = file.seek(0, io.SEEK_END), {}, _LARGEST_VALUE
    file.seek(min(start, end))
    (length,) = counter.unpack(file.read(counter.size))
    for tag, kind, count, data in entry.iter_unpack(file.read(min(length, 4096) * entry.size)):
        if kind not in tifffile.TIFF.DATA_FORMATS:
            continue
        if (size := count * struct.calcsize("<" + tifffile.TIFF.DATA_FORMATS[kind])) > pointer.size:
            if size > room or (place := pointer.unpack(data)[0]) + size > end:
                continue
            places[tag], room = file.seek(place), room - size
            data = file.read(size)
        directory[tag] = (kind, count, data[:size])
    return directory
