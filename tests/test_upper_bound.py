import jax
import numpy as np
import pytest
import solvers
from agreement import assert_agrees

import jamc
from jamc import Bermudan, BlackScholes, Option, Put

KEY = jax.random.key(0)
MARKET = {"spot": 36.0, "rate": 0.06, "vol": 0.2}
MODEL, DATES, TIMES = BlackScholes(**MARKET), Bermudan(1.0, 10), solvers.equally_spaced(1.0, 10)
PUT = Option(Put(40.0), DATES)


def assert_brackets(bound, exact):
    assert bound.lower.value - 4 * bound.lower.stderr <= exact <= bound.value + 4 * bound.stderr


def test_a_good_boundary_gives_a_tight_bracket():
    bound = jamc.upper_bound(KEY, PUT, MODEL, jamc.fit_boundary(KEY, PUT, MODEL))
    exact = solvers.bermudan_vanilla(strike=40.0, times=TIMES, **MARKET)
    assert_brackets(bound, exact)
    assert bound.gap.value >= 0 and bound.value <= 1.0005 * exact
    assert "gap" in repr(bound)


@pytest.mark.parametrize("wrong", [{"vol": 0.6}, {"rate": 0.4}], ids=["too late", "too early"])
def test_a_bad_boundary_widens_the_bracket_which_still_holds(wrong):
    bound = jamc.upper_bound(KEY, PUT, MODEL, jamc.fit_boundary(KEY, PUT, BlackScholes(**MARKET | wrong)))
    exact = solvers.bermudan_vanilla(strike=40.0, times=TIMES, **MARKET)
    assert_brackets(bound, exact)
    assert bound.lower.value < 0.99 * exact and bound.gap.value > 0.01 * exact


def test_a_bad_boundary_on_a_knock_out():
    option = Option(jamc.KnockOut(Put(40.0), 28.0, 42.0), DATES)
    boundary = jamc.fit_boundary(KEY, option, BlackScholes(**MARKET | {"rate": 0.6}))
    bound = jamc.upper_bound(KEY, option, MODEL, boundary)
    exact = solvers.bermudan_vanilla(strike=40.0, times=TIMES, lower=28.0, upper=42.0, **MARKET)
    assert_brackets(bound, exact)
    assert bound.lower.value < 0.99 * exact


def test_an_asian():
    option = Option(Put(38.0, jamc.Average()), DATES)
    bound = jamc.upper_bound(KEY, option, MODEL, jamc.fit_boundary(KEY, option, MODEL))
    exact = solvers.bermudan_asian(strike=38.0, times=TIMES, **MARKET)
    assert_brackets(bound, exact)
    assert bound.value <= 1.002 * exact


def test_under_american_it_bounds_the_finest_bermudan():
    option = Option(Put(40.0), jamc.American(1.0))
    boundary = jamc.fit_boundary(KEY, option, MODEL, method=jamc.Method(steps=32))
    bound = jamc.upper_bound(KEY, option, MODEL, boundary, outer_paths=128)
    exact = solvers.bermudan_vanilla(strike=40.0, times=np.asarray(boundary.times[1:], float), **MARKET)
    assert_agrees(bound, exact, sharp_to=2e-4)
