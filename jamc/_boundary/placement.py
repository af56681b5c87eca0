"""Placing one date's boundary: choose a coordinate, then take the argmax of O_t^N along it."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from .._kernels import stack_rows
from .._method import Method
from .._numerics import safe_divide
from . import regression, search
from .basis import dot, standardise
from .network import Network, Weights
from .rule import Rule, bin_of
from .sample import Signals
from .search import Cloud

_ENOUGH_TO_LOCATE = 2048


def place(
    rule: Rule, signals: Signals, cloud: Cloud, guess: Array, weights: Weights | None, method: Method
) -> tuple[Rule, Array]:
    """`rule` with its boundary filled in, and the paths that it exercises.

    `guess` is a first fit of the expected gain, and `weights` those of the next date's network.
    """
    if method.bins:
        rule, cloud, scale = _along_amount(rule, signals, cloud, method.bins)
    else:
        rule, cloud, scale = _along_expected_gain(rule, signals, cloud, guess)
    if weights is not None and method.training_steps:
        network = Network.train(weights, method.training_steps, rule.basis, signals, cloud, scale)
        cloud = cloud._replace(coordinate=cloud.coordinate - network(rule.basis, signals))
        rule = dataclasses.replace(rule, network=network)
    threshold = _argmax(cloud, scale, method)
    cloud = cloud.centred(threshold)
    rule = dataclasses.replace(rule, threshold=threshold, shifts=search.replicate_shifts(cloud, scale))
    return rule, cloud.eligible & (cloud.coordinate > 0)


def _along_expected_gain(
    rule: Rule, signals: Signals, cloud: Cloud, guess: Array
) -> tuple[Rule, Cloud, Array]:
    """A fitted coordinate, along which a region of any shape has one edge; and a typical size of it."""
    terms = rule.basis.terms(signals)
    hold = rule.basis.start(signals, len(terms))
    if signals.european is None:
        # The guess is then too rough to say where to look. A first fit on part of the paths is not.
        part = slice(max(len(guess) // 4, _ENOUGH_TO_LOCATE))
        data = (x[part] for x in (guess, signals.amount, cloud.gain, cloud.eligible))
        hold = regression.localised([term[part] for term in terms], hold, *data)
        guess = signals.amount - dot(hold, terms)
    hold = regression.localised(terms, hold, guess, signals.amount, cloud.gain, cloud.eligible)
    cloud = cloud._replace(coordinate=signals.amount - dot(hold, terms))
    scale = regression.typical_gain(cloud.coordinate, cloud.eligible)
    return dataclasses.replace(rule, hold=hold), cloud, scale


def _along_amount(rule: Rule, signals: Signals, cloud: Cloud, bins: int) -> tuple[Rule, Cloud, Array]:
    """The paper's coordinate: the payoff, within bins that cover the spots where exercise is possible."""
    centre, inverse = standardise(
        stack_rows([signals.state[0], signals.amount]), cloud.eligible.astype(float)
    )
    spot_deviation, amount_deviation = safe_divide(1.0, inverse)
    edges = centre[0] + spot_deviation * jnp.linspace(-3.0, 3.0, bins + 1)[1:-1]
    cloud = cloud._replace(bin=bin_of(signals, edges), bins=bins)
    return dataclasses.replace(rule, edges=edges), cloud, amount_deviation / 2


def _argmax(cloud: Cloud, scale: Array, method: Method) -> Array:
    if method.search == "exact":
        return search.exact(cloud)
    if method.search == "grid":
        return search.refined_grid(cloud)
    # A fitted coordinate is zero near the boundary; the payoff needs a first search to find where that is.
    guess = jnp.clip(search.refined_grid(cloud), *cloud.extent()) if method.bins else jnp.zeros(1)
    return guess + search.smoothed_grid(cloud.centred(guess), scale)
