"""Puts and calls under Black-Scholes, against quadrature and the integral equation."""

import jax
import numpy as np
import pytest
import references
import solvers
from agreement import GREEKS, assert_agrees, near

import jamc
from jamc import American, Bermudan, BlackScholes, Call, Option, Put, reference

KEY = jax.random.key(0)
SHARP_TO = {"value": 3e-4, "delta": 4e-3, "gamma": 0.04, "vega": 0.015, "rho": 0.02, "theta": 0.08}


def bermudan_greeks(spot, rate, vol, maturity):
    times = solvers.equally_spaced(maturity, 50)
    terms = {"spot": spot, "strike": 40.0, "rate": rate, "vol": vol, "times": times}
    return references.bumped_greeks(solvers.bermudan_vanilla, bump=0.002, **terms)


def american_put(spot, strike, rate, vol, maturity, dividend_yield=0.0, start=0.0, key=KEY):
    option = Option(Put(strike), American(maturity, start))
    return jamc.greeks(key, option, BlackScholes(spot, rate, vol, dividend_yield))


@pytest.mark.slow
@pytest.mark.parametrize("spot", [36.0, 33.8], ids=["inside", "near the boundary"])
def test_intervals_cover_the_reference_over_200_seeds(spot):
    option, model = Option(Put(40.0), Bermudan(1.0, 50)), BlackScholes(spot, 0.06, 0.2)
    runs = [jamc.greeks(jax.random.key(seed), option, model) for seed in range(200)]
    exact = bermudan_greeks(spot, 0.06, 0.2, 1.0)
    for name in GREEKS:
        values, errors = np.array([(getattr(run, name).value, getattr(run, name).stderr) for run in runs]).T
        misses = values - getattr(exact, name)
        assert np.mean(np.abs(misses) <= 1.96 * errors) >= 0.88, name
        assert errors.mean() <= 2 * np.sqrt(np.mean(misses**2)), f"{name}'s bars are needlessly wide"


@pytest.mark.parametrize("terms", [(44.0, 0.06, 0.4, 2.0), (40.0, 0.1, 0.4, 0.5), (42.0, 0.03, 0.15, 1.0)])
def test_bermudan_greeks(terms):
    risk = jamc.greeks(KEY, Option(Put(40.0), Bermudan(terms[-1], 50)), BlackScholes(*terms[:-1]))
    for name, exact in zip(GREEKS, bermudan_greeks(*terms), strict=True):
        assert_agrees(getattr(risk, name), exact, sharp_to=SHARP_TO[name])


@pytest.mark.parametrize(
    "terms",
    [
        (36.0, 40.0, 0.06, 0.2, 1.0, 0.0),
        (110.0, 100.0, 0.08, 0.35, 3.0, 0.02),
        (34.0, 40.0, 0.06, 0.2, 1.0, 0.0),
    ],
)
def test_american_greeks(terms):
    names = ("spot", "strike", "rate", "vol", "maturity", "dividend_yield")
    risk, exact = american_put(*terms), references.american_greeks(**dict(zip(names, terms, strict=True)))
    for name in GREEKS:
        assert_agrees(getattr(risk, name), getattr(exact, name), sharp_to=2 * SHARP_TO[name])


def test_immediate_exercise_is_exact():
    risk = american_put(30.0, 40.0, 0.06, 0.2, 1.0)
    assert [float(getattr(risk, name).value) for name in GREEKS] == near([10, -1, 0, 0, 0, 0], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ((90.0, 100.0, 0.05, 0.0, 1.0), 10.0),
        ((90.0, 100.0, 0.0, 0.0, 1.0, 0.1), 100 - 90 * np.exp(-0.1)),
        ((95.0, 100.0, 0.05, 0.2, 0.0), 5.0),
        ((100.0, 100.0, 0.05, 0.2, 0.0), 0.0),
        ((100.0, 5.0, 0.05, 0.2, 0.5), 0.0),
        ((100.0, 0.0, 0.05, 0.2, 0.5), 0.0),
        ((36, 40, 0, 0.2, 1), reference.black_scholes(spot=36, strike=40, rate=0, vol=0.2, maturity=1)),
        (
            (36, 40, -0.02, 0.2, 1),
            reference.black_scholes(spot=36, strike=40, rate=-0.02, vol=0.2, maturity=1),
        ),
    ],
    ids=[
        "no vol",
        "no vol, held",
        "expiry",
        "expiry at the money",
        "never pays",
        "no strike",
        "no rate",
        "negative",
    ],
)
def test_degenerate_inputs_give_the_right_price_and_finite_greeks(terms, expected):
    risk = american_put(*terms)
    assert risk.value.value == near(expected, abs=2e-5)
    assert np.isfinite(jax.tree.leaves(risk)).all()


@pytest.mark.slow
@pytest.mark.parametrize("spot", [32.9, 32.95, 33.0, 33.1, 33.2])
def test_close_to_the_boundary_the_bars_allow_for_either_side_of_it(spot):
    # The boundary is at 32.92, and the fitted one lies further out.
    exact = references.american_greeks(spot=spot, strike=40.0, rate=0.06, vol=0.2, maturity=1.0)
    risk = american_put(spot, 40.0, 0.06, 0.2, 1.0)
    for name, largest in zip(GREEKS, (0.004, 0.025, 0.06, 1.2, 1.6, 0.02), strict=True):
        estimate = getattr(risk, name)
        assert abs(estimate.value - getattr(exact, name)) <= 4 * estimate.stderr <= 4 * largest, name


@pytest.mark.slow
@pytest.mark.parametrize("spot", [39.0, 39.999, 40.001])
@pytest.mark.parametrize("exercise", [American(0.0), Bermudan(0.0, 50)], ids=["american", "bermudan"])
def test_at_expiry_there_is_only_the_payoff_and_its_slope(exercise, spot):
    risk = jamc.greeks(KEY, Option(Put(40.0), exercise), BlackScholes(spot, 0.06, 0.2))
    expected = [max(40 - spot, 0), -1.0 * (spot < 40), 0, 0, 0, 0]
    assert [getattr(risk, name).value for name in GREEKS] == near(expected, abs=1e-5)


@pytest.mark.slow
def test_gammas_bar_allows_for_paths_that_the_sample_lacks():
    # One path in 20,000 is held past the first date, and only such paths have any gamma.
    terms = {
        "spot": 35.0,
        "strike": 40.0,
        "rate": 0.08,
        "vol": 0.04,
        "times": solvers.equally_spaced(18.0, 50),
    }
    exact = references.bumped_greeks(solvers.bermudan_vanilla, **terms).gamma
    for key in jax.random.split(KEY, 8):
        gamma = jamc.greeks(key, Option(Put(40.0), Bermudan(18.0, 50)), BlackScholes(35.0, 0.08, 0.04)).gamma
        assert abs(gamma.value - exact) <= 4 * gamma.stderr < 2e-3


@pytest.mark.slow
def test_zero_volatility_stops_at_the_best_time():
    # The discounted payoff 100 exp(-0.05 t) - 90 exp(-0.1 t) peaks at t = ln(1.8) / 0.05.
    assert american_put(90.0, 100.0, 0.05, 0.0, 20.0, 0.1).value.value == near(250 / 9, rel=2e-4)


@pytest.mark.parametrize("scale", [1e-4 / 36, 1e8 / 36])
def test_price_scales_with_spot_and_strike(scale):
    base, scaled = (
        american_put(36.0, 40.0, 0.06, 0.2, 1.0),
        american_put(36 * scale, 40 * scale, 0.06, 0.2, 1.0),
    )
    for name, power in zip(GREEKS, (1, 0, -1, 1, 1, 1), strict=True):
        expected = float(getattr(base, name).value) * scale**power
        assert_agrees(getattr(scaled, name), expected, sharp_to=SHARP_TO[name])


def test_lock_out():
    coarse, fine = (
        solvers.bermudan_vanilla(
            spot=36.0, strike=40.0, rate=0.06, vol=0.2, times=np.linspace(0.75, 1, n + 1)
        )
        for n in (50, 100)
    )
    assert_agrees(
        american_put(36.0, 40.0, 0.06, 0.2, 1.0, start=0.75).value, 2 * fine - coarse, sharp_to=3e-4
    )


@pytest.mark.parametrize("spot", [10.0, 40.0, 80.0])
def test_negative_rates_give_two_boundaries(spot):
    terms = {"spot": spot, "strike": 100.0, "rate": -0.01, "vol": 0.15, "dividend_yield": -0.05}
    coarse, fine = (
        solvers.bermudan_vanilla(times=solvers.equally_spaced(5.0, n), **terms) for n in (100, 200)
    )
    exact = max(2 * fine - coarse, 100 - spot)
    assert_agrees(american_put(maturity=5.0, **terms).value, exact, sharp_to=3e-4, reference_error=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_properties_of_random_contracts(seed):
    rng, key = np.random.default_rng(seed), jax.random.key(seed)
    spot, strike, rate, vol, maturity, payout = rng.uniform(
        (80, 80, 0.0, 0.15, 0.2, 0.0), (120, 120, 0.1, 0.5, 2.0, 0.06)
    )
    terms = {
        "spot": spot,
        "strike": strike,
        "rate": rate,
        "vol": vol,
        "maturity": maturity,
        "dividend_yield": payout,
    }
    put = american_put(key=key, **terms).value
    assert put.value >= max(reference.black_scholes(**terms), strike - spot) - 4 * put.stderr
    for name, factor in (("spot", 0.98), ("strike", 1.02), ("vol", 1.1), ("maturity", 1.2)):
        assert (
            american_put(key=key, **terms | {name: terms[name] * factor}).value.value
            >= put.value - 4 * put.stderr
        )
    call = jamc.price(key, Option(Call(spot), American(maturity)), BlackScholes(strike, payout, vol, rate))
    assert abs(call.value - put.value) <= 4 * np.hypot(call.stderr, put.stderr)


@pytest.mark.slow
@pytest.mark.parametrize("control", [True, False])
def test_importance_sampling_reaches_three_deviations_out_of_the_money(control):
    terms = {"spot": 40 * np.exp(0.6), "strike": 40.0, "rate": 0.06, "vol": 0.2}
    exact = solvers.bermudan_vanilla(times=solvers.equally_spaced(1.0, 50), **terms)
    option, model = Option(Put(40.0), Bermudan(1.0, 50)), BlackScholes(terms["spot"], 0.06, 0.2)
    result = jamc.price(KEY, option, model, method=jamc.Method(control=control, paths=2**16))
    assert_agrees(result, exact, sharp_to=0.0025, reference_error=1e-4)


@pytest.mark.slow
def test_the_result_reads_in_price_units():
    result = jamc.price(KEY, Option(Put(40.0), Bermudan(1.0, 50)), BlackScholes(36.0, 0.06, 0.2))
    result = jax.device_get(result)
    times = solvers.equally_spaced(1.0, 50)
    exact = solvers.bermudan_boundary(spot=36.0, strike=40.0, rate=0.06, vol=0.2, times=times)
    np.testing.assert_allclose(result.boundary.times, times, rtol=1e-6)
    np.testing.assert_allclose(np.asarray(result.boundary.level), exact, rtol=0.005)
    assert result.in_sample == near(result.value, rel=1e-3)

    steps = 0.04 / 50 + 0.2 / 50**0.5 * np.random.default_rng(0).standard_normal((200_000, 50))
    below = 36 * np.exp(steps.cumsum(axis=1)) < exact
    by_then = (below.cumsum(axis=1) > 0).mean(axis=0)
    np.testing.assert_allclose(np.cumsum(result.exercise_probability), by_then, atol=0.015)
    assert "value      4.47" in repr(result) and "% early" in repr(result) and "status     ok" in repr(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [
        jamc.Method.paper(),
        jamc.Method.paper(search="exact", early_dates="cutoff", importance_sampling=True),
        jamc.Method(bins=1, paths=4096),
        jamc.Method(search="grid", sampler="random"),
    ],
    ids=["3b and 7b", "3a and 7a", "smoothed along the payoff", "unsmoothed along the fitted coordinate"],
)
def test_every_method_prices_the_put(method):
    exact = solvers.bermudan_vanilla(
        spot=36.0, strike=40.0, rate=0.06, vol=0.2, times=solvers.equally_spaced(1.0, 10)
    )
    result = jamc.price(
        KEY, Option(Put(40.0), Bermudan(1.0, 10)), BlackScholes(36.0, 0.06, 0.2), method=method
    )
    assert_agrees(result, exact, sharp_to=4e-3)
