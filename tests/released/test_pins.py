"""Results change only on purpose."""

import json

import pytest
from pinned_cases import CASES, PINS, measure


@pytest.mark.parametrize("name", CASES)
def test_a_result_is_the_pinned_one(name):
    pinned, measured = json.loads(PINS.read_text())[name], measure(name)
    assert measured.get("psf") == pinned.get("psf")
    assert measured["psnr"] == pytest.approx(pinned["psnr"], abs=0.02)
