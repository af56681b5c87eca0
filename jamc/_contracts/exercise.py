"""When a right may be used."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core.checks import Check, increasing, namespace, require_count
from .._core.numerics import Number
from .._core.pytree import Parameters, array, pytree, static
from .._market.dates import MAX_TIMES
from .._models.market import SAME_TIME
from .parts import MAX_DATES
from .wording import operand_text, times_text


def _start_check(exercise: Any) -> Check:
    holds = (exercise.start <= exercise.maturity) | (exercise.start <= 0)
    return Check("start", exercise.start, holds, "no later than maturity")


def _evenly(maturity: Number, dates: int) -> Number:
    xp = namespace(maturity)
    return maturity * xp.asarray(np.arange(1, dates + 1) / dates, xp.asarray(maturity).dtype)


class _OnDates:
    """Exercise on those of the times in `calendar` that are not before `start`."""

    @property
    def calendar(self) -> Number:
        raise NotImplementedError

    @property
    def opens(self) -> Number:
        """`start`, with room for rounding."""
        return self.start - SAME_TIME * abs(self.calendar[-1])  # type: ignore[attr-defined]

    def __str__(self) -> str:
        start = operand_text(self.start)  # type: ignore[attr-defined]
        return f"on {times_text(self.calendar)}" + ("" if start == "0" else f", not before {start}")


@pytree
class Bermudan(_OnDates, Parameters):
    """Exercise on k * maturity / dates for k = 1..dates, but not before `start`; fixings go on.

    >>> import jamc
    >>> print(jamc.Bermudan(maturity=1.0, dates=4))
    on 4 dates from 0.25 to 1
    >>> print(jamc.Bermudan.at([0.5, 2.0]))
    on 0.5 and 2
    """

    maturity: Number
    dates: int = static()
    start: Number = 0.0

    @staticmethod
    def at(times: Number, start: Number = 0.0) -> "ListedDates":
        """Exercise on the given times, in years and in increasing order."""
        return ListedDates(times, start)

    @property
    def calendar(self) -> Number:
        return _evenly(self.maturity, self.dates)

    def checks(self) -> Iterator[Check]:
        require_count("dates", self.dates, 1, MAX_DATES)
        yield _start_check(self)


@pytree
class ListedDates(_OnDates, Parameters):
    """The schedule that `Bermudan.at` makes."""

    times: Number = array()
    start: Number = 0.0

    @property
    def maturity(self) -> Number:
        return self.times[-1]

    @property
    def calendar(self) -> Number:
        return self.times

    def checks(self) -> Iterator[Check]:
        yield from increasing(self, "times")
        require_count("the number of times", len(self.times), 1, MAX_TIMES)
        yield _start_check(self)


@pytree
class European(_OnDates, Parameters):
    """Exercise at maturity only, with fixings on k * maturity / dates for k = 1..dates.

    >>> import jamc
    >>> asian = jamc.Option(jamc.Call(100.0, on=jamc.Average()), jamc.European(maturity=1.0, dates=12))
    >>> print(asian.exercise)  # exercise only; the average fixes monthly
    on 1
    """

    maturity: Number
    dates: int = static(1)

    @property
    def start(self) -> Number:
        return self.maturity

    @property
    def calendar(self) -> Number:
        return _evenly(self.maturity, self.dates)

    def checks(self) -> Iterator[Check]:
        require_count("dates", self.dates, 1, MAX_DATES)
        yield from ()

    def __str__(self) -> str:
        return f"on {operand_text(self.maturity)}"


@pytree
class American(Parameters):
    """Exercise at any time from `start` to `maturity`, today included.

    That takes in the instants just before and just after each ex-date and each listed fixing.
    Observables and barriers with no `times` of their own fix continuously.

    >>> import jamc
    >>> print(jamc.American(maturity=2.0, start=0.5))
    at any time from 0.5 to 2
    """

    maturity: Number
    start: Number = 0.0

    @property
    def calendar(self) -> Number:
        """When what is left of it opens and closes."""
        xp = namespace(self.start, self.maturity)
        opening = xp.where(self.start > 0, self.start, xp.where(self.maturity < 0, self.maturity, 0.0))
        return xp.stack([opening, xp.asarray(self.maturity)])

    def checks(self) -> Iterator[Check]:
        yield _start_check(self)

    def __str__(self) -> str:
        return f"at any time from {operand_text(self.start)} to {operand_text(self.maturity)}"


Exercise = American | Bermudan | European | ListedDates


def require_exercise(exercise: Any) -> None:
    if not isinstance(exercise, Exercise):
        raise ValueError(f"exercise must be American, Bermudan or European, got {exercise!r}")
