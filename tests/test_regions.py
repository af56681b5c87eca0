"""Exercise regions in several pieces, and payoffs that jump."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import references
import solvers
from agreement import GREEKS, assert_agrees, mean_of, slope

import jamc
from jamc import Bermudan, BlackScholes, DigitalPut, KnockOut, Option, Payoff, Put, Within

KEY = jax.random.key(0)
MARKET = {"spot": 100.0, "rate": 0.05, "vol": 0.25, "dividend_yield": 0.03}
MODEL, DATES, TIMES = BlackScholes(**MARKET), Bermudan(1.0, 8), solvers.equally_spaced(1.0, 8)


def put(s):
    return np.maximum(100 - s, 0)


CASES = {
    "within": (
        Within(Put(100.0), 80.0, 95.0),
        {"payoff": lambda s: put(s) * (s > 80) * (s < 95), "breaks": (80.0, 95.0)},
    ),
    "knock-out": (
        KnockOut(Put(100.0), 75.0, 115.0),
        {"payoff": put, "breaks": (100.0,), "lower": 75.0, "upper": 115.0},
    ),
    "straddle": (
        Payoff(lambda s: jnp.abs(s - 110.0)),
        {"payoff": lambda s: abs(s - 110), "breaks": (110.0,)},
    ),
    "formula with steps": (
        Payoff(lambda s: jnp.where(s < 85.0, 10.0, jnp.where(s > 120.0, s - 112.0, 1.0))),
        {
            "payoff": lambda s: np.where(s < 85, 10.0, np.where(s > 120, s - 112, 1.0)),
            "breaks": (85.0, 120.0),
        },
    ),
}


# Some Greeks pass through zero here, so their errors are held to the scale of a plain option's.
LARGEST_ERRORS = dict(zip(GREEKS, (0.01, 0.0075, 0.0015, 0.6, 0.6, 0.3), strict=True))


@functools.cache
def ours_and_exact(name):
    payoff, terms = CASES[name]
    exact = references.bumped_greeks(solvers.bermudan, times=TIMES, **terms, **MARKET)
    # A range has a jump at either end on every date, and each path visits only two of them.
    method = jamc.Method(paths=2**19) if name == "within" else None
    return jamc.greeks(KEY, Option(payoff, DATES), MODEL, method=method), exact


@pytest.mark.slow
@pytest.mark.parametrize(("name", "greek"), list(itertools.product(CASES, GREEKS)))
def test_price_and_greeks(name, greek):
    estimate, exact = (getattr(risk, greek) for risk in ours_and_exact(name))
    assert_agrees(estimate, exact, sharp_to=LARGEST_ERRORS[greek] / abs(exact))


@pytest.mark.slow
def test_the_gradient_in_where_a_payoff_jumps():
    def exact(strike=85.0, cash=10.0):
        return solvers.bermudan(payoff=lambda s: cash * (s < strike), breaks=(strike,), times=TIMES, **MARKET)

    gradient = jax.jit(jax.grad(lambda payoff, key: jamc.price(key, Option(payoff, DATES), MODEL).value))
    runs = [gradient(DigitalPut(85.0, 10.0), key) for key in jax.random.split(KEY, 8)]
    assert_agrees(mean_of([run.strike for run in runs]), slope(exact, 85.0, 0.1), sharp_to=0.01)
    assert_agrees(mean_of([run.cash for run in runs]), exact() / 10, sharp_to=2e-3)


@pytest.mark.slow
def test_a_jump_in_a_running_extreme():
    option = Option(jamc.DigitalCall(120.0, 10.0, on=jamc.Maximum()), DATES)
    risk = jamc.greeks(KEY, option, MODEL)
    # Exercise comes on the first date above the strike, as it does for a digital on the spot.
    terms = {"payoff": lambda s: 10.0 * (s > 120), "breaks": (120.0,), "times": TIMES, **MARKET}
    exact = references.bumped_greeks(solvers.bermudan, **terms)
    for name, sharp_to in (("value", 1.5e-3), ("delta", 0.01), ("gamma", 0.05), ("vega", 0.01)):
        assert_agrees(getattr(risk, name), getattr(exact, name), sharp_to=sharp_to)
