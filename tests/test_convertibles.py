"""Contracts in which both parties have rights."""

import jax
import numpy as np
import published_notes
import pytest
import references
from agreement import assert_agrees
from matplotlib.figure import Figure

import jamc
from jamc import Bermudan, Contract, Count, European, HolderRight, IssuerRight, Pay, Spot, plot

KEY, S = jax.random.key(0), Spot()
MARKET = {"spot": 100.0, "rate": 0.04, "vol": 0.3, "dividend_yield": 0.04}
MODEL = jamc.BlackScholes(**MARKET)
TERMS = {
    "times": np.arange(1, 13) / 6,
    "coupon": 0.5,
    "put_date": 5,
    "put_price": 102.0,
    "call_price": 100.0,
    "soft_level": 112.0,
    "needed": 2,
    "window": 3,
}


def convertible(times, coupon, put_date, put_price, call_price, soft_level, needed, window):
    soft_call = Count(S >= soft_level, times, window=window) >= needed
    return Contract(
        Pay(coupon, times),
        HolderRight(S, Bermudan.at(times)),
        HolderRight(put_price, European(times[put_date])),
        IssuerRight(S.clip(min=call_price), Bermudan.at(times[:-1]), when=soft_call),
        Pay(100.0, times[-1:]),
    )


@pytest.fixture(scope="module")
def priced():
    return jamc.price(KEY, convertible(**TERMS), MODEL)


@pytest.fixture(scope="module")
def scene(priced):
    return KEY, convertible(**TERMS), MODEL, priced.boundary


@pytest.mark.slow
def test_a_convertible_with_a_put_and_a_soft_call(priced):
    # Each party's rule loses it a little, which the standard error leaves out.
    assert_agrees(priced, references.convertible(**TERMS, **MARKET), sharp_to=1e-4, reference_error=3e-5)
    assert np.all(priced.ending_probability.sum(axis=1)[1:4] > 0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("vol", "widest"), [(0.3, 0.001), (0.15, 0.02)], ids=["own boundary", "another's"])
def test_the_bracket_holds_the_price(scene, vol, widest):
    market = MARKET | {"vol": vol}
    true = references.convertible(**TERMS, **market)
    bracket = jamc.bounds(*scene[:2], jamc.BlackScholes(**market), scene[3])
    lower, upper = bracket.lower, bracket.upper
    assert lower.value - 4 * lower.stderr < true < upper.value + 4 * upper.stderr
    assert 0 < bracket.gap.value < widest * true


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_holders_right_never_lowers_the_price(priced, seed):
    rng = np.random.default_rng(seed)
    terms = TERMS | {"coupon": rng.uniform(0, 1), "soft_level": rng.uniform(105, 130), "put_price": 0.0}
    market = MARKET | {"spot": rng.uniform(70, 110), "vol": rng.uniform(0.2, 0.4)}
    model, put = jamc.BlackScholes(**market), {"put_price": rng.uniform(90, 105)}
    without, result = (jamc.price(KEY, convertible(**x), model) for x in (terms, terms | put))
    assert_agrees(without, references.convertible(**terms, **market), sharp_to=1e-4, reference_error=3e-5)
    assert result.value > without.value - 4 * np.hypot(result.stderr, without.stderr)


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "published"), [(0.05, 125.9529), (0.07, 122.7316)])
def test_ayache_forsyth_and_vetzals_convertible(rate, published):
    """Tables 1 to 3 of "Valuation of convertible bonds with credit risk" (2003)."""
    assert_agrees(jamc.price(KEY, *published_notes.convertible(rate)), published, sharp_to=2e-4)


@pytest.mark.slow
def test_a_saved_boundary_is_the_same_and_refuses_another_term_sheet(priced, tmp_path):
    jamc.save_boundary(tmp_path / "bond.jamc", priced.boundary)
    kept = jamc.load_boundary(tmp_path / "bond.jamc")
    assert jax.tree.structure(kept) == jax.tree.structure(priced.boundary)
    jax.tree.map(np.testing.assert_array_equal, kept, priced.boundary)
    for change, message in [({"window": 4}, "was fitted to"), ({"put_date": 6}, "schedule must be")]:
        with pytest.raises(ValueError, match=message):
            jamc.value(KEY, convertible(**TERMS | change), MODEL, kept)


def drawn(ax, label):
    (artist,) = (artist for artist in (*ax.lines, *ax.collections) if artist.get_label() == label)
    return artist


@pytest.mark.slow
def test_both_parties_regions_are_drawn_over_time(scene):
    ax = plot.paths(*scene, count=200, ax=Figure().subplots())
    holder, issuer = (np.array(drawn(ax, f"{x}'s region").get_segments()) for x in ("holder", "issuer"))
    assert 2 / 6 - 1e-6 < issuer[..., 0].min() and issuer[..., 0].max() < 2
    # Below par the holder acts only on the put's date.
    assert np.unique(holder[holder[:, 0, 1] < 90, 0, 0]) == pytest.approx([1.0])
    ends = [drawn(ax, label).get_offsets() for label in ("holder ends it", "issuer ends it", "matured")]
    assert sum(map(len, ends)) == 200 and ends[2][:, 1].max() < 100


@pytest.mark.slow
def test_both_parties_regions_are_drawn_at_a_date(scene):
    ax = plot.region(*scene, time=1.0, ax=Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("spot", "count")
    assert drawn(ax, "issuer ends it").get_offsets()[:, 1].min() == 2
    assert (
        drawn(ax, "holder ends it").get_offsets()[:, 0].min() < drawn(ax, "goes on").get_offsets()[:, 0].min()
    )


def test_the_objective_of_each_right(scene):
    for clause, extreme, side in [(2, "maximum", 1), (3, "minimum", -1)]:
        ax = plot.objective(*scene, time=1.0, clause=clause, ax=Figure().subplots())
        x, y = drawn(ax, "32,768 paths").get_data()
        best = drawn(ax, f"their {extreme}").get_ydata()[0]
        assert 0 <= side * (best - np.interp(0.0, x, y)) < 0.05 * np.ptp(y)
    with pytest.raises(ValueError, match=r"one of \[1, 2, 3\]"):
        plot.objective(*scene, time=1.0, clause=0)
