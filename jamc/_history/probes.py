"""Questions about the past, each asked as a clause, and all answered in one reading of the closes."""

from typing import Any, NamedTuple

import numpy as np

from .._contracts.clauses import Clause, Pay
from .._contracts.expressions.algebra import of_any_size
from .._market.calendars import DAY
from .._market.dates import Dates
from .closes import Closes
from .known_path import KnownPaths, outcomes_along
from .timing import in_years, listed_days, years_from


class Answer(NamedTuple):
    """A clause's amount on each of some days, and whether it took effect."""

    days: np.ndarray
    amounts: np.ndarray
    happens: np.ndarray


def probe(expression: Any, times: Any) -> Pay:
    """A clause whose amount is the value of the expression."""
    return of_any_size(
        Pay, amount=expression, times=times, when=None, currency=None, lag=None, memory=False, past=None
    )


class Probes:
    """Clauses take effect in the order of asking, so each sees the variables as those before it left them."""

    def __init__(self) -> None:
        self._asked: list[tuple[Any, np.ndarray]] = []

    def ask(self, clause: Clause, days: np.ndarray) -> int:
        """What it did on those of its days. The result is the place of that among the answers."""
        self._asked.append((clause, days))
        return len(self._asked) - 1

    def ask_value(self, expression: Any, calendar: np.ndarray, days: np.ndarray) -> int:
        """Its lists go by the `calendar`."""
        return self.ask(probe(expression, Dates(calendar)), days)

    def answers(self, closes: Closes, today: np.datetime64) -> list[Answer]:
        answers = [Answer(np.zeros(0, DAY), np.zeros(0), np.zeros(0, bool))] * len(self._asked)
        if not any(len(days) for _, days in self._asked):
            return answers
        clauses = {place: clause for place, (clause, _) in enumerate(self._asked) if len(clause.times)}
        rows = np.unique(np.minimum(np.append(listed_days(clauses.values()), today), today))
        origin = rows[0] - 1
        timed = [in_years(clause, origin) for clause in clauses.values()]
        outcomes = outcomes_along(timed, KnownPaths(years_from(origin, rows), *closes.on(rows)))
        for place, amounts, happens in zip(clauses, *outcomes, strict=True):
            own = np.searchsorted(rows, days := self._asked[place][1])
            # By way of text, 0.1 in float32 stays 0.1.
            answers[place] = Answer(days, amounts[own, 0].astype(str).astype(float), happens[own, 0])
        return answers
