"""Notes and convertibles on one lognormal spot, by backward induction on a fine grid.

Each node stands for a cell, and a condition holds on the share of the cell that is past its level. That makes
the error second order in the spacing, jumps and all.
"""

import itertools
import math

import numpy as np
from scipy.signal import fftconvolve
from solvers.quadrature import REACH
from solvers.terms import SAME_TIME, merged

_SPACING, _HALF_WIDTH = 2e-4, 2.5
_LOGS = math.log(100.0) + np.arange(-_HALF_WIDTH, _HALF_WIDTH, _SPACING)
SPOTS = np.exp(_LOGS)


def above(level):
    return np.clip((_LOGS - math.log(level)) / _SPACING + 0.5, 0.0, 1.0)


def mixed(share, if_so, otherwise):
    return share * if_so + (1 - share) * otherwise


def induct(on_date, values, *, spot, rate, vol, dividend_yield, times):
    """`on_date(k, values)` takes values by state from just after date k to just before it.

    The spots are on the last axis, and today's state is the first.
    """

    def weights(moves, span):
        mean, std = (rate - dividend_yield - vol**2 / 2) * span, vol * math.sqrt(span)
        density = np.exp(-0.5 * ((moves - mean) / std) ** 2) / (std * math.sqrt(2 * math.pi))
        return math.exp(-rate * span) * density * _SPACING

    for k in range(len(times) - 1, 0, -1):
        span = times[k] - times[k - 1]
        reach = math.ceil(REACH * vol * math.sqrt(span) / _SPACING)
        padded = np.pad(on_date(k, values).reshape(-1, len(SPOTS)), ((0, 0), (reach, reach)), "edge")
        kernel = weights(_SPACING * np.arange(reach, -reach - 1, -1), span)
        values = fftconvolve(padded, kernel[None], "valid", axes=1).reshape(values.shape)
    today = on_date(0, values).reshape(-1, len(SPOTS))[0]
    return float(today @ weights(_LOGS - math.log(spot), times[0]))


def barrier_note(
    *, times, watched, barrier, coupon, coupon_level=None, autocall=None, call_price=None, **market
):
    """Coupons with memory; 100 at the end, or the spot if that is less and the barrier was hit.

    On each date but the last it is redeemed at 100 from that date's `autocall` level, or may be called.
    """
    rows, is_date, is_watched = merged(times, watched[watched <= times[-1] + SAME_TIME])
    dates, missed = len(times), np.arange(len(times) + 1)[:, None]

    def on_date(k, values):
        """The state is whether the barrier was hit, and how many coupons are owed."""
        date = is_date[:k].sum()
        if is_date[k] and date < dates - 1:
            values = values if call_price is None else np.minimum(values, call_price)
            values = values if autocall is None else mixed(above(autocall[date]), 100.0, values)
        if is_date[k]:
            paid, owed = coupon * (missed + 1) + values[:, :1], np.roll(values, -1, axis=1)
            values = paid if coupon_level is None else mixed(above(coupon_level), paid, owed)
        return mixed(above(barrier), values, values[1:]) if is_watched[k] else values

    final = np.stack([np.full_like(SPOTS, 100.0), np.minimum(SPOTS, 100.0)])
    return induct(on_date, np.repeat(final[:, None], dates + 1, axis=1), times=rows, **market)


def convertible(*, times, coupon, put_date, put_price, call_price, soft_level, needed, window, **market):
    """On each date a coupon, conversion into one share, any put, and a soft call. It repays 100."""
    histories = list(itertools.product((0, 1), repeat=window))
    following = [[histories.index((*past[1:], now)) for past in histories] for now in (0, 1)]
    may_call = np.array([sum(past) >= needed for past in histories])[:, None]

    def on_date(k, values):
        """The state is which of the last `window` closes were above the level."""
        if k < len(times) - 1:
            values = np.where(may_call, np.minimum(values, np.maximum(SPOTS, call_price)), values)
        values = coupon + np.maximum(np.maximum(values, put_price if k == put_date else 0.0), SPOTS)
        return mixed(above(soft_level), values[following[1]], values[following[0]])

    return induct(on_date, np.full((len(histories), len(SPOTS)), 100.0), times=times, **market)
