"""`smooth_surface` on chains like an equity index's, each from a new process."""

import time

import numpy as np

from .timing import in_new_process, peak_memory

MARKET = {"spot": 100.0, "rate": 0.03, "dividend_yield": 0.01}
QUARTERLY = [(0.1 + quarter / 4, 0.4) for quarter in range(20)]
# The arguments of `chain`, and the target in QuantLib runs.
CASES = {
    "200 quotes on 5 expiries": ((200, 5), ""),
    "3,800 quotes on 40 expiries": ((3800, 40), "10"),
    "the same with arbitrage": ((3800, 40, True), "10"),
    "the same with arbitrage and cash dividends": ((3800, 40, True, QUARTERLY), "10"),
    "20,000 quotes on 100 expiries, with both": ((20_000, 100, True, QUARTERLY), ""),
}


def true_vols(times, k):
    """SSVI with a rising term structure, and a hump at the money that SSVI cannot follow."""
    theta = times * (0.2 - 0.05 * np.exp(-2 * times)) ** 2
    rho, phi = -0.7, 1.0 / np.sqrt(theta * (1 + theta))
    variances = theta / 2 * (1 + rho * phi * k + np.sqrt((phi * k + rho) ** 2 + 1 - rho**2))
    return np.sqrt(variances / times) + 0.005 * np.exp(-(k**2) / (2 * theta))


def chain(count, expiries, has_arbitrage=False, cash_dividends=(), seed=0):
    """The arguments of `smooth_surface`, and the true volatilities.

    Expiries are daily at first, and further and further apart up to five years. The noise is 0.1 volatility
    points at the money and 0.5 in the far wing, and one quote in 200 is wild.
    """
    rng, places = np.random.default_rng(seed), np.arange(expiries)
    listed = (places + np.round(np.geomspace(1, 1826 - expiries, expiries))) / 365
    place = rng.integers(expiries, size=count)
    times, deviations = listed[place], rng.triangular(-6.0, 0.0, 3.0, count)
    k = 0.16 * np.sqrt(times) * deviations
    dates, amounts = np.reshape(cash_dividends, (-1, 2)).T
    paid = (dates < times[:, None]) @ (amounts * np.exp(-0.02 * dates))
    strikes, true = (100 - paid) * np.exp(0.02 * times + k), true_vols(times, k)
    vols = true + (0.001 + 0.004 * np.abs(deviations) / 6) * rng.normal(size=count)
    vols += (rng.random(count) < 0.005) * rng.uniform(-0.05, 0.1, count)
    if has_arbitrage:
        # One stale expiry lies under the one before it, and another has a spike.
        vols *= np.where(place == expiries // 2, 0.8, 1.0)
        vols += (place == 3 * expiries // 4) * 0.03 * np.exp(-8 * (deviations + 1) ** 2)
    return {"times": times, "strikes": strikes, "vols": vols, "cash_dividends": cash_dividends} | MARKET, true


def _smoothed(*arguments):
    """The clock's time at the end, the error in volatility points, and the peak memory."""
    import jamc

    quotes, true = chain(*arguments)
    result = jamc.smooth_surface(**quotes)
    return time.time(), 100 * np.sqrt(np.mean((result.vols + result.moves - true) ** 2)), peak_memory()


def rows():
    # Imported late: the timed processes and the tests import this module, and need no peer.
    from . import quantlib_peer

    unit = quantlib_peer.seconds_of_a_run()
    for name, (arguments, target) in CASES.items():
        start = time.time()
        end, error, memory = in_new_process(_smoothed, *arguments)
        cost = f"{(end - start) / unit:.1f} QuantLib runs ({end - start:.1f} s, {memory:.2f} GB)"
        yield f"from starting Python, {name}", f"{cost}, {error:.3f} points from the true surface", target
