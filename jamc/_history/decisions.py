"""Rights and choices under the decisions that were taken: as clauses that happen by themselves."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._contracts.choices import Action, Choice, Set
from .._contracts.clauses import Clause, OnDefault, Pay, Redeem
from .._contracts.expressions.algebra import Comparison, Condition
from .._contracts.expressions.variable import Variable
from .._contracts.variables.program import actions_of
from .._core.pytree import replaced
from .._market.calendars import DAY
from .._market.dates import Dates
from .timing import dates_of, in_force

# By day, the place of the action that was taken.
Taken = Mapping[np.datetime64, int]
# Among the actions of a right, the place of using it.
USES = 1
NO_ACTION = -1


def is_decided(clause: Clause) -> bool:
    """Whether fixings cannot tell what came of it."""
    return bool(clause.side) or isinstance(clause, OnDefault)


def actions(clause: Any) -> tuple[Action, ...]:
    return (
        (Action(), Action(clause.amount, ends=True)) if isinstance(clause, OnDefault) else actions_of(clause)
    )


def days_in_question(clause: Clause, taken: Taken) -> np.ndarray:
    """Its own, by which its lists go. What may happen at any time has just those of its decisions."""
    return np.array(sorted(taken), DAY) if clause.is_continuous else dates_of(clause).to_numpy()


def actions_taken(clause: Clause, taken: Taken, today: np.datetime64) -> np.ndarray:
    """On each of the days in question that is past. With no decision, the party did nothing."""
    idle = (i for i, x in enumerate(actions(clause)) if x.amount is None and not (x.sets or x.ends))
    days, default = days_in_question(clause, taken), next(idle, NO_ACTION)
    chosen = np.array([taken.get(day, default) for day in days], int)
    return np.where((days < today) & in_force(clause, days), chosen, NO_ACTION)


def effects(action: Action, days: np.ndarray, is_taken: np.ndarray) -> Iterator[Clause]:
    """All of an action reads the variables as they were, so new values wait in others until all are known."""
    dates, when = Dates(days), _on(is_taken)
    if action.amount is not None or action.ends:
        yield (Redeem if action.ends else Pay)(0.0 if action.amount is None else action.amount, dates, when)
    waiting = {name: Variable(f"{name}, as an action sets it", 0) for name in action.sets}
    yield from (Set(waiting[name], value, dates, when) for name, value in action.sets.items())
    yield from (Set(Variable(name), value, dates, when) for name, value in waiting.items())


def as_decided_today(clause: Any, taken: Taken, today: np.datetime64) -> Clause:
    """Today's clauses are still to run, so a decision of today leaves the party no other."""
    if today not in taken:
        return clause
    days, action = days_in_question(clause, {today: taken[today]}), actions(clause)[taken[today]]
    if action.ends:
        dates, amount = (
            Dates(days, dates_of(clause).calendar),
            0.0 if action.amount is None else action.amount,
        )
        return Redeem(amount, dates, _on(days == today), currency=clause.currency, lag=clause.lag)
    if not isinstance(clause, Choice) or clause.is_american:
        return clause
    later = _on(days != today)
    barred = (
        x if x is action else replaced(x, when=later if x.when is None else x.when & later)
        for x in clause.actions
    )
    return replaced(clause, actions=tuple(barred))


def _on(dates: np.ndarray) -> Condition:
    """Holds on those of a clause's dates that are marked."""
    return Comparison(dates.astype(float), ">", 0.5)
