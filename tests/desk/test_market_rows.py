"""A day's rows make the market that one would write by hand, and `weights` is its slope in them."""

import datetime
import io
import itertools
import random

import jax
import numpy as np
import pandas as pd
import pytest

import jamc
from jamc._portfolio.risk.market_rows import (
    DayMarket,
    MarketRow,
    dates_of,
    market_on,
    market_rows,
    rows_on,
    spot_fixings,
)

TODAY = datetime.date(2027, 1, 6)
USD, STOCK = "USD rate 0.04", "ACME spot 50; ACME vol 0.3"
EUR = "EUR rate 0.02; EUR spot 1.1 in=USD; EUR vol 0.1"
HESTON = "ACME spot 50; ACME v0 0.09; ACME kappa 1.5; ACME theta 0.08; ACME xi 0.6; ACME rho -0.7"
SMILE = (
    "ACME vol 0.36 at=73D K=40; ACME vol 0.3 at=73D K=50; ACME vol 0.33 at=1Y K=40; ACME vol 0.29 at=1Y K=50"
)
SURFACE = jamc.Surface([0.2, 1.0], [40.0, 50.0], [[0.36, 0.3], [0.33, 0.29]])
DOLLAR = jamc.Currency("USD", 0.04)


def table(*texts):
    """Rows such as "ACME vol 0.3 at=1Y K=50 in=USD", with semicolons between them."""
    rows = []
    for text in ";".join(texts).split(";"):
        name, field, value, *rest = text.split()
        given = dict(word.split("=") for word in rest)
        strike = float(given["K"]) if "K" in given else None
        rows.append(MarketRow(None, name, field, given.get("at"), strike, float(value), given.get("in")))
    return rows


BY_HAND = {
    "curves": (
        table(
            "USD rate 0.03 at=ON; USD rate 0.04 at=3M; USD rate 0.05 at=2.5; USD rate 0.035 at=3B",
            "ACME spot 50; ACME vol 0.3 at=1W; ACME vol 0.25 at=2028-01-06; ACME dividend_yield 0.01 at=2Y",
        ),
        jamc.CrossAsset(
            jamc.Currency("USD", jamc.Curve([1 / 365, 5 / 365, 90 / 365, 2.5], [0.03, 0.035, 0.04, 0.05])),
            jamc.Asset("ACME", 50, jamc.Curve([7 / 365, 1], [0.3, 0.25]), jamc.Curve([731 / 365], [0.01])),
        ),
    ),
    "quanto": (
        table(EUR, USD, "DAX spot 19400 in=EUR; DAX vol 0.2; EUR/DAX correlation -0.3; USD spot 1 in=USD"),
        jamc.CrossAsset(
            DOLLAR,
            jamc.Currency("EUR", 0.02, 1.1, 0.1),
            jamc.Asset("DAX", 19400, 0.2, currency="EUR"),
            correlation={("DAX", "EUR"): -0.3},
        ),
    ),
    "cash dividends": (
        table(
            USD,
            STOCK,
            "ACME cash_dividend 0.4 at=2026-10-06; ACME cash_dividend 0.45 at=2027-01-06",
            "ACME cash_dividend 0.6 at=2028-01-06; ACME cash_dividend 0.5 at=2027-03-20",
        ),
        jamc.CrossAsset(DOLLAR, jamc.Asset("ACME", 50, 0.3, cash_dividends=[(0.2, 0.5), (1.0, 0.6)])),
    ),
    "local vol": (
        table(USD, "ACME spot 50", SMILE),
        jamc.CrossAsset(DOLLAR, jamc.Asset("ACME", 50, SURFACE)),
    ),
    "a smile for all tenors, at sticky moneyness": (
        table(
            USD,
            "ACME spot 50; ACME vol_reference 1; ACME vol 0.35 K=0.8; ACME vol 0.31 K=1",
            "ACME vol 0.3 K=1 at=1Y; ACME vol 0.32 K=1 at=73D",
        ),
        jamc.CrossAsset(
            DOLLAR,
            jamc.Asset(
                "ACME", 50, jamc.Surface([0.2, 1], [0.8, 1], [[0.35, 0.32], [0.35, 0.3]], reference=1)
            ),
        ),
    ),
    "heston": (
        table(USD, HESTON),
        jamc.CrossAsset(DOLLAR, jamc.Asset("ACME", 50, jamc.StochasticVol(0.09, 1.5, 0.08, 0.6, -0.7))),
    ),
    "local-stochastic": (
        table(USD, HESTON, SMILE),
        jamc.CrossAsset(
            DOLLAR, jamc.Asset("ACME", 50, jamc.StochasticVol(0.09, 1.5, 0.08, 0.6, -0.7, SURFACE))
        ),
    ),
    "hull-white": (
        table(USD, STOCK, "USD rate_vol 0.01; USD mean_reversion 0.03; USD.rate/ACME correlation 0.1"),
        jamc.CrossAsset(
            jamc.Currency("USD", jamc.HullWhite(0.04, 0.03, 0.01)),
            jamc.Asset("ACME", 50, 0.3),
            correlation={("ACME", "USD.rate"): 0.1},
        ),
    ),
    "two curves": (
        table(USD, "USD projection 0.045"),
        jamc.CrossAsset(jamc.Currency("USD", jamc.HullWhite(0.04, 0, 0, projection=0.045))),
    ),
    "two factors": (
        table(
            USD,
            "USD mean_reversion[0] 0.03; USD mean_reversion[1] 0.5; USD factor_correlation[1,0] -0.6",
            "USD rate_vol[0] 0.01 at=1; USD rate_vol[0] 0.011 at=5; USD rate_vol[1] 0.008",
        ),
        jamc.CrossAsset(
            jamc.Currency(
                "USD",
                jamc.HullWhite(
                    0.04,
                    [0.03, 0.5],
                    jamc.Curve([1, 5], [[0.01, 0.008], [0.011, 0.008]]),
                    correlation=[[1, -0.6], [-0.6, 1]],
                ),
            )
        ),
    ),
    "commodities": (
        table(
            USD,
            "GAS spot 3; GAS forward 3.4 at=1Y; GAS forward 3.2 at=73D; GAS forward 2 at=2026-12-28",
            "GAS vol 0.7; GAS mean_reversion 4; OIL forward 70; OIL vol[0] 0.2; OIL vol[1] 0.3",
            "OIL mean_reversion[0] 0; OIL mean_reversion[1] 1.5; OIL factor_correlation 0.3",
        ),
        jamc.CrossAsset(
            DOLLAR,
            jamc.Commodity("GAS", jamc.Curve([1e-4, 0.2, 1], [3, 3.2, 3.4]), 0.7, 4),
            jamc.Commodity("OIL", 70, [0.2, 0.3], [0, 1.5], correlation=0.3),
        ),
    ),
    "credits": (
        table(
            USD,
            STOCK,
            "ACME hazard 0.02; ACME drop 0.9; ACME elasticity 1.2; ACME reference 55",
            "BANK hazard 0.01 at=1; BANK hazard 0.015 at=5; BANK drop 0",
        ),
        jamc.CrossAsset(
            DOLLAR,
            jamc.Asset("ACME", 50, 0.3),
            jamc.Credit("ACME", 0.02, 0.9, elasticity=1.2, reference=55),
            jamc.Credit("BANK", jamc.Curve([1, 5], [0.01, 0.015])),
        ),
    ),
}


def smile_vol(strike):
    moneyness = np.log(np.asarray(strike) / 50)
    return 0.3 - 0.12 * moneyness + 0.1 * moneyness**2


RAGGED_STRIKES = {0.25: [42, 50, 57], 1.0: [30, 36, 42, 47, 53, 60, 70], 2.0: [28, 40, 50, 62, 80]}
RAGGED = table(
    USD,
    "ACME spot 50",
    *(
        f"ACME vol {smile_vol(k)} at={time} K={k}"
        for time, strikes in RAGGED_STRIKES.items()
        for k in strikes
    ),
)
ALL = {name: rows for name, (rows, _) in BY_HAND.items()} | {"ragged": RAGGED}


def assert_same(market, expected):
    assert jax.tree.structure(market) == jax.tree.structure(expected)
    for ours, theirs in zip(jax.tree.leaves(market), jax.tree.leaves(expected), strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)


@pytest.mark.parametrize("kind", BY_HAND)
def test_the_rows_choose_the_dynamics_in_any_order(kind):
    rows, expected = BY_HAND[kind]
    assert_same(market_on(rows, TODAY), expected)
    assert_same(market_on(random.Random(0).sample(rows * 2, 2 * len(rows)), TODAY), expected)


@pytest.mark.parametrize("kind", ALL)
def test_weights_move_the_market_as_rebuilding_it_does(kind):
    day = DayMarket.of(ALL[kind], TODAY)
    values = np.array([row.value for row in day.rows])
    changes = values * np.random.default_rng(0).uniform(-1e-3, 1e-3, len(values))
    changes[[row.key[:2] == ("USD", "spot") for row in day.rows]] = 0
    moved = [row._replace(value=value) for row, value in zip(day.rows, values + changes, strict=True)]
    rebuilt = DayMarket.of(moved, TODAY)
    np.testing.assert_allclose(day.weights @ changes, rebuilt.numbers - day.numbers, rtol=0, atol=1e-11)
    assert_same(day.with_numbers(rebuilt.numbers), rebuilt.market)


def test_a_ragged_smile_keeps_its_quotes_and_is_filled_smoothly():
    surface = market_on(RAGGED, TODAY).assets["ACME"].vol
    assert surface.vols.shape == (3, 7)
    for strikes, vols, quoted in zip(surface.strikes, surface.vols, RAGGED_STRIKES.values(), strict=True):
        assert vols[np.isin(strikes, quoted)].tolist() == smile_vol(quoted).tolist()
        assert (strikes[0], strikes[-1]) == (quoted[0], quoted[-1])
    # Straight lines would miss by 0.0028.
    np.testing.assert_allclose(surface.vols, smile_vol(surface.strikes), atol=0.0012)


def test_a_smile_with_no_tenor_holds_at_each():
    day = DayMarket.of(table(USD, "ACME spot 50; ACME vol 0.35 K=40; ACME vol 0.3 K=50"), TODAY)
    surface = day.market.assets["ACME"].vol
    assert surface.vols.tolist() == [[0.35, 0.3]] * 7 and surface.times[-1] == 5
    assert day.weights.sum(axis=0).tolist() == [1, 1, 7, 7]


def test_causes():
    rows = table(USD, EUR, HESTON, "USD rate_vol 0.01; USD mean_reversion 0.1; ACME hazard 0.01")
    rows += table("GAS forward 3; GAS vol 0.5; GAS mean_reversion 2; ACME/GAS correlation 0.1")
    day = DayMarket.of(rows + table("ACME cash_dividend 1 at=1Y"), TODAY)
    assert day.causes == [
        *("rate", "rate", "exchange rate", "vol", "spot", *["vol"] * 5, "rate", "rate", "credit"),
        *("spot", "vol", "vol", "correlation", "dividend"),
    ]


@pytest.mark.parametrize(
    ("rows", "faults"),
    [
        ("ACME spot 50; ACME/BOLT correlation 0.5", {"ACME": "ACME has no vol"}),
        ("ACME spot -50; ACME vol 0.3", {"ACME": "ACME spot must be positive, got -50"}),
        (
            "ACME spot 50; ACME vol 0.4 at=1Y; ACME vol 0.2 at=2Y",
            {"ACME": "ACME vol at 2Y must be such that"},
        ),
        (f"{STOCK}; ACME vol 0.3 at=1Y", {"ACME": "both for all tenors and by tenor"}),
        (f"ACME spot 50; {SMILE}; ACME vol 0.3 at=1Y", {"ACME": "both for all strikes and by strike"}),
        (f"ACME spot 5000; {SMILE}", {"ACME": "strikes must be around the spot"}),
        ("ACME spot 50; ACME vol 0.3 at=2026-12-18", {"ACME": "every tenor of ACME vol has passed"}),
        ("ACME spot 50; ACME v0 0.04", {"ACME": "has no kappa and no theta"}),
        (f"{HESTON}; ACME vol 0.3", {"ACME": "its vol must be by strike"}),
        (f"{STOCK}; ACME drop 1", {"ACME": "ACME has no hazard"}),
        (f"{STOCK}; ACME forward 51", {"ACME": "no mean_reversion, which a commodity needs"}),
        ("BANK hazard 0.01; BANK drop 1", {"BANK": "needs a stock"}),
        ("GAS forward 3; GAS vol[1] 0.3; GAS mean_reversion 1", {"GAS": "no vol[0]; factors count from 0"}),
        ("EUR spot 1.1 in=USD; EUR vol 0.1", {"EUR": "EUR has no rate"}),
        ("DAX spot 1 in=EUR; DAX vol 0.2", {"EUR": "EUR has no rate", "DAX": "DAX is quoted in EUR"}),
        (
            f"{EUR}; EUR rate_vol -0.01; EUR mean_reversion 0; DAX spot 1 in=EUR; DAX vol 0.2",
            {"EUR": "EUR rate_vol must be zero or more", "DAX": "quoted in EUR, and EUR rate_vol"},
        ),
        (
            f"{STOCK}; {EUR}; ACME/EUR correlation 50",
            dict.fromkeys(("ACME", "EUR"), "ACME/EUR correlation must be between -1 and 1"),
        ),
        (
            f"{STOCK}; {EUR}; C spot 1; C vol 0.1; ACME/EUR correlation 0.9; ACME/C correlation 0.9",
            dict.fromkeys(("ACME", "EUR", "C"), "positive semidefinite"),
        ),
        (
            f"{HESTON}; USD rate_vol 0.01; USD mean_reversion 0; ACME/USD.rate correlation 0.9",
            {"ACME": "explain at most 1 - rho^2"},
        ),
    ],
)
def test_a_bad_name_is_left_out_with_what_depends_on_it(rows, faults):
    rows = table(USD, "BOLT spot 200 in=USD; BOLT vol 0.25", rows)
    day = DayMarket.of(rows, TODAY)
    assert day.faults.keys() == faults.keys()
    assert all(faults[name] in reason for name, reason in day.faults.items()), day.faults
    assert [part.name for part in day.market.parts] == ["USD", "BOLT"]
    is_read = [row.name in ("USD", "BOLT") for row in rows]
    assert (day.weights.sum(axis=0) != 0).tolist() == is_read
    with pytest.raises(ValueError) as refusal:
        market_on(rows, TODAY)
    assert all(reason in str(refusal.value) for reason in faults.values())


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (STOCK, "the market has no rate"),
        (f"{USD}; EUR rate 0.02", "does not say in which to report"),
        (f"{USD}; {EUR}; GBP rate 0.04; GBP spot 1.2 in=EUR", "EUR in USD and GBP in EUR"),
        (EUR, "quoted in USD, which has no rate"),
        (f"{USD}; USD vol 0.01", "rate_vol is that of its rate"),
        (f"{USD}; USD rate_vol 0.01", "USD has no mean_reversion"),
        ("USD rate 0.04 at=1Y; USD rate 0.05 at=12M", "USD rate at 1Y as 0.04 and, for USD rate at 12M, as"),
        (f"{USD}; {EUR}; {STOCK}; ACME/EUR correlation 0.1; EUR/ACME correlation 0.2", "as 0.1 and"),
        (f"{USD}; {EUR}; {STOCK}; ACEM/EUR correlation 0.1", "no underlying 'ACEM'; the nearest is 'ACME'"),
        (f"{USD}; {STOCK}; ACME/USD correlation 0.1", "its rate is USD.rate"),
        (f"{USD}; {STOCK}; acme dividend_yield 0.02", "if it is ACME, spell it so"),
        (f"{USD}; ACME dividend_yeild 0.1", r"row 2 of the market \('ACME', .* nearest is 'dividend_yield'"),
        (f"{USD}; ACME spot 50 at=1Y", "spot takes no tenor"),
        (f"{USD}; EUR/USD spot 1.1", "give the name EUR"),
        (f"{USD}; ACME cash_dividend 1", "needs its ex-date"),
        ("USD rate 0.04 at=365", "is in years"),
        ("USD rate 0.04 at=soon", "got 'soon'"),
        ("USD rate inf", "the value must be a number"),
        ("USD rate nan", "it has no value"),
    ],
)
def test_what_could_mislead_every_trade_is_refused(rows, message):
    with pytest.raises(ValueError, match=message):
        DayMarket.of(table(rows), TODAY)


def test_other_numbers_are_checked_under_their_rows_name():
    day = DayMarket.of(table(USD, "ACME spot 50", SMILE), TODAY)
    with pytest.raises(ValueError, match="ACME vol at 1Y, strike 40 must be positive, got -0.17"):
        day.with_numbers(day.numbers + day.weights @ np.array([0, 0, 0, 0, -0.5, 0]))


def test_notes_say_what_was_assumed():
    rows = table(USD, EUR, STOCK, "ACME/USD.rate correlation 0.2; BOLT hazard 0.1 at=2020-01-01")
    assert DayMarket.of(rows + table("BOLT hazard 0.1 at=1Y"), TODAY).notes == [
        "no dividends are given for ACME, so there are none",
        "no currency is given for ACME, so prices are in the report's",
        "tenors that have passed are left out: BOLT hazard at 2020-01-01",
        "a rate with no rate_vol is certain, so its correlations are left out: ACME/USD.rate",
        "no correlation is given for ACME/EUR, so it is zero",
    ]


def test_percentages_in_a_table_are_doubted():
    with pytest.warns(UserWarning, match="ACME vol looks like a percentage"):
        market_on(table(USD, "ACME spot 50; ACME vol 30"))


@pytest.mark.parametrize("options", [{}, {"parse_dates": ["date"], "index_col": "date"}])
def test_the_days_of_a_pandas_table(options):
    text = "date,name,field,tenor,value\n,USD,rate,0.5,0.04\n,USD,rate,1Y,0.05\n,ACME,vol,,0.3\n"
    frame = pd.read_csv(io.StringIO(text + "2027-01-06,ACME,spot,,51\n2027-01-05,ACME,spot,,50"), **options)
    rows = market_rows(frame)
    assert rows == market_rows(frame.convert_dtypes())
    assert rows[0] == MarketRow(None, "USD", "rate", 0.5, None, 0.04, None)
    assert dates_of(rows) == [datetime.date(2027, 1, 5), TODAY]
    assert spot_fixings(rows)["ACME"].values.tolist() == [50, 51]
    assert [market_on(frame, day).assets["ACME"].spot for day in (None, "2027-01-05")] == [51, 50]
    with pytest.raises(ValueError, match="no rows of 2027-01-07; it has 2027-01-05, 2027-01-06"):
        rows_on(rows, "2027-01-07")
    with pytest.raises(ValueError, match="give as_of"):
        market_on(rows[:2])
    with pytest.raises(ValueError, match="has the column 'Tenor'"):
        market_rows(frame.rename(columns={"tenor": "Tenor"}))


def test_a_large_matrix_of_correlations():
    names = [f"S{number}" for number in range(50)]
    matrix = np.corrcoef(np.random.default_rng(0).normal(size=(50, 200)))
    pairs = itertools.combinations(range(50), 2)
    rows = table(USD, *(f"{name} spot 50; {name} vol 0.3" for name in names))
    rows += table(*(f"S{j}/S{i} correlation {matrix[i, j]}" for i, j in pairs))
    np.testing.assert_allclose(market_on(rows).correlation.matrix(names), matrix, atol=1e-15)
