"""Placing one date's boundary: choose a coordinate, then take the argmax of O_t^N along it.

The paper's coordinate is the payoff, within bins of the spot. The default one is the amount less a
regression's estimate of the continuation value, along which an exercise region of any shape has one edge. An
issuer's boundary is the argmin: the argmax with the signs of the gains turned.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.kernels import stack_rows, totals
from .._core.method import Method
from .._core.numerics import Number, safe_divide
from . import regression, search
from .basis import Basis, DecisionInputs, Family, dot, standardise
from .network import Network, Weights
from .rule import Rule, bin_of, eligible
from .search import SamplePoints
from .term_table import TabulatedBasis

# A first regression only locates the boundary. This share of the paths, or this many, is enough for that.
_LOCATING_SHARE, _ENOUGH_TO_LOCATE = 1 / 4, 2048
# The paper's bins cover this many standard deviations either side of the mean spot.
_BINNED_RANGE = 3.0
# A rule for a touch tells paths apart only if that gains this many standard errors.
_CLEARLY = 2.0


class RightOnDate(NamedTuple):
    """A right on the fitting paths of one date.

    Attributes:
        side: 1 for the holder's and -1 for the issuer's.
        offered: The paths on which it can be used.
        gain: The amount less the path's realised cash flows if the right is not used.
        guess: A first estimate of the conditional mean of `gain`.
        floor: As for a `Policy`.
        start: Coefficients of a first fit of the continuation value, if the basis has none to start from.
    """

    signals: DecisionInputs
    side: Number
    offered: Array
    gain: Array
    guess: Array
    floor: Number = 0.0
    start: Array | None = None

    def points(self, rule: Rule, basis: Basis) -> SamplePoints:
        candidates = self.offered & eligible(self.signals, self.side, self.floor)
        coordinate = rule.coordinate(basis, self.signals, self.side)
        return SamplePoints(coordinate, self.side * self.gain, candidates)


def place(
    choice: RightOnDate, basis: Basis, weights: Weights | None, trains: Array, method: Method
) -> tuple[Rule, Array]:
    """The rule, and the paths that it exercises.

    `weights` are those of the next date's network, which are trained further if this date `trains` them.
    """
    rule, sampled, scale = _in_bins(choice, basis, method.bins) if method.bins else _along_gain(choice, basis)
    if weights is not None and (steps := method.training_steps):
        later = Network.of(weights, choice.signals, scale)
        network = lax.cond(
            trains, lambda: later.trained(steps, basis, choice.signals, sampled), lambda: later
        )
        sampled = sampled._replace(coordinate=sampled.coordinate - network(basis, choice.signals))
        rule = dataclasses.replace(rule, network=network)
    threshold = _argmax(sampled, scale, basis.family, method)
    sampled = sampled.centred(threshold)
    rule = dataclasses.replace(rule, threshold=threshold, shifts=search.replicate_shifts(sampled, scale))
    return rule, sampled.exercised


def place_at_touch(choice: RightOnDate, basis: Basis) -> tuple[Rule, Array]:
    """The same for a right at a touch, whose signals are those of the date before.

    A plain right's rule looks at the amount alone, and a term sheet's is linear in the state too. Most often
    all the paths should choose alike, so they are told apart only if that clearly pays.
    """
    rule = Rule.never()
    if isinstance(basis, TabulatedBasis):
        basis = TabulatedBasis.of(basis, basis.table, choice.signals, choice.offered)
        terms, few = basis.matrix, basis.simple_terms(choice.signals)
        used = stack_rows([terms[i] for i in few])
        continuation = jnp.where(choice.offered, choice.signals.amount - choice.gain, 0.0)
        mean = safe_divide(*totals(continuation, choice.offered))
        start = jnp.zeros(len(few)).at[0].set(mean)
        fitted = regression.LeastSquares.of(used, np.ones(len(few)), continuation - mean * used[0], start)
        rule = dataclasses.replace(rule, continuation=jnp.zeros(len(terms)).at[few].set(fitted.coefficients))
    sampled = choice.points(rule, basis)
    gain, best = jnp.where(sampled.eligible, sampled.gain, 0.0), search.refined_grid(sampled)
    total, square, count = totals(gain, gain**2, sampled.eligible)
    alike = jnp.where(total > 0, -jnp.inf, jnp.inf)[None]
    change = sampled.centred(best).exercised.astype(float) - sampled.centred(alike).exercised.astype(float)
    improvement, changed = totals(change * gain, change**2)
    threshold = jnp.where(
        improvement > _CLEARLY * jnp.sqrt(changed * safe_divide(square, count)), best, alike
    )
    return dataclasses.replace(rule, threshold=threshold), sampled.centred(threshold).exercised


def _along_gain(choice: RightOnDate, basis: Basis) -> tuple[Rule, SamplePoints, Array]:
    """The regression's coordinate, the paths along it, and its typical size."""
    signals, guess = choice.signals, choice.guess
    design, candidates = basis.design(signals), choice.points(Rule.never(), basis).eligible
    relevant = choice.offered & ((signals.amount > choice.floor) | (choice.side < 0))
    terms = design.terms
    continuation = basis.start(len(terms)) if choice.start is None else choice.start
    points = regression.RegressionPoints(signals.amount, choice.gain, candidates, relevant, choice.side)
    if signals.european is None:
        # The guess is then too rough to say where to look. A first fit on part of the paths is not.
        part = slice(max(int(len(guess) * _LOCATING_SHARE), _ENOUGH_TO_LOCATE))
        on_part = design._replace(terms=jax.tree.map(lambda x: x[..., part], terms))
        continuation = regression.localised(
            on_part, continuation, guess[part], points.take(part)
        ).coefficients
        guess = signals.amount - dot(continuation, terms)
    fitted = regression.localised(design, continuation, guess, points)
    # A spline's noise is local, so moving the threshold alone would not show it.
    changes = fitted.replicate_changes if basis.family.has_spline else None
    rule = dataclasses.replace(Rule.never(), continuation=fitted.coefficients, continuation_shifts=changes)
    sampled = choice.points(rule, basis)
    return rule, sampled, regression.typical_gain(sampled.coordinate, sampled.eligible)


def _in_bins(choice: RightOnDate, basis: Basis, bins: int) -> tuple[Rule, SamplePoints, Array]:
    """The paper's coordinate: the amount, within bins that cover the spots where exercise is possible."""
    signals, sampled = choice.signals, choice.points(Rule.never(), basis)
    centre, inverse = standardise(
        stack_rows([signals.variables[0], signals.amount]), sampled.eligible.astype(float)
    )
    spot_deviation, amount_deviation = safe_divide(1.0, inverse)
    edges = centre[0] + spot_deviation * jnp.linspace(-_BINNED_RANGE, _BINNED_RANGE, bins + 1)[1:-1]
    sampled = sampled._replace(bin=bin_of(signals, edges), bins=bins)
    return dataclasses.replace(Rule.never(), edges=edges), sampled, amount_deviation / 2


def _argmax(sampled: SamplePoints, scale: Array, family: Family, method: Method) -> Array:
    if method.search != "smoothed":
        return search.along_fitted_coordinate(sampled, scale, method)
    if family == Family.DRAWDOWN and not method.bins:
        # Its spline has smoothed the gains already, so O_t^N peaks at zero. Cells would blur that: all the
        # paths that gain have nearly one coordinate.
        return jnp.where(sampled.exercised.any(), jnp.zeros(1), jnp.inf)
    # A fitted coordinate is zero near the boundary; the amount needs a first search to find where that is.
    guess = jnp.clip(search.refined_grid(sampled), *sampled.extent()) if method.bins else jnp.zeros(1)
    return guess + search.smoothed_grid(sampled.centred(guess), scale)
