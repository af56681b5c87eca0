"""The headline figures and the listings of a book. A `limit` is the most rows that one has."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from jamc._files.risk_report import rounding
from jamc._files.risk_report.desk_units import (
    Estimate,
    Sensitivity,
    greeks_by_name,
    grouped,
    total,
)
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
from jamc._market.years import DAYS_IN_A_YEAR
from jamc._portfolio.risk.report import ALL, ERROR, LIVE, RiskReport, Table

signed_percent = partial(rounding.percent, signed=True)


class Headline(NamedTuple):
    label: str
    figure: Cell
    detail: str = ""
    is_change: bool = False


def headlines(report: RiskReport) -> list[Headline]:
    """The value, its change, theta and the value at risk: those that the report has."""
    good = [trade for trade in report.trades if trade["status"] != ERROR]
    if not good:
        return []
    value = amounts("", [Estimate(report.value, report.stderr)]).cells[0]
    bad = len(report.bad_trades)
    found = [Headline("Value", value, f"without {rounding.counted(bad, 'bad trade')}" * bool(bad))]
    if report.since is not None:
        change = _sum_over(good, f"Change since {report.since}", [Estimate(x["change"]) for x in good])
        cause = main_cause(report.net_explain)
        found.append(change._replace(detail=change.detail or (cause and f"largest cause: {cause}")))
    found.append(_sum_over(good, "Theta, a day", [daily_theta(trade) for trade in good]))
    if report.value_at_risk:
        row = max(report.value_at_risk, key=lambda row: row["confidence"])
        loss = amounts("", [Estimate(row["value_at_risk"], row["stderr"])]).cells[0]
        label = f"Value at risk, {confidence(row['confidence'])}"
        found.append(Headline(label, loss, f"one day, from {rounding.level(row['days'])} days of history"))
    return [headline for headline in found if headline.figure.text]


def census(report: RiskReport) -> str:
    """As "6 trades: 5 live, 1 called"."""
    counts = Counter("bad" if trade["status"] == ERROR else trade["status"] for trade in report.trades)
    kinds = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
    return rounding.counted(len(report.trades), "trade") + f": {kinds}" * bool(kinds)


def notes(report: RiskReport) -> list[str]:
    """The report's own, then the caveats of live trades."""
    caveats = (x for x in report.trades if x["note"] and x["status"] == LIVE)
    return [*report.notes, *map(note_of, caveats)]


def note_of(trade: dict[str, Any]) -> str:
    return f"{clipped(trade['id'])}: {trade['note'] or 'no reason was given'}"


def daily_theta(trade: dict[str, Any]) -> Estimate:
    return Estimate(trade["theta"], trade["theta_stderr"]).times(1 / DAYS_IN_A_YEAR)


def status_of(trade: dict[str, Any]) -> str:
    return " ".join(filter(None, (trade["status"], trade["ended"])))


def trades(report: RiskReport, limit: int, *, brief: bool = False) -> Listing:
    """What matters most comes first, for a narrow window. If it is `brief`, it fits 80 columns."""
    rows, more = largest(report.trades, limit, lambda trade: abs(trade["value"] or 0.0), "trade")
    position = (
        names("Product", (x["product"] for x in rows)),
        figures("Quantity", (x["quantity"] for x in rows), rounding.level),
        Column("Price", [Cell(price_of(x, report.currency)) for x in rows]),
    )
    theta = amounts("Theta, a day", map(daily_theta, rows), signed=True)
    return listing(
        trade_ids("Trade", (x["id"] for x in rows)),
        *with_errors(amounts("Value", (Estimate(x["value"], x["stderr"]) for x in rows))),
        amounts("Change", (Estimate(x["change"]) for x in rows), signed=True),
        *(() if brief else [theta]),
        Column("Status", [Cell(x["status"] if brief else status_of(x)) for x in rows], "status"),
        figures("Life", (x["expected_life"] if x["status"] == LIVE else None for x in rows), years),
        names("Next trigger", (x["trigger"] for x in rows)),
        *(() if brief else [names("On", (x["trigger_date"] for x in rows))]),
        figures("Away", (x["trigger_distance"] for x in rows), signed_percent),
        *(() if brief else position),
        more=more,
    )


def price_of(trade: dict[str, Any], currency: str) -> str:
    """With its currency, if that is not the report's."""
    is_foreign = trade["price"] is not None and trade["currency"] not in (None, currency)
    return f"{trade['currency']} " * is_foreign + rounding.amount(trade["price"])


def years(time: float | None) -> str:
    return "" if time is None else f"{time:.2f}y"


def greeks(risk: Table, gamma: Table, limit: int | None) -> Listing:
    """The largest underlyings first, and no total: deltas of different names do not add up."""
    by_size = sorted(greeks_by_name(risk, gamma), key=lambda x: -x.delta.size - x.vega.size)
    rows = by_size[:limit]
    return listing(
        names("Name", (x.name for x in rows)),
        figures("Spot", (x.spot for x in rows), rounding.level),
        *with_errors(amounts("Delta, 1%", (x.delta for x in rows), signed=True)),
        *with_errors(amounts("Gamma, 1%", (x.gamma for x in rows), signed=True)),
        *with_errors(amounts("Vega, 1 pt", (x.vega for x in rows), signed=True)),
        more=and_more(len(by_size) - len(rows), "smaller name"),
    )


def sensitivities(found: Sequence[Sensitivity], limit: int | None) -> Listing:
    # Most pairs of a large market are in no trade together.
    rows, more = largest([x for x in found if x.change.value != 0], limit, lambda x: x.change.size, "figure")
    return listing(
        names("Name", (x.name for x in rows)),
        names("Risk", (x.field.replace("_", " ") for x in rows)),
        names("Move", (x.move for x in rows)),
        *with_errors(amounts("Change", (x.change for x in rows), signed=True)),
        more=more,
    )


def explained(explain: Table) -> Listing:
    """The causes that moved the value, and their total."""
    rows = [row for row in explain if row["amount"] != 0]
    if not rows:
        return listing()
    parts = [Estimate(row["amount"], row["stderr"]) for row in rows]
    # The causes' errors largely cancel, so their sum would say little of the total's.
    change = Estimate(total(parts).value)
    return listing(
        names("Cause", [*(row["cause"] for row in rows), "total"]),
        *with_errors(amounts("Amount", [*parts, change], signed=True)),
        has_total=True,
    )


def spot_and_vol_ladder(report: RiskReport) -> Listing:
    """All spots move together across, and all volatilities down."""
    by_vol = grouped([row for row in report.ladder if row["name"] == ALL], "vol_shift")
    rungs = {rounding.shift(shift, " pt"): by_vol[shift] for shift in sorted(by_vol, reverse=True)}
    return _ladder("Vol", list(rungs.items()))


def ladders_by_name(report: RiskReport, limit: int | None) -> tuple[list[tuple[str, Table]], str]:
    by_name = grouped([row for row in report.ladder if row["name"] != ALL], "name")
    return largest(list(by_name.items()), limit, lambda x: max(abs(y["change"] or 0.0) for y in x[1]), "name")


def spot_ladder(report: RiskReport, limit: int | None) -> Listing:
    """One spot moves at a time."""
    return _ladder("Name", *ladders_by_name(report, limit))


def scenarios(report: RiskReport, limit: int | None) -> Listing:
    rows, more = largest(report.net_scenarios, limit, lambda row: abs(row["change"] or 0.0), "scenario")
    losses = grouped([row for row in report.scenarios if (row["change"] or 0.0) < 0], "scenario")
    no_loss = {"trade": "", "change": None, "stderr": None}
    worst = [min(losses.get(row["scenario"], [no_loss]), key=lambda x: x["change"]) for row in rows]
    return listing(
        names("Scenario", (row["scenario"] for row in rows)),
        *with_errors(amounts("Change", map(change_of, rows), signed=True)),
        trade_ids("Worst trade", (row["trade"] for row in worst)),
        amounts("Its change", map(change_of, worst), signed=True),
        more=more,
    )


def value_at_risk(report: RiskReport) -> Listing:
    rows = report.value_at_risk
    return listing(
        names("Confidence", (confidence(row["confidence"]) for row in rows)),
        *with_errors(
            amounts("Value at risk", (Estimate(row["value_at_risk"], row["stderr"]) for row in rows))
        ),
        amounts("Expected shortfall", (Estimate(row["expected_shortfall"]) for row in rows)),
    )


def next_flows(report: RiskReport, limit: int) -> Listing:
    """The earliest, and on one day the largest first."""
    flows = [row for row in report.flows if row["amount"] and row["date"]]
    rows = sorted(flows, key=lambda row: (row["date"], -abs(row["amount"])))[:limit]
    return listing(
        names("Date", (row["date"] for row in rows)),
        trade_ids("Trade", (row["trade"] for row in rows)),
        names("Clause", (row["clause"] for row in rows)),
        amounts("Expected", (Estimate(row["amount"]) for row in rows), signed=True),
        more=and_more(len(flows) - limit, "later flow"),
    )


def main_cause(explain: Table) -> str:
    row = max(explain, key=lambda row: abs(row["amount"] or 0.0), default=None)
    if row is None or not row["amount"]:
        return ""
    part = amounts("", [Estimate(row["amount"], row["stderr"])], signed=True).cells[0]
    return f"{row['cause']}, {part.text}"


def change_of(row: dict[str, Any]) -> Estimate:
    return Estimate(row["change"], row["stderr"])


def _sum_over(trades: Table, label: str, parts: Sequence[Estimate]) -> Headline:
    """The sum of the figures that are known. It says so if a live trade has none."""
    missing = sum(x.value is None and trade["status"] == LIVE for trade, x in zip(trades, parts, strict=True))
    figure = amounts("", [total(x for x in parts if x.value is not None)], signed=True).cells[0]
    return Headline(label, figure, f"without {rounding.counted(missing, 'live trade')}" * bool(missing), True)


def _ladder(heading: str, rungs: Sequence[tuple[str, Table]], more: str = "") -> Listing:
    changes = [{row["spot_shift"]: change_of(row) for row in rows} for _, rows in rungs]
    decimals = shared_decimals([change for by_shift in changes for change in by_shift.values()])
    columns = (
        amounts(
            rounding.shift(shift), (x.get(shift, Estimate()) for x in changes), signed=True, decimals=decimals
        )
        for shift in sorted({shift for by_shift in changes for shift in by_shift})
    )
    return listing(names(heading, (label for label, _ in rungs)), *columns, more=more)


def confidence(share: float) -> str:
    return f"{100 * share:g}%"
