"""The solver on a grid, against the integral equation of the boundary and against quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import solvers
from agreement import near, slope
from solvers.american import value_delta_gamma

import jamc
from jamc.reference import black_scholes, finite_differences

PUT = {"spot": 100.0, "strike": 105.0, "rate": 0.05, "vol": 0.25, "maturity": 1.0, "dividend_yield": 0.01}
DIVIDENDS = [(0.2, 2.0), (0.75, 3.0)]


@pytest.fixture(autouse=True)
def _in_float64():
    with jax.enable_x64(True):
        yield


def in_continuous_time(ex_dates=(), maturity=1.0, **terms):
    """From Bermudans, whose values converge at first and at one and a half order."""
    values = [
        solvers.bermudan_vanilla(times=np.union1d(solvers.equally_spaced(maturity, n), ex_dates), **terms)
        for n in (100, 200, 400)
    ]
    early, late = 2 * values[1] - values[0], 2 * values[2] - values[1]
    return late + (late - early) / (2**1.5 - 1)


def test_random_americans_are_within_a_few_of_their_errors():
    rng, count = np.random.default_rng(0), 150
    maturity, vol = np.exp(rng.uniform(np.log([0.01, 0.08]), np.log([5.0, 1.2]), (count, 2))).T
    terms = {
        "spot": np.full(count, 100.0),
        "strike": 100 * np.exp(rng.uniform(-2.5, 2.5, count) * vol * maturity**0.5),
        "rate": rng.uniform(0.001, 0.1, count),
        "vol": vol,
        "maturity": maturity,
        "dividend_yield": rng.uniform(0.0, 0.08, count),
        "kind": rng.choice(["put", "call"], count),
    }
    value, delta, gamma = np.transpose(
        [value_delta_gamma(*row, resolution=0.5) for row in zip(*terms.values(), strict=True)]
    )
    found = finite_differences(**terms)
    misses = np.abs(found.value - value) / (found.error + 1e-9)
    assert misses.max() < 3 and 0.01 < np.median(misses[found.error > 1e-9]) < 0.5
    assert np.all(found.error < 2e-4 * 100 * vol * maturity**0.5)
    assert np.abs(found.delta - delta).max() < 2e-3
    assert np.quantile(np.abs(found.gamma - gamma) * 100 * vol * maturity**0.5, 0.95) < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["put", "call"])
def test_cash_dividends_with_curves(kind):
    curves = {"rate": jamc.Curve([0.5, 1.0], [0.02, 0.04]), "vol": jamc.Curve([0.4, 1.0], [0.3, 0.25])}
    pieces = {
        "rate": solvers.Piecewise((0.5,), (0.02, 0.06)),
        "vol": solvers.Piecewise((0.4,), (0.3, (0.0265 / 0.6) ** 0.5)),
    }
    terms = {"spot": 100.0, "strike": 98.0, "kind": kind, "cash_dividends": DIVIDENDS}
    for dates in (1, 4):
        found = finite_differences(**terms, **curves, maturity=1.0, dates=dates)
        true = solvers.bermudan_vanilla(**terms, **pieces, times=solvers.equally_spaced(1.0, dates))
        assert abs(found.value - true) < found.error < 1e-4 * true
    found = finite_differences(**terms, **curves, maturity=1.0)
    true = in_continuous_time([0.2, 0.75], **terms, **pieces)
    assert found.value == near(true, rel=3e-5) and found.error < 1e-4 * true


@pytest.mark.slow
def test_a_dividend_after_expiry_changes_nothing_and_one_today_comes_after_exercise():
    terms = PUT | {"kind": ["put", "call"], "strike": [105.0, 60.0]}
    late = finite_differences(**terms, cash_dividends=[(1.0, 5.0), (3.0, 500.0)])
    assert np.all(np.abs(late.value - finite_differences(**terms).value) < late.error)
    today = finite_differences(**terms, cash_dividends=[(0.0, 5.0), (3.0, 1.0)])
    assert abs(today.value[0] - solvers.american(**PUT | {"spot": 95.0})) < today.error[0]
    assert (today.value[1], today.delta[1]) == (40.0, 1.0)


@pytest.mark.slow
@pytest.mark.parametrize("spot", [30.0, 45.0, 70.0, 100.0])
def test_negative_rates_that_give_two_boundaries(spot):
    terms = {"spot": spot, "strike": 100.0, "rate": -0.02, "dividend_yield": -0.05, "vol": 0.12}
    found, true = finite_differences(**terms, maturity=3.0), in_continuous_time(maturity=3.0, **terms)
    assert abs(found.value - max(true, 100 - spot)) < 3 * found.error + 2e-5
    assert found.error < 1e-3 and found.value > black_scholes(**terms, maturity=3.0) + 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"rate": 0.25, "vol": 0.02},
        {"rate": 0.1, "vol": 0.04, "maturity": 5.0},
        {"rate": -0.02, "vol": 2.9, "maturity": 30.0},
    ],
)
def test_the_error_owns_up_to_extremes(changes):
    terms = PUT | {"strike": 100.0, "dividend_yield": 0.0} | changes
    found = finite_differences(**terms)
    assert abs(found.value - solvers.american(**terms)) < found.error <= found.value


@pytest.mark.slow
def test_slopes_in_float32_and_no_second_ones():
    def value(terms):
        return finite_differences(**terms).value

    with jax.enable_x64(False):
        found, slopes = finite_differences(**PUT), jax.grad(value)(PUT)
        second = jax.jacfwd(jax.jacfwd(lambda vol: value(PUT | {"vol": vol})))(0.25)
        of_delta = jax.jacfwd(lambda vol: finite_differences(**PUT | {"vol": vol}).delta)(0.25)
    assert found.value.dtype == np.float32 and found.value == near(solvers.american(**PUT), rel=2e-5)
    for name, at in PUT.items():
        true = slope(lambda x, name=name: solvers.american(**PUT | {name: x}), at, 1e-3 * at)
        assert slopes[name] == near(true, rel=1e-3), name
    assert found.theta == near(-slopes["maturity"], rel=2e-3) and np.isnan(second) and np.isnan(of_delta)


def test_no_time_no_volatility_and_a_bad_lane():
    @jax.vmap
    def solved(maturity, vol):
        return finite_differences(**PUT | {"maturity": maturity, "vol": vol, "dividend_yield": 0.1})

    found = solved(jnp.array([0.0, 1.0, 1.0]), jnp.array([0.25, 0.0, -0.25]))
    assert found.value[:2] == near([5.0, 105 * np.exp(-0.05) - 100 * np.exp(-0.1)], abs=1e-7)
    assert (found.delta[0], found.gamma[0]) == (-1, 0) and np.isnan(jax.tree.leaves(found))[:, 2].all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"spot": [100.0, -1.0]}, "spot must be positive"),
        ({"vol": np.nan}, "vol must be finite"),
        ({"vol": jamc.Curve([0.5, 1.0], [0.4, 0.2])}, "total variance never falls"),
        ({"strike": jamc.Curve([1.0], [100.0])}, "only rate, vol and dividend_yield"),
        ({"strike": [90.0, 100.0], "maturity": [1.0, 2.0, 3.0]}, "must broadcast"),
        ({"kind": "straddle"}, "kind must be"),
        ({"dates": 0}, "dates must be a whole number"),
        ({"resolution": 0}, "resolution must be"),
        ({"cash_dividends": [0.5, 1.0]}, "pairs"),
        ({"cash_dividends": [(0.5, 90.0)]}, "worth at most 75%"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        finite_differences(**PUT | changes)
