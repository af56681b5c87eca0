"""The five Greeks with their standard errors."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._boundary.boundary import Boundary
from .._checks import NOT_FINITE
from .._compiled import compiled
from .._contracts.exercise import American
from .._contracts.option import Option
from .._method import Method
from .._models.curve import Curve
from .._models.market import Model
from .._numerics import frozen, not_differentiable
from .estimator import spot_index
from .inputs import Problem, checked
from .pricing import prepared
from .results import Estimate, Greeks


def greeks(
    key: Array,
    option: Option,
    model: Model,
    *,
    method: Method | None = None,
    boundary: Boundary | None = None,
) -> Greeks:
    """The price, delta, gamma, vega, rho and theta, with errors that include the boundary's own.

    Vega and rho are for parallel moves of 1.00. Theta is per year of calendar time, with the
    contract's dates and fixings held. Derivatives of the result are NaN: differentiate `price` instead.
    """
    return _greeks(checked(key, option, model, boundary, method))


def _gamma_blur(exercise_probability: Array, continuous: bool) -> Array:
    """A bound on the relative error of taking gamma as a difference of deltas.

    It is slight for a smooth price. But gamma changes fast near the boundary, which shows in the chance
    of exercise on the first date or, in continuous time, within the coarsest grid's first step.
    """
    if continuous:
        return 5e-4 + 0.4 * exercise_probability[1:5].sum()
    early = exercise_probability[1:-1][:1].sum()
    return 5e-4 + 0.03 * early * (1 - early)


def _parallel(slopes: Any) -> Array | None:
    """The slope for a move of a whole curve, or of a flat parameter."""
    return slopes.values.sum(axis=2) if isinstance(slopes, Curve) else slopes


@compiled
def _greeks(problem: Problem) -> Greeks:
    inputs = (problem.option, problem.model)
    terms, estimator, problem = prepared(frozen(problem))
    tally, gradient, gamma = estimator.risk(terms)
    status = problem.status.unless(jnp.isfinite(tally.value).all(), NOT_FINITE)

    def estimate(slopes: Array | None, blur: Array | float = 0.0) -> Estimate:
        if slopes is None:
            return Estimate(jnp.full((), jnp.nan), jnp.full((), jnp.nan))
        mean = slopes.mean(axis=0)
        return Estimate._of(slopes[:, 0], status, jnp.hypot(blur * mean[0], mean[1:].sum(axis=0)))

    model, slopes = terms.model, gradient.model
    continuous = isinstance(terms.option.exercise, American)
    delta = None if (spot := spot_index(terms)) is None else jax.tree.leaves(gradient)[spot]
    if gamma is not None and gamma.ndim == 4:
        gamma = (gamma + gamma.mT) / 2
    vega = model.vega(slopes) if hasattr(model, "vega") else _parallel(getattr(slopes, "vol", None))
    risk = Greeks(
        value=Estimate._of(tally.value, status, tally.step_error.mean()),
        delta=estimate(delta),
        gamma=estimate(gamma, _gamma_blur(tally.exercise_probability.mean(axis=0), continuous)),
        vega=estimate(vega),
        rho=estimate(_parallel(getattr(slopes, "rate", None))),
        theta=estimate(gradient.now),
        status=status,
    )
    return not_differentiable(risk, inputs)
