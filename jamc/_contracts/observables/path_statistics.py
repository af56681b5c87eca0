"""Averages and extremes of an observable, over the whole life or a sliding window."""

from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.checks import Check, non_negative, positive, require_count
from ..._core.kernels import cumulate, cumulate_exactly, running
from ..._core.numerics import Number, safe_divide
from ..._core.pytree import array, pytree, static
from ..._models.market import Market
from ..parts import ABSENT, MAX_DATES, Part, calendar_checks, has_delta, is_due_by
from ..past import no_surplus_check, surplus_past
from ..protocols import Observable, Observed, require_observable
from ..schedule import Schedule
from ..spot_function import SpotFunction
from .spot import Quantity, Spot, may_be_negative
from .windows import last_fixings, nested_lengths


@pytree
class Statistic(Quantity):
    window: int | None = static(None)
    past: Number = array(())
    on: Observable = Spot()
    _: KW_ONLY
    times: Number | None = array(None)

    @property
    def signed(self) -> bool:
        return may_be_negative(self.on)

    @property
    def calendar(self) -> Number | None:
        return self.times

    @property
    def lacks_times(self) -> bool:
        return self.times is None

    @property
    def has_delta(self) -> bool:
        return has_delta(self.on)

    def checks(self) -> Iterator[Check]:
        require_observable("on", self.on)
        if isinstance(self.window, Observable):
            raise ValueError(f"{type(self).__name__} takes what it observes as on=, got window={self.window}")
        if self.window is not None:
            require_count("window", self.window, 1, MAX_DATES)
        if not self.signed:
            # A count may be zero.
            yield from (non_negative if getattr(self.on, "is_stepwise", False) else positive)(self, "past")
        yield from calendar_checks(self)
        if self.times is not None:
            enough = self._past_needed()
            given = ((self.times < 0).sum() <= self.past.size) | (self.past.size >= enough)
            yield Check("past", self.past, given, "given for every fixing in times that is before today")

    def doubts(self) -> Iterator[str]:
        yield from surplus_past(self, self.window or np.inf)

    def term_checks(self, maturity: Number) -> Iterator[Check]:
        if self.times is not None and not self.past.size:
            fixes = is_due_by(self.times, maturity).any()
            yield Check("times", self.times, fixes, "such that there is a fixing by maturity, or past given")

    def in_spots(self, market: Market, observed: Observed) -> SpotFunction:
        return SpotFunction.constant(observed.value, has_fixings=True)

    def observe(self, market: Market, schedule: Schedule) -> Observed:
        source = self.on.observe(market, schedule)
        fixes = source.once_ready(schedule.fixes_on(self.times))
        continuous = schedule.continuous and self.times is None
        if self.window is None:
            statistics = [self._whole_life(source, fixes, schedule.times if continuous else None)]
        elif continuous:
            raise ValueError(
                f"{type(self).__name__}(window={self.window}) counts fixings, and American fixes "
                "continuously; give times"
            )
        else:
            statistics = [self._windowed(source, fixes, length) for length in nested_lengths(self.window)]

        ready = None
        if self.times is not None or source.ready is not None:
            ready = self._past_count + jnp.cumsum(fixes) > 0
            statistics = [jnp.where(ready[:, None], x, source.value) for x in statistics]
        value, remembered = statistics[0], statistics if self._remembers_itself else statistics[1:]
        source = source._replace(value=value, ready=ready)
        if source.log_value is None:
            return source._replace(state=(*source.state, *remembered))
        return source._replace(state=(*source.state, *map(jnp.log, remembered)), log_value=jnp.log(value))

    @property
    def _remembers_itself(self) -> bool:
        """On a calendar of its own, a window keeps its value over dates between fixings, or after them."""
        return self.window is None or self.times is not None

    @property
    def _past_count(self) -> Array:
        return jnp.sum(self.past > ABSENT)

    def _past_values(self, neutral: float) -> Array:
        return jnp.ravel(jnp.where(self.past > ABSENT, self.past, neutral))

    def _past_needed(self) -> float:
        """How many entries of `past` can stand for any number of fixings."""
        return self.window or np.inf

    def _whole_life(self, source: Observed, fixes: Array, times: Array | None) -> Array:
        """The statistic of all the fixings so far, or with `times` of the whole path."""
        raise NotImplementedError

    def _windowed(self, source: Observed, fixes: Array, length: int) -> Array:
        raise NotImplementedError


@pytree
class Average(Statistic):
    """The arithmetic mean of `past` and the fixings so far.

    That is (x1 + ... + xn) / n, or for a continuous average (integral of `on` dt) / the time so far.

    Attributes:
        window: Use only the last so many fixings, the current one included.
        past: Earlier fixings, oldest first. For a continuous average, the average so far. If `times`
            lists any before today, there must be one for each; a window needs only its own length.
        on: What is averaged.
        elapsed: For a continuous average, the years over which `past` was taken.
        times: When it fixes; today only if 0 is listed. Those before today must be in `past`. By default it
            fixes today and on the exercise schedule's dates, and under `American` continuously.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [44.0, 36.0, 43.0]))}
    >>> note = jamc.Contract(jamc.Pay(jamc.Average(times=days), days))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-03-01': 44.0, '2027-06-01': 40.0, '2027-09-01': 41.0}
    """

    elapsed: Number | None = None

    @property
    def settles(self) -> bool:
        return self.window is None

    def checks(self) -> Iterator[Check]:
        yield from super().checks()
        if self.times is not None and self.window is None:
            yield no_surplus_check(self)
        if self.elapsed is not None:
            if not self.past.size:
                raise ValueError("elapsed needs past, the average so far")
            yield from non_negative(self, "elapsed")

    def observe(self, market: Market, schedule: Schedule) -> Observed:
        name, continuous = type(self).__name__, schedule.continuous and self.times is None
        if continuous and self.past.size and self.elapsed is None and self.window is None:
            raise ValueError(f"{name} under American needs elapsed, the years over which past was taken")
        if not continuous and self.elapsed is not None:
            raise ValueError(f"{name}(elapsed=...) is for American; on dates, list every fixing in past")
        return super().observe(market, schedule)

    def _summands(self, source: Observed) -> tuple[Array, Array]:
        """What is summed, for the past and along the paths."""
        return self._past_values(0.0), source.value

    def _from_mean(self, mean: Array) -> Array:
        return mean

    def _whole_life(self, source: Observed, fixes: Array, times: Array | None) -> Array:
        past, values = self._summands(source)
        earlier = self._past_count.astype(values.dtype)
        # Sums are of moves since today: smaller, so float32 keeps more of them.
        today = values[:1]
        moves, past_move = values - today, past.sum() - earlier * today
        if times is None:
            counted = fixes[:, None].astype(values.dtype)
            count = earlier + counted[:1] + cumulate(counted[1:])
            # A mean of fixed amounts can equal a level exactly, and must then be seen to.
            add_up = cumulate_exactly if isinstance(self.on, Part) and self.on.is_stepwise else cumulate
            mean_move = (past_move + add_up(counted[1:] * moves[1:])) / jnp.maximum(count, 1)
            return self._from_mean(today + mean_move)
        spans, elapsed = jnp.diff(times)[:, None], 0.0 if self.elapsed is None else self.elapsed
        if source.ready is not None:
            spans *= source.ready[:-1, None]
        area = cumulate(spans * (moves[1:] + moves[:-1]) / 2) + elapsed * past_move / jnp.maximum(earlier, 1)
        age = elapsed + times[:1, None] + cumulate(spans)
        return self._from_mean(today + safe_divide(area, age, moves))

    def _windowed(self, source: Observed, fixes: Array, length: int) -> Array:
        past, values = self._summands(source)
        count = jnp.clip(self._past_count + jnp.cumsum(fixes), 1, length).astype(values.dtype)
        return self._from_mean(last_fixings(jnp.add, 0.0, past, values, fixes, length) / count[:, None])


@pytree
class GeometricAverage(Average):
    """The geometric mean of the fixings, (x1 * ... * xn) ** (1 / n), with the arguments of `Average`.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [25.0, 36.0, 30.0]))}
    >>> note = jamc.Contract(jamc.Pay(jamc.GeometricAverage(times=days), days))
    >>> [round(x.amount, 2) for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments]
    [25.0, 30.0, 30.0]
    """

    def _summands(self, source: Observed) -> tuple[Array, Array]:
        logs = jnp.log(source.value) if source.log_value is None else source.log_value
        return jnp.log(self._past_values(1.0)), logs

    def _from_mean(self, mean: Array) -> Array:
        return jnp.exp(mean)


@pytree
class Extreme(Statistic):
    _sign: ClassVar[float]

    @property
    def watches_levels(self) -> bool:
        return self.times is None

    @property
    def has_delta(self) -> bool:
        return self.times is not None and has_delta(self.on)

    def _past_needed(self) -> float:
        return self.window or 1

    def _whole_life(self, source: Observed, fixes: Array, times: Array | None) -> Array:
        fixings = jnp.where(fixes[:, None], self._sign * source.value, -jnp.inf)
        record = jnp.maximum(jnp.max(self._signed_past, initial=-jnp.inf), fixings[0])
        return self._sign * running(jnp.maximum, record, fixings[1:])

    def _windowed(self, source: Observed, fixes: Array, length: int) -> Array:
        values = self._sign * source.value
        return self._sign * last_fixings(jnp.maximum, -np.inf, self._signed_past, values, fixes, length)

    @property
    def _signed_past(self) -> Array:
        return self._sign * self._past_values(-self._sign * np.inf)


@pytree
class Maximum(Extreme):
    """The highest of `past` and the fixings so far, or of the last `window`; `times` is as for `Average`.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [40.0, 44.0, 36.0]))}
    >>> note = jamc.Contract(jamc.Pay(jamc.Maximum(times=days), days))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-03-01': 40.0, '2027-06-01': 44.0, '2027-09-01': 44.0}
    """

    _sign: ClassVar[float] = 1.0


@pytree
class Minimum(Extreme):
    """The lowest of `past` and the fixings so far, or of the last `window`; `times` is as for `Average`.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [44.0, 36.0, 43.0]))}
    >>> note = jamc.Contract(jamc.Pay(jamc.Minimum(times=days), days))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-03-01': 44.0, '2027-06-01': 36.0, '2027-09-01': 36.0}
    """

    _sign: ClassVar[float] = -1.0
