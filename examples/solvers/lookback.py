"""The floating-strike lookback put, which pays the running maximum less the spot.

Counted in shares, its value depends only on the drawdown y = log(maximum / spot): it pays exp(y) - 1,
is discounted at the dividend yield, and y is a random walk held above zero.
"""

import math

import numpy as np

from .quadrature import REACH, Grid, Normal, better_of, value_at
from .terms import SAME_TIME, checked_times, require_positive


def bermudan_lookback_put(*, spot, rate, vol, times, dividend_yield=0.0, past=(), start=0.0, resolution=1.0):
    """Value when the maximum fixes on `past`, today's spot and each of `times`. By quadrature."""
    times = checked_times(times, start)
    today, drift, highest = drawdown(spot, past, rate, vol, dividend_yield, times[-1])
    steps = np.diff(times, prepend=0.0)
    grid = Grid(0.0, highest, vol * np.sqrt(steps), resolution)
    value = np.zeros_like
    for time, step in zip(times[::-1], steps[::-1], strict=True):
        cuts = [0.0]
        if time > start - SAME_TIME:
            cuts.extend(grid.exercise_edges(np.expm1, value)[0])
            value = better_of(np.expm1, value)
        law = [Normal(drift * step, vol * math.sqrt(step), math.exp(-dividend_yield * step))]
        value = grid.expectation(_before_fixing(value), cuts, law)
    return spot * value_at(value, today)


def drawdown(spot, past, rate, vol, dividend_yield, maturity):
    """Today's drawdown, its drift, and the highest one within reach."""
    require_positive(spot=spot, vol=vol, maturity=maturity)
    today = math.log(max([spot, *past]) / spot)
    drift = dividend_yield - rate - vol**2 / 2
    return today, drift, today + REACH * vol * math.sqrt(maturity) + max(drift + vol**2, 0.0) * maturity


def _before_fixing(value):
    return lambda y: value(np.maximum(y, 0.0))
