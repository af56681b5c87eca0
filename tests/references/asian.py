"""Asian options whose fixings and exercise dates are separate calendars.

Quadrature on a grid of log spot and log average, with the average interpolated across each fixing (Hull and
White, 1993). The sum over spots is corrected at each kink, so the value is smooth enough for differences.
"""

import math

import numpy as np
from solvers.asian import interpolate_rows, transition_matrix
from solvers.terms import SAME_TIME, checked_calendar, checked_times, merged, payoff_sign, require_positive

from .greeks import bumped_greeks

_REACH = 6.0  # standard deviations of the spot
_SPOT_CELLS, _AVERAGE_CELLS, _CELLS_PER_STEP_STD = 240, 400, 2.0


def scheduled_asian(
    *,
    spot,
    rate,
    vol,
    fixings,
    times,
    strike=None,
    dividend_yield=0.0,
    kind="put",
    average="arithmetic",
    past=(),
    also_before_fixings=False,
    resolution=1.0,
):
    """Value of a put or call on the average or, with no `strike`, on the spot and struck at the average.

    Args:
        fixings: When the spot joins `past` in the "arithmetic" or "geometric" average; today only if 0 is
            listed. There may be none left, and the last may come before maturity.
        times: Exercise dates. Those before any fixing do not count, and a fixing on one comes first.
        also_before_fixings: On a date in both calendars, allow exercise before the fixing too. With ever
            more `times`, the value then tends to the American's at first order.
    """
    if average not in ("arithmetic", "geometric"):
        raise ValueError(f"average must be 'arithmetic' or 'geometric', got {average!r}")
    require_positive(spot=spot, vol=vol, past=min(past, default=1.0))
    sign, times = payoff_sign(kind), checked_times(times)
    fixes_today, fixings = checked_calendar("fixings", fixings, times[-1])
    known = np.array([*past, *[spot] * fixes_today], dtype=float)
    if not known.size + fixings.size:
        raise ValueError("the average has no fixing")
    to_terms, from_terms = (np.exp, np.log) if average == "arithmetic" else (np.positive, np.positive)

    def updated(log_average, log_spot, count):
        return from_terms((count * to_terms(log_average) + to_terms(log_spot)) / (count + 1))

    def amount(log_spot, log_average):
        level = np.exp(log_average)
        return sign * (np.exp(log_spot) - level if strike is None else level - strike)

    today = from_terms(to_terms(np.log(known)).mean()) if known.size else 0.0
    before_fixing, final_discount = times if also_before_fixings else np.empty(0), 1.0
    if strike is not None:
        # After the last fixing the amount is known, and the holder takes it on the date that discounts least.
        last = max(fixings, default=0.0)
        final_discount = np.exp(-rate * (times[times > last - SAME_TIME] - last)).max()
        if not fixings.size:
            return float(final_discount * max(amount(None, today), 0.0))
        times = np.append(times[times < last - SAME_TIME], last)
    dates, fixes, exercisable = merged(fixings, times)
    counts = known.size + np.r_[0, np.cumsum(fixes)]
    steps, drift = np.diff(dates, prepend=0.0), rate - dividend_yield - vol**2 / 2

    # Grids hang from the strike, so that their error does not ripple as the spot moves.
    anchor, span = math.log(spot if strike is None else strike), np.array([today, today])
    spots, averages = [np.array([math.log(spot)])], [span[:1]]
    for date, time in enumerate(dates):
        std, shortest = vol * math.sqrt(time), steps[date : date + 2].min()
        cells = max(_SPOT_CELLS, 2 * _REACH * _CELLS_PER_STEP_STD * math.sqrt(time / shortest))
        # The upper end allows for a call's weight in the tail.
        ends = math.log(spot) + drift * time + np.array([-_REACH * std, _REACH * std + std**2])
        spots.append(_nodes(ends, cells * resolution, anchor))
        if fixes[date]:
            span = updated(span, ends, counts[date])
        averages.append(_nodes(span, _AVERAGE_CELLS * resolution, anchor) if fixes[date] else averages[-1])

    hold = np.zeros((spots[-1].size, averages[-1].size))
    for date in reversed(range(dates.size)):
        column, before = spots[date + 1][:, None], averages[date]
        after = updated(before, column, counts[date]) if fixes[date] else before
        value = interpolate_rows(hold, averages[date + 1], after) if fixes[date] else hold
        if exercisable[date] and counts[date + 1]:
            value = _better(value, amount(column, after) * (final_discount if date == dates.size - 1 else 1))
        if fixes[date] and counts[date] and np.any(np.abs(before_fixing - dates[date]) <= SAME_TIME):
            value = _better(value, amount(column, before))
        transition = transition_matrix(
            spots[date], spots[date + 1], drift * steps[date], vol**2 * steps[date]
        )
        hold = math.exp(-rate * steps[date]) * transition @ value
    return float(hold[0, 0])


def scheduled_asian_greeks(**terms):
    """`Greeks` of `scheduled_asian`. A fixing listed at 0 moves with the spot."""
    return bumped_greeks(scheduled_asian, bump=0.05, **terms)


def _nodes(ends, cells, anchor):
    spacing = (ends[1] - ends[0]) / cells
    low, high = (ends - anchor) / spacing
    return anchor + spacing * np.arange(math.floor(low), math.ceil(high) + 1)


def _better(hold, exercise):
    """The larger of the two, plus the Euler-Maclaurin term that a sum over spots misses at a kink."""
    gain = exercise - hold
    result = hold + np.maximum(gain, 0.0)
    rows, columns = np.nonzero((gain[:-1] > 0) != (gain[1:] > 0))
    fall = gain[rows, columns] - gain[rows + 1, columns]
    place = gain[rows, columns] / fall
    missed = np.abs(fall) * (place**2 - place + 1 / 6) / 2
    result[rows, columns] += (1 - place) * missed
    result[rows + 1, columns] += place * missed
    return result
