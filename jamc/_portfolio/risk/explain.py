"""The change in a trade's value since an earlier day, by cause.

The trade is valued on that day, and then today on the same quotes: first as if the closes had stood still,
and then with those that came. From there each kind of quote moves by itself. All the values are on the same
random numbers, so a cause that has not moved the trade's market is exactly zero.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.method import REPLICATES
from ..._history.replay import History
from ..._market.fixings import NO_FIXINGS, Fixings, Series
from ..._models.cross_asset.model import CrossAsset
from .holding import Holding, State
from .market_rows import DayMarket, MarketRow, rows_on
from .worklist import Order, Worklist

MARKET_CAUSES = ("spot", "exchange rate", "vol", "rate", "dividend", "correlation", "credit")
CAUSES = ("time", "payments", "fixings", *MARKET_CAUSES, "rest")


class Markets(NamedTuple):
    """From an earlier day's to today's.

    Attributes:
        aged: The earlier quotes, as of today.
        moved: By cause, those with today's quotes of that kind.
        still_fixings: The closes, had they stood still since.
    """

    earlier: DayMarket
    aged: DayMarket
    moved: dict[str, DayMarket]
    still_fixings: Fixings

    @classmethod
    def of(cls, rows: list[MarketRow], since: np.datetime64, today: DayMarket, fixings: Fixings) -> "Markets":
        earlier = DayMarket.of(rows_on(rows, since), since)
        if earlier.currency != today.currency:
            raise ValueError(
                f"values are in {today.currency}, but the market of {since} is in {earlier.currency}"
            )
        moved = {}
        for cause in MARKET_CAUSES:
            others = [row for row, kind in zip(earlier.rows, earlier.causes, strict=True) if kind != cause]
            own = [row for row, kind in zip(today.rows, today.causes, strict=True) if kind == cause]
            # Two days' quotes need not make a market together. That cause is then among the rest.
            with contextlib.suppress(ValueError):
                moved[cause] = DayMarket.of(others + own, today.as_of)
        spots = {row.name: row.value for row in earlier.rows if row.field == "spot"}
        still = {name: _held(series, since, spots.get(name)) for name, series in fixings.items()}
        return cls(earlier, DayMarket.of(earlier.rows, today.as_of), moved, still)


def _held(series: Series, since: np.datetime64, spot: float | None) -> Series:
    level = spot or next(iter(series.values[series.days <= since][-1:]), None)
    return (
        NO_FIXINGS
        if level is None
        else series._replace(values=np.where(series.days < since, series.values, level))
    )


class Explanation(NamedTuple):
    """Orders for the values of a trade's legs at each step, and what it paid in between."""

    earlier: list[Order]
    still: list[Order]
    fixed: list[Order]
    moved: dict[str, list[Order]]
    paid_if_still: float
    paid: float

    @classmethod
    def ordered(
        cls, holding: Holding, state: State, markets: Markets, fixings: Fixings, values: Worklist
    ) -> "Explanation":
        def orders(state: State, market: DayMarket) -> list[Order]:
            return [values.order(leg.on(market)[0]) for leg in state.legs]

        since, today = np.datetime64(markets.earlier.as_of), np.datetime64(state.history.as_of)
        still, moved = state, {}
        # A decision that was taken need not have been allowed on other closes.
        with contextlib.suppress(ValueError):
            still = holding.state(markets.still_fixings, since, today)
        for cause, market in markets.moved.items():
            with contextlib.suppress(ValueError):
                moved[cause] = orders(state, market)
        return cls(
            orders(holding.state(fixings, since, since), markets.earlier),
            orders(still, markets.aged),
            orders(state, markets.aged),
            moved,
            _paid(still.history, markets.aged.market),
            _paid(state.history, markets.aged.market),
        )

    def by_cause(self, today: list[Order]) -> Iterator[tuple[str, np.ndarray]]:
        """For one unit, by replicate. They add up to the change in value."""
        earlier, still, fixed = map(replicates, (self.earlier, self.still, self.fixed))
        paid_if_still, paid = self.paid_if_still, self.paid
        if math.isnan(paid_if_still + paid):
            # What a swap was settled for is not known, so it is taken to be what it was worth.
            paid_if_still = paid = float((earlier - still).mean())
        yield "time", still + paid_if_still - earlier
        yield "payments", np.full_like(earlier, -paid)
        yield "fixings", (fixed - still) + (paid - paid_if_still)
        rest = replicates(today) - fixed
        for cause, orders in self.moved.items():
            with contextlib.suppress(ValueError):
                yield cause, (change := replicates(orders) - fixed)
                rest = rest - change
        yield "rest", rest


def replicates(orders: list[Order]) -> np.ndarray:
    """Of the value of all the legs together."""
    return sum((order().figures["replicates"] for order in orders), np.zeros(REPLICATES))


def _paid(history: History, market: CrossAsset) -> float:
    paid = (payment for payment in history.payments if payment.paid < history.as_of)
    return sum(x.amount * market._exchange_rate(x.currency) for x in paid)
