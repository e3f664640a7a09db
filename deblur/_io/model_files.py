"""Finding the file of a published network's weights: on disk, or at Hugging Face."""

import difflib
import os
import re
from pathlib import Path

from deblur._util.errors import InputError, require_extra

SUFFIXES = (".safetensors", ".pth", ".pt", ".ckpt", ".bin")
PREFIX = "hf://"
_HUB_NAME = re.compile(r"(\w[\w-]*)/(\w[\w.-]*)(?:/(\w.*))?", re.ASCII)
_FORMS = "a file of weights, or a Hugging Face name as OWNER/NAME or OWNER/NAME/FILE"
_ALIKE = 0.75
"""A name is taken for a mistyped folder's from this similarity, which one slip in four letters has."""


def locate_weights(model: str | os.PathLike[str]) -> Path:
    """Return the file that a path or a Hugging Face name stands for. Only a text can be such a name."""
    if not isinstance(model, str) or os.path.lexists(model):
        return Path(model)
    parts = _HUB_NAME.fullmatch(model.removeprefix(PREFIX))
    if not parts or parts[2].lower().endswith(SUFFIXES):
        raise InputError(f"{model}: no such file; give {_FORMS}")
    if not model.startswith(PREFIX) and _resembles_a_folder(parts[1]):
        raise InputError(f"{model}: no such file; check the name, or write {PREFIX}{model} for Hugging Face")
    return _download(f"{parts[1]}/{parts[2]}", parts[3])


def _resembles_a_folder(name: str) -> bool:
    """A mistyped path is the user's own business, and must not be sent to a server."""
    folders = [each.name.lower() for each in Path().glob("*/")]
    return bool(difflib.get_close_matches(name.lower(), folders, cutoff=_ALIKE))


def _download(repository: str, file: str | None) -> Path:
    with require_extra("model", "a Hugging Face name needs huggingface_hub"):
        import huggingface_hub
    try:
        file = file or _only_weights(repository, huggingface_hub.list_repo_files(repository))
        return Path(huggingface_hub.hf_hub_download(repository, file))
    except InputError:
        raise
    except Exception as error:  # The errors of its HTTP library differ between its versions.
        name = "/".join(filter(None, [repository, file]))
        raise InputError(
            f"{name} is no file here, and cannot be fetched from Hugging Face ({type(error).__name__}); "
            "check the name and the connection"
        ) from error


def _only_weights(repository: str, files: list[str]) -> str:
    weights = sorted(each for each in files if each.lower().endswith(SUFFIXES))
    if not weights:
        raise InputError(f"{repository} has no file that ends in {', '.join(SUFFIXES)}; give another model")
    if len(weights) > 1:
        listed = ", ".join(weights if len(weights) <= 6 else [*weights[:6], "…"])
        raise InputError(f"{repository} has several files of weights ({listed}); give {repository}/FILE")
    return weights[0]
