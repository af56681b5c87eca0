"""European options on a lognormal quantity."""

import math

import numpy as np
from scipy.special import ndtr

from ._inputs import Floats, Kind, Terms, checked_count


def black_scholes(
    *,
    spot: float,
    strike: float,
    rate: float,
    vol: float,
    maturity: float,
    dividend_yield: float = 0.0,
    kind: Kind = "put",
) -> float:
    """Value of a European put or call.

    It is exp(-rate T) w (F N(w d1) - strike N(w d2)), where w is 1 for a call and -1 for a put, T is the
    maturity, F = spot exp((rate - dividend_yield) T), d1 = log(F / strike) / s + s / 2, d2 = d1 - s and
    s = vol sqrt(T).

    At zero volatility or maturity it is the discounted payoff on the forward.

    >>> import jamc
    >>> round(jamc.reference.black_scholes(spot=36.0, strike=40.0, rate=0.06, vol=0.2, maturity=1.0), 4)
    3.8443
    """
    terms = Terms(spot, strike, rate, vol, maturity, dividend_yield, kind)
    forward = terms.spot * math.exp(terms.carry * terms.maturity)
    log_std = terms.vol * math.sqrt(terms.maturity)
    return terms.discount * float(lognormal_payoff(forward, terms.strike, log_std, terms.sign))


def geometric_asian(
    *,
    spot: float,
    strike: float,
    rate: float,
    vol: float,
    maturity: float,
    dividend_yield: float = 0.0,
    kind: Kind = "put",
    dates: int | None = None,
) -> float:
    """Value of a European put or call on the geometric average of the spot.

    The average is lognormal, so Black's formula holds. With T for the maturity, its logarithm has the mean
    log(spot) + (rate - dividend_yield - vol^2 / 2) T / 2 and the variance
    vol^2 T (2 dates + 1) / (6 (dates + 1)), or vol^2 T / 3 if it is continuous.

    The average fixes at k * maturity / dates for k = 0..dates, so today's spot is one of its
    `dates + 1` fixings. With `dates=None` it is continuous.

    >>> import jamc
    >>> put = dict(spot=80.0, strike=85.0, rate=0.05, vol=0.2, maturity=0.25, dividend_yield=-0.03)
    >>> round(jamc.reference.geometric_asian(**put), 4)
    4.6922
    """
    terms = Terms(spot, strike, rate, vol, maturity, dividend_yield, kind)
    variance_share = 1 / 3
    if dates is not None:
        dates = checked_count("dates", dates)
        variance_share = (2 * dates + 1) / (6 * (dates + 1))
    log_variance = variance_share * terms.vol**2 * terms.maturity
    mean = terms.spot * math.exp((terms.log_drift * terms.maturity + log_variance) / 2)
    return terms.discount * float(lognormal_payoff(mean, terms.strike, math.sqrt(log_variance), terms.sign))


def lognormal_payoff(mean: Floats | float, strike: float, log_std: float, sign: float) -> Floats:
    """Black's formula: the expectation of max(sign * (X - strike), 0) for a lognormal X."""
    if log_std == 0:
        return np.maximum(sign * (mean - strike), 0.0)
    d1 = np.log(mean / strike) / log_std + log_std / 2
    return np.maximum(sign * (mean * ndtr(sign * d1) - strike * ndtr(sign * (d1 - log_std))), 0.0)
