"""The digest in a stamp follows every option, and is the one that the releases stored."""

import io
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

from deblur._batch.files import Original
from deblur._io.masks import Mask
from deblur._networks.published import PublishedNetwork
from deblur._pipeline.options import Combining, RestoreOptions
from deblur._pipeline.record.recipe import RecordedChoices
from deblur._psf.reading import read_psf
from deblur._util.boxes import Box

pytestmark = pytest.mark.quick

MASK, BOX = Mask(np.eye(3, dtype=bool)[None]), Box((1, 2), (3, 4))
CAMERA = {
    "gamma": "linear",
    "gain": 2.0,
    "offset": 100.0,
    "background": 110.0,
    "axes": "TZ",
    "as_float": True,
}
OTHER = CAMERA | {"psf": read_psf("box:5"), "noise": 0.1, "content": "photo", "strength": 2.0, "crop": BOX}
OTHER |= {"method": "pgssn", "mask": MASK, "region": BOX, "psf_scale": 2.0, "alpha": True, "quality": "fast"}
OTHER |= {"refit": True, "prior": "dct", "combine": Combining(), "like": RecordedChoices("0" * 16)}
OTHER |= {"model": PublishedNetwork("0" * 64, b"", "NAFNet", 3, "net.pth", Path("net.pth"))}


def fingerprint(options):
    return Original(io.BytesIO(b"picture")).fingerprint(options)


@pytest.mark.parametrize("name", [each.name for each in fields(RestoreOptions)])
def test_every_option_changes_it(name):
    usual = RestoreOptions() if name == "model" else RestoreOptions(read_psf("box:3"))
    assert fingerprint(replace(usual, **{name: OTHER[name]})) != fingerprint(usual)


@pytest.mark.parametrize(
    ("options", "stored"),
    [
        (
            {"psf": read_psf(np.ones((1, 2))), "psf_scale": 2.0, "quality": "fast", "alpha": False},
            "a0739f6f59014460",
        ),
        ({"psf": read_psf("shake:9"), "method": "pgssn", "mask": MASK, "region": BOX}, "dc190911fd52beba"),
        ({"content": "cells", **CAMERA}, "65188d75f840eea7"),
    ],
)
def test_it_begins_with_what_release_0_2_0_stored(options, stored):
    assert fingerprint(RestoreOptions(**options)).startswith(stored)
