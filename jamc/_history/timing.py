"""A clause's dates, the days on which it pays, and its times in years."""

import datetime
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._contracts.clauses import Clause, OnDefault, OnSchedule
from .._contracts.dated import date_fields, rewritten
from .._contracts.exercise import American, Bermudan, European, Exercise
from .._contracts.expressions.delay import Delay
from .._contracts.observables.path_statistics import Statistic
from .._contracts.parts import Part
from .._contracts.payoffs.swaps import Swap
from .._core.pytree import replaced
from .._market.calendars import Tenor
from .._market.dates import Dates, day_of
from .._market.years import DAYS_IN_A_YEAR


def years_from(origin: np.datetime64, days: Any) -> Any:
    return (days - origin).astype(int) / DAYS_IN_A_YEAR


def days_from(origin: np.datetime64, times: Any) -> Any:
    """The nearest to each time."""
    return origin + np.rint(np.asarray(times, float) * DAYS_IN_A_YEAR).astype("timedelta64[D]")


def dates_of(clause: Any) -> Dates:
    """Those that it lists. An `American` lists just its last, and `OnDefault` none."""
    if isinstance(clause, OnDefault):
        return Dates([])
    if not isinstance(clause, OnSchedule):
        return clause.times
    exercise: Any = clause.exercise
    return Dates([exercise.maturity]) if isinstance(exercise, American | European) else exercise.times


def nodes_of(clause: Clause) -> list[Any]:
    """Itself, and all that is in it."""
    nodes = []

    def noted(node: Any, *_: Any) -> Any:
        nodes.append(node)
        return node

    rewritten(clause, noted)
    return nodes


def listed_days(clauses: Iterable[Clause]) -> np.ndarray:
    """Those of the clauses and of their parts, in no order."""
    return np.concatenate([calendar.to_numpy() for calendar in _calendars(clauses)])


def first_day(clauses: Iterable[Clause]) -> np.datetime64:
    """The earliest that they list, or on which one of their schedules or a right at any time begins."""
    clauses = list(clauses)
    firsts = [x._start or x.to_numpy()[0] for x in _calendars(clauses) if len(x)]
    opens = (clause.exercise.start for clause in clauses if isinstance(clause, OnSchedule))
    return min(*firsts, *(day_of("start", x) for x in opens if isinstance(x, datetime.date)), firsts[0])


def _calendars(clauses: Iterable[Clause]) -> Iterator[Dates]:
    for clause in clauses:
        yield dates_of(clause)
        calendars: Any = (node.calendar for node in nodes_of(clause) if isinstance(node, Part))
        yield from (calendar for calendar in calendars if calendar is not None)


def in_force(clause: Clause, days: np.ndarray) -> np.ndarray:
    """Whether it may take effect on each day."""
    if isinstance(clause, OnDefault):
        return np.ones(len(days), bool)
    listed, start = dates_of(clause).to_numpy(), getattr(getattr(clause, "exercise", None), "start", None)
    is_open = days >= day_of("start", start) if isinstance(start, datetime.date) else True
    return is_open & (days <= listed[-1] if clause.is_american else np.isin(days, listed))


def payment_days(clause: Clause, days: np.ndarray) -> np.ndarray:
    """For what it fixes on each of `days`, which increase."""
    if clause.lag is None:
        return days
    if Tenor.of("lag", clause.lag).length < 0:
        raise ValueError(f"lag must be zero or more, got {clause.lag!r}")
    return Dates(days, dates_of(clause).calendar).moved("lag", clause.lag)


def require_dates(node: Any) -> None:
    """Times in years would never draw nearer."""
    if isinstance(node, Bermudan) or (isinstance(node, European) and node.dates > 1):
        raise ValueError(
            f"{type(node).__name__} counts its dates from today; list them, as in Bermudan.at(dates)"
        )
    if isinstance(node, Delay):
        raise ValueError("on dates, lag must be a tenor such as '2B', and not a number")
    if isinstance(node, Statistic) and node.times is None:
        raise ValueError(
            f"{type(node).__name__} would fix from today on, whichever day that is; give it times"
        )
    for field in date_fields(node):
        value = getattr(node, field)
        if isinstance(value, Exercise):
            require_dates(value)
        elif not (
            isinstance(value, Dates | datetime.date)
            or (isinstance(node, Exercise) and _is_open(field, value))
        ):
            raise ValueError(
                f"{field} of {type(node).__name__} must be in dates, such as '2027-06-18' or schedule(...), "
                "and not in years"
            )
        elif isinstance(value, Dates) and not len(value) and isinstance(node, Clause | Exercise):
            raise ValueError(f"{field} of {type(node).__name__} must list a date, got none")


def _is_open(field: str, value: Any) -> bool:
    return field == "start" and isinstance(value, float) and value == 0


def in_years(clause: Clause, origin: np.datetime64) -> Clause:
    """The same clause, with its times counted from `origin`."""
    if isinstance(clause.lag, str):
        days = dates_of(clause).to_numpy()
        lags = years_from(days, payment_days(clause, days))  # type: ignore[arg-type]
        delay = Delay(lags[0] if clause.is_american else lags, clause.currency)
        clause = replaced(clause, lag=delay if lags.any() else None)
    return rewritten(clause, lambda node, *_: _own_times(node, origin))


def _own_times(node: Any, origin: np.datetime64) -> Any:
    fields: dict[str, Any] = {}
    for field in date_fields(node):
        if isinstance(value := getattr(node, field), Exercise):
            fields[field] = _own_times(value, origin)
        elif isinstance(value, Dates):
            fields[field] = years_from(origin, value.to_numpy())
        elif isinstance(value, datetime.date):
            fields[field] = float(years_from(origin, day_of(field, value)))
    if isinstance(node, Swap):
        # One that is over belongs to a clause that has dropped out, and must only pass as valid.
        fields["end"] = max(fields["end"], 1 / DAYS_IN_A_YEAR)
        fields["notice"] = notice_in_years(node.notice) if isinstance(node.notice, str) else node.notice
    if isinstance(node, Exercise) and "start" in fields:
        fields["start"] = max(fields["start"], 0.0)
    return replaced(node, **fields) if fields else node


def notice_in_years(notice: str) -> float | None:
    """A swap starts the same time after each of its dates."""
    length, unit = Tenor.of("notice", notice)
    if unit != "D" or length < 0:
        raise ValueError(f"the notice of a swap must be in days or weeks, such as '30D', got {notice!r}")
    return length / DAYS_IN_A_YEAR or None
