"""Local volatility from a smile that is given by a formula, and any dated contract under it.

The state is x = log X for the martingale X that drives the spot, and the scheme is Crank and Nicolson's.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dgtsv
from scipy.optimize import brentq
from scipy.stats import norm

_NODES, _STEPS, _DAMPING_STEPS, _POINTS_IN_A_CELL = 1501, 120, 4, 32


def ssvi(time, k, vol=0.2, rho=-0.7, eta=1.1):
    """The total implied variance of Gatheral and Jacquier's surface, as steep as an equity index's."""
    theta = vol**2 * time
    phi = eta / np.sqrt(theta * (1 + theta))
    return theta / 2 * (1 + rho * phi * k + np.sqrt((phi * k + rho) ** 2 + 1 - rho**2))


def black(forward, strike, variance, sign):
    """Undiscounted: a call for a `sign` of 1, a put for -1."""
    d = np.log(forward / strike) / np.sqrt(variance) + np.sqrt(variance) / 2
    return sign * (forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - np.sqrt(variance))))


@np.vectorize
def black_vol(price, forward, strike, time, sign):
    return brentq(lambda vol: black(forward, strike, vol**2 * time, sign) - price, 1e-3, 5.0, xtol=1e-12)


class Smile(NamedTuple):
    """`variance(time, k)` at each of `pillars`, and linear in time between them."""

    pillars: np.ndarray
    variance: Callable = ssvi

    def local_variance(self, time, k, h=1e-4):
        ends = np.append(0.0, self.pillars)
        late = np.searchsorted(ends, time)
        around = k + h * np.array([[-1.0], [0.0], [1.0]])
        before, after = (self.variance(t, around) if t else 0.0 for t in ends[[late - 1, late]])
        growth = (after - before) / (ends[late] - ends[late - 1])
        below, w, above = before + growth * (time - ends[late - 1])
        slope, curvature = (above - below) / (2 * h), (above - 2 * w + below) / h**2
        return growth[1] / ((1 - k * slope / (2 * w)) ** 2 - slope**2 * (1 / w + 0.25) / 4 + curvature / 2)


def under_local_vol(smile, times, on_date, *, lowest=None):
    """Today's value, as a function of x.

    Args:
        on_date: `on_date(time, X, held)` is the value just before a date, from the value `held` just after
            it. Both are in today's money.
        lowest: An x at which the contract dies, at any time.
    """
    scale = np.sqrt(smile.variance(times[-1], 0.0))
    low = -40 * scale if lowest is None else lowest
    width = scale / 4
    x = width * np.sinh(np.linspace(np.arcsinh(low / width), np.arcsinh(8 * scale / width), _NODES))
    left, right = np.diff(x)[:-1], np.diff(x)[1:]
    # The weights of (V'' - V') / 2.
    bands = np.array([2 * right + right**2, (left**2 - right**2) - 2 * (left + right), 2 * left - left**2])
    bands /= 2 * left * right * (left + right)
    within = (np.arange(_POINTS_IN_A_CELL)[:, None] + 0.5) / _POINTS_IN_A_CELL
    cells = np.interp(np.arange(_NODES) + within - 0.5, np.arange(_NODES), x)

    value, ends = np.zeros(_NODES), np.union1d([0.0, *times], smile.pillars[smile.pillars < times[-1]])
    for begin, end in zip(ends[-2::-1], ends[:0:-1], strict=True):
        if end in times:
            value = on_date(end, np.exp(cells), CubicSpline(x, value)(cells)).mean(axis=0)
        value[0] *= lowest is None
        grid = begin + (end - begin) * (1 + np.cos(np.linspace(0, np.pi, _STEPS + 1))) / 2
        for index, (later, earlier) in enumerate(zip(grid[:-1], grid[1:], strict=True)):
            step = bands * smile.local_variance((later + earlier) / 2, x[1:-1]) * (later - earlier)
            implicit = 0.5 if _DAMPING_STEPS <= index < _STEPS - _DAMPING_STEPS else 1.0
            known = value + (1 - implicit) * np.pad((step * [value[:-2], value[1:-1], value[2:]]).sum(0), 1)
            below, centre, above = -implicit * step
            value = dgtsv(np.r_[below, 0.0], np.r_[1.0, 1 + centre, 1.0], np.r_[0.0, above], known)[3]
    return CubicSpline(x, value)
