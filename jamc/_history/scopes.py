"""The days on which each part of a clause is read, and which of those readings still matter."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._contracts.clauses import Clause
from .._contracts.dated import rewritten
from .._contracts.expressions.fixings import Fixing, Previous
from .._contracts.expressions.history import Ever
from .._contracts.parts import Part
from .._contracts.past import UNSTATED
from .._contracts.payoffs.barriers import BarrierPayoff
from .._contracts.protocols import parts
from .._core.pytree import replaced
from .._market.dates import Dates, day_of
from .closes import Closes
from .sheet import Entry
from .timing import dates_of, first_day, nodes_of


class EveryClose(Dates):
    """The days on which any of a barrier's underlyings closed. The others stand at their last closes."""


class Scope(NamedTuple):
    """A reading does not matter if all that came of it has been paid, or if the right was not used."""

    days: np.ndarray
    matters: np.ndarray
    needs_each_fixing: bool = True

    def before(self, today: np.datetime64) -> np.ndarray:
        """Those that matter."""
        return self.days[self.matters & (self.days < today)]


def scope_within(node: Any, scope: Scope) -> Scope:
    """That of the node's operands, given its own."""
    if not isinstance(node, Part) or node.calendar is None:
        return scope
    days, readers = np.asarray(node.calendar), scope.days[scope.matters]
    if isinstance(node, Fixing) and len(days) == len(scope.days):
        return Scope(days, scope.matters)
    matters = np.zeros(len(days), bool)
    if len(readers):
        last = np.searchsorted(days, readers.max(), side="right")
        matters[_oldest_read(node, days, readers.min()) : last] = True
    return Scope(days, matters, not isinstance(node.calendar, EveryClose))


def _oldest_read(node: Any, days: np.ndarray, reader: np.datetime64) -> int:
    """The place of the earliest of its days that bears on its value on that one."""
    if isinstance(node, Previous):
        return max(int(np.searchsorted(days, reader)) - 1, 0)
    window = getattr(node, "window", None)
    return max(int(np.searchsorted(days, reader, side="right")) - window, 0) if isinstance(window, int) else 0


def _watches_all_the_time(node: Any, clause: Clause) -> bool:
    is_barrier = isinstance(node, Ever | BarrierPayoff)
    return is_barrier and node.times is None and (node.continuous or clause.is_continuous)


def _continuous_barriers(entries: list[Entry]) -> Iterator[tuple[Entry, Any]]:
    for entry in entries:
        yield from ((entry, x) for x in nodes_of(entry.clause) if _watches_all_the_time(x, entry.clause))


def start_of(entries: list[Entry], given: Any, today: np.datetime64) -> np.datetime64:
    """The day from which its continuous barriers are watched."""
    if given is None:
        return min(first_day(entry.clause for entry in entries), today)
    if (start := day_of("start", given)) > today:
        for entry, _ in _continuous_barriers(entries):
            raise ValueError(f"in {entry.title}, a continuous barrier cannot wait for {start}; give it times")
    return start


def unwatched_barriers(entries: list[Entry], today: np.datetime64) -> Iterator[str]:
    """The doubts about a contract that was given no start."""
    for entry, barrier in _continuous_barriers(entries):
        if getattr(barrier, "past", UNSTATED) is UNSTATED:
            yield (
                f"{entry.title} watches a barrier at all times, and with no start it is taken as not hit "
                f"before {start_of(entries, None, today)}"
            )


def with_watch_dates(clause: Clause, closes: Closes, start: np.datetime64, end: np.datetime64) -> Clause:
    """With `times` for each barrier. The past of one that is watched at all times is known by its closes."""

    def watched(node: Any, *_: Any) -> Any:
        if not isinstance(node, Ever | BarrierPayoff) or node.times is not None:
            return node
        if not _watches_all_the_time(node, clause):
            return replaced(node, times=dates_of(clause))
        inside = parts(node.condition if isinstance(node, Ever) else node.on).values()
        names = [name for part in inside for name in closes.names_of(part, bool(start < closes.today))]
        return replaced(node, times=EveryClose(closes.every_day(names, start, end)), continuous=False)

    return rewritten(clause, watched)
