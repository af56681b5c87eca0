"""A contract on dates and its decisions, checked, and in the one form from which its history is read."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._contracts.choices import Choice
from .._contracts.clauses import Clause, OnDefault
from .._contracts.contract import Contract
from .._contracts.dated import with_dates
from .._contracts.decision import Decision
from .._contracts.option import Option
from .._core.names import nearest
from .._market.dates import day_of
from .decisions import USES, Taken, is_decided
from .notice import GIVES_NOTICE, has_notice, without_notice
from .timing import dates_of, in_force, nodes_of, require_dates


class Entry(NamedTuple):
    """One clause, with no notice.

    Attributes:
        label: The name, or the place, of the written clause that it comes from.
        way: What it is called if this ends the contract.
    """

    label: str | int
    clause: Clause
    way: str
    taken: Taken

    @property
    def title(self) -> str:
        return title_of(self.label)


def title_of(label: str | int) -> str:
    return label if isinstance(label, str) else f"clauses[{label}]"


@contextlib.contextmanager
def naming(label: str | int) -> Iterator[None]:
    """Errors say which clause they are from."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"in {title_of(label)}, {error}") from None


def entries_of(contract: Any, decisions: Iterable[Decision], today: np.datetime64) -> list[Entry]:
    """Decisions after `today` are checked, and then left out."""
    if not isinstance(contract, Contract | Option):
        raise ValueError(f"contract must be a Contract or an Option, got {type(contract).__name__}")
    contract = Contract(*contract.clauses) if isinstance(contract, Option) else contract
    by_label: dict[str | int, list[Decision]] = {label: [] for label in contract.labels}
    for decision in decisions:
        by_label[_label_of(decision, contract)].append(decision)
    entries = []
    for (label, own), written in zip(by_label.items(), contract.clauses, strict=True):
        with naming(label):
            clause = with_dates(written)
            for node in nodes_of(clause):
                require_dates(node)
            *endings, clause = (
                without_notice(clause, f"notice of {title_of(label)}", len(by_label) == 1)
                if has_notice(clause)
                else [clause]
            )
            taken = {day: action for day, action in _taken(written, clause, own).items() if day <= today}
        entries += [Entry(label, x, _way(written), {}) for x in endings]
        entries.append(Entry(label, clause, _way(written), taken))
    if not any(len(dates_of(entry.clause)) for entry in entries):
        raise ValueError("the contract has no date")
    for entry in entries:
        if (day := max(entry.taken, default=None)) is not None and day > last_day(entries):
            raise ValueError(f"{entry.title} has a decision on {day}, after the contract's last date")
    return entries


def last_day(entries: Iterable[Entry]) -> np.datetime64:
    return max(day for entry in entries for day in dates_of(entry.clause).to_numpy()[-1:])


def _way(clause: Clause) -> str:
    if isinstance(clause, OnDefault):
        return "defaulted"
    return {1: "exercised", -1: "called", 0: "redeemed"}[clause.side]


def _label_of(decision: Any, contract: Contract) -> str | int:
    if not isinstance(decision, Decision):
        raise ValueError(f"each decision must be a Decision(date, clause), got {decision!r}")
    labels, clause = contract.labels, decision.clause
    if isinstance(clause, int) and 0 <= clause < len(labels):
        return labels[clause]
    if clause not in labels:
        raise ValueError(
            f"the decision of {decision.date} is for {clause!r}, and the contract has no such clause; "
            f"{nearest(clause, labels)}"
        )
    return clause


def _taken(written: Clause, clause: Clause, decisions: list[Decision]) -> Taken:
    taken: dict[np.datetime64, int] = {}
    for decision in decisions:
        day, action = day_of("date", decision.date), _action_of(decision, written)
        if not in_force(clause, np.array([day]))[0]:
            kind = "notice" if has_notice(written) else "decision"
            days = dates_of(clause).to_numpy()
            raise ValueError(
                f"no {kind} is due on {day}; the nearest date is {days[abs(days - day).argmin()]}"
            )
        if taken.setdefault(day, action) != action:
            raise ValueError(f"there are two decisions on {day}")
    return taken


def _action_of(decision: Decision, written: Clause) -> int:
    if not is_decided(written):
        raise ValueError(f"nobody decides on a {type(written).__name__}; the fixings say what came of it")
    if not isinstance(written, Choice):
        if decision.action is not None:
            raise ValueError("only the decision of a choice has an action")
        return GIVES_NOTICE if has_notice(written) else USES
    if decision.action is None or decision.action >= len(written.actions):
        raise ValueError(
            f"the decision of {decision.date} needs an action, from 0 to {len(written.actions) - 1}"
        )
    return decision.action
