"""Running totals, earlier values, accrued interest, and the discount for a lag."""

import jax.numpy as jnp
from jax import Array, lax

from ..._contracts.expressions.accrued import Accrued
from ..._contracts.expressions.delay import Delay
from ..._contracts.expressions.fixings import Fixing, Previous, Sum
from ..._contracts.protocols import Observed
from ..._contracts.spot_function import SpotFunction
from ..._core.kernels import cumulate, cumulate_exactly
from ..._core.names import require_market
from ..._core.numerics import matmul
from ..._models.market import in_currency
from ..._models.rates.curves import certain_rates
from .evaluation import Evaluated, Evaluation, EvaluationContext, StateEntry, combined, evaluate


@evaluate.register
def _sum(node: Sum, context: EvaluationContext) -> Evaluation:
    inner, past = context.on(node.times), 0.0 if node.past is None else node.past

    def total(term: Evaluated) -> Evaluated:
        counted = term.once_ready(inner.rows)[:, None]
        value = past + cumulate_exactly(jnp.where(counted, term.number, 0.0))[1:]
        return Evaluated(
            value,
            stepwise=term.stepwise,
            state_entries=(StateEntry(node, Observed(value, (value,))),),
            size_of_terms=lambda: jnp.abs(past) + cumulate(jnp.where(counted, term.size(), 0.0))[1:],
        )

    return combined([evaluate(node.on, inner)], total)


@evaluate.register
def _previous(node: Previous, context: EvaluationContext) -> Evaluation:
    inner = context.on(node.times)

    def previous(source: Evaluated) -> Evaluated:
        fixes, values = source.once_ready(inner.rows), source.number
        row = lax.cummax(jnp.where(fixes, jnp.arange(len(fixes)), -1))
        # With no history a row's own value stands in, which keeps a quotient finite.
        unfixed = values if node.past is None else jnp.full_like(values, node.past)
        latest = jnp.where((row >= 0)[:, None], values[jnp.maximum(row, 0)], unfixed)
        value = jnp.concatenate([unfixed[:1], latest[:-1]])
        ready = jnp.append(False, row[:-1] >= 0) if node.past is None else None
        return _as_fixed(value, ready, source, StateEntry(node, Observed(latest, (latest,))))

    return combined([evaluate(node.on, inner)], previous)


@evaluate.register
def _fixing(node: Fixing, context: EvaluationContext) -> Evaluation:
    times, schedule = jnp.asarray(node.times), context.schedule
    rows, entries = jnp.arange(len(schedule.times)), jnp.arange(len(times))
    fixing_rows = jnp.where(times < 0, -1, schedule.rows_of_fixings(times))
    entry = context.by_row(entries.astype(float))[:, 0].astype(jnp.int32)
    is_read = lax.cummax(context.rows.astype(jnp.int32)) > 0
    # The last of `past` is the last of the times before today.
    past = jnp.append(jnp.ravel(node.past), 0.0)
    history = past[jnp.clip(entries + node.past.size - (times < 0).sum(), 0, node.past.size)]

    def as_fixed(source: Evaluated) -> Evaluated:
        fixings = jnp.where((times < 0)[:, None], history[:, None], source.number[fixing_rows])
        has_fixed = fixing_rows[entry] <= rows
        value = jnp.where(has_fixed[:, None], fixings[entry], source.number)
        paid = jnp.where(is_read, entry, (jnp.asarray(context.calendar) < 0).sum() - 1)
        # The state is the total of what has fixed and is still to be paid.
        waiting = (fixing_rows[None] <= rows[:, None]) & (entries[None] > paid[:, None])
        pending = matmul(waiting.astype(float), fixings)
        ready = None if source.ready is None else (times < 0)[entry] | source.ready[fixing_rows[entry]]
        return _as_fixed(value, ready, source, StateEntry(node, Observed(value, (pending,))))

    return combined([evaluate(node.on, context.on(node.times))], as_fixed)


@evaluate.register
def _accrued(node: Accrued, context: EvaluationContext) -> Evaluation:
    schedule, ends = context.schedule, jnp.asarray(node.times)
    paid = (ends < 0).sum() + jnp.cumsum(schedule.fixes_on(ends))
    period = jnp.minimum(paid, len(ends) - 1)
    begin, end = jnp.maximum(jnp.append(node.start, ends)[period], node.start), ends[period]
    share = jnp.where((paid < len(ends)) & (schedule.times >= begin), schedule.times - begin, 0.0)
    accrued = jnp.broadcast_to(node.amount, ends.shape)[period] * share / (end - begin)
    # A touch is taken to be halfway to the next row.
    halfway = SpotFunction.constant(jnp.maximum(accrued, (accrued + jnp.roll(accrued, -1)) / 2)[:, None])
    return Evaluation(Evaluated(accrued[:, None], motion=halfway, stepwise=True))


@evaluate.register
def _delay(node: Delay, context: EvaluationContext) -> Evaluation:
    require_market("a lag", node.currency)
    rates, times = in_currency(context.market, node.currency), context.schedule.times
    if rates.curve is None and rates.rate is not None:
        rates = certain_rates(rates.rate, times, 1)
    if rates.curve is None:
        raise ValueError(
            "a lag needs the curve of interest rates, and this model's Market has no curve or rate"
        )
    bonds = jnp.exp(rates.curve.log_bonds(lambda by_row: by_row, times[:, None] + context.by_row(node.years)))
    if rates.state or not rates.curve.in_state:
        return Evaluation(Evaluated(bonds[:, 0], motion=SpotFunction.constant(bonds[:, 0])))
    return Evaluation(Evaluated.of_number(bonds[:, 0, :1]))


def _as_fixed(value: Array, ready: Array | None, source: Evaluated, entry: StateEntry) -> Evaluated:
    """Earlier values of `source`. A total only gains terms, so its present ones bound their rounding."""
    size = None if source.size_of_terms is None else lambda: jnp.maximum(jnp.abs(value), source.size())
    return Evaluated(value, ready=ready, stepwise=source.stepwise, state_entries=(entry,), size_of_terms=size)
