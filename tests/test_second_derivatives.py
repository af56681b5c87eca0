"""Whole Hessians, against differences of independent solvers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import references
import solvers
from agreement import mean_of, near

import jamc
from jamc import Bermudan, BlackScholes, Method, Option, Put

KEY, QUARTERS = jax.random.key(0), np.arange(1, 5) / 4
# What a central difference of the library's length leaves, as the manual states it.
BIAS = 0.01


def differences(function, at, steps):
    """The Hessian, from the second difference along each axis and each pair of them."""
    at, moves = np.array(at), np.diag(steps)
    centre = function(*at)
    bend = np.zeros(moves.shape)
    for i, j in zip(*np.triu_indices(len(at)), strict=True):
        move = moves[i] + (i != j) * moves[j]
        bend[i, j] = bend[j, i] = function(*at + move) + function(*at - move) - 2 * centre
    own = np.diag(bend)
    return np.where(np.eye(len(at)), bend, (bend - own - own[:, None]) / 2) / np.outer(steps, steps)


def hessians(terms, at, runs=12, method=None, boundary=None):
    def value(x, key):
        return jamc.price(key, *terms(*x), method=method, boundary=boundary).value

    hessian = jax.jit(jax.hessian(value))
    return mean_of([hessian(jnp.array(at), key) for key in jax.random.split(KEY, runs)])


def assert_hessian(found, true, *, sharp_to):
    """A mixed entry may be near zero, so its error is measured against the two diagonal ones."""
    scale = np.sqrt(np.abs(np.outer(np.diag(true), np.diag(true))))
    assert np.all(found.stderr < sharp_to * scale), found
    assert np.all(np.abs(found.value - true) < 4 * found.stderr + BIAS * np.abs(true)), (found, true)


def put(spot, rate, vol, strike):
    return Option(Put(strike), Bermudan(1.0, 4)), BlackScholes(spot, rate, vol)


PUT = [100.0, 0.06, 0.2, 110.0]


def test_a_put():
    def true(spot, rate, vol, strike):
        return solvers.bermudan_vanilla(spot=spot, rate=rate, vol=vol, strike=strike, times=QUARTERS)

    true = differences(true, PUT, [0.1, 5e-4, 1e-3, 0.1])
    assert_hessian(hessians(put, PUT, runs=32), true, sharp_to=0.01)


@pytest.mark.slow
def test_a_frozen_rule_has_its_own_curvature():
    boundary = jamc.fit_boundary(KEY, *put(*PUT), method=Method(fit_paths=2**15))

    def value(rate, vol):
        return float(jamc.value(KEY, *put(100.0, rate, vol, 110.0), boundary, method=Method(paths=2**22)))

    own = differences(value, [0.06, 0.2], [0.006, 0.008])
    found = hessians(lambda rate, vol: put(100.0, rate, vol, 110.0), [0.06, 0.2], boundary=boundary)
    np.testing.assert_allclose(found.value, own, atol=0.03 * np.abs(own).max())
    assert own[1, 1] < 0


@pytest.mark.slow
def test_an_asian():
    def terms(rate, vol):
        return Option(Put(110.0, jamc.Average()), Bermudan(1.0, 4)), BlackScholes(100.0, rate, vol)

    def true(rate, vol):
        return solvers.bermudan_asian(spot=100.0, strike=110.0, rate=rate, vol=vol, times=QUARTERS)

    true = differences(true, [0.06, 0.2], [0.005, 0.008])
    assert_hessian(hessians(terms, [0.06, 0.2]), true, sharp_to=0.03)


@pytest.mark.slow
def test_a_heston_put():
    fixed = {"spot": 100.0, "kappa": 1.5, "theta": 0.05, "xi": 0.5, "rho": -0.7}

    def terms(rate, v0):
        return Option(Put(105.0), Bermudan(1.0, 4)), jamc.Heston(rate=rate, v0=v0, **fixed, substeps=4)

    def true(rate, v0):
        return solvers.heston_bermudan(strike=105.0, times=QUARTERS, rate=rate, v0=v0, **fixed).value

    true = differences(true, [0.05, 0.05], [0.005, 0.005])
    found = hessians(terms, [0.05, 0.05], method=Method(paths=2**14, fit_paths=2**14))
    assert_hessian(found, true, sharp_to=0.03)


@pytest.mark.slow
def test_a_callable_note_with_a_barrier():
    def terms(vol, coupon):
        touched = jamc.Ever(jamc.Spot() <= 75.0, times=QUARTERS)
        note = jamc.Contract(
            jamc.Pay(coupon, QUARTERS),
            jamc.IssuerRight(100.0, Bermudan.at(QUARTERS[:-1])),
            jamc.Pay(jamc.where(touched, jamc.Spot().clip(max=100.0), 100.0), QUARTERS[-1:]),
        )
        return note, BlackScholes(100.0, 0.03, vol)

    def true(vol, coupon):
        terms = {"times": QUARTERS, "watched": QUARTERS, "barrier": 75.0, "call_price": 100.0}
        return references.barrier_note(
            spot=100.0, rate=0.03, vol=vol, dividend_yield=0.0, coupon=coupon, **terms
        )

    true = differences(true, [0.22, 2.0], [0.003, 0.02])
    found = hessians(terms, [0.22, 2.0], method=Method(paths=2**15, fit_paths=2**16))
    assert_hessian(found, true, sharp_to=0.05)


@pytest.mark.slow
def test_a_whole_model_with_a_correlation_matrix_and_a_parameter_on_its_edge():
    option = Option(jamc.Call(0.0, jamc.Basket([1.0, -1.0])), jamc.European(1.0))
    model = BlackScholes(
        [100.0, 95.0],
        0.03,
        [0.2, 0.05],
        cash_dividends=[(0.5, 0.0, 0.0)],
        correlation=np.array([[1.0, 0.4], [0.4, 1.0]]),
    )

    def true(first, second, correlation):
        return references.black(100.0, 95.0, first**2 + second**2 - 2 * correlation * first * second, 1)

    hessian = jax.jit(
        jax.hessian(lambda m, key: jamc.price(key, option, m, method=Method(paths=2**16)).value)
    )
    runs = [hessian(model, key) for key in jax.random.split(KEY, 24)]
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(runs))

    def in_three(h):
        # Each of the matrix's two entries has half of the slope.
        column, row = 2 * h.vol.correlation[:, 0, 1:], 2 * h.correlation.vol[1, :1]
        return np.block([[h.vol.vol, column], [row, 4 * h.correlation.correlation[0, 1, 1:, :1]]])

    true = differences(true, [0.2, 0.05, 0.4], [1e-3] * 3)
    assert_hessian(mean_of(list(map(in_three, runs))), true, sharp_to=0.03)
    assert min(run.cash_dividends.cash_dividends[0, 1, 0, 1] for run in runs) > 0


@pytest.mark.slow
def test_every_mode_gives_the_same_product_and_the_third_order_is_nan():
    def value(x):
        return jamc.price(KEY, *put(x[0], 0.06, x[1], 110.0)).value

    at, direction = jnp.array([100.0, 0.2]), jnp.array([-30.0, 1.0])

    def forward(x):
        return jax.jvp(jax.grad(value), (x,), (direction,))[1]

    product, third = jax.jit(lambda x: jax.jvp(forward, (x,), (x,)))(at)
    assert jax.jit(jax.grad(lambda x: jax.grad(value)(x) @ direction))(at) == near(product, rel=1e-2)
    assert np.isnan(third).all()
