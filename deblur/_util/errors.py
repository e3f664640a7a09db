"""The one exception that blames the input and not the program."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the fix."""


@contextmanager
def require_extra(name: str, cause: str) -> Iterator[None]:
    """Turn a failed import into the `cause`, and advice to install the extra of this name."""
    try:
        yield
    except ImportError as error:
        raise InputError(f'{cause}; run pip install ".[{name}]" in the checkout') from error
