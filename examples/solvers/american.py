"""The continuous American put and call, from the integral equation of the exercise boundary.

The boundary is a fixed point, collocated on Chebyshev nodes in the root of the time left, after
Andersen, Lake and Offengenden. The value is the European's plus the interest earned beyond the boundary.
"""

import math

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.special import expit, ndtr

from .terms import payoff_sign, require_positive

_MAX_ITERATIONS = 2000


def american(*, spot, strike, rate, vol, maturity, dividend_yield=0.0, kind="put", resolution=1.0):
    """Value of an American put or call. Negative rates that give two boundaries are refused."""
    return value_delta_gamma(spot, strike, rate, vol, maturity, dividend_yield, kind, resolution)[0]


def value_delta_gamma(spot, strike, rate, vol, maturity, dividend_yield, kind, resolution):
    require_positive(spot=spot, strike=strike, vol=vol, maturity=maturity)
    if payoff_sign(kind) < 0:
        value, delta, gamma = _unit_put(spot / strike, rate, dividend_yield, vol, maturity, resolution)
        return strike * value, delta, gamma / strike
    # A call is a put with spot and strike swapped, and the two rates too.
    ratio = strike / spot
    value, delta, gamma = _unit_put(ratio, dividend_yield, rate, vol, maturity, resolution)
    return spot * value, 1.0 if (delta, gamma) == (-1, 0) else value - ratio * delta, ratio**2 * gamma / spot


def _unit_put(spot, rate, dividend_yield, vol, maturity, resolution):
    """Value, delta and gamma of a put struck at 1."""

    def paid_below(level, wait, cash, shares):
        """Value, delta and gamma of receiving cash - shares * S after `wait`, if S < level then."""
        std = vol * np.sqrt(wait)
        d1 = (np.log(spot / level) + (rate - dividend_yield) * wait) / std + std / 2
        growth = np.exp(-dividend_yield * wait)
        density = growth * np.exp(-(d1**2) / 2) / (math.sqrt(2 * math.pi) * std)
        jump = cash / level - shares
        value = cash * np.exp(-rate * wait) * ndtr(std - d1) - shares * spot * growth * ndtr(-d1)
        delta = -shares * growth * ndtr(-d1) - jump * density
        return np.array([value, delta, density / spot * (shares + jump * d1 / std)])

    european = paid_below(1.0, maturity, 1.0, 1.0)
    if rate <= 0 and dividend_yield >= rate:
        return tuple(european.tolist())
    if rate < 0:
        raise ValueError("these negative rates give two exercise boundaries; extrapolate bermudan_vanilla")
    boundary = _put_boundary(rate, dividend_yield, vol, maturity, resolution)
    if spot <= boundary(maturity):
        return 1 - spot, -1.0, 0.0
    waited, left, weights = _tanh_sinh(round(400 * resolution))
    flows = paid_below(boundary(maturity * left), maturity * waited, rate, dividend_yield)
    return tuple((european + maturity * flows @ weights).tolist())


def _put_boundary(rate, dividend_yield, vol, maturity, resolution):
    """The boundary of a put struck at 1, as a function of the time left."""
    at_expiry = rate / dividend_yield if dividend_yield > rate else 1.0
    count = round(32 * resolution)
    roots = (1 - np.cos(np.pi * np.arange(count + 1) / count)) / 2
    chebyshev_weights = (-1.0) ** np.arange(count + 1) * np.r_[0.5, np.ones(count - 1), 0.5]
    basis = BarycentricInterpolator(roots, np.eye(count + 1)[:, 1:], wi=chebyshev_weights)

    def from_nodes(interpolation, levels):
        # The squared log is close to linear near expiry, where the boundary itself is steep.
        return at_expiry * np.exp(-np.sqrt(np.abs(interpolation @ np.log(levels / at_expiry) ** 2)))

    waited, left, weights = _tanh_sinh(round(50 * resolution))
    lives = maturity * roots[1:] ** 2
    waits = np.outer(lives, waited)
    interpolation = basis(np.outer(roots[1:], np.sqrt(left)))

    def leg(levels, later_levels, interest, drift):
        def discounted_chance(ratio, wait):
            return np.exp(-interest * wait) * ndtr((np.log(ratio) + drift * wait) / (vol * np.sqrt(wait)))

        flow = discounted_chance(levels[:, None] / later_levels, waits) @ weights
        return discounted_chance(levels, lives) + interest * lives * flow

    carry = rate - dividend_yield
    levels = at_expiry * np.exp(-vol * np.sqrt(lives) / 2)
    for _ in range(_MAX_ITERATIONS):
        previous, later_levels = levels, from_nodes(interpolation, levels)
        cash = leg(levels, later_levels, rate, carry - vol**2 / 2)
        levels = np.minimum(cash / leg(levels, later_levels, dividend_yield, carry + vol**2 / 2), at_expiry)
        if np.abs(levels - previous).max() < 1e-12:
            return lambda time_left: from_nodes(basis(np.sqrt(time_left / maturity)), levels)
    raise RuntimeError("the exercise boundary did not converge")


def _tanh_sinh(half_count):
    """Points u in (0, 1), 1 - u without cancellation, and weights; they crowd at both singular ends."""
    t, spacing = np.linspace(-3.4, 3.4, 2 * half_count + 1, retstep=True)
    points, complements = expit(np.pi * np.sinh(t)), expit(-np.pi * np.sinh(t))
    return points, complements, spacing * np.pi * np.cosh(t) * points * complements
