"""The dates that a simulation visits."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._models.market import SAME_TIME
from .._numerics import Number, frozen
from .._pytree import pytree, static


@pytree
class Schedule:
    """Today and the dates after it, as a payoff or an observable sees them.

    Attributes:
        times: In years, shape (dates + 1,). Neighbours may be equal.
        fixes: Whether each date is one of the contract's, on which it fixes and watches its barriers.
        exercisable: Whether exercise is allowed on each.
        continuous: Whether the dates stand for continuous time.
    """

    times: Array
    fixes: Array
    exercisable: Array
    continuous: bool = static()


class Grids(NamedTuple):
    """Schedules on shared times, a row each and the finest first.

    Attributes:
        weights: Two combinations of the schedules' values: the contract's, and an estimate of its error.
    """

    times: Array
    fixes: Array
    exercisable: Array
    weights: tuple[tuple[float, ...], tuple[float, ...]] = ((1.0,), (0.0,))

    @property
    def size(self) -> int:
        return len(self.fixes)

    @property
    def continuous(self) -> bool:
        return self.size > 1

    def schedule(self, grid: Array | int) -> Schedule:
        return Schedule(self.times, self.fixes[grid], self.exercisable[grid], self.continuous)

    def dated(self, by_date: Array) -> Array:
        """The rows that belong to the contract's dates; today is one only in continuous time."""
        return by_date if self.continuous else by_date[1:]

    def with_events(self, events: Number, start: Number) -> "Grids":
        """Add two dates at each event: one just before it and one just after."""
        if not events.size:
            return self
        today, maturity = self.times[0], self.times[-1]
        added = jnp.repeat(
            jnp.where(events > today, jnp.where(events < maturity, events, maturity), today), 2
        )
        # An event follows a date that it coincides with, but nothing follows the last date.
        rank = jnp.concatenate([self.times.at[-1].set(jnp.inf), added + SAME_TIME * maturity])
        order = jnp.argsort(frozen(rank))
        on_added = jnp.full((self.size, len(added)), self.continuous)
        return Grids(
            jnp.concatenate([self.times, added])[order],
            jnp.concatenate([self.fixes, on_added], axis=1)[:, order],
            jnp.concatenate([self.exercisable, on_added & (added >= start)[None]], axis=1)[:, order],
            self.weights,
        )
