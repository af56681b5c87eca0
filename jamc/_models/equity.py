"""What the models of a single traded asset share: carry, and cash dividends."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from .._checks import Check, positive
from .._numerics import Number, matmul
from .black import black, log_strike
from .curve import Curve, growth, require_columns
from .market import SAME_TIME, At, Market

# Dividends leave at least this share of the spot, so that its logarithm stays finite.
_LEAST_SPOT = 1e-6


class Equity:
    spot: Number
    rate: Number | Curve
    dividend_yield: Number | Curve
    cash_dividends: Number

    def checks(self) -> Iterator[Check]:
        require_columns("rate", self.rate, 1)
        require_columns("dividend_yield", self.dividend_yield, self.spot.size)
        yield from positive(self, "spot")
        if (dividends := self.cash_dividends).size:
            if self.spot.ndim or dividends.shape[1:] != (2,):
                raise ValueError(f"cash_dividends must be (time, amount) pairs on one asset, got {dividends}")
            yield Check("cash_dividends", dividends, dividends >= 0, "zero or more in time and amount")

    @property
    def event_times(self) -> Number:
        return self.cash_dividends.reshape(-1, 2)[:, 0]

    def _market(self, times: Array, log_martingale: Array) -> Market:
        """The market in which the spot moves by its carry and by a martingale that starts from 1."""
        interest = growth(self.rate, times)
        log_return = interest - growth(self.dividend_yield, times) + log_martingale
        if self.cash_dividends.size:
            spot = self._less_dividends(times, jnp.exp(log_return))
            return Market(spot, jnp.exp(-interest), log_spot=jnp.log(spot))
        return Market(
            self.spot * jnp.exp(log_return), jnp.exp(-interest), log_spot=jnp.log(self.spot) + log_return
        )

    def _less_dividends(self, times: Array, gross_return: Array) -> Array:
        ex_dates, amounts = self.cash_dividends.T
        slack = 2 * SAME_TIME * times[-1]
        # The timeline lists each ex-date twice; the last of the equal times is after the drop.
        first_ex = (times[:, None] <= ex_dates[None] + slack).sum(axis=0) - 1
        paid = (jnp.arange(len(times))[:, None] >= first_ex[None]) & (ex_dates < times[-1] - slack)[None]
        shares_given_up = matmul(paid.astype(float), amounts[:, None] / gross_return[first_ex])
        return gross_return * jnp.maximum(self.spot - shares_given_up, _LEAST_SPOT * self.spot)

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
