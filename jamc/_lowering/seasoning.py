"""RowCounts in a trade for all its fixings, so that it compiles nothing more as they pass."""

import copy
from typing import Any

import jax
import jax.numpy as jnp

from .._contracts.clauses import Pay
from .._contracts.expressions.fixings import Fixing, Sum
from .._contracts.expressions.history import Count
from .._contracts.observables.path_statistics import Statistic
from .._contracts.parts import ABSENT
from .resolved import ResolvedTrade


def with_room_for_fixings(node: Any) -> Any:
    """The same trade, in which each `past` has the shape that it will have at the end."""
    node = jax.tree.map(
        lambda inner: with_room_for_fixings(inner) if _has_past(inner) else inner,
        node,
        is_leaf=lambda inner: inner is not node and _has_past(inner),
    )
    if _has_past(node):
        node = copy.copy(node)
        vars(node).update(past=_lengthened_past(node))
    return node


def can_be_seasoned(trade: ResolvedTrade) -> bool:
    """Whether it is rolled from day to day, or has a list of past fixings that grows."""
    lists = (part for part in trade.parts().values() if isinstance(part, Statistic | Count | Fixing))
    return trade.is_rolled or any(part.times is not None or part.past.size for part in lists)


def _has_past(node: Any) -> bool:
    return isinstance(node, Statistic | Count | Fixing | Sum | Pay)


def _lengthened_past(node: Any) -> Any:
    if isinstance(node, Sum | Pay):
        return jnp.zeros(()) if node.past is None else node.past
    given, listed = node.past.size, 0 if node.times is None else len(node.times)
    if not (given or listed):
        return node.past
    length = listed if given <= listed else 1 << (given - 1).bit_length()
    blanks = jnp.full(length - given, ABSENT if isinstance(node, Statistic) else 0.0)
    return jnp.concatenate([blanks, jnp.ravel(node.past)])
