"""What a party did with a right or a choice."""

import dataclasses
from typing import Any

from .._core.checks import require_count
from .._market.calendars import as_date
from .._market.dates import day_of
from .choices import MAX_ACTIONS


@dataclasses.dataclass(frozen=True)
class Decision:
    """The `clause` of that name, or at that place, was used on `date`. A right with no decision was not.

    For a right with notice `date` is that of the notice, and for `OnDefault` that of the default.

    Attributes:
        action: For a choice, the place of the action that was taken, from 0.

    >>> import jamc
    >>> jamc.Decision("2026-10-05", "call")
    Decision(date=datetime.date(2026, 10, 5), clause='call', action=None)
    """

    date: Any
    clause: str | int
    action: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "date", as_date(day_of("the date of a decision", self.date)))
        if isinstance(self.clause, bool) or not isinstance(self.clause, str | int):
            raise ValueError(f"the clause of a decision must be its name or its place, got {self.clause!r}")
        if self.action is not None:
            require_count("the action of a decision", self.action, 0, MAX_ACTIONS - 1)
