"""Puts and calls on the better or worse of two assets, on a lattice.

The coordinates are the log of the spots' ratio and a combination that is independent of it, each a trinomial
walk (Hull and White, 1994). The payoff's kink, where the spots are equal, is then a line of nodes that no
step jumps over. That keeps the error of first order in the time step, and two lattices are extrapolated.
"""

import math

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import correlate1d
from solvers.terms import checked_times, payoff_sign, require_positive

_REACH = 5.5  # standard deviations
_STEPS = 600  # on the coarser lattice


def two_asset_option(
    *,
    spot,
    strike,
    rate,
    vol,
    correlation,
    times,
    american=False,
    dividend_yield=0.0,
    kind="put",
    on="best",
    resolution=1.0,
):
    """Value of a put or call on the "best" or "worst" spot, exercised on `times` or at any time to the last.

    `spot`, `vol` and `dividend_yield` are each a pair, or one number for both assets.
    """
    if on not in ("best", "worst") or not abs(correlation) < 1:
        raise ValueError("on must be 'best' or 'worst', and correlation strictly between -1 and 1")
    spot, vol, dividend_yield = (np.broadcast_to(x, 2).astype(float) for x in (spot, vol, dividend_yield))
    require_positive(spot=spot.min(), vol=vol.min(), strike=strike)
    sign, times = payoff_sign(kind), checked_times(times)
    covariance = np.outer(vol, vol) * np.array([[1.0, correlation], [correlation, 1.0]])
    # The portfolio of least variance is uncorrelated with any spread.
    weights = np.linalg.solve(covariance, np.ones(2))
    rotation = np.array([[1.0, -1.0], weights / weights.sum()])
    stds = np.sqrt(np.diag(rotation @ covariance @ rotation.T))
    drifts, today = rotation @ (rate - dividend_yield - vol**2 / 2), rotation @ np.log(spot / strike)
    reaches = _REACH * stds * math.sqrt(times[-1]) + (np.abs(drifts) + stds * vol.max()) * times[-1]
    periods = np.diff(times, prepend=0.0)
    counts = np.ceil(resolution * _STEPS * periods / times[-1] - 1e-9).astype(int)

    def solve(refinement):
        # This spacing matches the normal's fourth moment too.
        spacings = stds * math.sqrt(3 * (periods / counts).max()) / refinement
        ratios, levels = (
            spacing * np.arange(math.floor((x - reach) / spacing), math.ceil((x + reach) / spacing) + 1)
            for x, reach, spacing in zip(today, reaches, spacings, strict=True)
        )
        logs = np.tensordot(np.linalg.inv(rotation), np.meshgrid(ratios, levels, indexing="ij"), axes=1)
        payoff = sign * strike * np.expm1(logs.max(axis=0) if on == "best" else logs.min(axis=0))
        value = np.zeros_like(payoff)
        for period, count in zip(periods[::-1], refinement**2 * counts[::-1], strict=True):
            step = period / count
            means = drifts * step / spacings
            squares = stds**2 * step / spacings**2 + means**2
            across, along = np.transpose([(squares - means) / 2, 1 - squares, (squares + means) / 2])
            value = np.maximum(value, payoff)
            for _ in range(count):
                value = correlate1d(value, math.exp(-rate * step) * across, axis=0, mode="nearest")
                value = correlate1d(value, along, axis=1, mode="nearest")
                if american:
                    np.maximum(value, payoff, out=value)
        # An American's value keeps the kink, so the spline stays on today's side of it.
        side = ratios >= 0 if today[0] >= 0 else ratios <= 0
        return RectBivariateSpline(ratios[side], levels, value[side]).ev(*today)

    return float(4 * solve(2) - solve(1)) / 3
