"""Fixings on calendars of their own."""

import jax
import numpy as np
import pytest
import references
import solvers
from agreement import GREEKS, assert_agrees, assert_same, near

import jamc
from jamc import American, Average, Bermudan, BlackScholes, Call, European, Method, Option, Put

KEY = jax.random.key(0)
MARKET = {"spot": 100.0, "rate": 0.05, "vol": 0.28, "dividend_yield": 0.02}
MODEL, QUARTERS = BlackScholes(**MARKET), solvers.equally_spaced(1.0, 4)
SHARP_TO = dict(zip(GREEKS, (5e-4, 5e-3, 0.05, 5e-3, 0.01, 0.05), strict=True))


def assert_greeks_agree(risk, exact, names=GREEKS):
    for name in names:
        error = 1e-4 if name == "value" else 1e-3
        assert_agrees(
            getattr(risk, name), getattr(exact, name), sharp_to=SHARP_TO[name], reference_error=error
        )


# Each has 24 times, so that they share a program.
CALENDARS = {
    "twice a month": np.arange(1, 25) / 24,
    "from today": np.arange(24) / 23,
    "starting after the first exercise date": np.linspace(0.4, 1.0, 24),
    "ending before expiry": np.linspace(0.02, 0.6, 24),
    "running on after expiry": np.arange(1, 25) / 12,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CALENDARS)
def test_quarterly_exercise_of_an_average_with_its_own_fixings(name):
    fixings = CALENDARS[name]
    exact = references.scheduled_asian_greeks(
        strike=102.0, fixings=fixings[fixings <= 1], times=QUARTERS, **MARKET
    )
    risk = jamc.greeks(KEY, Option(Put(102.0, Average(times=fixings)), Bermudan(1.0, 4)), MODEL)
    assert_greeks_agree(risk, exact)


def test_a_seasoned_average_keeps_its_term_sheet():
    fixings, past = (np.arange(12) - 2.5) / 12, (104.0, 97.0, 101.0)
    exact = references.scheduled_asian(strike=102.0, fixings=fixings[3:], past=past, times=QUARTERS, **MARKET)
    result = jamc.price(KEY, Option(Put(102.0, Average(past=past, times=fixings)), Bermudan(1.0, 4)), MODEL)
    assert_agrees(result, exact, sharp_to=5e-4, reference_error=1e-4)


def test_a_forward_start_is_a_later_option_at_the_money():
    def exact(spot, times, **market):
        forward = spot * np.exp(-market["dividend_yield"] * times[0])
        return forward * solvers.bermudan_vanilla(spot=1.0, strike=1.0, times=times[1:] - times[0], **market)

    risk = jamc.greeks(KEY, Option(Put(Average(times=[0.25])), Bermudan(1.0, 4)), MODEL)
    expected = references.bumped_greeks(exact, times=QUARTERS, **MARKET)
    assert_greeks_agree(risk, expected, ("value", "delta", "vega", "rho"))
    assert abs(risk.gamma.value) < 4 * risk.gamma.stderr + 1e-6


@pytest.mark.slow
def test_an_average_whose_fixings_are_all_past_is_a_bond():
    risk = jamc.greeks(
        KEY, Option(Call(98.0, Average(past=(104.0, 109.0, 111.0), times=())), European(0.1)), MODEL
    )
    bond = 10 * np.exp(-0.005)
    assert [getattr(risk, name).value for name in GREEKS] == near(
        [bond, 0, 0, 0, -0.1 * bond, 0.05 * bond], abs=1e-4
    )


@pytest.mark.slow
def test_an_american_exercises_just_before_and_just_after_a_fixing():
    # With a positive rate, waiting between fixings only costs interest, unless it lasts until the next one.
    terms = {"strike": 98.0, "kind": "call", "fixings": QUARTERS, "times": QUARTERS, **MARKET}
    exact = references.scheduled_asian_greeks(also_before_fixings=True, **terms)
    risk = jamc.greeks(KEY, Option(Call(98.0, Average(times=QUARTERS)), American(1.0)), MODEL)
    assert_greeks_agree(risk, exact)
    assert exact.value > 1.05 * references.scheduled_asian(**terms)


@pytest.mark.slow
def test_a_window_of_listed_fixings_under_american():
    # A window of one fixing: once the next is seen it is taken, or else the last one just before that.
    fixings, small = np.arange(1, 7) / 6, Method(steps=32)
    option = Option(Put(100.0, Average(window=1, times=fixings)), American(1.0))
    window = jamc.price(KEY, option, MODEL, method=small)

    spots = 100 * np.exp(np.linspace(-1.6, 1.6, 801))
    moves = np.log(spots[None] / spots[:, None]) - (0.03 - 0.28**2 / 2) / 6
    chances = np.exp(-(moves**2) / (2 * 0.28**2 / 6))
    chances *= np.exp(-0.05 / 6) / chances.sum(axis=1, keepdims=True)
    value = amount = np.maximum(100 - spots, 0)
    for _ in fixings[1:]:
        value = np.maximum(amount, (chances * np.maximum(amount[:, None], value[None])).sum(axis=1))
    assert_agrees(window, chances[400] @ value, sharp_to=1e-3, reference_error=1e-4)


@pytest.mark.slow
def test_listing_the_exercise_dates_changes_nothing_under_heston_with_dividends():
    model = jamc.Heston(100.0, 0.05, 0.06, 1.5, 0.06, 0.6, -0.6, cash_dividends=[(0.5, 3.0)])
    by_default, listed = (
        jamc.price(KEY, Option(Put(jamc.Maximum(times=times)), Bermudan(1.0, 4)), model)
        for times in (None, [0.0, *QUARTERS])
    )
    assert_same(listed, by_default, sharp_to=1e-3)


@pytest.mark.slow
def test_a_boundary_is_refused_for_other_fixings():
    def option(fixings):
        return Option(Put(102.0, Average(times=fixings)), Bermudan(1.0, 4))

    boundary = jamc.fit_boundary(KEY, option([0.1, 0.6]), MODEL, method=Method(fit_paths=256))
    for fixings, message in (([0.1, 0.7], "schedule"), ([0.1], "2 times"), (None, "2 times")):
        with pytest.raises(ValueError, match=message):
            jamc.value(KEY, option(fixings), MODEL, boundary)


@pytest.mark.slow
def test_given_paths_have_a_column_for_each_distinct_time():
    fixings, times = np.arange(1, 9) / 8, np.arange(9) / 8
    steps = 0.28 / 8**0.5 * np.random.default_rng(0).standard_normal((200_000, 8)) + (0.03 - 0.28**2 / 2) / 8
    spots = 100 * np.exp(np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0))))
    result = jamc.price_paths(
        Option(Put(102.0, Average(times=fixings)), Bermudan(1.0, 4)), spots, np.exp(-0.05 * times)
    )
    exact = references.scheduled_asian(strike=102.0, fixings=fixings, times=QUARTERS, **MARKET)
    assert_agrees(result, exact, sharp_to=5e-3)
