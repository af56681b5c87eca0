"""The swap that a swaption leaves behind, if it settles into it."""

import jax.numpy as jnp
from jax import Array

from .._contracts.contract import Contract
from .._contracts.rates import Legs
from .._contracts.swaps import Swap
from .._contracts.terms import HolderRight
from .._contracts.trade import Trade
from .._models.market import YieldCurve
from .._valuation.forward import picker


def delivered_swaps(trade: Trade) -> dict[int, Swap]:
    """By the number of the clause that delivers each."""
    if isinstance(trade, Contract):
        amounts = {i: x.amount for i, x in enumerate(trade.clauses) if isinstance(x, HolderRight)}
    else:
        amounts = {0: trade.payoff}
    swaps = {i: x for i, x in amounts.items() if isinstance(x, Swap) and x.physical}
    if len(swaps) < sum(isinstance(x, Swap) and x.physical for x in trade.parts().values()):
        raise ValueError("a swap with physical=True must be the whole amount of a holder's right")
    return swaps


def swap_values(
    swap: Swap,
    curve: YieldCurve | None,
    times: Array,
    watched: Array,
    resets: Array,
    dates: Array,
    entry: Array,
) -> Array:
    """Its value on each `watched` step and path, after any payment then.

    Args:
        times: Those of all the steps, among which the other arguments are indices.
        resets: The steps of its payment times.
        dates, entry: The swaption's dates, and on which of them each path enters the swap.
    """
    if curve is None:
        raise ValueError("a swap with physical=True needs a model of the curve: HullWhite or LiborMarket")
    payments = swap.payment_times

    def period_of(steps: Array) -> Array:
        return jnp.searchsorted(payments, times[steps] + swap.slack, side="right")

    def end_of_period(steps: Array) -> Array:
        return jnp.maximum(payments[jnp.minimum(period_of(steps), len(payments) - 1)], times[steps])

    def log_bond(steps: Array) -> Array:
        return curve.log_bonds(lambda x: x[steps], end_of_period(steps)[:, None])[:, 0]

    def coupon(steps: Array) -> Array:
        """Floating less fixed, for a period that starts on each of `steps`."""
        start, end = times[steps], end_of_period(steps)
        spread = 0.0 if curve.spread is None else (curve.spread(end) - curve.spread(start))[:, None]
        return jnp.expm1(spread - log_bond(steps)) - swap.fixed_rate * (end - start)[:, None]

    period = period_of(watched)
    is_first = period[:, None] == period_of(dates)[entry][None]
    running = jnp.where(
        is_first, picker(entry)(coupon(dates))[None], coupon(resets[jnp.maximum(period - 1, 0)])
    )
    on_watched = curve._replace(log_bonds=lambda at, ends: curve.log_bonds(lambda x: at(x[watched]), ends))
    later = Legs.of(on_watched, jnp.maximum(payments[None], end_of_period(watched)[:, None]))
    value = running * jnp.exp(log_bond(watched)) + later.floating - swap.fixed_rate * later.annuity
    return jnp.where(period[:, None] < len(payments), swap.sign * swap.notional * value, 0.0)
