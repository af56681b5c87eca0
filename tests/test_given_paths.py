import numpy as np
import pytest
import solvers
from agreement import assert_agrees

import jamc

OPTION = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 10))
TIMES = np.linspace(0, 1, 11)
DISCOUNTS = np.exp(-0.06 * TIMES)


def lognormal_paths(vol, count=200_000):
    steps = np.random.default_rng(0).standard_normal((count, 10)) / 10**0.5
    return 36 * np.exp((0.06 - vol**2 / 2) * TIMES + vol * np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0))))


def test_a_hidden_state_given_beside_the_paths_is_used():
    # Each path has one of two volatilities, which the holder knows.
    vols = np.where(np.arange(200_000) % 2, 0.1, 0.5)[:, None]
    result = jamc.price_paths(OPTION, lognormal_paths(vols), DISCOUNTS, states=[vols * np.ones(11)])
    terms = {"spot": 36.0, "strike": 40.0, "rate": 0.06, "times": TIMES[1:]}
    assert_agrees(
        result, np.mean([solvers.bermudan_vanilla(vol=vol, **terms) for vol in (0.1, 0.5)]), sharp_to=4e-3
    )
    assert result.boundary.times.shape == result.exercise_probability.shape == (10,)


@pytest.mark.parametrize(
    ("spots", "discounts", "message"),
    [
        (np.ones((100, 10)), DISCOUNTS, r"spots must have shape \(paths, 11\)"),
        (np.ones((100, 11)), DISCOUNTS[1:], "discounts and states must have"),
        (np.ones((40, 11)), DISCOUNTS, "each need 32 paths"),
        (np.full((100, 11), np.nan), DISCOUNTS, "spots must be finite"),
        (np.ones((100, 11)), -DISCOUNTS, "discounts must be positive"),
    ],
)
def test_bad_arrays_are_refused(spots, discounts, message):
    with pytest.raises(ValueError, match=message):
        jamc.price_paths(OPTION, spots, discounts)
