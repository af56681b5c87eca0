"""The floating-strike lookback put, which pays the running maximum less the spot.

Counted in shares, its value depends only on the drawdown y = log(maximum / spot): it pays exp(y) - 1,
is discounted at the dividend yield, and y is a random walk held above zero.
"""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dgtsv

from .quadrature import REACH, Grid, Normal, better_of, value_at
from .terms import SAME_TIME, checked_times, require_positive


def bermudan_lookback_put(*, spot, rate, vol, times, dividend_yield=0.0, past=(), start=0.0, resolution=1.0):
    """Value when the maximum fixes on `past`, today's spot and each of `times`. By quadrature."""
    times = checked_times(times, start)
    today, drift, highest = _drawdown(spot, past, rate, vol, dividend_yield, times[-1])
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


def american_lookback_put(*, spot, rate, vol, maturity, dividend_yield=0.0, past=(), resolution=1.0):
    """Value when the maximum fixes, and exercise is allowed, continuously. By finite differences."""
    today, drift, highest = _drawdown(spot, past, rate, vol, dividend_yield, maturity)
    nodes, spacing = np.linspace(0.0, highest, round(3000 * resolution), retstep=True)
    diffusion, convection = vol**2 / (2 * spacing**2), drift / (2 * spacing)
    below = np.full(nodes.size - 1, diffusion - convection)
    above = np.full(nodes.size - 1, diffusion + convection)
    above[0] = 2 * diffusion  # reflection at a new maximum
    centre = -2 * diffusion - dividend_yield

    payoff = np.expm1(nodes)
    value, previous = payoff, payoff
    pinned = np.zeros(nodes.size, dtype=bool)
    # The boundary moves like the root of the time left, so the steps start small.
    lives = maturity * np.linspace(0.0, 1.0, round(600 * resolution)) ** 2
    steps = np.diff(lives)
    for index, (life, step) in enumerate(zip(lives[1:], steps, strict=True)):
        # Second-order backward differences damp the kinks that Crank-Nicolson would leave ringing.
        ratio = step / steps[index - 1] if index > 1 else 0.0
        weight = step * (1 + ratio) / (1 + 2 * ratio)
        known = value + ratio**2 / (1 + 2 * ratio) * (value - previous)
        floor = payoff.copy()
        floor[-1] = max(payoff[-1], math.exp(highest - rate * life) - math.exp(-dividend_yield * life))
        previous = value
        value, pinned = _solve_above(
            floor, pinned, -weight * below, 1 - weight * centre, -weight * above, known
        )
    return spot * max(float(CubicSpline(nodes, value)(today)), math.expm1(today))


def _drawdown(spot, past, rate, vol, dividend_yield, maturity):
    """Today's drawdown, its drift, and the highest one within reach."""
    require_positive(spot=spot, vol=vol, maturity=maturity)
    today = math.log(max([spot, *past]) / spot)
    drift = dividend_yield - rate - vol**2 / 2
    return today, drift, today + REACH * vol * math.sqrt(maturity) + max(drift + vol**2, 0.0) * maturity


def _before_fixing(value):
    return lambda y: value(np.maximum(y, 0.0))


def _solve_above(floor, pinned, below, centre, above, known):
    """Solve a tridiagonal system under value >= floor, by policy iteration from the guess `pinned`.

    The last node is always pinned, as the far boundary condition.
    """
    pinned = np.append(pinned[:-1], True)
    for _ in range(floor.size):
        free = ~pinned
        diagonal, right_side = np.where(pinned, 1.0, centre), np.where(pinned, floor, known)
        value = dgtsv(below * free[1:], diagonal, above * free[:-1], right_side)[3]
        excess = centre * value - known
        excess[1:] += below * value[:-1]
        excess[:-1] += above * value[1:]
        # The margin stops rounding from flipping a tied node for ever.
        margin = 1e-12 * centre * (1 + floor)
        switch = np.where(pinned, excess, value - floor)[:-1] < -margin[:-1]
        if not switch.any():
            return value, pinned
        pinned[:-1] ^= switch
    raise RuntimeError("the exercise region did not converge")
