"""The example that values scenarios with a kept boundary."""

import jax
import pytest
import solvers
from fixtures import format_1 as v1
from scenario_ladder import RATE, ladder

import jamc


def test_a_ladder_values_each_scenario_and_loses_far_from_the_fit():
    key, boundary = jax.random.key(1), jamc.load_boundary(v1.FILE)
    spots, vols = (95.0, 100.0), (0.4, 0.15)
    values = ladder(key, v1.OPTION, boundary, spots, vols, v1.METHOD)
    near, far = (
        jamc.price(key, v1.OPTION, jamc.BlackScholes(spot, RATE, vol), boundary=boundary, method=v1.METHOD)
        for spot, vol in zip(spots, vols, strict=True)
    )
    assert values.tolist() == pytest.approx([float(near.value), float(far.value)], rel=1e-4)
    times = solvers.equally_spaced(1.0, 4)
    exact = solvers.bermudan_asian(spot=100.0, strike=100.0, rate=RATE, vol=0.15, times=times)
    assert far.value < exact - 4 * far.stderr
