"""Scenarios move the rows that they name, and no others."""

import pandas as pd
import pytest

from jamc._portfolio.risk.market_rows import DayMarket
from jamc._portfolio.risk.shifts import scenario_changes

ROWS = [
    ("USD", "rate", "1Y", None, 0.04),
    ("USD", "rate", "5Y", None, 0.05),
    ("USD", "rate_vol[0]", None, None, 0.01),
    ("USD", "rate_vol[1]", None, None, 0.02),
    ("USD", "mean_reversion", None, None, 0.1),
    ("ACME", "spot", None, None, 50.0),
    ("ACME", "vol", "1Y", 40.0, 0.35),
    ("ACME", "vol", "1Y", 50.0, 0.3),
    ("GAS", "forward", "2026-12-01", None, 2.0),
    ("GAS", "forward", "1Y", None, 4.0),
    ("GAS", "forward", "1M", None, 3.0),
    ("GAS", "vol", None, None, 0.6),
    ("GAS", "mean_reversion", None, None, 2.0),
    ("ACME/GAS", "correlation", None, None, 0.2),
]
DAY = DayMarket.of(
    [dict(zip(("name", "field", "tenor", "strike", "value"), row, strict=True)) for row in ROWS], "2027-01-06"
)


def moved(*rows):
    (changes,) = scenario_changes([{"scenario": "test", **row} for row in rows], DAY).values()
    return {place: change for place, change in enumerate(changes) if change}


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ({"field": "rate", "shift": 0.01}, {0: 0.01, 1: 0.01}),
        ({"field": "rate", "tenor": "12M", "value": 0.0}, {0: -0.04}),
        ({"field": "rate_vol", "relative": 1}, {2: 0.01, 3: 0.02}),
        ({"field": "rate_vol[1]", "shift": 0.005}, {3: 0.005}),
        ({"field": "spot", "relative": -0.1}, {5: -5, 8: -0.2, 9: -0.4, 10: -0.3}),
        ({"name": "GAS", "field": "spot", "value": 3.5}, {8: 0.5, 9: 0.5, 10: 0.5}),
        ({"name": "GAS", "field": "forward", "tenor": 1, "value": 3.5}, {9: -0.5}),
        ({"field": "vol", "shift": 0.05}, {6: 0.05, 7: 0.05, 11: 0.05}),
        ({"field": "vol", "strike": 40, "shift": 0.05}, {6: 0.05}),
        ({"name": "GAS/ACME", "field": "correlation", "value": 0.9}, {13: 0.7}),
    ],
)
def test_one_row(row, expected):
    assert moved(row) == pytest.approx(expected)


def test_the_narrower_row_prevails():
    every, own = {"field": "vol", "shift": 0.05}, {"name": "ACME", "field": "vol", "shift": 0.1}
    assert moved(every, own) == moved(own, every) == {6: 0.1, 7: 0.1, 11: 0.05}
    with pytest.raises(ValueError, match="rows 1 and 2 .* both move ACME vol at 1Y, strike 40"):
        moved(own, {"field": "vol", "strike": 40, "shift": 0.2})


def test_a_frame_of_scenarios_keeps_its_order_and_moves_the_market():
    frame = pd.DataFrame(
        [
            {"scenario": "rally", "name": "ACME", "field": "spot", "relative": 0.2},
            {"scenario": 1987, "name": "ACME", "field": "spot", "value": 40},
            {"scenario": "rally", "field": "rate", "shift": 0.01},
        ]
    )
    changes = scenario_changes(frame, DAY)
    assert list(changes) == ["rally", "1987"]
    rally, crash = (DAY.with_numbers(DAY.numbers + DAY.weights @ own) for own in changes.values())
    assert (rally.assets["ACME"].spot, crash.assets["ACME"].spot) == (60, 40)
    assert rally.currencies["USD"].rate.rate.values == pytest.approx([0.05, 0.06])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"name": "ACEM", "field": "spot", "shift": 1}, "row 2 .* no spot of 'ACEM'; the nearest is 'ACME'"),
        ({"field": "hazard", "shift": 0.01}, "the market has no hazard"),
        ({"field": "rate", "tenor": "2Y", "shift": 0.01}, "only USD rate at 1Y; USD rate at 5Y"),
        ({"field": "spot"}, "and has none"),
        ({"field": "spot", "shift": 1, "value": 2}, "has shift and value"),
        ({"field": "spot", "relative": -10}, "relative is a share"),
        ({"field": "spot", "relative": "-10%"}, "must be a number"),
        ({"scenario": "Test", "field": "spot", "shift": 1}, "differ only in case"),
    ],
)
def test_refusals(row, message):
    with pytest.raises(ValueError, match=message):
        moved({"field": "mean_reversion", "shift": 0.1}, row)
