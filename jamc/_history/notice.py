"""A right with notice, as clauses that have none."""

import datetime
from typing import Any

import numpy as np

from .._contracts.choices import Action, HolderChoice, IssuerChoice
from .._contracts.clauses import Clause, Redeem, Right
from .._contracts.dated import with_dates
from .._contracts.exercise import ListedDates
from .._contracts.expressions.variable import Variable
from .._contracts.payoffs.swaps import Swap
from .._contracts.protocols import is_part, parts
from .._core.pytree import replaced
from .._market.calendars import Tenor, as_date
from .._market.dates import Dates
from .._market.years import DAYS_IN_A_YEAR
from .timing import dates_of, in_force, notice_in_years

# The place of giving notice among the actions of its choice.
GIVES_NOTICE = 1


def has_notice(clause: Clause) -> bool:
    return isinstance(clause, Right) and clause.notice is not None


def without_notice(right: Any, variable_name: str, is_alone: bool) -> list[Clause]:
    """The party chooses on each notice date, and a variable then ends the contract on the exercise date.

    All that falls due in between is still paid. A swaption stays one right, to a swap that starts later.
    """
    if (length := Tenor.of("notice", right.notice).length) <= 0:
        if length < 0:
            raise ValueError(f"notice must be zero or more, got {right.notice!r}")
        return [replaced(right, notice=None)]
    if right.is_american:
        raise ValueError("a right with notice needs dates; give it Bermudan.at(dates) in place of American")
    if is_part(right.amount) and any(isinstance(part, Swap) for part in parts(right.amount).values()):
        return [_swaption(right, is_alone)]
    dates = dates_of(right)
    days, notices = dates.to_numpy(), dates.moved("notice", right.notice, sign=-1)
    for day in notices[1:][np.diff(notices).astype(int) == 0][:1]:
        raise ValueError(f"two dates have their notice on {day}; give it in business days, such as '20B'")
    # Where periods of notice overlap, the variable must tell for which date it was given.
    marks = np.arange(1.0, len(days) + 1) if (notices[1:] < days[:-1]).any() else 1.0
    noticed = Variable(variable_name, 0)
    is_allowed = noticed < 0.5 if right.when is None else (noticed < 0.5) & right.when
    choice = (HolderChoice if right.side > 0 else IssuerChoice)(
        _exercise(right, notices), Action(), Action(sets={noticed: marks}, when=is_allowed)
    )
    return [Redeem(right.amount, dates, noticed == marks, currency=right.currency, lag=right.lag), choice]


def _swaption(right: Any, is_alone: bool) -> Clause:
    """Its payoff has a floor of zero, which the holder must not get after giving notice."""
    if not (is_alone and isinstance(right.amount, Swap) and right.amount.notice is None):
        raise ValueError(
            "notice on a right to a swap needs that swap as its whole amount, and no other clause; otherwise "
            "list the notice dates, and give notice= to the swap"
        )
    lead = np.timedelta64(round(DAYS_IN_A_YEAR * (notice_in_years(right.notice) or 0)), "D")
    exercise = _exercise(right, dates_of(right).to_numpy() - lead)
    return with_dates(
        replaced(right, amount=replaced(right.amount, notice=right.notice), exercise=exercise, notice=None)
    )


def _exercise(right: Right, notices: np.ndarray) -> ListedDates:
    dates = dates_of(right)
    is_open = in_force(right, dates.to_numpy())
    if not is_open.any():
        raise ValueError("the start of its exercise must be no later than its last date")
    start: float | datetime.date = 0.0 if is_open.all() else as_date(notices[is_open][0])
    return ListedDates(Dates(notices, dates.calendar), start)
