"""The parametric first fit: Gatheral and Jacquier's SSVI ("Arbitrage-free SVI volatility surfaces", 2014).

    w = theta / 2 (1 + rho phi k + sqrt((phi k + rho)^2 + 1 - rho^2)),
    phi = eta / (theta^gamma (1 + theta)^(1 - gamma))

It has no arbitrage if theta rises with time, gamma is at most 1/2, and eta (1 + |rho|) is at most 2.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

# Residuals of more than a volatility point count less than their square.
_ROBUST_SCALE = 0.01
# For sparse quotes: a ridge penalty on the shape, and on differences between neighbouring forward variances.
_RIDGE = 1e-3
_SHAPE_PARAMETERS = 3
# So |rho| is at most 0.96. Nearer to 1 one wing has no variance, and the search has no slope to come back by.
_MAX_FREE_RHO = 2.0


class Ssvi(NamedTuple):
    """`free` is the logarithm of the forward variance up to each of `pillars`, then rho, eta and gamma.

    All are transformed to be unconstrained.
    """

    pillars: np.ndarray
    free: np.ndarray

    @classmethod
    def fit(
        cls, pillars: np.ndarray, times: np.ndarray, k: np.ndarray, vols: np.ndarray, weights: np.ndarray
    ) -> "Ssvi":
        def residuals(free: np.ndarray) -> np.ndarray:
            penalised = np.append(np.diff(free[:-_SHAPE_PARAMETERS]), free[-_SHAPE_PARAMETERS:])
            return np.append(
                np.sqrt(weights) * (cls(pillars, free).vols(times, k) - vols), _RIDGE * penalised
            )

        start = np.append(np.full(len(pillars), 2 * np.log(np.median(vols))), np.zeros(_SHAPE_PARAMETERS))
        limits = np.append(np.full(len(pillars), np.inf), [_MAX_FREE_RHO, np.inf, np.inf])
        found = least_squares(
            residuals, start, bounds=(-limits, limits), loss="soft_l1", f_scale=_ROBUST_SCALE
        )
        return cls(pillars, found.x)

    def theta(self, times: np.ndarray) -> np.ndarray:
        """The total variance at the money."""
        increments = np.exp(self.free[:-_SHAPE_PARAMETERS]) * np.diff(self.pillars, prepend=0.0)
        return np.interp(times, np.append(0.0, self.pillars), np.append(0.0, np.cumsum(increments)))

    def vols(self, times: np.ndarray, k: np.ndarray) -> np.ndarray:
        theta, (free_rho, free_eta, free_gamma) = self.theta(times), self.free[-_SHAPE_PARAMETERS:]
        rho, gamma = np.tanh(free_rho), expit(free_gamma) / 2
        phi = 2 * expit(free_eta) / (1 + abs(rho)) / (theta**gamma * (1 + theta) ** (1 - gamma))
        return np.sqrt(theta / 2 * (1 + rho * phi * k + np.sqrt((phi * k + rho) ** 2 + 1 - rho**2)) / times)
