"""The functions of the state that the coordinate and the hedge are made of.

Saved boundaries hold coefficients of these terms: changing them needs a new file version.
"""

import functools
import itertools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from .._kernels import cross_products, totals
from .._numerics import safe_divide
from .._pytree import pytree
from .sample import Signals

_DEGREE_BY_DIMENSION = {1: 6, 2: 3}
# In standard deviations, where the squashed states level off.
_NEAR, _FAR = 2.0, 8.0


def _monomials(variables: list[Array], degree: int) -> list[Array]:
    products = itertools.combinations_with_replacement(variables, degree)
    return [functools.reduce(jnp.multiply, product) for product in products]


def dot(coefficients: Array, terms: list[Array]) -> Array:
    """A linear combination spelt out, so that it fuses with the terms and none is stored."""
    return functools.reduce(jnp.add, (c * x for c, x in zip(jnp.unstack(coefficients), terms, strict=True)))


def standardise(rows: Array, weight: Array) -> tuple[Array, Array]:
    """The weighted mean of each row and the inverse of its deviation, which is zero for a constant row."""
    share = safe_divide(weight, weight.sum())[None]
    # Measuring from one path keeps a constant row exactly constant.
    centre = rows[:, 0] + ((rows - rows[:, :1]) * share).sum(axis=1)
    return centre, _inverse_deviation(((rows - centre[:, None]) ** 2 * share).sum(axis=1), centre)


def _inverse_deviation(variance: Array, centre: Array) -> Array:
    return jnp.where(variance > (1e-6 * centre) ** 2, lax.rsqrt(variance), 0.0)


def _moves(signals: Signals, centre: Array) -> list[Array]:
    return [x - middle for x, middle in zip(signals.state, jnp.unstack(centre), strict=True)]


@pytree
class Basis:
    """Polynomials of the decorrelated state, squashed so that they stay tame off the sample."""

    centre: Array
    whitening: Array
    amount_scale: Array

    @classmethod
    def fit(cls, signals: Signals, weight: Array) -> "Basis":
        # An amount that is nearly always zero would otherwise look huge where it is not.
        paid = jnp.where(signals.amount > 0, weight, 0.0)
        # Measuring from one path keeps a constant state exactly constant. Indexing would not vectorise.
        first = jnp.arange(len(weight)) == 0
        total, *origins = totals(weight, *(jnp.where(first, x, 0.0) for x in signals.state))
        total = jnp.maximum(total, 1e-30)
        offsets = (weight * (x - origin) for x, origin in zip(signals.state, origins, strict=True))
        count, amount, *sums = totals(paid, paid * signals.amount, *offsets)
        centre = jnp.stack(origins) + jnp.stack(sums) / total
        covariance = cross_products(_moves(signals, centre), weight) / total
        scale = _inverse_deviation(
            jnp.where(np.eye(len(centre), dtype=bool), covariance, 0.0).sum(axis=0), centre
        )
        whitening = np.eye(len(centre), dtype=scale.dtype) * scale[None]
        if len(centre) > 1:
            root = jnp.linalg.cholesky(covariance * jnp.outer(scale, scale) + 1e-4 * jnp.eye(len(centre)))
            whitening = solve_triangular(root, whitening, lower=True)
        return cls(centre, whitening, safe_divide(count, amount))

    def scores(self, signals: Signals) -> list[Array]:
        """The state in uncorrelated standard deviations."""
        moves = _moves(signals, self.centre)
        return [dot(row[: i + 1], moves[: i + 1]) for i, row in enumerate(jnp.unstack(self.whitening))]

    def hedge_terms(self, signals: Signals) -> list[Array]:
        near, terms = self._polynomials(signals)
        if signals.european is not None:
            # Only the premium for early exercise is left to fit, and it fades with the European value.
            size = jnp.maximum(signals.amount, signals.european) * self.amount_scale
            envelope, surplus = size / (size + 0.5), jnp.maximum(signals.surplus, 0.0)
            return [*(envelope * term for term in terms), surplus * self.amount_scale]
        if signals.survives is not None:
            # An amount that jumps would make the hurdle jump with it.
            return terms
        knee = self._knee(signals)
        return [signals.amount * self.amount_scale, *terms, knee, *(knee * x for x in near)]

    def terms(self, signals: Signals) -> list[Array]:
        """The terms of the value of holding. They do not read the model, so a boundary stays where it is."""
        if signals.european is not None:
            return [signals.amount * self.amount_scale, *self._polynomials(signals)[1]]
        # These shape the boundary in the tails, where a hedge would overfit.
        far = [x * lax.rsqrt(1 + (x / _FAR) ** 2) for x in self.scores(signals)]
        squares = _monomials(far, 2)
        # Values scale with the first state, the spot, which multiplies every other term.
        terms = self.hedge_terms(signals) + far + squares + [far[0] * square for square in squares]
        # Where the amount jumps, the level takes its place in giving the tails their slope.
        return [
            *terms,
            self._knee(signals) ** 2 if signals.survives is None else signals.level * self.amount_scale,
        ]

    def start(self, signals: Signals, count: int) -> Array:
        """Coefficients of `terms` that give the amount, which is the value of holding at the boundary."""
        amount = safe_divide(1.0, self.amount_scale) if signals.survives is None else 0.0
        return jnp.zeros(count).at[0].set(amount)

    def _polynomials(self, signals: Signals) -> tuple[list[Array], list[Array]]:
        """The squashed scores, and their products from the constant up."""
        near = [x * lax.rsqrt(_NEAR**2 + x**2) for x in self.scores(signals)]
        degrees = range(1, _DEGREE_BY_DIMENSION.get(len(near), 2) + 1)
        return near, [
            jnp.ones_like(signals.amount),
            *itertools.chain(*(_monomials(near, n) for n in degrees)),
        ]

    def _knee(self, signals: Signals) -> Array:
        """Resolves the sharp bend that values and boundaries make at the money."""
        return 1 / (1 + 4 * signals.amount * self.amount_scale)
