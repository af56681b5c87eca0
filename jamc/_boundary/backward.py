"""The backward pass: from maturity to today, put each date's boundary at the argmax of O_t^N."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._kernels import extremes, stack_rows, totals
from .._method import REPLICATES, Method
from .._numerics import safe_divide
from . import regression
from .basis import Basis, dot
from .network import Weights
from .placement import place
from .rule import Rule, eligible
from .sample import Sample, Signals
from .search import Cloud

T = TypeVar("T")


class History(NamedTuple):
    """The part of a sample that fitting reads. `growth` deflates the step after each date."""

    signals: Signals
    growth: Array
    shocks: tuple[Array, ...]

    @classmethod
    def of(cls, sample: Sample) -> "History":
        deflator = jnp.broadcast_to(sample.discount * sample.weight, sample.amount.shape)
        growth = jnp.pad(safe_divide(deflator[1:], deflator[:-1]), ((0, 1), (0, 0)))
        return cls(sample.signals, growth, sample.shocks)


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


def backward(history: History, exercisable: Array, unlit: Array, method: Method) -> Fit:
    """Fit a rule for every date of `history`. `unlit` marks the paths that the flashlight has not moved.

    Any paths beyond the length of `unlit` are spare, and are ignored.
    """
    last = len(exercisable) - 1

    def step(carry: _Carry, k: Array) -> tuple[_Carry, tuple[Rule, Array]]:
        signals, growth, shocks = jax.tree.map(lambda by_date: by_date[k, ..., : len(unlit)], history)
        alive = True if signals.survives is None else signals.survives
        included, allowed = (unlit | (k > 0)) & alive, exercisable[k] & (k > 0) & (k < last)
        basis = Basis.fit(signals, included * _focus(carry, signals))
        terms = basis.hedge_terms(signals)
        hold, mean, hedge = regression.hedged(stack_rows(terms), included, growth * carry.premium, shocks)

        cloud = Cloud(signals.amount, signals.surplus - hold, eligible(signals) & ~carry.cut_off)
        holding, guess = Rule.holding(basis, hedge), signals.surplus - dot(mean, terms)
        rule, stop = _when(allowed, lambda: place(holding, signals, cloud, guess, carry.weights, method))
        threshold = jnp.where(allowed, rule.threshold, jnp.inf)
        rule = dataclasses.replace(rule, basis=basis, hedge=hedge, threshold=threshold)
        # Maturity needs no rule: whatever pays is exercised.
        stop = jnp.where(k == last, signals.amount > 0, stop)

        trained = rule.network and rule.network.weights
        if method.early_dates == "cutoff":
            left_the_sample = carry.exercised_later & allowed & ~stop.any()
            carry = carry._replace(
                exercised_later=carry.exercised_later | (allowed & stop.any()),
                cut_off=carry.cut_off | left_the_sample,
            )
        carry = carry._replace(
            premium=jnp.where(alive, jnp.where(stop, signals.surplus, hold), 0.0),
            stopped=stop,
            weights=jax.tree.map(lambda new, old: jnp.where(allowed, new, old), trained, carry.weights),
        )
        return carry, (rule, _region(signals.level, stop))

    today = jax.tree.map(lambda by_date: by_date[0], history.signals)
    weights = Weights.initial(today) if method.training_steps else None
    start = _Carry(jnp.zeros(len(unlit)), jnp.zeros_like(unlit), weights, jnp.array(False), jnp.array(False))
    end, by_date = lax.scan(step, start, jnp.asarray(np.arange(last + 1)), reverse=True)
    european = 0.0 if today.european is None else today.european[0]
    premium, count = totals(*(x.reshape(REPLICATES, -1) for x in (jnp.where(unlit, end.premium, 0.0), unlit)))
    return Fit(*by_date, european + premium.sum() / count.sum())


def _focus(carry: _Carry, signals: Signals) -> Array:
    """Where to centre the basis: under a European control, on the held paths that carry the premium."""
    if signals.european is None:
        return jnp.ones_like(carry.premium)
    stake = jnp.where(carry.stopped, 0.0, jnp.maximum(carry.premium, 0.0))
    return 0.05 + stake * safe_divide(*totals(jnp.ones_like(stake), stake))


def _when(condition: Array, compute: Callable[[], T]) -> T:
    """`compute()`, or zeros of its shape at no cost."""
    traced_once = jax.jit(compute)
    shapes = traced_once.eval_shape()
    return lax.cond(condition, traced_once, lambda: jax.tree.map(jnp.zeros_like, shapes))


def _region(level: Array, stop: Array) -> Array:
    """The lowest and highest level exercised: infinite at the sample's edge, NaN if there is none."""
    lowest, highest = extremes(level, stop)
    below, above, exercised = totals(level < lowest, level > highest, stop)
    # A few held paths in the far tail are noise, and no edge.
    few = 0.2 * jnp.minimum(exercised, len(stop) - exercised)
    edges = [jnp.where(below > few, lowest, -jnp.inf), jnp.where(above > few, highest, jnp.inf)]
    return jnp.where(exercised > 0, jnp.stack(edges), jnp.nan)
