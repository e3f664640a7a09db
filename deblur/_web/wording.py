"""The command's remarks and errors as sentences that name the page's controls in place of its flags."""

import re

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
    r"\bPSF\b": "blur",
}


def plain(text: str) -> str:
    """Return a remark as the page shows it."""
    for words, replacement in _ON_THE_PAGE.items():
        text = re.sub(words, replacement, text)
    return f"{text[:1].upper()}{text[1:]}."
