"""Fitting a boundary, and pricing with it."""

import jax
import jax.numpy as jnp
from jax import Array

from .._boundary.boundary import Boundary, grids_under
from .._boundary.fit import fit
from .._checks import NOT_FINITE
from .._compiled import compiled
from .._contracts.option import Option
from .._method import Method
from .._models.market import Model
from .._numerics import frozen, not_differentiable
from .._simulation.plan import Shape, resolve
from .autodiff import differentiable
from .estimator import Estimator
from .inputs import Inputs, Problem, checked
from .pricer import Pricer
from .results import Estimate, Result

# Each use of a key has a stream of its own, so the samples are independent even when the key is reused.
FITTING, PRICING, BOUNDING = range(3)


def fit_boundary(key: Array, option: Option, model: Model, *, method: Method | None = None) -> Boundary:
    """Simulate paths and, going backward, put each date's boundary where their mean payoff is largest."""
    return _fit(checked(key, option, model, None, method))


def value(
    key: Array, option: Option, model: Model, boundary: Boundary, *, method: Method | None = None
) -> Array:
    """The price under a frozen boundary: a scalar for `jax.grad`, `jax.jvp` and, in the spot, `jax.hessian`.

    The boundary may come from other parameter values, though not from another schedule or kind of
    contract. The result is then the value of exercising by the old rule, and so is too low.
    """
    if boundary is None:
        raise ValueError("boundary must come from fit_boundary, got None")
    return _price(checked(key, option, model, boundary, method)).value


def price(
    key: Array,
    option: Option,
    model: Model,
    *,
    method: Method | None = None,
    boundary: Boundary | None = None,
) -> Result:
    """Fit a boundary, unless one is given, and price on independent paths. `.value` is differentiable.

    >>> import jamc, jax
    >>> option = jamc.Option(jamc.Put(strike=40.0), jamc.Bermudan(maturity=1.0, dates=50))
    >>> result = jamc.price(jax.random.key(0), option, jamc.BlackScholes(spot=36.0, rate=0.06, vol=0.2))
    >>> print(f"{result.value:.2f}")
    4.48
    """
    return _price(checked(key, option, model, boundary, method))


@compiled
def _fit(problem: Problem) -> Boundary:
    key, option, model, _, method, status = problem
    return fit(jax.random.fold_in(key, FITTING), option, model, status, method)


def prepared(problem: Problem) -> tuple[Inputs, Estimator, Problem]:
    """What to differentiate in, the pricing sample, and the problem with its status after any fit."""
    key, option, model, boundary, method, status = problem
    if boundary is None:
        boundary = _fit(frozen(problem))
        status = boundary.status
    method = resolve(method, Shape.of(frozen(option), frozen(model), method, grids_under(boundary, option)))
    estimator = Estimator(jax.random.fold_in(key, PRICING), Pricer(frozen(boundary), method))
    return Inputs(option, model, jnp.zeros(())), estimator, problem._replace(status=status)


@compiled
def _price(problem: Problem) -> Result:
    inputs, estimator, problem = prepared(problem)
    tally, boundary = differentiable(inputs, estimator), estimator.pricer.boundary
    status = problem.status.unless(jnp.isfinite(tally.value).all(), NOT_FINITE)
    estimate = Estimate._of(tally.value, status, tally.step_error.mean())
    probability = status.mask(tally.exercise_probability.mean(axis=0)[-len(boundary.times) :])
    in_sample, probability = not_differentiable((boundary.in_sample, probability), inputs)
    return Result(estimate.value, estimate.stderr, in_sample, probability, boundary, status)
