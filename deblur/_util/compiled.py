"""A clear error for a C extension that was never built."""

from collections.abc import Iterator
from contextlib import contextmanager


class NotBuiltError(ImportError):
    """The package was imported from a checkout in which its C code is not compiled."""


@contextmanager
def require_compiled() -> Iterator[None]:
    """Wrap the import of a C extension."""
    try:
        yield
    except ImportError as error:
        raise NotBuiltError(
            "deblur's C code is not built in this folder; run `pip install -e .` here, "
            "or run an installed copy from another folder"
        ) from error
