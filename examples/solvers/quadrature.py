"""Expectations of piecewise smooth functions over a step of a random walk, to fourth order.

A Bermudan's holding value is smooth, so it lives on a uniform grid. Its kinks and jumps all come from
the decision on the next date, so the integral is split exactly there.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import convolve

REACH = 7.5  # standard deviations beyond which a normal law is ignored
_NODES_PER_STEP_STD, _NODES_PER_TOTAL_STD = 8, 60
_MAX_NODES = 40_000
_TIE = 1e-8  # exercise must win by this share, or rounding would draw boundaries where the two tie
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


class Normal(NamedTuple):
    """One component of a step's law, which is a mixture of normals."""

    mean: float
    std: float
    weight: float = 1.0


class Grid:
    """Uniform nodes over [low, high], one of them at zero, fine enough for a walk with these steps."""

    def __init__(self, low, high, step_stds, resolution):
        # Set by the walk, not the range: a spacing that moved with the spot would show up in gamma.
        wanted = min(min(step_stds) / _NODES_PER_STEP_STD, math.hypot(*step_stds) / _NODES_PER_TOTAL_STD)
        self.spacing = max(wanted, (high - low) / _MAX_NODES) / resolution
        if min(step_stds) < 1.5 * self.spacing:
            raise ValueError("a step has too little variance for the grid; raise resolution or merge dates")
        self.first, self.last = math.floor(low / self.spacing), math.ceil(high / self.spacing)
        self.nodes = self.spacing * np.arange(self.first, self.last + 1)

    def interpolate(self, values):
        """A spline through the nodes, continued linearly in exp(x), as option values are in the spot."""
        spline = CubicSpline(self.nodes, values)

        def function(x):
            inside = np.clip(x, self.nodes[0], self.nodes[-1])
            result = spline(inside)
            beyond = x != inside
            result[beyond] += spline(inside[beyond], 1) * np.expm1((x - inside)[beyond])
            return result

        return function

    def exercise_edges(self, exercise, hold, breaks=()):
        """Where the better choice changes, ascending, and whether exercise wins just below each place."""

        def exercised(x):
            return exercise(x) * (1 - _TIE) > np.maximum(hold(x), 0.0)

        # Probing both sides of a break finds regions narrower than a cell.
        probes = np.union1d(self.nodes, np.add.outer(breaks, [-1e-12, 1e-12]))
        choice = exercised(probes)
        cells = np.flatnonzero(choice[1:] != choice[:-1])
        left, width, below = probes[cells], np.diff(probes)[cells], choice[cells]
        for _ in range(4):
            width = width / 64
            same = exercised(left[:, None] + width[:, None] * np.arange(1, 64)) == below[:, None]
            left = left + width * same.sum(axis=1)
        return left + width / 2, below

    def expectation(self, function, breaks, law):
        """x -> E[function(x + step)], where `function` is smooth between `breaks`."""
        reach = max(abs(part.mean) + part.std * (REACH + part.std) for part in law)
        margin = math.ceil(reach / self.spacing) + 2
        offsets = self.spacing * np.arange(margin, -margin - 1, -1)
        density = sum(
            part.weight * np.exp(-0.5 * ((offsets - part.mean) / part.std) ** 2) / part.std for part in law
        ) / math.sqrt(2 * math.pi)
        masses = self._masses(function, breaks, self.first - margin, self.last + margin)
        return self.interpolate(convolve(masses, density, mode="valid"))

    def _masses(self, function, breaks, first, last):
        """Weights on nodes first..last that integrate `function` against any smooth density."""
        count = last - first + 1
        cuts = np.asarray(breaks, dtype=float) / self.spacing - first
        edges = np.union1d(np.arange(1, count - 1), np.clip(cuts, 1, count - 2))
        half_widths = np.diff(edges)[:, None] / 2
        points = edges[:-1, None] + half_widths * (1 + _GAUSS_POINTS)
        mass = function((points + first) * self.spacing) * half_widths * _GAUSS_WEIGHTS * self.spacing
        cell = edges[:-1].astype(int)
        return sum(
            np.bincount(cell + offset, (mass * weight).sum(axis=1), count)
            for offset, weight in cubic_weights(points - cell[:, None])
        )


def cubic_weights(t):
    """(offset, weight) pairs that interpolate at t from nodes -1, 0, 1 and 2."""
    inner, outer = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    return (-1, inner * (2 - t)), (0, outer * (t - 1)), (1, -outer * t), (2, inner * (t + 1))


def better_of(exercise, hold):
    return lambda x: np.maximum(exercise(x), hold(x))


def value_at(function, x):
    return float(function(np.array([x]))[0])
