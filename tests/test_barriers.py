"""Barriers and digitals under Black-Scholes: discrete and continuous, European and American."""

import jax
import numpy as np
import pytest
import references
import solvers
from agreement import GREEKS, assert_agrees, assert_same, mean_of, near, slope
from scipy.stats import norm

import jamc
from jamc import American, Bermudan, BlackScholes, Call, DigitalPut, European, KnockOut, Method, Option, Put

KEY = jax.random.key(0)
MARKET = {"spot": 100.0, "rate": 0.05, "vol": 0.25, "dividend_yield": 0.0}
MODEL, SMALL = BlackScholes(**MARKET), Method(paths=2**15, fit_paths=2**14)


def put(strike):
    return {"payoff": lambda s: np.maximum(strike - s, 0), "breaks": (strike,)}


def assert_greeks_agree(risk, exact, largest_errors):
    """Greeks of barriers pass through zero, so their errors are held to absolute sizes."""
    for name, largest in zip(GREEKS, largest_errors, strict=True):
        expected = getattr(exact, name)
        error = 2e-5 if name == "value" else 1e-3
        assert_agrees(getattr(risk, name), expected, sharp_to=largest / abs(expected), reference_error=error)


@pytest.mark.slow
def test_a_daily_knock_out_has_greeks_to_hedge_with():
    closes = np.arange(1, 253) / 252
    exact = references.bumped_greeks(
        solvers.bermudan, times=[1.0], lower=70.0, watched=closes, **put(100.0), **MARKET
    )
    risk = jamc.greeks(KEY, Option(KnockOut(Put(100.0), 70.0, times=closes), European(1.0)), MODEL)
    assert_greeks_agree(risk, exact, (0.002, 3e-4, 0.03 * abs(exact.gamma), 0.03, 0.05, 0.1))


@pytest.mark.parametrize("barrier", [60.0, 95.0, 99.8])
def test_a_continuous_european_knock_out(barrier):
    terms = {"strike": 90.0, "kind": "call", "lower": barrier, "maturity": 0.5, **MARKET}
    risk = jamc.greeks(KEY, Option(KnockOut(Call(90.0), barrier, continuous=True), European(0.5)), MODEL)
    exact = references.bumped_greeks(references.knock_out, bump=0.003, **terms)
    assert_greeks_agree(risk, exact, (5e-4, 5e-4, 1e-4, 0.01, 0.01, 0.01))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strike", "lower", "upper"),
    [(100.0, 95.0, 1e4), (100.0, 1.0, 103.0), (110.0, 90.0, 120.0)],
    ids=["exercised at the barrier", "killed out of the money", "both"],
)
def test_an_american_knock_out(strike, lower, upper):
    risk = jamc.greeks(KEY, Option(KnockOut(Put(strike), lower, upper), American(0.5)), MODEL, method=SMALL)
    bounds = {"lower": lower if lower > 1 else 0.0, "upper": upper if upper < 1e4 else np.inf}
    exact = references.continuous_barrier_greeks(
        american=True, maturity=0.5, **bounds, **put(strike), **MARKET
    )
    assert_greeks_agree(risk, exact, (0.012, 0.012, 5e-4, 0.5, 0.3, 0.12))


@pytest.mark.slow
@pytest.mark.parametrize("strike", [85.0, 98.0])
def test_an_american_digital_is_a_one_touch(strike):
    risk = jamc.greeks(KEY, Option(DigitalPut(strike, 1.0), American(1.0)), MODEL, method=SMALL)
    exact = references.bumped_greeks(references.one_touch, barrier=strike, maturity=1.0, **MARKET)
    assert_greeks_agree(risk, exact, (5e-4, 8e-4, 2e-5, 0.01, 0.01, 0.002))


@pytest.mark.slow
def test_an_american_digital_in_the_money_is_its_cash():
    risk = jamc.greeks(KEY, Option(DigitalPut(110.0, 1.0), American(1.0)), MODEL, method=SMALL)
    assert [getattr(risk, name).value for name in GREEKS] == near([1, 0, 0, 0, 0, 0], abs=1e-6)


@pytest.mark.slow
def test_an_american_range_is_exercised_on_its_better_edge_only():
    result = jamc.price(KEY, Option(jamc.Within(Put(100.0), 80.0, 95.0), American(1.0)), MODEL, method=SMALL)
    terms = {"payoff": lambda s: (100 - s) * (s >= 80) * (s <= 95), "breaks": (80.0, 95.0), "maturity": 1.0}
    exact = references.continuous_barrier(american=True, **terms, **MARKET)
    assert_agrees(result, exact, sharp_to=3e-3, reference_error=1e-4)


@pytest.mark.slow
def test_an_american_holder_sees_a_dividend_or_a_listed_barrier_coming():
    dividends, method = ((0.2, 6.0),), Method(paths=2**17, fit_paths=2**14)
    model = BlackScholes(**MARKET, cash_dividends=dividends)
    result = jamc.price(KEY, Option(KnockOut(Put(100.0), 88.0), American(0.5)), model, method=method)
    terms = {"lower": 88.0, "maturity": 0.5, "cash_dividends": dividends, **put(100.0), **MARKET}
    assert_agrees(
        result, references.continuous_barrier(american=True, **terms), sharp_to=1e-3, reference_error=1e-4
    )

    # A call with no dividend is exercised only so as not to be knocked out.
    listed = jamc.price(
        KEY, Option(KnockOut(Call(100.0), upper=110.0, times=[0.2]), American(0.5)), MODEL, method=method
    )

    def at_the_fixing(spot):
        score = (np.log(spot / 100) + 0.05 * 0.3) / (deviation := 0.25 * 0.3**0.5)
        held = spot * norm.cdf(score + deviation / 2) - 100 * np.exp(-0.05 * 0.3) * norm.cdf(
            score - deviation / 2
        )
        return np.where(spot > 110, spot - 100, held)

    exact = solvers.bermudan(payoff=at_the_fixing, breaks=(110.0,), times=[0.2], **MARKET)
    assert_agrees(listed, exact, sharp_to=1e-3)


@pytest.mark.slow
def test_the_gradient_in_a_barrier_with_its_own_calendar():
    watched, times = np.arange(1, 25) / 24, solvers.equally_spaced(1.0, 4)

    def exact(lower=80.0, upper=115.0):
        return solvers.bermudan(
            lower=lower, upper=upper, watched=watched, times=times, **put(100.0), **MARKET
        )

    run = jax.jit(
        jax.value_and_grad(
            lambda x, key: jamc.price(key, Option(x, Bermudan(1.0, 4)), MODEL, method=SMALL).value
        )
    )
    values, slopes = zip(
        *(run(KnockOut(Put(100.0), 80.0, 115.0, times=watched), key) for key in jax.random.split(KEY, 12)),
        strict=True,
    )
    assert_agrees(mean_of(values), exact(), sharp_to=1e-3)
    assert_agrees(mean_of([x.lower for x in slopes]), slope(exact, 80.0, 0.05), sharp_to=0.01)
    assert_agrees(
        mean_of([x.upper for x in slopes]), slope(lambda x: exact(upper=x), 115.0, 0.05), sharp_to=0.02
    )


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_hessian_in_the_spot_is_as_sharp_as_greeks():
    def value(spot):
        option = Option(KnockOut(Call(90.0), 95.0, continuous=True), European(0.5))
        return jamc.price(
            KEY, option, BlackScholes(spot, 0.05, 0.25), method=Method(paths=4096, fit_paths=256)
        ).value

    terms = {"strike": 90.0, "kind": "call", "lower": 95.0, "maturity": 0.5, **MARKET}
    exact = references.bumped_greeks(references.knock_out, **terms)
    assert jax.jit(jax.hessian(value))(100.0) == near(exact.gamma, rel=1e-3)


@pytest.mark.slow
def test_a_barrier_out_of_reach_changes_nothing_and_one_already_hit_leaves_nothing():
    plain = jamc.price(KEY, Option(Put(100.0), American(0.5)), MODEL)
    far, hit = (
        jamc.greeks(KEY, Option(KnockOut(Put(100.0), *bounds), American(0.5)), MODEL, method=SMALL)
        for bounds in ((1.0, 1e4), (101.0, 1e4))
    )
    assert_same(far.value, plain, sharp_to=1e-3)
    assert [getattr(hit, name).value for name in GREEKS] == near([0] * 6, abs=1e-7)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_continuous_barrier_on_an_average_waits_for_its_first_fixing():
    payoff = KnockOut(Put(100.0), 90.0, on=jamc.Average(times=[0.5]), continuous=True)
    model, method = BlackScholes(100.0, jamc.Curve([1.0], [0.05]), 0.25), Method(paths=2**14, fit_paths=2**10)
    exact = solvers.bermudan(times=[1.0], lower=90.0, watched=[0.5], **put(100.0), **MARKET)
    assert_agrees(jamc.price(KEY, Option(payoff, European(1.0)), model, method=method), exact, sharp_to=3e-3)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_digital_struck_at_the_record_has_its_delta():
    """Its margin rests on zero for as long as the record stands."""
    market = {"spot": 92.0, "rate": 0.05, "vol": 0.25}
    option = jamc.Option(jamc.DigitalCall(100.0, 1.0, on=jamc.Maximum(past=100.0)), jamc.European(1.0, 4))

    def true(spot):
        dates = {"times": [0.25, 0.5, 0.75, 1.0], "start": 1.0}
        return np.exp(-0.05) - solvers.bermudan(
            payoff=np.ones_like, upper=100.0, **dates, **market | {"spot": spot}
        )

    @jax.jit
    @jax.grad
    def delta(spot, key):
        model = jamc.BlackScholes(**market | {"spot": spot})
        return jamc.price(key, option, model, method=jamc.Method(paths=2**12, fit_paths=2**10)).value

    runs = [delta(92.0, key) for key in jax.random.split(jax.random.key(0), 16)]
    assert_agrees(mean_of(runs), slope(true, 92.0, 0.01), sharp_to=5e-3, reference_error=5e-4)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("restricted", [jamc.Within, KnockOut])
def test_a_bound_at_the_record_has_the_slope_of_the_side_on_which_it_holds(restricted):
    def true(upper):
        return solvers.bermudan(**put(105.0), times=[0.25, 0.5, 0.75, 1.0], start=1.0, upper=upper, **MARKET)

    option = Option(restricted(Put(105.0), upper=110.0, on=jamc.Maximum(past=110.0)), European(1.0, 4))
    slopes = jamc.sensitivities(KEY, option, MODEL, method=Method(paths=2**15, fit_paths=2**10))
    assert_agrees(slopes.contract.payoff.upper, slope(true, 110.0, 0.05), sharp_to=0.03, reference_error=2e-3)
