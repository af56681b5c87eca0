"""Term structures of rate, yield and volatility."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from .._core.checks import Check, increasing, namespace, positive
from .._core.numerics import ROUNDING, Number, matmul, safe_sqrt
from .._core.pytree import Parameters, array, pytree


@pytree
class Curve(Parameters):
    """A term structure, given in place of a flat rate, dividend yield or volatility.

    A rate discounts to a pillar by exp(-value * time). A volatility's total variance is value^2 * time.

    `values[i]` is the zero rate, or the implied volatility, from today to `times[i]`. Forward rates
    and forward variances are constant between pillars, and the last of them continues beyond.
    For several assets `values` may have a column for each.

    >>> import jamc, numpy as np
    >>> rates = jamc.Curve(times=[1.0, 2.0], values=[0.03, 0.04])
    >>> model = jamc.BlackScholes(spot=100.0, rate=rates, vol=jamc.Curve([0.5, 2.0], [0.25, 0.2]))
    >>> np.exp(-rates.values * rates.times).round(4)  # the discount factors
    array([0.9704, 0.9231])
    """

    times: Number = array()
    values: Number = array(rank=2)

    def checks(self) -> Iterator[Check]:
        yield from increasing(self, "times")
        yield from positive(self, "times")
        if self.values.shape[:1] != self.times.shape:
            raise ValueError(f"values must have a row for each of {len(self.times)} times, got {self.values}")


def _pillar_totals(curve: Curve, power: int) -> Number:
    return curve.values**power * curve.times.reshape(-1, *(1,) * (curve.values.ndim - 1))


def forwards(curve: Curve, power: int = 1) -> Array:
    """The forward rate (variance if `power` is 2) up to each pillar: (pillars, assets or 1)."""
    totals = _pillar_totals(curve, power).reshape(len(curve.times), -1)
    return jnp.diff(totals, axis=0, prepend=0.0) / jnp.diff(curve.times, prepend=0.0)[:, None]


def time_spent(breaks: Array, times: Array) -> Array:
    """By each of `times`, in each of the spans into which `breaks` cut all time from today."""
    starts, ends = jnp.append(0.0, breaks)[None], jnp.append(breaks, jnp.inf)[None]
    # Not `clip`, which halves the slope at a pillar: time runs into the later span.
    at = times[:, None]
    return jnp.where(at < starts, 0.0, jnp.where(at < ends, at, ends) - starts)


def accrued(rate: Number | Curve, times: Array, power: int = 1) -> Array:
    """The forward rate (variance if `power` is 2) integrated from 0 to `times`: (times, assets or 1)."""
    if not isinstance(rate, Curve):
        return times[:, None] * jnp.reshape(rate, (1, -1)) ** power
    return matmul(time_spent(rate.times[:-1], times), forwards(rate, power))


def short_end(rate: Number | Curve) -> Number:
    """The value in force today."""
    return rate.values[0] if isinstance(rate, Curve) else rate


def growth(rate: Number | Curve, times: Array) -> Array:
    """The rate accrued since `times[0]`."""
    total = accrued(rate, times)
    return total - total[:1]


def deviation(vol: Number | Curve, starts: Array, ends: Array) -> Array:
    """Standard deviation of the log return over each period: (periods, assets or 1)."""
    if isinstance(vol, Curve):
        return safe_sqrt(accrued(vol, ends, 2) - accrued(vol, starts, 2))
    return safe_sqrt(ends - starts)[:, None] * jnp.reshape(vol, (1, -1))


def parallel_slope(slopes: Array | Curve | None) -> Array | None:
    """The slope for a move of a whole curve, or of a flat parameter, behind two leading axes."""
    return slopes.values.sum(axis=2) if isinstance(slopes, Curve) else slopes


def never_falls(curve: Curve, power: int = 1) -> Number:
    """Whether each forward rate (variance if `power` is 2) is zero or more."""
    totals = _pillar_totals(curve, power)
    before = namespace(totals).concatenate([0 * totals[:1], totals[:-1]])
    return totals >= before * (1 - ROUNDING)


def volatility_checks(vol: Number | Curve) -> Iterator[Check]:
    if not isinstance(vol, Curve):
        yield Check("vol", vol, vol >= 0, "zero or more")
        return
    yield Check("vol.values", vol.values, vol.values >= 0, "zero or more")
    yield Check("vol.values", vol.values, never_falls(vol, 2), "such that the total variance never falls")


def require_columns(field: str, value: Number | Curve, count: int, of: str = "assets") -> None:
    """Refuse a parameter that is neither common to the assets nor given for each."""
    shape = value.values.shape[1:] if isinstance(value, Curve) else value.shape
    if shape not in ((), (count,)):
        each = f" or one for each of {count} {of}" if count > 1 else "; batch with jax.vmap"
        raise ValueError(f"{field} has shape {shape}, but must be one value{each}")
