"""The basis functions of the regressions for the continuation value and the hedge.

Saved boundaries hold coefficients of these terms under the name of their family. Never change a family's
terms or its constants: add another.
"""

import enum
import functools
import itertools
import operator
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.kernels import cross_products, pivots_as_one, stack_rows, totals
from .._core.numerics import ROUNDING, Number, frozen, matmul, safe_divide
from .._core.pytree import pytree, static
from .._lowering.description import ClauseOnPaths, State

T = TypeVar("T")

# The polynomials' degree by the number of variables, which keeps them near 10 terms; 2 for more variables.
_DEGREE = {1: 6, 2: 3}
# In standard deviations, where the squashed variables level off: for the bulk, and for the tails.
_BULK, _TAILS = 2.0, 8.0
# In typical amounts: the European value at which the premium's terms have half their size.
_HALF_PREMIUM = 0.5
# In typical amounts: how far into the money the bend that values make at the strike reaches.
_BEND = 0.25
# Lets variables that move as one be decorrelated, as a spot and its average do on the first date.
_COLLINEAR = 1e-4
# Among several such, float32's rounding of their sums can outweigh that, but not this.
_COLLINEAR_IF_ROUNDED = 0.03
# The spline's knots lie a fifth of a standard deviation apart at the centre, and wider in the tails.
_KNOTS = np.linspace(-0.85, 0.85, 19).tolist()
# A knot's coefficient is held towards zero as firmly as this many paths would hold it.
KNOT_PRIOR = 4.0
# Fewer knots, for a contract's basis, which repeats them in each regime, and for a drawdown.
FEWER_KNOTS = np.linspace(-0.84, 0.84, 15).tolist()
# A contract's polynomials are cubic in one or two variables, and quadratic in up to this many.
_QUADRATIC_VARIABLES = 6
# A drawdown's knots are hardly held: those far from the boundary have large values and little weight.
_DRAWDOWN_PRIOR = 1e-4


class Family(enum.StrEnum):
    """The kinds of basis, by the names that files give them."""

    # For an amount that is continuous: polynomials, and terms in the amount.
    AMOUNT = "amount"
    # With a European value known, only the premium over it is left to fit.
    PREMIUM = "premium"
    # Terms in an amount that jumps would make the boundary jump with it, so these are in the state alone.
    POLYNOMIAL = "polynomial"
    # The same with a linear spline in the level, for the ripples that several jumps leave in the value.
    SPLINE = "spline"
    # For a term sheet, whose value has kinks and steps: a spline and polynomials, and again for each regime.
    REGIMES = "regimes"
    # The last two with a quadratic spline, which new fits take. A boundary that moves from knot to knot of a
    # linear one does so unevenly, and puts a second derivative out by a tenth.
    SMOOTH_SPLINE = "smooth spline"
    SMOOTH_REGIMES = "smooth regimes"
    # For a lookback: a spline in how far the spot is from its extreme. Far from it exercise gains only a
    # step's interest, which is less than polynomials of the state are out by.
    DRAWDOWN = "drawdown"

    @property
    def has_regimes(self) -> bool:
        return self in (Family.REGIMES, Family.SMOOTH_REGIMES)

    @property
    def has_spline(self) -> bool:
        return self.has_regimes or self in (Family.SPLINE, Family.SMOOTH_SPLINE, Family.DRAWDOWN)


class DecisionInputs(NamedTuple):
    """All that a decision looks at: the fields of a `State`, and the amount on offer."""

    variables: tuple[Array, ...]
    detail: Array | None
    level: Array
    european: Array | None
    amount: Array
    regimes: tuple[Array, ...] = ()
    compared: tuple[Array, ...] = ()

    @classmethod
    def of(cls, state: State, clause: ClauseOnPaths) -> "DecisionInputs":
        amount = jnp.broadcast_to(frozen(clause.amount), state.level.shape)
        return cls.with_amount(state, amount)

    @classmethod
    def with_amount(cls, state: State, amount: Array) -> "DecisionInputs":
        return cls(*state[:4], amount, state.regimes, state.compared)

    @property
    def surplus(self) -> Array:
        """The amount less the European value, where that is known."""
        return self.amount if self.european is None else self.amount - self.european

    def spline_variable(self, family: Family) -> Array:
        """A lookback's variables are the logarithms of the spot and of its extreme."""
        return self.variables[1] - self.variables[0] if family == Family.DRAWDOWN else self.level


def _monomials(variables: list[T], degree: int) -> list[T]:
    products = itertools.combinations_with_replacement(variables, degree)
    return [functools.reduce(operator.mul, product) for product in products]


@jax.jit
def dot(coefficients: Array, terms: list[Array] | Array) -> Array:
    """A linear combination. That of a list is spelt out, so that it fuses with its terms and stores none."""
    if not isinstance(terms, list):
        return matmul(coefficients, terms)
    return functools.reduce(jnp.add, (c * x for c, x in zip(jnp.unstack(coefficients), terms, strict=True)))


def standardise(rows: Array, weight: Array) -> tuple[Array, Array]:
    """The weighted mean of each row and the inverse of its deviation, which is zero for a constant row."""
    share = safe_divide(weight, weight.sum())[None]
    # Measuring from one path keeps a constant row exactly constant.
    centre = rows[:, 0] + ((rows - rows[:, :1]) * share).sum(axis=1)
    return centre, _inverse_deviation(((rows - centre[:, None]) ** 2 * share).sum(axis=1), centre)


def _inverse_deviation(variance: Array, centre: Array) -> Array:
    return jnp.where(variance > (ROUNDING * centre) ** 2, lax.rsqrt(variance), 0.0)


def whitening(correlation: Array) -> Array:
    """The inverse of its Cholesky factor, by Gaussian elimination: LAPACK would take long to load."""
    size = len(correlation)
    identity, below = np.eye(size, dtype=correlation.dtype), jnp.arange(size)[None, :, None]
    ridges = np.array([_COLLINEAR, _COLLINEAR_IF_ROUNDED], correlation.dtype)[:, None, None]

    def eliminate(k: Array, rows: Array) -> Array:
        pivot = rows[:, k, None] * lax.rsqrt(rows[:, k, k, None, None])
        return jnp.where(below == k, pivot, rows - jnp.where(below > k, pivot.mT[:, :size] * pivot, 0.0))

    both = jnp.concatenate([correlation[None] + ridges * identity[None], np.stack([identity] * 2)], axis=2)
    fine, coarse = lax.fori_loop(0, size, eliminate, both, unroll=pivots_as_one())[..., size:]
    return jnp.where(jnp.isfinite(fine).all(), fine, coarse)


def _moves(signals: DecisionInputs, centre: Array) -> list[Array]:
    return [x - middle for x, middle in zip(signals.variables, jnp.unstack(centre), strict=True)]


def _squashed(score: Array) -> Array:
    return score * lax.rsqrt(_BULK**2 + score**2)


def _wide(score: Array) -> Array:
    """These shape the boundary in the tails, where a hedge would overfit."""
    return score * lax.rsqrt(1 + (score / _TAILS) ** 2)


def quadratic_bump(distance: Array) -> Array:
    """The quadratic B-spline, at a distance from its centre in units of the knots' spacing."""
    return jnp.where(distance < 0.5, 0.75 - distance**2, jnp.maximum(1.5 - distance, 0.0) ** 2 / 2)


class Design(NamedTuple):
    """The regressors of a least squares fit.

    Attributes:
        terms: A list, or the rows of a matrix.
        prior: What is added to the diagonal of the normal equations, if anything is.
        count: How many of the terms are not padding.
        used: Which of them the fit may use, if not all.
    """

    terms: Any
    prior: Number | None
    count: Number
    used: Number | None = None


class Factors(NamedTuple):
    """What the terms of a term sheet's basis are products of: arrays, or anything else that multiplies.

    Attributes:
        level: The level's own score, which gives the tails their slope, as a convertible's need.
        splines: That in the level, and one in each compared quantity.
    """

    one: Any
    level: Any
    squashed: list[Any]
    wide: list[Any]
    regimes: list[Any]
    splines: list[list[Any]]

    @property
    def local_terms(self) -> list[Any]:
        """The spline, each regime's change to it and to the linear terms, and the other splines.

        Each may rest on few paths, or none, so a fit holds it towards zero.
        """
        spline, *others = self.splines
        changes = [regime * term for regime in self.regimes for term in spline + self.linear_terms]
        return spline + changes + [term for other in others for term in other]

    @property
    def linear_terms(self) -> list[Any]:
        return [self.one, self.level, *self.squashed]

    @property
    def hedge_terms(self) -> list[Any]:
        leading, others = self.squashed[:_QUADRATIC_VARIABLES], self.squashed[_QUADRATIC_VARIABLES:]
        products = _monomials(leading, 2) + [leading[0] * x for x in others]
        products += _monomials(leading, 3) if len(leading) <= 2 else []
        return self.local_terms + self.linear_terms + products

    @property
    def terms(self) -> list[Any]:
        return self.hedge_terms + self.wide + [self.wide[0] * x for x in self.wide]


@pytree
class Basis:
    """Polynomials of the decorrelated state, squashed so that they stay tame off the sample.

    Attributes:
        amount_scale: The inverse of a typical amount.
        level_scaling: For a spline, its variable's mean and the inverse of its deviation.
        compared_scaling: A row of the same for each compared quantity that has a spline too.
    """

    centre: Array
    whitening: Array
    amount_scale: Array
    family: Family = static()
    level_scaling: Array | None = None
    compared_scaling: Array | None = None

    @classmethod
    def fit(cls, family: Family, signals: DecisionInputs, weight: Array) -> "Basis":
        # An amount that is nearly always zero would otherwise look huge where it is not.
        paid = jnp.where(signals.amount > 0, weight, 0.0)
        # This is `standardise` in fused form. Indexing the first path would not vectorise.
        first = jnp.arange(len(weight)) == 0
        total, *origins = totals(weight, *(jnp.where(first, x, 0.0) for x in signals.variables))
        total = jnp.where(total > 0, total, 1.0)
        offsets = (weight * (x - origin) for x, origin in zip(signals.variables, origins, strict=True))
        count, amount, *sums = totals(paid, paid * signals.amount, *offsets)
        centre = jnp.stack(origins) + jnp.stack(sums) / total
        covariance = cross_products(_moves(signals, centre), weight) / total
        identity = np.eye(len(centre), dtype=centre.dtype)
        scale = _inverse_deviation(jnp.where(identity > 0, covariance, 0.0).sum(axis=0), centre)
        to_scores = identity * scale[None]
        # A contract's state may be padded, which must change nothing.
        if len(centre) > 1 or family.has_regimes:
            to_scores = whitening(covariance * jnp.outer(scale, scale)) * scale[None]
        scaling = None
        if family.has_spline:
            scaling = jnp.concatenate(standardise(signals.spline_variable(family)[None], weight))
        compared = (
            jnp.stack(standardise(jnp.stack(signals.compared), weight), 1) if signals.compared else None
        )
        return cls(centre, to_scores, safe_divide(count, amount), family, scaling, compared)

    @property
    def reads_amount(self) -> bool:
        return self.family in (Family.AMOUNT, Family.PREMIUM, Family.DRAWDOWN)

    def scores(self, signals: DecisionInputs) -> list[Array]:
        """The state in uncorrelated standard deviations."""
        moves = _moves(signals, self.centre)
        return [dot(row[: i + 1], moves[: i + 1]) for i, row in enumerate(jnp.unstack(self.whitening))]

    @jax.jit
    def hedge_terms(self, signals: DecisionInputs) -> list[Array]:
        if self.family.has_regimes:
            return self.factors(signals).hedge_terms
        if self.family == Family.DRAWDOWN:
            return self._by_drawdown(signals)
        squashed, terms = self._polynomials(signals)
        if self.family == Family.PREMIUM:
            assert signals.european is not None
            # The premium for early exercise fades with the European value.
            size = jnp.maximum(signals.amount, signals.european) * self.amount_scale
            envelope, surplus = size / (size + _HALF_PREMIUM), jnp.maximum(signals.surplus, 0.0)
            return [*(envelope * term for term in terms), surplus * self.amount_scale]
        if self.family == Family.AMOUNT:
            bend = self._bend(signals)
            return [signals.amount * self.amount_scale, *terms, bend, *(bend * x for x in squashed)]
        return self._spline(signals) + terms

    @jax.jit
    def terms(self, signals: DecisionInputs) -> list[Array]:
        """Those of the continuation value. They do not read the model, so a frozen boundary stays put."""
        if self.family == Family.PREMIUM:
            return [signals.amount * self.amount_scale, *self._polynomials(signals)[1]]
        if self.family == Family.DRAWDOWN:
            return self.hedge_terms(signals)
        if self.family.has_regimes:
            return self.factors(signals).terms
        wide = list(map(_wide, self.scores(signals)))
        squares = _monomials(wide, 2)
        # Values scale with the first variable, the spot, which multiplies every other term.
        terms = self.hedge_terms(signals) + wide + squares + [wide[0] * square for square in squares]
        # Where the amount jumps, the level takes its place in giving the tails their slope.
        return [*terms, self._bend(signals) ** 2 if self.reads_amount else signals.level * self.amount_scale]

    def design(self, signals: DecisionInputs) -> Design:
        """For the continuation value."""
        return self._design_of(self.terms(signals))

    def hedge_design(self, signals: DecisionInputs, included: Array) -> Design:
        """Its terms are zero but on the `included` paths."""
        return self._design_of(jnp.where(included[None], stack_rows(self.hedge_terms(signals)), 0.0))

    def _design_of(self, terms: list[Array] | Array) -> Design:
        prior = KNOT_PRIOR * (np.arange(len(terms)) < len(self._knots)) if self._knots else None
        if self.family == Family.DRAWDOWN:
            prior = np.full(len(terms), _DRAWDOWN_PRIOR)
        return Design(terms, prior, len(terms))

    def factors(self, signals: DecisionInputs) -> Factors:
        scores, level = self.scores(signals), self._spline_score(signals)
        splines = [self._spline_at(position) for position in self.spline_positions(signals)]
        squashed, wide = (list(map(form, scores)) for form in (_squashed, _wide))
        return Factors(jnp.ones_like(signals.level), level, squashed, wide, list(signals.regimes), splines)

    def spline_positions(self, signals: DecisionInputs) -> list[Array]:
        """Where the level and each compared quantity are, in knots from the first."""
        first, second = self._knots[:2]
        scores = (self._spline_score(signals), *self._compared_scores(signals))
        return [(_squashed(score) - first) / (second - first) for score in scores]

    def start(self, count: int) -> Array:
        """Coefficients of `terms` that give the amount: the continuation value on the boundary."""
        return jnp.zeros(count).at[0].set(safe_divide(1.0, self.amount_scale) if self.reads_amount else 0.0)

    def _polynomials(self, signals: DecisionInputs) -> tuple[list[Array], list[Array]]:
        """The squashed scores, and their products from the constant up."""
        squashed = [_squashed(x) for x in self.scores(signals)]
        degrees = range(1, _DEGREE.get(len(squashed), 2) + 1)
        products = itertools.chain(*(_monomials(squashed, degree) for degree in degrees))
        return squashed, [jnp.ones_like(signals.amount), *products]

    def _bend(self, signals: DecisionInputs) -> Array:
        return 1 / (1 + signals.amount * self.amount_scale / _BEND)

    @property
    def _knots(self) -> list[float]:
        if not self.family.has_spline:
            return []
        return _KNOTS if self.family in (Family.SPLINE, Family.SMOOTH_SPLINE) else FEWER_KNOTS

    def _spline_score(self, signals: DecisionInputs) -> Array:
        assert self.level_scaling is not None
        centre, scale = jnp.unstack(self.level_scaling)
        return (signals.spline_variable(self.family) - centre) * scale

    def _compared_scores(self, signals: DecisionInputs) -> list[Array]:
        if self.compared_scaling is None:
            return []
        by_quantity = zip(signals.compared, map(jnp.unstack, jnp.unstack(self.compared_scaling)), strict=True)
        return [(quantity - centre) * scale for quantity, (centre, scale) in by_quantity]

    def _spline(self, signals: DecisionInputs) -> list[Array]:
        return self._spline_at(self.spline_positions(signals)[0]) if self._knots else []

    def _spline_at(self, position: Array) -> list[Array]:
        distances = [jnp.abs(position - knot) for knot in range(len(self._knots))]
        if self.family in (Family.SPLINE, Family.REGIMES):
            return [jnp.maximum(1 - x, 0.0) for x in distances]
        return list(map(quadratic_bump, distances))

    def _by_drawdown(self, signals: DecisionInputs) -> list[Array]:
        """The amount and a constant; and per share, the spline and how the spot's own level changes it."""
        assert self.level_scaling is not None
        # That change fades away from the extreme, which is above the spot or below it.
        nearness = (1 - jnp.sign(self.level_scaling[0]) * _squashed(self._spline_score(signals))) / 2
        height = _squashed(self.scores(signals)[0])
        changes = [nearness**power * x for power in (2, 4) for x in (height, height**2)]
        one, spot = jnp.ones_like(signals.amount), jnp.exp(_moves(signals, self.centre)[0])
        per_share = [one, *self._spline(signals), *changes]
        return [signals.amount * self.amount_scale, one, *(spot * term for term in per_share)]
