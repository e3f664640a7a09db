"""Checks of arguments. A bad one gets a one-line error."""

import math
import sys
from typing import Any

from deblur._base.errors import InputError


def non_negative(name: str, value: Any) -> float:
    """Return `value` as a float, or refuse it unless it is finite and at least zero."""
    try:
        number = float(value.detach() if is_tensor(value) else value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(f"{name} must be a finite number of at least 0, not {value!r}")
    return number


def positive(name: str, value: Any) -> float:
    """Return `value` as a float, or refuse it unless it is finite and above zero."""
    number = non_negative(name, value)
    if number == 0:
        raise InputError(f"{name} must be above 0")
    return number


def is_tensor(values: Any) -> bool:
    """Tell a tensor without importing torch."""
    return "torch" in sys.modules and isinstance(values, sys.modules["torch"].Tensor)
