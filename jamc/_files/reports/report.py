"""Rows and their outcomes to the columns that the user sees."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from jamc._files.books.market import underlying_key
from jamc._files.books.records import OK, BadRow, Book, Outcome, Quote, Stock, Terms, Trade

GREEKS = ("delta", "gamma", "vega", "rho", "theta")
UNIT_FIGURES = ("value", "stderr", *GREEKS)
POSITION_FIGURES = tuple(f"position_{name}" for name in UNIT_FIGURES)
GREEK_ERRORS = tuple(f"{name}_stderr" for name in GREEKS)
# Standard errors have no total: how they add up depends on whether the trades share their paths.
_TOTALLED = tuple(name for name in POSITION_FIGURES if name != "position_stderr")
_PER_UNDERLYING = ("position_delta", "position_gamma")
_ACROSS_UNDERLYINGS = tuple(name for name in _TOTALLED if name not in _PER_UNDERLYING)
_CONTRACT = ("type", "strike", "maturity")
_OTHER_TERMS = ("underlying", "style", "expiry", "spot", "rate", "dividend_yield", "other_terms")

Entry = Mapping[str, str | float]


@dataclass(frozen=True)
class Report:
    """One entry for each row of the input. A figure that an entry lacks is left empty."""

    columns: tuple[str, ...]
    entries: tuple[Entry, ...]
    printed_columns: tuple[str, ...]
    totals: tuple[Entry, ...] = ()

    @property
    def bad_rows(self) -> int:
        return sum(entry["status"] != OK for entry in self.entries)


def risk_report(book: Book[Trade], outcomes: Mapping[int, Outcome]) -> Report:
    """Figures per unit, then the position's. `outcomes` holds `UNIT_FIGURES` for each of `good_rows`."""
    entries = []
    for row, entry in _entries(book, outcomes):
        if isinstance(row, Trade):
            entry["vol"] = row.vol
        if isinstance(row, Trade | Stock):
            entry.update(quantity=row.quantity, multiplier=row.multiplier)
            for name in UNIT_FIGURES:
                if isinstance(figure := entry.get(name), float):
                    size = abs(row.quantity) if name == "stderr" else row.quantity
                    entry[f"position_{name}"] = size * row.multiplier * figure
        entries.append(entry)
    figures = ("id", *UNIT_FIGURES, "status", "quantity", *POSITION_FIGURES)
    scale = ("multiplier",) * any(entry.get("multiplier", 1) != 1 for entry in entries)
    return Report(
        columns=(*figures, *_CONTRACT, *_OTHER_TERMS, "vol", "multiplier", "method", *GREEK_ERRORS),
        entries=tuple(entries),
        printed_columns=("id", "value", "stderr", "quantity", *_TOTALLED, *_CONTRACT, *scale, "status"),
        totals=_totals(entries),
    )


def vol_report(book: Book[Quote], outcomes: Mapping[int, Outcome]) -> Report:
    """Implied volatilities and their errors, which `outcomes` holds, then the quotes behind them."""
    entries = tuple(
        entry | ({"price": row.price} if isinstance(row, Quote) else {})
        for row, entry in _entries(book, outcomes)
    )
    figures, quoted = ("implied_vol", "stderr"), (*_CONTRACT, "price")
    columns = ("id", *figures, "status", *quoted, *_OTHER_TERMS, "method")
    return Report(columns, entries, ("id", *quoted, *figures, "status"))


def _entries(
    book: Book[Any], outcomes: Mapping[int, Outcome]
) -> Iterator[tuple[Any, dict[str, str | float]]]:
    for index, row in enumerate(book.rows):
        if isinstance(row, BadRow):
            yield row, {"id": row.id, "status": row.status, "underlying": row.underlying}
        elif isinstance(row, Stock):
            figures = dict.fromkeys((*UNIT_FIGURES, *GREEK_ERRORS), 0.0) | {"value": row.spot, "delta": 1.0}
            terms = {"type": "stock", "underlying": row.underlying, "spot": row.spot}
            yield row, {"id": row.id, **figures, "status": OK, **terms}  # type: ignore[dict-item]
        else:
            yield row, {"id": row.id, **_figures(outcomes[index], row.terms), **_terms(row.terms)}


def _figures(outcome: Outcome, terms: Terms) -> Entry:
    found = dict(outcome.figures)
    if terms.maturity == 0 and terms.on == "spot" and terms.spot == terms.strike:
        # Gamma is undefined at the payoff's kink.
        found = {name: value for name, value in found.items() if not name.startswith("gamma")}
    figures = {name: float(value) for name, value in found.items() if math.isfinite(value)}
    lost = [name for name in found if name not in figures]
    status = f"{lost[0]}: the result is not finite" if lost and outcome.status == OK else outcome.status
    return {**figures, "status": status, "method": outcome.method}


def _terms(terms: Terms) -> Entry:
    named = (*_CONTRACT, "underlying", "style", "spot", "rate", "dividend_yield")
    entry = {name: getattr(terms, name) for name in named}
    return entry | {"expiry": str(terms.expiry or ""), "other_terms": "; ".join(_other_terms(terms))}


def _other_terms(terms: Terms) -> Iterator[str]:
    if terms.dates is not None and (terms.style == "bermudan" or terms.dates > 1):
        yield f"{terms.dates} dates"
    if terms.on != "spot":
        yield f"on the {terms.on}" + (f" of the last {terms.window}" if terms.window else "")
    if terms.fixings:
        yield f"{len(terms.fixings)} fixings from {terms.fixings[0]:.4g} to {terms.fixings[-1]:.4g} years"
    if terms.past:
        yield f"{len(terms.past)} past fixings with a mean of {sum(terms.past) / len(terms.past):g}"
    if barrier := terms.barrier:
        watched = "at all times" if barrier.dates is None else f"on {barrier.dates} dates"
        yield f"{barrier.type} at {barrier.level:g} {watched}" + (
            f", rebate {barrier.rebate:g}" if barrier.rebate else ""
        )
    for time, amount in terms.cash_dividends:
        yield f"dividend {amount:g} at {time:.4g} years"


def _totals(entries: Sequence[Entry]) -> tuple[Entry, ...]:
    """A total for each underlying, then an overall one without delta and gamma, which do not add up."""
    groups = defaultdict(list)
    for entry in entries:
        groups[underlying_key(str(entry["underlying"]))].append(entry)
    priced = [group for group in groups.values() if any(entry["status"] == OK for entry in group)]
    if len(priced) < 2:
        return (_total("total", entries),)
    each = (_total(f"total {group[0]['underlying'] or 'unnamed'}", group) for group in priced)
    return (*each, _total("total", entries))


def _total(label: str, entries: Sequence[Entry]) -> Entry:
    good = [entry for entry in entries if entry["status"] == OK]
    # Where a row names no underlying, only its spot can tell it from another.
    underlyings = {underlying_key(str(entry["underlying"])) or entry["spot"] for entry in good}
    names = _TOTALLED if len(underlyings) == 1 else _ACROSS_UNDERLYINGS
    sums = {
        name: sum(float(entry[name]) for entry in good)
        for name in names
        if good and all(name in entry for entry in good)
    }
    caveat = (
        f"leaves out {len(entries) - len(good)} of {len(entries)} rows" if len(good) < len(entries) else ""
    )
    return {"id": label, **sums, "status": caveat}
