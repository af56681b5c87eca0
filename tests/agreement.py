"""Comparing Monte Carlo estimates with references."""

import numpy as np
import pytest

from jamc import Estimate

GREEKS = ("value", "delta", "gamma", "vega", "rho", "theta")


def assert_agrees(estimate, reference, *, sharp_to, reference_error=0.0):
    """Within 4 standard errors, which must be at most the share `sharp_to` of the reference.

    `reference_error` is the reference's own relative accuracy.
    """
    value, stderr, size = np.asarray(estimate.value), np.asarray(estimate.stderr), np.abs(reference)
    assert np.all(stderr <= sharp_to * size), f"{value} +- {stderr} is too vague to test against {reference}"
    allowed = 4 * np.hypot(stderr, reference_error * size)
    assert np.all(np.abs(value - reference) <= allowed), f"{value} +- {stderr}, reference {reference}"


def mean_of(samples):
    """The estimate that independent runs give."""
    samples = np.asarray(samples, float)
    return Estimate(samples.mean(axis=0), samples.std(axis=0, ddof=1) / len(samples) ** 0.5)


def slope(function, at, step):
    return (function(at + step) - function(at - step)) / (2 * step)


class near:
    """`pytest.approx`, for JAX arrays on either side."""

    __array_priority__ = 1000

    def __init__(self, expected, **tolerances):
        self.expected = pytest.approx(np.asarray(expected).tolist(), **tolerances)

    def __eq__(self, actual):
        return np.asarray(actual).tolist() == self.expected

    def __repr__(self):
        return repr(self.expected)


def assert_same(estimate, other, *, sharp_to):
    """Two estimates of one number, held to each other as `assert_agrees` would."""
    assert other.stderr <= sharp_to * abs(other.value), f"{other.value} +- {other.stderr} is too vague"
    error = float(other.stderr / abs(other.value))
    assert_agrees(estimate, float(other.value), sharp_to=sharp_to, reference_error=error)
