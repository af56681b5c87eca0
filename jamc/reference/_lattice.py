"""One step of the Cox-Ross-Rubinstein lattice."""

import math
from typing import NamedTuple

from ._inputs import Terms


class Step(NamedTuple):
    log_move: float
    up_weight: float  # probability times the step's discount factor
    down_weight: float


def lattice_step(terms: Terms, steps: int) -> Step:
    if terms.maturity == 0:
        return Step(0.0, 0.5, 0.5)
    if terms.vol == 0:
        raise ValueError("vol must be positive in a binomial tree, got 0.0")
    dt = terms.maturity / steps
    log_move = terms.vol * math.sqrt(dt)
    up = (math.expm1(terms.carry * dt) - math.expm1(-log_move)) / (2 * math.sinh(log_move))
    if not 0 <= up <= 1:
        enough = math.floor(terms.maturity * (terms.carry / terms.vol) ** 2) + 1
        raise ValueError(
            f"the tree's up probability is {up:.6g}, outside [0, 1], because the drift outruns "
            f"the volatility over one step; use at least {enough} steps"
        )
    discount = math.exp(-terms.rate * dt)
    return Step(log_move, discount * up, discount * (1 - up))
