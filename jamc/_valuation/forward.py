"""The forward pass: follow frozen rules along fresh paths."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._boundary.basis import Basis, Signals
from .._boundary.rule import Policy, Rule, eligible
from .._models.market import At
from .._numerics import frozen
from .._simulation.sample import Sample


class Walk(NamedTuple):
    """A sample under its policies.

    A *position* counts the clauses in the order in which they take effect: date * clauses + clause.

    Attributes:
        start: The contract is taken to be alive just after this position.
        advantages: For each clause, positive on the dates and paths where it takes effect if it is reached.
        stop: The position at which each path ends: one past the last if nothing ends it.
        shifted_stops: The same with one replicate's shifts added to the thresholds, and taken off them.
    """

    sample: Sample
    policies: Policy
    start: Array | int
    advantages: tuple[Array, ...]
    stop: Array
    shifted_stops: Array | None

    @classmethod
    def of(
        cls, sample: Sample, policies: Policy, start: Array | int = -1, replicate: Array | None = None
    ) -> "Walk":
        """Rights are not used today: whether to is decided for the whole sample at once."""
        rules = iter(policies.rules)
        decisions = [
            _decision(sample, number, next(rules) if clause.side else None, policies.basis, replicate)
            for number, clause in enumerate(sample.clauses)
        ]
        advantages, never = tuple(advantage for advantage, _ in decisions), sample.due.size

        def first_stop(sign: Array | float) -> Array:
            by_clause = zip(sample.clauses, decisions, _positions(sample), strict=True)
            stops = (
                jnp.where((advantage > sign * shift) & (position > start), position, never).min(axis=0)
                for clause, (advantage, shift), position in by_clause
                if clause.ends
            )
            return functools.reduce(jnp.minimum, stops)

        if replicate is None:
            return cls(sample, policies, start, advantages, first_stop(0.0), None)
        # A loop makes XLA store the advantages, which it would otherwise work out for each sign.
        stops = lax.map(first_stop, jnp.array([0.0, 1.0, -1.0]))
        return cls(sample, policies, start, advantages, stops[0], stops[1:])

    @property
    def first_date(self) -> Array | int:
        return jnp.maximum(self.start, 0) // len(self.advantages) if isinstance(self.start, Array) else 0

    @property
    def last_date(self) -> Array:
        return lax.div(jnp.minimum(self.stop, self.sample.due.size - 1), np.int32(len(self.advantages)))

    @property
    def final_amount(self) -> Array:
        """What the clause that ends each path pays. Only that date is read, and so differentiated."""
        at_end, amount = picker(self.last_date), jnp.zeros(self.stop.shape)
        for i, clause in enumerate(self.sample.clauses):
            if clause.ends:
                ends_it = self.stop == self.last_date * len(self.advantages) + i
                amount = jnp.where(ends_it, at_end(clause.amount), amount)
        return amount

    def payoffs(self, control: bool) -> Array:
        """All that each path pays after the start, in today's money."""
        sample, at_end = self.sample, picker(self.last_date)
        deflator, paid = at_end(sample.discount) * at_end(sample.weight), self._payments()
        if not control or sample.european is None:
            return paid + deflator * self.final_amount

        def at_start(by_date: Array) -> Array:
            return by_date[self.first_date, :1]

        held = at_start(sample.discount) * at_start(sample.weight) * sample.european(at_start)
        return paid + deflator * (self.final_amount - sample.european(at_end)) + held

    def hedged_payoffs(self, control: bool) -> Array:
        return self.payoffs(control) - self.hedge_gains() if control else self.payoffs(control)

    def shift_effect(self, control: bool) -> Array:
        """What the shifts add to each payoff. Opposite ones cancel each other's second-order bias."""
        assert self.shifted_stops is not None
        up, down = jax.vmap(lambda stop: self._replace(stop=stop).payoffs(control))(self.shifted_stops)
        return (up - down) / 2

    def hedge_gains(self) -> Array:
        """What the fitted hedge earns on each path until it ends: zero on average."""
        sample, dates = self.sample, _dates(self.sample)
        signals = Signals.of(sample.state, sample.clauses[-1])
        gains = jax.vmap(Policy.hedge_gain)(self.policies, signals, sample.shocks)
        held = (dates >= self.first_date) & (dates < self.last_date[None])
        return jnp.where(held, frozen(sample.deflator) * gains, 0.0).sum(axis=0)

    def exercise_probability(self, shares: Array) -> Array:
        """By date, the chance of ending there for an amount."""
        chance = jnp.where(self.final_amount != 0, shares * picker(self.last_date)(self.sample.weight), 0.0)
        return (
            jnp.zeros(len(self.sample.discount))
            .at[self.last_date]
            .add(frozen(chance), mode="promise_in_bounds")
        )

    def _payments(self) -> Array:
        sample, total = self.sample, jnp.zeros(())
        for clause, advantage, position in zip(
            sample.clauses, self.advantages, _positions(sample), strict=True
        ):
            if not clause.ends:
                paid = (advantage > 0) & (position > self.start) & (position < self.stop[None])
                total += jnp.where(paid, sample.deflator * clause.amount, 0.0).sum(axis=0)
        return total


def _decision(
    sample: Sample, number: int, rule: Rule | None, basis: Basis, replicate: Array | None
) -> tuple[Array, Array | float]:
    """One clause's advantage, and the replicate's shift of its threshold."""
    clause, dates = frozen(sample.clauses[number]), _dates(sample)
    possible = clause.given(sample.due[number, :, None])
    if rule is None:
        return jnp.where(possible, jnp.inf, -jnp.inf), 0.0
    signals, side = Signals.of(sample.state, clause), clause.side
    advantage = jax.vmap(functools.partial(Rule.advantage, side=side))(rule, basis, signals)
    advantage = jnp.where(eligible(signals, side), advantage, -jnp.inf)
    if number == len(sample.clauses) - 1:
        # The very last right is used whenever it pays.
        if_last = jnp.where(side * clause.amount > 0, jnp.inf, -jnp.inf)
        advantage = jnp.where(dates == dates[-1, 0], if_last, advantage)
    advantage = jnp.where(possible & (dates > 0), advantage, -jnp.inf)
    if replicate is None:
        return advantage, 0.0
    return advantage, jax.vmap(functools.partial(Rule.shift, side=side, replicate=replicate))(
        rule, basis, signals
    )


def _dates(sample: Sample) -> np.ndarray:
    return np.arange(sample.due.shape[1], dtype=np.int32)[:, None]


def _positions(sample: Sample) -> list[np.ndarray]:
    count = len(sample.clauses)
    return [_dates(sample) * count + i for i in range(count)]


def picker(dates: Array) -> At:
    """Reads each path on a date of its own."""

    def at(by_date: Array) -> Array:
        if by_date.shape[1] == 1:
            return by_date[:, 0].at[dates].get(mode="promise_in_bounds")
        return jnp.take_along_axis(by_date, dates[None], axis=0, mode="promise_in_bounds")[0]

    return at
