"""The user's own method, named as ``module:function``."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial, reduce
from importlib import import_module, invalidate_caches
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from deblur._base.errors import InputError
from deblur._base.vectors import finite_tensor
from deblur._experiments.methods.baseline import FINISHED, Baseline, Estimates
from deblur._experiments.recipes import Experiment


def load(name: str) -> Baseline:
    """Import the function. As under ``python -m``, the current folder is searched first."""
    module_name, _, path = name.partition(":")
    with _users_code(name, "cannot be loaded"):
        invalidate_caches()
        module = import_module(module_name)
        function = reduce(getattr, path.split("."), module)
    if not callable(function):
        raise InputError(f"the solver {name} is a {type(function).__name__}; name a function")
    home = sys.modules.get(getattr(function, "__module__", None) or "", module)
    files = dict.fromkeys(Path(getattr(each, "__file__", None) or "") for each in (module, home))
    code = hashlib.sha256(b"".join(file.read_bytes() for file in files if file.is_file())).hexdigest()
    return Baseline(partial(_call, name, function), code=code)


@contextmanager
def _users_code(name: str, failure: str) -> Iterator[None]:
    """Keep the code's prints off standard output, which may be JSON, and make its errors one line."""
    sys.path.insert(0, folder := str(Path.cwd()))
    try:
        with redirect_stdout(sys.stderr):
            yield
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [
            frame for frame in frames if frame.filename.startswith(folder) and frame.filename != __file__
        ]
        where = f" in {Path(theirs[-1].filename).name}, line {theirs[-1].lineno}" if theirs else ""
        raise InputError(
            f"the solver {name} {failure}: {type(error).__name__}: {error}{where}; it must be a "
            "function(observed, psf, noise) in a module that is installed or in this folder"
        ) from None
    finally:
        sys.path.remove(folder)


def _call(name: str, function: Callable[..., Any], experiment: Experiment, _: float) -> Estimates:
    observed, settings = experiment.observed, experiment.settings
    offered = {"channel_axis": -1 if observed.ndim > 2 else None, "boundary": settings.boundary}
    try:
        wanted = {key: offered[key] for key in inspect.signature(function).parameters if key in offered}
    except ValueError:  # a compiled function may have no signature
        wanted = {}
    with _users_code(name, "failed"):
        result = function(observed.copy(), experiment.kernel.copy(), settings.noise, **wanted)
    pictures, end = result if isinstance(result, Iterator) else iter([result]), object()
    while True:
        with _users_code(name, "failed"):
            picture = next(pictures, end)
        if picture is end:
            return FINISHED
        yield _checked(name, picture, observed)


def _checked(name: str, picture: Any, observed: np.ndarray) -> Tensor:
    result = finite_tensor(f"the result of {name}", picture).to("cpu", torch.float64)
    if result.shape != observed.shape:
        raise InputError(
            f"the solver {name} returned the shape {tuple(result.shape)}; make it return {observed.shape}"
        )
    return torch.from_numpy(result.numpy().T.copy())
