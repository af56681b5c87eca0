"""The five Greeks with their standard errors."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._core.checks import NOT_FINITE, Status
from .._core.compiling.entry import detached
from .._core.compiling.stages import stage
from .._core.method import Method
from .._core.numerics import not_differentiable
from .._core.protocols import optional
from .._exercise.boundary import Boundary
from .._lowering.resolved import ResolvedTrade, Trade
from .._lowering.timeline.timeline import Timeline
from .._models.cross_asset.model import AnyModel, CrossAsset
from .._models.market import Model, ModelExtras
from .._pricing.estimator import Estimator
from .._pricing.exercise_today import ERROR_OF_A_SLOPE
from .._pricing.inputs import Problem, checked, entry_point
from .._pricing.results import Greeks
from .._pricing.step_bias import with_leaks
from .._simulation.scenario import Inputs, Scenario, spot_of
from .._simulation.shape import Shape
from .by_name import greeks_by_name
from .errors import Errors, with_slopes_checked
from .pricing_equation import Equation
from .risk import Risk, risk_of

# Gamma is a difference of deltas. For a smooth price that is wrong by at most this share.
_SMOOTH_BIAS = 5e-4
# A contract's bump may be a tenth of a deviation from a trigger's date, where a digital's errs by this.
_CONTRACT_BIAS = 5e-3
# But gamma changes fast near the boundary, which shows in the chance p of exercise on the first date. A bump
# of 0.3 deviations then errs by this times p (1 - p).
_BERMUDAN_BIAS = 0.03
# In continuous time gamma jumps there, and p is taken over the coarsest grid's first step.
_AMERICAN_BIAS, _FIRST_DATES = 0.4, 4
# Waiting shows half of that jump, and all of it can be missed, where a slope is allowed only a share.
_GAMMA_OVER_A_SLOPE = 1 / ERROR_OF_A_SLOPE
# A path that stops on another date changes its delta by about this share.
_DELTA_AT_STAKE = 0.5


def greeks(
    key: Array,
    option: Trade,
    model: AnyModel,
    *,
    method: Method | None = None,
    boundary: Boundary | None = None,
) -> Greeks:
    """The price, delta, gamma, vega, rho and theta, with errors that include the boundary's own.

    For the price V they are dV/dspot, d2V/dspot2, dV/dvol, dV/drate and dV/dt.

    Vega and rho are for parallel moves of 1.00. Theta is per year of calendar time, with the
    contract's dates and fixings held. Derivatives of the result are NaN: differentiate `price` instead.

    On a `CrossAsset` they are by name, as in `delta["ACME"]`, and the result's `rows()` is a table of the
    slope in every number that the trade reads.

    >>> import jamc, jax
    >>> put, model = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 50)), jamc.BlackScholes(36.0, 0.06, 0.2)
    >>> risk = jamc.greeks(jax.random.key(0), put, model)
    >>> print(f"delta {risk.delta.value:.1f}, gamma {risk.gamma.value:.2f}, vega {risk.vega.value:.0f}")
    delta -0.7, gamma 0.09, vega 11
    """
    problem = checked(key, option, model, boundary, method)
    if isinstance(model, CrossAsset):
        return greeks_by_name(*greeks_and_slopes(problem, True), option, model)
    return greeks_and_slopes(problem, False)[0]


def _gamma(
    risk: Risk, equation: Equation | None, trade: ResolvedTrade, timeline: Timeline
) -> tuple[Array, Array]:
    """Each replicate's gamma, and a bound on its bias."""
    tally, gradient, gamma, grain, _ = risk
    assert gamma is not None and grain is not None
    gamma = (gamma + gamma.mT) / 2 if gamma.ndim == 4 else gamma
    mean, at_once, smooth = gamma.mean(axis=0), tally.exercised_today[0], _SMOOTH_BIAS
    chances, first = tally.exercise_probability.mean(axis=0), timeline.first_date
    has_later_dates = first < len(chances) - 1
    if not trade.is_plain:
        # Its first dates may have no right on them.
        smooth, first = _CONTRACT_BIAS, jnp.argmax(chances > 0)
    chances = jnp.roll(chances, -first)
    if trade.is_american:
        share = smooth + _AMERICAN_BIAS * chances[:_FIRST_DATES].sum()
        bias = jnp.hypot(share * mean[0], jnp.where(at_once, _GAMMA_OVER_A_SLOPE, 1.0) * mean[1])
    else:
        early = jnp.where(has_later_dates, chances[0], 0.0)
        bias = (smooth + _BERMUDAN_BIAS * early * (1 - early)) * mean[0]
    # If no path happens to stop differently across the bump, the replicates agree on too little gamma.
    delta = jnp.abs(spot_of(gradient.model)[:, 0].mean(axis=0))
    one_path = jnp.outer(delta, grain).reshape(mean[0].shape) * _DELTA_AT_STAKE
    bias = jnp.hypot(bias, jnp.where(at_once, 0.0, one_path))
    if equation is None:
        return gamma[:, 0], bias

    values = jnp.stack([tally.value, tally.step_error], axis=1)[:, : gamma.shape[1]]
    held = equation.gamma(values, spot_of(gradient.model), gradient.now)
    # Gamma falls from this to zero at the boundary, so a doubt about exercise today is one about all of it.
    either_side = tally.doubt.mean() * held[:, 0].mean() / 2
    own_bias = jnp.hypot(either_side, jnp.where(at_once, 0.0, held[:, 1:].mean(axis=0).sum()))
    solved = jnp.where(at_once, 0.0, held[:, 0])
    return jnp.where(equation.usable, solved, gamma[:, 0]), jnp.where(equation.usable, own_bias, bias)


@entry_point
def greeks_and_slopes(problem: Problem, with_slopes: bool) -> tuple[Greeks, Any]:
    """If they are wanted, the slopes are the model with an `Estimate` in place of each array."""
    (estimator, status), given = Estimator.of(problem), (problem.trade, problem.model)
    setup = estimator.setup(inputs := Inputs.today(*detached(given)))
    risk = risk_of(estimator, setup, inputs)
    return _with_errors(risk, setup.scenario, estimator.shape, status, given, with_slopes)


@stage
def _with_errors(
    risk: Risk,
    scenario: Scenario,
    shape: Shape,
    status: Status,
    given: tuple[ResolvedTrade, Model],
    with_slopes: bool,
) -> tuple[Greeks, Any]:
    tally, gradient, model = risk.tally, risk.gradient, scenario.model
    status = status.unless(jnp.isfinite(tally.value).all(), NOT_FINITE)
    errors = Errors(tally, status, shape)
    slopes = {
        "vega": optional(model, ModelExtras, "vega")(gradient.model),
        "rho": optional(model, ModelExtras, "rate_slope")(gradient.model),
        "theta": gradient.now,
    }
    found = {name: errors.slope(slope) for name, slope in slopes.items() if slope is not None}
    if risk.gamma is not None:
        replicates, bias = _gamma(risk, Equation.of(scenario), scenario.trade, scenario.timeline)
        found |= {
            "delta": errors.slope(spot_of(gradient.model)),
            "gamma": errors.derivative(replicates, bias, order=2),
        }
    lacking = dict.fromkeys(("delta", "gamma", *slopes), errors.slope(None))
    status = with_slopes_checked(status, found, risk.gap if shape.jumps else None)
    of_model = None
    if with_slopes:
        of_model = with_leaks(jax.tree.map(errors.slope, gradient.model), model, scenario.timeline)
    return not_differentiable((Greeks(errors.value, **lacking | found, status=status), of_model), given)
