from functools import partial

import pytest
from pictures import run


@pytest.fixture
def copy(capsys, tmp_path, monkeypatch):
    """Run ``deblur restore`` without changing a pixel, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return partial(run, capsys, "restore", "--psf", "none", "--workers", 1)
