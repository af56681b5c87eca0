"""The Ritchken-Sankarasubramanian-Vijh approximation for American options on the arithmetic average."""

import math

import numpy as np

from ._closed_forms import lognormal_payoff
from ._geometric_asian_tree import geometric_tree_value
from ._inputs import Floats, Kind, Terms, checked_count

_GRID_REACH = 12.0  # standard deviations each side of the mean
_NODES_PER_STEP_STD = 2.0  # the trapezoid rule on a Gaussian is exact to rounding at this spacing


def arithmetic_asian_approximation(
    *,
    spot: float,
    strike: float,
    rate: float,
    vol: float,
    maturity: float,
    dividend_yield: float = 0.0,
    kind: Kind = "put",
    steps: int,
) -> float:
    """Approximate value of an American put or call on the running arithmetic average.

    It borrows the early-exercise premium of the geometric average:

        American geometric (tree) - European geometric (tree) + European arithmetic

    The last term is a quadrature over the lognormal law of the same `steps + 1` fixings, today's spot
    included. The borrowed premium is an error that more steps do not remove.

    Args:
        steps: Number of time steps in the trees.

    >>> import jamc
    >>> put = dict(spot=100.0, strike=100.0, rate=0.1, vol=0.4, maturity=0.5)
    >>> round(jamc.reference.arithmetic_asian_approximation(**put, steps=100), 3)
    5.974
    """
    terms = Terms(spot, strike, rate, vol, maturity, dividend_yield, kind)
    steps = checked_count("steps", steps)
    american = geometric_tree_value(terms, steps, early_exercise=True)
    european = geometric_tree_value(terms, steps, early_exercise=False)
    return american - european + european_arithmetic(terms, steps)


def european_arithmetic(terms: Terms, dates: int) -> float:
    """Value of the European option on the mean of today's spot and `dates` equally spaced fixings.

    The later fixings sum to spot * R1 * (1 + R2 * (1 + ...)), where the returns R are independent.
    The law of the bracket is built from the inside out, and R1 is integrated by Black's formula.
    """
    dt = terms.maturity / dates
    step_std = terms.vol * math.sqrt(dt)
    if step_std == 0:
        average = terms.spot * np.exp(terms.carry * dt * np.arange(dates + 1)).mean()
        return terms.discount * float(terms.payoff(average))

    log_bracket, weights = np.zeros(1), np.ones(1)
    for _ in range(dates - 1):
        log_product, weights = _add_normal(log_bracket + terms.log_drift * dt, weights, step_std)
        log_bracket = np.logaddexp(0.0, log_product)

    todays_share = terms.spot / (dates + 1)
    later_share = todays_share * np.exp(log_bracket + terms.carry * dt)
    strike_left = terms.strike - todays_share
    if strike_left > 0:
        payoffs = lognormal_payoff(later_share, strike_left, step_std, terms.sign)
    else:
        payoffs = terms.payoff(todays_share + later_share)  # linear, since the strike is already passed
    return terms.discount * float(weights @ payoffs)


def _add_normal(points: Floats, weights: Floats, std: float) -> tuple[Floats, Floats]:
    """Nodes and weights for the law of X + std * Z, given those of X."""
    mean = weights @ points
    variance = weights @ (points - mean) ** 2 + std**2
    spacing = std / _NODES_PER_STEP_STD
    # A call weighs outcomes by exp(X), which moves the mass that matters up by the variance.
    half_count = math.ceil((_GRID_REACH * math.sqrt(variance) + variance) / spacing)
    nodes = mean + spacing * np.arange(-half_count, half_count + 1)
    density = np.exp(-0.5 * ((nodes[:, None] - points) / std) ** 2) @ weights
    return nodes, density / density.sum()
