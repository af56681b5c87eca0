"""The volatilities at the knots: near the quotes, as smooth as their noise calls for, and free of arbitrage.

Log volatility is SSVI plus a Gaussian process, with a standard normal prior on the coefficients of both. A
penalty on arbitrage is raised until there is none, and each penalised fit is by Gauss-Newton.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array, diags_array

from .interpolation import Interpolation, QuoteSlopes
from .knots import Knots
from .margins import Constraints
from .noise import MIN_NOISE, robust_fit
from .ridge import gram, hinge_solve, ridge_factor

_PENALTIES, _MAX_STEPS = np.geomspace(3.0, 3e6, 7), 30
# A fit ends when a step gains less than this share of the cost.
_TOLERANCE = 1e-5
_STEP_LENGTHS = 0.5 ** np.arange(16)
# In log volatility. The linearisation means little any further away.
_LARGEST_STEP = 1.0


class KnotFit(NamedTuple):
    vols: np.ndarray
    slopes: QuoteSlopes


def fit_knots(
    knots: Knots,
    times: np.ndarray,
    k: np.ndarray,
    vols: np.ndarray,
    weights: np.ndarray,
    constraints: Constraints,
) -> KnotFit:
    """Stops once every margin is at least half its target, or else after the largest penalty."""
    interpolation = Interpolation.of(knots, times, k)
    quotes = _Quotes(times, vols, knots.times, interpolation.matrix())
    base, ssvi, process = knots.log_vols(knots.ssvi.free), knots.ssvi_basis(), knots.process_basis()
    inv_noise, std, point = robust_fit(
        quotes.jacobian(base), ssvi, process, vols - quotes.fitted(base), np.sqrt(weights)
    )
    problem = _Problem(quotes, inv_noise, base, np.hstack([ssvi, std * process]), constraints)
    for penalty in _PENALTIES:
        point = problem.minimised(point, penalty)
        shortfalls = constraints.shortfalls(log_vols := problem.log_vols(point))
        if shortfalls.values[shortfalls.in_reach].max(initial=0.0) < 0.5:
            break
    # The slopes of the log volatilities are their posterior covariance, times the weighted Jacobian.
    fitted, variances = np.exp(log_vols), quotes.variances(log_vols)
    response = fitted[:, None] * problem.covariance(point, penalty) * variances
    gains = inv_noise**2 / (quotes.fitted(log_vols) * times)
    return KnotFit(fitted, QuoteSlopes(response, gains[:, None, None] * interpolation.weights))


class _Quotes(NamedTuple):
    """Methods take the log volatilities at the knots."""

    times: np.ndarray
    vols: np.ndarray
    knot_times: np.ndarray
    interpolation: csr_array

    def variances(self, log_vols: np.ndarray) -> np.ndarray:
        """The total variances at the knots."""
        return np.exp(2 * log_vols) * self.knot_times

    def fitted(self, log_vols: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(self.interpolation @ self.variances(log_vols) / self.times, MIN_NOISE**2))

    def jacobian(self, log_vols: np.ndarray) -> csr_array:
        by_quote = diags_array(1 / (self.fitted(log_vols) * self.times))
        return by_quote @ self.interpolation @ diags_array(self.variances(log_vols))


class _Problem(NamedTuple):
    """The cost is the sum of the squares of the quotes' errors, the coefficients and the shortfalls."""

    quotes: _Quotes
    inv_noise: np.ndarray
    base: np.ndarray
    basis: np.ndarray
    constraints: Constraints

    def log_vols(self, point: np.ndarray) -> np.ndarray:
        return self.base + self.basis @ point

    def minimised(self, point: np.ndarray, penalty: float) -> np.ndarray:
        """The coefficients, by Gauss-Newton from `point`.

        The Hessian of the quotes and the prior changes little, so it is factored once. In the coordinates
        that whiten it, each step is a ridge regression on the margins that fall short.
        """
        factor, whitened = self._whitening(point)
        watched = np.False_
        for _ in range(_MAX_STEPS):
            shortfalls = self.constraints.shortfalls(log_vols := self.log_vols(point))
            # A margin stays in once it has been in reach, or the cost would jump as it came and went.
            watched = watched | shortfalls.in_reach
            gradient = point + self._errors(log_vols) @ self._error_slopes(log_vols) @ self.basis
            whitened_step = hinge_solve(
                -solve_triangular(factor, gradient, lower=True),
                penalty * shortfalls.values[watched],
                penalty * self.constraints.jacobian(log_vols, watched),
                whitened,
            )
            step = solve_triangular(factor, whitened_step, lower=True, trans="T")
            step *= _LARGEST_STEP / np.abs(self.basis @ step).max(initial=_LARGEST_STEP)
            cost = self._cost(point, penalty, watched)
            for length in _STEP_LENGTHS:
                if (gain := cost - self._cost(point + length * step, penalty, watched)) > 0:
                    point = point + length * step
                    break
            if not gain > _TOLERANCE * cost:
                break
        return point

    def covariance(self, point: np.ndarray, penalty: float) -> np.ndarray:
        """Of the log volatilities, by the inverse of the Gauss-Newton Hessian at `point`."""
        shortfalls = self.constraints.shortfalls(log_vols := self.log_vols(point))
        active, (_, whitened) = shortfalls.in_reach & (shortfalls.values > 0), self._whitening(point)
        rows = penalty * self.constraints.jacobian(log_vols, active)
        spread = solve_triangular(ridge_factor(gram(rows, whitened)), whitened.T, lower=True)
        return spread.T @ spread

    def _errors(self, log_vols: np.ndarray) -> np.ndarray:
        return self.inv_noise * (self.quotes.fitted(log_vols) - self.quotes.vols)

    def _error_slopes(self, log_vols: np.ndarray) -> csr_array:
        return diags_array(self.inv_noise) @ self.quotes.jacobian(log_vols)

    def _cost(self, point: np.ndarray, penalty: float, watched: np.ndarray) -> float:
        log_vols = self.log_vols(point)
        errors, shortfalls = self._errors(log_vols), self.constraints.shortfalls(log_vols).values[watched]
        return errors @ errors + point @ point + penalty**2 * (np.maximum(shortfalls, 0.0) ** 2).sum()

    def _whitening(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Cholesky factor of the Hessian without the penalty, and the basis in which that is 1."""
        factor = ridge_factor(gram(self._error_slopes(self.log_vols(point)), self.basis))
        return factor, solve_triangular(factor, self.basis.T, lower=True).T
