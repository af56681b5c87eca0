"""A contract on dates as it stands on a day."""

import datetime
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._contracts.clauses import Clause, Pay
from .._contracts.contract import Contract
from .._contracts.dated import rewritten
from .._contracts.decision import Decision
from .._contracts.expressions.variable import Variable
from .._contracts.observables.rates import OvernightRate
from .._contracts.payoffs.swaps import Swap
from .._contracts.row_counts import rolling_rows
from .._core.doubts import warn
from .._core.pytree import replaced
from .._lowering.resolved import Trade
from .._market.calendars import as_date
from .._market.dates import day_of
from .._market.fixings import Fixings, fixings_of
from .closes import Closes
from .decisions import as_decided_today
from .pasts import with_past
from .record import Event, Period, Record, record_of
from .scopes import start_of, unwatched_barriers
from .sheet import Entry, entries_of, last_day, naming, title_of
from .timing import first_day, in_years, payment_days, years_from

LIVE, MATURED = "live", "matured"


class Payment(NamedTuple):
    """An amount that was `fixed` before today, and is `paid` on that date. What a swap was worth is NaN."""

    clause: str | int
    fixed: datetime.date
    paid: datetime.date
    amount: float
    currency: str | None


class History(NamedTuple):
    """What became of a contract, and what is left of it.

    Attributes:
        status: "live", "matured", "redeemed", "called", "exercised", "defaulted" or "knocked out".
        ended, clause: When it ended, and the name or the place of any clause that ended it.
        payments: Those that are not zero and fall on `since` or later, as `pandas.DataFrame` takes them.
        clauses_left: A contract in years with every `past` filled in, unless it has ended.
    """

    as_of: datetime.date
    status: str
    ended: datetime.date | None
    clause: str | int | None
    payments: list[Payment]
    clauses_left: Contract | None

    @property
    def owed(self) -> list[Payment]:
        """Those of `payments` that are due today or later."""
        return [payment for payment in self.payments if payment.paid >= self.as_of]

    @property
    def contract(self) -> Contract:
        """All that is still to be paid: a clause for each payment that is `owed`, and then `clauses_left`."""
        today, left = day_of("as_of", self.as_of), self.clauses_left
        owed = {
            f"{title_of(x.clause)} of {x.fixed}": Pay(
                x.amount,
                0.0,
                currency=x.currency,
                lag=float(years_from(today, np.datetime64(x.paid))) or None,
            )
            for x in _by_clause_and_day(self.owed)
        }
        if left is None:
            return Contract(**owed or {self.status: Pay(0.0, 0.0)})
        names = (*owed, *(left.names or [None] * len(left.clauses)))
        return rolled([*owed.values(), *left.clauses], names, 0.0) if owed else left

    def __str__(self) -> str:
        by = "" if self.clause is None else f" by {title_of(self.clause)}"
        return self.status + ("" if self.ended is None else f" on {self.ended}{by}")


def resolve(
    contract: Trade, as_of: Any, fixings: Any = None, *, decisions: Iterable[Decision] = (), start: Any = None
) -> Contract:
    """What is left on `as_of` of a contract on dates, as a contract in years that `price` takes.

    It is `replay(...).contract`. Every `past` and every variable is worked out from the fixings. One that has
    ended is worth what it has fixed and not yet paid.

    >>> import jamc
    >>> days = ["2026-12-01", "2027-03-01"]
    >>> note = jamc.Contract(coupon=jamc.Pay(2.0, days, when=jamc.Spot("ACME") >= 50.0, memory=True))
    >>> print(jamc.resolve(note, "2027-01-04", {"ACME": {"2026-12-01": 48.5}}))
    Contract
      coupon: Pay 2 on -0.09315 and 0.1534, when Spot('ACME') >= 50, with memory (2 owed)
    """
    return replay(contract, as_of, fixings, decisions=decisions, start=start).contract


def replay(
    contract: Trade,
    as_of: Any,
    fixings: Any = None,
    *,
    decisions: Iterable[Decision] = (),
    start: Any = None,
    since: Any = None,
) -> History:
    """Runs a contract on dates along its fixings, up to the day before `as_of`, whose fixing is the spot.

    Args:
        fixings: A dict by name and then date, as `read_fixings` gives; or a table, wide or long. A rate's
            name is such as "EUR-6M", "EUR-SWAP-10Y" or "EUR-ON", without the currency if it has none. A
            fixing that is needed and lacking is refused.
        decisions: Those that were taken. A right with none was not used.
        start: The day from which a continuous barrier reads the closes; by default the contract's first.
        since: The first day whose payments are listed; by default `as_of`.

    >>> import jamc
    >>> days = ["2026-12-01", "2027-03-01"]
    >>> note = jamc.Contract(autocall=jamc.Redeem(100.0, days, when=jamc.Spot("ACME") >= 50.0))
    >>> print(jamc.replay(note, "2027-01-04", {"ACME": {"2026-12-01": 51.5}}))
    redeemed on 2026-12-01 by autocall
    """
    today = day_of("as_of", as_of)
    entries, closes = entries_of(contract, decisions, today), fixings_of(fixings)
    if start is None and closes:
        warn(unwatched_barriers(entries, today))
    since = today if since is None else min(day_of("since", since), today)
    return history_of(entries, closes, Period(start_of(entries, start, today), since, today))


def history_of(entries: list[Entry], fixings: Fixings, period: Period) -> History:
    """What is left has rows for its dates from `since` on, and so has the random numbers of that day."""
    today, closes = period.today, Closes(fixings, period.today)
    is_new = min(period.start, first_day(entry.clause for entry in entries)) >= today
    is_new &= all(day == today for entry in entries for day in entry.taken)
    record = Record([], [{}] * len(entries), {}, []) if is_new else record_of(entries, closes, period)
    count = next((place + 1 for place, event in enumerate(record.events) if event.ends), None)
    events, ending = record.events[:count], record.events[count - 1] if count else None
    _require_sound(entries, record, ending)
    payments = [
        x for event in events if event.amount and (x := _payment(entries, event)).paid >= period.since
    ]
    for payment in payments:
        if math.isnan(payment.amount) and payment.paid >= today:
            raise ValueError(
                f"what {title_of(payment.clause)} fixed on {payment.fixed} cannot be told from the fixings"
            )
    if ending is not None:
        entry = entries[ending.number]
        way = "knocked out" if ending.is_knock_out else entry.way
        return History(as_date(today), way, as_date(ending.day), entry.label, payments, None)
    if (maturity := last_day(entries)) < today:
        return History(as_date(today), MATURED, as_date(maturity), None, payments, None)
    clauses = [
        _seasoned(x, values, record.variables, closes, today)
        for x, values in zip(entries, record.values, strict=True)
    ]
    left = rolled(clauses, _names(entries), float(years_from(today, period.since)))
    return History(as_date(today), LIVE, None, None, payments, left)


def _require_sound(entries: list[Entry], record: Record, ending: Event | None) -> None:
    """Nothing after its end need be known."""
    faults = [fault for fault in record.faults if ending is None or fault.day <= ending.day]
    if faults:
        raise ValueError(min(faults, key=lambda fault: fault.day).message)
    if ending is None:
        return
    for entry in entries:
        for day in (day for day in entry.taken if day > ending.day):
            raise ValueError(f"{entry.title} has a decision on {day}, but the contract ended on {ending.day}")
    swap = entries[ending.number].clause.amount
    if isinstance(swap, Swap) and swap.physical and not ending.is_knock_out:
        raise ValueError(f"a swap was delivered on {ending.day}; book that as a trade of its own")


def _payment(entries: list[Entry], event: Event) -> Payment:
    label, clause, *_ = entries[event.number]
    paid = payment_days(clause, np.array([event.day]))[0]
    return Payment(label, as_date(event.day), as_date(paid), float(event.amount), clause.currency)


def _by_clause_and_day(payments: list[Payment]) -> Iterable[Payment]:
    totals: dict[Any, Payment] = {}
    for x in payments:
        totals[x[:2]] = x._replace(amount=x.amount + totals[x[:2]].amount) if x[:2] in totals else x
    return totals.values()


def _seasoned(
    entry: Entry,
    values: dict[str, list[np.ndarray]],
    variables: dict[str, float],
    closes: Closes,
    today: np.datetime64,
) -> Clause:
    def seasoned(node: Any, _: Any, path: str) -> Any:
        if isinstance(node, Variable) and node.start is not None:
            return replaced(node, start=variables.get(node.name, node.start))
        if isinstance(node, OvernightRate) and (np.asarray(node.times) < today).any():
            return replaced(node, past=closes.compounded(node, np.array([today]))[0])
        return with_past(node, *values[path]) if path in values else node

    with naming(entry.label):
        return in_years(as_decided_today(rewritten(entry.clause, seasoned), entry.taken, today), today)


def _names(entries: list[Entry]) -> tuple[str | None, ...]:
    """A right with notice has become two clauses."""
    labels = [entry.label for entry in entries]
    return tuple(
        f"notice of {title_of(label)}"
        if label in labels[:place]
        else label
        if isinstance(label, str)
        else None
        for place, label in enumerate(labels)
    )


def rolled(clauses: list[Clause], names: tuple[str | None, ...], since: float) -> Contract:
    """A contract with rows for its times from `since` on."""
    contract = Contract(*clauses)
    counts = rolling_rows(contract.clause_calendars, contract.fixing_calendars, since)
    return replaced(contract, names=names if any(names) else None, _row_counts=counts, _is_rolled=True)
