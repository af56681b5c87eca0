"""Market data as a long table: one number a row, for any number of days."""

import datetime
import math
import numbers
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..._core.names import JOINER, nearest, require_name
from ..._market.calendars import as_date
from ..._market.dates import day_of
from ..._market.fixings import Fixings, Series
from .market_fields import AnyTenor, field_named, require_place, require_tenor, years_to

_MOST_DATES_LISTED = 6


class MarketRow(NamedTuple):
    """One number of the market. With no `date`, `tenor` or `strike` it holds for all.

    Attributes:
        name: A currency or an underlying; for a correlation, two of them as "ACME/BOLT".
        tenor: As it was given: "3M", a number of years, or a date as ISO text.
        currency: That of a price.
    """

    date: datetime.date | None
    name: str
    field: str
    tenor: AnyTenor
    strike: float | None
    value: float
    currency: str | None

    @property
    def key(self) -> tuple[str, str, AnyTenor, float | None]:
        return self.name, self.field, self.tenor, self.strike

    @property
    def label(self) -> str:
        """For messages."""
        tenor = f"{self.tenor:g} years" if isinstance(self.tenor, float) else self.tenor
        places = [*filter(None, [tenor]), *([] if self.strike is None else [f"strike {self.strike:g}"])]
        return f"{self.name} {self.field}" + f" at {', '.join(places)}" * bool(places)

    def identity(self, as_of: datetime.date) -> tuple[Any, ...]:
        """The same for all spellings of one number, as "12M" and "1Y", or "A/B" and "B/A"."""
        return names_in(self.name), field_named(self.field), years_to(self.tenor, as_of), self.strike


def names_in(name: str) -> tuple[str, ...]:
    """The one name, or the two of a pair in alphabetical order."""
    return tuple(sorted(part.strip() for part in name.split(JOINER)))


def bare(name: str) -> str:
    """Without case or punctuation. Two names that are then the same are likely to mean one thing."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def market_rows(table: Any) -> list[MarketRow]:
    """From a pandas frame or a list of dicts that have a market file's columns, or from rows."""
    rows = []
    for number, record in enumerate(records_of("the market", table, MarketRow._fields), 1):
        try:
            rows.append(market_row(record))
        except ValueError as error:
            raise row_error("the market", number, record, error) from None
    return rows


def market_row(record: Mapping[str, Any]) -> MarketRow:
    """From a record that has no blank cells."""
    require_cells(record, "name", "field", "value")
    name, field = text_in(record, "name"), text_in(record, "field")
    tenor, strike = tenor_in(record), number_in(record, "strike") if "strike" in record else None
    require_place(field_named(field), tenor, strike)
    if field == "correlation" and not (len(pair := names_in(name)) == 2 and all(pair)):
        raise ValueError(f"a correlation takes two names, as 'ACME{JOINER}BOLT'")
    if field != "correlation" and JOINER in name:
        raise ValueError(
            f"only a correlation takes two names; for EUR{JOINER}USD give the name EUR, with the currency USD"
        )
    if field == "cash_dividend" and tenor is None:
        raise ValueError("a cash_dividend needs its ex-date, as the tenor")
    return MarketRow(
        date_of("date", record["date"]) if "date" in record else None,
        name,
        field,
        tenor,
        strike,
        number_in(record, "value"),
        text_in(record, "currency") if "currency" in record else None,
    )


def dates_of(rows: Iterable[MarketRow]) -> list[datetime.date]:
    return sorted({row.date for row in rows if row.date is not None})


def rows_on(rows: Collection[MarketRow], day: Any) -> list[MarketRow]:
    """Those of that day, and those that have no date."""
    date, dates = date_of("the market's day", day), dates_of(rows)
    if dates and date not in dates:
        closest = sorted(sorted(dates, key=lambda other: abs(other - date))[:_MOST_DATES_LISTED])
        among = f", among {len(dates):,} from {dates[0]} to {dates[-1]}" * (closest != dates)
        raise ValueError(f"the market has no rows of {date}; it has {', '.join(map(str, closest))}{among}")
    return [row for row in rows if row.date in (date, None)]


def spot_fixings(rows: Iterable[MarketRow]) -> Fixings:
    """Each `spot` that has a date is that day's fixing."""
    by_name: dict[str, list[tuple[datetime.date, float]]] = {}
    for row in rows:
        if row.field == "spot" and row.date is not None:
            by_name.setdefault(row.name, []).append((row.date, row.value))
    return {name: Series.of(name, pairs) for name, pairs in by_name.items()}


def distinct_rows(rows: Iterable[MarketRow], as_of: datetime.date) -> list[MarketRow]:
    """One row for each number. Those that repeat it must agree."""
    distinct: dict[tuple[Any, ...], MarketRow] = {}
    for row in rows:
        first = distinct.setdefault(identity := row.identity(as_of), row)
        if first.value != row.value or len({first.currency, row.currency} - {None}) > 1:
            one, other = (f"{x.value!r} {x.currency or ''}".strip() for x in (first, row))
            again = "" if row.label == first.label else f", for {row.label},"
            raise ValueError(f"the market gives {first.label} as {one} and{again} as {other}")
        if row.currency and not first.currency:
            distinct[identity] = first._replace(currency=row.currency)
    return list(distinct.values())


def records_of(what: str, table: Any, columns: Collection[str]) -> Iterator[dict[str, Any]]:
    """Each row of a table, without its blank cells."""
    if hasattr(table, "columns"):
        table = table.reset_index(drop=not set(table.index.names) <= set(columns)).to_dict("records")
    if not isinstance(table, list | tuple):
        raise ValueError(f"{what} must be a list of dicts or a pandas table, got {type(table).__name__}")
    for given in table:
        record = given._asdict() if isinstance(given, MarketRow) else given
        if not isinstance(record, Mapping):
            raise ValueError(f"each row of {what} must be a dict, got {type(record).__name__}")
        # A misspelt column would be lost in silence. Any other is the user's own.
        for column in record.keys() - columns:
            if (meant := str(column).strip().lower().removesuffix("s")) in columns and meant not in record:
                raise ValueError(f"{what} has the column {column!r}; {nearest(meant, columns)}")
        yield {column: record[column] for column in columns if not _is_blank(record.get(column))}


def row_error(what: str, number: int, record: Mapping[str, Any], error: ValueError) -> ValueError:
    shown = ", ".join(repr(str(record[x])[:40]) for x in ("scenario", "name", "field") if x in record)
    return ValueError(f"row {number} of {what}{f' ({shown})' * bool(shown)}: {error}")


def require_cells(record: Mapping[str, Any], *columns: str) -> None:
    for column in columns:
        if column not in record:
            raise ValueError(f"it has no {column}")


def text_in(record: Mapping[str, Any], column: str) -> str:
    require_name(f"the {column}", record[column])
    return record[column].strip()


def number_in(record: Mapping[str, Any], column: str) -> float:
    value = record[column]
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) and math.isfinite(value)):
        raise ValueError(f"the {column} must be a number, got {value!r}")
    return float(value)


def tenor_in(record: Mapping[str, Any]) -> AnyTenor:
    if (given := record.get("tenor")) is None:
        return None
    tenor: str | float
    if isinstance(given, str):
        tenor = given.strip()
        # In a column that also has "3M", pandas reads 0.5 as text.
        with suppress(ValueError):
            tenor = float(tenor)
    elif isinstance(given, datetime.date | np.datetime64):
        tenor = date_of("the tenor", given).isoformat()
    else:
        tenor = number_in(record, "tenor")
    require_tenor(tenor)
    return tenor


def date_of(what: str, given: Any) -> datetime.date:
    return given if type(given) is datetime.date else as_date(day_of(what, given))


def _is_blank(cell: Any) -> bool:
    if cell is None or isinstance(cell, str):
        return not (cell or "").strip()
    # NaN and NaT differ from themselves. So does the NA of pandas, but it will not say so.
    is_scalar = isinstance(cell, numbers.Real | datetime.date | np.generic)
    return type(cell).__name__ == "NAType" or (is_scalar and bool(cell != cell))
