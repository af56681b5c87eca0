"""What passes between the files and the engine: plain values, in years and fractions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from types import MappingProxyType
from typing import Generic, NamedTuple, TypeVar

OK = "ok"


@dataclass(frozen=True)
class Barrier:
    type: str  # down-and-out, down-and-in, up-and-out or up-and-in
    level: float
    rebate: float | None
    dates: int | None  # None if it is watched at all times.


@dataclass(frozen=True)
class Terms:
    """A contract and its market, without the volatility."""

    type: str  # put or call
    style: str  # american, bermudan or european
    on: str  # spot, average, geometric_average, maximum or minimum
    window: int | None  # None for every fixing, and always on the spot.
    dates: int | None  # None exactly when the style is american.
    spot: float
    strike: float
    maturity: float
    rate: float
    dividend_yield: float
    cash_dividends: tuple[tuple[float, float], ...] = ()  # The times and amounts of those before expiry.
    barrier: Barrier | None = None
    fixings: tuple[float, ...] | None = None  # Future times; None means today and the exercise dates.
    past: tuple[float, ...] = ()
    # Labels, which do not affect the price.
    underlying: str = field(default="", compare=False)
    expiry: date | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Trade:
    id: str
    terms: Terms
    vol: float
    quantity: float
    multiplier: float = 1.0


@dataclass(frozen=True)
class Stock:
    id: str
    underlying: str
    spot: float
    quantity: float
    multiplier: float = 1.0


@dataclass(frozen=True)
class Quote:
    id: str
    terms: Terms
    price: float


@dataclass(frozen=True)
class BadRow:
    id: str
    status: str
    underlying: str = field(default="", compare=False)


Record = TypeVar("Record", Trade, Quote)


@dataclass(frozen=True)
class Book(Generic[Record]):
    """A file's rows, in its order."""

    rows: tuple[Record | Stock | BadRow, ...]
    notes: tuple[str, ...]  # What was skipped or assumed, for the user to see.
    fingerprint: str  # Of the file's bytes and the settings they were read with.

    @property
    def good_rows(self) -> dict[int, Record]:
        """The options that can be computed, by their index in `rows`."""
        return {index: row for index, row in enumerate(self.rows) if not isinstance(row, Stock | BadRow)}


class Outcome(NamedTuple):
    """What the engine made of one row: its figures per unit, by the name of their output column."""

    figures: Mapping[str, float] = MappingProxyType({})
    status: str = OK
    method: str = ""
