"""The days on which each part of a clause is read, and which of those readings still matter."""

from typing import Any, NamedTuple

import numpy as np

from .._contracts.clauses import Clause
from .._contracts.dated import rewritten
from .._contracts.expressions.fixings import Fixing
from .._contracts.expressions.history import Ever
from .._contracts.parts import Part
from .._contracts.payoffs.barriers import BarrierPayoff
from .._contracts.protocols import parts
from .._core.pytree import replaced
from .._market.dates import Dates
from .closes import Closes
from .timing import dates_of


class Scope(NamedTuple):
    """A reading does not matter if all that came of it has been paid, or if the right was not used."""

    days: np.ndarray
    matters: np.ndarray

    def before(self, today: np.datetime64) -> np.ndarray:
        return self.days[self.matters & (self.days < today)]


def scope_within(node: Any, scope: Scope) -> Scope:
    """That of the node's operands, given its own."""
    if not isinstance(node, Part) or node.calendar is None:
        return scope
    days = np.asarray(node.calendar)
    if isinstance(node, Fixing) and len(days) == len(scope.days):
        return Scope(days, scope.matters)
    readers = scope.days[scope.matters]
    return Scope(days, days <= readers.max() if len(readers) else np.zeros(len(days), bool))


def watches_all_the_time(node: Any, clause: Clause) -> bool:
    return (
        isinstance(node, Ever | BarrierPayoff)
        and node.times is None
        and (node.continuous or clause.is_continuous)
    )


def with_watch_dates(clause: Clause, closes: Closes, start: np.datetime64, end: np.datetime64) -> Clause:
    """With `times` for each barrier. The past of one that is watched at all times is known by its closes."""

    def watched(node: Any, *_: Any) -> Any:
        if not isinstance(node, Ever | BarrierPayoff) or node.times is not None:
            return node
        if not watches_all_the_time(node, clause):
            return replaced(node, times=dates_of(clause))
        condition = node.condition if isinstance(node, Ever) else node.on
        names = [
            name for part in parts(condition).values() for name in closes.names_of(part, bool(start < end))
        ]
        return replaced(node, times=Dates(closes.every_day(names, start, end)), continuous=False)

    return rewritten(clause, watched)
