"""The forward pass: follow a frozen rule along fresh paths."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._boundary.rule import Rule, eligible
from .._boundary.sample import Sample
from .._models.market import At
from .._numerics import frozen
from .jumps import crossing_term


class Walk(NamedTuple):
    """A sample under a rule, from the date `start` on, where the option is held.

    Attributes:
        hurdle: What the amount must exceed on each date for the rule to exercise.
        end: The date on which each path ends, by exercise, knock-out or expiry.
        shifted_ends: The same with the hurdle raised and lowered, if a shift was given.
    """

    sample: Sample
    rules: Rule
    hurdle: Array
    start: Array | int
    end: Array
    shifted_ends: Array | None

    @classmethod
    def of(
        cls,
        sample: Sample,
        rules: Rule,
        exercisable: Array,
        start: Array | int = 0,
        shift: Array | None = None,
    ) -> "Walk":
        signals, dates, last = sample.signals, _dates(exercisable), len(exercisable) - 1
        # Where the amount jumps the hurdle is needed on both sides, so it is kept where nothing is paid too.
        allowed = exercisable[:, None] & (eligible(signals) | (sample.jumps is not None))
        hurdle = jnp.where(allowed, jax.vmap(Rule.hurdle)(rules, signals), jnp.inf)
        # Nothing is exercised for nothing, and at maturity anything else is.
        hurdle = jnp.where(dates == last, 0.0, jnp.maximum(hurdle, 0.0))
        margin = jnp.where((signals.amount > 0) & (dates > start), signals.amount - hurdle, -jnp.inf)
        if signals.survives is not None:
            margin = jnp.where(~signals.survives & (dates >= start), jnp.inf, margin)

        def first_above(level: Array | float) -> Array:
            return jnp.where(margin > level, dates, last).min(axis=0)

        if shift is None:
            return cls(sample, rules, hurdle, start, first_above(0.0), None)
        # A loop makes XLA store the margin, which it would otherwise work out for each level.
        ends = lax.map(lambda sign: first_above(sign * shift[:, None]), jnp.array([0.0, 1.0, -1.0]))
        return cls(sample, rules, hurdle, start, ends[0], ends[1:])

    @property
    def exercises(self) -> Array:
        """Where the rule would exercise a path that got that far."""
        return self.sample.signals.amount > self.hurdle

    def payoffs(self, control: bool) -> Array:
        """Each path's payoff in today's money. Only its last date is read, and so differentiated."""
        sample, at_end = self.sample, picker(self.end)
        amount = (
            sample.amount if sample.jumps is None else sample.jumps.settle(frozen(sample.jumps.triggers))[0]
        )
        deflator = at_end(sample.discount) * at_end(sample.weight)
        if not control or sample.european is None:
            return deflator * at_end(amount)

        def at_start(by_date: Array) -> Array:
            return by_date[self.start, :1]

        held = at_start(sample.discount) * at_start(sample.weight) * sample.european(at_start)
        return deflator * (at_end(amount) - sample.european(at_end)) + held

    def values(self, control: bool) -> Array:
        """The payoffs, as a function whose derivative is right on average even where they jump."""
        if self.sample.jumps is None:
            return self.payoffs(control)
        return self.payoffs(control) + crossing_term(self.sample, self.hurdle, self.end)

    def shift_effect(self, control: bool) -> Array:
        """What the shift adds to each payoff. Opposite shifts cancel each other's second-order bias."""
        assert self.shifted_ends is not None
        up, down = jax.vmap(lambda end: self._replace(end=end).payoffs(control))(self.shifted_ends)
        return (up - down) / 2

    def hedge_gains(self) -> Array:
        """What the fitted hedge earns on each path until it ends: zero on average."""
        sample = self.sample
        gains = jax.vmap(Rule.hedge_gain)(self.rules, sample.signals, sample.shocks)
        held = (_dates(gains) >= self.start) & (_dates(gains) < self.end[None])
        return jnp.where(held, frozen(sample.discount * sample.weight) * gains, 0.0).sum(axis=0)

    def exercise_probability(self, shares: Array) -> Array:
        end, at_end = self.end, picker(self.end)
        exercised = jnp.where(
            at_end(self.sample.signals.amount) > 0, shares * at_end(frozen(self.sample.weight)), 0.0
        )
        return jnp.zeros(len(self.hurdle)).at[end].add(exercised, mode="promise_in_bounds")


def _dates(by_date: Array) -> np.ndarray:
    return np.arange(len(by_date), dtype=np.int32)[:, None]


def picker(dates: Array) -> At:
    """Reads each path on a date of its own."""

    def at(by_date: Array) -> Array:
        if by_date.shape[1] == 1:
            return by_date[:, 0].at[dates].get(mode="promise_in_bounds")
        return jnp.take_along_axis(by_date, dates[None], axis=0, mode="promise_in_bounds")[0]

    return at
