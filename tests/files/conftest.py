import pytest
from pictures import or_else, run


@pytest.fixture
def copy(capsys, tmp_path, monkeypatch):
    """Run ``deblur restore`` without changing a pixel, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: run(capsys, "restore", "--workers", 1, *or_else("none", arguments))
