"""One day's rows as a `CrossAsset`, and the way back from its numbers to the rows."""

import dataclasses
import datetime
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.checks import as_floats
from ..._core.doubts import PERCENT_FROM, percent_doubts, warn
from ..._core.flat import numbers_of, with_numbers
from ..._core.names import nearest
from ..._core.pytree import replaced
from ..._models.cross_asset.correlations import Pair
from ..._models.cross_asset.model import CrossAsset, Part, rate_of
from ..._models.cross_asset.parts import Currency
from ..._models.equity.square_root import StochasticVol
from . import market_correlations as correlations
from .market_checks import require_valid
from .market_fields import CAUSES, CAUSES_FOR_A_CURRENCY, OF_A_CREDIT, field_named, years_to
from .market_linear import evaluated, weights_of
from .market_parts import currencies_among, defaults_taken, parts_from, report_currency
from .market_quotes import Quote, Quotes
from .market_table import (
    MarketRow,
    bare,
    date_of,
    dates_of,
    distinct_rows,
    market_rows,
    rows_on,
    spot_fixings,
)

__all__ = ["DayMarket", "MarketRow", "dates_of", "market_on", "market_rows", "rows_on", "spot_fixings"]

_MOST_NAMES_LISTED = 5


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class DayMarket:
    """A market whose numbers are affine in the values of its rows.

    So slopes by row are `weights.T @ slopes`, and `with_numbers(numbers + weights @ changes)` is the market
    after each row has changed.

    Attributes:
        rows: As they were given, less any that repeats another.
        causes: For each row, the kind of market move that a change in it is.
        currency: The report's, which is the market's first. Its other parts are in alphabetical order.
        numbers: All entries of the market's leaves, in order.
        weights: The slope of each number in each row. A row that is left out, or past, has an empty column.
        faults: For each name that is left out of the market, why.
        notes: What was assumed.
    """

    as_of: datetime.date
    rows: list[MarketRow]
    causes: list[str]
    market: CrossAsset
    currency: str
    numbers: np.ndarray
    weights: sparse.csr_array
    faults: dict[str, str]
    notes: list[str]
    _linear: CrossAsset

    @classmethod
    def of(cls, rows: Any, as_of: Any) -> "DayMarket":
        """From one day's rows, whatever their dates. Tenors count from `as_of`."""
        today = date_of("as_of", as_of)
        distinct = distinct_rows(market_rows(rows), today)
        assembly = _Assembly(distinct, today)
        market = evaluated(linear := assembly.linear_market(), assembly.values)
        causes = [
            (CAUSES_FOR_A_CURRENCY if row.name in assembly.currencies else CAUSES)[
                field_named(row.field).stem
            ]
            for row in distinct
        ]
        return cls(
            as_of=today,
            rows=distinct,
            causes=causes,
            market=market,
            currency=assembly.first,
            numbers=np.asarray(numbers_of(market), float),
            weights=weights_of(linear, len(distinct)),
            faults=assembly.faults,
            notes=[*_percent_doubts(distinct), *assembly.notes(market)],
            _linear=linear,
        )

    @functools.cached_property
    def in_floats(self) -> CrossAsset:
        """The market as the engine takes it."""
        return as_floats("market", self.market)

    def with_numbers(self, numbers: Any) -> CrossAsset:
        """The same parts with other numbers. Bad ones are refused, by the name and field of their row."""
        numbers = np.array(numbers, float)
        if numbers.shape != self.numbers.shape:
            raise ValueError(f"numbers must have the shape {self.numbers.shape}, got {numbers.shape}")
        market = with_numbers(self.market, numbers)
        require_valid("the market's", market, self._linear, self.rows)
        return market


def market_on(table: Any, as_of: Any = None) -> CrossAsset:
    """The `CrossAsset` that a table of market data gives on one day, by default its latest.

    The table has one number a row, as `read_market` gives: a list of dicts or a pandas frame with `name`,
    `field` and `value`, and any of `date`, `tenor`, `strike` and `currency`. The fields that a name has
    choose its dynamics. A name that lacks one, or has a bad value, is refused.

    >>> import jamc
    >>> table = [
    ...     {"name": "USD", "field": "rate", "value": 0.04},
    ...     {"name": "ACME", "field": "spot", "value": 43.8},
    ...     {"name": "ACME", "field": "vol", "tenor": "73D", "value": 0.35},
    ...     {"name": "ACME", "field": "vol", "tenor": "1Y", "value": 0.3},
    ... ]
    >>> jamc.market_on(table, "2027-01-06").assets["ACME"].vol.times
    array([0.2, 1. ])
    """
    rows = market_rows(table)
    if as_of is None:
        if not dates_of(rows) and any(isinstance(row.tenor, str) for row in rows):
            raise ValueError("the market has no dates, so give as_of, from which its tenors count")
        as_of = max(dates_of(rows), default=datetime.date.today())
    day = DayMarket.of(rows_on(rows, as_of), as_of)
    if day.faults:
        raise ValueError("; ".join(list(dict.fromkeys(day.faults.values()))[:_MOST_NAMES_LISTED]))
    warn(_percent_doubts(day.rows))
    return day.market


def _percent_doubts(rows: list[MarketRow]) -> Iterator[str]:
    """One for each name and field."""
    large = {(x.name, x.field): x for x in rows if abs(x.value) >= PERCENT_FROM.get(x.field, np.inf)}
    for row in large.values():
        yield from percent_doubts(row.label, row.value, PERCENT_FROM[row.field])


class _Assembly:
    """Makes each name's parts, and leaves out those that are at fault with all that depend on them."""

    def __init__(self, rows: list[MarketRow], as_of: datetime.date) -> None:
        self.rows, self.values = rows, [row.value for row in rows]
        by_name: dict[str, list[Quote]] = {}
        of_pairs: list[Quote] = []
        for place, row in enumerate(rows):
            quote = Quote(place, row, field_named(row.field), years_to(row.tenor, as_of))
            (of_pairs if row.field == "correlation" else by_name.setdefault(row.name, [])).append(quote)
        self.quotes = {name: Quotes(name, by_name[name]) for name in sorted(by_name)}
        self.currencies = currencies_among(self.quotes)
        self.first = report_currency(self.quotes, self.currencies)
        priced = {name for name, own in self.quotes.items() if own.has(*CAUSES.keys() - OF_A_CREDIT)}
        movers = (priced | self.currencies | set(map(rate_of, self.currencies))) - {self.first}
        self.pairs = correlations.by_pair(of_pairs, movers, self.first)
        self.parts: dict[str, list[Part]] = {}
        self.faults: dict[str, str] = {}
        self._remarks: dict[str, list[str]] = {name: [] for name in self.quotes}

    def linear_market(self) -> CrossAsset:
        """With a `Linear` for each number that the rows feed."""
        for name in sorted(self.quotes, key=lambda x: (x != self.first, x not in self.currencies)):
            try:
                self.parts[name] = self._checked_parts(name)
            except ValueError as error:
                if name == self.first:
                    raise
                self.faults[name] = str(error)
        self._refuse_misspellings()
        self._leave_out({})
        motions = set(self._joined(self.parts)._motions)
        by_motion = correlations.correlation_faults(correlations.among(self.pairs, motions))
        self._leave_out({motion.removesuffix(rate_of("")): x for motion, x in by_motion.items()})
        self._leave_out(dict(self._variance_faults()))
        return self._joined(self.parts)

    def notes(self, market: CrossAsset) -> Iterator[str]:
        for name in self.parts:
            yield from self._remarks[name]
        expired = (quote for name in self.parts for quote in self.quotes[name].expired)
        motions = set(market._motions)
        certain = {rate_of(name) for name in market.currencies} - motions
        by_note = defaults_taken(self.quotes, list(market.parts)) | {
            "tenors that have passed are left out: {}": [
                quote.row.label for quote in expired if quote.field.stem != "cash_dividend"
            ],
            "a rate with no rate_vol is certain, so its correlations are left out: {}": [
                quote.row.name for pair, quote in self.pairs.items() if certain.intersection(pair)
            ],
        }
        for note, names in by_note.items():
            if names:
                more = f" and {len(names) - _MOST_NAMES_LISTED:,} more" * (len(names) > _MOST_NAMES_LISTED)
                yield note.format(", ".join(names[:_MOST_NAMES_LISTED]) + more)
        yield from correlations.pairs_left_out(set[Pair](market.correlation.pairs), motions)

    def _checked_parts(self, name: str) -> list[Part]:
        parts = parts_from(self.quotes[name], self.first, name in self.currencies, self._remarks[name])
        for part in parts:
            require_valid(name, evaluated(part, self.values), part, self.rows)
        return parts

    def _refuse_misspellings(self) -> None:
        """To leave out the dividends of "acme" would be to price ACME without them."""
        sound = {bare(name): name for name in self.parts}
        for name, fault in self.faults.items():
            if bare(name) in sound:
                raise ValueError(f"{fault}; if it is {sound[bare(name)]}, spell it so in every row")

    def _leave_out(self, faults: Mapping[str, str]) -> None:
        """Those names, and then all that are quoted in a currency that is not there."""
        for name in sorted(faults.keys() - {self.first}):
            self.faults[name] = faults[name]
            del self.parts[name]
        for name in list(self.parts):
            for currency in self.quotes[name].currencies - self.parts.keys():
                known = sorted(self.currencies & self.parts.keys())
                self.faults.setdefault(currency, f"{currency} has no rate; {nearest(currency, known)}")
                self.faults[name] = f"{name} is quoted in {currency}, and {self.faults[currency]}"
                del self.parts[name]

    def _variance_faults(self) -> Iterator[tuple[str, str]]:
        """A stochastic variance limits its spot's correlations with the rates that change its measure."""
        for name, (part, *_) in self.parts.items():
            if isinstance(getattr(part, "vol", None), StochasticVol):
                own = [] if isinstance(part, Currency) else self.quotes[name].currencies
                alone = evaluated(self._joined([self.first, *own, name]), self.values)
                for check in as_floats("", alone).checks():
                    if not np.all(check.holds):
                        yield name, f"the {check.field} of {name} must be {check.requirement}"

    def _joined(self, names: Any) -> CrossAsset:
        market = CrossAsset(*(part for name in dict.fromkeys(names) for part in self.parts[name]))
        pairs = correlations.among(self.pairs, set(market._motions))
        return replaced(market, correlation=correlations.linear_correlations(pairs))
