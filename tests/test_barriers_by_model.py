"""Barriers and digitals under the other models, a user's own among them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import references
import solvers
from agreement import assert_agrees, assert_same, slope
from scipy.stats import norm

import jamc
from jamc import American, BlackScholes, Call, European, KnockOut, Method, Option, Put

KEY, SMALL = jax.random.key(0), Method(paths=2**15, fit_paths=2**13)
HESTON = {"spot": 100.0, "rate": 0.05, "v0": 0.05, "kappa": 2.0, "theta": 0.06, "xi": 0.5, "rho": -0.6}


@pytest.mark.slow
def test_a_continuous_knock_out_under_heston():
    exact = references.heston_knock_out(strike=100.0, lower=75.0, maturity=1.0, **HESTON)
    option = Option(KnockOut(Put(100.0), 75.0, continuous=True), European(1.0))
    risk = jamc.greeks(KEY, option, jamc.Heston(**HESTON), method=Method(paths=2**16, fit_paths=2**10))
    # Gamma is near zero here, so its error is held to a thirtieth of the plain put's 0.015.
    for name, sharp_to in (("value", 5e-3), ("delta", 0.03), ("gamma", 5e-4 / abs(exact.gamma))):
        assert_agrees(getattr(risk, name), getattr(exact, name), sharp_to=sharp_to, reference_error=1e-3)


@pytest.mark.slow
def test_a_digital_under_merton():
    jumps = {"intensity": 0.7, "jump_mean": -0.15, "jump_std": 0.1}
    terms = {"payoff": lambda s: 10.0 * (s < 90), "breaks": (90.0,), "times": solvers.equally_spaced(1.0, 4)}
    exact = references.bumped_greeks(
        solvers.bermudan, spot=100.0, rate=0.05, vol=0.2, jumps=solvers.Jumps(*jumps.values()), **terms
    )
    option = Option(jamc.DigitalPut(90.0, 10.0), jamc.Bermudan(1.0, 4))
    method = Method(paths=2**16, fit_paths=2**13)
    risk = jamc.greeks(KEY, option, jamc.Merton(100.0, 0.05, 0.2, **jumps), method=method)
    for name, sharp_to in (("value", 2e-3), ("delta", 0.01), ("gamma", 0.05), ("vega", 0.02)):
        assert_agrees(getattr(risk, name), getattr(exact, name), sharp_to=sharp_to)


@pytest.mark.slow
def test_an_american_holder_cannot_exercise_in_the_middle_of_a_jump():
    # Every jump takes the spot far below the barrier, so it is a default: one more rate of discount.
    model = jamc.Merton(100.0, 0.05, 0.25, intensity=0.3, jump_mean=-3.0, jump_std=0.0)
    result = jamc.price(KEY, Option(KnockOut(Put(100.0), 90.0), American(0.5)), model, method=SMALL)
    terms = {"payoff": lambda s: np.maximum(100 - s, 0), "breaks": (100.0,), "lower": 90.0, "maturity": 0.5}
    market = {"spot": 100.0, "rate": 0.35, "vol": 0.25, "dividend_yield": 0.3 * np.exp(-3.0)}
    exact = references.continuous_barrier(american=True, **terms, **market)
    # Most of the error is that of the time steps, at whose ends the jumps fall.
    assert_agrees(result, exact, sharp_to=5e-3)


@pytest.mark.slow
def test_a_barrier_on_a_geometric_basket_is_one_on_a_single_asset():
    vols, correlation = np.array([0.2, 0.35]), 0.4
    variance = (vols @ vols + 2 * correlation * vols.prod()) / 4
    single = {
        "spot": 100.0,
        "rate": 0.05,
        "vol": variance**0.5,
        "dividend_yield": (np.mean(vols**2) - variance) / 2,
    }
    basket = jamc.GeometricBasket()
    option = Option(KnockOut(Call(100.0, basket), upper=106.0, on=basket), American(0.5))
    result = jamc.price(
        KEY, option, BlackScholes([80.0, 125.0], 0.05, vols, correlation=correlation), method=SMALL
    )
    terms = {"payoff": lambda s: np.maximum(s - 100, 0), "breaks": (100.0,), "upper": 106.0, "maturity": 0.5}
    assert_agrees(result, references.continuous_barrier(american=True, **terms, **single), sharp_to=1e-3)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_digital_on_a_spread_which_no_common_move_crosses():
    def exact(first=100.0, correlation=0.3):
        deviation = 0.25 * np.sqrt(2 - 2 * correlation)
        return 10 * np.exp(-0.05) * norm.cdf(np.log(first / 95) / deviation)

    option = Option(jamc.DigitalCall(0.0, 10.0, jamc.Basket([1, -1])), European(1.0))
    risk = jamc.greeks(KEY, option, BlackScholes([100.0, 95.0], 0.05, 0.25, correlation=0.3))
    delta = slope(exact, 100.0, 0.01)
    assert_agrees(risk.value, exact(), sharp_to=1e-3)
    assert_agrees(risk.delta, np.array([delta, -delta * 100 / 95]), sharp_to=0.01)


class Bachelier(NamedTuple):
    """It says nothing of its variance, and has no logarithm."""

    spot: float
    vol: float

    def factors(self, dates):
        return 1

    def simulate(self, times, normals):
        moves = jnp.cumsum(
            self.vol * jnp.sqrt(jnp.maximum(jnp.diff(times), 1e-20))[:, None] * normals[:, 0], axis=0
        )
        return jamc.Market(self.spot + jnp.pad(moves, ((1, 0), (0, 0))), jnp.ones((len(times), 1)))


@pytest.mark.slow
def test_an_american_knock_out_under_a_users_model():
    # With no interest it is a call spread by reflection: the holder waits for the barrier or for maturity.
    def call(strike, spot, vol):
        score = (spot - strike) / vol
        return vol * (score * norm.cdf(score) + norm.pdf(score))

    def exact(spot=100.0, vol=20.0):
        return call(100, spot, vol) - call(110, spot, vol)

    option = Option(KnockOut(Call(100.0), upper=105.0), American(1.0))
    risk = jamc.greeks(KEY, option, Bachelier(100.0, 20.0), method=SMALL)
    assert_agrees(risk.value, exact(), sharp_to=1e-3)
    assert_agrees(risk.delta, slope(exact, 100.0, 0.01), sharp_to=0.02)
    assert_agrees(risk.vega, slope(lambda vol: exact(vol=vol), 20.0, 0.01), sharp_to=0.03)


@pytest.mark.slow
def test_a_barrier_out_of_reach_changes_nothing_under_rough_bergomi():
    model, dates = jamc.RoughBergomi(100.0, 0.05, 0.06, 0.1, 1.5, -0.7), jamc.Bermudan(1.0, 4)
    plain, far = (
        jamc.price(KEY, Option(payoff, dates), model, method=SMALL)
        for payoff in (Put(100.0), KnockOut(Put(100.0), upper=1e4, continuous=True))
    )
    assert_same(far, plain, sharp_to=4e-3)
