"""Observables of interest rates. All are simple rates, on Act/365 as every time here is."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.checks import Check, require_years
from ..._core.names import require_market, require_name
from ..._core.numerics import Number, safe_divide
from ..._core.pytree import array, pytree, static
from ..._models.market import Market, YieldCurve, discounts, in_currency
from ..parts import ABSENT, calendar_checks
from ..protocols import Observed
from ..schedule import Schedule
from .spot import Quantity

# Monthly for a century.
MAX_PAYMENTS = 1200
# Bonds are priced for this many payments at once, which bounds the memory.
_BLOCK = 64
# A term that is over a whole number of periods by less than this share of one has no short period.
_WHOLE = 1e-6
# A lognormal rate is fitted best in its logarithm. Under this size it may turn negative, so it is linear.
_TYPICAL_RATE = 0.02


def require_schedule(part: Any, term: str, period: str) -> None:
    require_years(part, term, period)
    if getattr(part, term) / getattr(part, period) > MAX_PAYMENTS:
        raise ValueError(f"period must leave at most {MAX_PAYMENTS:,} payments, got {getattr(part, period)}")


def back_from(end: float, period: float) -> Array:
    """Zero, and then the times every `period` back from `end`, in increasing order."""
    count = max(math.ceil(end / period - _WHOLE), 1)
    return jnp.append(0.0, end - period * jnp.arange(count - 1.0, -1.0, -1.0))


class Legs(NamedTuple):
    """A swap's two legs on each row: that of a fixed rate of 1, and the floating one."""

    annuity: Array
    floating: Array

    @classmethod
    def of(cls, curve: YieldCurve, dates: Array) -> "Legs":
        """`dates` has a row for each row: the swap's start, and the end of each period."""

        @jax.checkpoint
        def of_block(dates: Array) -> Legs:
            logs = curve.log_bonds(lambda by_row: by_row, dates)
            bonds, growth = jnp.exp(logs[:, 1:]), -jnp.diff(logs, axis=1)
            if curve.spread is not None:
                growth += jnp.diff(curve.spread(dates), axis=1)[..., None]
            return cls(
                (jnp.diff(dates)[..., None] * bonds).sum(axis=1), (jnp.expm1(growth) * bonds).sum(axis=1)
            )

        if (periods := dates.shape[1] - 1) <= _BLOCK:
            return of_block(dates)
        # Periods past the last have no length.
        index = jnp.minimum(jnp.arange(0, periods, _BLOCK)[:, None] + jnp.arange(_BLOCK + 1)[None], periods)
        return cls(*(leg.sum(axis=0) for leg in lax.map(lambda block: of_block(dates[:, block]), index)))

    def observed(self, curve: YieldCurve) -> Observed:
        """The fixed rate at which the two are worth the same."""
        rate = safe_divide(self.floating, self.annuity)
        return Observed(rate, () if curve.in_state else (jnp.arcsinh(rate / _TYPICAL_RATE),))


@pytree
class Rate(Quantity):
    _: KW_ONLY
    # On a market, the engine puts a place among the currencies here.
    currency: Any = static(None)

    def __post_init__(self) -> None:
        if self.currency is not None:
            require_name(f"the currency of {type(self).__name__}", self.currency)
        super().__post_init__()

    @property
    def has_delta(self) -> bool:
        return False

    def _rates(self, market: Market) -> Market:
        require_market(type(self).__name__, self.currency)
        return in_currency(market, self.currency)


@pytree
class _TermRate(Rate):
    tenor: float = static()
    _: KW_ONLY
    delay: float = static(0.0)

    @property
    def _period(self) -> float:
        return self.tenor

    @property
    def shares_state_with(self) -> Any:
        return type(self), self.tenor, self.delay, self.currency

    def checks(self) -> Iterator[Check]:
        if not (isinstance(self.delay, numbers.Real) and 0 <= float(self.delay) < math.inf):
            raise ValueError(f"delay must be a Python number, zero or more, got {self.delay!r}")
        yield from ()

    @property
    def bonds_read(self) -> int:
        return 1 + math.ceil(self.tenor / self._period)

    def last_maturity(self, read_until: Number) -> Number:
        return read_until + self.delay + self.tenor

    def observe(self, market: Market, schedule: Schedule) -> Observed:
        if (curve := self._rates(market).curve) is None:
            raise ValueError(f"{type(self).__name__} needs a model of the curve: HullWhite or LiborMarket")
        dates = schedule.times[:, None] + self.delay + back_from(self.tenor, self._period)[None]
        return Legs.of(curve, dates).observed(curve)


@pytree
class ForwardRate(_TermRate):
    """The projection curve's rate for a loan of `tenor` years that starts `delay` years after the date.

    That is (P(s) / P(s + tenor) - 1) / tenor, for that curve's bond prices P and the loan's start s.

    A coupon that fixes in advance is `Pay(accrual * Fixing(ForwardRate(0.25), starts), ends)`. On a
    `CrossAsset` this and the other rates take a `currency`, which is by default the market's first.

    >>> import jamc
    >>> libor = jamc.Fixing(jamc.ForwardRate(0.5), ["2027-03-01"])
    >>> caplet = jamc.Contract(jamc.Pay(100 * 0.5 * (libor - 0.04).clip(min=0.0), ["2027-09-01"]))
    >>> history = jamc.replay(caplet, "2027-09-02", {"6M": {"2027-03-01": 0.05}}, since="2027-09-01")
    >>> round(history.payments[0].amount, 4)
    0.5
    """

    def checks(self) -> Iterator[Check]:
        require_years(self, "tenor")
        yield from super().checks()


@pytree
class SwapRate(_TermRate):
    """The par rate of a swap of `tenor` years that starts `delay` years after the date.

    That is sum(a * F * P) / sum(a * P) over its periods, where a is the length of one, F its forward rate,
    and P the discount factor to its end.

    Both legs pay every `period` years back from its end, the floating one off the projection curve.

    >>> import jamc
    >>> steepener = jamc.Contract(jamc.Pay(100 * (jamc.SwapRate(10.0) - jamc.SwapRate(2.0)), ["2027-03-01"]))
    >>> fixings = {"SWAP-10Y": {"2027-03-01": 0.045}, "SWAP-2Y": {"2027-03-01": 0.03}}
    >>> round(jamc.replay(steepener, "2027-03-02", fixings, since="2027-03-01").payments[0].amount, 4)
    1.5
    """

    period: float = static(1.0)

    @property
    def _period(self) -> float:
        return self.period

    def checks(self) -> Iterator[Check]:
        require_schedule(self, "tenor", "period")
        yield from super().checks()


@pytree
class OvernightRate(Rate):
    """The overnight rate, compounded since the last of `times` before the date. It is off the discount curve.

    On the date t it is (exp(integral of r from s to t) - 1) / (t - s), for the short rate r and that time s.

    On each of `times` but the first, it is that of the period which ends there. Until then it has no value.

    Attributes:
        past: What it has come to since the last of the times before today.

    >>> import jamc
    >>> print(jamc.Pay(100 * 0.5 * jamc.OvernightRate([0.0, 0.5, 1.0]), [0.5, 1.0]))
    Pay 50 * OvernightRate(times=3 dates from 0 to 1) on 0.5 and 1
    """

    times: Number = array()
    past: Number | None = None

    @property
    def calendar(self) -> Number | None:
        return self.times

    @property
    def shares_state_with(self) -> Any:
        return None

    def checks(self) -> Iterator[Check]:
        yield from calendar_checks(self)
        if self.past is None:
            running = (self.times < 0).any() & ~(self.times == 0).any()
            yield Check("past", None, ~running, "given once a period has begun before today")

    def term_checks(self, maturity: Number) -> Iterator[Check]:
        if self.past is None:
            earlier = (self.times >= 0) & (self.times < maturity)
            yield Check("times", self.times, earlier.any(), "such that a period has begun")

    def observe(self, market: Market, schedule: Schedule) -> Observed:
        times, logs = schedule.times[:, None], -jnp.log(discounts(self._rates(market)))
        fixes = schedule.fixes_on(self.times)
        began = jnp.max(jnp.where(self.times < 0, self.times, ABSENT), initial=ABSENT)
        seasoned = (began > ABSENT) & (self.past is not None)
        began = jnp.where(seasoned, began, times[0, 0])
        before_today = jnp.log1p((0.0 if self.past is None else self.past) * (times[0, 0] - began))

        def since(start: Array) -> tuple[Array, Array]:
            """The logarithm of the growth since the row `start`, or -1 for the past, and the time."""
            from_past, row = start[:, None] < 0, jnp.maximum(start, 0)
            growth = logs - jnp.where(from_past, -before_today, logs[row])
            return growth, times - jnp.where(from_past, began, times[row])

        latest = lax.cummax(jnp.where(fixes, jnp.arange(len(fixes)), -1))
        start = jnp.append(-1, latest[:-1])
        growth, elapsed = since(start)
        shape = (len(times), max(x.shape[-1] for x in (logs, market.spot, *market.state) if x is not None))
        rate, running = (
            jnp.broadcast_to(x, shape) for x in (safe_divide(jnp.expm1(growth), elapsed), since(latest)[0])
        )
        return Observed(rate, (running,), ready=(start >= 0) | seasoned)
