"""The references of `tests/references`, against closed forms, plain simulations and figures from elsewhere.

"Grid quadrature" and "lattice" mark figures from separately written solvers.
"""

import math

import numpy as np
import pytest
import references
import solvers
from references.rough_bergomi import volterra_loadings
from scipy.integrate import quad
from scipy.stats import norm
from solvers import equally_spaced

from jamc.reference import black_scholes

BP = 1e-4
MARKET = {"spot": 100.0, "rate": 0.05, "vol": 0.25}
ASIAN = {"spot": 100.0, "rate": 0.05, "vol": 0.28, "dividend_yield": 0.02}
HESTON = {"spot": 100.0, "rate": 0.03, "v0": 0.04, "kappa": 1.5, "theta": 0.04, "xi": 0.8, "rho": -0.7}
ROUGH = {"spot": 100.0, "strike": 110.0, "rate": 0.05, "forward_variance": 0.09, "hurst": 0.1, "rho": -0.8}
both_kinds = pytest.mark.parametrize("kind", ["put", "call"])


def vanilla(strike, kind):
    sign = 1 if kind == "call" else -1
    return {"payoff": lambda s: np.maximum(sign * (s - strike), 0.0), "breaks": (strike,)}


def assert_simulated(value, samples, sharp_to, stderr=0.0):
    stderr = math.hypot(samples.std() / math.sqrt(samples.size), stderr)
    assert stderr < sharp_to * value
    assert abs(samples.mean() - value) < 4 * stderr


def test_barrier_formulas_match_quantlib():
    call = {"maturity": 0.5, "strike": 90.0, "lower": 95.0, "kind": "call"}
    greeks = references.bumped_greeks(references.knock_out, bump=0.001, **call, **MARKET)
    assert greeks[:4] == pytest.approx((7.1004472, 1.3649113, -0.0207337, -8.8997246), rel=0.2 * BP)
    call = {"maturity": 1.0, "strike": 100.0, "lower": 85.0, "rebate": 3.0, "kind": "call"}
    value = references.knock_out(spot=100.0, rate=0.03, vol=0.27, dividend_yield=0.02, **call)
    assert value == pytest.approx(11.1850836, abs=1e-7)
    assert references.one_touch(barrier=88.0, maturity=0.5, **MARKET) == pytest.approx(0.44691818, abs=1e-8)


@both_kinds
@pytest.mark.parametrize("strike", [80.0, 102.0, 125.0])
@pytest.mark.parametrize(("side", "level", "rate"), [("lower", 85.0, 0.05), ("upper", 120.0, -0.02)])
def test_crank_nicolson_matches_the_formulas(kind, strike, side, level, rate):
    terms = MARKET | {"rate": rate, "dividend_yield": -0.03, "maturity": 0.7, side: level}
    value = references.continuous_barrier(**vanilla(strike, kind), **{f"at_{side}": 2.0}, **terms)
    assert value == pytest.approx(
        references.knock_out(strike=strike, kind=kind, rebate=2.0, **terms), rel=1e-7
    )


def test_double_no_touch_matches_its_sine_series():
    width, place, tilt = math.log(120 / 85), math.log(100 / 85), 0.05 / 0.25**2 - 0.5
    waves = np.pi * np.arange(1, 30) / width
    weights = 2 / width * waves * (1 - np.cos(waves * width) * math.exp(tilt * width)) / (tilt**2 + waves**2)
    decays = np.exp(-0.5 * (0.05 + 0.25**2 * (tilt**2 + waves**2) / 2))
    value = references.continuous_barrier(
        payoff=np.ones_like, lower=85.0, upper=120.0, maturity=0.5, **MARKET
    )
    assert value == pytest.approx(
        math.exp(-tilt * place) * (weights * decays) @ np.sin(waves * place), rel=1e-6
    )


def test_american_knock_out_is_exercised_at_the_barrier():
    terms = MARKET | {"upper": 110.0, "maturity": 0.5}
    greeks = references.continuous_barrier_greeks(american=True, **vanilla(95.0, "call"), **terms)
    assert greeks[:4] == pytest.approx(
        (9.5750377, 0.5326976, 0.0062898, 11.9466076), rel=0.2 * BP
    )  # QuantLib
    rebated = {"strike": 95.0, "kind": "call", "rebate": 15.0, "bump": 0.001}
    assert greeks == pytest.approx(
        references.bumped_greeks(references.knock_out, **rebated, **terms), rel=0.2 * BP
    )


def test_digitals_jump_on_a_node():
    terms = MARKET | {"payoff": lambda s: 10.0 * (s < 98), "breaks": (98.0,), "maturity": 0.5}
    assert references.continuous_barrier(american=True, **terms) == pytest.approx(
        9.0146432, abs=1e-6
    )  # QuantLib
    chance = norm.cdf(math.log(0.98), (0.05 - 0.25**2 / 2) / 2, 0.25 * math.sqrt(0.5))
    assert references.continuous_barrier(**terms) == pytest.approx(10 * math.exp(-0.025) * chance, rel=1e-6)


@pytest.mark.slow
def test_crank_nicolson_american_put():
    terms = MARKET | {"maturity": 1.0}
    greeks = references.continuous_barrier_greeks(american=True, **vanilla(100.0, "put"), **terms)
    assert greeks == pytest.approx(references.american_greeks(strike=100.0, **terms), rel=2 * BP)


def test_crank_nicolson_call_is_exercised_before_a_dividend():
    terms = {"spot": 100.0, "rate": 0.06, "vol": 0.3, "maturity": 1.0, "cash_dividends": [(0.5, 7.0)]}
    value = references.continuous_barrier(american=True, **vanilla(100.0, "call"), **terms)
    assert value == pytest.approx(11.6564543, rel=0.1 * BP)  # QuantLib


def test_a_dividend_can_drop_the_spot_across_the_barrier():
    put = {"strike": 100.0, "lower": 85.0, "rebate": 2.0, "maturity": 0.5}
    drift, std = (0.05 - 0.25**2 / 2) / 2, 0.25 * math.sqrt(0.5)

    def after(x):
        survival = -math.expm1(2 * math.log(0.85) * (x - math.log(0.85)) / std**2)
        value = references.knock_out(**put, **MARKET | {"spot": 100 * math.exp(x) - 6})
        return norm.pdf(x, drift, std) * survival * value

    expected = math.exp(-0.025) * quad(after, math.log(0.85), 2.0, points=[math.log(0.91)])[0]
    expected += 2 * references.one_touch(barrier=85.0, maturity=0.5, **MARKET)
    terms = {"lower": 85.0, "at_lower": 2.0, "maturity": 1.0, "cash_dividends": [(0.5, 6.0)]}
    value = references.continuous_barrier(**vanilla(100.0, "put"), **terms, **MARKET)
    assert value == pytest.approx(expected, rel=0.01 * BP)


def test_knock_out_watched_daily():
    terms = {"strike": 100.0, "lower": 70.0, "watched": equally_spaced(1.0, 252), "times": [1.0]}
    assert solvers.bermudan_vanilla(**terms, **MARKET) == pytest.approx(
        3.8535061, rel=0.1 * BP
    )  # grid quadrature


@pytest.mark.slow
def test_knock_out_with_a_rebate_between_exercise_dates():
    def on_watch(spot):
        return 3.0 if spot <= 90 else black_scholes(strike=110.0, maturity=0.4, **MARKET | {"spot": spot})

    def expected(function, spot, points):
        def weighted(x):
            return math.exp(-0.015 - x**2 / 2) * function(spot * math.exp(drift + std * x))

        drift, std = 0.3 * (0.05 - 0.25**2 / 2), 0.25 * math.sqrt(0.3)
        cuts = (np.log(np.divide(points, spot)) - drift) / std
        return quad(weighted, -8, 8, points=cuts, epsabs=1e-4)[0] / math.sqrt(2 * math.pi)

    exact = expected(lambda spot: max(110 - spot, expected(on_watch, spot, [90.0])), 100.0, [103.0])
    terms = {"strike": 110.0, "lower": 90.0, "rebate": 3.0, "times": [0.3, 1.0]}
    assert solvers.bermudan_vanilla(watched=[0.6], **terms, **MARKET) == pytest.approx(exact, rel=0.1 * BP)
    assert solvers.bermudan_vanilla(watched=[0.0, 0.6], **terms, **MARKET | {"spot": 89.0}) == 3.0


# Grid quadrature, but for the last, which is arithmetic.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"strike": 98.0, "fixings": equally_spaced(1.0, 12)[3:], "times": [1.0]}, 6.0541435),
        ({"strike": 98.0, "fixings": equally_spaced(1.0, 48), "times": equally_spaced(1.0, 4)}, 5.0183838),
        ({"kind": "call", "fixings": equally_spaced(1.0, 12), "times": [1.5]}, 10.9136636),
        ({"fixings": equally_spaced(0.25, 3), "times": equally_spaced(1.0, 12)[2:]}, 8.6821576),
        ({"kind": "call", "strike": 98.0, "past": (104, 109, 111), "fixings": (), "times": [0.1]}, 9.9501248),
    ],
)
def test_asians_on_their_own_calendars(terms, expected):
    assert references.scheduled_asian(**terms, **ASIAN) == pytest.approx(expected, rel=0.5 * BP)


@pytest.mark.slow
def test_american_on_monthly_fixings_is_the_limit_of_bermudans():
    terms = {"strike": 98.0, "kind": "call", "fixings": equally_spaced(1.0, 12), "also_before_fixings": True}
    coarse, fine = (
        references.scheduled_asian(times=equally_spaced(1.0, n), **terms, **ASIAN) for n in (48, 96)
    )
    assert 2 * fine - coarse == pytest.approx(10.2580367, rel=0.5 * BP)  # grid quadrature


def test_asian_with_today_listed_and_past_fixings():
    terms = {"spot": 100.6, "strike": 107.7, "rate": 0.053, "vol": 0.24, "dividend_yield": 0.046}
    times, past = equally_spaced(1.3, 12), (106.6, 97.6, 102.6)
    value = references.scheduled_asian(fixings=[0.0, *times], times=times, past=past, **terms)
    assert value == pytest.approx(9.4868645, rel=0.5 * BP)  # grid quadrature


def test_asian_is_not_exercised_before_its_first_fixing():
    value = references.scheduled_asian(strike=130.0, fixings=[0.5], times=[0.25, 0.75, 1.0], **ASIAN)
    expected = math.exp(-0.05 * 0.25) * black_scholes(strike=130.0, maturity=0.5, **ASIAN)
    assert value == pytest.approx(expected, rel=0.01 * BP)


@pytest.mark.slow
@pytest.mark.parametrize("strike", [98.0, None])
def test_geometric_asian_greeks_match_the_closed_form(strike):
    def closed_form(*, spot, rate, vol, dividend_yield, fixings, times):
        """Margrabe's formula for two lognormals: the average, and the strike or the last spot."""
        dates = np.append(fixings, times)
        means = math.log(spot) + (rate - dividend_yield - vol**2 / 2) * dates
        covariance = vol**2 * np.minimum.outer(dates, dates)
        average, last = np.r_[np.full(len(fixings), 1 / len(fixings)), 0.0], np.eye(dates.size)[-1]
        forwards = [math.exp(w @ means + w @ covariance @ w / 2) for w in (average, last)]
        (got, given), spread = (
            ((forwards[0], strike), average) if strike else (forwards[::-1], last - average)
        )
        std = math.sqrt(spread @ covariance @ spread)
        d1 = math.log(got / given) / std + std / 2
        return math.exp(-rate * times[0]) * (got * norm.cdf(d1) - given * norm.cdf(d1 - std))

    terms = ASIAN | {"fixings": equally_spaced(1.0, 6), "times": [1.5]}
    greeks = references.scheduled_asian_greeks(strike=strike, kind="call", average="geometric", **terms)
    expected = references.bumped_greeks(closed_form, **terms)
    assert greeks.value == pytest.approx(expected.value, rel=0.05 * BP)
    assert greeks == pytest.approx(expected, rel=10 * BP, abs=1e-8)


@both_kinds
def test_heston_digital_is_the_slope_in_the_strike(kind):
    terms = HESTON | {"maturity": 1.0, "dividend_yield": 0.02, "kind": kind}
    low, high = (references.heston_european(strike=strike, **terms) for strike in (94.999, 95.001))
    assert references.heston_digital(strike=95.0, **terms) == pytest.approx(abs(high - low) / 0.002, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "other", "side", "level"), [("call", "put", "lower", 90.0), ("put", "call", "upper", 115.0)]
)
def test_uncorrelated_heston_knock_out_obeys_put_call_symmetry(kind, other, side, level):
    terms = HESTON | {"rho": 0.0, "dividend_yield": 0.03, "maturity": 1.0}
    image = 100 / level * references.heston_european(strike=level**2 / 100, kind=other, **terms)
    expected = references.heston_european(strike=100.0, kind=kind, **terms) - image
    result = references.heston_knock_out(strike=100.0, kind=kind, **{side: level}, **terms)
    assert result.value == pytest.approx(expected, rel=BP)


@pytest.mark.slow
def test_heston_rebate_is_paid_at_the_hit():
    terms = {"strike": 100.0, "lower": 85.0, "rebate": 3.0, "maturity": 1.0}
    result = references.heston_knock_out(**terms, **HESTON | {"xi": 0.01, "rho": 0.0})
    assert result.value == pytest.approx(
        references.knock_out(spot=100.0, rate=0.03, vol=0.2, **terms), rel=BP
    )


@pytest.mark.slow
def test_heston_knock_out_watched_at_maturity_is_a_spread_less_a_digital():
    terms = HESTON | {"maturity": 1.0}
    high, low = (references.heston_european(strike=strike, **terms) for strike in (100.0, 80.0))
    expected = high - low - (20 - 2) * references.heston_digital(strike=80.0, **terms)
    result = references.heston_knock_out(strike=100.0, lower=80.0, rebate=2.0, watched=[1.0], **terms)
    assert result.value == pytest.approx(expected, rel=BP)


@pytest.mark.slow
def test_heston_knock_out_on_dates_matches_a_simulation():
    generator, paths, step = np.random.default_rng(0), 100_000, 1 / 200
    log_spot, variance, alive = np.zeros(paths), np.full(paths, 0.04), np.ones(paths, dtype=bool)
    for count in range(1, 101):
        shared, own = generator.standard_normal((2, paths)) * np.sqrt(np.maximum(variance, 0.0) * step)
        log_spot += (0.03 - np.maximum(variance, 0.0) / 2) * step - 0.7 * shared + math.sqrt(0.51) * own
        variance += 1.5 * (0.04 - np.maximum(variance, 0.0)) * step + 0.3 * shared
        if count in (20, 50, 80):
            alive &= log_spot < math.log(1.1)
    terms = {"strike": 95.0, "kind": "call", "upper": 110.0, "watched": [0.1, 0.25, 0.4], "maturity": 0.5}
    value = references.heston_knock_out(**terms, **HESTON | {"xi": 0.3}).value
    assert_simulated(value, math.exp(-0.015) * alive * np.maximum(100 * np.exp(log_spot) - 95, 0.0), 0.005)


def rough_covariance(times, hurst):
    """Of Y at each time but the last, then of Z's steps, by numerical integration of the definition."""

    def overlap(early, late):
        power = (hurst - 0.5) * (2 if early == late else 1)
        rest = 0.0 if early == late else hurst - 0.5
        return 2 * hurst * quad(lambda s: (late - s) ** rest, 0, early, weight="alg", wvar=(0, power))[0]

    def with_step(time, begin, end):
        return (
            math.sqrt(2 * hurst) * quad(lambda s: (time - s) ** (hurst - 0.5), begin, end)[0]
            if end <= time
            else 0.0
        )

    edges = np.r_[0.0, times]
    own = np.array([[overlap(*sorted((s, t))) for s in times[:-1]] for t in times[:-1]])
    cross = np.array([[with_step(t, *edges[i : i + 2]) for i in range(len(times))] for t in times[:-1]])
    return np.block([[own, cross], [cross.T, np.diag(np.diff(edges))]])


@pytest.mark.parametrize("hurst", [0.07, 0.5, 0.7])
def test_volterra_loadings_give_the_covariance_of_the_definition(hurst):
    times = np.array([0.1, 0.15, 0.6, 1.0])
    on_driver, on_rest = volterra_loadings(times, hurst)
    factor = np.block(
        [[on_driver[1:], on_rest[1:]], [np.diag(np.diff(times, prepend=0.0) ** 0.5), np.zeros((4, 4))]]
    )
    np.testing.assert_allclose(factor @ factor.T, rough_covariance(times, hurst), atol=1e-8)


def test_rough_bergomi_matches_a_plain_simulation():
    times, generator = equally_spaced(1.0, 6), np.random.default_rng(1)
    draws = generator.multivariate_normal(np.zeros(11), rough_covariance(times, 0.1), 400_000)
    rough, driver = np.c_[np.zeros(len(draws)), draws[:, :5]], draws[:, 5:]
    variance = 0.09 * np.exp(1.9 * rough - 1.9**2 * (np.arange(6) / 6) ** 0.2 / 2)
    noise = -0.8 * driver + 0.6 * generator.standard_normal(driver.shape) / math.sqrt(6)
    spots = 100 * np.exp(0.05 + (np.sqrt(variance) * noise - variance / 12).sum(axis=1))
    value, stderr = references.rough_bergomi_put(eta=1.9, times=times, **ROUGH)
    assert_simulated(value, math.exp(-0.05) * np.maximum(110 - spots, 0.0), 0.003, stderr)


def test_rough_bergomi_without_vol_of_vol_is_black_scholes():
    value, stderr = references.rough_bergomi_put(eta=0.0, times=[0.3, 1.0], **ROUGH)
    expected = black_scholes(spot=100.0, strike=110.0, rate=0.05, vol=0.3, maturity=1.0)
    assert abs(value - expected) < 4 * stderr < 10 * BP * expected


@pytest.mark.slow
def test_american_put_on_the_best():
    value = references.two_asset_option(strike=100.0, correlation=0.3, times=[1.0], american=True, **MARKET)
    assert value == pytest.approx(4.37778, rel=0.5 * BP)  # lattice


def test_calls_on_the_best_and_the_worst_add_up_to_those_on_each():
    assets = {"spot": (100.0, 108.0), "vol": (0.2, 0.35), "dividend_yield": (0.03, 0.06)}
    terms = {"strike": 97.0, "rate": 0.05, "kind": "call"}
    both = (
        references.two_asset_option(on=on, correlation=-0.4, times=[1.0], resolution=0.5, **assets, **terms)
        for on in ("best", "worst")
    )
    each = (
        black_scholes(maturity=1.0, **{name: x[i] for name, x in assets.items()}, **terms) for i in (0, 1)
    )
    assert sum(both) == pytest.approx(sum(each), rel=0.5 * BP)


def test_bermudan_put_on_the_best_ignores_a_worthless_asset():
    terms = MARKET | {"strike": 100.0, "times": [0.2, 0.5, 1.0]}
    value = references.two_asset_option(correlation=0.3, resolution=0.5, **terms | {"spot": (100.0, 5.0)})
    assert value == pytest.approx(solvers.bermudan_vanilla(**terms), rel=BP)
