"""Models, observables and payoffs written outside the package."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import solvers
from fractional_brownian_motion import OPTION, PUBLISHED, SHIFT, FractionalBrownianMotion
from local_volatility import LocalVolatility
from scipy.linalg import solve_banded

import jamc

KEY = jax.random.key(0)
PUT = jamc.Option(jamc.Put(100.0), jamc.Bermudan(0.5, 10))
SKEWED = LocalVolatility(spot=100.0, rate=0.06, vol=0.3, skew=0.5, pivot=100.0)


def finite_differences(model, nodes=1201, substeps=100):
    """Value, delta and gamma of PUT, by Crank-Nicolson in the log of the spot."""
    x, dx = np.linspace(-2.0, 2.0, nodes, retstep=True)
    spots, dt = model.spot * np.exp(x), 0.05 / substeps
    variance = (model.vol * (1 - model.skew * np.tanh(2 * np.log(spots / model.pivot)))) ** 2
    diffusion, drift = variance / (2 * dx**2), (model.rate - variance / 2) / (2 * dx)
    above, centre, below = diffusion + drift, -2 * diffusion - model.rate, diffusion - drift
    above[[0, -1]] = centre[[0, -1]] = below[[0, -1]] = 0
    banded = -dt / 2 * np.array([np.roll(above, 1), centre - 2 / dt, np.roll(below, -1)])
    payoff = values = np.maximum(100.0 - spots, 0.0)
    for _ in range(10):
        values = np.maximum(values, payoff)
        for step in range(substeps):
            half = solve_banded((1, 1), banded, values)
            # Implicit steps first damp the ringing that each kink would start.
            values = solve_banded((1, 1), banded, half) if step < 2 else 2 * half - values
    down, value, up = values[nodes // 2 - 1 : nodes // 2 + 2]
    slope, curvature = (up - down) / (2 * dx), (up - 2 * value + down) / dx**2
    return np.array([value, slope / model.spot, (curvature - slope) / model.spot**2])


@pytest.mark.slow
def test_the_finite_differences_match_quadrature_without_skew():
    times = solvers.equally_spaced(0.5, 10)
    exact = solvers.bermudan_vanilla(spot=100.0, strike=100.0, rate=0.06, vol=0.3, times=times)
    assert finite_differences(SKEWED._replace(skew=0.0))[0] == pytest.approx(exact, rel=5e-5)


@pytest.mark.slow
def test_local_volatility_matches_finite_differences():
    risk = jamc.greeks(KEY, PUT, SKEWED)
    for estimate, exact in zip((risk.value, risk.delta, risk.gamma), finite_differences(SKEWED), strict=True):
        assert abs(estimate.value - exact) < 4 * estimate.stderr < 0.1 * abs(exact)
    assert np.isfinite([risk.vega.value, risk.rho.value, risk.theta.value]).all()


def slopes_by_key(value, *arguments):
    """The gradients of `value(key, *arguments)` under jit, stacked over independent keys."""
    gradient = jax.jit(jax.grad(value, range(1, 1 + len(arguments))))
    return jax.tree.map(
        lambda *x: np.array(x), *(gradient(key, *arguments) for key in jax.random.split(KEY, 12))
    )


def assert_mean_is(draws, exact):
    assert abs(draws.mean() - exact) < 4 * draws.std(ddof=1) / len(draws) ** 0.5 < 0.2 * abs(exact)


def test_a_models_own_parameter_has_its_gradient():
    model = SKEWED._replace(pivot=120.0)
    (slopes,) = slopes_by_key(lambda key, model: jamc.price(key, PUT, model).value, model)
    up, down = (finite_differences(model._replace(skew=skew))[0] for skew in (0.51, 0.49))
    assert_mean_is(slopes.skew, (up - down) / 0.02)


def test_a_models_checks_name_the_field():
    with pytest.raises(ValueError, match="model.skew must be between -1 and 1, got 2"):
        jamc.price(KEY, PUT, SKEWED._replace(skew=2.0))


@pytest.mark.slow
@pytest.mark.parametrize("hurst", PUBLISHED)
def test_fractional_brownian_motion_meets_the_published_interval(hurst):
    method = jamc.Method(paths=2**15, fit_paths=2**13)
    result = jamc.price(KEY, OPTION, FractionalBrownianMotion(hurst), method=method)
    low, high = PUBLISHED[hurst]
    assert low - 3 * result.stderr < result.value - SHIFT < high + 3 * result.stderr
    assert result.stderr < 0.002


@pytest.mark.slow
def test_fractional_brownian_motion_has_its_gradient():
    # Held to a time t, the positive part has mean t ** hurst / sqrt(2 pi).
    option = jamc.Option(jamc.Call(0.0), jamc.European(4.0, dates=3))
    method = jamc.Method(paths=4096, fit_paths=256)
    (slopes,) = slopes_by_key(
        lambda key, model: jamc.price(key, option, model, method=method).value, FractionalBrownianMotion(0.3)
    )
    assert_mean_is(slopes.hurst, np.log(4) * 4**0.3 / np.sqrt(2 * np.pi))


@pytest.mark.slow
def test_the_example_models_take_a_step_of_zero_length():
    times, normals = jnp.array([0.0, 0.5, 0.5, 1.0]), jnp.ones((3, 1, 2))
    for model in (SKEWED, FractionalBrownianMotion(0.3)):
        spot = model.simulate(times, normals).spot
        np.testing.assert_allclose(spot[1], spot[2], rtol=1e-6)
        slopes = jax.grad(lambda m, t: m.simulate(t, normals).spot.sum(), (0, 1))(model, times)
        assert all(np.isfinite(slope).all() for slope in jax.tree.leaves(slopes))


class Power(NamedTuple):
    exponent: float

    def observe(self, market, schedule):
        return jamc.Observed(100 * (market.spot / 100) ** self.exponent)


class CappedPut(NamedTuple):
    strike: float
    cap: float
    on: Power

    def payout(self, market, schedule):
        observed = self.on.observe(market, schedule)
        return jamc.Payout(jnp.clip(self.strike - observed.value, 0.0, self.cap), observed)


def test_an_observable_and_a_payoff_have_their_gradients():
    market = {"spot": 100.0, "rate": 0.06, "vol": 0.3}

    def exact(strike=100.0, cap=40.0, exponent=1.5):
        def payoff(spot):
            return np.clip(strike - 100 * (spot / 100) ** exponent, 0.0, cap)

        return solvers.bermudan(payoff=payoff, times=solvers.equally_spaced(1.0, 3), **market)

    def value(key, payoff, scale):
        option = jamc.Option(payoff, jamc.Bermudan(1.0, 3))
        return scale * jamc.price(key, option, jamc.BlackScholes(**market)).value

    # The slope in a scale is the value itself, from the same compiled program.
    slopes, values = slopes_by_key(value, CappedPut(100.0, 40.0, Power(1.5)), 1.0)
    assert_mean_is(values, exact())
    assert_mean_is(slopes.strike, exact(strike=100.5) - exact(strike=99.5))
    assert_mean_is(slopes.cap, exact(cap=40.5) - exact(cap=39.5))
    assert_mean_is(slopes.on.exponent, (exact(exponent=1.51) - exact(exponent=1.49)) / 0.02)
