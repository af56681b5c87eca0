"""The clauses of a term sheet along the paths, one for each that was written."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ..._contracts.choices import Set
from ..._contracts.clauses import Clause, OnDefault, Pay, Redeem, Right
from ..._contracts.protocols import Observed
from ..._contracts.schedule import Schedule
from ..._core.names import require_market
from ..._core.numerics import Number
from ..._models.market import Market
from ..description import ClauseOnPaths, Description, State, at_all, evenly
from ..expressions.evaluation import (
    Evaluated,
    Evaluation,
    EvaluationContext,
    FirstPassage,
    Margins,
    StateEntry,
    all_ready,
    combined,
    each_given,
    evaluate,
)
from ..recursion.decided import are_own, offered, translation_for
from ..recursion.path_variables import PathVariables, evaluate_sets
from ..resolved import ResolvedTrade, worth_of_one
from ..timeline.exercise_dates import rows_in_force
from ..touch_levels import touch_levels
from .compared import MOST_COMPARED
from .default_leg import at_default, default_leg
from .state import distinct_entries, state_of
from .touches import TRIGGERS_OF_A_TOUCH, Offer, Touch, clear_of_levels


def describe_clauses(
    trade: ResolvedTrade, market: Market, schedule: Schedule, bridge_normals: Array | None, at_touches: bool
) -> Description:
    """With `at_touches`, they follow one for each level at which an `American` right may be used.

    What default pays comes next, since it is for the time since the date before.
    """
    contexts = _contexts(trade, market, schedule, bridge_normals)
    sets = evaluate_sets(trade, contexts)
    drawn, count = _described(trade, contexts, sets.drawn, at_touches), len(sets.triggers)
    if not count:
        return drawn

    def settle(margins: Margins) -> tuple[tuple[ClauseOnPaths, ...], State]:
        """The other triggers move with the variables."""
        if are_own(margins[:count], sets.triggers):
            return drawn.settle(margins[count:])
        again = _described(trade, contexts, sets.again(margins[:count]), at_touches)
        moved = zip(margins[count:], again.triggers, drawn.triggers, strict=True)
        return again.settle(
            tuple(
                given + jnp.where(x.margin == was.margin, 0.0, x.margin - was.margin)
                for given, x, was in moved
            )
        )

    # Where a variable jumps, so does all that reads it.
    later = (trigger._replace(smooth=False) for trigger in drawn.triggers)
    return drawn._replace(settle=settle, triggers=(*sets.triggers, *later))


def _described(
    trade: ResolvedTrade, contexts: Sequence[EvaluationContext], variables: PathVariables, at_touches: bool
) -> Description:
    written, schedule = trade.clauses, contexts[0].schedule
    contexts, by_clause = _evaluated(trade, contexts, variables)
    evaluations = [evaluation for own in by_clause for evaluation in own]
    triggers = tuple(trigger for evaluation in evaluations for trigger in evaluation.triggers)
    dues = [_due(x, context.rows, own) for x, context, own in zip(written, contexts, by_clause, strict=True)]
    # A coarse grid has fewer dates, but the same touches.
    every_row = dataclasses.replace(schedule, exercisable=jnp.ones_like(schedule.exercisable))
    americans = {number: clause for number, clause in enumerate(written) if clause.is_american}
    in_force = {i: _due(x, rows_in_force(x, every_row), by_clause[i]) for i, x in americans.items()}
    levels = touch_levels(written) if at_touches else []
    touches = [Touch.of(number, level, contexts[number], in_force[number]) for number, level in levels]
    defaults = list(trade.default_clauses)
    dated = [number for number in range(len(written)) if number not in defaults]

    def settle(margins: Margins) -> tuple[tuple[ClauseOnPaths, ...], State]:
        values = list(each_given(evaluations, margins))
        in_turn = iter(values)
        own = [[next(in_turn) for _ in clause] for clause in by_clause]
        legs = [default_leg(trade, i, own[i][0], contexts[i]) for i in defaults]
        clauses = {i: _on_paths(i, trade, own[i], dues[i], touches, schedule) for i in dated}
        offers = {i: Offer(clauses[i].side, own[i], rows) for i, rows in in_force.items()}
        on_the_way = _at_touches(touches, offers, margins[len(triggers) :], sum(leg.amount for leg in legs))
        has_rights = any(clause.side for clause in written)
        # What is read at a default adds to the state only what nothing else does.
        at_defaults = (dataclasses.replace(own[i][0], compared=()) for i in defaults)
        values = [*(value for i in dated for value in own[i]), *at_defaults]
        state = state_of(values, contexts[dated[0]], touches, has_rights)
        if trade.has_choices and getattr(contexts[0].market.spot, "ndim", 0) == 3:
            compared = (*offered(trade, list(clauses.values()), state), *state.compared)
            state = state._replace(compared=compared[:MOST_COMPARED])
        return (*on_the_way, *legs, *clauses.values()), state

    entries = distinct_entries([evaluation.drawn for i in dated + defaults for evaluation in by_clause[i]])
    in_order = (*(touch.rows for touch in touches), *(dues[i] for i in defaults + dated))
    return Description(
        settle,
        jnp.stack([schedule.on_dates(due) for due in in_order]),
        (*triggers, *(trigger for touch in touches for trigger in touch.triggers)),
        tuple(shock for entry in entries for shock in entry.observed.shocks),
        None,
    )


def state_entries_of(
    trade: ResolvedTrade, market: Market, schedule: Schedule, bridge_normals: Array | None
) -> list[StateEntry]:
    """What each part that the state is made from shows along the paths."""
    contexts = _contexts(trade, market, schedule, bridge_normals)
    _, by_clause = _evaluated(trade, contexts, evaluate_sets(trade, contexts).drawn)
    return distinct_entries([evaluation.drawn for own in by_clause for evaluation in own])


def _contexts(
    trade: ResolvedTrade, market: Market, schedule: Schedule, bridge_normals: Array | None
) -> list[EvaluationContext]:
    rows = [rows_in_force(clause, schedule) for clause in trade.clauses]
    of_rights = (due for clause, due in zip(trade.clauses, rows, strict=True) if clause.side)
    decisions = functools.reduce(jnp.logical_or, of_rights, jnp.zeros_like(schedule.fixes))
    contexts = []
    for clause, due in zip(trade.clauses, rows, strict=True):
        context = EvaluationContext(market, schedule, bridge_normals, decisions, due, clause.calendar)
        contexts.append(at_default(clause, context) if isinstance(clause, OnDefault) else context)
    return contexts


def _evaluated(
    trade: ResolvedTrade, contexts: Sequence[EvaluationContext], variables: PathVariables
) -> tuple[list[EvaluationContext], list[list[Evaluation]]]:
    """Each clause's amount and any condition; or, if a choice bears on it, its operands."""
    contexts = [x._replace(variables=seen) for x, seen in zip(contexts, variables.seen_by, strict=True)]
    clauses, by_clause = trade.clauses, []
    for number, (clause, context) in enumerate(zip(clauses, contexts, strict=True)):
        with trade.naming(number):
            require_market(type(clause).__name__, clause.currency)
            if translation := translation_for(clause, clauses):
                translation.step(number, clause)
                by_clause.append([evaluate(operand, context) for operand in translation.operands])
            elif isinstance(clause, Set):
                nothing = Evaluated(context.by_row(0.0), state_entries=variables.state_entries[number])
                by_clause.append([Evaluation(nothing)])
            else:
                by_clause.append(_amount_and_condition(clause, context))
    return contexts, by_clause


def _amount_and_condition(clause: Clause, context: EvaluationContext) -> list[Evaluation]:
    amount, passage = evaluate(clause.amount, context), None
    if clause.when is None:
        return [amount]
    if isinstance(clause, Redeem):
        passage = FirstPassage(True, evenly(context.rows))
    elif isinstance(clause, Right):
        # A right is often used the first time that its condition allows.
        passage = FirstPassage(True, at_all(context.rows), alone=False)
    both = [amount, evaluate(clause.when, context._replace(passage=passage))]
    if isinstance(clause, Pay) and clause.remembers:
        owed = combined(both, functools.partial(_with_arrears, clause, context))
        worth = worth_of_one(clause)
        return [owed if worth is None else combined([owed, evaluate(worth, context)], _product)]
    return both


def _product(amount: Evaluated, worth: Evaluated) -> Evaluated:
    return Evaluated(amount.number * worth.number, ready=amount.ready)


def _with_arrears(
    clause: Pay, context: EvaluationContext, coupon: Evaluated, condition: Evaluated
) -> Evaluated:
    """A coupon with memory. The number of coupons missed is a regime."""
    past, paths = jnp.asarray(0.0 if clause.past is None else clause.past), context.shape[1]

    def step(arrears: tuple[Array, Array], row: tuple[Array, Array, Array]) -> tuple[Any, Any]:
        (owed, missed), (due, amount, holds) = arrears, row
        owed, missed = owed + jnp.where(due, amount, 0.0), missed + due.astype(float)
        left = jnp.where(due & holds, 0.0, owed), jnp.where(due & holds, 0.0, missed)
        return left, (jnp.where(holds, owed, 0.0), *left)

    start = jnp.full(paths, past), jnp.full(paths, jnp.abs(jnp.sign(past)))
    paid, owed, missed = lax.scan(
        step, start, (context.rows, coupon.number, condition.on_all_paths(context).value)
    )[1]
    entry = StateEntry(clause, Observed(owed, () if coupon.is_number else (owed,)), regime=missed)
    return Evaluated(paid, ready=all_ready(coupon, condition), state_entries=(entry,))


def _due(clause: Clause, rows: Array, evaluations: Sequence[Evaluation]) -> Array:
    """A right waits for the first fixing of what it reads."""
    ready = all_ready(*(evaluation.drawn for evaluation in evaluations))
    return rows & ready if isinstance(clause, Right) and ready is not None else rows


def _on_paths(
    number: int,
    trade: ResolvedTrade,
    values: Sequence[Evaluated],
    due: Array,
    touches: Sequence[Touch],
    schedule: Schedule,
) -> ClauseOnPaths:
    written = trade.clauses[number]
    ending_action = getattr(trade.written.clauses[number], "ending_action", None)
    if translation_for(written, trade.clauses):
        nothing = jnp.zeros((len(schedule.on_dates(due)), 1))
        operands = tuple(schedule.on_dates(x.value) for x in values)
        return ClauseOnPaths(
            nothing, written.kind, source=number, operands=operands, ending_action=ending_action
        )
    amount, *condition = values
    # What is paid by itself cannot wait for a first fixing, and must not pass for a number without one.
    ready = all_ready(*values)
    paid = amount.number if ready is None else jnp.where(ready[:, None], amount.number, jnp.nan)
    holds = schedule.on_dates(condition[0].value) if condition else None
    clause = ClauseOnPaths(
        schedule.on_dates(jnp.where(due[:, None], paid, 0.0)),
        written.kind,
        holds,
        source=number,
        ending_action=ending_action,
    )
    if excursions := [touch.excursion for touch in touches if touch.source == number]:
        return dataclasses.replace(clause, condition=clause.given(clear_of_levels(excursions, schedule)))
    return clause


def _at_touches(
    touches: Sequence[Touch], offers: dict[int, Offer], margins: Margins, default_legs: Number
) -> Iterator[ClauseOnPaths]:
    for number, touch in enumerate(touches):
        right = offers[touch.source]
        others = [offer for offer in offers.values() if offer.side != right.side]
        yield touch.clause(right, others, margins[number * TRIGGERS_OF_A_TOUCH :], default_legs)
