"""From ragged quotes to a surface."""

import jax
import numpy as np
import pytest
from agreement import near
from benchmarks.smoothing import chain
from references import black, ssvi

import jamc
from jamc._calibration.smoothing.margins import Constraints
from jamc._calibration.smoothing.ssvi import Ssvi
from jamc._models.equity.smile.forward import Carry

MARKET = {"spot": 100.0, "rate": 0.03, "dividend_yield": 0.01}
EXPIRIES = np.array([0.05, 0.25, 0.5, 1.0, 3.0])
RNG = np.random.default_rng(0)
TIMES = RNG.choice(EXPIRIES, 200)
K = 0.2 * np.sqrt(TIMES) * RNG.uniform(-4, 2, 200)
STRIKES, TRUE = 100 * np.exp(0.02 * TIMES + K), np.sqrt(ssvi(TIMES, K) / TIMES)
NOISY = TRUE + RNG.normal(0.0, 0.004, 200)


def smoothed(vols, **changes):
    return jamc.smooth_surface(**{"times": TIMES, "strikes": STRIKES, "vols": vols} | MARKET | changes)


def rms(x):
    return np.sqrt(np.nanmean(x**2))


def assert_no_arbitrage(surface):
    """By the prices of the calls on its grid."""
    times, forwards = surface.times[:, None], 100 * np.exp(0.02 * surface.times[:, None])
    moneyness = surface.strikes / forwards
    calls = black(1.0, moneyness, surface.vols**2 * times, 1)
    assert (np.diff(np.diff(calls) / np.diff(moneyness)) > -1e-9).all()
    for early, late in zip(range(len(times) - 1), range(1, len(times)), strict=True):
        assert (np.interp(moneyness[early], moneyness[late], calls[late]) > calls[early] - 1e-9).all()


@pytest.mark.slow
def test_clean_quotes_stay_where_they_are_even_if_they_are_not_ssvi():
    humped = TRUE + 0.015 * np.exp(-(K**2) / (0.03 * TIMES))
    assert np.abs(smoothed(humped).moves).max() < 3e-4


@pytest.mark.unoptimised
def test_noise_is_taken_out_and_the_report_is_of_the_models_own_prices():
    result = smoothed(NOISY)
    assert rms(NOISY + result.moves - TRUE) < 0.4 * rms(NOISY - TRUE)
    assert_no_arbitrage(result.surface)
    model, method = jamc.LocalVol(vol=result.surface, **MARKET), jamc.Method(paths=1024, fit_paths=256)
    for i in np.flatnonzero(np.abs(K) < 0.3 * np.sqrt(TIMES))[:5]:
        put = jamc.Option(jamc.Put(STRIKES[i]), jamc.European(TIMES[i]))
        variance = (NOISY[i] + result.moves[i]) ** 2 * TIMES[i]
        true = np.exp(-0.03 * TIMES[i]) * black(100 * np.exp(0.02 * TIMES[i]), STRIKES[i], variance, -1)
        assert jamc.price(jax.random.key(0), put, model, method=method).value == near(true, rel=2e-4)


@pytest.mark.unoptimised
def test_a_large_chain_gives_back_its_true_surface_around_a_stale_expiry():
    rng, expiries = np.random.default_rng(0), np.geomspace(2 / 365, 5.0, 60)
    times, deviations = rng.choice(expiries, 4000), rng.uniform(-4, 2, 4000)
    k = 0.2 * np.sqrt(times) * deviations
    true = np.sqrt(ssvi(times, k) / times) + 0.005 * np.exp(-(deviations**2))
    noise = rng.normal(0.0, 0.003, 4000)
    vols = np.where(times == expiries[-1], 0.9, 1.0) * true + noise + 0.05 * (np.arange(4000) % 200 == 0)
    result = smoothed(vols, times=times, strikes=100 * np.exp(0.02 * times + k))
    assert_no_arbitrage(result.surface)
    assert rms((vols + result.moves - true)[times < 2.0]) < 0.4 * rms(noise)
    assert result.moves[times == expiries[-1]].mean() > 0.003


def test_the_first_fit_does_not_stick_at_a_correlation_of_minus_one():
    for seed in range(30):
        quotes, _ = chain(600, 10, has_arbitrage=True, seed=seed)
        times = quotes["times"]
        k = np.log(quotes["strikes"] / 100) - 0.02 * times
        fit = Ssvi.fit(np.unique(times), times, k, quotes["vols"], np.ones(600))
        assert np.tanh(fit.free[-3]) == near(-0.7, abs=0.05)


@pytest.mark.unoptimised
def test_bumping_expiries_together_gives_the_slopes_of_bumping_each_knot_alone():
    times = np.linspace(0.5, 2.0, 8)[:, None]
    k = 0.2 * np.sqrt(times) * np.linspace(-2, 2, 5)
    # The first expiry has the steepest left wing and the second the steepest right. All later ones read them.
    variances = 0.04 * times + 0.01 * k**2
    variances[0, 0] += 0.004
    variances[1, -1] += 0.004
    log_vols = np.log(variances / times).ravel() / 2
    with jax.enable_x64(True):
        grid = jamc.Surface(times[:, 0], 100 * np.exp(k), np.zeros(k.shape))
        constraints = Constraints(grid, Carry.of(100.0, 0.0, 0.0, np.zeros(0), 2.0))
        here = constraints.shortfalls(log_vols)
        bumped = np.stack(
            [constraints.shortfalls(log_vols + x).values for x in 1e-7 * np.eye(k.size)], axis=-1
        )
        together = constraints.jacobian(log_vols, here.in_reach).toarray()
    assert (here.wing_slopes[1:] == here.wing_slopes[1]).all() and together[-100:, :10].any()
    np.testing.assert_allclose(together, (bumped - here.values[..., None])[here.in_reach] / 1e-7, atol=1e-5)


def test_a_wild_quote_is_named_and_does_not_drag_the_others():
    wild = NOISY + 0.08 * (np.arange(200) == 17)
    result = smoothed(wild)
    assert repr(result).splitlines()[1].startswith(f"  vols[17] (time {TIMES[17]:.4g}, strike")
    assert np.abs(result.surface.vols - smoothed(NOISY).surface.vols).mean() < 1e-3


@pytest.mark.slow
def test_calendar_arbitrage_is_repaired_where_it_is():
    result = smoothed(np.where(TIMES == 1.0, 0.6 * TRUE, TRUE))
    assert_no_arbitrage(result.surface)
    assert result.moves[TIMES == 1.0].mean() > 0.005 and result.moves[TIMES == 0.5].mean() < -0.005
    assert rms(result.moves[TIMES == 0.05]) < 0.005


@pytest.mark.slow
def test_a_missing_quote_and_one_of_no_weight_are_left_out():
    kept = np.arange(200) % 7 > 0
    missing, weightless = smoothed(np.where(kept, NOISY, np.nan)), smoothed(NOISY + ~kept, weights=1.0 * kept)
    assert missing.surface.vols == pytest.approx(weightless.surface.vols, abs=1e-9)
    assert np.isnan(missing.moves[~kept]).all() and weightless.moves[~kept] == near(
        -1 + 0 * K[~kept], abs=0.02
    )


@pytest.mark.slow
def test_the_vegas_of_the_quotes_give_the_effect_of_a_smooth_move():
    result, move = smoothed(NOISY), 1e-3 * (1 + np.log(TIMES) / 4 - K)
    vegas = np.zeros(result.surface.vols.shape)
    vegas[3, 12:18] = 1.0
    moved = smoothed(NOISY + move).surface
    on_the_same_strikes = np.interp(result.surface.strikes[3], moved.strikes[3], moved.vols[3])
    change = (on_the_same_strikes - result.surface.vols[3]) @ vegas[3]
    assert result.quote_vegas(vegas) @ move == near(change, rel=0.03)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vols": 100 * NOISY}, r"vols\[0\] must be between 0 and 5, as 0.2 is for 20%"),
        ({"vols": np.nan * NOISY}, "there must be 1 to 20,000 quotes"),
        ({"times": TIMES[:7]}, "times must be numbers, one for each of vols"),
        ({"times": TIMES - 0.05}, r"times\[\d+\] must be positive"),
        ({"strikes": STRIKES / 100}, "strikes must be around the spot"),
        ({"weights": -1.0}, "weights.* must be zero or more"),
        ({"spot": [100.0, 90.0]}, "spot must be one number"),
        ({"cash_dividends": [(0.5, 150.0)]}, "cash_dividends must be worth less than the spot"),
    ],
)
def test_bad_quotes_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        smoothed(**{"vols": NOISY} | changes)
