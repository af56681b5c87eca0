"""Averages and extremes of an observable, over the whole life or a sliding window."""

from collections.abc import Callable, Iterator
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._checks import Check, non_negative, positive, require_count
from .._kernels import cumulate, running
from .._models.market import Market
from .._numerics import Number, safe_divide
from .._pytree import Parameters, array, pytree, static
from .exercise import MAX_DATES
from .observables import Observable, Observed, Spot, may_be_negative, require_observable
from .schedule import Schedule

Combine = Callable[[Array, Array], Array]

# A window's future depends on all its fixings; this many nested shorter windows stand in for them.
_NESTED_WINDOWS = 3


def _trailing(combine: Combine, neutral: float, rows: Array, length: int) -> Array:
    """Each row combined with those before it, `length` in all, by doubling: log2(length) passes."""

    def earlier(x: Array, lag: int) -> Array:
        return jnp.pad(x, ((lag, 0), (0, 0)), constant_values=neutral)[: len(x)]

    total, covered = rows, 1
    for digit in f"{length:b}"[1:]:
        total, covered = combine(total, earlier(total, covered)), 2 * covered
        if digit == "1":
            total, covered = combine(rows, earlier(total, 1)), covered + 1
    return total


@pytree
class _Statistic(Parameters):
    window: int | None = static(None)
    past: Number = array(())
    on: Observable = Spot()

    @property
    def signed(self) -> bool:
        return may_be_negative(self.on)

    def checks(self) -> Iterator[Check]:
        require_observable("on", self.on)
        if self.window is not None:
            require_count("window", self.window, 1, MAX_DATES)
        if not self.signed:
            yield from positive(self, "past")

    def observe(self, market: Market, schedule: Schedule) -> Observed:
        source = self.on.observe(market, schedule)
        if self.window is None:
            value = self._whole_life(source, schedule)
            remembered = [value]
        elif schedule.continuous:
            raise ValueError(
                f"{type(self).__name__}(window={self.window}) counts fixings, and American fixes "
                "continuously; use Bermudan"
            )
        else:
            value = self._windowed(source, schedule, self.window)
            # The oldest fixing leaves before the next date, so only shorter windows bear on holding.
            lengths = np.linspace(self.window - 1, 1, _NESTED_WINDOWS + 1)[:-1].round().astype(int)
            remembered = [self._windowed(source, schedule, int(n)) for n in np.unique(lengths) if n > 1]
        if source.log_value is None:
            return source._replace(value=value, state=(*source.state, *remembered))
        state = (*source.state, *map(jnp.log, remembered))
        return source._replace(value=value, state=state, log_value=jnp.log(value))

    def _whole_life(self, source: Observed, schedule: Schedule) -> Array:
        raise NotImplementedError

    def _windowed(self, source: Observed, schedule: Schedule, length: int) -> Array:
        raise NotImplementedError

    @staticmethod
    def _fold_window(
        combine: Combine, neutral: float, past: Array, values: Array, schedule: Schedule, length: int
    ) -> Array:
        """Combine the last `length` fixings as of each date."""
        past = past[max(len(past) - length + 1, 0) :]
        # Dates that are not fixings, such as ex-dates, move to the end and out of every window.
        fixings = values[jnp.argsort(~schedule.fixes)]
        rows = jnp.concatenate([jnp.broadcast_to(past[:, None], (len(past), values.shape[1])), fixings])
        return _trailing(combine, neutral, rows, length)[len(past) + jnp.cumsum(schedule.fixes) - 1]


@pytree
class Average(_Statistic):
    """The arithmetic mean of `past`, today's value and the value on each date so far.

    Attributes:
        window: Use only the last so many fixings, the current one included.
        past: Earlier fixings, oldest first. Under `American`, the average so far.
        on: What is averaged.
        elapsed: Under `American`, the years over which `past` was taken.
    """

    elapsed: Number | None = None

    @property
    def settles(self) -> bool:
        """Whether each fixing moves it less than the last, which leaves a boundary that is easy to fit."""
        return self.window is None

    def checks(self) -> Iterator[Check]:
        yield from super().checks()
        if self.elapsed is not None:
            if not self.past.size:
                raise ValueError("elapsed needs past, the average so far")
            yield from non_negative(self, "elapsed")

    def observe(self, market: Market, schedule: Schedule) -> Observed:
        name = type(self).__name__
        if schedule.continuous and self.past.size and self.elapsed is None and self.window is None:
            raise ValueError(f"{name} under American needs elapsed, the years over which past was taken")
        if not schedule.continuous and self.elapsed is not None:
            raise ValueError(f"{name}(elapsed=...) is for American; on dates, list every fixing in past")
        return super().observe(market, schedule)

    def _terms(self, source: Observed) -> tuple[Array, Array]:
        """What is summed, for the past and along the paths."""
        return jnp.ravel(self.past), source.value

    def _from_mean(self, mean: Array) -> Array:
        return mean

    def _whole_life(self, source: Observed, schedule: Schedule) -> Array:
        past, values = self._terms(source)
        # Sums are of moves since today: smaller, so float32 keeps more of them.
        today = values[:1]
        moves, past_move = values - today, past.sum() - len(past) * today
        if schedule.continuous:
            times, elapsed = schedule.times[:, None], 0.0 if self.elapsed is None else self.elapsed
            area = cumulate(jnp.diff(times, axis=0) * (moves[1:] + moves[:-1]) / 2)
            mean_move = safe_divide(area + elapsed * past_move / max(len(past), 1), elapsed + times)
        else:
            counted = schedule.fixes[1:, None].astype(values.dtype)
            mean_move = (past_move + cumulate(counted * moves[1:])) / (len(past) + 1 + cumulate(counted))
        return self._from_mean(today + mean_move)

    def _windowed(self, source: Observed, schedule: Schedule, length: int) -> Array:
        past, values = self._terms(source)
        count = jnp.minimum(len(past) + jnp.cumsum(schedule.fixes), length).astype(values.dtype)
        total = self._fold_window(jnp.add, 0.0, past, values, schedule, length)
        return self._from_mean(total / count[:, None])


@pytree
class GeometricAverage(Average):
    """The geometric mean of the fixings, with the arguments of `Average`."""

    def _terms(self, source: Observed) -> tuple[Array, Array]:
        logs = jnp.log(source.value) if source.log_value is None else source.log_value
        return jnp.log(jnp.ravel(self.past)), logs

    def _from_mean(self, mean: Array) -> Array:
        return jnp.exp(mean)


@pytree
class _Extreme(_Statistic):
    watches_levels: ClassVar[bool] = True
    _sign: ClassVar[float]

    def observe(self, market: Market, schedule: Schedule) -> Observed:
        return super().observe(market, schedule)._replace(sticky=True)

    def _whole_life(self, source: Observed, schedule: Schedule) -> Array:
        values = self._sign * source.value
        record = jnp.maximum(jnp.max(self._sign * self.past, initial=-jnp.inf), values[0])
        fixings = jnp.where(schedule.fixes[1:, None], values[1:], -jnp.inf)
        return self._sign * running(jnp.maximum, record, fixings)

    def _windowed(self, source: Observed, schedule: Schedule, length: int) -> Array:
        past, values = self._sign * jnp.ravel(self.past), self._sign * source.value
        return self._sign * self._fold_window(jnp.maximum, -np.inf, past, values, schedule, length)


@pytree
class Maximum(_Extreme):
    """The highest of `past`, today's value and the value on each date so far, or of the last `window`."""

    _sign: ClassVar[float] = 1.0


@pytree
class Minimum(_Extreme):
    """The lowest of `past`, today's value and the value on each date so far, or of the last `window`."""

    _sign: ClassVar[float] = -1.0
