"""When an option may be exercised."""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._checks import Check, increasing, non_negative, require_count
from .._models.market import SAME_TIME
from .._numerics import Number, frozen, safe_divide
from .._pytree import Parameters, array, pytree, static
from .schedule import Grids

MAX_DATES = 4096


class _Extrapolation(NamedTuple):
    """Nested Bermudans, with Richardson's weights for their limit and for an estimate of its error."""

    steps: int
    strides: tuple[int, ...]
    limit: tuple[float, ...]
    error: tuple[float, ...]


# The error estimate is half the change from extrapolating one grid coarser.
_FIRST_ORDER = _Extrapolation(64, (1, 2, 4), (2.0, -1.0, 0.0), (1.0, -1.5, 0.5))
# Extremes and barriers add a term in the step's square root; an eighth of the next term is the estimate.
_SQUARE_ROOT = _Extrapolation(256, (1, 4, 16), (8 / 3, -2.0, 1 / 3), (1 / 12, -1 / 8, 1 / 24))


def _term_checks(exercise: "Exercise") -> Iterator[Check]:
    yield from non_negative(exercise, "maturity", "start")
    yield Check("start", exercise.start, exercise.start <= exercise.maturity, "no later than maturity")


def _on_dates(now: Array, dates: Array, start: Number) -> Grids:
    times = jnp.concatenate([now[None], dates])
    exercisable = (times >= start - SAME_TIME * dates[-1]) & (np.arange(len(times)) > 0)
    return Grids(times, jnp.ones((1, len(times)), bool), exercisable[None])


def _evenly(maturity: Number, dates: int) -> Array:
    return maturity * jnp.asarray(np.arange(1, dates + 1) / dates)


@pytree
class Bermudan(Parameters):
    """Exercise on k * maturity / dates for k = 1..dates, but not before `start`; fixings go on."""

    maturity: Number
    dates: int = static()
    start: Number = 0.0

    @staticmethod
    def at(times: Number, start: Number = 0.0) -> "ListedDates":
        """Exercise on the given times, in years and in increasing order."""
        return ListedDates(times, start)

    def checks(self) -> Iterator[Check]:
        require_count("dates", self.dates, 1, MAX_DATES)
        yield from _term_checks(self)

    def grids(self, now: Array) -> Grids:
        return _on_dates(now, _evenly(self.maturity, self.dates), self.start)


@pytree
class ListedDates(Parameters):
    """The schedule that `Bermudan.at` makes."""

    times: Number = array()
    start: Number = 0.0

    @property
    def maturity(self) -> Number:
        return self.times[-1]

    def checks(self) -> Iterator[Check]:
        yield from increasing(self, "times")
        require_count("the number of times", len(self.times), 1, MAX_DATES)
        yield from non_negative(self, "times")
        yield from _term_checks(self)

    def grids(self, now: Array) -> Grids:
        return _on_dates(now, self.times, self.start)


@pytree
class European(Parameters):
    """Exercise at maturity only, with fixings on k * maturity / dates for k = 1..dates."""

    maturity: Number
    dates: int = static(1)

    @property
    def start(self) -> Number:
        return self.maturity

    def checks(self) -> Iterator[Check]:
        require_count("dates", self.dates, 1, MAX_DATES)
        yield from non_negative(self, "maturity")

    def grids(self, now: Array) -> Grids:
        return _on_dates(now, _evenly(self.maturity, self.dates), self.maturity)


@pytree
class American(Parameters):
    """Exercise at any time from `start` to `maturity`, today included; observables fix continuously."""

    maturity: Number
    start: Number = 0.0

    def checks(self) -> Iterator[Check]:
        yield from _term_checks(self)

    def grids(self, now: Array, steps: int | None, watches_levels: bool) -> Grids:
        scheme = _SQUARE_ROOT if watches_levels else _FIRST_ORDER
        steps = steps or scheme.steps
        index = jnp.arange(steps + 1.0)
        locked = self._locked_steps(steps, scheme.strides[-1])
        opening = jnp.where(self.start > 0, self.start, now)
        before = now + (opening - now) * safe_divide(index, locked)
        # Short first steps resolve a spot that starts close to the boundary or a barrier.
        u = safe_divide(index - locked, steps - locked, 1.0)
        after = opening + (self.maturity - opening) * (u**2 * (2 - u))
        fixes = jnp.asarray([np.arange(steps + 1) % stride == 0 for stride in scheme.strides])
        times = jnp.where(index < locked, before, after)
        return Grids(times, fixes, fixes & (index >= locked)[None], (scheme.limit, scheme.error))

    def _locked_steps(self, steps: int, stride: int) -> Array:
        """How many steps go to the lock-out: whole strides, so that every grid has a date at its end."""
        share, blocks = frozen(safe_divide(self.start, self.maturity)), steps // stride
        inside = jnp.clip(jnp.round(share * blocks), 1, blocks - 1)
        return stride * jnp.where(share <= 0, 0, jnp.where(share >= 1, blocks, inside))


Exercise = American | Bermudan | European | ListedDates
