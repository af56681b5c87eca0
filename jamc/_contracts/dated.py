"""Clauses that are written on dates, and rewriting them node by node."""

import datetime
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from .._core.date_types import date_in
from .._core.pytree import children, replaced
from .._market.calendars import as_date
from .._market.dates import Dates, day_of
from .choices import Action
from .clauses import Clause
from .exercise import Exercise
from .expressions.accrued import Accrued
from .expressions.algebra import Compound
from .parts import Part
from .payoffs.swaps import Swap
from .protocols import is_part

Scope = TypeVar("Scope")

_NOT_OPERANDS = ("times", "past", "start")


def rewritten(
    node: Any,
    rewrite: Callable[[Any, Scope, str], Any],
    scope_within: Callable[[Any, Scope], Scope] = lambda node, scope: scope,
    scope: Any = None,
    path: str = "",
) -> Any:
    """From the inside out, `rewrite(node, scope, path)` of a clause, its parts, and its lists by date.

    A node's *scope* stands for the dates on which it is read. `scope_within` gives that of its operands.
    """
    if isinstance(node, dict):
        return {x: rewritten(y, rewrite, scope_within, scope, f"{path}[{x!r}]") for x, y in node.items()}
    if type(node) is tuple:
        return tuple(rewritten(x, rewrite, scope_within, scope, f"{path}[{i}]") for i, x in enumerate(node))
    if isinstance(node, Clause | Action | Part):
        inner = scope_within(node, scope)
        operands = {
            # A barrier's payoff is read on the dates of the clause, and not on the barrier's.
            field: rewritten(
                x, rewrite, scope_within, scope if field == "payoff" else inner, f"{path}.{field}"
            )
            for field, x in _operands(node)
        }
        node = replaced(node, **operands)
    return rewrite(node, scope, path)


def _operands(node: Any) -> Iterator[tuple[str, Any]]:
    takes_lists = isinstance(node, Clause | Action | Compound) and not isinstance(node, Accrued)
    for field, child in children(node).items():
        is_list = takes_lists and isinstance(child, np.ndarray) and child.ndim == 1
        if field in ("actions", "sets") or (field not in _NOT_OPERANDS and (is_list or is_part(child))):
            yield field, child


def with_dates(clause: Clause) -> Clause:
    """With each list of dates as `Dates` and each lone one as a `date`, however they were spelt."""
    return rewritten(clause, lambda node, *_: _own_dates(node))


def date_fields(node: Any) -> list[str]:
    """Those that say when, and so may hold dates. One may hold an exercise schedule, which has its own."""
    if not isinstance(node, Clause | Part | Exercise):
        return []
    lone = ("start",) * isinstance(node, Exercise | Accrued) + ("end",) * isinstance(node, Swap)
    return [
        x
        for x, value in children(node).items()
        if x in ("times", "exercise", "maturity", *lone) and value is not None
    ]


def _own_dates(node: Any) -> Any:
    fields = {}
    for field in date_fields(node):
        if isinstance(value := getattr(node, field), Exercise):
            fields[field] = _own_dates(value)
        elif _is_dated(value):
            fields[field] = Dates(value) if field == "times" else _one_date(field, value)
    return replaced(node, **fields) if fields else node


def _one_date(field: str, value: Any) -> datetime.date:
    """One from a schedule keeps its calendar."""
    return value if getattr(value, "calendar", None) else as_date(day_of(field, value))


def _is_dated(value: Any) -> bool:
    entries = value if isinstance(value, list | tuple) else [value]
    return isinstance(value, Dates) or date_in(value) is not None or any(isinstance(x, str) for x in entries)
