"""What each part remembers: which values its `past` is made from, and the part with that `past`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._contracts.clauses import Pay
from .._contracts.dated import rewritten
from .._contracts.expressions.algebra import Arithmetic, Comparison
from .._contracts.expressions.fixings import Fixing, Previous, Sum
from .._contracts.expressions.history import Count, Ever
from .._contracts.observables.path_statistics import Extreme, Statistic
from .._contracts.payoffs.barriers import BarrierPayoff, KnockIn, KnockOut
from .._core.pytree import replaced


def remembered(node: Any) -> Iterator[Any]:
    """The expressions whose values, on the node's own times, make its history."""
    if isinstance(node, Ever | Count):
        yield node.condition
    elif isinstance(node, Sum | Previous | Fixing | Statistic):
        yield node.on
    elif isinstance(node, BarrierPayoff) and node.breach is not None:
        yield node.breach
    elif isinstance(node, Pay) and node.remembers:
        yield from (node.amount, node.when)


def with_past(node: Any, values: np.ndarray, *others: np.ndarray) -> Any:
    """From those values before today, which are NaN until there is one. Any `past` of its own came first.

    A barrier that has been hit gives way to what it leaves, which need not be watched any more.
    """
    own: Any = getattr(node, "past", None)
    if isinstance(node, Pay):
        paid = np.flatnonzero(others[0] > 0)
        return replaced(node, past=values[paid[-1] + 1 :].sum() if len(paid) else (own or 0.0) + values.sum())
    if isinstance(node, Ever | BarrierPayoff):
        return _after_a_hit(node) if own or (values > 0).any() else _not_hit(node)
    if isinstance(node, Count):
        return replaced(node, past=np.append(own, values > 0)[-(node.window or 0) :])
    unready = int(np.argmin(np.append(np.isnan(values), False)))
    if isinstance(node, Sum):
        return replaced(node, past=(own or 0.0) + values[unready:].sum())
    if isinstance(node, Previous):
        return replaced(node, past=values[-1]) if len(values) > unready else _from_on(node, unready)
    if isinstance(node, Fixing):
        return replaced(node, past=values[unready:])
    past = np.append(own, values[unready:])[-(node.window or 0) :]
    if isinstance(node, Extreme) and node.window is None and len(past):
        past = past[None, np.argmax(node._sign * past)]
    return replaced(_from_on(node, unready), past=past)


def _from_on(node: Any, first: int) -> Any:
    """Without its times before that one, and their entries in the lists that go by them."""

    def is_by_those(inner: Any, so_far: bool) -> bool:
        return so_far and (isinstance(inner, Fixing) or getattr(inner, "calendar", None) is None)

    def shortened(inner: Any, goes_by_them: bool, _: str) -> Any:
        if goes_by_them and isinstance(inner, Fixing):
            return replaced(inner, times=inner.times[first:], past=inner.past[first:])
        return inner[first:] if goes_by_them and isinstance(inner, np.ndarray) else inner

    return replaced(node, times=node.times[first:], on=rewritten(node.on, shortened, is_by_those, True))


def _after_a_hit(node: Any) -> Any:
    if isinstance(node, KnockIn):
        return node.payoff
    return Arithmetic(0.0, "*", node.payoff) if isinstance(node, KnockOut) else Comparison(1.0, ">", 0.0)


def _not_hit(node: Any) -> Any:
    return node if isinstance(node, KnockOut) else replaced(node, past=np.float64(0.0))
