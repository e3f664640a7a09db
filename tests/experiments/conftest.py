import pytest
from PIL import Image

from deblur._cli import main
from deblur._experiments.truth import camera


@pytest.fixture
def small(tmp_path):
    """A sharp 48×40 picture."""
    path = tmp_path / "small.png"
    Image.fromarray(camera()[40:88, 100:140]).save(path)
    return path


@pytest.fixture
def cli(capsys):
    """Run a command, and return its exit status, standard output and standard error."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run
