"""Bermudan swaptions under Hull-White, by quadrature.

In the model's linear Gauss-Markov form the state x is a driftless Gaussian walk of variance zeta(t), and a
bond over the numeraire is P(0, T) * exp(-H(T) * x - H(T)**2 * zeta(t) / 2). That fits any curve exactly.
"""

import math

import numpy as np
from scipy.special import exprel

from .quadrature import REACH, Grid, Normal, better_of, value_at
from .terms import Piecewise, checked_times, require_positive


def bermudan_swaption(
    *,
    discount,
    mean_reversion,
    vol,
    times,
    fixed_rate,
    end,
    period,
    notional=1.0,
    kind="payer",
    resolution=1.0,
):
    """Value of the right to enter, on one of `times`, the "payer" or "receiver" swap from then to `end`.

    `discount` maps a time to today's discount factor. There is one curve, and every accrual is `period`.
    `vol` is a number or a `Piecewise`.
    """
    if kind not in ("payer", "receiver"):
        raise ValueError(f"kind must be 'payer' or 'receiver', got {kind!r}")
    vol = vol if isinstance(vol, Piecewise) else Piecewise((), (vol,))
    require_positive(vol=min(vol.values), period=period, notional=notional)
    times = checked_times(times)
    periods_left = (end - times) / period
    if periods_left[-1] < 0.5 or not np.allclose(periods_left, periods_left.round(), rtol=0, atol=1e-6):
        raise ValueError("each exercise time must be a whole, positive number of periods before end")
    sign = 1.0 if kind == "payer" else -1.0

    def loading(time):
        return time * exprel(-mean_reversion * time)

    def swap(time, variance):
        dates = np.linspace(time, end, round((end - time) / period) + 1)
        flows = np.r_[1.0, np.full(dates.size - 1, -fixed_rate * period)]
        flows[-1] -= 1.0
        loadings = loading(dates)
        amounts = sign * flows * [discount(date) for date in dates] * np.exp(-(loadings**2) * variance / 2)
        return lambda x: np.exp(-x[..., None] * loadings) @ amounts

    ends = np.minimum([0.0, *vol.changes, np.inf], times[:, None])
    variances = np.diff(ends * exprel(2 * mean_reversion * ends)) @ np.square(vol.values)
    step_stds = np.sqrt(np.diff(variances, prepend=0.0))
    reach = REACH * math.sqrt(variances[-1])
    grid = Grid(-reach - loading(end) * variances[-1], reach, step_stds, resolution)
    value = np.zeros_like
    for time, variance, std in zip(times[::-1], variances[::-1], step_stds[::-1], strict=True):
        exercise = swap(time, variance)
        edges, _ = grid.exercise_edges(exercise, value)
        value = grid.expectation(better_of(exercise, value), edges, [Normal(0.0, std)])
    return notional * value_at(value, 0.0)
