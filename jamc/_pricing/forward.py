"""The forward pass: follow frozen rules along fresh paths."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.kernels import cumulate, down_rows, histogram, weighted_sums
from .._core.numerics import frozen, matmul
from .._core.plan import is_wide
from .._exercise.basis import DecisionInputs
from .._exercise.choices.rule import ChoiceRule
from .._exercise.rule import Policy, RestOfDate, Rule, eligible
from .._models.market import At
from .._simulation.sample import Sample, certain_payments


class StoppedPaths(NamedTuple):
    """A sample, with the point at which frozen rules end the contract on each path.

    A *position* counts the clauses in the order in which they take effect: date * clauses + clause.

    Attributes:
        start: The contract is taken to be alive just after this position.
        advantages: For each clause, positive on the dates and paths where it takes effect if it is reached.
        stop: The stopping time, as a position: one past the last if nothing ends the contract.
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
    ) -> "StoppedPaths":
        """Date 0 has no exercise: whether to exercise today is decided once for the whole sample."""
        sample = sample._replace(state=policies.reads(sample.state))
        decisions, never = _decisions(sample, policies, replicate), sample.due.size
        advantages = tuple(advantage for advantage, _ in decisions)

        def first_stop(sign: Array | float) -> Array:
            by_clause = zip(sample.clauses, decisions, _positions(sample), strict=True)
            stops = (
                down_rows(
                    lax.min,
                    never,
                    jnp.where((advantage > sign * shift) & (position > start), position, never),
                )
                for clause, (advantage, shift), position in by_clause
                if clause.ends
            )
            return functools.reduce(
                jnp.minimum, stops, jnp.full(sample.state.level.shape[1], never, np.int32)
            )

        if replicate is None:
            return cls(sample, policies, start, advantages, first_stop(0.0), None)
        # On a CPU a loop makes XLA store the advantages, which it would otherwise work out for each sign.
        signs = jnp.array([0.0, 1.0, -1.0])
        stops = jax.vmap(first_stop)(signs) if is_wide() else lax.map(first_stop, signs)
        return cls(sample, policies, start, advantages, stops[0], stops[1:])

    @classmethod
    def stopping_at(cls, sample: Sample, stop: Array, shifted_stops: Array | None) -> "StoppedPaths":
        """With stopping times that are given. It has payoffs, and no policies."""
        possible = (x.given(due[:, None]) for x, due in zip(sample.clauses, sample.due, strict=True))
        advantages = tuple(jnp.where(x, jnp.inf, -jnp.inf) for x in possible)
        return cls(sample, None, -1, advantages, stop, shifted_stops)  # type: ignore[arg-type]

    @property
    def positions(self) -> list[np.ndarray]:
        return _positions(self.sample)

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
        for number, clause in enumerate(self.sample.clauses):
            if clause.ends:
                amount = jnp.where(self.ended_by(number), at_end(clause.amount), amount)
        return amount

    def ended_by(self, number: int) -> Array:
        return self.stop == self.last_date * len(self.advantages) + number

    def payoffs(self, control: bool) -> Array:
        """Each path's discounted cash flows after the start.

        With `control`, the European value at the stopping time is replaced by its mean, which is its value at
        the start (Rasmussen, 2005).
        """
        sample, at_end = self.sample, picker(self.last_date)
        deflator, paid = at_end(sample.discount) * at_end(sample.weight), sum(self._payments().values())
        if not control or sample.european is None:
            return paid + deflator * self.final_amount

        def at_start(by_date: Array) -> Array:
            return by_date[self.first_date, :1]

        held = at_start(sample.discount) * at_start(sample.weight) * sample.european(at_start)
        return paid + deflator * (self.final_amount - sample.european(at_end)) + held

    def hedged_payoffs(self, control: bool) -> Array:
        return self.plain_and_hedged(control)[1]

    def plain_and_hedged(self, control: bool) -> tuple[Array, Array]:
        """The payoffs, and those less the hedge's gains. A gradient of the latter would cost too much."""
        plain = self.payoffs(control)
        return plain, frozen(plain - self.hedge_gains() if control else plain)

    def payoffs_by_clause(self) -> Array:
        """Shape (clauses, paths)."""
        final, payments = picker(self.last_date)(self.sample.deflator) * self.final_amount, self._payments()
        clauses = range(len(self.advantages))
        return jnp.stack(
            [payments[i] if i in payments else jnp.where(self.ended_by(i), final, 0.0) for i in clauses]
        )

    def payoffs_with_error(self, control: bool) -> Array:
        """With the first-order effect of the boundary's sampling error, by a central difference."""
        if self.shifted_stops is None:
            return self.payoffs(control)
        up, down = jax.vmap(lambda stop: self._replace(stop=stop).payoffs(control))(self.shifted_stops)
        return self.payoffs(control) + (up - down) / 2

    def hedge_gains(self) -> Array:
        """What the fitted hedge earns on each path until it ends: zero on average."""
        dates = _dates(self.sample)[:-1]
        held = (dates >= self.first_date) & (dates < self.last_date[None])
        return down_rows(lax.add, 0.0, jnp.where(held, self._hedge_gains_by_period(), 0.0))

    def hedge_gains_by_date(self) -> Array:
        """On the way to the next date, in today's money."""
        return jnp.pad(self._hedge_gains_by_period(), ((0, 1), (0, 0)))

    def _hedge_gains_by_period(self) -> Array:
        """Without the last date, whose padded shocks would keep the kernel from vectorising."""
        sample, policies = self.sample, self.policies
        if policies.choices is None:
            by_date: tuple = (policies, DecisionInputs.of(sample.state, sample.clauses[-1]), sample.shocks)
            gains = jax.vmap(Policy.hedge_gain)(*jax.tree.map(lambda x: x[:-1], by_date))
        else:
            by_date = (policies.choices, policies.basis, sample.state._replace(detail=None), sample.shocks)
            gains = lax.map(lambda date: ChoiceRule.hedge_gain(*date), by_date)[:-1]
        return frozen(sample.deflator[:-1]) * gains

    def futures(self, control: bool) -> Array:
        """The discounted cash flows from just after each clause: (dates, clauses, paths).

        It is as if the contract were alive there. With `control`, the hedge's gains are taken off.
        """
        sample = self.sample
        european = sample.state.european if control else None
        european = None if european is None else sample.deflator * european

        def back(premium: Array, on_date: tuple) -> tuple[Array, Array]:
            clauses, advantages, deflator, european, hedge_gain = on_date
            premium, after_each = premium - hedge_gain, []
            for clause, advantage in reversed(list(zip(clauses, advantages, strict=True))):
                after_each.append(premium if european is None else premium + european)
                clause = dataclasses.replace(clause, amount=deflator * clause.amount)
                premium = clause.value_before(advantage > 0, premium, european)
            return premium, jnp.stack(after_each[::-1])

        hedge_gains = control * self.hedge_gains_by_date()
        by_date = frozen((sample.clauses, self.advantages, sample.deflator, european, hedge_gains))
        return lax.scan(back, jnp.zeros(self.stop.shape), by_date, reverse=True)[1]

    def exercise_probability(self, shares: Array) -> Array:
        """By date, the chance that a right is used."""
        clauses = self.sample.clauses
        for number in (number for number, clause in enumerate(clauses) if clause.last_chance):
            shares = jnp.where(self.ended_by(number) & (self.final_amount == 0), 0.0, shares)
        is_exercise = np.array(
            [[bool(clause.side or clause.party) or clause.last_chance] for clause in clauses]
        )
        return jnp.where(is_exercise, self.ending_probability(shares), 0.0).sum(axis=0)

    def ending_probability(self, shares: Array) -> Array:
        """By clause and date, the chance that it ends the contract."""
        sample, at_end = self.sample, picker(self.last_date)
        defaults = {i: x.default_chance for i, x in enumerate(sample.clauses) if x.default_chance is not None}
        chance = shares * at_end(sample.weight)
        if defaults:
            chance *= 1 - at_end(cumulate(functools.reduce(jnp.add, defaults.values()))[1:])
        by_position = histogram(self.stop, frozen(chance), sample.due.size + 1)
        by_clause = by_position[:-1].reshape(-1, len(self.advantages)).T
        for number, by_date in defaults.items():
            reached = jnp.where(self.positions[number] < self.stop[None], sample.weight * by_date, 0.0)
            by_clause = by_clause.at[number].set(frozen(matmul(reached, shares)))
        return by_clause

    def flows(self, shares: Array) -> Array:
        """By clause and date, the mean of what it pays, in today's money."""
        payments, deflator = self._payments_by_date(), self.sample.deflator
        by_clause = (
            payments[i]
            if i in payments
            else jnp.where(position == self.stop[None], deflator * clause.amount, 0.0)
            for i, (clause, position) in enumerate(zip(self.sample.clauses, self.positions, strict=True))
        )
        return jnp.stack([weighted_sums(paid, shares) for paid in by_clause])

    def _payments(self) -> dict[int, Array]:
        """What each clause that does not end the contract pays in all."""
        return {number: paid.sum(axis=0) for number, paid in self._payments_by_date().items()}

    def _payments_by_date(self) -> dict[int, Array]:
        sample, by_clause = self.sample, {}
        certain = certain_payments(sample.clauses, sample.due, sample.discount)
        for number, (clause, position) in enumerate(zip(sample.clauses, _positions(sample), strict=True)):
            if not clause.ends:
                paid = (self.advantages[number] > 0) & (position > self.start) & (position < self.stop[None])
                deflator = sample.deflator
                if number in certain:
                    deflator = jnp.where(certain[number], sample.discount, deflator)
                by_clause[number] = jnp.where(paid, deflator * clause.amount, 0.0)
        return by_clause


def _decisions(
    sample: Sample, policies: Policy, replicate: Array | None
) -> list[tuple[Array, Array | float]]:
    """Each clause's advantage, and the replicate's shift of its threshold. A date is decided from its end."""
    dates, rules, decisions = _dates(sample), list(policies.rules), []
    after = RestOfDate(None, dates == dates[-1, 0])
    for number, clause in reversed(list(enumerate(frozen(sample.clauses)))):
        possible, side = clause.given(sample.due[number, :, None]), clause.side
        advantage = jnp.where(possible, jnp.inf, -jnp.inf)
        shift: Array | float = 0.0
        if side:
            rule, rest = rules.pop(), after.seen_by(clause)
            reads = (rule, policies.basis, signals := rest.signals(sample.state.known_to(clause), clause))
            advantage = jax.vmap(functools.partial(Rule.advantage, side=side))(*reads)
            advantage = jnp.where(eligible(signals, side, policies.least_continuation), advantage, -jnp.inf)
            advantage = jnp.where(
                rest.ends, jnp.where(side * signals.amount > 0, jnp.inf, -jnp.inf), advantage
            )
            advantage = jnp.where(possible & (dates > 0), advantage, -jnp.inf)
            if replicate is not None:
                shift = jax.vmap(functools.partial(Rule.shift, side=side, replicate=replicate))(*reads)
        decisions.append((advantage, shift))
        after = after.before(clause, advantage > 0)
    return decisions[::-1]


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
