"""Warnings about inputs that can be priced, but are probably not what was meant."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .checks import is_traced

# From these sizes on, a field is more likely to be in percent than as it stands.
PERCENT_FROM = {"rate": 1.0, "dividend_yield": 1.0, "projection": 1.0, "fixed_rate": 1.0, "vol": 5.0}
PERCENT_FROM |= {"surface": 5.0, "hazard": 1.0}
# The packages whose frames can lie between a user's line and a warning.
_CALLED_THROUGH = ("jamc", "jax", "jaxlib", "contextlib", "functools")


def warn(doubts: Iterable[str]) -> None:
    """A warning for each distinct message, at the user's own line."""
    if not (messages := dict.fromkeys(doubts)):
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _CALLED_THROUGH:
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, stacklevel=level)


def percent_doubts(field: str, value: Any, limit: float) -> Iterator[str]:
    """Of a number, an array or a `Curve`. Traced values are not known, and pass."""
    numbers = getattr(value, "values", value)
    if isinstance(numbers, float) and abs(numbers) < limit:
        return
    if numbers is None or is_traced(numbers) or not np.size(numbers):
        return
    numbers = np.asarray(numbers).ravel()
    largest = numbers[abs(numbers).argmax()]
    if abs(largest) >= limit:
        yield (
            f"{field} looks like a percentage: {largest:g} is taken as {100 * largest:g}% a year. "
            f"For {largest:g}% write {largest / 100:g}"
        )


def warn_of_percentages(fields: dict[str, Any]) -> None:
    """Of those arguments, by name, that are rates or volatilities."""
    limited = (field for field in fields if field in PERCENT_FROM)
    warn(doubt for field in limited for doubt in percent_doubts(field, fields[field], PERCENT_FROM[field]))
