"""Measurements that may not exist: null in JSON, and "n/a" in a table."""

import math


def finite_or_none(value: float) -> float | None:
    """Return `value`, unless it is one that strict JSON cannot hold."""
    return value if math.isfinite(value) else None


def format_measurement(value: float | None, spec: str) -> str:
    """Format a measurement that may not exist."""
    return "n/a" if value is None else format(value, spec)
