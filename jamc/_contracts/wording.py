"""Numbers, lists and parts as a term sheet shows them."""

import dataclasses
from typing import Any

import numpy as np

from .._core.checks import is_traced
from .._core.pytree import children
from .._market.dates import Dates

# A longer list is shown by its ends.
_LONGEST_LIST = 4
# An operand that binds less tightly than its operator needs brackets. A call never does.
COMPARISON_BINDING, SUM_BINDING, PRODUCT_BINDING, POWER_BINDING, CALL_BINDING = range(1, 6)


def _numbers(value: Any) -> list[str] | None:
    numbers = None if is_traced(value) else np.asarray(value)
    if numbers is None or numbers.dtype.kind not in "iuf":
        return None
    return [f"{number:.4g}" if abs(number) < 1 else f"{number:.6g}" for number in numbers.ravel()]


def operand_text(operand: Any, binding: int = 0) -> str:
    """Within an operator that binds so tightly."""
    if hasattr(operand, "binding"):
        return f"({operand})" if operand.binding < binding else str(operand)
    if not isinstance(operand, type) and (dataclasses.is_dataclass(operand) or children(operand)):
        return call_text(operand)
    numbers = _numbers(operand) if isinstance(operand, int | float) or hasattr(operand, "shape") else None
    if numbers is None:
        return "traced" if is_traced(operand) else repr(operand)
    shown = numbers if len(numbers) <= _LONGEST_LIST else [*numbers[:2], "...", numbers[-1]]
    return f"[{', '.join(shown)}]" if getattr(operand, "ndim", 0) else numbers[0]


def times_text(times: Any) -> str:
    if isinstance(times, Dates):
        return str(times)
    if not hasattr(times, "size"):
        return repr(times)
    numbers = _numbers(times)
    if not numbers or len(numbers) > 2:
        span = f" from {numbers[0]} to {numbers[-1]}" if numbers else ""
        return f"{np.size(times)} dates{span}"
    return " and ".join(numbers)


def call_text(part: Any) -> str:
    """Its name, and those of its fields that differ from their defaults."""
    fields = dataclasses.fields(part) if dataclasses.is_dataclass(part) else ()
    defaults, given = {field.name: field.default for field in fields}, []
    for name, value in children(part).items():
        default, text = defaults.get(name, dataclasses.MISSING), operand_text(value)
        if name == "times" and value is not None:
            given.append(f"times={times_text(value)}")
        elif default is dataclasses.MISSING:
            given.append(f"{name}={text}" if given else text)
        elif text not in map(operand_text, (default, _as_stored(default))):
            given.append(f"{name}={text}")
    return type(part).__name__ + (f"({', '.join(given)})" if given else "")


def _as_stored(default: Any) -> Any:
    return np.asarray(default, float) if isinstance(default, tuple | bool) else default
