"""Least squares with a unit ridge, which is what a standard normal prior makes of it."""

import numpy as np
from scipy.linalg import cho_solve, cholesky
from scipy.sparse import csr_array

# Beside very large weights the ridge is lost to rounding. This share of the diagonal then stands in for it.
_JITTER = 1e-12
_MAX_NEWTON_STEPS, _HALVINGS = 20, 30
# The hinge problem is itself a linearisation, so it is left once a long step adds this share of the gain.
_LONG_STEP, _SMALL_GAIN = 0.5, 0.01
_ROWS_AT_A_TIME = 256


def gram(rows: csr_array, basis: np.ndarray) -> np.ndarray:
    """Of the columns of `rows @ basis`, which is too tall to form.

    It is quickest if neighbouring rows read the same few columns, as they do in the order of their expiries.
    """
    products = np.zeros((len(basis), len(basis)))
    for start in range(0, rows.shape[0], _ROWS_AT_A_TIME):
        block = rows[start : start + _ROWS_AT_A_TIME]
        read = np.flatnonzero(np.bincount(block.indices))
        dense = block[:, read].toarray()
        products[np.ix_(read, read)] += dense.T @ dense
    read = np.flatnonzero(np.diag(products))
    return basis[read].T @ (products[np.ix_(read, read)] @ basis[read])


def ridge_factor(products: np.ndarray) -> np.ndarray:
    """The lower Cholesky factor of a Gram matrix plus the identity."""
    try:
        return cholesky(products + np.eye(len(products)), lower=True)
    except np.linalg.LinAlgError:
        return cholesky(products + np.diag(1 + _JITTER * np.diag(products)), lower=True)


def ridge_solve(rows: csr_array, basis: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The x that minimises |x|^2 + |rows basis x - targets|^2, by the smaller of the two Gram matrices."""
    if rows.shape[0] < basis.shape[1]:
        design = rows.toarray() @ basis
        return design.T @ cho_solve((ridge_factor(design @ design.T), True), targets)
    return cho_solve((ridge_factor(gram(rows, basis)), True), basis.T @ (rows.T @ targets))


def hinge_solve(centre: np.ndarray, offsets: np.ndarray, rows: csr_array, basis: np.ndarray) -> np.ndarray:
    """The x that minimises |x - centre|^2 + |max(offsets + rows basis x, 0)|^2.

    By Newton's method from zero, with an exact line search. Each step reads only the rows that are positive.
    """
    x, values, at_centre = np.zeros_like(centre), offsets, offsets + rows @ (basis @ centre)
    costs = [_hinge_cost(centre, values)]
    for _ in range(_MAX_NEWTON_STEPS):
        active = values > 0
        step = centre - ridge_solve(rows[active], basis, at_centre[active]) - x
        changes = rows @ (basis @ step)
        if np.array_equal(values + changes > 0, active):
            return x + step
        length = _best_length((x - centre) @ step, step @ step, values, changes)
        x, values = x + length * step, values + length * changes
        costs.append(_hinge_cost(x - centre, values))
        if length > _LONG_STEP and costs[-2] - costs[-1] < _SMALL_GAIN * (costs[0] - costs[-1]):
            break
    return x


def _hinge_cost(distances: np.ndarray, values: np.ndarray) -> float:
    return distances @ distances + (np.maximum(values, 0.0) ** 2).sum()


def _best_length(slope: float, curvature: float, values: np.ndarray, changes: np.ndarray) -> float:
    """Up to 1, by bisection on the derivative. `slope` and `curvature` are those of the quadratic term."""
    ever_active = np.maximum(values, values + changes) > 0
    values, changes, low, high = values[ever_active], changes[ever_active], 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_falling = slope + middle * curvature + np.maximum(values + middle * changes, 0.0) @ changes < 0
        low, high = (middle, high) if is_falling else (low, middle)
    return high
