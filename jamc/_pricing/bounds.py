"""Bounds on the true price, however poor the boundary."""

import jax.numpy as jnp
from jax import Array

from .._core.checks import NOT_FINITE, Status, require_count
from .._core.compiling.entry import detached
from .._core.compiling.stages import stage
from .._core.method import REPLICATES, Method
from .._core.numerics import not_differentiable
from .._exercise.boundary import Boundary
from .._lowering.resolved import ResolvedTrade, Trade
from .._models.cross_asset.model import AnyModel
from .._models.market import Model
from .._sampling.keys import subkey
from .._simulation.scenario import Inputs
from .dual import gaps
from .estimator import BOUNDING, Estimator
from .inputs import Problem, checked, entry_point
from .relaxation import gaps_of_choices
from .results import Bound, Bounds, Estimate, ReplicateMeans


def bounds(
    key: Array,
    contract: Trade,
    model: AnyModel,
    boundary: Boundary,
    *,
    method: Method | None = None,
    outer_paths: int = 512,
    inner_paths: int | None = None,
) -> Bounds:
    """Two estimates whose means bracket the true price, whoever holds the rights.

    The upper one is the value under `boundary`, plus what a holder who saw the future could add against the
    issuer's rule, once that foresight is charged for by a martingale. The lower one is the same value, less
    what such an issuer could save. Under `American` the gaps are those of the finest grid, and they are put
    around the continuous price. Derivatives of the result are NaN.

    Args:
        outer_paths: Paths along which the gaps are measured; more lower their standard error.
        inner_paths: Continuations from their dates; more tighten the bounds. The default is 256, or down
            to 32 for a contract of many dates. With choices the martingale is the hedge, and needs none.

    >>> import jamc, jax
    >>> put = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 50))
    >>> key, model = jax.random.key(0), jamc.BlackScholes(36.0, 0.06, 0.2)
    >>> bracket = jamc.bounds(key, put, model, jamc.fit_boundary(key, put, model), outer_paths=64)
    >>> print(f"{bracket.lower.value:.2f} to {bracket.upper.value:.2f}")
    4.48 to 4.48
    """
    problem = _checked(key, contract, model, boundary, method, outer_paths, inner_paths)
    return _bounds(problem, outer_paths, inner_paths)[0]


def upper_bound(
    key: Array,
    option: Trade,
    model: AnyModel,
    boundary: Boundary,
    *,
    method: Method | None = None,
    outer_paths: int = 512,
    inner_paths: int | None = None,
) -> Bound:
    """An upper bound on the price, by duality: the upper one of `bounds`, with its arguments.

    For an option it is E[max over t of (Z(t) - M(t))], where Z is the discounted payoff and M the martingale
    part of the discounted value under `boundary` (Rogers, 2002; Andersen and Broadie, 2004).

    Under `American` it bounds the Bermudan on `boundary.times`, not the continuous limit.

    >>> import jamc, jax
    >>> put, model = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 50)), jamc.BlackScholes(36.0, 0.06, 0.2)
    >>> boundary = jamc.fit_boundary(key := jax.random.key(0), put, model)
    >>> print(f"{jamc.upper_bound(key, put, model, boundary, outer_paths=64).value:.2f}")
    4.48
    """
    problem = _checked(key, option, model, boundary, method, outer_paths, inner_paths)
    found = _bounds(problem, outer_paths, inner_paths)[1]
    return Bound(found.upper.value, found.upper.stderr, found.lower, found.gap, found.status)


def _checked(
    key: Array,
    trade: Trade,
    model: AnyModel,
    boundary: Boundary,
    method: Method | None,
    outer: int,
    inner: int | None,
) -> Problem:
    if boundary is None:
        raise ValueError("boundary must come from fit_boundary, got None")
    require_count("outer_paths", outer, REPLICATES, 2**24)
    if inner is not None:
        require_count("inner_paths", inner, 1, 2**20)
    return checked(key, trade, model, boundary, method)


@entry_point
def _bounds(problem: Problem, outer_paths: int, inner_paths: int | None) -> tuple[Bounds, Bounds]:
    """Around the price, and around its value on the finest grid."""
    (estimator, status), given = Estimator.of(problem), (problem.trade, problem.model)
    pricer, inputs, key = estimator.pricer, Inputs.today(*detached(given)), subkey(problem.key, BOUNDING)
    frozen_rule = (key, pricer.scenario(inputs, estimator.tables), pricer.policies(0), pricer.method)
    if problem.trade.has_choices:
        holder, issuer = gaps_of_choices(*frozen_rule, outer_paths)
    else:
        holder, issuer = gaps(*frozen_rule, outer_paths, inner_paths)
    return _around(estimator.values(inputs), holder, issuer, status, given)


@stage
def _around(
    tally: ReplicateMeans, holder: Array, issuer: Array, status: Status, given: tuple[ResolvedTrade, Model]
) -> tuple[Bounds, Bounds]:
    status = status.unless(jnp.isfinite(tally.value + holder + issuer).all(), NOT_FINITE)

    def around(values: Array, bias: Array | float) -> Bounds:
        lower, upper = (Estimate._of(x, status, bias) for x in (values - issuer, values + holder))
        return Bounds(lower, upper, Estimate._of(holder + issuer, status), status)

    return not_differentiable(
        (around(tally.value, tally.step_error.mean()), around(tally.finest, 0.0)), given
    )
