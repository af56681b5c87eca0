"""A market's own checks, with messages in the words of its rows."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ..._core.checks import Check, as_floats, checks_of
from .market_linear import weights_of
from .market_table import MarketRow

# What a check calls an argument, and the field that it is among the rows.
_FIELDS = {
    ".rate.vol": "rate_vol",
    ".rate.correlation": "factor_correlation",
    ".correlation": "factor_correlation",
    ".vol.strikes": "vol's strikes",
    ".vol.surface.strikes": "vol's strikes",
}


def require_valid(name: str, node: Any, linear: Any, rows: Sequence[MarketRow]) -> None:
    """Refuse a bad part or market. `linear` is the same tree with a `Linear` for each number."""
    node = as_floats("", node)
    try:
        failed = next((check for check in checks_of("", node) if not np.all(check.holds)), None)
    except ValueError as error:
        raise ValueError(str(error) if name in str(error) else f"for {name}, {error}") from None
    if failed is None:
        return
    if at_fault := _row_at_fault(failed, node, linear, rows):
        subject, value = at_fault
    else:
        field = _FIELDS.get(failed.field, failed.field.lstrip(".").removesuffix(".values"))
        subject, value = f"{name} {field}", failed.value
    requirement = failed.requirement.replace("a Surface takes reference=1", "give a vol_reference of 1")
    raise ValueError(f"{subject} must be {requirement}" + ("" if value is None else f", got {value!s}"))


def _row_at_fault(check: Check, node: Any, linear: Any, rows: Sequence[MarketRow]) -> tuple[str, Any] | None:
    """If the check is of each entry of an array: the row that weighs most in the first that fails."""
    start = 0
    for leaf in jax.tree.leaves(node):
        if leaf is check.value and np.shape(check.holds) == leaf.shape:
            entry = int(np.argmin(check.holds))
            weights = weights_of(linear, len(rows))[[start + entry]].toarray()
            return (rows[weights.argmax()].label, leaf.flat[entry]) if weights.any() else None
        start += leaf.size
    return None
