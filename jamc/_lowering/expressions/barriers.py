"""Knock-outs and knock-ins as amounts: each is its payoff or its rebate, by whether `Ever` holds."""

from typing import Any

import jax.numpy as jnp

from ..._contracts.expressions.history import Ever
from ..._contracts.payoffs.barriers import BarrierPayoff, KnockIn, KnockOut
from ..._contracts.spot_function import SpotFunction
from ..._core.kernels import cumulate
from ..._core.numerics import Number
from ..._models.market import discounts
from .evaluation import Evaluated, Evaluation, EvaluationContext, combined, evaluate


@evaluate.register
def _knock_out(node: KnockOut, context: EvaluationContext) -> Evaluation:
    """A rebate is paid as what it has grown to since the hit, which has the same present value."""
    bridged = node.is_bridged(context.schedule.continuous)

    def amount(payoff: Evaluated, hit: Evaluated) -> Evaluated:
        if_hit: Number = 0.0
        if node.rebate is not None:
            first = hit.value & ~jnp.pad(hit.value[:-1], ((1, 0), (0, 0)))
            paid = cumulate(jnp.where(first, discounts(context.market, bridged), 0.0))[1:]
            if_hit = node.rebate * paid / discounts(context.market)
        return _either(hit, Evaluated(jnp.asarray(if_hit), ready=payoff.ready), payoff)

    timing = context.decisions if node.rebate is None else context.schedule.own_rows
    return combined([evaluate(node.payoff, context), _hit(node, context._replace(decisions=timing))], amount)


@evaluate.register
def _knock_in(node: KnockIn, context: EvaluationContext) -> Evaluation:
    at_maturity = (jnp.cumsum(context.rows) == context.rows.sum())[:, None]
    rebate = 0.0 if node.rebate is None else jnp.where(at_maturity, node.rebate, 0.0)

    def amount(payoff: Evaluated, hit: Evaluated) -> Evaluated:
        return _either(hit, payoff, Evaluated(jnp.asarray(rebate), ready=payoff.ready))

    return combined([evaluate(node.payoff, context), _hit(node, context, node.past)], amount)


def _hit(barrier: BarrierPayoff, context: EvaluationContext, past: Any = False) -> Evaluation:
    if (breach := barrier.breach) is None:
        return Evaluation(Evaluated(jnp.zeros((len(context.rows), 1), bool) | (past > 0)))
    return evaluate(Ever(breach, barrier.times, barrier.continuous, past), context)


def _either(hit: Evaluated, if_hit: Evaluated, otherwise: Evaluated) -> Evaluated:
    motion = SpotFunction.of(jnp.where, [x.in_spots() for x in (hit, if_hit, otherwise)])
    return Evaluated(jnp.where(hit.value, if_hit.number, otherwise.number), ready=if_hit.ready, motion=motion)
