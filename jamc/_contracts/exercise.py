"""When an option may be exercised."""

from collections.abc import Iterator
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._checks import Check, increasing, non_negative, require_count
from .._models.market import SAME_TIME
from .._numerics import Number, frozen, safe_divide
from .._pytree import Parameters, array, pytree, static
from .schedule import Grids

MAX_DATES = 4096


def _term_checks(exercise: "Exercise") -> Iterator[Check]:
    yield from non_negative(exercise, "maturity", "start")
    yield Check("start", exercise.start, exercise.start <= exercise.maturity, "no later than maturity")


def _on_dates(now: Array, dates: Array, start: Number) -> Grids:
    times = jnp.concatenate([now[None], dates])
    exercisable = (times >= start - SAME_TIME * dates[-1]).at[0].set(False)
    return Grids(times, jnp.ones((1, len(times)), bool), exercisable[None], (1.0,))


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

    # Strides of the nested Bermudans, and the Richardson weights that remove their leading errors.
    # The error is of first order in the step, or has a square-root term too if a level is watched.
    _SMOOTH: ClassVar = {1: 2.0, 2: -1.0}
    _WATCHED: ClassVar = {1: 8 / 3, 4: -2.0, 16: 1 / 3}

    def checks(self) -> Iterator[Check]:
        yield from _term_checks(self)

    def grids(self, now: Array, steps: int | None, watches_levels: bool) -> Grids:
        weights = self._WATCHED if watches_levels else self._SMOOTH
        steps = steps or (256 if watches_levels else 64)
        index = jnp.arange(steps + 1.0)
        locked = self._locked_steps(steps, max(weights))
        opening = jnp.where(self.start > 0, self.start, now)
        before = now + (opening - now) * safe_divide(index, locked)
        # Short first steps resolve a spot that starts close to the boundary or a barrier.
        u = safe_divide(index - locked, steps - locked, 1.0)
        after = opening + (self.maturity - opening) * (u**2 * (2 - u))
        fixes = jnp.asarray([np.arange(steps + 1) % stride == 0 for stride in weights])
        times = jnp.where(index < locked, before, after)
        return Grids(times, fixes, fixes & (index >= locked)[None], tuple(weights.values()))

    def _locked_steps(self, steps: int, stride: int) -> Array:
        """How many steps go to the lock-out: whole strides, so that every grid has a date at its end."""
        share, blocks = frozen(safe_divide(self.start, self.maturity)), steps // stride
        inside = jnp.clip(jnp.round(share * blocks), 1, blocks - 1)
        return stride * jnp.where(share <= 0, 0, jnp.where(share >= 1, blocks, inside))


Exercise = American | Bermudan | European | ListedDates
