"""Padding a fitting sample to the few shapes that the backward pass is compiled for, and its result back.

The scan takes the dates eight at a time. A term sheet also gets empty variables, regimes, shocks, clauses and
terms up to round numbers of each. The regression drops what is empty, so padding changes only the rounding.
Inside a traced program nothing is padded, since nothing is shared.
"""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.checks import namespace
from .._core.compiling.stages import is_tracing
from .._core.method import Method
from .._core.numerics import Number
from .._lowering.clauses.compared import MOST_COMPARED
from .._lowering.clauses.state import MOST_REGIMES
from .._lowering.description import ClauseOnPaths, State
from .basis import Family
from .fitting_sample import FittingSample, Flashlight
from .network import training_dates
from .rule import Policy, Rule
from .term_table import Counts, TermTable, term_counts

# Counts are padded to multiples of these.
_DATES, _VARIABLES, _SHOCKS, _CLAUSES, _TERMS = 8, 4, 4, 4, 32
# With no rights there is only a hedge to fit, on few paths. Padding then costs little, and may be coarser.
_COARSER_WITHOUT_RIGHTS = 2


class ClauseRun(NamedTuple):
    """Neighbouring clauses whose rules have one form."""

    start: int
    stop: int
    at_touch: bool
    has_rights: bool


class Schema(NamedTuple):
    """What is the same on all dates.

    Attributes:
        table: For a term sheet, the terms of its basis.
        sides, ends: As a `ClauseOnPaths` has them, for each.
        last: The index of the last date.
    """

    family: Family
    method: Method
    table: TermTable | None
    runs: tuple[ClauseRun, ...]
    sides: Number
    ends: Number
    flashlight: Flashlight
    last: Number
    pads_dates: bool


class Dates(NamedTuple):
    """Some dates of a `FittingSample`.

    Attributes:
        number: Each one's place in the timeline. Those before today, which are negative, are padding.
        due, trains: By clause, whether it is in force, and whether its network is trained.
        clauses: The amount of each, and the condition of each.
        earlier: The state on the date before, if a right at a touch reads it.
    """

    number: Number
    due: Number
    trains: Number
    state: State
    earlier: State | None
    clauses: tuple[tuple[Number, ...], tuple[Number, ...]]
    discount: Number
    weight: Array
    shocks: tuple[Array, ...]

    @property
    def deflator(self) -> Array:
        return self.discount * self.weight

    def at(self, place: Array, paths: int) -> "Dates":
        """One of them, without any spare paths."""
        by_path = jax.tree.map(lambda by_date: by_date[place, ..., :paths], self[3:])
        return Dates(self.number[place], self.due[place], self.trains[place], *by_path)


class Layout(NamedTuple):
    """How one sample is laid out.

    Attributes:
        own, room: The counts in its state, without padding and with it.
        terms: How many the hedge has, and the continuation value.
        shocks: How many there are, without padding and with it.
        blanks: How many clauses that are never due come before its own.
    """

    schema: Schema
    is_padded: bool
    own: Counts
    room: Counts
    terms: tuple[int, int] | None
    shocks: tuple[int, int]
    blanks: int

    @classmethod
    def of(cls, history: FittingSample, flashlight: Flashlight, family: Family, method: Method) -> "Layout":
        state, clauses = history.state, history.clauses
        own = room = Counts(len(state.variables), len(state.regimes), len(state.compared))
        # A network and a touch read the state variable by variable, so theirs is left as it is.
        is_shared = not (is_tracing() or method.training_steps or any(x.at_touch for x in clauses))
        is_padded, table, terms, blanks = family.has_regimes and is_shared, None, None, 0
        coarseness = 1 if any(clause.side for clause in clauses) else _COARSER_WITHOUT_RIGHTS
        if family.has_regimes:
            terms = term_counts(own)
            if is_padded:
                room = Counts(_rounded(own.variables, _VARIABLES), MOST_REGIMES, MOST_COMPARED)
                blanks = -len(clauses) % _CLAUSES
            table = TermTable.of(own, room, _rounded(terms[1], _TERMS * coarseness if is_padded else 1))
        sides = np.array([0] * blanks + [clause.side for clause in clauses], jnp.result_type(float))
        ends = np.array([False] * blanks + [clause.ends for clause in clauses])
        # The other settings have no bearing here, and would each compile the pass anew.
        read = {name: getattr(method, name) for name in ("search", "early_dates", "bins", "training_steps")}
        method = Method(**read)
        flashlight = flashlight._replace(
            first=namespace(flashlight.first).asarray(flashlight.first, np.int32)
        )
        shocks = len(history.shocks), _rounded(len(history.shocks), _SHOCKS * coarseness)
        last = np.int32(len(state.level) - 1)
        schema = Schema(
            family, method, table, _runs(clauses, blanks), sides, ends, flashlight, last, not is_tracing()
        )
        return cls(schema, is_padded, own, room, terms, shocks, blanks)

    def in_reverse(self, history: FittingSample, due: Array) -> Iterator[Dates]:
        """All the dates, in as many parts as the scan takes, the latest first."""
        count = due.shape[1]
        size = _DATES if self.schema.pads_dates else count
        blank = (
            _Blanks(size, self.schema.flashlight.paths, history.state.level.dtype) if self.is_padded else None
        )
        for stop in range(count, 0, -size):
            dates = self._between(history, due, stop - size, stop)
            yield dates if blank is None else self._padded(dates, blank)

    def _between(self, history: FittingSample, due: Array, start: int, stop: int) -> Dates:
        def part(by_date: Array, back: int = 0) -> Array:
            first, last = start - back, stop - back
            return by_date[first:last] if first >= 0 else by_date[np.arange(first, last).clip(min=0)]

        state, clauses, discount, weight, shocks = jax.tree.map(part, history)
        earlier = None
        if any(run.at_touch for run in self.schema.runs):
            earlier = jax.tree.map(
                lambda by_date: part(by_date, back=1), history.state._replace(european=None)
            )
        always = np.ones((stop - start, 1), bool)
        conditions = tuple(always if clause.condition is None else clause.condition for clause in clauses)
        amounts, index = tuple(clause.amount for clause in clauses), np.arange(start, stop, dtype=np.int32)
        by_clause = part(due.T), part(training_dates(due).T)
        return Dates(index, *by_clause, state, earlier, (amounts, conditions), discount, weight, shocks)

    def _padded(self, dates: Dates, blank: "_Blanks") -> Dates:
        def more(arrays: tuple[Array, ...], count: int) -> tuple[Array, ...]:
            return (*arrays, *[blank.zeros] * (count - len(arrays)))

        state, (amounts, conditions) = dates.state, jax.tree.map(blank.on_all_paths, dates.clauses)
        variables, regimes, compared = map(more, (state.variables, state.regimes, state.compared), self.room)
        return dates._replace(
            due=np.pad(dates.due, ((0, 0), (self.blanks, 0))),
            trains=np.pad(dates.trains, ((0, 0), (self.blanks, 0))),
            state=State(variables, None, state.level, None, regimes, compared),
            clauses=((blank.zeros,) * self.blanks + amounts, (blank.falses,) * self.blanks + conditions),
            discount=np.ones((len(dates.number), 1), dates.discount.dtype),
            weight=blank.on_all_paths(dates.deflator),
            shocks=more(dates.shocks, self.shocks[1]),
        )

    def of_rights(self, by_clause: Array) -> Array:
        """Those entries of the second axis that belong to rights."""
        return by_clause[:, np.flatnonzero(self.schema.sides)]

    def unpadded(self, policies: Policy) -> Policy:
        """From the scan's, which have the rules of each run of clauses stacked."""
        rules = tuple(
            jax.tree.map(lambda by_clause, place=number - run.start: by_clause[:, place], stacked)
            for run, stacked in zip(self.schema.runs, policies.rules, strict=True)
            for number in range(run.start, run.stop)
            if self.schema.sides[number]
        )
        if self.terms is None:
            return dataclasses.replace(policies, rules=rules)
        (variables, _, compared), (of_hedge, of_continuation), basis = self.own, self.terms, policies.basis
        basis = dataclasses.replace(
            basis,
            centre=basis.centre[:, :variables],
            whitening=basis.whitening[:, :variables, :variables],
            compared_scaling=basis.compared_scaling[:, :compared] if compared else None,  # type: ignore[index]
        )

        def shortened(rule: Rule) -> Rule:
            continuation, shifts = jax.tree.map(
                lambda x: x[..., :of_continuation], (rule.continuation, rule.continuation_shifts)
            )
            return dataclasses.replace(rule, continuation=continuation, continuation_shifts=shifts)

        hedge = policies.hedge[:, : self.shocks[0], :of_hedge]
        return Policy(basis, tuple(map(shortened, rules)), hedge, policies.floor)


class _Blanks:
    """Arrays by date and path that stand for nothing, made once for all the parts of a pass."""

    def __init__(self, dates: int, paths: int, dtype: Any) -> None:
        self.zeros, self.falses = jax.device_put([np.zeros((dates, paths), kind) for kind in (dtype, bool)])

    def on_all_paths(self, by_date: Array) -> Any:
        shape = self.zeros.shape
        return by_date if by_date.shape == shape else np.ascontiguousarray(np.broadcast_to(by_date, shape))


def _rounded(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def _runs(clauses: tuple[ClauseOnPaths, ...], blanks: int) -> tuple[ClauseRun, ...]:
    runs: list[ClauseRun] = []
    start = 0
    for at_touch, alike in itertools.groupby(clauses, lambda clause: clause.at_touch):
        sides = [clause.side for clause in alike]
        stop = start + len(sides) + (0 if runs else blanks)
        runs.append(ClauseRun(start, stop, at_touch, any(sides)))
        start = stop
    return tuple(runs)
