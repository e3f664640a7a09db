from functools import partial

import pytest
from PIL import Image

from deblur import _parallel
from tests.support.pictures import camera, run


@pytest.fixture
def small(tmp_path):
    """A sharp 48×40 picture."""
    path = tmp_path / "small.png"
    Image.fromarray(camera()[40:88, 100:140]).save(path)
    return path


@pytest.fixture
def cli(capsys):
    """Run a command, and return its exit status, standard output and standard error."""
    return partial(run, capsys)


@pytest.fixture
def in_process(monkeypatch):
    """Spare each sweep the start of worker processes."""
    open_pool = _parallel.open_pool
    monkeypatch.setattr(_parallel, "open_pool", lambda **_: open_pool(workers=1))
