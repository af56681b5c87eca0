"""The discount for an amount that is paid some time after it is fixed."""

from collections.abc import Iterator
from typing import Any, ClassVar

from ..._core.checks import Check, non_negative
from ..._core.numerics import Number
from ..._core.pytree import array, pytree, static
from ..wording import operand_text
from .algebra import Compound


@pytree
class Delay(Compound):
    """A clause's `lag`. Its value is that of 1 in `currency`, paid `years` after the date."""

    years: Number = array()
    # On a market, the engine puts a place among the currencies here.
    currency: Any = static(None)

    signed: ClassVar[bool] = False

    @property
    def has_delta(self) -> bool:
        return True

    def checks(self) -> Iterator[Check]:
        yield from non_negative(self, "years")

    def last_maturity(self, read_until: Number) -> Number:
        return read_until + self.years.max()

    def __str__(self) -> str:
        return f"{operand_text(self.years)} years"
