"""The one form in which the engine takes a trade, however it was written."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._contracts.choices import Choice
from .._contracts.clauses import Clause, HolderRight, Pay
from .._contracts.contract import Contract
from .._contracts.expressions.algebra import Arithmetic, of_any_size
from .._contracts.observables.spot import Spot
from .._contracts.option import Option
from .._contracts.row_counts import RowCounts, row_count_checks, unshared_rows
from .._contracts.term_sheet import TermSheet
from .._core.checks import Check, as_floats, checks_of
from .._core.numerics import Number, frozen
from .._core.pytree import pytree, replaced, static
from .plain_payoffs import has_usual_signs, plain_payoff

Trade = Option | Contract


class Padding(NamedTuple):
    """How many of the dates and of the rows after today a book has added, and the trade's own count of paths.

    Each calendar is filled up from the front with times that are `ABSENT`. They become rows of no length, on
    which nothing fixes and nothing is due. The sampler passes over those, so the paths stay as they were.
    """

    dates: Number
    rows: Number
    paths: Number


@pytree
class Levels:
    """Those of a variable that choices move by steps. `nodes` has some to spare above `highest`."""

    nodes: Number
    highest: Number
    are_even: bool = static()

    @classmethod
    def of(cls, levels: tuple[float, ...], are_even: bool) -> "Levels":
        # A count of three binary digits lets tomorrow's trade find today's programs.
        block = 1 << max(len(levels).bit_length() - 3, 0)
        spare = max(-(-len(levels) // block) * block, 2) - len(levels)
        step = (levels[-1] - levels[0]) / (len(levels) - 1) if len(levels) > 1 else abs(levels[0]) or 1.0
        nodes = np.append(levels, levels[-1] + step * np.arange(1, spare + 1))
        return cls(as_floats("levels", nodes), as_floats("levels", levels[-1]), are_even)


@pytree
class ResolvedTrade(TermSheet):
    """A trade's clauses, with the choices that the engine has made for them.

    Attributes:
        is_plain: Whether it is only a holder's right to a plain payoff. That right then has the timeline to
            itself, and the state of the regression is the payoff's own.
        is_rewritten: Whether that payoff was written as an expression.
        shared_rows: How many rows its calendars need, if some of them coincide.
        levels: By the name of the variable.
    """

    written: Trade
    is_plain: bool = static()
    is_rewritten: bool = static()
    shared_rows: RowCounts | None = static(None)
    padding: Padding | None = None
    levels: dict[str, Levels] | None = None

    @classmethod
    def of(cls, written: Trade, rewrites: bool | None = None) -> "ResolvedTrade":
        """`rewrites` says whether an expression that spells a payoff becomes it; by default its signs do."""
        amount, shared_rows, levels = _sole_amount(written), None, None
        if (payoff := plain_payoff(amount)) is None or payoff is amount:
            is_plain = payoff is not None
        else:
            is_plain = has_usual_signs(amount) if rewrites is None else rewrites
        if isinstance(written, Contract):
            shared_rows, written = written._row_counts, copy.copy(written)
            vars(written).update(_row_counts=None, names=None)
            if written.has_choices and isinstance(written._lattices, tuple):
                levels = {name: Levels.of(own, are_even) for name, own, are_even in written._lattices}
                vars(written).update(_lattices=())
        is_rewritten = is_plain and payoff is not amount
        return cls(written, is_plain, is_rewritten, None if is_plain else shared_rows, levels=levels)

    @property
    def clauses(self) -> tuple[Clause, ...]:
        if not self.is_rewritten:
            simplest = (x.simplified() if isinstance(x, Choice) else x for x in self.written.clauses)
            return tuple(map(_converted, simplest))
        right: Any = self.written.clauses[0]
        return (HolderRight(plain_payoff(right.amount), right.exercise),)

    @property
    def plain_right(self) -> HolderRight:
        right = self.clauses[0]
        assert self.is_plain and isinstance(right, HolderRight)
        return right

    @property
    def is_rolled(self) -> bool:
        """Whether it is what is left of a contract on dates."""
        return isinstance(self.written, Contract) and self.written._is_rolled

    @property
    def row_counts(self) -> RowCounts:
        """How many dates the timeline has for the clauses, and how many rows more for the fixings."""
        return self.shared_rows or unshared_rows(self.clause_calendars, self.fixing_calendars)

    @property
    def whole_padding(self) -> Padding | None:
        """In integers. Like all the trade's leaves, `padding` is held in floats."""
        return self.padding and Padding(*(count.astype(np.int32) for count in frozen(self.padding)))

    def input_checks(self) -> Iterator[Check]:
        """All that is required of it, under the names that its author knows."""
        name = self.written.argument_name
        yield from checks_of(name, self.written)
        for check in row_count_checks(self.clause_calendars, self.fixing_calendars, self.shared_rows):
            yield check._replace(field=f"{name}.{check.field}")


def _sole_amount(written: Trade) -> Any:
    """If its only clause is a holder's right with no condition, what that pays."""
    if isinstance(written, Option):
        return written.payoff
    right, *others = written.clauses
    is_bare = (
        isinstance(right, HolderRight) and right.when is None and right.currency is None and right.lag is None
    )
    return right.amount if is_bare and not others else None


def worth_of_one(clause: Clause) -> Any:
    """On its date and in the currency of the values, that of each unit that it pays. `None` stands for 1."""
    if not isinstance(clause.currency, int):
        return clause.lag
    exchange_rate = of_any_size(Spot, name=clause.currency)
    return exchange_rate if clause.lag is None else _product(exchange_rate, clause.lag)


def _converted(clause: Clause) -> Clause:
    """With its amount at its worth on the date. Arrears stay as they are until they are paid."""
    if (worth := worth_of_one(clause)) is None or (isinstance(clause, Pay) and clause.remembers):
        return clause

    def converted(holder: Any) -> Any:
        return holder if holder.amount is None else replaced(holder, amount=_product(holder.amount, worth))

    currency = None if isinstance(clause.currency, int) else clause.currency
    result = replaced(converted(clause), currency=currency, lag=None)
    return (
        replaced(result, actions=tuple(map(converted, clause.actions)))
        if isinstance(clause, Choice)
        else result
    )


def _product(left: Any, right: Any) -> Arithmetic:
    return of_any_size(Arithmetic, left=left, operator="*", right=right)
