"""Bermudan and American options under Heston, by alternating-direction finite differences.

Time steps are modified Craig-Sneyd, with Ikonen and Toivanen's splitting for American exercise. At zero
variance the equation itself is the boundary condition, which holds with or without Feller's condition.
Two grids are extrapolated to remove the second-order error.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import RectBivariateSpline
from scipy.linalg.lapack import dgttrf, dgttrs

from .terms import checked_times, payoff_sign, require_positive

_SPOT_CELLS, _VARIANCE_CELLS, _STEPS = 200, 40, 80  # on the coarser grid
_MIN_STEPS_PER_DATE = 4
_IMPLICITNESS = 1 / 3


class SpotGreeks(NamedTuple):
    value: float
    delta: float
    gamma: float


class Terms(NamedTuple):
    spot: float
    strike: float
    rate: float
    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float
    dividend_yield: float = 0.0
    kind: str = "put"


def heston_bermudan(*, times, resolution=1.0, **terms):
    """Value, delta and gamma of a Bermudan. The other arguments are the fields of `Terms`."""
    intervals = np.diff(checked_times(times), prepend=0.0)[::-1]
    counts = np.ceil(
        resolution * np.maximum(_STEPS * intervals / intervals.sum(), _MIN_STEPS_PER_DATE) - 1e-9
    )

    def steps(refinement):
        return [np.full(int(n), gap / n) for gap, n in zip(intervals, refinement * counts, strict=True)]

    return _extrapolated(Terms(**terms), steps, resolution, american=False)


def heston_american(*, maturity, resolution=1.0, **terms):
    """Value, delta and gamma of an American. The other arguments are the fields of `Terms`."""
    require_positive(maturity=maturity)

    def steps(refinement):
        # The boundary moves like the root of the time left, so the steps start small.
        return [maturity * np.diff(np.linspace(0, 1, refinement * round(2 * _STEPS * resolution) + 1) ** 2)]

    return _extrapolated(Terms(**terms), steps, resolution, american=True)


def _extrapolated(terms, steps, resolution, american):
    require_positive(spot=terms.spot, strike=terms.strike, kappa=terms.kappa, theta=terms.theta, xi=terms.xi)
    if not (terms.v0 >= 0 and abs(terms.rho) <= 1):
        raise ValueError("v0 must not be negative, and rho must be in [-1, 1]")
    coarse, fine = (_solve(terms, steps(level), resolution, level, american) for level in (1, 2))
    result = SpotGreeks(*((4 * fine - coarse) / 3).tolist())
    sign = payoff_sign(terms.kind)
    payoff = sign * (terms.spot - terms.strike)
    # Just inside the exercise region the spline ripples around the payoff.
    return SpotGreeks(payoff, sign, 0.0) if american and payoff > max(result.value, 0.0) else result


def _solve(terms, steps_by_date, resolution, refinement, american):
    maturity = sum(steps.sum() for steps in steps_by_date)
    spots = _spot_nodes(terms, maturity, resolution, refinement)
    variances = variance_nodes(terms, maturity, resolution, refinement)
    scheme = Scheme(terms, spots, variances)
    payoff = np.maximum(payoff_sign(terms.kind) * (spots - terms.strike), 0.0)
    value = np.zeros((variances.size, spots.size))
    exercise_flow = np.zeros_like(value)
    for steps in steps_by_date:
        value = np.maximum(value, payoff)
        for step in steps:
            value = scheme.advance(value, step, exercise_flow)
            if american:
                unconstrained = value - step * exercise_flow
                value = np.maximum(unconstrained, payoff)
                exercise_flow = (value - unconstrained) / step
    surface = RectBivariateSpline(variances, spots, value)
    return np.array([surface.ev(terms.v0, terms.spot, dy=order) for order in range(3)])


def variance_scales(terms, maturity):
    """A typical variance, and the scale of its exponential tail."""
    return max(terms.v0, terms.theta), terms.xi**2 * -math.expm1(-terms.kappa * maturity) / (2 * terms.kappa)


def variance_nodes(terms, maturity, resolution, refinement):
    """Variances crowded at zero."""
    typical, tail_scale = variance_scales(terms, maturity)
    highest = (math.sqrt(typical) + math.sqrt(12 * tail_scale)) ** 2 + typical
    crowding = typical / 4
    count = refinement * round(_VARIANCE_CELLS * resolution)
    return crowding * np.sinh(np.linspace(0, math.asinh(highest / crowding), count + 1))


def _spot_nodes(terms, maturity, resolution, refinement):
    """Spots crowded at the strike, which is a node on both grids."""
    typical, tail_scale = variance_scales(terms, maturity)
    distance = abs(math.log(terms.spot / terms.strike)) + abs(terms.rate - terms.dividend_yield) * maturity
    reach = distance + 6 * math.sqrt((typical + tail_scale) * maturity)
    crowding = (math.sqrt(typical * maturity) + distance) / 2
    count = refinement * round(_SPOT_CELLS * resolution / 2)
    stretched = math.asinh(reach / crowding) * np.arange(-count, count + 1) / count
    return terms.strike * np.exp(crowding * np.sinh(stretched))


def _differences(nodes):
    """Central first and second differences; at both ends a one-sided slope and no curvature."""
    left, right = np.diff(nodes)[:-1], np.diff(nodes)[1:]
    first = np.gradient(np.eye(nodes.size), nodes, axis=0)
    second = np.zeros_like(first)
    inner = np.arange(1, nodes.size - 1)
    second[inner, inner - 1] = 2 / (left * (left + right))
    second[inner, inner] = -2 / (left * right)
    second[inner, inner + 1] = 2 / (right * (left + right))
    return first, second


class Scheme:
    """The pricing operator, split into its spot, variance and mixed parts, on values[variance, spot].

    The value stays as it is at the spots marked `absorbing`, where it must not depend on the variance.
    """

    def __init__(self, terms, spots, variances, absorbing=False):
        first, second = _differences(spots)
        moving = np.where(absorbing, 0.0, np.ones(spots.size))
        slope = sparse.csr_array((moving * spots)[:, None] * first)
        curvature = sparse.csr_array((moving * spots**2)[:, None] * second)
        drift = (terms.rate - terms.dividend_yield) * slope - terms.rate * sparse.diags_array(moving)
        each_variance = sparse.eye_array(variances.size)
        diffusion = sparse.kron(sparse.diags_array(variances / 2), curvature, format="csr")
        self.along_spot = diffusion + sparse.kron(each_variance, drift, format="csr")
        self.spot_bands = [self.along_spot.diagonal(offset) for offset in (-1, 0, 1)]
        self.spot_slope = sparse.kron(each_variance, slope, format="csr")

        first, second = _differences(variances)
        # Paths linger at zero variance when Feller's condition fails, so that row needs second order.
        first[0] = np.gradient(np.eye(variances.size), variances, axis=0, edge_order=2)[0]
        column = variances[:, None]
        self.along_variance = terms.kappa * (terms.theta - column) * first + terms.xi**2 / 2 * column * second
        self.mixing = terms.rho * terms.xi * column * first
        self.mixing[-1] = 0.0  # without diffusion to balance it, it would be unstable
        self.factored_step = None

    def advance(self, value, step, source):
        if step != self.factored_step:
            self._factor(step)
        mixed, spot_part, variance_part = self._parts(value)
        change = step * (mixed + spot_part + variance_part + source)
        mixed, spot_part, variance_part = self._parts(self._implicit(change))
        correction = mixed / 2 + (0.5 - _IMPLICITNESS) * (spot_part + variance_part)
        return value + self._implicit(change + step * correction)

    def _parts(self, value):
        slope = (self.spot_slope @ value.ravel()).reshape(value.shape)
        spot_part = (self.along_spot @ value.ravel()).reshape(value.shape)
        return self.mixing @ slope, spot_part, self.along_variance @ value

    def _factor(self, step):
        weight = _IMPLICITNESS * step
        below, centre, above = (-weight * band for band in self.spot_bands)
        self.spot_factors = dgttrf(below, 1 + centre, above)[:5]
        self.variance_inverse = np.linalg.inv(np.eye(len(self.mixing)) - weight * self.along_variance)
        self.factored_step = step

    def _implicit(self, change):
        return self.variance_inverse @ dgttrs(*self.spot_factors, change.ravel())[0].reshape(change.shape)
