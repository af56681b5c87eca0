"""Gaussian bonds by quadrature, and the LIBOR market model by brute force."""

import numpy as np


def gaussian_bonds(*, discount, mean_reversion, vol, correlation, time, maturities, nodes=200):
    """Bond prices at `time` on a grid of two factors, and today's value of 1 paid then at each point.

    Under that time's forward measure, each bond is lognormal around its forward (Brigo and Mercurio, 4.2).
    """
    a, covariance = np.asarray(mean_reversion), np.outer(vol, vol) * [[1, correlation], [correlation, 1]]
    covariance = covariance * -np.expm1(-np.add.outer(a, a) * time) / np.add.outer(a, a)
    z = np.linspace(-7, 7, nodes)
    points = np.stack(np.meshgrid(z, z)).reshape(2, -1)
    weights = np.exp(-(points**2).sum(axis=0) / 2)
    loadings = -np.expm1(-np.outer(np.asarray(maturities) - time, a)) / a @ np.linalg.cholesky(covariance)
    forwards = np.array([discount(maturity) for maturity in maturities]) / discount(time)
    bonds = forwards[:, None] * np.exp(-loadings @ points - (loadings**2).sum(axis=1, keepdims=True) / 2)
    return bonds, discount(time) * weights / weights.sum()


def libor_market_paths(*, forwards, vols, correlation, shift, period, resets, paths, steps_in_a_period=16):
    """The bonds that are left after so many `resets`, and the deflator, under the last bond's measure.

    The scheme is Euler's in the logarithm, with antithetic pairs side by side in two halves.
    """
    rng, dt = np.random.default_rng(0), period / steps_in_a_period
    live, vols = slice(resets, None), np.asarray(vols)[resets:, None]
    root, later = np.linalg.cholesky(correlation[live, live]), np.triu(correlation[live, live], 1)
    shifted = np.repeat(np.asarray(forwards)[live, None] + shift, paths, axis=1)
    for _ in range(resets * steps_in_a_period):
        noise = root @ rng.standard_normal((len(root), paths // 2))
        drift = -vols * (later @ (vols * period * shifted / (1 + period * (shifted - shift))))
        shifted *= np.exp((drift - vols**2 / 2) * dt + vols * dt**0.5 * np.hstack([noise, -noise]))
    bonds = np.cumprod(1 / (1 + period * (shifted - shift)), axis=0)
    return bonds, np.prod(1 / (1 + period * np.asarray(forwards))) / bonds[-1]
