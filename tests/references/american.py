"""Greeks of the continuous American put and call."""

from solvers.american import value_delta_gamma
from solvers.terms import payoff_sign

from .greeks import Greeks

_BUMP = 1e-6  # so small that it does not move the boundary across a spot close to it


def american_greeks(*, spot, strike, rate, vol, maturity, dividend_yield=0.0, kind="put", resolution=1.0):
    """`Greeks` of `solvers.american`. Delta, gamma and theta are analytic, so hold up to the boundary."""

    def solve(rate=rate, vol=vol):
        return value_delta_gamma(spot, strike, rate, vol, maturity, dividend_yield, kind, resolution)

    value, delta, gamma = solve()
    if gamma == 0 and abs(delta) == 1:  # exercised today
        return Greeks(value, delta, 0.0, 0.0, 0.0, 0.0)
    vega = (solve(vol=vol + _BUMP)[0] - solve(vol=vol - _BUMP)[0]) / (2 * _BUMP)
    # One-sided, away from the rates that give two boundaries.
    rate_bump = -payoff_sign(kind) * _BUMP
    rho = (4 * solve(rate + rate_bump)[0] - solve(rate + 2 * rate_bump)[0] - 3 * value) / (2 * rate_bump)
    theta = rate * value - (rate - dividend_yield) * spot * delta - (vol * spot) ** 2 * gamma / 2
    return Greeks(value, delta, gamma, vega, rho, theta)
