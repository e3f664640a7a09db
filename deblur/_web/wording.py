"""The command's remarks and errors as sentences that name the page's controls in place of its flags."""

import re
from collections.abc import Iterator, Sequence

from deblur._pipeline.report import PageReport
from deblur._util.notes import Note

_ON_THE_PAGE = {
    r"try --psf soft": "set Kind to “Slightly soft”",
    r"try --psf points": "set Kind to “From stars or beads”",
    r"mark the subject with --region": "mark the subject with Region",
    r"try --psf shake:SIZE with": "set Kind to “Camera shake” and Size to",
    r"give it with --psf": "choose its kind and size",
    r"leave --psf out": "set Kind to “Automatic”",
    r"by eye with `deblur estimate --figure`": "by eye",
    r"with --float, write \.tif, \.fits or \.npy": "choose TIFF, FITS or NumPy, or untick “Keep peaks”",
    r"--float avoids that": "“Keep peaks” avoids that",
    r"write a \.tif, \.fits or \.npy file": "choose TIFF, FITS or NumPy",
    r"--gamma linear or --float keeps": "“Keep peaks” keeps",
    r"; --psf-scale 1 prevents that": "",
    r"give a smaller N in auto:N": "choose another",
    r"give X,Y,W,H inside it": "keep it inside",
    r"name its axes, as in --axes (\w+)( or axes='\w+')?": r"name them under Axes, as in \1",
    r"give --axes Z": "set Axes to Z",
    r"give frames of one scene": "files that are opened together must be frames of one scene",
    r"blurred by this PSF": "blurred in this way",
    r"\bPSF\b": "blur",
}
_PARTICULARS = re.compile(r";.*|\d[\d.e+-]*|s\b|\bwas\b|\bwere\b")
"""Notes are of one kind if they differ only in their advice, their numbers and their plurals."""


def plain(text: str) -> str:
    """Return a remark as the page shows it."""
    for words, replacement in _ON_THE_PAGE.items():
        text = re.sub(words, replacement, text)
    starts_with_a_name = re.match(r"\S+\.\w", text)
    return f"{text}." if starts_with_a_name else f"{text[:1].upper()}{text[1:]}."


def one_of_each_kind(reports: Sequence[PageReport], shown: int) -> Iterator[Note]:
    """Yield one note for all that are nearly equal: that of the page which is shown, if it has one."""
    kinds: dict[object, dict[int, Note]] = {}
    for number, report in enumerate(reports):
        for note in report.notes:
            kind = note.level, note.text if len(reports) == 1 else _PARTICULARS.sub("", note.text)
            kinds.setdefault(kind, {}).setdefault(number, note)
    for notes in kinds.values():
        note = notes[number := shown if shown in notes else min(notes)]
        if len(notes) == len(reports) and len(set(notes.values())) == 1:
            yield note
            continue
        more = {1: "", 2: " (1 more page has such a note)"}.get(
            len(notes), f" ({len(notes) - 1} more pages have such a note)"
        )
        yield Note(f"page {number + 1}: {note.text}{more}", note.level)
