"""The backward pass: from maturity to today, put each date's boundary at the argmax of O_t^N."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._method import Method
from .._numerics import matmul, safe_divide, stack_rows
from . import regression, search
from .basis import Basis, standardise
from .network import Network, Weights
from .rule import Rule, bin_of, eligible
from .sample import Sample, Signals

T = TypeVar("T")


class History(NamedTuple):
    """The part of a sample that fitting reads. `growth` deflates the step after each date."""

    signals: Signals
    level: Array
    growth: Array
    shocks: tuple[Array, ...]

    @classmethod
    def of(cls, sample: Sample) -> "History":
        deflator = jnp.broadcast_to(sample.discount * sample.weight, sample.amount.shape)
        growth = jnp.pad(safe_divide(deflator[1:], deflator[:-1]), ((0, 1), (0, 0)))
        return cls(sample.signals, sample.level, growth, sample.shocks)


class Fit(NamedTuple):
    """A rule and the extent of the exercise region for today and each date; the fitting paths' mean value."""

    rules: Rule
    region: Array
    in_sample: Array


class _Carry(NamedTuple):
    # Each path's value under the later rules, less the European value and the hedge's gains.
    premium: Array
    stopped: Array
    weights: Weights | None
    exercised_later: Array
    cut_off: Array


def backward(
    history: Callable[[Array | int], History], exercisable: Array, unlit: Array, method: Method
) -> Fit:
    """Fit a rule for every date, reading `history(date)`. `unlit` marks the paths that the flashlight has not moved."""

    def step(carry: _Carry, k: Array) -> tuple[_Carry, tuple[Rule, Array]]:
        signals, level, growth, shocks = history(k)
        alive = True if signals.survives is None else signals.survives
        included = (unlit | (k > 0)) & alive
        basis = Basis.fit(signals, included * _focus(carry, signals))
        terms, moves = stack_rows(basis.hedge_terms(signals)), stack_rows(shocks) if shocks else None
        hold, mean, hedge = regression.hedged(terms, included, growth * carry.premium, moves)
        payout = signals.amount - (0.0 if signals.european is None else signals.european)

        def decide() -> tuple[Rule, Array]:
            cloud = search.Cloud(signals.amount, payout - hold, eligible(signals) & ~carry.cut_off)
            if method.bins:
                rule, cloud, scale = _along_amount(Rule.holding(basis, hedge), signals, cloud, method.bins)
            else:
                rule = dataclasses.replace(Rule.holding(basis, hedge), premium=mean)
                rule, cloud, scale = _along_fitted(rule, signals, cloud, payout, carry.weights, method)
            threshold = _argmax(cloud, scale, method)
            cloud = cloud.centred(threshold)
            rule = dataclasses.replace(
                rule, threshold=threshold, shifts=search.replicate_shifts(cloud, scale)
            )
            return rule, cloud.eligible & (cloud.coordinate > 0)

        allowed = exercisable[k] & (k > 0)
        rule, stop = _when(allowed, decide)
        rule = dataclasses.replace(
            rule, basis=basis, hedge=hedge, threshold=jnp.where(allowed, rule.threshold, jnp.inf)
        )
        weights = carry.weights
        if rule.network:
            weights = jax.tree.map(
                lambda new, old: jnp.where(allowed, new, old), rule.network.weights, weights
            )
        left_sample = carry.exercised_later & allowed & ~stop.any()
        carry = _Carry(
            jnp.where(alive, jnp.where(stop, payout, hold), 0.0),
            stop,
            weights,
            carry.exercised_later | stop.any(),
            carry.cut_off | (left_sample & (method.early_dates == "cutoff")),
        )
        return carry, (rule, _region(level, stop))

    final, final_level, _, _ = history(len(exercisable) - 1)
    premium = final.amount - (0.0 if final.european is None else final.european)
    weights = Weights.initial(final) if method.training_steps else None
    start = _Carry(premium, final.amount > 0, weights, jnp.array(False), jnp.array(False))
    end, (rules, region) = lax.scan(step, start, jnp.arange(len(exercisable) - 1), reverse=True)
    european = history(0).signals.european
    return Fit(
        # Maturity needs no rule; a copy keeps the rules aligned with the dates.
        jax.tree.map(lambda by_date: jnp.concatenate([by_date, by_date[-1:]]), rules),
        jnp.concatenate([region, _region(final_level, final.amount > 0)[None]]),
        jnp.mean(end.premium + (0.0 if european is None else european), where=unlit),
    )


def _focus(carry: _Carry, signals: Signals) -> Array:
    """Where to centre the basis: under a European control, on the held paths that carry the premium."""
    if signals.european is None:
        return jnp.ones_like(carry.premium)
    stake = jnp.where(carry.stopped, 0.0, jnp.maximum(carry.premium, 0.0))
    return 0.05 + safe_divide(stake, stake.mean())


def _when(condition: Array, compute: Callable[[], T]) -> T:
    """`compute()`, or zeros of its shape at no cost."""
    traced_once = jax.jit(compute)
    shapes = traced_once.eval_shape()
    return lax.cond(condition, traced_once, lambda: jax.tree.map(jnp.zeros_like, shapes))


def _along_fitted(
    rule: Rule, signals: Signals, cloud: search.Cloud, payout: Array, start: Weights | None, method: Method
) -> tuple[Rule, search.Cloud, Array]:
    """Take as coordinate the expected gain from exercise, whatever the shape of the region."""
    terms = stack_rows(rule.basis.terms(signals))
    premium = regression.localised(terms, rule.premium, payout, cloud.gain, cloud.eligible)
    cloud = cloud._replace(coordinate=payout - matmul(premium, terms))
    scale, network = regression.typical_gain(cloud.coordinate, cloud.eligible), None
    if start is not None and method.training_steps:
        network = Network.train(start, method.training_steps, rule.basis, signals, cloud, scale)
        cloud = cloud._replace(coordinate=cloud.coordinate - network(rule.basis, signals))
    return dataclasses.replace(rule, premium=premium, network=network), cloud, scale


def _along_amount(
    rule: Rule, signals: Signals, cloud: search.Cloud, bins: int
) -> tuple[Rule, search.Cloud, Array]:
    """Take as coordinate the payoff itself, within bins that cover the spots where exercise is possible."""
    centre, inverse = standardise(jnp.stack([signals.state[0], signals.amount]), cloud.eligible.astype(float))
    spot_deviation, amount_deviation = safe_divide(1.0, inverse)
    edges = centre[0] + spot_deviation * jnp.linspace(-3.0, 3.0, bins + 1)[1:-1]
    cloud = cloud._replace(bin=bin_of(signals, edges), bins=bins)
    return dataclasses.replace(rule, edges=edges), cloud, amount_deviation / 2


def _argmax(cloud: search.Cloud, scale: Array, method: Method) -> Array:
    if method.search == "exact":
        return search.exact(cloud)
    if method.search == "grid":
        return search.refined_grid(cloud)
    # A fitted coordinate is zero near the boundary; the payoff needs a first search to find where that is.
    guess = jnp.clip(search.refined_grid(cloud), *cloud.extent()) if method.bins else jnp.zeros(1)
    return guess + search.smoothed_grid(cloud.centred(guess), scale)


def _region(level: Array, stop: Array) -> Array:
    """The lowest and highest level exercised: infinite at the sample's edge, NaN if there is none."""

    sign = jnp.array([-1.0, 1.0])
    outward = jnp.outer(sign, level)
    edge = jnp.where(stop[None], outward, -jnp.inf).max(axis=1)
    beyond, exercised = (outward > edge[:, None]).astype(float).sum(axis=1), stop.astype(float).sum()
    # A few held paths in the far tail are noise, and no edge.
    bounded = beyond > 0.2 * jnp.minimum(exercised, len(stop) - exercised)
    return jnp.where(exercised > 0, sign * jnp.where(bounded, edge, jnp.inf), jnp.nan)
