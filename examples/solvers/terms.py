"""Descriptions of contracts and markets that the solvers share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

SAME_TIME = 1e-9  # years; dates closer than this differ only by rounding


class Jumps(NamedTuple):
    """Merton's jumps: `intensity` a year, each normal in the log of the spot."""

    intensity: float
    mean: float
    std: float


@dataclass(frozen=True)
class Piecewise:
    """A term structure that steps from values[i] to values[i + 1] at changes[i]."""

    changes: tuple
    values: tuple

    def __post_init__(self):
        if len(self.values) != len(self.changes) + 1 or np.any(np.diff(self.changes) <= 0):
            raise ValueError("Piecewise needs increasing changes, and one more value than changes")

    def __add__(self, shift):
        return Piecewise(self.changes, tuple(value + shift for value in self.values))


def integrate(curve, begin, end, power=1):
    """Integral of curve**power, for a number or a `Piecewise`."""
    if not isinstance(curve, Piecewise):
        return curve**power * (end - begin)
    edges = np.clip([begin, *curve.changes, end], begin, end)
    return float(np.diff(edges) @ np.power(curve.values, power))


def equally_spaced(maturity, dates):
    """The times of `jamc.Bermudan(maturity, dates)`."""
    return maturity * (np.arange(1, dates + 1) / dates)


def checked_times(times, start=0.0):
    times = np.asarray(times, dtype=float)
    if times.ndim != 1 or times.size == 0 or not np.all(np.diff(times, prepend=0.0) > SAME_TIME):
        raise ValueError("times must be increasing and after today")
    if start > times[-1] + SAME_TIME:
        raise ValueError("start must not be after the last date")
    return times


def checked_calendar(name, times, maturity):
    """Whether today is among `times`, and the later ones, of which there may be none."""
    times = np.asarray(times, dtype=float)
    if np.any(np.diff(times) <= SAME_TIME) or np.any((times < 0) | (times > maturity + SAME_TIME)):
        raise ValueError(f"{name} must be increasing, and between today and maturity")
    return bool(np.any(times <= SAME_TIME)), times[times > SAME_TIME]


def merged(*calendars):
    """All the calendars' times in order, and for each calendar a mask of its own."""
    times = np.sort(np.concatenate(calendars))
    times = times[np.diff(times, prepend=-np.inf) > SAME_TIME]
    return times, *((np.abs(times[:, None] - own) <= SAME_TIME).any(axis=1) for own in calendars)


def require_positive(**numbers):
    for name, number in numbers.items():
        if not number > 0:
            raise ValueError(f"{name} must be positive, got {number}")


def payoff_sign(kind):
    if kind not in ("put", "call"):
        raise ValueError(f"kind must be 'put' or 'call', got {kind!r}")
    return 1.0 if kind == "call" else -1.0
