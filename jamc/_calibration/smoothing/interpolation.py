"""From the knots to the quotes and back. A quote reads only the knots of the two pillars around it."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.sparse import csr_array

from .knots import Knots


def neighbours(pillars: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The pillars on each side of each time, in a new last axis. At the ends, they may be the same one."""
    return np.clip(np.searchsorted(pillars, times)[..., None] + np.array([-1, 0]), 0, len(pillars) - 1)


class Interpolation(NamedTuple):
    """Of total variance, as a `Surface` does it within its grid.

    Attributes:
        pillars: The `neighbours` of each quote.
        weights: On the knots of those: (quotes, 2, strikes).
    """

    pillars: np.ndarray
    weights: np.ndarray
    knot_count: int

    @classmethod
    def of(cls, knots: Knots, times: np.ndarray, k: np.ndarray) -> "Interpolation":
        (count, strikes), pillars = knots.k.shape, neighbours(knots.ssvi.pillars, times)
        later_share = np.interp(times, knots.ssvi.pillars, np.arange(count)) - pillars[:, 0]
        shares, weights = np.stack([1 - later_share, later_share], axis=1), np.zeros((len(k), 2, strikes))
        for pillar, row in enumerate(knots.k):
            spline = CubicSpline(row, np.eye(strikes), bc_type="natural")
            quotes, sides = np.nonzero(pillars == pillar)
            weights[quotes, sides] = shares[quotes, sides, None] * spline(np.clip(k[quotes], row[0], row[-1]))
        return cls(pillars, weights, knots.k.size)

    def matrix(self) -> csr_array:
        """Of the shape (quotes, knots)."""
        quotes, sides, strikes = used = np.nonzero(self.weights)
        columns = self.pillars[quotes, sides] * self.weights.shape[2] + strikes
        return csr_array((self.weights[used], (quotes, columns)), shape=(len(self.weights), self.knot_count))


class QuoteSlopes(NamedTuple):
    """The Jacobian of the knots' volatilities in the quotes, as two factors.

    Attributes:
        pulls: Of each quote on the knots of its `neighbours`: (*quotes, 2, strikes).
        response: Of each knot's volatility to a pull on each: (knots, knots).
    """

    response: np.ndarray
    pulls: np.ndarray

    def to_quotes(self, vegas: np.ndarray, pillars: np.ndarray, times: np.ndarray) -> np.ndarray:
        """`vegas` has a row for each of `pillars`, and the result the shape of the quotes' `times`."""
        by_pull = (vegas.ravel() @ self.response).reshape(vegas.shape)
        return (by_pull[neighbours(pillars, times)] * self.pulls).sum(axis=(-2, -1))
