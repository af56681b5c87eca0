"""Lengthening a trade's lists, so that trades with different numbers of dates share a compiled program."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._contracts.choices import Choice, Set
from .._contracts.clauses import Clause
from .._contracts.exercise import Bermudan, European, ListedDates
from .._contracts.expressions.algebra import Compound
from .._contracts.observables.path_statistics import Statistic
from .._contracts.parts import ABSENT
from .._contracts.payoffs.formula import Payoff
from .needs import is_plain_european
from .resolved import Padding, ResolvedTrade


def may_be_padded(trade: ResolvedTrade) -> bool:
    """Not if it has a part that may treat all rows alike, or grids that are chosen by its count of dates."""
    parts = trade.parts().values()
    if any(isinstance(part, Payoff) or not type(part).__module__.startswith("jamc.") for part in parts):
        return False
    has_recursion = any(isinstance(clause, Set | Choice) for clause in trade.written.clauses)
    return trade.is_plain or not (trade.is_american or trade.default_clauses or has_recursion)


class Extent(NamedTuple):
    """The dates and the rows that a trade itself puts on the timeline, but for those of a fixed number."""

    dates: int
    rows: int

    @classmethod
    def of(cls, trade: ResolvedTrade) -> "Extent":
        dates, fixings = trade.row_counts
        return cls(2 * fixings, 2 * fixings) if trade.is_american else cls(dates, dates + fixings)


class Lists(NamedTuple):
    """A trade taken apart. Trades of one `kind` differ in their numbers, and in the `lengths` of their lists.

    Attributes:
        fillers: For each leaf that is a list, what it is lengthened with.
        shared_rows: The trade's own counts, unless it is plain.
    """

    kind: Any
    leaves: list[np.ndarray]
    fillers: dict[int, Any]
    shared_rows: tuple[int, ...]

    @classmethod
    def of(cls, trade: ResolvedTrade) -> "Lists":
        shared_rows = () if trade.is_plain else trade.row_counts
        trade = _with_listed_dates(dataclasses.replace(trade, shared_rows=None))
        by_path, structure = jax.tree.flatten_with_path(trade)
        fillers = {i: _filler(trade, path, leaf) for i, (path, leaf) in enumerate(by_path)}
        fillers = {i: filler for i, filler in fillers.items() if filler is not None}
        leaves = [leaf for _, leaf in by_path]
        shapes = tuple(None if i in fillers else leaf.shape for i, leaf in enumerate(leaves))
        return cls((structure, shapes), leaves, fillers, shared_rows)

    @property
    def lengths(self) -> tuple[int, ...]:
        return (*(self.leaves[i].size for i in self.fillers), *self.shared_rows)

    def lengthened(self, lengths: Sequence[int]) -> ResolvedTrade:
        leaves = list(self.leaves)
        for (i, filler), length in zip(self.fillers.items(), lengths, strict=False):
            leaves[i] = np.append(np.full(length - leaves[i].size, filler, leaves[i].dtype), leaves[i])
        return jax.tree.unflatten(self.kind[0], leaves)

    def padded(self, lengths: Sequence[int], own: Extent, paths: int) -> ResolvedTrade:
        """Lengthened, with a record of the rows that this adds to the timeline."""
        trade = self.lengthened(lengths)
        if self.shared_rows:
            trade = dataclasses.replace(trade, shared_rows=(lengths[-2], lengths[-1]))
        longer = Extent.of(trade)
        counts = (longer.dates - own.dates, longer.rows - own.rows, paths)
        padding = Padding(*(np.asarray(count, self.leaves[0].dtype) for count in counts))
        return dataclasses.replace(trade, padding=padding)


def _with_listed_dates(trade: ResolvedTrade) -> ResolvedTrade:
    """A count of dates is part of a schedule's structure, and a list of them is not."""

    def is_counted(node: Any) -> bool:
        return isinstance(node, Bermudan | European)

    def listed(node: Any) -> Any:
        if not is_counted(node):
            return node
        # Its constructor would widen the float type.
        return jax.tree.unflatten(jax.tree.structure(ListedDates(0.0)), (node.calendar, node.start))

    return trade if is_plain_european(trade) else jax.tree.map(listed, trade, is_leaf=is_counted)


def _filler(trade: ResolvedTrade, path: tuple[Any, ...], leaf: np.ndarray) -> Any:
    """`None` for a leaf that is not a list by date."""
    holder = functools.reduce(_child, path[:-1], trade)
    field = getattr(path[-1], "name", None)
    if field == "past" and isinstance(holder, Statistic):
        return ABSENT
    if leaf.ndim != 1:
        return None
    if field == "times":
        return ABSENT if leaf.size else None
    if field == "past":
        return 0.0
    return leaf[0] if isinstance(holder, Compound | Clause) else None


def _child(node: Any, key: Any) -> Any:
    return getattr(node, key.name) if hasattr(key, "name") else node[key.idx]
