"""The European put under rough Bergomi (Bayer, Friz and Gatheral, 2016), by simulation.

The Volterra process and the Brownian motion that drives it are drawn from their exact joint law on a grid.
The variance is held over each step at its starting value, which is the only bias. Given the variance's path
the spot is lognormal (Romano and Touzi, 1997), so each path contributes a Black-Scholes price.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import hyp2f1, ndtr
from solvers.terms import checked_times, require_positive

_PAIRS_PER_BLOCK = 4096


class Simulated(NamedTuple):
    value: float
    stderr: float


def rough_bergomi_put(
    *, spot, strike, rate, forward_variance, hurst, eta, rho, times, dividend_yield=0.0, paths=2**19, seed=0
):
    """Value and standard error, on the steps that end at `times`. The last of those is the maturity."""
    require_positive(spot=spot, strike=strike, forward_variance=forward_variance, hurst=hurst)
    times = checked_times(times)
    starts, steps = np.r_[0.0, times[:-1]], np.diff(times, prepend=0.0)
    share, cash = spot * math.exp(-dividend_yield * times[-1]), strike * math.exp(-rate * times[-1])
    on_driver, on_rest = volterra_loadings(times, hurst)

    def given(driver, rough):
        """The put, and two controls whose means are zero."""
        variances = forward_variance * steps * np.exp(eta * rough - eta**2 * starts ** (2 * hurst) / 2)
        total = variances.sum(axis=1)
        growth = np.exp(rho * (np.sqrt(variances) * driver).sum(axis=1) - rho**2 * total / 2)
        std = np.maximum(np.sqrt((1 - rho**2) * total), 1e-12)
        d1 = np.log(np.maximum(share * growth / cash, 1e-300)) / std + std / 2
        put = cash * ndtr(std - d1) - share * growth * ndtr(-d1)
        # The root of the variance has a far lighter tail than the variance, and a known mean too.
        mean_roots = np.sqrt(forward_variance * steps) * np.exp(-(eta**2) * starts ** (2 * hurst) / 8)
        return np.array([put, growth - 1, np.sqrt(variances).sum(axis=1) - mean_roots.sum()])

    generator, blocks = np.random.default_rng(seed), []
    for _ in range(math.ceil(paths / 2 / _PAIRS_PER_BLOCK)):
        driver, rest = generator.standard_normal((2, _PAIRS_PER_BLOCK, times.size))
        rough = driver @ on_driver.T + rest @ on_rest.T
        blocks.append((given(driver, rough) + given(-driver, -rough)) / 2)
    puts, *controls = np.hstack(blocks)
    # With rho > 0 the spot's tail is too heavy for its sample mean to be a control.
    controls = np.transpose(controls[1:] if rho > 0 else controls)
    slopes = np.linalg.lstsq(np.c_[np.ones(puts.size), controls], puts, rcond=1e-9)[0][1:]
    controlled = puts - controls @ slopes
    return Simulated(float(controlled.mean()), float(controlled.std(ddof=1) / math.sqrt(puts.size)))


def volterra_loadings(times, hurst):
    """The Cholesky factor's rows for Y at each step's start: on the driver's steps, and on other normals.

    Y(t) is the integral of sqrt(2 hurst) (t - s)^(hurst - 1/2) dZ(s).
    """
    edges, power = np.r_[0.0, times], hurst + 0.5
    swept = -np.diff(np.maximum(edges[:-1, None] - edges, 0.0) ** power, axis=1)
    on_driver = math.sqrt(2 * hurst) / power * swept / np.sqrt(np.diff(edges))
    on_rest = np.zeros_like(on_driver)
    if hurst != 0.5:  # or Y is the driver itself
        early, late = np.minimum.outer(times[:-1], times[:-1]), np.maximum.outer(times[:-1], times[:-1])
        series = hyp2f1(0.5 - hurst, 1.0, 1.5 + hurst, early / late)
        covariance = 2 * hurst / power * early**power * late ** (hurst - 0.5) * series
        on_rest[1:, 1:] = np.linalg.cholesky(covariance - on_driver[1:] @ on_driver[1:].T)
    return on_driver, on_rest
