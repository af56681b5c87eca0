"""Rows and their outcomes to the columns that the user sees."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from jamc._cli.records import OK, BadRow, Book, Outcome, Quote, Record, Trade

GREEKS = ("delta", "gamma", "vega", "rho", "theta")
UNIT_FIGURES = ("value", "stderr", *GREEKS)
POSITION_FIGURES = tuple(f"position_{name}" for name in UNIT_FIGURES)

Entry = Mapping[str, str | float]


@dataclass(frozen=True)
class Report:
    """One entry for each row of the input. A figure that an entry lacks is left empty."""

    columns: tuple[str, ...]
    entries: tuple[Entry, ...]
    printed_columns: tuple[str, ...]
    totalled_columns: tuple[str, ...] = ()

    @property
    def bad_rows(self) -> int:
        return sum(entry["status"] != OK for entry in self.entries)


def risk_report(book: Book[Trade], outcomes: Mapping[int, Outcome]) -> Report:
    """Figures per unit, then the position's. `outcomes` holds `UNIT_FIGURES` for each of `good_rows`."""
    entries = []
    for trade, entry in _entries(book, outcomes):
        if trade is not None:
            entry["quantity"] = trade.quantity
            for name in UNIT_FIGURES:
                if isinstance(figure := entry.get(name), float):
                    size = abs(trade.quantity) if name == "stderr" else trade.quantity
                    entry[f"position_{name}"] = size * figure
        entries.append(entry)
    # Standard errors have no total: how they add up depends on whether the trades share their paths.
    totalled = tuple(name for name in POSITION_FIGURES if name != "position_stderr")
    return Report(
        columns=("id", *UNIT_FIGURES, "status", "quantity", *POSITION_FIGURES),
        entries=tuple(entries),
        printed_columns=("id", "value", "stderr", "quantity", *totalled, "status"),
        totalled_columns=totalled,
    )


def vol_report(book: Book[Quote], outcomes: Mapping[int, Outcome]) -> Report:
    """Implied volatilities and their errors, which `outcomes` holds, then the quotes behind them."""
    entries = []
    for quote, entry in _entries(book, outcomes):
        if quote is not None:
            terms = quote.terms
            entry.update(type=terms.type, strike=terms.strike, maturity=terms.maturity, price=quote.price)
        entries.append(entry)
    figures, quoted = ("implied_vol", "stderr"), ("type", "strike", "maturity", "price")
    return Report(("id", *figures, "status", *quoted), tuple(entries), ("id", *quoted, *figures, "status"))


def _entries(
    book: Book[Record], outcomes: Mapping[int, Outcome]
) -> Iterator[tuple[Record | None, dict[str, str | float]]]:
    for index, row in enumerate(book.rows):
        if isinstance(row, BadRow):
            yield None, {"id": row.id, "status": row.status}
            continue
        outcome = outcomes[index]
        figures = {name: float(value) for name, value in outcome.figures.items() if math.isfinite(value)}
        lost = [name for name in outcome.figures if name not in figures]
        status = f"{lost[0]}: the result is not finite" if lost and outcome.status == OK else outcome.status
        yield row, {"id": row.id, **figures, "status": status}
