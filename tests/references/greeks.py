"""Greeks of any solver, by central differences."""

import math
from typing import NamedTuple

import numpy as np
from solvers import bermudan_asian
from solvers.terms import SAME_TIME, Piecewise, integrate

_CALENDARS = ("times", "maturity", "watched", "fixings")


class Greeks(NamedTuple):
    value: float
    delta: float
    gamma: float
    vega: float
    rho: float
    theta: float


def bumped_greeks(solver, *, bump=0.01, **terms):
    """Value and Greeks of `solver(**terms)`, which must take spot, rate, vol, and times or maturity.

    Vega and rho shift a `Piecewise` in parallel. Theta moves today and holds every date,
    but for a fixing listed at 0, which stays today's and so moves with the spot too.

    Args:
        bump: Scales all differences. The spot moves by this share of a standard deviation to the first
            date, the finest scale on which the value varies. Raise it for a solver with more noise.
    """
    calendars = [terms[name] for name in _CALENDARS if terms.get(name) is not None]
    events = np.hstack([*calendars, [time for time, _ in terms.get("cash_dividends", ())]])
    first_event = events[events > SAME_TIME].min()
    first_std = math.sqrt(integrate(terms["vol"], 0.0, first_event, power=2))
    vol = first_std / math.sqrt(first_event)

    def both_ways(name, size):
        return [solver(**terms | {name: terms[name] + shift}) for shift in (size, -size)]

    def slope(values, size):
        return float((values[0] - values[1]) / (2 * size))

    spot_bump, time_bump = bump * first_std * terms["spot"], bump * first_event
    vol_bump, rate_bump = bump * vol / 10, bump / 100
    value = solver(**terms)
    spot_values = both_ways("spot", spot_bump)
    return Greeks(
        value=value,
        delta=slope(spot_values, spot_bump),
        gamma=(sum(spot_values) - 2 * value) / spot_bump**2,
        vega=slope(both_ways("vol", vol_bump), vol_bump),
        rho=slope(both_ways("rate", rate_bump), rate_bump),
        theta=slope([solver(**_aged(terms, elapsed)) for elapsed in (time_bump, -time_bump)], time_bump),
    )


def bermudan_asian_greeks(**terms):
    """`Greeks` of `bermudan_asian`, with differences wide enough to span the ripple of its grids."""
    return bumped_greeks(bermudan_asian, bump=0.1, **terms)


def _aged(terms, elapsed):
    aged = dict(terms)
    for name, term in terms.items():
        if name in (*_CALENDARS, "start") and term is not None:
            aged[name] = term - elapsed * np.greater(term, SAME_TIME)
        elif name == "cash_dividends":
            aged[name] = [(time - elapsed, amount) for time, amount in term]
        elif isinstance(term, Piecewise):
            aged[name] = Piecewise(tuple(time - elapsed for time in term.changes), term.values)
    return aged
