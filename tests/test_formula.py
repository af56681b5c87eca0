"""`Payoff(fn)`, and a payoff that a user writes."""

import pickle
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import references
import solvers
from agreement import assert_agrees, near, slope
from scipy.stats import norm

import jamc
from jamc import American, Bermudan, BlackScholes, European, Method, Option, Payoff

KEY, SMALL = jax.random.key(0), Method(paths=2**14, fit_paths=2**12)
MARKET = {"spot": 100.0, "rate": 0.05, "vol": 0.25, "dividend_yield": 0.03}
MODEL = BlackScholes(**MARKET)


def test_a_formula_reads_what_it_closes_over_when_it_is_made():
    terms = {"strike": 100.0, "weights": np.array([1.0, 0.0])}

    def put(s):
        return (terms["strike"] - s) * jnp.sum(terms["weights"] * jnp.ones(2))

    first = Payoff(put)
    terms["strike"] = 110.0
    second = Payoff(put)
    terms["weights"][1] = 1.0
    third = Payoff(put)
    assert [payoff.fn(90.0) for payoff in (first, second, third)] == [10, 20, 40]
    assert len({first.fn, second.fn, third.fn, Payoff(put).fn}) == 3
    for payoff, strike in ((first, 100.0), (second, 110.0)):
        exact = jamc.reference.black_scholes(strike=strike, maturity=1.0, **MARKET)
        assert_agrees(
            jamc.price(KEY, Option(payoff, European(1.0)), MODEL, method=SMALL), exact, sharp_to=1e-3
        )


def root(s):
    return jnp.sum(np.array([0.1, 0.9]) * jnp.sqrt(s)[None])


@pytest.mark.slow
def test_a_formula_can_be_pickled_and_priced_in_either_precision():
    payoff = pickle.loads(pickle.dumps(Payoff(root)))
    with jax.enable_x64():
        assert payoff.fn(2.0) == near(2**0.5, rel=1e-15)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_formula_is_differentiable_in_what_it_closes_over_unless_that_may_move_a_jump():
    def value(strike, rebate):
        payoff = Payoff(lambda s: jnp.where(s < strike, strike - s, rebate))
        return jamc.price(KEY, Option(payoff, European(1.0)), MODEL, method=SMALL).value

    exact = slope(
        lambda strike: jamc.reference.black_scholes(strike=strike, maturity=1.0, **MARKET), 100.0, 0.01
    )
    gradient = jax.jit(jax.grad(value))
    assert gradient(100.0, 0.0) == near(exact, rel=1e-3)
    assert np.isnan(gradient(100.0, 5.0))


def chance_above(level, spot):
    return norm.cdf((np.log(spot / level) + 0.02 - 0.25**2 / 2) / 0.25)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fn", "levels"),
    [
        (lambda s: jnp.where(jnp.maximum(s - 105.0, 0.0) == 0, 0.0, 1.0), [105.0]),
        (lambda s: jnp.floor(s / 10), 10.0 * np.arange(1, 100)),
    ],
    ids=["equality", "staircase"],
)
@pytest.mark.unoptimised
def test_a_formula_has_the_delta_of_its_jumps_however_they_are_written(fn, levels):
    def exact(spot):
        return np.exp(-0.05) * chance_above(np.array(levels), spot).sum()

    risk = jamc.greeks(KEY, Option(Payoff(fn), European(1.0)), MODEL, method=SMALL)
    assert_agrees(risk.value, exact(100.0), sharp_to=1e-3)
    assert_agrees(risk.delta, slope(exact, 100.0, 0.01), sharp_to=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fn",
    [lambda s: (s.clip(90, 110) != s) * 1.0, lambda s: jnp.argmax(jnp.array([s, 100.0])) * 1.0, jnp.round],
)
def test_every_way_to_decide_is_seen(fn):
    assert Payoff(fn).fn.may_jump and not Payoff(lambda s: jnp.abs(s - 100).clip(max=5)).fn.may_jump


class CappedForward(NamedTuple):
    """Its amount is negative below the strike, and peaks at a kink."""

    strike: float
    cap: float

    def payout(self, market, schedule):
        observed = jamc.Spot().observe(market, schedule)
        return jamc.Payout(jnp.minimum(observed.value - self.strike, self.cap), observed)


def capped_call(s):
    return np.clip(s - 100, 0, 10)


def test_a_negative_amount_is_never_taken_by_either_pass():
    result = jamc.price(KEY, Option(CappedForward(100.0, 10.0), Bermudan(1.0, 4)), MODEL)
    exact = solvers.bermudan(
        payoff=capped_call, breaks=(100.0, 110.0), times=solvers.equally_spaced(1.0, 4), **MARKET
    )
    assert_agrees(result, exact, sharp_to=5e-4)
    assert result.in_sample == near(exact, rel=0.01)


@pytest.mark.slow
def test_an_american_that_is_exercised_on_a_kink():
    result = jamc.price(KEY, Option(CappedForward(100.0, 10.0), American(1.0)), MODEL)
    terms = {"payoff": capped_call, "breaks": (100.0, 110.0), "maturity": 1.0, **MARKET}
    assert_agrees(result, references.continuous_barrier(american=True, **terms), sharp_to=3e-3)
