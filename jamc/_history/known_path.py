"""Clauses along paths that are known, read by the code that prices them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .._contracts.clauses import Clause
from .._contracts.contract import Contract
from .._contracts.expressions.algebra import of_any_size
from .._contracts.observables.spot import Quantity
from .._contracts.protocols import Observed
from .._contracts.schedule import Schedule
from .._core.checks import as_floats
from .._core.compiling.stages import stage
from .._core.pytree import pytree, static
from .._lowering.clauses.written import describe_clauses
from .._lowering.lists import Lists
from .._lowering.resolved import ResolvedTrade
from .._models.market import Market

# Rows and lists are lengthened to a power of 2 from this on, so that the trades of a product share a program.
_FEWEST_ROWS = 512


@pytree
class Recorded(Quantity):
    """Stands for a rate, whose fixings are the entry at that `place` in the market's state."""

    place: int = static()

    @property
    def has_delta(self) -> bool:
        return False

    def observe(self, market: Market, schedule: Schedule) -> Observed:
        return Observed(market.state[self.place])


class KnownPaths(NamedTuple):
    """Arrays have an entry for each of `times`, and paths last.

    Attributes:
        spots: Shape (times, underlyings, paths).
        rates: Those that `Recorded` reads.
    """

    times: np.ndarray
    spots: np.ndarray
    rates: tuple[np.ndarray, ...] = ()


class Outcomes(NamedTuple):
    """By clause, time and path: its amount, and whether it takes effect if the contract gets that far."""

    amounts: np.ndarray
    happens: np.ndarray


def outcomes_along(clauses: Sequence[Clause], paths: KnownPaths) -> Outcomes:
    """Of payments, endings and `Set` clauses, with places for names. Any later times fall on the last row."""
    contract = of_any_size(
        Contract, clauses=tuple(clauses), names=None, _row_counts=None, _is_rolled=False, _lattices=()
    )
    lists, count = Lists.of(ResolvedTrade(as_floats("contract", contract), False, False)), len(paths.times)
    lengths = [lists.leaves[place].size for place in lists.fillers]
    size = 1 << max(_FEWEST_ROWS - 1, count, *lengths).bit_length()

    def lengthened(by_row: np.ndarray) -> np.ndarray:
        return by_row[np.maximum(np.arange(count - size, count), 0)]

    rows = KnownPaths(
        np.append(np.zeros(size - count), paths.times),
        lengthened(paths.spots),
        tuple(map(lengthened, paths.rates)),
    )
    trade = lists.lengthened([size if length else 0 for length in lengths])
    found = _outcomes(trade, as_floats("fixings", rows), np.arange(size) >= size - count)
    return Outcomes(*(by_clause[:, size - count :] for by_clause in found))


@stage
def _outcomes(trade: ResolvedTrade, rows: KnownPaths, listed: Any) -> tuple[Any, Any]:
    times, spots, rates = (
        jnp.asarray(rows.times),
        jnp.asarray(rows.spots),
        tuple(map(jnp.asarray, rows.rates)),
    )
    sizes = tuple(map(len, trade.clause_calendars + trade.fixing_calendars))
    schedule = Schedule(times, listed, listed, False, listed, sizes)
    market = Market(spots, jnp.ones((len(times), 1)), rates, jnp.log(spots), asset_shocks=0 * spots[1:])
    description = describe_clauses(trade, market, schedule, None, at_touches=False)
    clauses, _ = description.settle(tuple(trigger.margin for trigger in description.triggers))
    shape = (len(times), spots.shape[-1])
    happens = (clause.given(due[:, None]) for clause, due in zip(clauses, description.due, strict=True))
    return (
        jnp.stack([jnp.broadcast_to(clause.amount, shape) for clause in clauses]),
        jnp.stack([jnp.broadcast_to(x, shape) for x in happens]),
    )
