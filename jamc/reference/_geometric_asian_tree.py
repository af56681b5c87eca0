"""Options on the geometric average, exact on the Cox-Ross-Rubinstein tree.

A path of k steps with j up moves has an average that depends only on the number of (up, later down)
pairs in it, from 0 to j * (k - j). An up move keeps that count and a down move adds j, so each node
holds one vector of values and a step back is two slices.
"""

from typing import Literal

import numpy as np

from ._inputs import Floats, Kind, Terms, checked_count
from ._lattice import lattice_step


def geometric_asian_tree(
    *,
    spot: float,
    strike: float,
    rate: float,
    vol: float,
    maturity: float,
    dividend_yield: float = 0.0,
    kind: Kind = "put",
    steps: int,
    exercise: Literal["american", "european"] = "american",
) -> float:
    """Value of a put or call on the running geometric average, with no interpolation of averages.

    The average fixes on today's spot and on every step. Memory grows like steps**3 and work
    like steps**4.

    Args:
        steps: Number of time steps in the tree.
        exercise: "american" allows exercise at every step, today included; "european" at the last.

    >>> import jamc
    >>> put = dict(spot=100.0, strike=100.0, rate=0.1, vol=0.4, maturity=0.5)
    >>> round(jamc.reference.geometric_asian_tree(**put, steps=100), 3)
    6.24
    """
    terms = Terms(spot, strike, rate, vol, maturity, dividend_yield, kind)
    steps = checked_count("steps", steps)
    if exercise not in ("american", "european"):
        raise ValueError(f"exercise must be 'american' or 'european', got {exercise!r}")
    return geometric_tree_value(terms, steps, early_exercise=exercise == "american")


def geometric_tree_value(terms: Terms, steps: int, *, early_exercise: bool) -> float:
    move = lattice_step(terms, steps)
    values = _payoffs_by_node(terms, move.log_move, steps)
    for step in reversed(range(steps)):
        values = [
            move.up_weight * values[ups + 1][: ups * (step - ups) + 1] + move.down_weight * values[ups][ups:]
            for ups in range(step + 1)
        ]
        if early_exercise:
            for hold, payoff in zip(values, _payoffs_by_node(terms, move.log_move, step), strict=True):
                np.maximum(hold, payoff, out=hold)
    return float(values[0][0])


def _payoffs_by_node(terms: Terms, log_move: float, step: int) -> list[Floats]:
    highest_sum = step * (step + 1) // 2
    level_sums = np.arange(-highest_sum, highest_sum + 1, 2)
    payoffs = terms.payoff(terms.spot * np.exp(log_move * level_sums / (step + 1)))
    return [payoffs[ups * (ups + 1) // 2 :][: ups * (step - ups) + 1] for ups in range(step + 1)]
