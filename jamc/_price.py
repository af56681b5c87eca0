"""Fitting a boundary, and pricing with it."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from ._core.checks import NOT_FINITE, Status
from ._core.compiling.stages import stage
from ._core.method import Method
from ._core.numerics import frozen, not_differentiable
from ._exercise.boundary import Boundary
from ._greeks.autodiff import differentiable
from ._lowering.resolved import Trade
from ._models.cross_asset.model import AnyModel
from ._pricing.estimator import Estimator, fitted
from ._pricing.inputs import Problem, checked, entry_point
from ._pricing.results import Breakdown, Estimate, ReplicateMeans, Result
from ._simulation.scenario import Inputs


def fit_boundary(key: Array, option: Trade, model: AnyModel, *, method: Method | None = None) -> Boundary:
    """Fit the exercise rule, for `price`, `value`, `greeks` and `bounds` to follow.

    It simulates paths and, going backward, puts each date's boundary where their mean payoff is largest.

    >>> import jamc, jax
    >>> put, model = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 50)), jamc.BlackScholes(36.0, 0.06, 0.2)
    >>> boundary = jamc.fit_boundary(jax.random.key(0), put, model)
    >>> print(f"at {boundary.times[34]:.1f} years, exercise below {boundary.level[34]:.0f}")
    at 0.7 years, exercise below 35
    """
    return fitted(checked(key, option, model, None, method))


def value(
    key: Array, option: Trade, model: AnyModel, boundary: Boundary, *, method: Method | None = None
) -> Array:
    """The price under a frozen boundary: a scalar for `jax.grad`, `jax.jvp` and `jax.hessian`.

    The boundary may come from other parameter values, though not from another schedule or kind of
    contract. The result is then the value of exercising by the old rule, which costs each party that
    has a right. Second derivatives are those of that value, and not of the price: the rule stays as it is.

    >>> import jamc, jax
    >>> put = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 50))
    >>> key, model = jax.random.key(0), jamc.BlackScholes(36.0, 0.06, 0.2)
    >>> boundary = jamc.fit_boundary(key, put, model)
    >>> print(f"{jamc.value(key, put, jamc.BlackScholes(37.0, 0.06, 0.2), boundary):.1f}")  # the spot is up 1
    3.8
    """
    if boundary is None:
        raise ValueError("boundary must come from fit_boundary, got None")
    return _price(checked(key, option, model, boundary, method)).value


def price(
    key: Array,
    option: Trade,
    model: AnyModel,
    *,
    method: Method | None = None,
    boundary: Boundary | None = None,
) -> Result:
    """Fit a boundary, unless one is given, and price on independent paths. `.value` is differentiable.

    The price is E[sum of D(t) C(t)], for the discount factors D and the cash flows C that the holder receives
    when each party exercises by the boundary.

    >>> import jamc, jax
    >>> option = jamc.Option(jamc.Put(strike=40.0), jamc.Bermudan(maturity=1.0, dates=50))
    >>> result = jamc.price(jax.random.key(0), option, jamc.BlackScholes(spot=36.0, rate=0.06, vol=0.2))
    >>> print(f"{result.value:.2f}")
    4.48
    """
    result = _price(checked(key, option, model, boundary, method))
    # The engine is not told the names, so that contracts which differ only in those share their programs.
    return dataclasses.replace(result, _names=getattr(option, "names", None))


@entry_point
def _price(problem: Problem) -> Result:
    (estimator, status), inputs = Estimator.of(problem), Inputs.today(problem.trade, problem.model)
    tally, boundary = differentiable(inputs, estimator), estimator.pricer.boundary
    result = _result(tally, inputs, boundary.in_sample, len(boundary.times), status)
    return dataclasses.replace(result, boundary=boundary)


@stage
def _result(tally: ReplicateMeans, inputs: Inputs, in_sample: Array, dates: int, status: Status) -> Result:
    """Without its boundary, which has so many `dates`."""
    status = status.unless(jnp.isfinite(tally.value).all(), NOT_FINITE)
    estimate = Estimate._of(tally.value, status, tally.step_error.mean())
    probability, breakdown = status.mask(tally.exercise_probability.mean(axis=0)[-dates:]), None
    if tally.by_clause is not None:
        values, *by_date = tally.by_clause
        endings, course = jax.tree.map(lambda x: x.mean(axis=0)[..., -dates:], by_date)
        breakdown = Breakdown.of(inputs.trade, frozen(tally.value), values, endings, course, status)
    in_sample, probability, breakdown = not_differentiable((in_sample, probability, breakdown), inputs)
    return Result(estimate.value, estimate.stderr, in_sample, probability, None, status, _breakdown=breakdown)  # type: ignore[arg-type]
