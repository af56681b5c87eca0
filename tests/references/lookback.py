"""The American floating-strike lookback put, in the drawdown of `solvers.lookback`."""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from solvers.lookback import drawdown

from .differences import solve_above


def american_lookback_put(*, spot, rate, vol, maturity, dividend_yield=0.0, past=(), resolution=1.0):
    """Value when the maximum fixes, and exercise is allowed, continuously. By finite differences."""
    today, drift, highest = drawdown(spot, past, rate, vol, dividend_yield, maturity)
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
        value, pinned = solve_above(
            floor, pinned, -weight * below, 1 - weight * centre, -weight * above, known
        )
    return spot * max(float(CubicSpline(nodes, value)(today)), math.expm1(today))
