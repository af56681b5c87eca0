"""One continuous barrier under Black-Scholes, in closed form.

These are Reiner and Rubinstein's formulas ("Breaking down the barriers", 1991), written by the method of
images: a knock-out is the claim cut off at the barrier, less its reflection there.
"""

import cmath
import math

from scipy.special import ndtr
from solvers.terms import payoff_sign, require_positive


def one_touch(*, spot, barrier, rate, vol, maturity, dividend_yield=0.0):
    """Value of 1 paid when the spot first reaches `barrier`, from either side, if that is by maturity."""
    require_positive(spot=spot, barrier=barrier, vol=vol, maturity=maturity)
    distance, std = math.log(barrier / spot), vol * math.sqrt(maturity)
    tilt = (rate - dividend_yield) / vol**2 - 0.5
    # A negative rate can make the root imaginary; the two terms are then conjugates.
    root = cmath.sqrt(tilt**2 + 2 * rate / vol**2)
    terms = (
        cmath.exp(tilt * distance + decay * abs(distance)) * ndtr(-abs(distance) / std - decay * std)
        for decay in (root, -root)
    )
    return float(sum(terms).real)


def knock_out(
    *, spot, strike, rate, vol, maturity, lower=None, upper=None, rebate=0.0, dividend_yield=0.0, kind="put"
):
    """Value of a European put or call that dies at `lower` or at `upper`, and pays `rebate` at the hit."""
    if (lower is None) == (upper is None):
        raise ValueError("give one of lower and upper; continuous_barrier takes both")
    barrier, alive = (lower, (lower, math.inf)) if upper is None else (upper, (0.0, upper))
    require_positive(spot=spot, strike=strike, barrier=barrier, vol=vol, maturity=maturity)
    if not alive[0] < spot < alive[1]:
        return rebate
    sign, std = payoff_sign(kind), vol * math.sqrt(maturity)
    low, high = (max(alive[0], strike), alive[1]) if sign > 0 else (alive[0], min(alive[1], strike))

    def cut_off(start):
        """Value from `start` of the payoff, where the spot ends between `low` and `high`."""
        forward = start * math.exp((rate - dividend_yield) * maturity)

        def chance(shift):
            ends = [math.log(level / forward) / std + shift if level else -math.inf for level in (low, high)]
            # From the nearer tail, since the reflection's weight magnifies any cancellation.
            return ndtr(-ends[0]) - ndtr(-ends[1]) if ends[0] > 0 else ndtr(ends[1]) - ndtr(ends[0])

        return sign * math.exp(-rate * maturity) * (forward * chance(-std / 2) - strike * chance(std / 2))

    weight = (barrier / spot) ** (2 * (rate - dividend_yield) / vol**2 - 1)
    surviving = cut_off(spot) - weight * cut_off(barrier**2 / spot) if low < high else 0.0
    market = {"spot": spot, "rate": rate, "vol": vol, "dividend_yield": dividend_yield}
    return float(surviving + rebate * one_touch(barrier=barrier, maturity=maturity, **market))
