"""All that a report asks of the engine for each trade."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ..._core.method import Method
from ..._models.cross_asset.model import CrossAsset
from ..._models.cross_asset.selection import Origins, Selection, numbered
from ..rows import Row
from .holding import Leg
from .market_rows import DayMarket
from .revaluation import Moves, under_history, under_scenarios
from .valuation import differentiated, valued
from .worklist import Order, Worklist

# A report values each trade many times, and is read to fewer digits than a price.
_EFFORT_OF_A_VALUE, _SLOPES_OVER_A_VALUE = 1 / 4, 1 / 4


class Work(NamedTuple):
    """From the longest runs to the shortest."""

    slopes: Worklist
    scenarios: Worklist
    history: Worklist
    values: Worklist

    @classmethod
    def under(cls, method: Method) -> "Work":
        for_values = dataclasses.replace(method, effort=method.effort * _EFFORT_OF_A_VALUE)
        lighter = dataclasses.replace(
            for_values,
            effort=for_values.effort * _SLOPES_OVER_A_VALUE,
            paths=method.paths and max(int(method.paths * _SLOPES_OVER_A_VALUE), min(method.paths, 2**12)),
        )
        slopes, scenarios, history = (
            Worklist(x, lighter) for x in (differentiated, under_scenarios, under_history)
        )
        return cls(slopes, scenarios, history, Worklist(valued, for_values))


class PlacedLeg(NamedTuple):
    """A leg on today's market."""

    leg: Leg
    row: Row
    selection: Selection

    @property
    def spots(self) -> tuple[str, ...]:
        """Those whose moves change its value. It may be valued in another currency than the report's."""
        own = self.selection.currencies[0]
        return (*self.selection.underlyings, *[own] * (getattr(self.row.model, "unit", None) is not None))


class MovedMarkets(NamedTuple):
    """The numbers of today's market, and then a row for each move."""

    scenarios: np.ndarray
    history: np.ndarray
    numbered: CrossAsset

    @classmethod
    def of(cls, day: DayMarket, scenarios: list[np.ndarray], history: list[np.ndarray]) -> "MovedMarkets":
        """From the changes in the market's rows."""
        tables = (np.vstack([np.zeros(len(day.rows)), *changes]) for changes in (scenarios, history))
        moved = [day.numbers + (day.weights @ changes.T).T for changes in tables]
        return cls(moved[0], moved[1], numbered(day.market))


class MovesOrder(NamedTuple):
    """`places` says which of the distinct moves each is. With none there is no order."""

    order: Order | None
    places: np.ndarray

    @classmethod
    def of(cls, row: Row, numbers: np.ndarray, worklist: Worklist) -> "MovesOrder":
        moves, places = Moves.distinct(numbers)
        return cls(worklist.order(row._replace(quote=moves)) if moves.count > 1 else None, places[1:])


class LegOrders(NamedTuple):
    placed: PlacedLeg
    origins: Origins
    value: Order
    slopes: Order
    scenarios: MovesOrder
    history: MovesOrder

    @classmethod
    def of(cls, placed: PlacedLeg, moved: MovedMarkets, work: Work) -> "LegOrders":
        row, origins = placed.row, Origins.of(placed.selection, moved.numbered)
        return cls(
            placed,
            origins,
            work.values.order(row),
            work.slopes.order(row),
            MovesOrder.of(row, origins.in_model(moved.scenarios), work.scenarios),
            MovesOrder.of(row, origins.in_model(moved.history), work.history),
        )
