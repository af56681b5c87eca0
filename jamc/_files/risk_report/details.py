"""All that a report says of each trade, as listings."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from jamc._files.risk_report import rounding, summary
from jamc._files.risk_report.desk_units import Estimate, cross_gammas, grouped, other_sensitivities, total
from jamc._files.risk_report.listing import (
    Cell,
    Column,
    Listing,
    amounts,
    and_more,
    clipped,
    figures,
    largest,
    listing,
    names,
    with_errors,
)
from jamc._files.risk_report.periods import shortest_period
from jamc._portfolio.risk.report import RiskReport, Table

_TABLES = ("flows", "endings", "triggers", "risk", "gamma", "scenarios", "explain")
_MOST_DATES, _MOST_ROWS, _LONGEST_CONDITION = 16, 48, 200


class TradeDetails(NamedTuple):
    place: int  # In the book, from 1.
    trade: dict[str, Any]
    value: Cell
    change: Cell
    facts: list[tuple[str, str]]
    flows: Listing
    endings: Listing
    triggers: Listing
    greeks: Listing
    sensitivities: Listing
    scenarios: Listing
    explained: Listing


def trade_details(report: RiskReport) -> Iterator[TradeDetails]:
    by_trade = {name: grouped(getattr(report, name), "trade") for name in _TABLES}
    values = amounts("", (Estimate(x["value"], x["stderr"]) for x in report.trades)).cells
    changes = amounts("", (Estimate(x["change"]) for x in report.trades), signed=True).cells
    for place, (trade, value, change) in enumerate(zip(report.trades, values, changes, strict=True), 1):
        own = {name: by_trade[name].get(trade["id"], []) for name in _TABLES}
        others = other_sensitivities(own["risk"]) + cross_gammas(own["risk"], own["gamma"])
        yield TradeDetails(
            place,
            trade,
            value,
            change,
            _facts(trade, report.currency),
            _flows(own["flows"]),
            _endings(own["endings"]),
            _triggers(own["triggers"]),
            summary.greeks(own["risk"], own["gamma"], _MOST_ROWS),
            summary.sensitivities(others, _MOST_ROWS),
            _scenarios(own["scenarios"]),
            summary.explained(own["explain"]),
        )


def _facts(trade: dict[str, Any], currency: str) -> list[tuple[str, str]]:
    def with_error(estimate: Estimate, signed: bool = False) -> str:
        return amounts("", [estimate], signed=signed).cells[0].with_error

    facts = {
        "Quantity": rounding.level(trade["quantity"]),
        "Price": summary.price_of(trade, currency),
        "Value": with_error(Estimate(trade["value"], trade["stderr"])),
        "Theta, a day": with_error(summary.daily_theta(trade), signed=True),
        "Expected life": summary.years(trade["expected_life"] or None),
    }
    return [(label, text) for label, text in facts.items() if text]


def _flows(flows: Table) -> Listing:
    rows, more = _by_date_and_clause([row for row in flows if row["amount"] or row["present_value"]])
    expected = (total(Estimate(x["amount"]) for x in parts) for *_, parts in rows)
    present = (total(Estimate(x["present_value"], x["stderr"]) for x in parts) for *_, parts in rows)
    return listing(
        names("Paid", (when for when, _, _ in rows)),
        names("Clause", (clause for _, clause, _ in rows)),
        amounts("Expected", expected, signed=True),
        *with_errors(amounts("Present value", present, signed=True)),
        more=more,
    )


def _endings(endings: Table) -> Listing:
    rows, more = _by_date_and_clause([row for row in endings if row["probability"]])
    return listing(
        names("Ends", (when for when, _, _ in rows)),
        names("By", (clause for _, clause, _ in rows)),
        figures("Chance", (sum(x["probability"] for x in parts) for *_, parts in rows), rounding.percent),
        more=more,
    )


def _triggers(triggers: Table) -> Listing:
    rows = triggers[:_MOST_ROWS]
    return listing(
        names("Clause", (row["clause"] for row in rows)),
        Column(
            "Condition", [Cell(clipped(row["condition"] or "", _LONGEST_CONDITION)) for row in rows], "prose"
        ),
        names("On", (row["date"] for row in rows)),
        figures("Away", (row["distance"] for row in rows), summary.signed_percent),
        more=and_more(len(triggers) - _MOST_ROWS, "more trigger"),
    )


def _scenarios(scenarios: Table) -> Listing:
    moved = [row for row in scenarios if row["change"]]
    rows, more = largest(moved, _MOST_DATES, lambda row: abs(row["change"]), "scenario")
    return listing(
        names("Scenario", (row["scenario"] for row in rows)),
        *with_errors(amounts("Change", map(summary.change_of, rows), signed=True)),
        more=more,
    )


def _by_date_and_clause(rows: Table) -> tuple[list[tuple[str, str, Table]], str]:
    """In the order of time. A clause with many dates, such as an American right, has them in periods."""
    groups: dict[tuple[str, str], Table] = defaultdict(list)
    for clause, of_clause in grouped(rows, "clause").items():
        dates = {row["date"] for row in of_clause if row["date"]}
        period = shortest_period(dates, _MOST_DATES) if len(dates) > _MOST_DATES else None
        for row in of_clause:
            when = period.label(period.index_of(row["date"])) if period and row["date"] else row["date"] or ""
            groups[when, clause].append(row)
    found = [(when, clause, parts) for (when, clause), parts in groups.items()]
    found.sort(key=lambda group: min(row["date"] or "" for row in group[2]))
    return found[:_MOST_ROWS], and_more(len(found) - _MOST_ROWS, "later row")
