"""What local volatility costs on a note, and how tightly a Bermudan on a whole curve is bracketed."""

import jax
import numpy as np

import jamc

from .timing import in_new_process, peak_memory, warm_times

QUARTERS, EXPIRIES = np.arange(1, 9) / 4, np.array([1 / 52, 1 / 12, 0.25, 0.5, 1.0, 2.0, 5.0])


def index_surface():
    """Gatheral and Jacquier's SSVI with a volatility of 0.2, rho -0.7 and eta 1.1, on a forward of 100."""
    theta = 0.04 * EXPIRIES[:, None]
    k = np.sqrt(theta) * np.sinh(np.linspace(np.arcsinh(-8), np.arcsinh(3), 21))
    skew = 1.1 * k / np.sqrt(theta * (1 + theta))
    variances = theta / 2 * (1 - 0.7 * skew + np.sqrt((skew - 0.7) ** 2 + 0.51))
    return jamc.Surface(EXPIRIES, 100 * np.exp(k), np.sqrt(variances / EXPIRIES[:, None]))


def _phoenix_under(model, vol):
    worst = jamc.WorstOf(reference=[100.0] * 3)
    phoenix = jamc.Contract(
        jamc.Pay(2.5, QUARTERS, when=worst >= 0.7, memory=True),
        jamc.Redeem(100.0, QUARTERS[:-1], when=worst >= 1.0),
        jamc.Pay(100 * jamc.where(worst >= 0.6, 1.0, worst), QUARTERS[-1:]),
    )
    stocks = model([100.0] * 3, 0.03, vol, 0.03, correlation=0.5)
    return lambda: jax.block_until_ready(jamc.price(jax.random.key(0), phoenix, stocks))


def _memory_under_local_vol():
    _phoenix_under(jamc.LocalVol, index_surface())()
    return peak_memory()


def rows():
    flat, local = warm_times(
        _phoenix_under(jamc.BlackScholes, 0.2), _phoenix_under(jamc.LocalVol, index_surface()), repeats=2
    )
    yield (
        f"a three-asset phoenix under local volatility over Black-Scholes ({flat:.0f} s)",
        f"{local / flat:.1f}",
        "4",
    )
    yield "its peak memory", f"{in_new_process(_memory_under_local_vol):.1f} GB", "4 GB"

    key, resets = jax.random.key(0), np.arange(40) / 4
    correlation = np.exp(-0.1 * np.abs(resets[:, None] - resets))
    model = jamc.LiborMarket(0.04, 0.2, period=0.25, end=10.0, correlation=correlation, rank=10)
    swaption = jamc.Option(jamc.PayerSwap(0.04, 10.0, 0.25, 100.0), jamc.Bermudan.at(resets[4:]))
    bracket = jamc.bounds(key, swaption, model, jamc.fit_boundary(key, swaption, model))
    gap, lower = bracket.gap, bracket.lower.value
    width = f"{gap.value / lower:.2%} +- {gap.stderr / lower:.2%} of {lower:.3f}"
    yield "bracket of a Bermudan swaption on 40 forwards with 10 factors", width, "1%"
