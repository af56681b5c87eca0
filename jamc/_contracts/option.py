"""A payoff with its exercise right."""

from collections.abc import Iterator
from typing import Any, ClassVar

from .._core.checks import Check, non_negative
from .._core.numerics import Number
from .._core.pytree import Parameters, pytree
from .clauses import HolderRight
from .exercise import American, European, Exercise, ListedDates, require_exercise
from .parts import Part, has_expressions
from .protocols import AnyPayoff, parts, require_payoff
from .term_sheet import TermSheet


@pytree
class Option(Parameters, TermSheet):
    """The right to receive `payoff` once, at a time that `exercise` allows.

    It is `Contract(HolderRight(payoff, exercise))`, with no date before today.

    >>> import jamc
    >>> put = jamc.Option(jamc.Put(strike=40.0), jamc.Bermudan(maturity=1.0, dates=50))
    >>> print(*put.clauses)
    The holder may end it for Put(40) on 50 dates from 0.02 to 1
    """

    payoff: AnyPayoff
    exercise: Exercise

    argument_name: ClassVar[str] = "option"

    @property
    def clauses(self) -> tuple[HolderRight]:
        return (HolderRight(self.payoff, self.exercise),)

    @property
    def maturity(self) -> Number:
        return self.exercise.maturity

    @property
    def is_american(self) -> bool:
        return isinstance(self.exercise, American)

    def parts(self) -> dict[str, Any]:
        return parts(self.payoff, "payoff")

    def checks(self) -> Iterator[Check]:
        require_payoff("payoff", self.payoff)
        require_exercise(self.exercise)
        times = ["times" if isinstance(self.exercise, ListedDates) else "maturity"]
        times += [] if isinstance(self.exercise, European) else ["start"]
        for check in non_negative(self.exercise, *times):
            yield check._replace(field=f"exercise.{check.field}")
        for name, part in self.parts().items():
            for check in part.term_checks(self.maturity) if isinstance(part, Part) else ():
                yield check._replace(field=f"{name}.{check.field}")
        if has_expressions(self.payoff):
            yield from self.clause_checks()
