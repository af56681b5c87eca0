"""Any payoff between continuous barriers under Black-Scholes, by Crank-Nicolson in the log of the spot.

Barriers and the payoff's breaks are nodes. Implicit steps at both ends of each period damp what would ring
(Rannacher, 1984), exercise is solved exactly at each step, and two grids are extrapolated.
"""

import math
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dgtsv
from solvers.terms import SAME_TIME, integrate, merged, require_positive

from .differences import HAIR, anchors_within, graded, nodes_through, share_below, solve_above
from .greeks import bumped_greeks

_REACH = 6.0  # standard deviations
_CELLS_PER_STD, _MIN_CELLS, _STEPS, _MIN_STEPS_PER_PERIOD = 80, 200, 160, 30  # on the coarser grid
_DAMPING_STEPS = 2


def continuous_barrier(**terms):
    """Value of `payoff(S)` at maturity, or with `american=True` at any time, unless a barrier is hit first.

    Args:
        payoff: Maps an array of spots to an array of payoffs. It may be negative, and is paid at maturity.
        spot, maturity: Numbers.
        rate, vol, dividend_yield: Numbers or `Piecewise`.
        lower, upper: The barriers; either or both may be left out.
        at_lower, at_upper: Paid at the hit. An American's holder exercises just before, if that pays more.
        breaks: Spots where the payoff jumps or has a kink.
        cash_dividends: (time, amount) pairs. A drop across `lower` pays `at_lower`, with no exercise between.
        resolution: Refines the grids.
    """
    return _on_grids_for(**terms)(**terms)


def continuous_barrier_greeks(**terms):
    """`Greeks` of `continuous_barrier`, by differences that all use the same grids."""
    return bumped_greeks(_on_grids_for(**terms), bump=0.003, **terms)


def _on_grids_for(
    *,
    spot,
    rate,
    vol,
    maturity,
    dividend_yield=0.0,
    lower=0.0,
    upper=math.inf,
    breaks=(),
    cash_dividends=(),
    resolution=1.0,
    **_,
):
    """A solver whose nodes and numbers of steps suit these terms, and stay when it is given others."""
    std = math.sqrt(integrate(vol, 0.0, max(maturity, 0.0), power=2))
    require_positive(spot=spot, maturity=maturity, vol=std)
    if not lower < spot < upper:
        raise ValueError("spot must be between the barriers")
    carry = integrate(rate, 0.0, maturity) - integrate(dividend_yield, 0.0, maturity)
    spread = math.exp(_REACH * std + abs(carry) + std**2 / 2)
    ends, drops = _periods(maturity, cash_dividends)
    low = math.log(max(lower, spot / spread - drops.sum(), spot / spread / 20))
    high = math.log(min(upper, spot * spread))
    # A dividend carries the lower barrier's jump to a higher spot.
    levels = [*breaks, *(lower + drops if lower else ())]
    anchors = anchors_within(low, high, np.log(levels))
    spacing = min(std / _CELLS_PER_STD, (high - low) / _MIN_CELLS) / resolution
    counts = np.ceil(resolution * np.maximum(_STEPS * np.diff(ends) / maturity, _MIN_STEPS_PER_PERIOD))
    coarse, fine = (
        partial(_solve, anchors, nodes_through(anchors, spacing, level), level * counts.astype(int))
        for level in (1, 2)
    )
    return lambda **terms: float(4 * fine(**terms) - coarse(**terms)) / 3


def _periods(maturity, cash_dividends):
    """Today, the ex-dates and maturity, and the dividend at the start of each period between them."""
    if not all(time > SAME_TIME and amount >= 0 for time, amount in cash_dividends):
        raise ValueError("cash dividends must be after today and not negative")
    ends = merged([0.0, maturity], [time for time, _ in cash_dividends if time < maturity])[0]
    drops = [sum(amount for time, amount in cash_dividends if abs(time - end) <= SAME_TIME) for end in ends]
    return ends, np.array(drops[:-1])


def _solve(
    anchors,
    nodes,
    counts,
    *,
    payoff,
    spot,
    rate,
    vol,
    maturity,
    dividend_yield=0.0,
    lower=0.0,
    upper=math.inf,
    at_lower=0.0,
    at_upper=0.0,
    american=False,
    breaks=(),
    cash_dividends=(),
    resolution=1.0,
):
    sides = np.exp(np.clip([nodes - HAIR, nodes + HAIR], nodes[0] + HAIR, nodes[-1] - HAIR))
    shares = np.array([share_below(nodes), 1 - share_below(nodes)])
    payoffs = np.array([payoff(spots) for spots in sides], dtype=float)
    # At a jump, a diffusion reaches the better side at once.
    exercise = payoffs.max(axis=0) if american else None
    edge_spots = np.exp(nodes[[0, -1]])
    is_barrier = np.isclose(edge_spots, [lower, upper], rtol=HAIR, atol=0.0)

    def at_edges(time):
        interest = integrate(rate, time, maturity)
        forwards = edge_spots * math.exp(interest - integrate(dividend_yield, time, maturity))
        edges = np.where(is_barrier, [at_lower, at_upper], math.exp(-interest) * payoff(forwards))
        return np.maximum(edges, exercise[[0, -1]]) if american else edges

    slope, curvature = _differences(nodes)
    ends, drops = _periods(maturity, cash_dividends)
    on_each_side, pinned = payoffs, np.zeros(nodes.size, dtype=bool)
    for begin, end, drop, count in list(zip(ends[:-1], ends[1:], drops, counts, strict=True))[::-1]:
        value = (shares * (np.maximum(on_each_side, payoffs) if american else on_each_side)).sum(axis=0)
        for later, earlier, implicitness in _steps(begin, end, count):
            interest, variance = integrate(rate, earlier, later), integrate(vol, earlier, later, power=2)
            drift = interest - integrate(dividend_yield, earlier, later) - variance / 2
            bands = variance / 2 * curvature + drift * slope - interest * np.array([[0.0], [1.0], [0.0]])
            value, pinned = _advance(value, bands, implicitness, at_edges(earlier), exercise, pinned)
        dropped = np.maximum(sides - drop, edge_spots[0])
        on_each_side = _read(anchors, nodes, value, np.log(dropped))
        if lower:
            on_each_side[sides - drop < lower] = at_lower
    return _read(anchors, nodes, value, np.log([spot]))[0]


def _differences(nodes):
    """The weights of each inner node's lower neighbour, itself and its upper one, in the two derivatives."""
    left, right = np.diff(nodes)[:-1], np.diff(nodes)[1:]
    scale = left * right * (left + right)
    slope = np.array([-(right**2), right**2 - left**2, left**2]) / scale
    return slope, 2 * np.array([right, -left - right, left]) / scale


def _steps(begin, end, count):
    """(later time, earlier time, implicitness), going backward."""
    for index, (later, earlier) in enumerate(pairwise(end - graded(end - begin, count))):
        if _DAMPING_STEPS <= index < count - 1:
            yield later, earlier, 0.5
        else:
            yield from ((*part, 1.0) for part in pairwise(np.linspace(later, earlier, 5)))


def _advance(value, bands, implicitness, edges, exercise, pinned):
    change = (bands * [value[:-2], value[1:-1], value[2:]]).sum(axis=0)
    known = np.r_[edges[0], value[1:-1] + (1 - implicitness) * change, edges[1]]
    below, centre, above = -implicitness * bands
    system = np.r_[below, 0.0], np.r_[1.0, 1 + centre, 1.0], np.r_[0.0, above], known
    if exercise is None:
        return dgtsv(*system)[3], pinned
    return solve_above(np.r_[exercise[:-1], edges[1]], pinned, *system)


def _read(anchors, nodes, value, points):
    """A spline for each piece between anchors, since an American's value can have a kink on one."""
    result = np.empty_like(points)
    pieces = np.searchsorted(anchors[1:-1], points)
    for piece in np.unique(pieces):
        own = (anchors[piece] <= nodes) & (nodes <= anchors[piece + 1])
        result[pieces == piece] = CubicSpline(nodes[own], value[own])(points[pieces == piece])
    return result
