"""The deterministic solvers, against closed forms and figures computed elsewhere.

"Grid quadrature" marks figures from a separately written solver.
"""

import math

import numpy as np
import pytest
import references
import solvers
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm, poisson
from solvers import Jumps, Piecewise, equally_spaced

from jamc.reference import black_scholes, geometric_asian

BP = 1e-4
PUT = {"spot": 36.0, "strike": 40.0, "rate": 0.06, "vol": 0.2}
PAPER = {"spot": 100.0, "strike": 100.0, "rate": 0.1, "vol": 0.4}
LOOKBACK = {"spot": 42.5, "rate": 0.093, "vol": 0.37, "dividend_yield": 0.06}
NOT_FELLER = {"spot": 100.0, "strike": 100.0, "rate": 0.04}
NOT_FELLER |= {"v0": 0.0348, "kappa": 1.15, "theta": 0.0348, "xi": 0.39, "rho": -0.64}
both_kinds = pytest.mark.parametrize("kind", ["put", "call"])


def test_bermudan_put_and_its_greeks():
    greeks = references.bumped_greeks(solvers.bermudan_vanilla, times=equally_spaced(1.0, 50), **PUT)
    expected = (4.4778111, -0.6958605, 0.086705, 10.9550048, -10.4909394, -0.4756669)  # grid quadrature
    assert greeks.value == pytest.approx(expected[0], rel=0.01 * BP)
    assert greeks == pytest.approx(expected, rel=BP)


@both_kinds
def test_term_structures_enter_a_european_through_their_means(kind):
    curves = {"rate": Piecewise((0.3,), (0.02, 0.08)), "vol": Piecewise((0.6,), (0.5, 0.2))}
    curves |= {"dividend_yield": Piecewise((0.5, 2.0), (0.0, 0.04, 9.0))}
    value = solvers.bermudan_vanilla(times=[0.1, 0.45, 1.0], start=1.0, kind=kind, **PAPER | curves)
    means = {"rate": 0.062, "vol": math.sqrt(0.166), "dividend_yield": 0.02}
    assert value == pytest.approx(black_scholes(maturity=1.0, kind=kind, **PAPER | means), rel=0.01 * BP)


def test_theta_holds_every_date_and_so_obeys_the_pricing_equation():
    terms = PAPER | {"vol": Piecewise((0.4,), (0.3, 0.5)), "cash_dividends": [(0.6, 3.0)], "start": 0.5}
    greeks = references.bumped_greeks(solvers.bermudan_vanilla, times=[0.25, 0.5, 0.75, 1.0], **terms)
    expected = 0.1 * (greeks.value - 100 * greeks.delta) - 0.3**2 * 100**2 * greeks.gamma / 2
    assert greeks.theta == pytest.approx(expected, rel=BP)


# Grid quadrature.
@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"payoff": lambda s: (100 - s) * (s > 80) * (s < 95), "breaks": (80, 95)}, 7.406222),
        ({"payoff": lambda s: 100 - s, "upper": 115.0}, 7.140795),
        ({"payoff": lambda s: 100 - s, "lower": 75.0}, 7.7678517),
        ({"payoff": lambda s: abs(s - 100), "breaks": (100,), "dividend_yield": 0.06}, 19.0462154),
    ],
)
def test_ranges_barriers_and_straddles(terms, expected):
    value = solvers.bermudan(spot=100.0, rate=0.05, vol=0.25, times=equally_spaced(1.0, 20), **terms)
    assert value == pytest.approx(expected, rel=0.1 * BP)


def test_digital_at_the_median_matches_sparre_andersen():
    # A symmetric walk stays positive for n steps with probability C(2n, n) / 4**n.
    market = {"spot": 100.0, "rate": 0.0, "vol": 0.2, "dividend_yield": -0.02}
    value = solvers.bermudan(payoff=lambda s: s < 100, breaks=(100,), times=equally_spaced(1.0, 20), **market)
    assert value == pytest.approx(1 - math.comb(40, 20) / 4**20, rel=0.1 * BP)


def test_exercise_and_holding_tie_on_the_boundary():
    times = equally_spaced(1.0, 10)
    boundary = solvers.bermudan_boundary(times=times, **PUT)
    hold = solvers.bermudan_vanilla(times=times[4:] - times[3], **PUT | {"spot": boundary[3]})
    assert hold == pytest.approx(40 - boundary[3], rel=0.01 * BP)
    assert boundary[-1] == pytest.approx(40.0)
    assert np.isnan(solvers.bermudan_boundary(times=times, kind="call", **PUT)[:-1]).all()


def test_european_with_jumps_matches_mertons_series():
    jumps = Jumps(intensity=1.0, mean=-0.2, std=0.3)
    growth = jumps.mean + jumps.std**2 / 2

    def given(count):
        spot = 100 * math.exp(count * growth - math.expm1(growth))
        return black_scholes(maturity=1.0, **PAPER | {"spot": spot, "vol": math.sqrt(0.16 + count * 0.09)})

    value = solvers.bermudan_vanilla(times=[0.3, 1.0], start=1.0, jumps=jumps, **PAPER)
    assert value == pytest.approx(sum(poisson.pmf(n, 1.0) * given(n) for n in range(30)), rel=0.01 * BP)


def test_bermudan_with_jumps():
    terms = PAPER | {"rate": 0.05, "vol": 0.15, "jumps": Jumps(0.1, -0.9, 0.45)}
    value = solvers.bermudan_vanilla(times=equally_spaced(0.25, 25), **terms)
    assert value == pytest.approx(3.2360182, rel=0.1 * BP)  # grid quadrature


def test_call_is_exercised_before_a_dividend_on_the_same_date():
    terms = PAPER | {"rate": 0.06, "vol": 0.3, "kind": "call", "cash_dividends": [(0.5, 7.0)]}
    # QuantLib 1.44's American, which is only ever exercised just before the dividend or at maturity.
    assert solvers.bermudan_vanilla(times=[0.5, 1.0], **terms) == pytest.approx(11.6564543, rel=0.1 * BP)


@pytest.mark.parametrize("dividend", [5.0, 60.0])
def test_dividend_between_dates_drops_the_spot_at_most_to_zero(dividend):
    def after(z):
        spot = max(100 * math.exp(0.02 * 0.5 + 0.4 * math.sqrt(0.5) * z) - dividend, 1e-12)
        return norm.pdf(z) * black_scholes(maturity=0.5, **PAPER | {"spot": spot})

    value = solvers.bermudan_vanilla(times=[1.0], cash_dividends=[(0.5, dividend)], **PAPER)
    assert value == pytest.approx(math.exp(-0.05) * quad(after, -9, 9, limit=200)[0], rel=0.1 * BP)


# QuantLib 1.44.
@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        (PUT, 4.4866744),
        (PUT | {"rate": -0.012}, 5.7950806),
        (PAPER | {"rate": 0.0, "vol": 0.3, "dividend_yield": 0.04, "kind": "call"}, 10.228533),
        ({"spot": 171.3, "strike": 172.7, "rate": 0.021, "vol": 0.41, "dividend_yield": 0.069}, 31.5814617),
    ],
)
def test_american(terms, expected):
    assert solvers.american(maturity=1.0, **terms) == pytest.approx(expected, rel=0.1 * BP)


@pytest.mark.slow
@both_kinds
def test_american_greeks_are_the_limit_of_bermudan_ones(kind):
    terms = PAPER | {"dividend_yield": 0.08, "kind": kind}
    coarse, fine = (
        np.array(
            references.bumped_greeks(solvers.bermudan_vanilla, times=equally_spaced(0.5, dates), **terms)
        )
        for dates in (32, 64)
    )
    assert references.american_greeks(maturity=0.5, **terms) == pytest.approx(2 * fine - coarse, rel=5 * BP)


def test_american_gamma_jumps_at_the_boundary():
    def greeks(spot):
        return references.american_greeks(maturity=1.0, **PUT | {"spot": spot})

    assert greeks(32.914) == pytest.approx((40 - 32.914, -1, 0, 0, 0, 0))
    # Theta vanishes on the boundary, so the pricing equation gives gamma just outside it.
    assert greeks(32.915).gamma == pytest.approx(2 * 0.06 * 40 / (0.2 * 32.915) ** 2, rel=BP)


# Grid quadrature.
@pytest.mark.slow
@pytest.mark.parametrize(("average", "expected"), [("geometric", 6.2359114), ("arithmetic", 5.9953913)])
def test_the_papers_asian_puts(average, expected):
    value = solvers.bermudan_asian(times=equally_spaced(0.5, 100), average=average, **PAPER)
    assert value == pytest.approx(expected, rel=BP)


def test_asian_with_past_fixings():
    terms = {"spot": 100.6, "strike": 107.7, "rate": 0.053, "vol": 0.24, "dividend_yield": 0.046}
    value = solvers.bermudan_asian(times=equally_spaced(1.3, 12), past=(106.6, 97.6, 102.6), **terms)
    assert value == pytest.approx(9.4868645, rel=BP)  # grid quadrature


@pytest.mark.slow
def test_asian_call_greeks():
    terms = {"spot": 29.2, "strike": 26.5, "rate": 0.114, "vol": 0.44, "dividend_yield": 0.002}
    times = equally_spaced(0.5, 24)
    greeks = references.bermudan_asian_greeks(times=times, kind="call", average="geometric", **terms)
    expected = (4.3927632, 0.9210431, 0.0786572, 3.372624, 2.6643408)  # grid quadrature
    assert greeks[:5] == pytest.approx(expected, rel=10 * BP)


@both_kinds
def test_european_geometric_asian(kind):
    times = equally_spaced(2.0, 12)
    value = solvers.bermudan_asian(times=times, start=2.0, average="geometric", kind=kind, **PAPER)
    assert value == pytest.approx(geometric_asian(maturity=2.0, dates=12, kind=kind, **PAPER), rel=0.1 * BP)


def test_bermudan_lookback():
    value = solvers.bermudan_lookback_put(times=equally_spaced(1.1, 50), **LOOKBACK)
    assert value == pytest.approx(11.820997, rel=0.1 * BP)  # grid quadrature


def test_lookback_with_one_date_is_a_put_struck_at_the_maximum():
    value = solvers.bermudan_lookback_put(times=[1.0], past=(47.0, 41.0), **LOOKBACK)
    assert value == pytest.approx(black_scholes(strike=47.0, maturity=1.0, **LOOKBACK), rel=0.01 * BP)


@pytest.mark.slow
def test_american_lookback_is_the_limit_of_bermudan_ones():
    dates = np.array([25, 50, 100, 200, 400])
    values = [solvers.bermudan_lookback_put(times=equally_spaced(1.1, count), **LOOKBACK) for count in dates]
    limit = np.polyfit(dates**-0.5, values, 4)[-1]
    assert references.american_lookback_put(maturity=1.1, **LOOKBACK) == pytest.approx(limit, rel=0.1 * BP)


@pytest.mark.slow
def test_heston_american():
    market = {"rate": 0.1, "v0": 0.0625, "kappa": 5.0, "theta": 0.16, "xi": 0.9, "rho": 0.1}
    result = solvers.heston_american(spot=10.0, strike=10.0, maturity=0.25, **market)
    assert result.value == pytest.approx(0.520038, rel=BP)  # Ikonen and Toivanen


@pytest.mark.slow
def test_heston_bermudan_without_the_feller_condition():
    result = solvers.heston_bermudan(times=equally_spaced(0.25, 10), **NOT_FELLER)
    assert result.value == pytest.approx(3.1986912, rel=BP)  # QuantLib 1.44, finite differences


@pytest.mark.slow
def test_heston_formula_far_from_the_feller_condition():
    terms = NOT_FELLER | {"v0": 0.04, "theta": 0.04, "kappa": 0.5, "xi": 1.0, "rho": -0.9}
    expected = 3.6043639962  # QuantLib 1.44, analytic
    assert references.heston_european(maturity=1.0, **terms) == pytest.approx(expected, abs=1e-9)
    assert solvers.heston_bermudan(times=[1.0], **terms).value == pytest.approx(expected, rel=BP)


@pytest.mark.slow
@both_kinds
def test_heston_grid_matches_the_formula_in_delta_and_gamma(kind):
    terms = NOT_FELLER | {"dividend_yield": 0.02, "kind": kind}
    down, value, up = (
        references.heston_european(maturity=0.5, **terms | {"spot": spot}) for spot in (99.99, 100.0, 100.01)
    )
    expected = (value, (up - down) / 0.02, (up - 2 * value + down) / 0.01**2)
    assert solvers.heston_bermudan(times=[0.5], **terms) == pytest.approx(expected, rel=BP)


def test_bermudan_swaption():
    swap = {"fixed_rate": 0.011, "end": 5.0, "period": 0.5, "notional": 100.0}
    model = {"discount": lambda t: math.exp(-0.01 * t), "mean_reversion": 0.03, "vol": 0.01}
    value = solvers.bermudan_swaption(times=np.arange(1.0, 5.0, 0.5), **swap, **model)
    assert value == pytest.approx(1.8892967, rel=0.1 * BP)  # QuantLib 1.44


@pytest.mark.parametrize(("kind", "sign"), [("payer", 1), ("receiver", -1)])
def test_european_swaption_on_a_sloped_curve_matches_jamshidian(kind, sign):
    def discount(time):
        return np.exp(-(0.01 + 0.003 * time) * time)

    dates = np.arange(3.0, 11.0)
    coupons = (0.04 + (dates == 10)) * discount(dates)
    stds = 0.012 * math.sqrt(-math.expm1(-0.4) / 0.2) * -np.expm1(-0.1 * (dates - 2)) / 0.1
    par = brentq(lambda z: coupons @ np.exp(-stds * z - stds**2 / 2) - discount(2.0), -9, 9)
    expected = sign * (discount(2.0) * norm.cdf(-sign * par) - coupons @ norm.cdf(-sign * (par + stds)))
    swap = {"fixed_rate": 0.04, "end": 10.0, "period": 1.0, "kind": kind}
    value = solvers.bermudan_swaption(discount=discount, mean_reversion=0.1, vol=0.012, times=[2.0], **swap)
    assert value == pytest.approx(expected, rel=0.01 * BP)


@pytest.mark.parametrize(
    ("solver", "terms", "message"),
    [
        (solvers.bermudan_vanilla, {"times": [0.0, 1.0]}, "after today"),
        (solvers.bermudan_vanilla, {"times": [1.0], "start": 2.0}, "start"),
        (solvers.bermudan_vanilla, {"times": [1.0], "vol": 0.0}, "vol"),
        (solvers.bermudan_vanilla, {"times": [1e-8, 1.0]}, "too little variance"),
        (solvers.bermudan_asian, {"times": [1.0], "average": "harmonic"}, "average"),
        (solvers.american, {"maturity": 1.0, "rate": -0.005, "dividend_yield": -0.05}, "two exercise"),
    ],
)
def test_what_cannot_be_priced_is_refused(solver, terms, message):
    with pytest.raises(ValueError, match=message):
        solver(**PUT | terms)
