"""What the models of traded assets share: carry, cash dividends, and the correlation of several."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from ..._core.checks import Check, positive
from ..._core.numerics import Number, matmul
from ..._market.curve import Curve, growth, require_columns
from ..correlation import correlation_checks
from ..market import SAME_TIME, At, Market
from .black import black, log_strike

# Dividends leave at least this share of the spot, so that its logarithm stays finite.
LEAST_SPOT = 1e-6
MAX_ASSETS = 100


def asset_checks(spot: Number, correlation: Number | None) -> Iterator[Check]:
    if not 1 <= spot.size <= MAX_ASSETS:
        raise ValueError(f"spot must hold 1 to {MAX_ASSETS} assets, got {spot.size}")
    if correlation is not None:
        if not spot.ndim:
            raise ValueError(f"correlation needs a vector of spots, got spot {spot}")
        yield from correlation_checks(correlation, spot.size)


def dividend_checks(dividends: Number, assets: int) -> Iterator[Check]:
    if not dividends.size:
        return
    if dividends.shape[1:] != (1 + assets,):
        several = f"rows of a time and an amount for each of {assets} assets"
        raise ValueError(
            f"cash_dividends must be {several if assets > 1 else '(time, amount) pairs'}, got {dividends}"
        )
    yield Check("cash_dividends", dividends, dividends >= 0, "zero or more in time and amount")


def ex_steps(ex_dates: Number, times: Array) -> tuple[Array, Array]:
    """The first of `times` that is after each dividend, and whether each is paid by each of them."""
    slack = 2 * SAME_TIME * times[-1]
    # The timeline lists each ex-date twice; the last of the equal times is after the drop.
    first_ex = (times[:, None] <= ex_dates[None] + slack).sum(axis=0) - 1
    paid = (jnp.arange(len(times))[:, None] >= first_ex[None]) & (ex_dates < times[-1] - slack)[None]
    return first_ex, paid


def less_dividends(dividends: Number, times: Array, today: Array, gross_return: Array) -> Array:
    """The spots, from what one share would be worth with its cash dividends reinvested."""
    first_ex, paid = ex_steps(dividends[:, 0], times)
    amounts = dividends[:, 1:].reshape(-1, *gross_return.shape[1:-1], 1)
    shares = (amounts / gross_return[first_ex]).reshape(len(amounts), -1)
    given_up = matmul(paid.astype(float), shares).reshape(gross_return.shape)
    return gross_return * jnp.maximum(today - given_up, LEAST_SPOT * today)


class Equity:
    spot: Number
    rate: Number | Curve
    dividend_yield: Number | Curve
    cash_dividends: Number

    def checks(self) -> Iterator[Check]:
        require_columns("rate", self.rate, 1)
        require_columns("dividend_yield", self.dividend_yield, self.spot.size)
        yield from positive(self, "spot")
        yield from dividend_checks(self.cash_dividends, self.spot.size)

    @property
    def event_times(self) -> Number:
        return self.cash_dividends.reshape(-1, 1 + self.spot.size)[:, 0]

    def _market(self, times: Array, log_martingale: Array) -> Market:
        """The market in which each spot moves by its carry and by a martingale that starts from 1."""
        interest, today = growth(self.rate, times), self.spot
        carry = interest - growth(self.dividend_yield, times)
        if today.ndim:
            carry, today = carry[..., None], today[None, :, None]
        log_return = carry + log_martingale
        if self.cash_dividends.size:
            spot = less_dividends(self.cash_dividends, times, today, jnp.exp(log_return))
            log_spot = jnp.log(spot)
        else:
            spot, log_spot = today * jnp.exp(log_return), jnp.log(today) + log_return
        return Market(spot, jnp.exp(-interest), log_spot=log_spot, rate=self.rate)

    def _lognormal(
        self,
        market: Market,
        times: Array,
        at: At,
        strike: Number,
        sign: float,
        deviation: Array,
        lift: Number = 0.0,
    ) -> Array:
        """The European value if the last log spot is normal, with its forward raised by `lift` in the log."""
        assert market.spot is not None and market.log_spot is not None
        interest, payout = (
            x[-1:] - x for x in (growth(self.rate, times), growth(self.dividend_yield, times))
        )
        return black(
            at(market.spot) * at(jnp.exp(lift - payout)),
            at(strike * jnp.exp(-interest)),
            at(market.log_spot) + at(interest + lift - payout - log_strike(strike)),
            at(deviation),
            sign,
        )
