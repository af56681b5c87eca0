"""Which fixings a contract reads, and the one path that they make."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._contracts.observables.baskets import OfSeveral
from .._contracts.observables.rates import OvernightRate, Rate, SwapRate
from .._contracts.observables.spot import Spot
from .._core.names import nearest
from .._core.pytree import replaced
from .._market.fixings import NO_FIXINGS, Fixings, Series
from .._market.years import DAYS_IN_A_YEAR
from .known_path import Recorded

# What is read on every day takes the fixings that there are. A longer gap between them is no holiday.
_LONGEST_GAP = np.timedelta64(10, "D")


class Fault(NamedTuple):
    """Why the history of a contract is not known from that day on."""

    day: np.datetime64
    message: str


class Closes:
    """Gives places to the names that a contract reads, and notes the fixings that it lacks."""

    def __init__(self, fixings: Fixings, today: np.datetime64) -> None:
        self._fixings, self.today = fixings, today
        self.underlyings: list[str] = []
        self._rates: list[Rate] = []
        self.faults: list[Fault] = []

    def placed(self, node: Any, days: np.ndarray) -> Any:
        """A node that reads the market on `days`, as one that reads `on(days)`. Others stay as they are."""
        if isinstance(node, Rate):
            self._require_rate(node, days)
            self._rates.append(node)
            return Recorded(len(self._rates) - 1)
        names = self.names_of(node, is_read=len(days) > 0)
        for name in names:
            self._require(name, days, is_price=True)
        self.underlyings += [name for name in names if name not in self.underlyings]
        return with_places(node, names, self.underlyings)

    def names_of(self, node: Any, is_read: bool = True) -> Sequence[str]:
        """With no name of its own, it reads all that the fixings have."""
        if isinstance(node, Rate):
            return [rate_name(node)]
        if not isinstance(node, Spot | OfSeveral) or underlyings_of(node):
            return underlyings_of(node)
        weights: Any = getattr(node, node._by_name, None) if isinstance(node, OfSeveral) else 1.0
        count = np.size(weights) if isinstance(node, Spot) or np.ndim(weights) else len(self._fixings) or 1
        if is_read and count != len(self._fixings):
            raise ValueError(
                f"{type(node).__name__} needs fixings, and they have {len(self._fixings)} names; give it "
                "names, as in Spot('ACME')"
            )
        return [*self._fixings, *map(str, range(count))][:count]

    def every_day(self, names: Sequence[str], first: np.datetime64, last: np.datetime64) -> np.ndarray:
        """Those from `first` to `last` on which any of the names has a fixing, or will have today."""
        for name in names:
            self._require_no_gap(name, first, min(last, self.today - 1))
        days = np.unique(np.concatenate([[self.today], *(self._series(name).days for name in names)]))
        return days[(first <= days) & (days <= min(last, self.today))]

    def on(self, days: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """The spots and the rates, as one path. Where a fixing is lacking, another stands in."""
        spots = [_nearest_before(self._series(name), days) for name in self.underlyings] or [
            np.ones(len(days))
        ]
        rates = (
            self.compounded(x, days)
            if isinstance(x, OvernightRate)
            else _nearest_before(self._series(rate_name(x)), days)
            for x in self._rates
        )
        spots = [np.where(closes > 0, closes, 1.0) for closes in spots]
        return np.stack(spots, axis=1)[..., None], tuple(x[:, None] for x in rates)

    def compounded(self, rate: Any, days: np.ndarray) -> np.ndarray:
        """An `OvernightRate` on each day. Each fixing holds until the next, at simple interest."""
        (starts, has_begun), series = _period_starts(rate, days), self._series(rate_name(rate))
        if not len(series.days):
            return np.zeros(len(days))
        by_night = np.log1p(series.values[:-1] * np.diff(series.days).astype(int) / DAYS_IN_A_YEAR)

        def log_growth(until: np.ndarray) -> np.ndarray:
            last = np.maximum(np.searchsorted(series.days, until, side="right") - 1, 0)
            rest = series.values[last] * (until - series.days[last]).astype(int) / DAYS_IN_A_YEAR
            return np.append(0.0, np.cumsum(by_night))[last] + np.log1p(rest)

        elapsed = np.maximum((days - starts).astype(int), 1) / DAYS_IN_A_YEAR
        return np.where(has_begun, np.expm1(log_growth(days) - log_growth(starts)) / elapsed, 0.0)

    def require_period(self, rate: Any, days: np.ndarray) -> None:
        """The fixings that an `OvernightRate` has compounded by each of `days`."""
        starts, has_begun = _period_starts(rate, days)
        if has_begun.any():
            name, first = rate_name(rate), starts[has_begun][0]
            self._require_no_gap(name, first, days[-1] - 1)
            if not (self._series(name).days <= first).any():
                self._require(name, np.array([first]))

    def _require_rate(self, rate: Rate, days: np.ndarray) -> None:
        if isinstance(rate, OvernightRate):
            self.require_period(rate, days)
        else:
            self._require(rate_name(rate), days)

    def _require(self, name: str, days: np.ndarray, is_price: bool = False) -> None:
        values = self._series(name).on(days)
        if len(lacking := days[np.isnan(values)]):
            more = f", nor on {len(lacking) - 1:,} later dates" if len(lacking) > 1 else ""
            self.faults.append(
                Fault(lacking[0], f"there is no fixing of {name} on {lacking[0]}{more}{self._advice(name)}")
            )
        for day in days[is_price & (values <= 0)][:1]:
            self.faults.append(Fault(day, f"the fixing of {name} on {day} must be positive"))

    def _require_no_gap(self, name: str, first: np.datetime64, last: np.datetime64) -> None:
        days = self._series(name).days
        edges = np.concatenate([[first - 1], days[(first <= days) & (days <= last)], [last + 1]])
        for place in np.flatnonzero(np.diff(edges) > _LONGEST_GAP)[:1]:
            span = f"from {edges[place] + 1} to {edges[place + 1] - 1}"
            self.faults.append(
                Fault(edges[place] + 1, f"there is no fixing of {name} {span}{self._advice(name)}")
            )

    def _series(self, name: str) -> Series:
        if name in self._fixings:
            return self._fixings[name]
        in_any_case = [
            series for other, series in self._fixings.items() if other.casefold() == name.casefold()
        ]
        return in_any_case[0] if len(in_any_case) == 1 else NO_FIXINGS

    def _advice(self, name: str) -> str:
        is_known = self._series(name) is not NO_FIXINGS
        return (
            ""
            if is_known or not self._fixings
            else f"; the fixings lack that name, and {nearest(name, self._fixings)}"
        )


def underlyings_of(node: Any) -> Sequence[str]:
    """Those that it names itself."""
    if isinstance(node, Spot):
        return [] if node.name is None else [node.name]
    return node.names or [] if isinstance(node, OfSeveral) else []


def with_places(node: Any, names: Sequence[str], underlyings: list[str]) -> Any:
    if not names:
        return node
    places = tuple(map(underlyings.index, names))
    return replaced(node, name=places[0]) if isinstance(node, Spot) else replaced(node, names=places)


def rate_name(rate: Any) -> str:
    """That of its fixings, such as "EUR-6M", "EUR-SWAP-10Y" or "EUR-ON"."""
    return "-".join(_words(rate))


def _words(rate: Any) -> Iterator[str]:
    yield from [rate.currency] if rate.currency else []
    yield from ["SWAP"] if isinstance(rate, SwapRate) else []
    if isinstance(rate, OvernightRate):
        yield "ON"
    elif (months := round(12 * rate.tenor)) and abs(12 * rate.tenor - months) < 0.1:
        yield f"{months}M" if months % 12 else f"{months // 12}Y"
    else:
        yield f"{round(DAYS_IN_A_YEAR * rate.tenor)}D"


def _period_starts(rate: Any, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last of its dates before each day, and whether there is one."""
    starts = rate.times.to_numpy()
    place = np.searchsorted(starts, days) - 1
    return np.append(starts, days[:1])[place], place >= 0


def _nearest_before(series: Series, days: np.ndarray) -> np.ndarray:
    if not len(series.days):
        return np.ones(len(days))
    return series.values[np.maximum(np.searchsorted(series.days, days, side="right") - 1, 0)]
