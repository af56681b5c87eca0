"""The backward pass for choices. As for a right, but each path carries a value for every state.

On each date one regression gives every state's continuation value and hedge, since all states share the
paths (Boogert and de Jong, 2008). Between two actions the threshold is then the argmax of O_t^N. All states
are fitted, and not just those that a policy visits: it must also be right after it has erred.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.kernels import stack_rows
from ..._core.method import REPLICATES, Method
from ..._core.numerics import matmul, safe_divide
from ..._lowering.description import State
from ..._lowering.recursion.one_date import Worth
from ..._lowering.recursion.walk import Recursion
from .. import regression, search
from ..basis import KNOT_PRIOR, Basis, DecisionInputs, Family
from ..rule import Policy
from .axes import Axis, count_states, interpolated, rows_of, states_at
from .rule import ChoiceRule, Regressors
from .table import Table

# States share their thresholds in so many buckets.
_BUCKETS = 16
# In typical gains. A search that goes further has found no boundary among the paths.
_FURTHEST_THRESHOLD = 0.5


class Dates(NamedTuple):
    """The fitting sample by date.

    Attributes:
        growth: What 1 on the next date is worth on this one.
        earlier: The axes of the date before.
    """

    state: State
    shocks: tuple[Array, ...]
    growth: Array
    due: Array
    operands: tuple[tuple[Array, ...], ...]
    axes: tuple[Axis, ...]
    earlier: tuple[Axis, ...]

    @classmethod
    def of(
        cls,
        recursion: Recursion,
        axes: tuple[Axis, ...],
        state: State,
        shocks: tuple[Array, ...],
        deflator: Array,
    ) -> "Dates":
        growth = safe_divide(jnp.roll(deflator, -1, axis=0), deflator)
        earlier = jax.tree.map(lambda nodes: jnp.concatenate([nodes[:1], nodes[:-1]]), axes)
        state = state._replace(detail=None, kept=None)
        return cls(state, shocks, growth, recursion.due, recursion.operands, axes, earlier)


def backward(recursion: Recursion, dates: Dates, method: Method) -> tuple[Policy, Array]:
    """A policy for each date, and each path's hedged cash flows under them."""
    paths = dates.state.level.shape[1]

    def fit_date(later: Array, date: Dates) -> tuple[Array, Policy]:
        inputs = DecisionInputs.with_amount(date.state, date.state.level)
        basis = Basis.fit(Family.SMOOTH_REGIMES, inputs, jnp.ones(paths))
        regressors = Regressors.of(basis, date.state, date.shocks)
        worth, continuation, hedge = _regressed(date.growth * later, regressors)
        table = Table(recursion.steps, date.due, date.operands, date.axes, worth)
        rule = ChoiceRule(date.axes, continuation, hedge, *_thresholds(table, method))
        no_hedge = jnp.zeros((0, len(basis.hedge_terms(inputs))))
        return table.before(date.earlier, rule), Policy(basis, (), no_hedge, jnp.array(-jnp.inf), rule)

    at_maturity = jnp.zeros((count_states(dates.axes), paths))
    today, policies = lax.scan(fit_date, at_maturity, dates, reverse=True)
    return policies, at_start(today, dates, recursion)


def at_start(table: Array, dates: Dates, recursion: Recursion) -> Array:
    """By path, from today's values of every state."""
    axes = jax.tree.map(lambda nodes: nodes[0], dates.earlier)
    start = {name: jnp.reshape(x, 1) for name, x in recursion.start.items()}
    return interpolated(axes, start, lambda rows: rows_of(table, rows))


def _regressed(later: Array, regressors: Regressors) -> tuple[Worth, Array, Array]:
    """The worth of each state, less the hedge's gain; and the coefficients of its mean and of that gain."""
    count, design = len(regressors.terms), stack_rows(regressors.terms + regressors.gains)
    # Rounding is in proportion to what is regressed, and what matters is how neighbouring states differ.
    mean = later.mean(axis=1, keepdims=True)
    coefficients = regression.fitted_together(
        design, KNOT_PRIOR * np.array(regressors.is_local), later - mean
    )
    one = regressors.is_local.index(False)
    continuation, hedge = coefficients[:, :count].at[:, one].add(mean[:, 0]), coefficients[:, count:]
    worth = Worth(matmul(continuation, design[:count]), later - matmul(hedge, design[count:]))
    return worth, continuation, hedge


def _thresholds(table: Table, method: Method) -> tuple[Array, Array]:
    """By duel and bucket, with their shifts. Each path stands for one state of each bucket."""
    states, paths = table.worth.expected.shape
    buckets = min(states, _BUCKETS)
    firsts = -(-np.arange(buckets + 1) * states // buckets)
    rows = firsts[:-1, None] + np.arange(paths) % np.diff(firsts)[:, None]
    duels = table.duels(states_at(table.axes, rows if buckets < states else rows[:, :1]))
    shape = (len(duels), buckets)
    if not duels:
        return jnp.zeros(shape), jnp.zeros((*shape, REPLICATES))
    coordinate, gain, is_open = (
        jnp.concatenate([jnp.broadcast_to(x, rows.shape) for x in column])
        for column in zip(*duels, strict=True)
    )
    is_open &= jnp.isfinite(coordinate + gain)
    scale = regression.typical_gain(coordinate, is_open)
    coordinate = jnp.where(is_open, safe_divide(coordinate, scale[:, None]), 0.0)

    def argmax(coordinate: Array, gain: Array, is_open: Array) -> tuple[Array, Array]:
        sampled = search.SamplePoints(coordinate, gain, is_open)
        lowest, highest = sampled.extent()
        best = search.along_fitted_coordinate(sampled, jnp.ones(()), method)[0]
        best = jnp.clip(best, jnp.minimum(lowest, 0.0), jnp.maximum(highest, 0.0))
        best = jnp.clip(best, -_FURTHEST_THRESHOLD, _FURTHEST_THRESHOLD)
        return best, search.replicate_shifts(sampled.centred(best[None]), jnp.ones(()))

    thresholds, shifts = jax.vmap(argmax)(coordinate, gain, is_open)
    return (scale * thresholds).reshape(shape), (scale[:, None] * shifts).reshape(*shape, REPLICATES)
