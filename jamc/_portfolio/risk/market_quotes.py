"""The rows of one name, as the numbers, curves and vectors of factors that its parts take."""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._market.curve import Curve
from .market_fields import PRICES, Field
from .market_linear import Linear, Weights
from .market_table import MarketRow


class Quote(NamedTuple):
    """A row, with its `place` among the day's rows and the `time` to its tenor."""

    place: int
    row: MarketRow
    field: Field
    time: float | None


class Quotes:
    """Those of one name. A getter gives `None` if the field has no rows, and raises if they do not fit."""

    def __init__(self, name: str, quotes: Iterable[Quote]) -> None:
        self.name = name
        self.expired: list[Quote] = []
        self._by_stem: dict[str, list[Quote]] = {}
        for quote in sorted(quotes, key=lambda x: (x.time or 0.0, x.row.strike or 0.0)):
            live = self._by_stem.setdefault(quote.field.stem, [])
            # A dividend whose ex-date is today is out of the spot already.
            (self.expired if quote.time is not None and quote.time <= 0 else live).append(quote)

    def has(self, *stems: str) -> bool:
        return any(stem in self._by_stem for stem in stems)

    def of(self, stem: str) -> list[Quote]:
        """By time, and then by strike."""
        if self._by_stem.get(stem) == [] and stem != "cash_dividend":
            raise ValueError(f"every tenor of {self.name} {stem} has passed")
        return self._by_stem.get(stem, [])

    @property
    def currencies(self) -> set[str]:
        """Those of its prices."""
        return {x.row.currency for stem in PRICES for x in self._by_stem.get(stem, ()) if x.row.currency}

    def require(self, *stems: str, because: str = "") -> None:
        if lacking := [stem for stem in stems if not self.has(stem)]:
            raise ValueError(f"{self.name} has no {' and no '.join(lacking)}{because}")

    def allow_only(self, stems: Collection[str], kind: str) -> None:
        if others := [stem for stem in self._by_stem if stem not in stems]:
            raise ValueError(f"{self.name} is {kind}, so it takes no {others[0]}")

    def curve(self, stem: str) -> Any:
        """One number, or a `Curve` if the rows have tenors."""
        if not (quotes := self.of(stem)):
            return None
        if indexed := [quote for quote in quotes if quote.field.factors]:
            raise ValueError(f"{self.name} has no factors, so it takes no {indexed[0].row.field}")
        return _term_structure(self._times(quotes), [quote.place for quote in quotes])

    def by_factor(self, stem: str) -> Any:
        """As `curve`, but with a column for each factor if the rows have indices."""
        quotes = self.of(stem)
        if smile := [quote for quote in quotes if quote.row.strike is not None]:
            raise ValueError(f"{self.name} takes no smile, but has {smile[0].row.label}")
        if not self._is_indexed(quotes):
            return self.curve(stem)
        count = 1 + max(quote.field.factors[0] for quote in quotes)
        columns = [[x for x in quotes if x.field.factors == (factor,)] for factor in range(count)]
        if [] in columns:
            raise ValueError(f"{self.name} has no {stem}[{columns.index([])}]; factors count from 0")
        pillars = {times for times in map(self._times, columns) if times}
        if len(pillars) > 1:
            raise ValueError(f"{self.name} {stem} must have the same tenors for each factor, or none")
        times = next(iter(pillars), ())
        places = [np.broadcast_to([x.place for x in column], len(times) or 1) for column in columns]
        return _term_structure(times, np.transpose(places))

    def factor_correlation(self) -> Any:
        """One number for every pair, or a matrix in which pairs that are left out are zero."""
        if not self._is_indexed(quotes := self.of("factor_correlation")):
            return self.curve("factor_correlation")
        others = (x for stem in ("mean_reversion", "rate_vol", "vol") for x in self._by_stem.get(stem, ()))
        count = 1 + max((factor for x in others for factor in x.field.factors), default=0)
        entries: list[Weights] = [{} for _ in range(count**2)]
        for quote in quotes:
            i, j = quote.field.factors
            if j >= count:
                raise ValueError(f"{quote.row.label} names the factor {j}, but the last is {count - 1}")
            if i != j:
                entries[i * count + j] = entries[j * count + i] = {quote.place: 1.0}
            elif quote.row.value != 1:
                raise ValueError(f"{quote.row.label} must be 1, got {quote.row.value:g}")
        return Linear(entries, np.eye(count))

    def cash_dividends(self) -> Any:
        """Rows of a time and an amount."""
        if not (quotes := self.of("cash_dividend")):
            return ()
        entries = [entry for quote in quotes for entry in ({}, {quote.place: 1.0})]
        return Linear(entries, np.array([[quote.time, 0.0] for quote in quotes]))

    def _times(self, quotes: list[Quote]) -> tuple[float, ...]:
        """Empty for one row that holds for all tenors."""
        times = tuple(quote.time for quote in quotes if quote.time is not None)
        if times and len(times) < len(quotes):
            raise ValueError(f"{self.name} {quotes[0].row.field} is given both for all tenors and by tenor")
        return times

    def _is_indexed(self, quotes: list[Quote]) -> bool:
        kinds = {bool(quote.field.factors) for quote in quotes}
        if len(kinds) > 1:
            raise ValueError(
                f"{self.name} {quotes[0].field.stem} is given both for all factors and by factor"
            )
        return True in kinds


def _term_structure(times: tuple[float, ...], places: Any) -> Any:
    values: Any = Linear.of_rows(places if times else places[0])
    return Curve(np.array(times), values) if times else values
