"""An option's rights: on its dates, and under `American` at the levels where its amount jumps."""

import jax.numpy as jnp
from jax import Array

from . import between_rows
from .clauses import SELDOM, Clause, Kind, Trigger, at_all, evenly
from .on_paths import Draft, OptionOnPaths, any_of, or_nothing

# Within this many deviations of a step from a level, the next step touches it with a chance of over 60%.
_LAYER = 0.5


def exercise(option: OptionOnPaths) -> Draft:
    edges, schedule, rows = option.jumps.edges, option.schedule, option.exercisable

    def clause(margins: tuple[Array, ...]) -> Clause:
        amount = or_nothing(option.jumps.amount(margins[: len(edges)]))
        return Clause(schedule.on_dates(amount), Kind.HOLDER_RIGHT, _clear_of_levels(option))

    own, passages = [], []
    for number, edge in enumerate(edges):
        touchable = number in option.touchable
        # Where a touch can be exercised, the jump itself matters only if no time passed on the way.
        importance = evenly(rows) * jnp.where(schedule.takes_time & touchable, SELDOM, 1.0)
        own.append(Trigger(edge.margin, importance, rows, locate=edge.locate, tie=edge.tie))
        # With several dates, an amount that jumps is often taken the first time that it does.
        if not touchable and len(schedule.on_dates(rows)) > 2:
            passages += [own[-1]._replace(importance=at_all(rows), passage=side) for side in (1, -1)]
    return Draft(clause, schedule.on_dates(rows), (*own, *passages))


def exercise_at_touch(option: OptionOnPaths) -> Draft:
    """On a level where the amount jumps, the holder can have the better side of it."""
    edges, rows = option.touchable, option.open_on_the_way & option.schedule.takes_time

    def clause(margins: tuple[Array, ...]) -> Clause:
        lows, highs = margins[0 : 2 * len(edges) : 2], margins[1 : 2 * len(edges) : 2]
        touched = [(low < 0) & (high > 0) for low, high in zip(lows, highs, strict=True)]
        jumps = option.at_touch(list(edges.values()), touched)

        def amount(side: float) -> Array:
            margins = list(jumps.margins)
            for number, where in zip(edges, touched, strict=True):
                margins[number] = jnp.where(where, side, margins[number])
            return jumps.amount(tuple(margins))

        best = option.from_mid_step(jnp.maximum(amount(1.0), amount(-1.0)))
        return Clause(or_nothing(best), Kind.HOLDER_RIGHT, any_of(touched), at_touch=True)

    extremes = [pair for edge in edges.values() for pair in zip(option.extremes(edge), (1, -1), strict=True)]
    own = [Trigger(margin, SELDOM * evenly(rows), rows) for margin, _ in extremes]
    return Draft(
        clause, rows, (*own, *(Trigger(margin, at_all(rows), rows, side) for margin, side in extremes))
    )


def _clear_of_levels(option: OptionOnPaths) -> Array | None:
    """Where an `American` is not about to touch a level at which it could be exercised anyway.

    On such a level holding and exercising are worth the same but have different slopes. A fitted rule
    would exercise in a thin layer beside it, at no cost to the price and with a bias in the Greeks.
    """
    barriers = [barrier.edge for barrier in option.jumps.barriers if barrier.continuous]
    levels = [*option.touchable.values(), *barriers]
    if not (levels and option.schedule.continuous):
        return None
    near, first_step = [], option.schedule.padding
    for edge in levels:
        variance = between_rows.step_variance(edge, option.market)
        near.append(edge.margin**2 < _LAYER**2 * jnp.concatenate([variance[first_step][None], variance]))
    # Before a dividend or a fixing, and at maturity, there is no time to wait for the touch.
    can_wait = jnp.append(option.schedule.takes_time[1:], False)
    return ~(any_of(near) & can_wait.at[0].set(can_wait[first_step])[:, None])
