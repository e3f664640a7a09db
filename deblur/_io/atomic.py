"""Writing that leaves either the whole file or none of it."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from deblur._base.errors import InputError


def _nameless(folder: Path) -> BinaryIO | None:
    """Open a file without a name, of which even kill -9 leaves nothing, where the system has such files."""
    try:
        if Path("/proc/self/fd").is_dir():
            return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666), "wb")
    except (AttributeError, OSError):
        pass
    return None


@contextmanager
def atomic_writer(path: Path) -> Iterator[BinaryIO]:
    """Yield a hidden file beside `path` that takes its name once the block has succeeded."""
    partial = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        nameless = _nameless(path.parent)
        with nameless or partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
            if nameless:  # any src_dir_fd makes Python call linkat, which follows the link
                os.link(f"/proc/self/fd/{file.fileno()}", partial, src_dir_fd=file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}; free some space or choose another place"
        ) from error
    finally:
        if os.path.lexists(partial):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_writer(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def prepare_folder(folder: Path) -> None:
    """Create `folder` and prove that it takes files, before any long work depends on it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"cannot write to the folder {folder}: {error.strerror or error}; choose another one"
        ) from error
