"""The error for a library that is not installed."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def extra(name: str) -> Iterator[None]:
    """Turn a failed import of the module `name` into advice to install the extra of that name."""
    try:
        yield
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != name:
            raise
        raise ModuleNotFoundError(
            f'deblur.plugins.{name} needs {name}; run pip install ".[{name}]" in the checkout', name=name
        ) from error
