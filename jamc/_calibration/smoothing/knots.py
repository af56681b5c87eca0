"""The grid of a smoothed surface, and the basis functions of its log volatilities."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import approx_fprime

from .ssvi import Ssvi

_MAX_PILLARS, _STRIKES = 40, 25
# In at-the-money standard deviations. Between these spans, the grid reaches as far as the quotes.
_MIN_SPAN, _MAX_SPAN = (-5.0, 3.0), (-30.0, 30.0)
# The Gaussian process's correlation lengths, in arcsinh(k / deviation) and in log time.
_STRIKE_SCALE, _TIME_SCALE = 1.5, 2.0
_EIGENVALUE_CUTOFF = 1e-9


def pillars_for(times: np.ndarray) -> np.ndarray:
    """The distinct times, or if they are too many, those nearest to an even spacing of their logarithms."""
    distinct = np.unique(times)
    if len(distinct) <= _MAX_PILLARS:
        return distinct
    wanted = np.geomspace(distinct[0], distinct[-1], _MAX_PILLARS)
    return np.unique(distinct[np.abs(distinct[None] - wanted[:, None]).argmin(axis=1)])


class Knots(NamedTuple):
    """`k` is the log moneyness of each knot: (pillars, strikes). Flat arrays are in that order."""

    ssvi: Ssvi
    k: np.ndarray

    @classmethod
    def around(cls, ssvi: Ssvi, times: np.ndarray, k: np.ndarray, lowest: np.ndarray) -> "Knots":
        """Knots that are densest at the money. `lowest` bounds each pillar's log moneyness from below."""
        quoted = np.clip(k / np.sqrt(ssvi.theta(times)), *_MAX_SPAN)
        deviations = np.sqrt(ssvi.theta(ssvi.pillars))
        left = np.maximum(min(quoted.min(), _MIN_SPAN[0]), lowest / deviations)
        positions = np.linspace(
            np.arcsinh(left), np.arcsinh(max(quoted.max(), _MIN_SPAN[1])), _STRIKES, axis=1
        )
        return cls(ssvi, deviations[:, None] * np.sinh(positions))

    @property
    def times(self) -> np.ndarray:
        return np.repeat(self.ssvi.pillars, _STRIKES)

    def log_vols(self, free: np.ndarray) -> np.ndarray:
        """At the knots, of the SSVI with these parameters."""
        return np.log(self.ssvi._replace(free=free).vols(self.times, self.k.ravel()))

    def ssvi_basis(self) -> np.ndarray:
        """The Jacobian of the log volatilities in SSVI's parameters."""
        return approx_fprime(self.ssvi.free, self.log_vols)

    def process_basis(self) -> np.ndarray:
        """Principal components of the Gaussian process: Matern 5/2 in strike, exponential in time."""
        positions, log_times = (
            np.arcsinh(self.k.ravel() / np.sqrt(self.ssvi.theta(self.times))),
            np.log(self.times),
        )
        distance = 5**0.5 * np.abs(positions[:, None] - positions[None]) / _STRIKE_SCALE
        decay = np.abs(log_times[:, None] - log_times[None]) / _TIME_SCALE
        variances, vectors = np.linalg.eigh((1 + distance + distance**2 / 3) * np.exp(-distance - decay))
        kept = variances > _EIGENVALUE_CUTOFF * variances[-1]
        return vectors[:, kept] * np.sqrt(variances[kept])
