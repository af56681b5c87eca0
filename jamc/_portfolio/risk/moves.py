"""The moves of a day's market under which a book is valued again: a ladder, and those of earlier days."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..._market.fixings import NO_FIXINGS, Fixings
from .market_rows import DayMarket
from .report import ALL

SPOT_SHIFTS, VOL_SHIFTS = (-0.2, -0.1, -0.05, 0.0, 0.05, 0.1, 0.2), (-0.05, 0.0, 0.05)
# Value at risk looks back over at most a year of days, and needs a month.
_MOST_DAYS, _FEWEST_DAYS = 250, 20
# Closes that are further apart than this make no day's move.
_LONGEST_BREAK = np.timedelta64(6, "D")

_PRICES = ("spot", "forward")


class Rung(NamedTuple):
    name: str
    spot_shift: float
    vol_shift: float


def ladder(day: DayMarket, names: Collection[str], notes: list[str]) -> dict[Rung, np.ndarray]:
    """The change in each row of the market. Exchange rates are among "all" only if nothing else is."""
    together = [name for name in names if name not in day.market.currencies] or names
    rungs = {}
    for vol_shift in VOL_SHIFTS if names else ():
        of_vols = np.array(list(_vol_changes(day, together, vol_shift)))
        try:
            day.with_numbers(day.numbers + day.weights @ of_vols)
        except ValueError as error:
            notes.append(f"the ladder has no volatilities moved by {vol_shift:g}, since {error}")
            continue
        for shift in SPOT_SHIFTS:
            rungs[Rung(ALL, shift, vol_shift)] = of_vols + spot_changes(day, dict.fromkeys(together, shift))
    return rungs | {
        Rung(x, shift, 0.0): spot_changes(day, {x: shift}) for x in names for shift in SPOT_SHIFTS
    }


def spot_changes(day: DayMarket, shares: Mapping[str, float]) -> np.ndarray:
    """In each row, as those names' spots and forwards move by a share."""
    return np.array([row.value * shares.get(row.name, 0.0) * (row.field in _PRICES) for row in day.rows])


def _vol_changes(day: DayMarket, names: Collection[str], shift: float) -> Iterator[float]:
    """A volatility falls by half at most. With no quotes to move, Heston's two levels of variance do."""
    quoted = {row.name for row in day.rows if row.field.partition("[")[0] == "vol"}
    for row in day.rows:
        if row.name in names and row.field.partition("[")[0] == "vol":
            yield max(shift, -row.value / 2)
        elif row.name in names and row.name not in quoted and row.field in ("v0", "theta"):
            vol = row.value**0.5
            yield (vol + max(shift, -vol / 2)) ** 2 - vol**2
        else:
            yield 0.0


def past_days(
    day: DayMarket, names: Collection[str], fixings: Fixings, notes: list[str]
) -> dict[str, np.ndarray]:
    """By date, the change in each row if the spots moved as they did from the close before."""
    today = np.datetime64(day.as_of)
    closes = {name: fixings.get(name, NO_FIXINGS) for name in names}
    usable = {name: x.days[(x.days <= today) & (x.values > 0)] for name, x in closes.items()}
    moving = [name for name, days in usable.items() if len(days) > _FEWEST_DAYS]
    days = np.zeros(0, today.dtype) if not moving else usable[moving[0]]
    for name in moving:
        days = np.intersect1d(days, usable[name])
    ends = (1 + np.flatnonzero(np.diff(days) <= _LONGEST_BREAK))[-_MOST_DAYS:]
    if len(ends) < _FEWEST_DAYS:
        notes += [
            f"value at risk needs {_FEWEST_DAYS} days' moves of the underlyings, and the fixings have fewer"
        ] * bool(names)
        return {}
    if still := [name for name in names if name not in moving]:
        notes.append(f"value at risk holds these still, for want of their closes: {', '.join(still)}")
    returns = {name: closes[name].on(days[ends]) / closes[name].on(days[ends - 1]) - 1 for name in moving}
    return {
        str(date): spot_changes(day, {name: by_day[place] for name, by_day in returns.items()})
        for place, date in enumerate(days[ends])
    }
