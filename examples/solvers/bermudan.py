"""Bermudan options on one spot, by quadrature in x = log(S / spot)."""

import math

import numpy as np
from scipy.stats import poisson

from .quadrature import REACH, Grid, Normal, better_of, value_at
from .terms import (
    SAME_TIME,
    checked_calendar,
    checked_times,
    integrate,
    merged,
    payoff_sign,
    require_positive,
)

_NEGLIGIBLE_JUMP_PROBABILITY = 1e-11


def bermudan(*, payoff, **terms):
    """Value of the right to take `payoff(S)` on one of `times`, or never.

    Args:
        payoff: Maps an array of spots to an array of payoffs.
        spot, times: Today's spot, and the dates.
        rate, vol, dividend_yield: Numbers or `Piecewise`.
        breaks: Spots where the payoff jumps or has a kink.
        lower, upper: The option dies, before any exercise, on a date when the spot is outside them.
        watched: The dates of the knock-out, if not `times`. Today is one only if 0 is listed.
        rebate: Paid on the date of the knock-out.
        start: No exercise before this time; the knock-out still applies.
        jumps: Merton's `Jumps`.
        cash_dividends: (time, amount) pairs. The spot drops by the amount, at most to zero, after any
            exercise or knock-out on the same date.
        resolution: Refines the grid.
    """
    return _solve(payoff=payoff, **terms)[0]


def bermudan_vanilla(*, strike, kind="put", **terms):
    """Value of a put or call. The other arguments are those of `bermudan`."""
    return _solve_vanilla(strike, kind, terms)[0]


def bermudan_boundary(*, strike, kind="put", **terms):
    """On each date, the highest spot at which a put is exercised, or the lowest for a call.

    NaN where there is none within about seven standard deviations of the spot and the strike.
    """
    _, edges_by_date = _solve_vanilla(strike, kind, terms)
    if kind == "put":
        return np.array([max(spots[below], default=np.nan) for spots, below in edges_by_date])
    return np.array([min(spots[~below], default=np.nan) for spots, below in edges_by_date])


def _solve_vanilla(strike, kind, terms):
    sign = payoff_sign(kind)
    require_positive(strike=strike)
    return _solve(payoff=lambda s: np.maximum(sign * (s - strike), 0.0), breaks=(strike,), **terms)


def _solve(
    *,
    payoff,
    spot,
    rate,
    vol,
    times,
    dividend_yield=0.0,
    breaks=(),
    lower=0.0,
    upper=math.inf,
    watched=None,
    rebate=0.0,
    start=0.0,
    jumps=None,
    cash_dividends=(),
    resolution=1.0,
):
    times = checked_times(times, start)
    watched_today, watched = checked_calendar("watched", times if watched is None else watched, times[-1])
    events = _events(times, watched, cash_dividends)
    ends = [time for time, *_ in events]
    laws = [
        _discounted_law(begin, end, rate, vol, dividend_yield, jumps)
        for begin, end in zip([0.0, *ends[:-1]], ends, strict=True)
    ]
    step_stds = [law[0].std for law in laws]
    require_positive(spot=spot, vol=min(step_stds))
    fixed_breaks = [math.log(level / spot) for level in (*breaks, lower, upper) if 0 < level < math.inf]
    whole_life = _discounted_law(0.0, times[-1], rate, vol, dividend_yield, jumps)
    paid = sum(dividend for *_, dividend in events) / spot
    grid = Grid(*_log_range(whole_life, fixed_breaks, paid), step_stds, resolution)

    def exercise(x):
        return payoff(spot * np.exp(x))

    value = np.zeros_like
    edges_by_date = []
    for (time, is_date, is_watched, dividend), law in zip(events[::-1], laws[::-1], strict=True):
        cuts = list(fixed_breaks)
        if dividend:
            value = _before_dividend(value, dividend / spot)
            cuts.append(math.log(dividend / spot))
        if is_date:
            edges, below = np.empty(0), np.empty(0, dtype=bool)
            if time > start - SAME_TIME:
                edges, below = grid.exercise_edges(exercise, value, fixed_breaks)
                value = better_of(exercise, value)
            edges_by_date.append((spot * np.exp(edges), below))
            cuts.extend(edges)
        if is_watched:
            value = _alive_between(value, lower / spot, upper / spot, rebate)
        value = grid.expectation(value, cuts, law)
    dead = watched_today and not lower < spot < upper
    return rebate if dead else value_at(value, 0.0), edges_by_date[::-1]


def _events(times, watched, cash_dividends):
    """(time, whether it is one of `times`, whether it is watched, dividend paid), in order."""
    if not all(time > SAME_TIME and amount >= 0 for time, amount in cash_dividends):
        raise ValueError("cash dividends must be after today and not negative")
    due = [(time, amount) for time, amount in cash_dividends if time < times[-1] - SAME_TIME]
    ends, is_date, is_watched, _ = merged(times, watched, [time for time, _ in due])
    paid = [sum(amount for time, amount in due if abs(time - end) <= SAME_TIME) for end in ends]
    return list(zip(ends, is_date, is_watched, paid, strict=True))


def _discounted_law(begin, end, rate, vol, dividend_yield, jumps):
    """The law of the log return, one normal for each number of jumps, times the discount factor."""
    interest, variance = integrate(rate, begin, end), integrate(vol, begin, end, power=2)
    drift = interest - integrate(dividend_yield, begin, end) - variance / 2
    discount = math.exp(-interest)
    if jumps is None or jumps.intensity == 0:
        return [Normal(drift, math.sqrt(variance), discount)]
    expected = jumps.intensity * (end - begin)
    drift -= expected * math.expm1(jumps.mean + jumps.std**2 / 2)
    counts = np.arange(poisson.isf(_NEGLIGIBLE_JUMP_PROBABILITY, expected) + 1)
    return [
        Normal(drift + count * jumps.mean, math.sqrt(variance + count * jumps.std**2), discount * chance)
        for count, chance in zip(counts, poisson.pmf(counts, expected), strict=True)
    ]


def _log_range(law, breaks, dividends_over_spot):
    low = high = 0.0
    total = sum(part.weight for part in law)
    for part in law:
        # Rare components need fewer standard deviations to become negligible.
        reach = part.std * math.sqrt(max(REACH**2 + 2 * math.log(part.weight / total), 0.0))
        low, high = min(low, -reach + min(part.mean, 0.0)), max(high, reach + max(part.mean, 0.0))
    # Boundaries lie near the breaks, so cover those too, unless they are far out of reach.
    anchors = [0.0, *(x for x in breaks if 2 * low < x < 2 * high)]
    lowest = math.exp(low + min(anchors))
    return math.log(max(lowest - dividends_over_spot, lowest / 20)), high + max(anchors)


def _before_dividend(value, drop):
    return lambda x: value(np.log(np.maximum(np.exp(x) - drop, 1e-300)))


def _alive_between(value, lower, upper, rebate):
    return lambda x: np.where((lower < np.exp(x)) & (np.exp(x) < upper), value(x), rebate)
