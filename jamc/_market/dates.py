"""Lists of dates that know their calendar, and the schedules that make them."""

import datetime
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .calendars import (
    DAY,
    FIRST_YEAR,
    LAST_YEAR,
    ROLLS,
    Tenor,
    are_within,
    as_date,
    calendar_named,
    end_of_month,
    plus,
)
from .years import EPOCH, day_numbers

# Of one list of times or dates. Twenty years of every day are within it.
MAX_TIMES = 8192
STUBS = ("short_last", "long_last", "short_first", "long_first")


class Day(datetime.date):
    """One of some `Dates`, which keeps their calendar."""

    calendar: str | None = None

    def __repr__(self) -> str:
        return repr(self.isoformat())

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle of a `date` would leave the calendar behind."""
        return Day, (self.year, self.month, self.day), vars(self)


class Frequency(NamedTuple):
    """How a schedule's dates fall, in the words of `schedule`."""

    start: np.datetime64
    end: np.datetime64
    every: Tenor
    calendar: str | None
    roll: str
    stub: str | None
    end_of_month: bool

    @property
    def direction(self) -> int:
        """1 if the dates count on from the start, and -1 if back from the end."""
        return -1 if self.stub in ("short_first", "long_first") else 1

    def rolled(self, days: np.ndarray) -> np.ndarray:
        return calendar_named(self.calendar).rolled(days, self.roll) if self.calendar else days

    def unadjusted(self) -> np.ndarray:
        """The ends of the periods, before they are rolled."""
        steps = self._business_days() if self.every.unit == "B" else self.regular_dates()[1:]
        steps = steps[(self.start <= steps) & (steps <= self.end)]
        if self.stub is None:
            return steps
        is_regular = steps.size and steps[-1] in (self.start, self.end)
        inside = steps[:-1] if is_regular or self.stub.startswith("long") else steps
        return np.append(inside[:: self.direction], self.end)

    def regular_dates(self) -> np.ndarray:
        """Whole periods from where the dates count, up to the other limit or just past it. Not rolled."""
        (length, unit), (anchor, limit) = self.every, (self.start, self.end)[:: self.direction]
        most = (self.end - self.start).astype(int) // (length * (28 if unit == "M" else 1)) + 1
        steps = plus(np.asarray(anchor), self.direction * length * np.arange(most + 1), unit)
        if self.end_of_month and unit == "M" and self._is_month_end(anchor):
            steps = np.append(anchor, end_of_month(steps[1:]))
            # A month's last business day stands for its last day, and leaves no stub of a weekend.
            if self._is_month_end(limit):
                steps[1:][steps[1:] == end_of_month(np.asarray(limit))] = limit
        return steps[: 1 + np.count_nonzero(self.direction * (limit - steps).astype(int) > 0)]

    def _business_days(self) -> np.ndarray:
        between = np.arange(self.start, self.end) + (self.direction > 0)
        days = between[calendar_named(self.calendar).is_open(between)][:: self.direction]
        return days[self.every.length - 1 :: self.every.length]

    def _is_month_end(self, day: np.datetime64) -> bool:
        if self.calendar:
            return calendar_named(self.calendar).is_month_end(day)
        return bool(day == end_of_month(np.asarray(day)))


class Dates:
    """Dates in increasing order, for the `times` of a clause or an observable. A slice is `Dates` too.

    Attributes:
        calendar: That whose business days a lag counts, as for `schedule`.
        frequency: That of the schedule that they are from, or `None`. Some day counts read it.

    >>> import jamc
    >>> jamc.Dates(["2027-12-22", "2027-12-23"], calendar="XNYS").shifted("1B")
    Dates(['2027-12-23', '2027-12-27'], calendar='XNYS')
    """

    def __init__(self, dates: Any, calendar: str | None = None) -> None:
        entries = list(dates) if isinstance(dates, list | tuple) else [dates]
        if len(entries) > MAX_TIMES:
            raise _too_many()
        calendars = {x.calendar for x in entries if isinstance(x, Day | Dates)} - {None}
        if calendar is None and len(calendars) > 1:
            raise ValueError(
                f"dates of the calendars {sorted(map(str, calendars))} need a calendar= of their own"
            )
        self.calendar: str | None = calendar or next(iter(calendars), None)
        calendar_named(self.calendar)
        self._days: np.ndarray = np.atleast_1d(days_of("dates", dates))
        if self._days.size > MAX_TIMES:
            raise _too_many()
        if self._days.ndim > 1:
            raise ValueError("dates must be one list; join several as [start, *dates]")
        for place in np.flatnonzero(np.diff(self._days).astype(int) <= 0)[:1]:
            raise ValueError(f"dates must increase, but {self._days[place + 1]} follows {self._days[place]}")
        source = dates if isinstance(dates, Dates) else None
        self.frequency: Frequency | None = getattr(source, "frequency", None)
        self._start: np.datetime64 | None = getattr(source, "_start", None)
        self._text: str | None = getattr(source, "_text", None) if calendar is None else None

    @property
    def starts(self) -> "Dates":
        """Where the period that ends on each date begins. The first is the schedule's start."""
        if self._start is None:
            raise ValueError(
                "these dates do not know where their first period starts, as those of a schedule do; "
                "write [start, *dates[:-1]], or give accruals a start"
            )
        return self._with(np.append(self._start, self._days)[:-1], None, ".starts")

    def shifted(self, by: str) -> "Dates":
        """Each moved by a tenor, as "-2B" for a fixing ahead of its period."""
        days = self.moved("by", by)
        for place in np.flatnonzero(days[1:] == days[:-1])[:1]:
            raise ValueError(
                f"shifted by {by}, both {self._days[place]} and {self._days[place + 1]} fall on {days[place]}"
            )
        dates = self._with(days, None, f".shifted({str(by)!r})")
        dates.frequency = None
        return dates

    def moved(self, field: str, by: Any, sign: int = 1) -> np.ndarray:
        """On a calendar, a move of days or months goes on to a business day. Some dates may then meet."""
        (length, unit), calendar = Tenor.of(field, by), calendar_named(self.calendar)
        if unit == "B" and length:
            return calendar.advanced(self._days, sign * length)
        days = plus(self._days, sign * length, unit) if length else self.to_numpy()
        if not are_within(days):
            raise ValueError(f"{field} of {by} moves a date out of the years {FIRST_YEAR} to {LAST_YEAR}")
        roll = "preceding" if sign * (length or 1) < 0 else "following"
        return calendar.rolled(days, roll) if self.calendar or unit == "B" else days

    def to_numpy(self) -> np.ndarray:
        return self._days.copy()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if dtype is not None and np.dtype(dtype).kind in "iuf":
            raise TypeError("dates are not numbers; years(dates, as_of) gives their times")
        return self.to_numpy() if dtype is None else self._days.astype(dtype)

    def __len__(self) -> int:
        return len(self._days)

    def __iter__(self) -> Iterator[Day]:
        return map(self._day, self._days.tolist())

    def __contains__(self, date: Any) -> bool:
        return day_of("what is sought among dates", date) in self._days

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, int | np.integer):
            if not -len(self) <= index < len(self):
                raise IndexError(f"there is no date [{index}] among {len(self)}")
            return self._day(as_date(self._days[int(index)]))
        if not isinstance(index, slice):
            raise TypeError(f"dates are taken by a whole number or a slice, got {index!r}")
        first, _, step = index.indices(len(self))
        if step < 0:
            raise ValueError("dates must increase, so a slice of them cannot step back")
        earlier = first - step
        start = self._days[earlier] if 0 <= earlier < len(self) else self._start if earlier == -1 else None
        limits = (index.start, index.stop, *([] if index.step is None else [index.step]))
        return self._with(
            self._days[index], start, f"[{':'.join('' if x is None else str(x) for x in limits)}]"
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Dates) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    @property
    def identity(self) -> tuple[bytes, str | None]:
        return self._days.tobytes(), self.calendar

    def __repr__(self) -> str:
        """A term sheet's text for them."""
        calendar = "" if self.calendar is None else f", calendar={self.calendar!r}"
        return self._text or f"Dates({self._days.astype(str).tolist()}{calendar})"

    def __str__(self) -> str:
        if len(self) > 2:
            return f"{len(self)} dates from {self._days[0]} to {self._days[-1]}"
        return " and ".join(map(str, self._days)) or "no dates"

    def _day(self, date: datetime.date) -> Day:
        day = Day(date.year, date.month, date.day)
        day.calendar = self.calendar
        return day

    def _with(self, days: np.ndarray, start: np.datetime64 | None, operation: str) -> "Dates":
        dates = object.__new__(Dates)
        vars(dates).update(vars(self), _days=days, _start=start, _text=None)
        # A long chain of operations is better written as the dates that it leaves.
        if self._text and len(self._text) < 200:
            dates._text = self._text + operation
        return dates


def days_of(field: str, dates: Any) -> np.ndarray:
    """One date or a list of them, in any form that `years` takes."""
    if isinstance(dates, Dates):
        return dates.to_numpy()
    days = (day_numbers(field, dates) - EPOCH).astype(DAY)
    if not are_within(days):
        raise ValueError(f"{field} must be in the years {FIRST_YEAR} to {LAST_YEAR}")
    return days


def day_of(field: str, date: Any) -> np.datetime64:
    if (days := days_of(field, date)).ndim:
        raise ValueError(f"{field} must be one date, got a list")
    return days.flat[0]


def schedule(
    start: Any,
    end: Any,
    every: str,
    calendar: str | None = None,
    *,
    roll: str = "following",
    stub: str | None = None,
    end_of_month: bool = False,
) -> Dates:
    """The dates `start` + k `every` for k = 1, 2, ... up to `end`, each rolled to a business day.

    Args:
        every: So many days, weeks, months or years, as "3M"; or business days, as "1B".
        calendar: A financial calendar of the `holidays` package, as "XNYS"; several, as "XNYS+XLON"; or
            "weekdays". With none no date is rolled, and business days are the weekdays.
        roll: "following", "modified_following", "preceding", "modified_preceding" or "unadjusted".
        stub: With one, `end` is always a date, and the odd period is "short_last", "long_last", "short_first"
            or "long_first". For the last two, the dates count back from `end`.
        end_of_month: If they count in months from the end of one, whether all are on the last day of theirs
            before they are rolled. On a calendar, a month's last business day is its end too.

    >>> import jamc
    >>> list(jamc.schedule("2027-01-04", "2028-01-04", every="6M", calendar="XNYS"))
    ['2027-07-06', '2028-01-04']
    """
    first, last, tenor = day_of("start", start), day_of("end", end), Tenor.of("every", every)
    calendar_named(calendar)
    if tenor.length < 1:
        raise ValueError(f"every must be positive, got {every!r}")
    if not isinstance(roll, str) or roll not in ROLLS:
        raise ValueError(f"roll must be one of {', '.join(map(repr, ROLLS))}, got {roll!r}")
    if not calendar and roll not in ("following", "unadjusted"):
        raise ValueError(f"roll={roll!r} needs a calendar, if only 'weekdays'")
    if not isinstance(end_of_month, bool | np.bool_):
        raise ValueError(f"end_of_month must be True or False, got {end_of_month!r}")
    if stub is not None and not (isinstance(stub, str) and stub in STUBS):
        raise ValueError(f"stub must be one of {', '.join(map(repr, STUBS))}, got {stub!r}")
    if last <= first:
        raise ValueError(f"end must be after start, got {last} and {first}")
    frequency = Frequency(first, last, tenor, calendar, roll, stub, bool(end_of_month))
    rolled = frequency.rolled(np.append(first, frequency.unadjusted()))
    begin, days = rolled[0], np.unique(rolled[1:])
    # A start on a holiday may roll onto the first date. That date stays, unless it only ended a stub.
    if days.size and days[0] <= begin and (frequency.direction > 0 or tenor.unit == "B"):
        begin = first
    if not (days := days[days > begin]).size:
        remedy = "" if stub else "; give a stub"
        raise ValueError(f"no date falls every {every} after {first} and by {last}{remedy}")
    if len(days) > MAX_TIMES:
        raise _too_many()
    options = {"every": every, "calendar": calendar, "roll": roll != "following" and roll, "stub": stub}
    given = "".join(f", {name}={str(value)!r}" for name, value in options.items() if value)
    text = f"schedule('{first}', '{last}'{given}{', end_of_month=True' if end_of_month else ''})"
    dates = object.__new__(Dates)
    vars(dates).update(calendar=calendar or None, frequency=frequency, _days=days, _start=begin, _text=text)
    return dates


def _too_many() -> ValueError:
    return ValueError(f"a list may have {MAX_TIMES:,} dates")
