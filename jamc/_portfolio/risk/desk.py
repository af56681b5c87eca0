"""What a risk report is made from, checked and put together."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ..._market.dates import day_of
from ..._market.fixings import NO_FIXINGS, Fixings, fixings_of
from ..arguments import listed
from .explain import Markets
from .holding import Holding, State
from .market_rows import DayMarket, MarketRow, dates_of, market_rows, rows_on, spot_fixings
from .position import BadPosition, Position
from .shifts import scenario_changes


class Desk(NamedTuple):
    """A report's inputs, checked."""

    book: list[Position | BadPosition]
    today: DayMarket
    fixings: Fixings
    earlier: Markets | None
    scenarios: dict[str, np.ndarray]

    @classmethod
    def of(cls, book: Any, market: Any, fixings: Any, as_of: Any, since: Any, scenarios: Any) -> "Desk":
        rows = market_rows(market)
        if as_of is None and not dates_of(rows):
            raise ValueError("the market has no dates, so as_of must be given")
        day = day_of("as_of", dates_of(rows)[-1] if as_of is None else as_of)
        today, closes, earlier = (
            DayMarket.of(rows_on(rows, day), day),
            _with_spots(fixings_of(fixings), rows),
            None,
        )
        if since is not None:
            if (first := day_of("since", since)) >= day:
                raise ValueError(f"since must be before {day}, got {first}")
            earlier = Markets.of(rows, first, today, closes)
        shifts = {} if scenarios is None else scenario_changes(scenarios, today)
        for name, changes in shifts.items():
            try:
                today.with_numbers(today.numbers + today.weights @ changes)
            except ValueError as error:
                raise ValueError(f"in the scenario {name!r}, {error}") from None
        return cls(_positions(book), today, closes, earlier, shifts)

    @property
    def since(self) -> np.datetime64 | None:
        return self.earlier and np.datetime64(self.earlier.earlier.as_of)

    def state_of(self, position: Position) -> tuple[Holding, State]:
        holding, today = Holding.of(position, self.today), np.datetime64(self.today.as_of)
        return holding, holding.state(self.fixings, today if self.since is None else self.since, today)

    def reason(self, error: Exception) -> str:
        """With why the market lacks a name that it mentions."""
        text = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
        faults = (
            fault
            for name, fault in self.today.faults.items()
            if "market has no" in text and repr(name) in text
        )
        return " ".join(next(faults, text).split())


def _positions(book: Any) -> list[Position | BadPosition]:
    for entry in (positions := listed("book", book)):
        if not isinstance(entry, Position | BadPosition):
            raise ValueError(f"each entry of book must be a Position, got {type(entry).__name__}")
    for id, count in Counter(position.id for position in positions).items():
        if count > 1:
            raise ValueError(f"{count} positions have the id {id!r}")
    return positions


def _with_spots(closes: Fixings, rows: list[MarketRow]) -> Fixings:
    """Under the market's spelling of each name. Where both have a day, the close prevails."""
    spelling, spots = {row.name.casefold(): row.name for row in rows}, spot_fixings(rows)
    named = {spelling.get(name.casefold(), name): x for name, x in closes.items()} | closes
    return {name: spots.get(name, NO_FIXINGS).under(named.get(name, NO_FIXINGS)) for name in named | spots}
