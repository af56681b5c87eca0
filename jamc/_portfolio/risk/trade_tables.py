"""One trade's rows of a report, from what the engine found for its legs."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.method import REPLICATES
from ..._core.names import JOINER
from ..._greeks.by_name import in_spots
from ..._history.sheet import title_of
from ..._history.timing import days_from, payment_days
from ..._history.triggers import triggers_of
from ..._market.years import DAYS_IN_A_YEAR
from ..._pricing.results import Estimate, student_over_normal
from .explain import Explanation
from .holding import Holding, Leg, State
from .market_rows import DayMarket
from .orders import LegOrders, MovesOrder
from .report import Table
from .valuation import Figures
from .worklist import OK

MATURITY = "maturity"
# A smaller chance of lasting to the end is the noise of the others.
_LEAST_CHANCE = 1e-4
_ERROR_OVER_SPREAD = student_over_normal(REPLICATES - 1) / math.sqrt(REPLICATES)


class TradeTables(NamedTuple):
    """Its entries for each table. The last two are changes and their errors, by move."""

    trade: dict[str, Any]
    flows: Table
    endings: Table
    triggers: Table
    risk: Table
    gamma: Table
    explain: Table
    scenarios: np.ndarray
    history: np.ndarray


class OrderedTrade(NamedTuple):
    holding: Holding
    state: State
    legs: list[LegOrders]
    explanation: Explanation | None
    notes: list[str]

    def tables(self, day: DayMarket, move_counts: tuple[int, int]) -> TradeTables:
        """Raises a `ValueError` if the engine could not do one of its orders."""
        position, history, size = self.holding.position, self.state.history, self.holding.position.quantity
        values = [leg.value().figures for leg in self.legs]
        slopes = [leg.slopes() for leg in self.legs]
        worth, error = (sum(float(figures[name]) for figures in values) for name in ("value", "stderr"))
        theta, theta_error = _for(size, sum((x.figures["theta"] for x in slopes), np.zeros(2)))
        notes = [*self.notes, *dict.fromkeys(x.status for x in slopes if x.status != OK)]
        is_live, today = history.clauses_left is not None, np.datetime64(day.as_of)
        endings = list(_endings(self.legs[0].placed.leg, values[0], today)) if is_live else []
        triggers = list(_triggers(self.legs[0].placed.leg, day)) if is_live else []
        nearest = min(triggers, key=lambda x: _in_deviations(x, today), default={})
        explain = self._explained(notes)
        trade = {
            "price": worth / day.market._exchange_rate(self.holding.currency),
            "value": size * worth + 0.0,
            "stderr": abs(size) * error,
            "status": history.status,
            "ended": history.ended and str(history.ended),
            "note": "; ".join(([] if is_live else [str(history)]) + notes) or None,
            "change": sum(row["amount"] for row in explain) if explain else None,
            "theta": theta,
            "theta_stderr": theta_error,
            "expected_life": _life(self.legs[0].placed.leg, values[0]) if is_live else 0.0,
            "trigger": nearest.get("clause"),
            "trigger_date": nearest.get("date"),
            "trigger_distance": nearest.get("distance"),
        }
        by_table = (
            _flows([leg.placed.leg for leg in self.legs], values, size, today),
            endings,
            triggers,
            _risk(self.legs, [x.figures for x in slopes], size, day),
            _gamma(self.legs, [x.figures for x in slopes], size, day),
            explain,
        )
        flows, endings, triggers, risk, gamma, explain = (
            [{"trade": position.id} | x for x in rows] for rows in by_table
        )
        scenarios = _changes([leg.scenarios for leg in self.legs], size, move_counts[0])
        past = _changes([leg.history for leg in self.legs], size, move_counts[1])
        return TradeTables(trade, flows, endings, triggers, risk, gamma, explain, scenarios, past)

    def _explained(self, notes: list[str]) -> Table:
        if self.explanation is None:
            return []
        try:
            causes = dict(self.explanation.by_cause([leg.value for leg in self.legs]))
        except ValueError as error:
            notes.append(unexplained(error))
            return []
        rows = []
        for cause, change in causes.items():
            amount, stderr = _for(
                self.holding.position.quantity, (change.mean(), _ERROR_OVER_SPREAD * change.std(ddof=1))
            )
            rows += [{"cause": cause, "amount": amount, "stderr": stderr}] * bool(amount or cause == "time")
        return rows


def unexplained(error: Exception) -> str:
    return f"its change is not explained, since on the earlier market {error}"


def _for(quantity: float, estimate: Any) -> tuple[Any, Any]:
    """A value and an error for the whole position. Adding zero drops the sign of -0.0."""
    value, error = np.asarray(estimate, float)
    return (quantity * value + 0.0).tolist(), (abs(quantity) * error).tolist()


def _flows(legs: Sequence[Leg], values: Sequence[Figures], quantity: float, today: np.datetime64) -> Table:
    totals: dict[tuple[str, str], Any] = defaultdict(float)
    for leg, figures in zip(legs, values, strict=True):
        days, on_day = np.unique(days_from(today, figures["times"]), return_inverse=True)
        for entry, flows, errors in zip(
            itertools.cycle(leg.entries), figures["flows"], figures["flow_errors"]
        ):
            paid = payment_days(entry.clause, days)[on_day]
            for date in np.flatnonzero(flows):
                totals[str(paid[date]), entry.title] += np.array([flows[date], errors[date]])
    return [
        {"clause": clause, "date": date}
        | dict(zip(("present_value", "stderr"), _for(quantity, total), strict=True))
        for (date, clause), total in sorted(totals.items(), key=lambda item: item[0][0])
    ]


def _endings(leg: Leg, figures: Figures, today: np.datetime64) -> Iterator[dict[str, Any]]:
    titles = [entry.title for entry in leg.entries] + ["knock-out"] * leg.trade.is_plain
    days, chances = days_from(today, figures["times"]).astype(str).tolist(), defaultdict[Any, float](float)
    for date, number in zip(*np.nonzero(figures["endings"].T), strict=True):
        chances[titles[number], days[date]] += float(figures["endings"][number, date])
    if (lasts := 1 - sum(chances.values())) > _LEAST_CHANCE:
        chances[MATURITY, days[-1]] += lasts
    for (clause, day), chance in chances.items():
        yield {"clause": clause, "date": day, "probability": min(chance, 1.0)}


def _life(leg: Leg, figures: Figures) -> float:
    times = figures["times"]
    return float(times[-1] - figures["endings"].sum(axis=0) @ (times[-1] - times))


def _triggers(leg: Leg, day: DayMarket) -> Iterator[dict[str, Any]]:
    today = np.datetime64(day.as_of)
    for number, condition, time, distance in triggers_of(leg.contract, day.market._spots):
        clause, date = title_of(leg.entries[number].label), str(days_from(today, time))
        yield {"clause": clause, "condition": condition, "date": date, "distance": distance}


def _in_deviations(trigger: dict[str, Any], today: np.datetime64) -> float:
    """At a volatility of 1, with half a day for one that is read today."""
    days = (np.datetime64(trigger["date"]) - today).astype(int)
    return abs(math.log1p(trigger["distance"])) / math.sqrt(max(days, 0.5) / DAYS_IN_A_YEAR)


def _risk(legs: Sequence[LegOrders], slopes: Sequence[Figures], quantity: float, day: DayMarket) -> Table:
    values, errors, is_read = np.zeros((3, len(day.numbers)))
    for leg, figures in zip(legs, slopes, strict=True):
        values += leg.origins.in_market(figures["slopes"][0])
        errors += leg.origins.in_market(figures["slopes"][1])
        is_read += leg.origins.in_market(np.ones(len(leg.origins.places)))
    sizes = abs(day.weights.T)
    by_row = zip(
        day.rows, *_for(quantity, (day.weights.T @ values, sizes @ errors)), sizes @ is_read, strict=True
    )
    return [
        {
            "name": x.name,
            "field": x.field,
            "tenor": x.tenor,
            "strike": x.strike,
            "value": x.value,
            "slope": slope,
            "stderr": error,
        }
        for x, slope, error, read in by_row
        if read
    ]


def _gamma(legs: Sequence[LegOrders], slopes: Sequence[Figures], quantity: float, day: DayMarket) -> Table:
    totals: dict[str, Any] = defaultdict(float)
    for leg, figures in zip(legs, slopes, strict=True):
        greeks = [Estimate(*figures[name]) for name in ("value", "delta", "gamma")]
        names, _, gamma = in_spots(greeks, leg.placed.selection, day.market)
        for pair in itertools.combinations_with_replacement(range(len(names)), 2):
            name = JOINER.join(sorted({names[place] for place in pair}))
            totals[name] += np.reshape([gamma.value, gamma.stderr], (2, len(names), -1))[:, *pair]
    return [
        {"name": name} | dict(zip(("gamma", "stderr"), _for(quantity, x), strict=True))
        for name, x in totals.items()
    ]


def _changes(legs: Sequence[MovesOrder], quantity: float, count: int) -> np.ndarray:
    total = np.zeros((2, count))
    for order, places in legs:
        if order is not None:
            figures = order().figures
            total += figures["changes"][places], _ERROR_OVER_SPREAD * figures["spreads"][places]
    if not np.isfinite(total).all():
        raise ValueError("its value is not finite under some move of the market")
    return np.array(_for(quantity, total))
