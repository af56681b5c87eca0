"""A position on a day: its history, and what is left of it as the engine takes it."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._contracts.choices import Set
from ..._contracts.clauses import Clause, HolderRight, Pay
from ..._contracts.contract import Contract
from ..._contracts.dated import rewritten
from ..._contracts.observables.baskets import OfSeveral
from ..._contracts.observables.rates import Rate
from ..._contracts.observables.spot import Spot
from ..._contracts.payoffs.swaps import Swap
from ..._core.checks import enforce
from ..._core.names import unknown
from ..._core.pytree import replaced
from ..._history.closes import underlyings_of
from ..._history.record import Period
from ..._history.replay import MATURED, History, history_of, rolled
from ..._history.scopes import start_of, unwatched_barriers
from ..._history.sheet import Entry, entries_of, title_of
from ..._history.timing import in_years
from ..._lowering.names import selection_for, underlyings_read
from ..._lowering.resolved import ResolvedTrade
from ..._market.dates import Dates
from ..._market.fixings import Fixings
from ..._models.cross_asset.model import CrossAsset
from ..._models.cross_asset.selection import Selection
from ..._pricing.inputs import on_selection, validated
from ..rows import Row
from .market_rows import DayMarket
from .position import Position


class Leg(NamedTuple):
    """A contract in years, with the entry on dates that each of its clauses comes from."""

    contract: Contract
    trade: ResolvedTrade
    entries: list[Entry]

    @classmethod
    def of(cls, contract: Contract, entries: list[Entry]) -> "Leg":
        trade, checks = validated(contract)
        try:
            enforce(checks)
        except ValueError as error:
            by_name = re.sub(
                r"(?:contract\.)*clauses\[(\d+)\]", lambda x: entries[int(x[1])].title, str(error)
            )
            raise ValueError(by_name) from None
        return cls(contract, trade, entries)

    def on(self, day: DayMarket) -> tuple[Row, Selection]:
        selection = selection_for(self.trade.written, day.market)
        return Row(*on_selection(self.trade, day.in_floats, selection)[:2]), selection


class State(NamedTuple):
    """Each payment that is owed is a leg of its own, so that the programs and paths of the rest stay."""

    history: History
    legs: list[Leg]


class Holding(NamedTuple):
    """A position whose names and currencies are those of a market."""

    position: Position
    contract: Contract
    currency: str

    @classmethod
    def of(cls, position: Position, day: DayMarket) -> "Holding":
        market, nodes = day.market, position.contract.parts().values()
        if day.faults and any(isinstance(x, Spot | OfSeveral) and not underlyings_of(x) for x in nodes):
            raise ValueError(
                f"it names no underlying and so reads all, but {next(iter(day.faults.values()))}"
            )
        currency = position.currency or market._first_currency
        if currency not in market.currencies:
            raise unknown("currency", currency, market.currencies)
        clauses = (
            rewritten(x, lambda node, *_: _named(node, currency, market)) for x in position.contract.clauses
        )
        return cls(position, replaced(position.contract, clauses=tuple(clauses)), currency)

    def state(self, fixings: Fixings, since: np.datetime64, today: np.datetime64) -> State:
        entries = entries_of(self.contract, self.position.decisions, today)
        history = history_of(
            entries, fixings, Period(start_of(entries, self.position.start, today), since, today)
        )
        legs = [] if history.clauses_left is None else [Leg.of(history.clauses_left, entries)]
        for payment in history.owed:
            clause = Pay(payment.amount, Dates([payment.paid]), currency=payment.currency)
            owed = rolled([in_years(clause, today)], (title_of(payment.clause),), 0.0)
            legs.append(Leg.of(owed, [Entry(payment.clause, clause, "", {})]))
        return State(history, legs)

    def doubts(self, history: History, since: np.datetime64 | None) -> Iterator[str]:
        entries = entries_of(self.contract, (), today := np.datetime64(history.as_of))
        if self.position.start is None and history.ended is None:
            yield from unwatched_barriers(entries, today)
        if history.status == MATURED and since is not None and np.datetime64(history.ended) >= since:
            lapsed = (x for x in entries if isinstance(x.clause, HolderRight))
            yield from (f"{x.title} lapsed, since no decision says that it was used" for x in lapsed)


def _named(node: Any, currency: str, market: CrossAsset) -> Any:
    """With what it leaves to the trade or the market spelt out. A clause in the first currency has none."""
    if isinstance(node, Spot):
        return replaced(node, name=underlyings_read(node, market)[0])
    if isinstance(node, OfSeveral):
        return replaced(node, names=tuple(underlyings_read(node, market)))
    if isinstance(node, Swap) and currency != market._first_currency:
        raise ValueError(f"{type(node).__name__} is in {market._first_currency}, and the trade in {currency}")
    if isinstance(node, Rate):
        return replaced(node, currency=node.currency or currency)
    if isinstance(node, Clause) and not isinstance(node, Set):
        own = node.currency or currency
        return replaced(node, currency=None if own == market._first_currency else own)
    return node
