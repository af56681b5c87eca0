"""European options under Heston, by Lewis's Fourier integral."""

import cmath
import math

from scipy.integrate import quad
from solvers.terms import payoff_sign, require_positive


def heston_european(*, kind="put", **terms):
    """Value of a European put or call.

    Takes spot, strike, rate, v0, kappa, theta, xi, rho, maturity and, optionally, dividend_yield.
    """
    share, cash, lesser = _lewis(lambda u: 1.0, **terms)
    return (share if payoff_sign(kind) > 0 else cash) - lesser


def heston_digital(*, kind="put", **terms):
    """Value of 1 paid at maturity below (put) or above (call) the strike: the formula's slope in it."""
    _, cash, above = _lewis(lambda u: 0.5 - 1j * u, **terms)
    return (above if payoff_sign(kind) > 0 else cash - above) / terms["strike"]


def _lewis(weight, *, spot, strike, rate, v0, kappa, theta, xi, rho, maturity, dividend_yield=0.0):
    """Today's values of the share, of the strike and, for a `weight` of 1, of the lesser of the two."""
    require_positive(spot=spot, strike=strike, xi=xi, maturity=maturity)
    share, cash = spot * math.exp(-dividend_yield * maturity), strike * math.exp(-rate * maturity)

    def integrand(u):
        damping = kappa - rho * xi * (0.5 + 1j * u)
        root = cmath.sqrt(damping**2 + xi**2 * (u**2 + 0.25))
        # Written with the decaying exponential, the logarithm never crosses its branch cut.
        ratio, decay = (damping - root) / (damping + root), cmath.exp(-root * maturity)
        from_v0 = v0 * (damping - root) * (1 - decay) / (1 - ratio * decay)
        from_theta = (damping - root) * maturity - 2 * cmath.log((1 - ratio * decay) / (1 - ratio))
        exponent = 1j * u * math.log(share / cash) + (from_v0 + kappa * theta * from_theta) / xi**2
        return (weight(u) * cmath.exp(exponent)).real / (u**2 + 0.25)

    integral, _ = quad(integrand, 0.0, math.inf, epsabs=1e-11, epsrel=1e-11, limit=1000)
    return share, cash, math.sqrt(share * cash) * integral / math.pi
