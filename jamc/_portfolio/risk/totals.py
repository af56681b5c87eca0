"""A book's tables, from those of its trades."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._core.checks import as_floats
from ..._core.compiling.stages import stage
from ..._history.timing import years_from
from ..._market.calendars import DAY
from ..._market.curve import accrued
from ..._models.rates.hull_white import HullWhite
from .explain import CAUSES
from .market_rows import DayMarket
from .moves import Rung
from .report import Table
from .trade_tables import TradeTables

CONFIDENCES = (0.95, 0.99)

_accrued = stage(accrued)


def book_tables(
    trades: dict[str, TradeTables],
    day: DayMarket,
    rungs: Sequence[Rung],
    scenarios: Sequence[str],
    days: Sequence[str],
) -> dict[str, Table]:
    """All but that of the trades themselves. Each trade's moves are the `rungs`, and then the `scenarios`."""
    names = ("flows", "endings", "triggers", "risk", "gamma", "explain")
    tables = {name: [row for trade in trades.values() for row in getattr(trade, name)] for name in names}
    moved = sum((trade.scenarios for trade in trades.values()), np.zeros((2, len(rungs) + len(scenarios))))
    history = _changes(
        "date", days, sum((trade.history for trade in trades.values()), np.zeros((2, len(days))))
    )
    places = {row.key: place for place, row in enumerate(day.rows)}
    net_risk = _netted(tables["risk"], ("name", "field", "tenor", "strike", "value"), "slope")
    return tables | {
        "flows": _undiscounted(tables["flows"], day),
        "net_risk": sorted(net_risk, key=lambda row: places[tuple(row.values())[:4]]),
        "net_gamma": sorted(_netted(tables["gamma"], ("name",), "gamma"), key=lambda row: row["name"]),
        "net_explain": sorted(
            _netted(tables["explain"], ("cause",), "amount"), key=lambda row: CAUSES.index(row["cause"])
        ),
        "ladder": [
            x._asdict() | {"change": a, "stderr": b} for x, a, b in zip(rungs, *moved.tolist(), strict=False)
        ],
        "scenarios": [
            {"trade": id} | row
            for id, trade in trades.items()
            for row in _changes("scenario", scenarios, trade.scenarios[:, len(rungs) :])
        ],
        "net_scenarios": _changes("scenario", scenarios, moved[:, len(rungs) :]),
        "history": history,
        "value_at_risk": list(_value_at_risk(history)),
    }


def _changes(column: str, labels: Sequence[str], changes: np.ndarray) -> Table:
    return [{column: x, "change": a, "stderr": b} for x, a, b in zip(labels, *changes.tolist(), strict=True)]


def _netted(rows: Iterable[dict[str, Any]], by: tuple[str, ...], figure: str) -> Table:
    totals: dict[tuple[Any, ...], dict[str, Any]] = {}
    for row in rows:
        key = {column: row[column] for column in by}
        total = totals.setdefault(tuple(key.values()), key | {figure: 0.0, "stderr": 0.0})
        total[figure] += row[figure]
        total["stderr"] += row["stderr"]
    return list(totals.values())


def _undiscounted(flows: Table, day: DayMarket) -> Table:
    """Each amount is its present value over today's discount factor."""
    dates = sorted({row["date"] for row in flows})
    rate = day.market.currencies[day.currency].rate
    times = years_from(np.datetime64(day.as_of), np.array(dates, DAY))
    logs = _accrued(as_floats("", rate.rate if isinstance(rate, HullWhite) else rate), as_floats("", times))
    growth = dict(zip(dates, np.exp(np.ravel(logs).astype(float)).tolist(), strict=True))
    return [row | {"amount": row["present_value"] * growth[row["date"]]} for row in flows]


def _value_at_risk(history: Table) -> Iterator[dict[str, Any]]:
    """Of n days, the k-th worst loss, for k = n (1 - confidence) rounded up; and the mean of those k."""
    worst_first = sorted(history, key=lambda row: row["change"])
    for confidence in CONFIDENCES if history else ():
        tail = worst_first[: math.ceil(round(len(history) * (1 - confidence), 9))]
        yield {
            "confidence": confidence,
            "days": len(history),
            "value_at_risk": 0.0 - tail[-1]["change"],
            "expected_shortfall": 0.0 - sum(row["change"] for row in tail) / len(tail),
            "stderr": tail[-1]["stderr"],
        }
