"""A trade as a desk holds it."""

import dataclasses
import math
import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any

from ..._contracts.contract import Contract
from ..._contracts.decision import Decision
from ..._contracts.option import Option
from ..._core.names import require_name
from ..._market.calendars import as_date
from ..._market.dates import day_of


@dataclasses.dataclass(frozen=True)
class Position:
    """`quantity` units of a contract on dates. It is short if that is negative.

    Attributes:
        currency: That of the amounts and the rates that name none. By default it is the report's.
        start: The day on which it began. Barriers that are watched at all times read the closes from then on.
        decisions: Those that have been taken.
        product: The name of its kind, which reports show.

    >>> import jamc
    >>> put = jamc.Option(jamc.Put(45.0, on=jamc.Spot("ACME")), jamc.European("2027-06-18"))
    >>> jamc.Position("HEDGE", put, "USD", quantity=500).quantity
    500.0
    """

    id: str
    contract: Contract
    currency: str | None = None
    quantity: float = 1.0
    _: KW_ONLY
    start: Any = None
    decisions: Sequence[Decision] = ()
    product: str | None = None

    def __post_init__(self) -> None:
        require_name("id", self.id)
        for field in ("currency", "product"):
            if getattr(self, field) is not None:
                require_name(field, getattr(self, field))
        if not isinstance(self.contract, Contract | Option):
            raise ValueError(f"contract must be a Contract or an Option, got {type(self.contract).__name__}")
        is_number = isinstance(self.quantity, numbers.Real) and not isinstance(self.quantity, bool)
        if not (is_number and math.isfinite(self.quantity)):
            raise ValueError(f"quantity must be a number, got {self.quantity!r}")
        if not isinstance(self.decisions, Sequence) or not all(
            isinstance(x, Decision) for x in self.decisions
        ):
            raise ValueError("decisions must be a list, each a Decision(date, clause)")
        vars(self).update(
            contract=Contract(*self.contract.clauses) if isinstance(self.contract, Option) else self.contract,
            quantity=float(self.quantity),
            start=None if self.start is None else as_date(day_of("start", self.start)),
            decisions=tuple(self.decisions),
        )


@dataclasses.dataclass(frozen=True)
class BadPosition:
    """Stands in a book for a trade that could not be read, so that a report lists it with the `reason`.

    >>> import jamc
    >>> book = [jamc.BadPosition("NOTE-7", "it has no strike")]
    >>> [(trade.id, trade.reason) for trade in book if isinstance(trade, jamc.BadPosition)]
    [('NOTE-7', 'it has no strike')]
    """

    id: str
    reason: str
