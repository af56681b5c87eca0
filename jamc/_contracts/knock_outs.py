"""The clause that an option's barriers make."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from .clauses import Clause, Kind, Trigger
from .on_paths import SELDOM, Draft, OptionOnPaths, any_of, evenly, or_nothing
from .payout import Barrier


def knock_out(option: OptionOnPaths) -> Draft:
    barriers, schedule = option.jumps.barriers, option.schedule

    def clause(margins: tuple[Array, ...]) -> Clause:
        hits = [(x < 0) & barrier.watched[:, None] for x, barrier in zip(margins, barriers, strict=False)]
        hit = schedule.since_last_date(any_of(hits))
        return Clause(
            _last_chance(option, hits) if schedule.continuous else jnp.zeros(hit.shape), Kind.ENDING, hit
        )

    # A hit changes nothing until the next row on which something could have been paid.
    every_row = jnp.ones_like(schedule.fixes)
    importance = SELDOM * evenly(every_row if schedule.continuous else option.exercisable)
    triggers = tuple(
        Trigger(_closest(option, b), importance, b.watched, 1, knocks_out=True) for b in barriers
    )
    return Draft(clause, schedule.on_dates(every_row), triggers)


def _closest(option: OptionOnPaths, barrier: Barrier) -> Array:
    """The lowest margin that is seen on each row, or on the way to it."""
    margin = barrier.edge.margin
    if not barrier.continuous:
        return margin
    lowest, _ = option.extremes(barrier.edge)
    # A choice by `minimum` would split the slope where the two are equal.
    on_the_way = jnp.roll(barrier.watched, 1)[:, None] & (option.market.jump is None or lowest <= margin)
    return jnp.where(on_the_way, lowest, margin)


def _last_chance(option: OptionOnPaths, hits: Sequence[Array]) -> Array:
    """What an `American` holder takes just before a hit: all that it pays, if the hit was seen coming."""
    bridged = [(b.edge, hit) for b, hit in zip(option.jumps.barriers, hits, strict=True) if b.continuous]
    edges = [edge for edge, _ in bridged]
    on_barrier = option.at_touch(edges, [hit for _, hit in bridged])
    amount = option.from_mid_step(on_barrier.amount(on_barrier.margins))
    if option.market.jump is not None:
        no_jump = jnp.pad(option.market.jump, ((1, 0), (0, 0))) == 0
        amount = jnp.where(any_of([no_jump, *(option.extremes(edge)[0] < 0 for edge in edges)]), amount, 0.0)
    # A fixing or a dividend is known of in advance, and has a row just before it.
    just_before = jnp.roll(option.jumps.amount(option.jumps.margins), 1, axis=0)
    amount = jnp.where(option.schedule.takes_time[:, None], amount, just_before)
    return jnp.where(option.open_on_the_way[:, None], or_nothing(amount), 0.0)
