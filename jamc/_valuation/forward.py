"""The forward pass: follow a frozen rule along fresh paths."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._boundary.rule import Rule, eligible
from .._boundary.sample import Sample
from .._models.market import At
from .._numerics import frozen
from .jumps import crossing_term


class Walk(NamedTuple):
    """A sample under a rule.

    Attributes:
        hurdle: What the amount had to exceed on each date.
        exercises: Where the rule would exercise a path that got that far.
        date: When each path ends, by exercise, knock-out or expiry.
    """

    sample: Sample
    rules: Rule
    hurdle: Array
    exercises: Array
    date: Array

    @classmethod
    def of(
        cls,
        sample: Sample,
        rules: Rule,
        exercisable: Array,
        shift: Array | float = 0.0,
        after: Array | int = 0,
    ) -> "Walk":
        """Follow `rules`, with their thresholds moved by `shift`, holding up to and on the date `after`."""
        signals, last = sample.signals, len(exercisable) - 1
        dates = jnp.arange(last + 1, dtype=jnp.int32)[:, None]
        barrier = jnp.where(exercisable, shift, jnp.inf)[:, None]
        hurdle = jnp.where(dates == last, 0.0, jax.vmap(Rule.hurdle)(rules, signals) + barrier)
        exercises = (signals.amount > hurdle) & (eligible(signals) | (dates == last))
        ends = exercises & (dates > after)
        if signals.survives is not None:
            ends |= ~signals.survives & (dates >= after)
        return cls(sample, rules, hurdle, exercises, jnp.min(jnp.where(ends, dates, last), axis=0))

    def at_end(self, by_date: Array) -> Array:
        """Each path's entry for the date on which it ends: the only one that a derivative has to visit."""
        if by_date.shape[1] == 1:
            return by_date[:, 0].at[self.date].get(mode="promise_in_bounds")
        return jnp.take_along_axis(by_date, self.date[None], axis=0, mode="promise_in_bounds")[0]

    def values(self, control: bool, start: At = lambda by_date: by_date[0, :1]) -> Array:
        """Each path's payoff in today's money, as a function whose derivative is right on average."""
        sample, at = self.sample, self.at_end
        deflator = at(sample.discount) * at(sample.weight)
        if sample.jumps is not None:
            amount, _ = sample.jumps.settle(frozen(sample.jumps.triggers))
            return deflator * at(amount) + crossing_term(sample, self.hurdle, self.exercises, self.date)
        if control and sample.european is not None:
            held = start(sample.discount) * start(sample.weight) * sample.european(start)
            return deflator * (at(sample.amount) - sample.european(at)) + held
        return deflator * at(sample.amount)

    def hedge_gains(self, after: Array | int = 0) -> Array:
        """What the fitted hedge earns on each path from the date `after` to its end: zero on average."""
        sample = self.sample
        gains = jax.vmap(Rule.hedge_gain)(self.rules, sample.signals, sample.shocks)
        dates = jnp.arange(len(gains), dtype=jnp.int32)[:, None]
        held = (dates >= after) & (dates < self.date[None])
        return jnp.where(held, frozen(sample.discount * sample.weight) * gains, 0.0).sum(axis=0)

    def exercise_probability(self, shares: Array) -> Array:
        sample = frozen(self.sample._replace(european=None, jumps=None))
        exercised = jnp.where(self.at_end(sample.amount) > 0, shares * self.at_end(sample.weight), 0.0)
        return jnp.zeros(len(sample.amount)).at[self.date].add(exercised, mode="promise_in_bounds")
