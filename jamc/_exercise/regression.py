"""Least squares on one date: for the hedge, which is a control variate, and for the continuation value."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.kernels import (
    cross_products,
    gram,
    inner_products,
    pivots_as_one,
    stack_rows,
    steps_as_one,
    totals,
)
from .._core.method import REPLICATES
from .._core.numerics import Number, matmul, safe_divide
from .basis import Design, dot, whitening

# Shocks are independent of the state in law but not in a sample; a second pass removes the difference.
_HEDGE_PASSES = 2
# The share by which normal equations have their diagonal raised, so that float32 can solve them. The
# coordinate needs the most precision; a hedge that is a little off costs only variance.
_COORDINATE_RIDGE, _HEDGE_RIDGE, _SHOCK_RIDGE = 1e-5, 1e-4, 1e-3
# Added to the diagonal for terms that are nearly orthonormal already.
_WHITE_RIDGE = 1e-4
# A pivot below this belongs to a term that is zero on every path.
_EMPTY = 1e-30
# Where hardly any path gains, the scale of the gains is at least this share of their mean size.
_LEAST_SCALE = 0.02
# The band of `localised` is this share of a typical gain, but at least so many of the regression's standard
# errors. Any narrower, the fit would be free to stray where the weights are low.
_BAND, _ERRORS_IN_A_BAND = 0.3, 10.0


def _inverse(normal: Array, ridge: float) -> Array:
    """The inverse of normal equations, which may be singular, with the diagonal raised by a share `ridge`.

    This is the sweep operator (Goodnight, 1979). It compiles faster than a Cholesky solve, and drops a
    term that is empty.
    """

    def sweep(k: Array, matrix: Array) -> Array:
        on = jnp.arange(len(matrix)) == k
        row, pivot = jnp.where(on, -1.0, matrix[k]), matrix[k, k]
        # Only rounding can take a pivot below the ridge.
        weight = jnp.where(pivot > ridge / 2 * normal[k, k] + _EMPTY, 1 / pivot, 0.0)
        return jnp.where(on[:, None] | on[None], 0.0, matrix) - (weight * row)[:, None] * row[None]

    raised = normal * (1 + ridge * np.eye(len(normal), dtype=normal.dtype))
    return -lax.fori_loop(0, len(normal), sweep, raised, unroll=pivots_as_one())


def _normal_matrix(terms: Array, prior: Number | None) -> Array:
    products = gram(terms)
    return products if prior is None else products + jnp.diag(jnp.asarray(prior, products.dtype))


def fitted_together(terms: Array, prior: np.ndarray, values: Array) -> Array:
    """The coefficients of the same terms for each row of `values`.

    On daily dates a choice turns on a ten-thousandth of a value, and a ridge that lets float32 solve the
    normal equations moves it by more. So they are solved again in terms that a first pass has made nearly
    orthonormal, which squares the ridge (Fukaya and others, 2020).
    """
    normal = _normal_matrix(terms, prior)
    scale = safe_divide(1.0, jnp.sqrt(jnp.diag(normal)))
    change = whitening(normal * jnp.outer(scale, scale)) * scale[None]
    white = matmul(change, terms)
    held = matmul(change * prior[None].astype(change.dtype), change.T)
    normal = gram(white) + held + _WHITE_RIDGE * np.eye(len(terms), dtype=change.dtype)
    return matmul(matmul(inner_products(values, white), _inverse(normal, 0.0)), change)


def hedged(design: Design, later: Array, shocks: tuple[Array, ...]) -> tuple[Array, Array, Array]:
    """The cash flows `later` less a hedge's gain; the coefficients of their mean, and those of the hedge.

    The gain is the sum over shocks of a fitted holding times the shock. Its mean is zero whatever the
    holdings are, and they are chosen to minimise the variance that is left (Potters, Bouchaud and Sestovic,
    2001).
    """
    terms, normal = design.terms, _normal_matrix(design.terms, design.prior)
    if design.used is not None:
        normal = jnp.where(design.used[:, None] & design.used[None], normal, 0.0)
    inverse = _inverse(normal, _HEDGE_RIDGE)
    mean = matmul(inverse, matmul(terms, later))
    if not shocks:
        return later, mean, jnp.zeros((0, len(terms)))
    moves = stack_rows(shocks)
    per_unit = _inverse(cross_products(shocks, 1 / len(later)), _SHOCK_RIDGE)

    def improve(_: int, fitted: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        continuation, mean, hedge = fitted
        surprise = continuation - matmul(mean, terms)
        # A product copies its right side, so that is the one with few rows.
        pulls = inner_products(terms, moves * surprise[None])
        change = matmul(per_unit, matmul(inverse, pulls).T)
        gain = functools.reduce(jnp.add, jnp.unstack(matmul(change, terms) * moves))
        # A few paths with large shocks can make the full step overshoot.
        step = safe_divide(*totals(gain * surprise, gain * gain))
        continuation -= step * gain
        return continuation, matmul(inverse, matmul(terms, continuation)), hedge + step * change

    start = later, mean, jnp.zeros((len(moves), len(terms)))
    return lax.fori_loop(0, _HEDGE_PASSES, improve, start, unroll=steps_as_one())


def typical_gain(expected_gain: Array, candidates: Array) -> Array:
    """The scale on which the boundary must be resolved: the mean gain where exercise seems best."""
    size, best = jnp.abs(expected_gain), candidates & (expected_gain > 0)
    rows = (jnp.where(best, size, 0.0), best, jnp.where(candidates, size, 0.0), candidates)
    best_size, best_count, size, count = totals(*rows)
    return jnp.maximum(best_size / jnp.maximum(best_count, 1), _LEAST_SCALE * size / jnp.maximum(count, 1))


class RegressionPoints(NamedTuple):
    """The paths of one date. The fit uses the `relevant` ones; a right may be used on the `candidates`."""

    amount: Array
    gain: Array
    candidates: Array
    relevant: Array
    side: Number

    def take(self, part: slice) -> "RegressionPoints":
        return RegressionPoints(
            self.amount[part], self.gain[part], self.candidates[part], self.relevant[part], self.side
        )


class LeastSquares(NamedTuple):
    """A fit of `target`, which is what the coefficients `start` leave."""

    start: Array
    inverse: Array
    terms: Array
    target: Array

    @classmethod
    def of(cls, terms: Array, prior: Number | None, target: Array, start: Array) -> "LeastSquares":
        return cls(start, _inverse(_normal_matrix(terms, prior), _COORDINATE_RIDGE), terms, target)

    @property
    def coefficients(self) -> Array:
        return self.start + matmul(self.inverse, matmul(self.terms, self.target))

    @property
    def replicate_changes(self) -> Array:
        """How each replicate of the paths, taken alone, would have changed them: (replicates, terms)."""
        residuals = self.target - matmul(self.coefficients - self.start, self.terms)
        pulls = (self.terms * residuals[None]).reshape(len(self.terms), REPLICATES, -1).sum(axis=2)
        return matmul(self.inverse, REPLICATES * pulls - pulls.sum(axis=1, keepdims=True)).T


def localised(design: Design, start: Array, guess: Array, points: RegressionPoints) -> LeastSquares:
    """A weighted regression of the continuation value that is most accurate near the exercise boundary.

    It corrects the coefficients `start`. A path's weight is 1 / (1 + (guess / band)^2), where `guess` is an
    estimate of its gain from exercise.
    """
    terms, prior, term_count, _ = design
    squares, count = totals(jnp.where(points.candidates, points.gain - guess, 0.0) ** 2, points.candidates)
    error = jnp.sqrt(squares * term_count) / jnp.maximum(count, 1)
    band = jnp.maximum(
        _BAND * typical_gain(points.side * guess, points.candidates), _ERRORS_IN_A_BAND * error
    )
    closeness = jnp.where(points.relevant, lax.rsqrt(1 + safe_divide(guess, band) ** 2), 0.0)
    near, miss = stack_rows(terms) * closeness[None], points.amount - dot(start, terms) - points.gain
    return LeastSquares.of(near, prior, closeness * miss, start)
