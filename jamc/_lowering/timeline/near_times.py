"""Times of one calendar that would share a row of the timeline, where that loses a payment or a fixing.

The timeline joins times that are within its slack, `SAME_TIME` of the maturity, so that calendars which
differ by rounding meet. It joins a whole chain of such times, whichever calendars they are from.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._contracts.choices import Choice, Set
from ..._contracts.clauses import Pay
from ..._contracts.expressions.accrued import Accrued
from ..._contracts.expressions.fixings import Fixing, Sum
from ..._contracts.expressions.history import Count
from ..._contracts.observables.path_statistics import Average, Statistic
from ..._contracts.parts import is_due_by
from ..._contracts.requirements import operands
from ..._core.checks import Check, any_traced, namespace
from ..._core.compiling.whole import compiled
from ..._core.numerics import Number, frozen
from ..._models.market import SAME_TIME
from ..resolved import ResolvedTrade

# The timeline rounds a time plus its slack, by up to this share of the slack in float32.
_ROUNDING = 0.125
_REQUIREMENT = (
    "further apart: times within a millionth or two of the maturity of each other, or linked by such steps, "
    "share one date. Merge them into one entry, or move them apart"
)


def near_time_checks(trade: ResolvedTrade) -> Iterator[Check]:
    calendars: dict[str, Number] = {}
    listed, name = set(), trade.written.argument_name
    for path, times, has_list in _sensitive_calendars(trade):
        if len(times) > 1:
            calendars[path] = times
            listed |= {path} if has_list else set()
    if not calendars:
        return
    given = (list(calendars.values()), [*trade.clause_calendars, *trade.fixing_calendars], trade.maturity)
    # A plain right's fixing moves to a date of an American grid from either side.
    on_a_grid = trade.is_american and trade.is_plain
    strict, traced = tuple(on_a_grid or path in listed for path in calendars), any_traced(given)
    verdicts = _traced_told_apart(strict, given) if traced else _told_apart(strict, *given)
    for (path, times), apart in zip(calendars.items(), verdicts, strict=True):
        yield Check(f"{name}.{path}", None if traced else times[np.argmin(apart) :][:2], apart, _REQUIREMENT)


def _sensitive_calendars(trade: ResolvedTrade) -> Iterator[tuple[str, Number, bool]]:
    """Those in which every time matters, and whether a list goes by each.

    A right, a barrier or an extreme loses nothing by a repeated time, unless a list goes by its times.
    """
    for path, part in trade.written.parts().items():
        if _counts_fixings(part) and part.calendar is not None:
            yield f"{path}.times", part.calendar, False
    for number, clause in enumerate(() if trade.is_plain else trade.clauses):
        name, own = f"clauses[{number}]", "times" if hasattr(clause, "times") else "exercise"
        if isinstance(clause, Pay | Set | Choice):
            yield f"{name}.{own}", clause.calendar, False
        for operand in operands(clause):
            node = operand.node
            if _counts_fixings(node) and node.lacks_times and not clause.is_american:
                yield f"{name}.{own}", clause.calendar, False
            is_list = isinstance(node, Fixing) or getattr(node, "ndim", 0) > 0
            if is_list and operand.calendar is not None:
                yield f"{name}.{operand.calendar_path or own}", operand.calendar, True


def _counts_fixings(node: Any) -> bool:
    has_window = isinstance(node, Statistic) and node.window is not None
    return has_window or isinstance(node, Average | Sum | Count | Accrued)


def _told_apart(
    strict: tuple[bool, ...], sensitive: list[Number], calendars: list[Number], maturity: Number
) -> list[Number]:
    """For each sensitive calendar, whether each of its times is told from the time after it."""
    xp, slack = namespace(maturity, *calendars), SAME_TIME * maturity
    every_time = xp.concatenate([xp.zeros(1, maturity.dtype), *calendars])
    every_time = xp.sort(xp.where(is_due_by(every_time, maturity), every_time, 0.0))
    starts_a_chain = xp.diff(every_time, prepend=-xp.inf) > (1 + _ROUNDING) * slack
    starts = xp.sort(xp.where(starts_a_chain, every_time, xp.inf))

    def apart(times: Number, is_strict: bool) -> Number:
        due = is_due_by(times, maturity)
        row = starts[xp.maximum(xp.searchsorted(starts, times, side="right") - 1, 0)]
        # A chain has its row at its start, and a time is read on the row that is nearest to it.
        told = row[1:] - times[:-1] > times[:-1] - row[:-1]
        if not is_strict:
            return told | ~(due[:-1] & due[1:])
        # A row takes the last entry of a list that is no more than two slacks after it.
        lag = times - row
        told &= xp.diff(times) > lag[:-1] + (2 + _ROUNDING) * slack
        return (told | ~due[:-1]) & (lag[1:] <= (2 - _ROUNDING) * slack) | ~due[1:]

    return list(map(apart, sensitive, strict))


@compiled(static_argnums=(0,))
def _traced_told_apart(strict: tuple[bool, ...], given: tuple[Any, ...]) -> list[Number]:
    return _told_apart(strict, *frozen(given))
