"""Bermudan options on a running average, by quadrature on a grid of log spot and log average."""

import math

import numpy as np

from .quadrature import cubic_weights
from .terms import SAME_TIME, checked_times, payoff_sign, require_positive

_REACH = 5.5  # standard deviations of the spot
_SPOT_NODES, _AVERAGE_NODES = 160, 320
_NODES_PER_STEP_STD = 1.3
_STATES_PER_BLOCK = 8192  # keeps the interpolation's temporaries in cache


def bermudan_asian(
    *,
    spot,
    strike,
    rate,
    vol,
    times,
    dividend_yield=0.0,
    kind="put",
    average="arithmetic",
    past=(),
    start=0.0,
    resolution=1.0,
):
    """Value of a fixed-strike put or call on the "arithmetic" or "geometric" average.

    The average fixes on `past`, today's spot and each of `times`. `start=times[-1]` gives the European.
    """
    if average not in ("arithmetic", "geometric"):
        raise ValueError(f"average must be 'arithmetic' or 'geometric', got {average!r}")
    require_positive(spot=spot, strike=strike, vol=vol, past=min(past, default=1.0))
    sign, times = payoff_sign(kind), checked_times(times, start)
    drift = rate - dividend_yield - vol**2 / 2
    steps = np.diff(times, prepend=0.0)
    # With few dates, kinks are not averaged away over many steps, but finer grids are cheap.
    fineness = resolution * max(1.0, math.sqrt(50 / times.size))

    def updated(log_average, log_spot, fixings):
        share = 1 / (fixings + 1)
        if average == "geometric":
            return (1 - share) * log_average + share * log_spot
        return np.log((1 - share) * np.exp(log_average) + share * np.exp(log_spot))

    known = np.array([*past, spot], dtype=float)
    today = np.log(known).mean() if average == "geometric" else np.log(known.mean())
    spots, averages = [np.array([math.log(spot)])], [np.array([today])]
    for date, (time, step) in enumerate(zip(times, steps, strict=True)):
        std = vol * math.sqrt(time)
        centre = math.log(spot) + drift * time
        low, high = centre - _REACH * std, centre + _REACH * std + (std**2 if sign > 0 else 0.0)
        resolving_step = _NODES_PER_STEP_STD * (high - low) / (vol * math.sqrt(step))
        count = max(_SPOT_NODES * fineness, resolving_step * resolution)
        # The first step starts from one state, so nothing averages out the error at its kink.
        spots.append(np.linspace(low, high, math.ceil(count * (4 if date == 0 else 1))))
        # Each grid of averages spans the image of the one before, so nothing is ever extrapolated.
        extremes = updated(averages[-1][[0, -1]], np.array([low, high]), known.size + date)
        averages.append(np.linspace(*extremes, math.ceil(_AVERAGE_NODES * fineness)))

    hold = None
    for date in reversed(range(times.size)):
        arriving = np.zeros((spots[date + 1].size, averages[date].size))
        rows_per_block = max(_STATES_PER_BLOCK // averages[date].size, 1)
        for first in range(0, len(arriving), rows_per_block):
            rows = slice(first, first + rows_per_block)
            fixed = updated(averages[date], spots[date + 1][rows, None], known.size + date)
            if hold is not None:
                arriving[rows] = interpolate_rows(hold[rows], averages[date + 1], fixed)
            if times[date] > start - SAME_TIME:
                arriving[rows] = np.maximum(arriving[rows], sign * (np.exp(fixed) - strike))
        transition = transition_matrix(
            spots[date], spots[date + 1], drift * steps[date], vol**2 * steps[date]
        )
        hold = math.exp(-rate * steps[date]) * transition @ arriving
    return float(hold[0, 0])


def transition_matrix(origins, targets, mean, variance):
    exponent = (targets - origins[:, None] - mean) ** 2 / (2 * variance)
    # Capped, because subnormal weights slow the matrix product many times over.
    weights = np.exp(-np.minimum(exponent, 100.0))
    return weights / weights.sum(axis=1, keepdims=True)


def interpolate_rows(values, nodes, points):
    position = (points - nodes[0]) / (nodes[1] - nodes[0])
    cell = np.clip(position.astype(int), 1, nodes.size - 3)
    flat = cell + nodes.size * np.arange(len(values))[:, None]
    return sum(weight * values.take(flat + offset) for offset, weight in cubic_weights(position - cell))
