"""Several assets."""

import jax
import numpy as np
import pytest
import references
import solvers
from agreement import assert_agrees, near, slope

import jamc
from jamc import Bermudan, BlackScholes, Call, Method, Option, Put

KEY = jax.random.key(0)
TIMES = solvers.equally_spaced(1.0, 6)


def test_deltas_and_the_gamma_matrix_of_a_geometric_basket():
    spots, vols = np.array([90.0, 100.0, 115.0]), np.array([0.2, 0.3, 0.4])
    correlation = np.array([[1, 0.6, 0.2], [0.6, 1, -0.1], [0.2, -0.1, 1]])
    # The geometric mean is one lognormal asset.
    variance, mean = vols @ correlation @ vols / 9, np.exp(np.log(spots).mean())
    terms = {"spot": mean, "vol": variance**0.5, "dividend_yield": (np.mean(vols**2) - variance) / 2}
    exact = references.bumped_greeks(solvers.bermudan_vanilla, strike=100.0, rate=0.08, times=TIMES, **terms)
    lean = mean / 3 / spots
    gamma = (exact.gamma + exact.delta / mean) * np.outer(lean, lean) - np.diag(exact.delta * lean / spots)

    option = Option(Put(100.0, jamc.GeometricBasket()), Bermudan(1.0, 6))
    risk = jamc.greeks(
        KEY,
        option,
        BlackScholes(spots, 0.08, vols, correlation=correlation),
        method=Method(paths=2**18, fit_paths=2**17),
    )
    assert_agrees(risk.value, exact.value, sharp_to=4e-4)
    assert_agrees(risk.delta, exact.delta * lean, sharp_to=4e-3)
    assert_agrees(risk.gamma, gamma, sharp_to=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0.4, -1.0])
def test_a_spread_is_an_exchange_option(correlation):
    def exact(rho):
        # With the second asset as numeraire this is a call on the first.
        vol = np.sqrt(0.3**2 + 0.2**2 - 2 * rho * 0.3 * 0.2)
        terms = {"spot": 100.0, "strike": 95.0, "rate": 0.01, "dividend_yield": 0.08, "kind": "call"}
        return solvers.bermudan_vanilla(vol=vol, times=TIMES, **terms)

    option = Option(Call(0.0, jamc.Basket([1, -1])), Bermudan(1.0, 6))

    def value(rho):
        result = jamc.price(
            KEY, option, BlackScholes([100, 95], 0.05, [0.3, 0.2], [0.08, 0.01], correlation=rho)
        )
        return result.value, result

    sensitivity, result = jax.grad(value, has_aux=True)(correlation)
    assert_agrees(result, exact(correlation), sharp_to=5e-4)
    if abs(correlation) < 1:
        assert sensitivity == near(slope(exact, correlation, 1e-3), rel=0.01)
    else:
        assert np.isnan(sensitivity)
        twins = BlackScholes([100, 100], 0.05, [0.3, 0.3], [0.0, 0.0], correlation=1.0)
        assert jamc.price(KEY, option, twins).value < 1e-4


@pytest.mark.slow
def test_an_american_put_on_the_best_is_exercised_along_a_ridge():
    market = {"spot": [100.0, 100.0], "rate": 0.05, "vol": 0.25, "correlation": 0.3}
    exact = references.two_asset_option(strike=100.0, times=[1.0], american=True, **market)
    option, method = (
        Option(Put(100.0, jamc.BestOf()), jamc.American(1.0)),
        Method(paths=2**15, fit_paths=2**14, training_steps=0),
    )
    assert_agrees(jamc.price(KEY, option, BlackScholes(**market), method=method), exact, sharp_to=3e-3)


def test_the_max_call_lands_in_the_published_interval():
    # Becker, Cheridito and Jentzen (2019), 95% interval for five assets.
    option, method = Option(Call(100.0, jamc.BestOf()), Bermudan(3.0, 9)), Method(paths=2**19)
    result = jamc.price(KEY, option, BlackScholes(np.full(5, 100.0), 0.05, 0.2, 0.1), method=method)
    assert 26.138 <= result.value <= 26.174 and result.stderr < 0.01


@pytest.mark.slow
def test_the_network_learns_which_asset_leads():
    option = Option(Call(100.0, jamc.BestOf()), Bermudan(3.0, 9))
    model = BlackScholes(np.full(5, 100.0), 0.05, np.linspace(0.08, 0.4, 5), 0.1)
    trained, untrained = (
        jamc.price(KEY, option, model, method=Method(paths=2**19, training_steps=steps))
        for steps in (None, 0)
    )
    assert trained.value - untrained.value > 4 * np.hypot(trained.stderr, untrained.stderr)
