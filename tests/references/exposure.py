"""The exposure of a contract on one lognormal spot: values backward and chances forward, on a fine grid."""

import numpy as np
from scipy.signal import fftconvolve
from solvers.terms import merged

_NODES, _REACH = 40_001, 9.0


def exposure_profile(*, spot, rate, vol, times, on_date, watched, levels=()):
    """The discounted positive and negative exposure at each `watched` time, and a row for each quantile.

    `on_date(time, spots, held)` gives the value just before one of `times` from the value just after it, and
    where the contract ends there.
    """
    dates, is_own, is_watched = merged(times, watched)
    x = np.linspace(-1, 1, _NODES) * _REACH * vol * dates[-1] ** 0.5
    lengths = np.diff(dates, prepend=0.0)

    def spread(row, length):
        kernel = np.exp(-(x**2) / (2 * vol**2 * length))
        return fftconvolve(row, kernel / kernel.sum(), mode="same")

    value, after, ends = np.zeros(_NODES), {}, {}
    for k in reversed(range(len(dates))):
        after[k], ends[k] = value, False
        if is_own[k]:
            value, ends[k] = on_date(dates[k], spot * np.exp((rate - vol**2 / 2) * dates[k] + x), value)
        value = np.exp(-rate * lengths[k]) * spread(value, lengths[k])

    alive, rows = 1.0 * (np.arange(_NODES) == _NODES // 2), []
    for k, time in enumerate(dates):
        alive = np.where(ends[k], 0.0, spread(alive, lengths[k]).clip(min=0.0))
        if is_watched[k]:
            values, chances = np.append(after[k], 0.0), np.append(alive, 1 - alive.sum())
            order = np.argsort(values)
            quantiles = values[order][np.searchsorted(np.cumsum(chances[order]), levels)]
            means = np.exp(-rate * time) * np.maximum([values, -values], 0.0) @ chances
            rows.append([*means, *quantiles])
    return np.array(rows).T
