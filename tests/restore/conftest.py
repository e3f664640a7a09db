from functools import partial

import pytest
from pictures import run


@pytest.fixture
def deblur_cli(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return partial(run, capsys)
