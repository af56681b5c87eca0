"""A term sheet's basis as a table of indices, so that one compiled backward pass serves many contracts.

Each term is the product of at most three factors and one B-spline. The table says which, and is data.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.kernels import stack_rows
from .._core.numerics import Number
from .._core.plan import is_wide
from .._core.pytree import pytree
from .basis import FEWER_KNOTS, KNOT_PRIOR, Basis, DecisionInputs, Design, Factors, quadratic_bump

# The first rows of the stacked factors.
_ONE, _LEVEL = range(2)
_MOST_FACTORS = 3
_NO_KNOT = -1


class Counts(NamedTuple):
    """Of the arrays in a state."""

    variables: int
    regimes: int
    compared: int


@dataclasses.dataclass(frozen=True)
class _Term:
    """The product of some rows of the stacked factors, and of the B-spline on one knot of one spline."""

    rows: tuple[int, ...] = ()
    spline: int = 0
    knot: int = _NO_KNOT

    def __mul__(self, other: "_Term") -> "_Term":
        return _Term(self.rows + other.rows, self.spline + other.spline, max(self.knot, other.knot))


def _symbols(own: Counts, room: Counts) -> Factors:
    """The factors of a state with `own` counts, by their rows among those of one that is padded to `room`."""

    def rows(first: int, count: int) -> list[_Term]:
        return [_Term((_LEVEL + 1 + first + i,)) for i in range(count)]

    knots = range(len(FEWER_KNOTS))
    return Factors(
        one=_Term(),
        level=_Term((_LEVEL,)),
        squashed=rows(0, own.variables),
        wide=rows(room.variables, own.variables),
        regimes=rows(2 * room.variables, own.regimes),
        splines=[[_Term((), spline, knot) for knot in knots] for spline in range(1 + own.compared)],
    )


def term_counts(own: Counts) -> tuple[int, int]:
    """Of the hedge, and of the continuation value."""
    symbols = _symbols(own, own)
    return len(symbols.hedge_terms), len(symbols.terms)


class TermTable(NamedTuple):
    """An entry for each term. Those past the first `count` are padding.

    Attributes:
        in_hedge: Whether the hedge has it too, and not only the continuation value.
    """

    rows: Number
    splines: Number
    knots: Number
    prior: Number
    in_hedge: Number
    count: Number

    @classmethod
    def of(cls, own: Counts, room: Counts, length: int) -> "TermTable":
        symbols, dtype, place = _symbols(own, room), jnp.result_type(float), np.arange(length)
        terms = symbols.terms + [symbols.one] * (length - len(symbols.terms))
        return cls(
            np.array([term.rows + (_ONE,) * (_MOST_FACTORS - len(term.rows)) for term in terms], np.int32),
            np.array([term.spline for term in terms], np.int32),
            np.array([term.knot for term in terms], dtype),
            (KNOT_PRIOR * (place < len(symbols.local_terms))).astype(dtype),
            place < len(symbols.hedge_terms),
            np.int32(len(symbols.terms)),
        )

    def matrix(self, basis: Basis, signals: DecisionInputs, included: Array) -> Array:
        """A row for each term, which is zero but on the `included` paths."""
        one, level, squashed, wide, regimes, _ = basis.factors(signals)
        factors = stack_rows([one, level, *squashed, *wide, *regimes])
        positions = stack_rows(basis.spline_positions(signals))
        rows, splines, knots = map(jnp.asarray, (self.rows, self.splines, self.knots))

        def row(k: Array) -> Array:
            term = jnp.where(
                knots[k] == _NO_KNOT, 1.0, quadratic_bump(jnp.abs(positions[splines[k]] - knots[k]))
            )
            for place in range(_MOST_FACTORS):
                term *= factors[rows[k, place]]
            return jnp.where(included, term, 0.0)

        # On a CPU row by row, since XLA does not vectorise a gather of whole rows there.
        def add(k: Array, matrix: Array) -> Array:
            return lax.dynamic_update_index_in_dim(matrix, row(k), k, 0)

        if is_wide():
            return jax.vmap(row)(jnp.arange(len(rows)))
        return lax.fori_loop(np.int32(0), self.count, add, jnp.zeros((len(rows), len(one))))


@pytree
class TabulatedBasis(Basis):
    """A basis whose terms have been worked out on one date's paths, whatever signals it is then given."""

    table: TermTable = dataclasses.field(kw_only=True)
    matrix: Array = dataclasses.field(kw_only=True)

    @classmethod
    def of(cls, basis: Basis, table: TermTable, signals: DecisionInputs, included: Array) -> "TabulatedBasis":
        plain = {field.name: getattr(basis, field.name) for field in dataclasses.fields(Basis)}
        return cls(**plain, table=table, matrix=table.matrix(basis, signals, included))

    def terms(self, signals: DecisionInputs) -> Array:  # type: ignore[override]
        return self.matrix

    def design(self, signals: DecisionInputs) -> Design:
        return Design(self.matrix, self.table.prior, self.table.count.astype(float))

    def hedge_design(self, signals: DecisionInputs, included: Array) -> Design:
        return self.design(signals)._replace(used=self.table.in_hedge)

    def simple_terms(self, signals: DecisionInputs) -> np.ndarray:
        """Where `terms` has the constant, the squashed scores, and each regime by itself."""
        counts = Counts(len(signals.variables), len(signals.regimes), len(signals.compared))
        symbols = _symbols(counts, counts)
        return np.array(
            [symbols.terms.index(term) for term in (symbols.one, *symbols.squashed, *symbols.regimes)]
        )
