import dataclasses

import jax
import numpy as np
import pytest
import references
import solvers
from agreement import assert_agrees

import jamc
from jamc import Bermudan, BlackScholes, Option, Put

KEY = jax.random.key(0)
MARKET = {"spot": 36.0, "rate": 0.06, "vol": 0.2}
MODEL, DATES, TIMES = BlackScholes(**MARKET), Bermudan(1.0, 10), solvers.equally_spaced(1.0, 10)
PUT = Option(Put(40.0), DATES)


def assert_brackets(bound, exact):
    assert bound.lower.value - 4 * bound.lower.stderr <= exact <= bound.value + 4 * bound.stderr


def test_a_good_boundary_gives_a_tight_bracket():
    bound = jamc.upper_bound(KEY, PUT, MODEL, jamc.fit_boundary(KEY, PUT, MODEL))
    exact = solvers.bermudan_vanilla(strike=40.0, times=TIMES, **MARKET)
    assert_brackets(bound, exact)
    assert bound.gap.value >= 0 and bound.value <= 1.0005 * exact
    assert "gap" in repr(bound)


@pytest.mark.parametrize("wrong", [{"vol": 0.6}, {"rate": 0.4}], ids=["too late", "too early"])
def test_a_bad_boundary_widens_the_bracket_which_still_holds(wrong):
    bound = jamc.upper_bound(KEY, PUT, MODEL, jamc.fit_boundary(KEY, PUT, BlackScholes(**MARKET | wrong)))
    exact = solvers.bermudan_vanilla(strike=40.0, times=TIMES, **MARKET)
    assert_brackets(bound, exact)
    assert bound.lower.value < 0.99 * exact and bound.gap.value > 0.01 * exact


@pytest.mark.slow
def test_a_bad_boundary_on_a_knock_out():
    option = Option(jamc.KnockOut(Put(40.0), 28.0, 42.0), DATES)
    boundary = jamc.fit_boundary(KEY, option, BlackScholes(**MARKET | {"rate": 0.6}))
    bound = jamc.upper_bound(KEY, option, MODEL, boundary)
    exact = solvers.bermudan_vanilla(strike=40.0, times=TIMES, lower=28.0, upper=42.0, **MARKET)
    assert_brackets(bound, exact)
    assert bound.lower.value < 0.99 * exact


@pytest.mark.slow
def test_an_asian():
    option = Option(Put(38.0, jamc.Average()), DATES)
    bound = jamc.upper_bound(KEY, option, MODEL, jamc.fit_boundary(KEY, option, MODEL))
    exact = solvers.bermudan_asian(strike=38.0, times=TIMES, **MARKET)
    assert_brackets(bound, exact)
    assert bound.value <= 1.002 * exact


@pytest.mark.slow
def test_under_american_it_bounds_the_finest_bermudan():
    option = Option(Put(40.0), jamc.American(1.0))
    boundary = jamc.fit_boundary(KEY, option, MODEL, method=jamc.Method(steps=32))
    bound = jamc.upper_bound(KEY, option, MODEL, boundary, outer_paths=128)
    exact = solvers.bermudan_vanilla(strike=40.0, times=np.asarray(boundary.times[1:], float), **MARKET)
    assert_agrees(bound, exact, sharp_to=2e-4)


QUARTERS, WATCHED = solvers.equally_spaced(1.0, 4), np.arange(1, 13) / 12
HESTON = {"spot": 36.0, "rate": 0.06, "v0": 0.05, "kappa": 1.0, "theta": 0.06, "xi": 0.6, "rho": -0.7}
SWAP = {"fixed_rate": 0.03, "end": 3.0, "period": 0.5, "notional": 100.0}
# The payoff, the model, one under which it is exercised too early, and the price.
OTHER_MODELS = {
    "heston": (
        Put(40.0),
        jamc.Heston(**HESTON),
        {"rate": 0.4},
        lambda: solvers.heston_bermudan(strike=40.0, times=QUARTERS, **HESTON).value,
    ),
    "merton with a barrier's own calendar": (
        jamc.KnockOut(Put(40.0), upper=45.0, times=WATCHED),
        jamc.Merton(36.0, 0.06, 0.2, 1.0, -0.1, 0.15),
        {"rate": 0.4},
        lambda: solvers.bermudan_vanilla(
            strike=40.0,
            times=QUARTERS,
            upper=45.0,
            watched=WATCHED,
            jumps=solvers.Jumps(1.0, -0.1, 0.15),
            **MARKET,
        ),
    ),
    "hull-white": (
        jamc.PayerSwap(**SWAP),
        jamc.HullWhite(0.03, 0.1, 0.01),
        {"vol": 0.002},
        lambda: solvers.bermudan_swaption(
            discount=lambda t: np.exp(-0.03 * t),
            mean_reversion=0.1,
            vol=0.01,
            times=2 * QUARTERS,
            kind="payer",
            **SWAP,
        ),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHER_MODELS)
def test_under_other_models_a_good_boundary_is_tight_and_a_bad_one_still_brackets(name):
    payoff, model, wrong, solve = OTHER_MODELS[name]
    option, exact = Option(payoff, Bermudan(2.0 if name == "hull-white" else 1.0, 4)), solve()
    method = jamc.Method(paths=2**15, fit_paths=2**14)
    good, bad = (
        jamc.upper_bound(
            KEY, option, model, jamc.fit_boundary(KEY, option, fitted, method=method), method=method
        )
        for fitted in (model, dataclasses.replace(model, **wrong))
    )
    assert_brackets(good, exact)
    assert_brackets(bad, exact)
    assert good.gap.value <= 0.003 * exact and bad.lower.value < 0.99 * exact


@pytest.mark.slow
def test_an_american_knock_out_is_bounded_with_its_exercise_at_the_barrier():
    # A call is exercised nowhere else, so the Bermudan that is bounded has the American's value.
    option = Option(jamc.KnockOut(jamc.Call(35.0), upper=38.0), jamc.American(0.5))
    method = jamc.Method(steps=32, paths=2**15)
    boundary = jamc.fit_boundary(KEY, option, MODEL, method=method)
    bound = jamc.upper_bound(KEY, option, MODEL, boundary, outer_paths=64, method=method)
    exact = references.knock_out(strike=35.0, upper=38.0, rebate=3.0, kind="call", maturity=0.5, **MARKET)
    assert_brackets(bound, exact)
    assert bound.value <= 1.005 * exact
