"""American and Bermudan puts and calls on the Cox-Ross-Rubinstein tree."""

import math
import sys
from dataclasses import dataclass

import numpy as np

from ._inputs import Floats, Kind, Terms, checked_count
from ._lattice import lattice_step

# At zero rates exercising and holding tie deep in the money; rounding must not read as a boundary.
_TIE = 1e-12


@dataclass(frozen=True, eq=False)
class TreeResult:
    """The value and the exercise boundary that `binomial_tree` finds.

    Attributes:
        value: The option's value today.
        times: The exercise times in years, ascending.
        boundary: At each time, the highest node where a put is exercised, or the lowest for a call;
            the strike at maturity. NaN where the tree's nodes do not straddle a boundary.

    >>> import jamc
    >>> put = dict(spot=36.0, strike=40.0, rate=0.06, vol=0.2, maturity=1.0)
    >>> tree = jamc.reference.binomial_tree(**put, steps=1000, dates=4)
    >>> print(f"{tree.value:.2f}", tree.times, tree.boundary.round(1))
    4.36 [0.25 0.5  0.75 1.  ] [35.1 35.5 36.9 40. ]
    """

    value: float
    times: Floats
    boundary: Floats


def binomial_tree(
    *,
    spot: float,
    strike: float,
    rate: float,
    vol: float,
    maturity: float,
    dividend_yield: float = 0.0,
    kind: Kind = "put",
    steps: int,
    dates: int | None = None,
) -> TreeResult:
    """Value and exercise boundary of an American or Bermudan put or call.

    The tree is that of Cox, Ross and Rubinstein. In a step dt the spot is multiplied by u = exp(vol sqrt(dt))
    with the chance (exp((rate - dividend_yield) dt) - 1 / u) / (u - 1 / u), and otherwise by 1 / u.

    The error falls like 1 / steps, and the work grows like steps**2.

    Args:
        steps: Number of time steps in the tree.
        dates: Allow exercise only at k * maturity / dates for k = 1..dates, so not today; it must
            divide `steps`. With `None`, every step allows exercise, today included.

    >>> import jamc
    >>> put = dict(spot=50.0, strike=50.0, rate=0.1, vol=0.4, maturity=5 / 12)
    >>> round(jamc.reference.binomial_tree(**put, steps=100).value, 3)
    4.278
    """
    terms = Terms(spot, strike, rate, vol, maturity, dividend_yield, kind)
    steps = checked_count("steps", steps)
    exercise_steps = _exercise_steps(steps, dates)
    move = lattice_step(terms, steps)
    if steps * move.log_move + max(math.log(terms.spot), 0.0) > math.log(sys.float_info.max):
        raise ValueError(f"the tree's highest node overflows float64 at {steps} steps; use fewer")
    levels = terms.spot * np.exp(move.log_move * np.arange(-steps, steps + 1))
    payoffs = terms.payoff(levels)

    values = payoffs[::2]
    boundary = [terms.strike]
    for step in reversed(range(steps)):
        values = move.up_weight * values[1:] + move.down_weight * values[:-1]
        if step in exercise_steps:
            nodes = slice(steps - step, steps + step + 1, 2)
            boundary.append(_last_exercised(terms, levels[nodes], payoffs[nodes], values))
            values = np.maximum(values, payoffs[nodes])
    times = terms.maturity * (np.array(exercise_steps) / steps)
    return TreeResult(float(values[0]), times, np.array(boundary[::-1]))


def _exercise_steps(steps: int, dates: int | None) -> range:
    if dates is None:
        return range(steps + 1)
    stride, remainder = divmod(steps, checked_count("dates", dates))
    if remainder:
        raise ValueError(f"steps must be a multiple of dates, got steps={steps} and dates={dates}")
    return range(stride, steps + 1, stride)


def _last_exercised(terms: Terms, spots: Floats, exercise: Floats, hold: Floats) -> float:
    exercised = np.flatnonzero(exercise - hold > _TIE * (exercise + terms.strike))
    if exercised.size == 0:
        return math.nan
    node, edge = (exercised[0], 0) if terms.kind == "call" else (exercised[-1], spots.size - 1)
    return math.nan if node == edge else float(spots[node])
