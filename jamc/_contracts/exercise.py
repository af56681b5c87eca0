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
from .grids import Grids
from .parts import MAX_DATES


class ExerciseDates(NamedTuple):
    """Today and the dates after it. The masks have a row for each grid, as `Schedule` describes them."""

    times: Array
    fixes: Array
    exercisable: Array


def _term_checks(exercise: "Exercise") -> Iterator[Check]:
    yield from non_negative(exercise, "maturity", "start")
    yield Check("start", exercise.start, exercise.start <= exercise.maturity, "no later than maturity")


def _on_dates(now: Array, dates: Array, start: Number) -> ExerciseDates:
    # A date that is today stays today as time passes, so that what is settled has no theta.
    times = jnp.concatenate([now[None], jnp.where(dates > now, dates, now)])
    exercisable = (times >= start - SAME_TIME * dates[-1]) & (np.arange(len(times)) > 0)
    return ExerciseDates(times, jnp.ones((1, len(times)), bool), exercisable[None])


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

    def dates_from(self, now: Array, grids: Grids) -> ExerciseDates:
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

    def dates_from(self, now: Array, grids: Grids) -> ExerciseDates:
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

    def dates_from(self, now: Array, grids: Grids) -> ExerciseDates:
        return _on_dates(now, _evenly(self.maturity, self.dates), self.maturity)


@pytree
class American(Parameters):
    """Exercise at any time from `start` to `maturity`, today included.

    That takes in the instants just before and just after each ex-date and each listed fixing.
    Observables and barriers with no `times` of their own fix continuously.
    """

    maturity: Number
    start: Number = 0.0

    def checks(self) -> Iterator[Check]:
        yield from _term_checks(self)

    def dates_from(self, now: Array, grids: Grids) -> ExerciseDates:
        steps, index = grids.steps, jnp.arange(grids.steps + 1.0)
        locked = self._locked_steps(steps, grids.strides[-1])
        opening, maturity = (jnp.where(time > 0, time, now) for time in (self.start, self.maturity))
        before = now + (opening - now) * safe_divide(index, locked)
        # Short first steps resolve a spot that starts close to the boundary or a barrier.
        share = safe_divide(index - locked, steps - locked, 1.0)
        after = opening + (maturity - opening) * (share**2 * (2 - share))
        fixes = jnp.asarray([np.arange(steps + 1) % stride == 0 for stride in grids.strides])
        return ExerciseDates(jnp.where(index < locked, before, after), fixes, fixes & (index >= locked)[None])

    def _locked_steps(self, steps: int, stride: int) -> Array:
        """How many steps go to the lock-out: whole strides, so that every grid has a date at its end."""
        share, blocks = frozen(safe_divide(self.start, self.maturity)), steps // stride
        inside = jnp.clip(jnp.round(share * blocks), 1, blocks - 1)
        return stride * jnp.where(share <= 0, 0, jnp.where(share >= 1, blocks, inside))


Exercise = American | Bermudan | European | ListedDates
