"""JAX manners: differentiation, jit, vmap, precision, export and bad lanes."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import solvers
from agreement import assert_agrees, mean_of, near, slope

import jamc
from jamc import Bermudan, BlackScholes, Option, Put

KEY = jax.random.key(0)
KEYS = jax.random.split(KEY, 32)
TERMS = {"spot": 38.0, "strike": 40.0, "rate": 0.06, "vol": 0.3, "dividend_yield": 0.01, "maturity": 1.0}


def contract(spot, strike, rate, vol, dividend_yield, maturity):
    return Option(Put(strike), Bermudan(maturity, 10)), BlackScholes(spot, rate, vol, dividend_yield)


OPTION, MODEL = contract(**TERMS)


def exact(**changes):
    terms = TERMS | changes
    return solvers.bermudan_vanilla(times=solvers.equally_spaced(terms.pop("maturity"), 10), **terms)


def priced(key, **changes):
    return jamc.price(key, *contract(**TERMS | changes)).value


@pytest.fixture(scope="module")
def boundary():
    return jamc.fit_boundary(KEY, OPTION, MODEL)


def test_the_gradient_is_right_for_every_parameter():
    gradient = jax.jit(jax.grad(lambda terms, key: priced(key, **terms)))
    runs = [gradient(TERMS, key) for key in KEYS]
    for name, at in TERMS.items():
        expected = slope(lambda x, name=name: exact(**{name: x}), at, 1e-3 * at)
        assert_agrees(mean_of([run[name] for run in runs]), expected, sharp_to=2e-3)


@pytest.mark.slow
def test_forward_and_reverse_modes_agree(boundary):
    def value(model):
        return jamc.value(KEY, OPTION, model, boundary)

    reverse, forward = jax.grad(value)(MODEL), jax.jacfwd(value)(MODEL)
    for name in ("spot", "rate", "vol", "dividend_yield"):
        assert getattr(forward, name) == near(getattr(reverse, name), rel=1e-5)


@pytest.mark.slow
def test_gamma_is_the_same_in_reverse_over_reverse_and_in_greeks(boundary):
    def value(spot):
        return jamc.value(KEY, OPTION, dataclasses.replace(MODEL, spot=spot), boundary)

    risk = jamc.greeks(KEY, OPTION, MODEL, boundary=boundary)
    assert_agrees(risk.gamma, jax.grad(jax.grad(value))(38.0), sharp_to=0.02)


@pytest.mark.slow
def test_derivatives_of_greeks_are_nan_and_not_zero(boundary):
    def delta(spot):
        return jamc.greeks(KEY, OPTION, dataclasses.replace(MODEL, spot=spot), boundary=boundary).delta.value

    assert np.isnan(jax.jvp(delta, (38.0,), (1.0,))[1])


@pytest.mark.slow
def test_derivatives_of_a_results_other_figures_are_nan_and_leave_the_values_alone(boundary):
    def figures(vol):
        result = jamc.price(KEY, OPTION, dataclasses.replace(MODEL, vol=vol), boundary=boundary)
        return result.value, result.exercise_probability, result.in_sample

    vega, *others = jax.jvp(figures, (0.3,), (1.0,))[1]
    assert all(np.isnan(x).all() for x in others)
    assert jax.grad(lambda vol: jax.lax.map(figures, vol[None])[0][0])(jnp.array(0.3)) == near(vega, rel=1e-4)


@pytest.mark.slow
def test_no_gradient_flows_into_a_boundary():
    def in_sample(vol):
        return jamc.fit_boundary(KEY, OPTION, dataclasses.replace(MODEL, vol=vol)).in_sample

    assert jax.jvp(in_sample, (0.3,), (1.0,))[1] == 0


def test_a_key_fixes_the_result(boundary):
    first = priced(KEY)
    assert priced(KEY) == first and priced(jax.random.PRNGKey(0)) == first and priced(KEYS[1]) != first
    assert jamc.value(KEY, OPTION, MODEL, boundary) == near(first, rel=1e-5)


@pytest.mark.slow
def test_new_values_and_number_types_never_recompile(caplog):
    priced(KEY)
    changes = [{"maturity": 2}, {"spot": np.float64(40)}, {"vol": jnp.array(0.25)}, {"rate": np.int32(0)}]
    with jax.log_compiles():
        for change in changes:
            priced(KEY, **change)
        assert "_price" not in caplog.text
        jax.jit(lambda x: x + 1)(1.0)
    assert "Compiling" in caplog.text


@pytest.mark.slow
def test_a_bad_lane_gets_nan_and_a_status_and_spoils_no_other():
    def run(vol):
        def value(vol):
            result = jamc.price(KEY, *contract(**TERMS | {"vol": vol}))
            return result.value, result.status

        return jax.value_and_grad(value, has_aux=True)(vol)

    (values, status), vegas = jax.vmap(run)(jnp.array([0.3, -0.3, jnp.nan]))
    assert status.message == ["ok", "model.vol must be zero or more", "model.vol must be finite"]
    assert status.ok.tolist() == [True, False, False]
    assert values[0] == near(priced(KEY), rel=5e-5) and np.isfinite(vegas[0])
    assert np.isnan(values[1:]).all() and np.isnan(vegas[1:]).all()


@pytest.mark.slow
def test_another_schedule_gives_nan_under_a_trace(boundary):
    def result(maturity):
        return jamc.price(KEY, *contract(**TERMS | {"maturity": maturity}), boundary=boundary)

    moved = jax.jit(result)(2.0)
    assert np.isnan(moved.value) and "schedule" in moved.status.message


@pytest.mark.slow
def test_float64_follows_the_users_setting():
    with jax.enable_x64():
        risk = jamc.greeks(KEY, OPTION, MODEL)
    assert risk.gamma.value.dtype == jnp.float64 and priced(KEY).dtype == jnp.float32
    assert_agrees(risk.value, exact(), sharp_to=2e-4)
    assert_agrees(risk.delta, slope(lambda spot: exact(spot=spot), 38.0, 0.02), sharp_to=4e-3)
