"""The clauses from which a `Contract` is written.

An amount is a number, an expression or a payoff, as the holder sees it: it may be negative. Any number in
an expression may be a list, with an entry for each of the clause's times. On a `CrossAsset`, a clause with a
`currency` pays in that, converted on the day of payment. One with a `lag` pays that long after its date,
whatever happens in between: so many years, or on dates a tenor such as "2B".
"""

import enum
from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import Any, ClassVar

import numpy as np

from .._core.checks import Check, increasing, namespace, require_count
from .._core.names import require_name
from .._core.numerics import Number
from .._core.pytree import Parameters, array, as_leaf, pytree, static
from .._market.dates import MAX_TIMES
from .exercise import American, Exercise
from .expressions.algebra import Condition, require_condition
from .expressions.delay import Delay
from .protocols import is_part
from .wording import operand_text, times_text


class Kind(enum.Enum):
    """A payment and an ending happen by themselves. All but a payment end the contract."""

    PAYMENT = enum.auto()
    ENDING = enum.auto()
    HOLDER_RIGHT = enum.auto()
    ISSUER_RIGHT = enum.auto()


class Clause:
    """Base of the clauses."""

    amount: Any
    when: Condition | None
    # On a market, the engine puts the place of its exchange rate among the spots here.
    currency: Any
    lag: Any = None
    kind: ClassVar[Kind]
    # 1 if the holder decides, -1 if the issuer does, and 0 if nobody does.
    side: ClassVar[int] = 0
    takes_operands: ClassVar[bool] = True

    def _require_form(self) -> None:
        if (
            isinstance(self.amount, list | tuple)
            and not is_part(self.amount)
            and any(map(is_part, self.amount))
        ):
            raise ValueError(
                f"the amount of {type(self).__name__} must be one expression, in which numbers may be lists; "
                "for what accrues in each period, write total - Previous(total, times)"
            )
        if self.when is not None:
            require_condition(f"when= of {type(self).__name__}", self.when)
        if self.currency is not None:
            require_name(f"the currency of {type(self).__name__}", self.currency)
        if not isinstance(self.lag, str | None):
            years = self.lag.years if isinstance(self.lag, Delay) else self.lag
            if is_part(years):
                raise ValueError(f"lag must be in years, or on dates a tenor such as '2B', got {years}")
            vars(self).update(lag=Delay(years, self.currency))

    @property
    def operands(self) -> dict[str, Any]:
        """All that it reads on its dates, by field. Any may be `None`."""
        return {"amount": self.amount, "when": self.when} | self._lag_operand

    @property
    def _lag_operand(self) -> dict[str, Any]:
        return {} if self.lag is None else {"lag": self.lag}

    @property
    def _lag_text(self) -> str:
        return "" if self.lag is None else f", paid {self.lag} later"

    @property
    def calendar(self) -> Number:
        """The times that it lists."""
        raise NotImplementedError

    @property
    def first_time(self) -> Number:
        """The earliest at which it is in force."""
        return self.calendar[0]

    @property
    def is_american(self) -> bool:
        return False

    @property
    def is_continuous(self) -> bool:
        """Whether it may take effect at any moment."""
        return self.is_american

    def _terms_text(self, dates: str) -> str:
        currency = "" if self.currency is None else f" in {self.currency}"
        when = "" if self.when is None else f", when {self.when}"
        return f"{operand_text(self.amount)}{currency} {dates}{when}{self._lag_text}"


def as_times(times: Any) -> Any:
    """One time is a list of one."""
    times = as_leaf(times)
    is_one = isinstance(times, float) or getattr(times, "ndim", None) == 0
    return namespace(times).reshape(times, 1) if is_one else times


class OnTimes(Clause):
    """What happens by itself, on listed times."""

    times: Number

    @property
    def calendar(self) -> Number:
        return self.times

    @property
    def _dates_text(self) -> str:
        return f"on {times_text(self.times)}"

    def checks(self) -> Iterator[Check]:
        if isinstance(self.times, Exercise):
            raise ValueError(f"times must be a list of times in years, got {self.times!r}")
        yield from increasing(self, "times")
        require_count("the number of times", len(self.times), 1, MAX_TIMES)


class OnSchedule(Clause):
    """What a party decides, at the times that an exercise schedule allows."""

    exercise: Exercise

    @property
    def calendar(self) -> Number:
        return self.exercise.calendar

    @property
    def first_time(self) -> Number:
        return namespace(self.calendar, self.exercise.start).maximum(self.calendar[0], self.exercise.start)

    @property
    def is_american(self) -> bool:
        return isinstance(self.exercise, American)


@pytree
class Scheduled(Parameters, OnTimes):
    """An amount that falls due by itself."""

    amount: Any = array()
    times: Number = array()
    when: Condition | None = None
    _: KW_ONLY
    currency: Any = static(None)
    lag: Any = array(None)

    def __post_init__(self) -> None:
        self._require_form()
        super().__post_init__()
        object.__setattr__(self, "times", as_times(self.times))


@pytree
class Pay(Scheduled):
    """Pays `amount` on each of `times`, if the condition `when` holds then.

    Attributes:
        memory: A payment also makes up those missed since the last one.
        past: With memory, the total that was missed before today and is still owed.
        currency: On a `CrossAsset`, that of the amount, which is converted on the day of payment. Every
            clause takes one.
        lag: How long after its date an amount is paid: in years, or on dates a tenor such as "2B". `Redeem`,
            rights and choices take one too.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [44.0, 36.0, 43.0]))}
    >>> note = jamc.Contract(jamc.Pay(2.0, days, when=jamc.Spot() >= 40.0, memory=True))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-03-01': 2.0, '2027-09-01': 4.0}
    """

    memory: bool = static(False)
    _: KW_ONLY
    past: Number | None = None

    kind: ClassVar[Kind] = Kind.PAYMENT

    def checks(self) -> Iterator[Check]:
        yield from super().checks()
        if self.memory not in (True, False):
            raise ValueError(f"memory must be True or False, got {self.memory!r}")
        if self.past is not None and not self.remembers:
            raise ValueError("past is what memory still owes, so it needs memory=True and a condition")
        if self.remembers and self.past is None:
            is_seasoned = (self.times[0] < 0) & (self.times[-1] >= 0)
            yield Check("past", None, ~is_seasoned, "given once a date is past: what is still owed, or 0")

    @property
    def remembers(self) -> bool:
        return self.memory and self.when is not None

    def __str__(self) -> str:
        memory = ", with memory" if self.memory else ""
        owed = "" if self.past is None else f" ({operand_text(self.past)} owed)"
        return f"Pay {self._terms_text(self._dates_text)}{memory}{owed}"


@pytree
class Redeem(Scheduled):
    """Pays `amount` and ends the contract, on the first of `times` on which the condition `when` holds.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [36.0, 44.0, 43.0]))}
    >>> note = jamc.Contract(jamc.Redeem(100.0, days, when=jamc.Spot() >= 40.0))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-06-01': 100.0}
    """

    kind: ClassVar[Kind] = Kind.ENDING

    def __str__(self) -> str:
        return f"Redeem at {self._terms_text(self._dates_text)}"


@pytree
class OnDefault(Parameters, Clause):
    """Pays `amount` and ends the contract, at the moment when the `Credit` of that `name` defaults.

    It is in force from today until the contract's last date, wherever it is listed. The amount reads the spot
    as the default leaves it.

    >>> import jamc
    >>> print(jamc.OnDefault("ACME", jamc.Spot("ACME").clip(min=40.0)))
    If ACME defaults, pay Spot('ACME').clip(min=40) at once
    """

    # On a market, the engine puts a place among the credits here.
    name: Any = static()
    amount: Any = array()
    _: KW_ONLY
    currency: Any = static(None)

    when: ClassVar[None] = None  # type: ignore[misc]
    # Paths are weighted by survival, so what it pays is a flow along those that survive.
    kind: ClassVar[Kind] = Kind.PAYMENT

    def __post_init__(self) -> None:
        require_name("the first argument of OnDefault", self.name)
        self._require_form()
        super().__post_init__()

    @property
    def calendar(self) -> Number:
        return np.zeros(1, np.float32)

    @property
    def is_continuous(self) -> bool:
        return True

    def __str__(self) -> str:
        return f"If {self.name} defaults, pay {self._terms_text('at once')}"


@pytree
class Right(Parameters, OnSchedule):
    """A party may end the contract."""

    amount: Any = array()
    exercise: Exercise = array(rank=0)
    when: Condition | None = None
    _: KW_ONLY
    currency: Any = static(None)
    lag: Any = array(None)
    notice: str | None = static(None)

    party: ClassVar[str]

    def __post_init__(self) -> None:
        self._require_form()
        if not isinstance(self.exercise, Exercise):
            raise ValueError(
                f"exercise of {type(self).__name__} must be Bermudan.at(times), Bermudan, American or "
                f"European, got {operand_text(self.exercise)}"
            )
        super().__post_init__()

    def checks(self) -> Iterator[Check]:
        if self.notice is not None:
            raise ValueError("notice is for a contract on dates, which resolve(contract, as_of) then times")
        yield from ()

    def __str__(self) -> str:
        notice = "" if self.notice is None else f", on {self.notice} of notice"
        return f"The {self.party} may end it for {self._terms_text(str(self.exercise))}{notice}"


@pytree
class HolderRight(Right):
    """The holder may end the contract for `amount`, at a time that `exercise` allows, if `when` holds.

    Attributes:
        notice: On dates, a tenor such as "30D". The choice is made that long ahead, where `when` is read too.

    >>> import jamc
    >>> print(jamc.HolderRight(2 * jamc.Spot(), jamc.American(5.0)))  # conversion into two shares
    The holder may end it for 2 * Spot at any time from 0 to 5
    """

    kind: ClassVar[Kind] = Kind.HOLDER_RIGHT
    party: ClassVar[str] = "holder"
    side: ClassVar[int] = 1


@pytree
class IssuerRight(Right):
    """The issuer may end the contract by paying `amount`, with the arguments of `HolderRight`.

    >>> import jamc
    >>> print(jamc.IssuerRight(100.0, jamc.Bermudan.at([1.0, 2.0]), when=jamc.Spot() >= 130.0))
    The issuer may end it for 100 on 1 and 2, when Spot >= 130
    """

    kind: ClassVar[Kind] = Kind.ISSUER_RIGHT
    party: ClassVar[str] = "issuer"
    side: ClassVar[int] = -1
