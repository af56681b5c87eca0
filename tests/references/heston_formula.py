"""The European option under Heston, by Lewis's Fourier integral."""

import cmath
import math

from scipy.integrate import quad
from solvers.terms import payoff_sign, require_positive


def heston_european(
    *, spot, strike, rate, v0, kappa, theta, xi, rho, maturity, dividend_yield=0.0, kind="put"
):
    """Value of a European put or call."""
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
        return cmath.exp(exponent).real / (u**2 + 0.25)

    integral, _ = quad(integrand, 0.0, math.inf, epsabs=1e-11, epsrel=1e-11, limit=1000)
    return (share if payoff_sign(kind) > 0 else cash) - math.sqrt(share * cash) * integral / math.pi
