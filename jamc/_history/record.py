"""What a contract did before today: its clauses along the one path that the closes make."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._contracts.choices import Set
from .._contracts.clauses import Clause, OnDefault, Pay, Redeem
from .._contracts.dated import rewritten
from .._contracts.expressions.algebra import Arithmetic
from .._contracts.expressions.history import Ever
from .._contracts.expressions.variable import Variable
from .._contracts.observables.rates import OvernightRate
from .._contracts.parts import Part
from .._contracts.payoffs.barriers import BarrierPayoff, KnockOut
from .._contracts.payoffs.swaps import Swap
from .._contracts.protocols import is_part
from .._contracts.variables.uses import starts
from .._core.pytree import replaced
from .closes import Closes, Fault
from .decisions import NO_ACTION, actions, actions_taken, days_in_question, effects, is_decided
from .pasts import remembered
from .probes import Answer, Probes
from .scopes import Scope, scope_within, with_watch_dates
from .sheet import Entry, last_day, naming
from .timing import dates_of, in_force, nodes_of, payment_days

# By operator and by the side that is scaled, the power of the other side that it is multiplied by.
_SCALINGS = {("*", "left"): 1, ("*", "right"): 1, ("/", "left"): -1}


class Period(NamedTuple):
    """The first day of a contract's life, the first whose payments are wanted, and today."""

    start: np.datetime64
    since: np.datetime64
    today: np.datetime64


class Event(NamedTuple):
    """An amount that was fixed by the entry of that `number`, or by a knock-out within it."""

    day: np.datetime64
    number: int
    amount: float
    ends: bool
    is_knock_out: bool = False


class Record(NamedTuple):
    """As if nothing had ended the contract.

    Attributes:
        events: In the order in which they happened.
        values: For each entry and by the path of a node, those of what the node remembers.
        variables: By name, the value of each before today's clauses.
        faults: Fixings that are lacking, and decisions that are lacking or were not allowed.
    """

    events: list[Event]
    values: list[dict[str, list[np.ndarray]]]
    variables: dict[str, float]
    faults: list[Fault]


class _Asked(NamedTuple):
    """The places of one entry's answers.

    Attributes:
        knock_outs: Each with its rebate, and whether it is the whole amount.
        conditions: Those of the actions that were taken.
        effects: Each with whether it ends the contract.
    """

    pasts: dict[str, list[int]]
    knock_outs: list[tuple[int, float, bool]]
    conditions: list[int]
    effects: list[tuple[int, bool]]


def record_of(entries: list[Entry], closes: Closes, period: Period) -> Record:
    probes, today = Probes(), np.array([period.today])
    variables = {}
    for name, start in starts([entry.clause for entry in entries]).items():
        if start is None:
            raise ValueError(f"the variable {name!r} needs a start, as in Variable({name!r}, 0)")
        variables[name] = probes.ask_value(Variable(name, start), today, today)
    asked = [_asked_of(entry, last_day(entries), probes, closes, period) for entry in entries]
    answers = probes.answers(closes, period.today)
    events = (x for number, own in enumerate(asked) for x in _events(number, own, answers, len(entries) == 1))
    faults = (
        x for pair in zip(entries, asked, strict=True) for x in _bad_decisions(*pair, answers, period.today)
    )
    return Record(
        # A default is of the time since the date before, so it comes first.
        sorted(events, key=lambda x: (x.day, not isinstance(entries[x.number].clause, OnDefault))),
        [{path: [answers[i].amounts for i in places] for path, places in own.pasts.items()} for own in asked],
        {name: float(answers[place].amounts[0]) for name, place in variables.items()},
        [*closes.faults, *faults],
    )


def _asked_of(
    entry: Entry, maturity: np.datetime64, probes: Probes, closes: Closes, period: Period
) -> _Asked:
    """What its parts remember, and then what it did by itself or was decided to do."""
    asked, today = _Asked({}, [], [], []), period.today

    def on_the_closes(node: Any, scope: Scope, path: str) -> Any:
        _require_built_in(node)
        inner = scope_within(node, scope)
        # Stand-ins fill a list of past values where none matters, but they must not hit a barrier.
        days = (
            inner.before(today) if isinstance(node, Ever | BarrierPayoff) else inner.days[inner.days < today]
        )
        for expression in remembered(node):
            asked.pasts.setdefault(path, []).append(probes.ask_value(expression, inner.days, days))
        if isinstance(node, KnockOut) and path in asked.pasts:
            multiple = _multiple_in(entry.clause, path)
            rebate = node.rebate * multiple if node.rebate else 0.0
            asked.knock_outs.append((asked.pasts[path][0], rebate, not np.isnan(multiple)))
            # Its rebate was paid at the hit, and is no part of a later amount.
            return replaced(node, rebate=None)
        if isinstance(node, OvernightRate) and (scope.days[scope.matters] >= today).any():
            closes.require_period(node, np.array([today]))
        if isinstance(node, Swap):
            return Arithmetic(np.nan, "*", 1.0)  # What it was worth is not among the fixings.
        return closes.placed(node, scope.before(today) if scope.needs_each_fixing else scope.days[:0])

    with naming(entry.label):
        end = max(dates_of(entry.clause).to_numpy(), default=maturity)
        scope, clause = _scope_of(entry, end, period), _in_its_own_units(entry.clause)
        clause = rewritten(
            with_watch_dates(clause, closes, period.start, end), on_the_closes, scope_within, scope
        )
    if not is_decided(clause):
        asked.effects.append((probes.ask(clause, scope.before(today)), isinstance(clause, Redeem)))
        return asked
    days, taken = days_in_question(clause, entry.taken), actions_taken(clause, entry.taken, today)
    used = [(action, taken == place) for place, action in enumerate(actions(clause)) if place in taken]
    asked.conditions.extend(probes.ask_value(x.when, days, days[on]) for x, on in used if x.when is not None)
    for action, on in used:
        asked.effects.extend(
            (probes.ask(x, days[on]), isinstance(x, Redeem)) for x in effects(action, days, on)
        )
    return asked


def _multiple_in(clause: Any, path: str) -> float:
    """The clause's amount over the node at that path, or NaN if that is not one fixed number."""
    _, field, *sides = path.split(".")
    node, multiple = clause.amount, 1.0
    for side in sides if field == "amount" else ():
        if not (isinstance(node, Arithmetic) and (node.operator, side) in _SCALINGS):
            return np.nan
        if not isinstance(factor := node.right if side == "left" else node.left, float):
            return np.nan
        node, multiple = getattr(node, side), multiple * factor ** _SCALINGS[node.operator, side]
    return multiple if field == "amount" else np.nan


def _in_its_own_units(clause: Clause) -> Clause:
    return clause if isinstance(clause, Set) else replaced(clause, currency=None, lag=None)


def _require_built_in(node: Any) -> None:
    if is_part(node) and not isinstance(node, Part):
        raise ValueError(
            f"{type(node).__name__} is your own, so its history cannot be read; write it with jamc's "
            "expressions, or give the contract in years"
        )


def _scope_of(entry: Entry, end: np.datetime64, period: Period) -> Scope:
    clause = entry.clause
    if not is_decided(clause):
        days = dates_of(clause).to_numpy()
        is_forgotten = isinstance(clause, Pay) and not clause.remembers
        return Scope(days, ~(is_forgotten & (payment_days(clause, days) < period.since)))
    days, taken = days_in_question(clause, entry.taken), actions_taken(clause, entry.taken, period.today)
    was_read = np.isin(
        taken, [place for place, action in enumerate(actions(clause)) if not action.is_nothing]
    )
    if clause.is_continuous:
        days, was_read = np.append(days, [min(period.today, end), end]), np.append(was_read, [False, False])
    # A right that has just lapsed may have been knocked out, and its rebate may be owed.
    if any(isinstance(node, KnockOut) for node in nodes_of(clause)):
        was_read[-1] |= payment_days(clause, days[-1:])[0] >= period.since
    return Scope(days, was_read | (days >= period.today))


def _events(number: int, asked: _Asked, answers: list[Answer], is_alone: bool) -> Iterator[Event]:
    """On one day the barrier comes first. It ends a contract of which it is the only amount."""
    for place, rebate, is_whole in asked.knock_outs:
        for day in answers[place].days[answers[place].amounts > 0][:1]:
            yield Event(day, number, rebate, is_alone and is_whole, is_knock_out=True)
    for place, ends in asked.effects:
        days, amounts, happens = answers[place]
        yield from (
            Event(day, number, x, ends) for day, x in zip(days[happens], amounts[happens], strict=True)
        )


def _bad_decisions(
    entry: Entry, asked: _Asked, answers: list[Answer], today: np.datetime64
) -> Iterator[Fault]:
    if not is_decided(clause := entry.clause):
        return
    days = days_in_question(clause, entry.taken)
    is_open = (
        (actions_taken(clause, entry.taken, today) == NO_ACTION) & (days < today) & in_force(clause, days)
    )
    for day in days[is_open][:1]:
        yield Fault(day, f"{entry.title} needs a decision on {day}, since it offers no way to do nothing")
    for condition in (answers[place] for place in asked.conditions):
        for day in condition.days[~(condition.amounts > 0)][:1]:
            what = "the decision" if day in entry.taken else "doing nothing"
            yield Fault(day, f"in {entry.title}, {what} on {day} was not allowed by its condition")
