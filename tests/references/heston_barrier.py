"""European knock-outs under Heston, by the scheme of `solvers.heston` (in 't Hout and Foulon, 2010).

The strike and the barriers are nodes, and the others crowd around them. Two grids are extrapolated.
"""

import math

import numpy as np
from scipy.interpolate import CubicSpline, RectBivariateSpline
from solvers.heston import Scheme, SpotGreeks, Terms, variance_nodes, variance_scales
from solvers.terms import checked_calendar, merged, payoff_sign, require_positive

from .differences import HAIR, anchors_within, graded, nodes_through, share_below

_SPOT_CELLS, _STEPS, _MIN_STEPS_PER_DATE = 200, 80, 6  # on the coarser grid
_CROWDING = 0.1  # the width of the crowd around a strike or barrier, in standard deviations


def heston_knock_out(
    *, maturity, lower=0.0, upper=math.inf, rebate=0.0, watched=None, resolution=1.0, **terms
):
    """Value, delta and gamma of a put or call that dies outside the barriers, and pays `rebate` at the hit.

    They are watched continuously, or on the dates `watched`. The rest is as for `heston_european`.
    """
    terms, continuous = Terms(**terms), watched is None
    require_positive(spot=terms.spot, strike=terms.strike, kappa=terms.kappa, xi=terms.xi, maturity=maturity)
    watched_today, watched = checked_calendar("watched", [0.0] if continuous else watched, maturity)
    if watched_today and not lower < terms.spot < upper:
        return SpotGreeks(rebate, 0.0, 0.0)
    dates, is_watched, _ = merged(watched, [maturity])
    periods = np.diff(dates, prepend=0.0)
    counts = np.ceil(resolution * np.maximum(_STEPS * periods / maturity, _MIN_STEPS_PER_DATE) - 1e-9)

    def solve(refinement):
        spots = _spot_nodes(terms, maturity, lower, upper, continuous, resolution, refinement)
        variances = variance_nodes(terms, maturity, resolution, refinement)
        below, above = ((lower < side) & (side < upper) for side in np.outer([1 - HAIR, 1 + HAIR], spots))
        alive = share_below(spots) * below + (1 - share_below(spots)) * above
        absorbing = continuous & ~(below & above)
        scheme = Scheme(terms, spots, variances, absorbing)
        payoff = np.maximum(payoff_sign(terms.kind) * (spots - terms.strike), 0.0)
        value = np.tile(np.where(absorbing, rebate, payoff), (variances.size, 1))
        for period, count, watching in zip(periods[::-1], counts[::-1], is_watched[::-1], strict=True):
            if watching:
                value = rebate + alive * (value - rebate)
            for step in np.diff(graded(period, refinement * int(count))):
                value = scheme.advance(value, step, 0.0)
        surface = RectBivariateSpline(variances, spots, value)
        return np.array([surface.ev(terms.v0, terms.spot, dy=order) for order in range(3)])

    return SpotGreeks(*((4 * solve(2) - solve(1)) / 3).tolist())


def _spot_nodes(terms, maturity, lower, upper, continuous, resolution, refinement):
    typical, tail_scale = variance_scales(terms, maturity)
    reach = abs(terms.rate - terms.dividend_yield) * maturity + 6 * math.sqrt(
        (typical + tail_scale) * maturity
    )
    low, high = terms.spot * math.exp(-reach), terms.spot * math.exp(reach)
    low, high = np.log((max(low, lower), min(high, upper)) if continuous else (low, high))
    centres = np.log([level for level in (terms.strike, lower, upper) if 0 < level < math.inf])
    width = _CROWDING * math.sqrt(typical * maturity)

    def stretched(x):
        return np.arcsinh((x[:, None] - centres) / width).sum(axis=1)

    anchors = anchors_within(low, high, centres)
    table = nodes_through(anchors, width / 10, 1)
    spacing = np.ptp(stretched(anchors)) / (_SPOT_CELLS * resolution)
    return np.exp(
        CubicSpline(stretched(table), table)(nodes_through(stretched(anchors), spacing, refinement))
    )
