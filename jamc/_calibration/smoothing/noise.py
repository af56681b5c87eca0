"""How much of the quotes is noise, and how much is shape.

The variances of the Gaussian process and of the noise come from restricted maximum likelihood (REML), and
outliers get Huber's weights. Only products with the sparse Jacobian have a row for each quote.
"""

import numpy as np
from scipy.linalg import cho_solve, eigh, orth
from scipy.optimize import minimize_scalar
from scipy.sparse import csr_array, diags_array

from .ridge import gram, ridge_factor

# The floor on a quote's noise: a hundredth of a volatility point.
MIN_NOISE = 1e-4
# A coarse grid for the ratio of the noise's variance to the process's.
_LOG_RATIOS = np.log(np.geomspace(1e-9, 1e2, 45))
# With fewer left after fitting SSVI, the quotes cannot tell noise from shape.
_MIN_DEGREES_OF_FREEDOM, _DEFAULT_RATIO = 5, 1e-3
# The threshold is in standard deviations.
_HUBER_THRESHOLD, _REWEIGHTINGS = 2.5, 4
_MAD_TO_STD = 1.4826


def robust_fit(
    jacobian: csr_array, ssvi: np.ndarray, process: np.ndarray, errors: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """By reweighted least squares: 1 / each quote's noise, the process's deviation, and the coefficients.

    `jacobian` is that of the quotes in the knots, where the bases `ssvi` and `process` are given.
    """
    huber_weights, basis, count = np.ones(len(errors)), np.hstack([ssvi, process]), ssvi.shape[1]
    for _ in range(_REWEIGHTINGS):
        rows = scales * np.sqrt(huber_weights)
        weighted = diags_array(rows) @ jacobian
        products = gram(weighted, basis)
        noise, std = _reml(weighted, ssvi, process, products[count:, count:], rows * errors)
        priors = np.append(np.ones(count), np.full(process.shape[1], std))
        factor = ridge_factor(products * np.outer(priors, priors) / noise**2)
        point = cho_solve((factor, True), priors * (rows * errors @ weighted @ basis) / noise**2)
        distances = scales * np.abs(errors - jacobian @ (basis @ (priors * point)))
        robust_std = max(_MAD_TO_STD * np.median(distances), noise / 2)
        huber_weights = _HUBER_THRESHOLD * robust_std / np.maximum(distances, _HUBER_THRESHOLD * robust_std)
    return rows / noise, std, point


def _reml(
    jacobian: csr_array, ssvi: np.ndarray, process: np.ndarray, products: np.ndarray, errors: np.ndarray
) -> tuple[float, float]:
    """The standard deviations of the noise and of the process, with the SSVI basis projected out.

    `products` is the Gram matrix of `jacobian @ process`.
    """
    explained = orth(jacobian @ ssvi, rcond=1e-6)
    overlap, errors = explained.T @ jacobian @ process, errors - explained @ (explained.T @ errors)
    eigenvalues, axes = eigh(products - overlap.T @ overlap, driver="evd")
    # One that rounding made too small would explain more of the errors than there is.
    eigenvalues = np.maximum(eigenvalues, 0.0) + np.finfo(float).eps * np.trace(products)
    projections, freedom = (errors @ jacobian @ process @ axes) ** 2, len(errors) - explained.shape[1]

    def deviance(log_ratio: float) -> tuple[float, float]:
        """-2 log likelihood, and the variance of the noise that minimises it for this ratio."""
        ratio = np.exp(log_ratio)
        squares = max(errors @ errors - (projections / (ratio + eigenvalues)).sum(), 0.0)
        variance = max(squares / max(freedom, 1), MIN_NOISE**2)
        return freedom * np.log(variance) + squares / variance + np.log1p(eigenvalues / ratio).sum(), variance

    log_ratio = np.log(_DEFAULT_RATIO)
    if freedom >= _MIN_DEGREES_OF_FREEDOM:
        best = np.argmin([deviance(x)[0] for x in _LOG_RATIOS[1:-1]])
        log_ratio = minimize_scalar(lambda x: deviance(x)[0], bounds=_LOG_RATIOS[[best, best + 2]]).x
    variance = deviance(log_ratio)[1]
    return np.sqrt(variance), np.sqrt(variance / np.exp(log_ratio))
