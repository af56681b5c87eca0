"""Gaussian interest rates."""

from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.checks import Check
from ..._core.kernels import cumulate, scan_steps
from ..._core.numerics import Number, frozen, matmul, safe_divide, safe_sqrt
from ..._core.pytree import Parameters, array, pytree
from ..._market.curve import Curve, growth
from ..correlation import as_matrix, cholesky, led_by, square_root
from ..gaussian import Kernels, durations, factor_checks, factor_count, piecewise
from ..market import At, Market
from .curves import Rates, accrued_by

# The first normal of a step is the one that moves the rate for this many years.
_LEADING_TENOR = 5.0


class _Tables(NamedTuple):
    """Of the offsets and, last, the integral of their sum.

    Attributes:
        roots: For each step, from its normals to its noise in those.
        covariances: Theirs at each time.
    """

    roots: Array
    covariances: Array


@pytree
class HullWhite(Parameters, Rates):
    """The short rate is a drift, fitted to today's curve, plus offsets dx = -mean_reversion x dt + vol dW.

    A vector `mean_reversion` or `vol` gives an offset for each entry: the Gaussian Heath-Jarrow-Morton
    model, which with two is G2++. The offsets and their integral are drawn exactly (Glasserman, "Monte Carlo
    methods in financial engineering", section 3.3), and each path has its own discount factors. There is no
    spot, so delta and gamma are NaN; rho is the risk to the curves.

    Attributes:
        vol: As a `Curve` it varies in time. Each value is then its root mean square up to that pillar.
        correlation: That of the offsets' W: one number for every pair, or a matrix. `None` is zero.
        projection: The curve that forward and swap rates are off, if it is not `rate`.

    >>> import jamc
    >>> curve = jamc.Curve([1.0, 5.0, 10.0], [0.03, 0.034, 0.036])
    >>> model = jamc.HullWhite(curve, mean_reversion=0.05, vol=0.01)
    >>> g2 = jamc.HullWhite(curve, mean_reversion=[0.05, 0.5], vol=[0.01, 0.008], correlation=-0.7)
    """

    rate: Number | Curve
    mean_reversion: Number = array()
    vol: Number | Curve = array()
    _: KW_ONLY
    correlation: Number | None = array(None, rank=2)
    projection: Number | Curve | None = None

    @property
    def _offsets(self) -> int:
        return factor_count(self.mean_reversion, self.vol)

    @property
    def _reversion(self) -> Array:
        return jnp.broadcast_to(self.mean_reversion, self._offsets)

    def checks(self) -> Iterator[Check]:
        yield from super().checks()
        yield from factor_checks(self)

    def factors(self, dates: int) -> int:
        return self._offsets + 1

    @property
    def hedged_factors(self) -> int:
        return min(self._offsets, 2)

    @jax.jit
    def tabulate_steps(self, times: Array) -> _Tables:
        units, covariances = self._covariances(times[:-1], times[1:])
        roots = jax.vmap(self._root)(covariances) * (units * safe_sqrt(jnp.diff(times))[:, None])[..., None]
        return _Tables(roots, self._covariances_so_far(times))

    def simulate(self, times: Array, normals: Array, tables: _Tables | None = None) -> Market:
        roots, covariances = tables or self.tabulate_steps(times)
        reversion, lengths = self._reversion, jnp.diff(times)
        noise = _mixed(roots, normals)

        def step(offsets: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            decay, move = inputs
            return (following := decay[:, None] * offsets + move), following

        zero = jnp.zeros_like(noise[0, :-1])
        later = scan_steps(step, zero, (jnp.exp(-jnp.outer(lengths, reversion)), noise[:, :-1]))
        offsets = jnp.concatenate([zero[None], later])
        integral = cumulate(_mixed(durations(reversion, lengths[:, None]), offsets[:-1])[:, 0] + noise[:, -1])
        shocks = tuple(jnp.unstack(normals[:, self.hedged_factors :], axis=1))
        return self._rates(times, offsets, integral, covariances)._replace(shocks=shocks)

    def _rates(self, times: Array, offsets: Array, integral: Array, covariances: Array) -> Market:
        """From the paths of the offsets and of the integral of their sum, under any measure."""
        discount = jnp.exp(-growth(self.rate, times) - integral - covariances[:, -1:, -1] / 2)

        def log_bonds(at: At, maturities: Array) -> Array:
            now, covariance = at(times)[:, None], at(covariances)
            exposures = durations(self._reversion, maturities - now)
            adjustments = matmul(exposures, covariance[:, :-1, :-1]) / 2 + covariance[:, -1:, :-1]
            forward = accrued_by(self.rate, maturities) - accrued_by(self.rate, now)
            certain = forward + (exposures * adjustments).sum(axis=-1)
            return -certain[..., None] - _mixed(exposures, at(offsets))

        return self._market(times, discount, log_bonds, tuple(jnp.unstack(offsets, axis=1)), (), True)

    def _covariances_so_far(self, times: Array) -> Array:
        units, covariances = self._covariances(jnp.full_like(times, times[0]), times)
        return covariances * units[:, None] * units[..., None] * (times - times[0])[:, None, None]

    def _covariances(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """Units, and in them a year's covariance of the noise that each span adds.

        The shapes are (spans, offsets + 1) and (spans, offsets + 1, offsets + 1).
        """
        count, lengths = self._offsets, (ends - starts)[:, None]
        breaks, vols = piecewise([(self.vol, count)])
        # One vol is all in the unit, which keeps its slope at zero.
        is_one = not isinstance(self.vol, Curve) and self.vol.size == 1
        largest = vols[0, 0] if is_one else frozen(vols.max())
        # Each offset, and then each one's integral.
        vols, reversion = jnp.tile(safe_divide(vols, largest, 1.0), 2), jnp.tile(self._reversion, 2)
        overlaps = Kernels(breaks, vols, reversion, np.arange(2 * count) >= count).overlaps(starts, ends)
        joined = np.eye(count + 1, dtype=overlaps.dtype)[:, np.minimum(np.arange(2 * count), count)][None]
        covariances = matmul(
            matmul(joined, overlaps * jnp.tile(self._correlation(), (2, 2))[None]), joined.swapaxes(1, 2)
        )
        return largest * jnp.concatenate([jnp.ones((len(lengths), count)), lengths], axis=1), covariances

    def _correlation(self) -> Array:
        """By way of its root, so that a singular one has no slope."""
        root = square_root(as_matrix(self.correlation, self._offsets))
        return matmul(root, root.T)

    def _root(self, covariance: Array) -> Array:
        """The last normal moves the integral alone."""
        shared = cholesky(covariance, self._offsets)
        own = safe_sqrt(covariance[-1, -1] - (shared[-1] ** 2).sum()) * jnp.eye(len(covariance))[:, -1:]
        leading = durations(self._reversion, jnp.full((1, 1), _LEADING_TENOR))[0, 0]
        return jnp.concatenate([led_by(shared, matmul(leading, shared[:-1])), own], axis=1)


def _mixed(weights: Array, rows: Array) -> Array:
    """(dates, m, n) times (dates, n, paths), spelt out so that it fuses: n is small."""
    return sum((weights[..., i, None] * rows[:, None, i] for i in range(rows.shape[1])), jnp.zeros(()))
