"""The part of a derivative that comes from paths crossing a jump in the payoff."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._boundary.sample import Sample
from .._numerics import frozen, safe_divide

# A central difference of fourth order: multiples of the width, and their weights.
_STENCIL = {1: 2 / 3, -1: -2 / 3, 2: -1 / 12, -2: 1 / 12}


def crossing_term(sample: Sample, hurdle: Array, end: Array) -> Array:
    """Zero on every path, with the slope that a pathwise derivative misses.

    On each date the path's value is a step function of each trigger. Its slope is taken as a
    difference over a fraction of one step's move, which is narrow against the density of the paths.
    """
    assert sample.jumps is not None
    triggers, settle = sample.jumps
    still, dates = frozen(triggers), jnp.arange(len(hurdle), dtype=jnp.int32)[:, None]
    deflator = jnp.broadcast_to(frozen(sample.discount * sample.weight), hurdle.shape)

    def earlier(later: Array, date: tuple[Array, Array]) -> tuple[Array, Array]:
        ends, paid = date
        return jnp.where(ends, paid, later), later

    ends = (sample.signals.amount > hurdle) | ~jnp.asarray(sample.signals.survives)
    _, hold = lax.scan(
        earlier, jnp.zeros_like(hurdle[0]), (ends, deflator * sample.signals.amount), reverse=True
    )

    def settled(which: int, trigger: Array) -> tuple[Array, Array | bool]:
        return settle(tuple(trigger if i == which else x for i, x in enumerate(still)))

    def value(which: int, nudge: Array) -> Array:
        nudge = jnp.broadcast_to(nudge, hurdle.shape)
        moved = still[which] + nudge
        amount, survives = frozen(settled(which, moved))
        # Only a jump may change the decision: along the amount's smooth slope the hurdle moves as well.
        _, smooth = jax.jvp(lambda x: settled(which, x)[0], (moved,), (nudge,))
        exercised = (amount > 0) & ((amount - frozen(smooth) > hurdle) | (dates == len(hurdle) - 1))
        return jnp.where(survives, jnp.where(exercised, deflator * amount, hold), 0.0)

    reached = (dates > 0) & (dates <= end[None])
    term = jnp.zeros_like(hurdle[0])
    for which, trigger in enumerate(triggers):
        width = _width(still[which])
        difference = sum(weight * value(which, multiple * width) for multiple, weight in _STENCIL.items())
        term += (jnp.where(reached, safe_divide(difference, width), 0.0) * (trigger - still[which])).sum(
            axis=0
        )
    return term


def _width(trigger: Array) -> Array:
    move = jnp.abs(jnp.diff(trigger, axis=0, prepend=trigger[:1])).mean(axis=1, keepdims=True)
    width = jnp.minimum(0.4 * move, 0.15 * trigger[-1].std())
    return jnp.maximum(width, 1e-4 * jnp.abs(trigger).mean())
