"""What the finite-difference references share."""

import math
from itertools import pairwise

import numpy as np
from scipy.linalg.lapack import dgtsv

HAIR = 1e-11  # a move in the log of the spot that only takes it to one side of a jump
_MIN_CELLS = 4  # between two anchors, which is enough for a spline


def anchors_within(low, high, points):
    """`low`, the distinct points between, and `high`."""
    inner = np.sort([x for x in points if low + HAIR < x < high - HAIR])
    return np.r_[low, inner[np.diff(inner, prepend=low) > HAIR], high]


def nodes_through(anchors, spacing, refinement):
    """Nodes evenly spaced between anchors. `refinement` splits each cell, as extrapolation requires."""
    pieces = (
        np.linspace(low, high, refinement * max(math.ceil((high - low) / spacing), _MIN_CELLS) + 1)[1:]
        for low, high in pairwise(anchors)
    )
    return np.concatenate([anchors[:1], *pieces])


def share_below(nodes):
    """How much of each node's cell lies below it. Averaging a jump by this keeps the second order."""
    widths = np.diff(nodes)
    return np.r_[0.0, widths[:-1] / (widths[:-1] + widths[1:]), 1.0]


def graded(length, count):
    """Elapsed times from 0 to `length`. What spreads from a jump or kink moves like their root."""
    return length * np.linspace(0.0, 1.0, count + 1) ** 2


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
        margin = 1e-12 * centre * (1 + np.abs(floor))
        switch = np.where(pinned, excess, value - floor)[:-1] < -margin[:-1]
        if not switch.any():
            return value, pinned
        pinned[:-1] ^= switch
    raise RuntimeError("the exercise region did not converge")
