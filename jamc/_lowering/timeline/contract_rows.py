"""The rows of a term sheet: each distinct time of its clauses and fixings once, and spare ones by length.

Nothing is due on a spare row. A spare date still rebalances the hedge. In a contract that is rolled from day
to day the spare rows come first and take no time, so that the others keep their places.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._contracts.parts import MAX_DATES
from ..._core.kernels import searchsorted
from ..._core.numerics import frozen
from ..._models.market import SAME_TIME
from ..resolved import ResolvedTrade
from .grids import Grids
from .spacing import filled

_MOST_DATES = 2 * MAX_DATES


class ContractRows(NamedTuple):
    """As for a `Timeline`. `dates` is always given."""

    times: Array
    fixes: Array
    listed: Array
    dates: Array


def contract_rows(trade: ResolvedTrade, now: Array, grids: Grids) -> ContractRows:
    maturity, (for_dates, for_fixings) = frozen(trade.maturity), trade.row_counts
    slack, padding = SAME_TIME * maturity, trade.whole_padding
    own = jnp.concatenate(trade.clause_calendars)
    fixings = jnp.concatenate([jnp.zeros(0), *trade.fixing_calendars])
    fixings = jnp.where(fixings <= maturity + slack, fixings, -1.0)
    every_time = jnp.concatenate([own, fixings])

    def rows_at(times: Array, listed: Array) -> Array:
        """Of rows at one time, the last is the one that is listed."""
        row = searchsorted(frozen(times), frozen(listed + slack), side="right") - 1
        return jnp.zeros(len(times), bool).at[row].max(listed >= 0)

    if grids.continuous:
        count = for_dates + for_fixings + grids.steps // grids.strides[-1]
        _require_few(
            count * (grids.strides[-1] + 1), "; exercise on Bermudan.at(times) needs fewer than American"
        )
        times, fixes = _refined(filled(now, *_distinct(every_time, now, slack), count)[0], grids)
        return ContractRows(times, fixes, rows_at(times, every_time), jnp.arange(len(times)))

    _require_few(for_dates)
    (times, new), is_rolled = _distinct(own, now, slack), trade.is_rolled
    times, _ = filled(
        now, times, new, for_dates, for_dates - new.sum() if is_rolled else padding and padding.dates
    )
    dates = jnp.arange(len(times))
    if for_fixings:
        fixings, new = _apart_from(times, *_distinct(fixings, now, slack), slack)
        unused = for_fixings - new.sum() if is_rolled else padding and padding.rows - padding.dates
        times, dates = _with_fixings(times, fixings, new, for_fixings, unused)
    return ContractRows(times, rows_at(times, own).at[0].set(True)[None], rows_at(times, every_time), dates)


def _require_few(dates: int, advice: str = "") -> None:
    if dates > _MOST_DATES:
        raise ValueError(f"the contract needs {dates:,} dates, and the limit is {_MOST_DATES:,}{advice}")


@jax.jit
def _distinct(times: Array, now: Array, slack: Array) -> tuple[Array, Array]:
    """The times in order, and whether each is neither past nor one with the time before it."""
    times = times[jnp.argsort(frozen(times))]
    before = jnp.append(-1.0, times[:-1])
    # A date that is today stays today as time passes, so that what is settled has no theta.
    return jnp.where(times > slack, times, now), (times >= 0) & ((before < 0) | (times - before > slack))


@jax.jit
def _apart_from(dates: Array, fixings: Array, new: Array, slack: Array) -> tuple[Array, Array]:
    """A fixing that meets a date shares its row, and so is not `new`."""
    following = dates[jnp.minimum(searchsorted(frozen(dates), frozen(fixings - slack)), len(dates) - 1)]
    return fixings, new & (following > fixings + slack)


@jax.jit(static_argnums=3)
def _with_fixings(
    dates: Array, fixings: Array, new: Array, room: int, unused: Array | None
) -> tuple[Array, Array]:
    """The rows, and where the dates are among them."""
    times = jnp.concatenate([dates[1:], fixings])
    wanted = jnp.concatenate([jnp.ones(len(dates) - 1, bool), new])
    order = jnp.argsort(frozen(times))
    rows, places = filled(dates[0], times[order], wanted[order], len(dates) - 1 + room, unused)
    return rows, jnp.append(0, jnp.zeros_like(places).at[order].set(places)[: len(dates) - 1])


def _refined(coarse: Array, grids: Grids) -> tuple[Array, Array]:
    """The finest grid's times, and each grid's mask.

    Every step of the coarsest grid is cut alike, so that the error shrinks by the same rule in each. Its end
    comes twice: just before whatever is listed there, and with it.
    """
    parts = grids.strides[-1]
    place = np.append(np.arange(1, parts + 1), parts)
    begin, end = coarse[:-1, None], coarse[1:, None]
    times = jnp.where(place[None] == parts, end, begin + jnp.asarray(place / parts)[None] * (end - begin))
    masks = [np.append(True, np.tile(place % stride == 0, len(end))) for stride in grids.strides]
    return jnp.append(coarse[0], times.ravel()), jnp.asarray(masks)
