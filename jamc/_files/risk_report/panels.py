"""What only the page shows of a book: its plots, and the listings that go with them."""

from collections.abc import Sequence
from typing import NamedTuple

from jamc._files.risk_report import charts, rounding, summary
from jamc._files.risk_report.desk_units import Estimate, desk_change, grouped, move_of, total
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
    shared_decimals,
    trade_ids,
    with_errors,
)
from jamc._files.risk_report.periods import MONTH, shortest_period
from jamc._portfolio.risk.report import LIVE, RiskReport, Table

_MOST_PERIODS = 36


class Titled(NamedTuple):
    title: str
    content: charts.Plot | Listing


def ladder_curves(report: RiskReport, limit: int) -> tuple[list[Titled], str]:
    ladders, more = summary.ladders_by_name(report, limit)
    curves = []
    for name, rungs in ladders:
        known = [row for row in rungs if row["change"] is not None]
        cells = amounts("", map(summary.change_of, known), signed=True).cells
        points = [
            (
                row["spot_shift"],
                row["change"],
                _title(f"{clipped(name)} {rounding.shift(row['spot_shift'])}", cell),
            )
            for row, cell in zip(known, cells, strict=True)
        ]
        if any(change for _, change, _ in points):
            curves.append(Titled(clipped(name), charts.curve(points)))
    return curves, more


def vega_grids(report: RiskReport, limit: int) -> tuple[list[Titled], str]:
    """For each name that has a smile: its tenors down, and its strikes across."""
    smiles = [rows for rows in _bucketed(report) if _has_strikes(rows)]
    shown, more = largest(smiles, limit, _gross_risk, "smile")
    return [Titled(clipped(rows[0]["name"]), _vega_grid(rows)) for rows in shown], more


def risk_by_tenor(report: RiskReport, limit: int) -> tuple[list[Titled], str]:
    """For each curve, such as one of rates, forwards or volatilities."""
    curves = [rows for rows in _bucketed(report) if not _has_strikes(rows)]
    shown, more = largest(curves, limit, _gross_risk, "curve")
    return [_tenor_buckets(rows) for rows in shown], more


def history(report: RiskReport) -> charts.Plot | None:
    days = sorted((row for row in report.history if row["change"] is not None), key=lambda row: row["date"])
    if not any(row["change"] for row in days):
        return None
    cells = amounts("", map(summary.change_of, days), signed=True).cells
    slots = [
        charts.Slot(MONTH.label(MONTH.index_of(row["date"])), [(row["change"], _title(row["date"], cell))])
        for row, cell in zip(days, cells, strict=True)
    ]
    known = sorted(
        (x for x in report.value_at_risk if x["value_at_risk"] is not None), key=lambda x: x["confidence"]
    )
    return charts.columns(slots, [(-x["value_at_risk"], summary.confidence(x["confidence"])) for x in known])


def worst_days(report: RiskReport, limit: int) -> Listing:
    rows = sorted((x for x in report.history if (x["change"] or 0.0) < 0), key=lambda x: x["change"])[:limit]
    return listing(
        names("Worst days", (row["date"] for row in rows)),
        amounts("Change", map(summary.change_of, rows), signed=True),
    )


def flows_by_period(report: RiskReport) -> Titled | None:
    """What is received and what is paid, apart: netting them would hide both. The title is the period."""
    flows = [row for row in report.flows if row["amount"] and row["date"]]
    if not flows:
        return None
    dates = {row["date"] for row in flows} | {report.as_of}
    period = shortest_period(dates, _MOST_PERIODS)
    sums = {index: {"received": 0.0, "paid": 0.0} for index in period.span(dates)}
    for row in flows:
        sums[period.index_of(row["date"])]["received" if row["amount"] > 0 else "paid"] += row["amount"]
    slots = []
    for index, sides in sums.items():
        label, net = period.label(index), rounding.amount(sum(sides.values()), signed=True)
        titled = [
            (x, f"{label}: {rounding.amount(abs(x))} {side}, net {net}") for side, x in sides.items() if x
        ]
        slots.append(charts.Slot(label, titled))
    return Titled(period.name, charts.columns(slots))


def movers(report: RiskReport, limit: int) -> Listing:
    """The trades whose values changed most, each with its largest cause."""
    rows = sorted((x for x in report.trades if x["change"]), key=lambda trade: -abs(trade["change"]))[:limit]
    explain = grouped(report.explain, "trade")
    causes = (summary.main_cause(explain.get(trade["id"], [])) for trade in rows)
    return listing(
        trade_ids("Trade", (x["id"] for x in rows)),
        amounts("Change", (Estimate(x["change"]) for x in rows), signed=True),
        names("Largest cause", causes),
    )


def nearest_triggers(report: RiskReport, limit: int) -> Listing:
    live = [x for x in report.trades if x["status"] == LIVE and x["trigger_distance"] is not None]
    rows = sorted(live, key=lambda trade: abs(trade["trigger_distance"]))[:limit]
    return listing(
        trade_ids("Trade", (x["id"] for x in rows)),
        names("Trigger", (x["trigger"] for x in rows)),
        names("On", (x["trigger_date"] for x in rows)),
        figures("Away", (x["trigger_distance"] for x in rows), summary.signed_percent),
        more=and_more(len(live) - limit, "farther trade"),
    )


def _bucketed(report: RiskReport) -> list[Table]:
    """The rows of each curve or surface that the book depends on."""
    fields = grouped(report.net_risk, "field").values()
    groups = (rows for of_field in fields for rows in grouped(of_field, "name").values())
    return [rows for rows in groups if len(rows) > 1 and any(row["slope"] for row in rows)]


def _has_strikes(rows: Table) -> bool:
    return any(row["strike"] is not None for row in rows)


def _gross_risk(rows: Table) -> float:
    return sum(desk_change(row).size for row in rows)


def _tenor_buckets(rows: Table) -> Titled:
    name, field = clipped(rows[0]["name"]), rows[0]["field"]
    tenors = names("Tenor", (_tenor_text(row["tenor"]) for row in rows))
    changes = with_errors(amounts("Change", map(desk_change, rows), signed=True))
    return Titled(f"{name} {field.replace('_', ' ')}, {move_of(field).label}", listing(tenors, *changes))


def _tenor_text(tenor: str | float | None) -> str:
    return tenor if isinstance(tenor, str) else "any" if tenor is None else f"{tenor:.4g}y"


def _vega_grid(rows: Table) -> Listing:
    by_tenor = grouped(rows, "tenor")
    strikes = sorted({row["strike"] for row in rows}, key=lambda strike: (strike is None, strike))
    vegas = [{row["strike"]: desk_change(row) for row in of_tenor} for of_tenor in by_tenor.values()]
    decimals = shared_decimals([vega for by_strike in vegas for vega in by_strike.values()])

    def column(heading: str, estimates: Sequence[Estimate]) -> Column:
        return amounts(heading, estimates, signed=True, decimals=decimals)

    cells = [
        column(rounding.level(x) or "Any strike", [row.get(x, Estimate()) for row in vegas]) for x in strikes
    ]
    # The sums have no value to shade, since they would outweigh every cell.
    sums = Column("Sum", [Cell(x.text) for x in column("", [total(row.values()) for row in vegas]).cells])
    tenors = names("Tenor", map(_tenor_text, by_tenor))
    return listing(tenors, *cells, *[sums] * (len(strikes) > 1))


def _title(label: str, cell: Cell) -> str:
    return f"{label}: {cell.with_error}"
