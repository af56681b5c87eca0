"""What the finite-difference references share."""

import numpy as np
from scipy.linalg.lapack import dgtsv


def solve_above(floor, pinned, below, centre, above, known):
    """Solve a tridiagonal system under value >= floor, by policy iteration from the guess `pinned`.

    The last node is always pinned, as the far boundary condition.
    """
    pinned = np.append(pinned[:-1], True)
    for _ in range(floor.size):
        free = ~pinned
        diagonal, right_side = np.where(pinned, 1.0, centre), np.where(pinned, floor, known)
        value = dgtsv(below * free[1:], diagonal, above * free[:-1], right_side)[3]
        excess = centre * value - known
        excess[1:] += below * value[:-1]
        excess[:-1] += above * value[1:]
        # The margin stops rounding from flipping a tied node for ever.
        margin = 1e-12 * centre * (1 + floor)
        switch = np.where(pinned, excess, value - floor)[:-1] < -margin[:-1]
        if not switch.any():
            return value, pinned
        pinned[:-1] ^= switch
    raise RuntimeError("the exercise region did not converge")
