"""A strip of forward rates, each lognormal after a shift."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.checks import Check, require_count, require_years
from ..._core.kernels import cumulate
from ..._core.numerics import Number, frozen, matmul, safe_divide, safe_sqrt
from ..._core.pytree import Parameters, array, pytree, static
from ..._market.curve import Curve, accrued, require_columns, short_end, volatility_checks
from ..correlation import as_matrix, correlation_checks, principal_loadings
from ..market import MAX_STEPS, SAME_TIME, At, Market
from .curves import Rates, accrued_by

MAX_FORWARDS = 120
# Lognormal forwards explode on a few paths. By e^this for one period, nothing later has any value there.
_LARGEST_LOG_GROWTH = 8.0
# Times the square of the last forward's drift in a step, this fits what was measured: see docs/rates.md.
_STEP_BIAS = 0.1


class _Tables(NamedTuple):
    """By step, and then by forward.

    Attributes:
        deviations: Of the logarithm of each shifted forward.
        unexpired: The share of its period that is still ahead, on average over the step.
        expiring: The same of the part that is behind by the step's end.
        loadings: From the factors to the forwards; it has no axis for the steps.
    """

    deviations: Array
    unexpired: Array
    expiring: Array
    loadings: Array


@pytree
class LiborMarket(Parameters, Rates):
    """The LIBOR market model, of shifted lognormal forward rates.

    dF / (F + shift) = drift dt + vol dW for the simple rate F of each `period` from today to `end`.

    This is the model of Brace, Gatarek and Musiela, under the measure of the bank account. Within a period
    all instantaneous forwards move together, until each falls due. That prices bonds and rates on any dates
    without arbitrage, and leaves the overnight rate random through its period. The drift is by predictor and
    corrector (Hunter, Jaeckel and Joshi, 2001). There is no spot, so delta and gamma are NaN.

    Attributes:
        vol: One number, or one for each forward. A `Curve` gives the Black volatilities of caplets by
            their expiry, and makes each forward's depend on the time that is left until it fixes.
        period, end: Python numbers. No rate that a contract reads may run past `end`.
        correlation: One number for every pair of forwards, or a matrix. `None` moves them all as one.
        shift: The forwards stay above minus this.
        rank: Keep only so many principal components of `correlation`, which is faster.
        projection: The curve that forward and swap rates are off, if it is not `rate`.
        steps: How many steps are added to the contract's dates.

    The period that starts today has fixed, and may be left out of `vol` and `correlation`.

    >>> import jamc
    >>> curve = jamc.Curve([1.0, 5.0, 10.0], [0.03, 0.034, 0.036])
    >>> model = jamc.LiborMarket(curve, vol=0.2, period=0.5, end=5.0, correlation=0.8, shift=0.01)
    """

    rate: Number | Curve
    vol: Number | Curve = array()
    _: KW_ONLY
    period: float = static()
    end: float = static()
    correlation: Number | None = array(None, rank=2)
    shift: Number = 0.0
    rank: int | None = static(None)
    projection: Number | Curve | None = None
    steps: int = static(32)

    @property
    def timeline_steps(self) -> int:
        return self.steps

    @property
    def curve_end(self) -> float:
        return self.end

    @property
    def hedged_factors(self) -> int:
        return min(self._rank, 2)

    @property
    def step_cost(self) -> int:
        return 2 * self._count

    @property
    def _count(self) -> int:
        return round(self.end / self.period)

    @property
    def _resets(self) -> Array:
        """When each period starts, and when the last one ends."""
        return jnp.asarray(np.linspace(0.0, self.end, self._count + 1))

    @property
    def _rank(self) -> int:
        if self.correlation is None:
            return 1
        return self.rank or (len(self.correlation) if self.correlation.ndim else self._count)

    def checks(self) -> Iterator[Check]:
        yield from super().checks()
        self._require_sizes()
        yield from volatility_checks(self.vol)
        if self.correlation is not None:
            lacks_first = self.correlation.shape == (self._count - 1,) * 2
            yield from correlation_checks(self.correlation, self._count - lacks_first, "forwards")
        yield Check("shift", self.shift, self.shift * self.period < 1, "under 1 / period")
        with jax.ensure_compile_time_eval():
            above = _growths(frozen(self.rate), self._resets) + frozen(self.shift) * self.period > 0
        yield Check("shift", self.shift, above, "such that every forward of rate is above minus it")

    def _require_sizes(self) -> None:
        require_years(self, "period", "end")
        if not math.isclose(self._count * self.period, self.end, rel_tol=SAME_TIME):
            raise ValueError(f"end must be a whole number of periods of {self.period}, got {self.end}")
        require_count("the number of forwards, end / period,", self._count, 1, MAX_FORWARDS)
        require_count("steps", self.steps, 1, MAX_STEPS)
        if isinstance(self.vol, Curve):
            require_columns("vol", self.vol, 1)
        elif self.vol.shape != (self._count - 1,) or not self.vol.size:
            require_columns("vol", self.vol, self._count, "forwards")
        if self.rank is not None:
            if self.correlation is None or not self.correlation.ndim:
                raise ValueError("rank needs a matrix for correlation")
            require_count("rank", self.rank, 1, len(self.correlation))

    def factors(self, dates: int) -> int:
        return self._rank + 1

    def step_bias(self, times: Array) -> Array:
        variance = (self._deviations(times) ** 2).sum(axis=0).mean()
        drift = variance * jnp.log1p(_growths(self.rate, self._resets) + self.shift * self.period).sum()
        return _STEP_BIAS * (drift / self.steps) ** 2

    @jax.jit
    def tabulate_steps(self, times: Array) -> _Tables:
        loadings = jnp.ones((1, 1))
        if self.correlation is not None:
            size = len(self.correlation) if self.correlation.ndim else self._count
            loadings = principal_loadings(as_matrix(self.correlation, size), self._rank)
        ahead, lengths = self._shares_ahead(times), jnp.diff(times)[:, None]
        # A share is 1 until its period starts, and then falls in a straight line.
        waiting = jnp.clip(self._resets[None, :-1] - times[:-1, None], 0.0, lengths)
        falling = self.period * (ahead[:-1] ** 2 - ahead[1:] ** 2) / 2
        unexpired = jnp.clip(safe_divide(waiting + falling, lengths), ahead[1:], ahead[:-1])
        return _Tables(self._deviations(times), unexpired, unexpired - ahead[1:], self._for_each(loadings))

    def _for_each(self, rows: Array) -> Array:
        """The first row stands for any forwards that have none."""
        return jnp.concatenate([jnp.repeat(rows[:1], self._count - len(rows), axis=0), rows])

    def _shares_ahead(self, times: Array) -> Array:
        """Of each period, along a new last axis. Time runs into the later of two periods."""
        share = (self._resets[1:].reshape(*(1,) * times.ndim, -1) - times[..., None]) / self.period
        return jnp.where(share > 1, 1.0, jnp.where(share > 0, share, 0.0))

    def _deviations(self, times: Array) -> Array:
        if not isinstance(self.vol, Curve):
            return jnp.outer(safe_sqrt(jnp.diff(times)), self._for_each(jnp.reshape(self.vol, -1)))
        left = self._resets[None, :-1] - times[:, None]
        to_fixing = accrued(self.vol, left.ravel(), 2).reshape(left.shape)
        to_come = jnp.where(left > 0, to_fixing, left * short_end(self.vol).reshape(()) ** 2)
        return safe_sqrt(-jnp.diff(to_come, axis=0))

    def simulate(self, times: Array, normals: Array, tables: _Tables | None = None) -> Market:
        tables = tables or self.tabulate_steps(times)
        shocks = matmul(tables.loadings[None], normals[:, :-1])
        logs, exposures = self._walk(tables, shocks)
        # How far each period's logarithm of growth has moved, and the variance with which it did.
        growths = jnp.log1p(jnp.exp(logs) - self.shift * self.period)
        moved, variances = growths - growths[:1], cumulate(exposures**2)
        before = jnp.moveaxis(cumulate(jnp.moveaxis(moved, 1, 0)), 0, 1)

        def moved_by(at: At, maturities: Array) -> Array:
            """The move in the integral of the instantaneous forwards up to `maturities`."""
            place = maturities / self.period
            number = jnp.clip(frozen(place).astype(jnp.int32), 0, self._count - 1)
            share = (place - number.astype(float))[..., None]
            whole, move, variance = (_rows(at(x), number) for x in (before, moved, variances))
            return whole + share * (move - (1 - share) * variance / 2)

        def log_bonds(at: At, maturities: Array) -> Array:
            both = jnp.concatenate([at(times)[:, None], maturities], axis=1)
            integrals = accrued_by(self.rate, both)[..., None] + moved_by(at, both)
            return integrals[:, :1] - integrals[:, 1:]

        # The bank account: a bond to the step's end, and the noise in it until then.
        noise = matmul(tables.loadings.T[None], tables.expiring[..., None] * exposures)
        variance = (noise**2).sum(axis=1)
        # That noise fades through the step, so a third as much again is independent of the step's move.
        surprise = (noise * normals[:, :-1]).sum(axis=1) + safe_sqrt(variance / 3) * normals[:, -1]
        to_next = log_bonds(lambda x: x[:-1], times[1:, None])[:, 0]
        discount = jnp.exp(cumulate(to_next - surprise - 2 / 3 * variance))

        windows = frozen(self._windows(times))
        state, moves = matmul(windows, logs), matmul(windows[:-1], shocks)
        hedges = (*jnp.unstack(moves, axis=1), normals[:, -1])
        market = self._market(times, discount, log_bonds, tuple(jnp.unstack(state, axis=1)), hedges, False)

        def bond(maturity: Number) -> Array:
            """A user's payoff cannot be checked in advance for what it reads."""
            assert market.bond is not None
            return market.bond(maturity) + jnp.where(maturity <= self.end * (1 + SAME_TIME), 0.0, jnp.nan)

        return market._replace(bond=bond)

    def _walk(self, tables: _Tables, shocks: Array) -> tuple[Array, Array]:
        """log(period (F + shift)) at each time, and each step's deviation of log(1 + period F)."""
        floor, count = 1 - self.shift * self.period, self._count
        # A forward's drift is its covariance with itself and with those before it.
        earlier = matmul(tables.loadings, tables.loadings.T) * np.tri(count, dtype=shocks.dtype)

        def elasticity(logs: Array) -> Array:
            return 1 / (1 + floor * jnp.exp(-logs))

        def step(logs: Array, inputs: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
            deviations, unexpired, shock = inputs
            weights = deviations[:, None] * earlier * (deviations * unexpired)[None]
            diffused = logs + deviations[:, None] * (shock - deviations[:, None] / 2)
            drift = matmul(weights, first := elasticity(logs))
            corrected = (drift + matmul(weights, elasticity(diffused + drift))) / 2
            following = jnp.minimum(diffused + corrected, _LARGEST_LOG_GROWTH)
            return following, (following, deviations[:, None] * first)

        today = jnp.log(_growths(self.rate, self._resets) + self.shift * self.period)
        today = jnp.broadcast_to(today[:, None], shocks.shape[1:])
        later, exposures = lax.scan(step, today, (tables.deviations, tables.unexpired, shocks))[1]
        return jnp.concatenate([today[None], later]), exposures

    def _windows(self, times: Array) -> Array:
        """Weights on the forwards at each time, whose three means stand for the curve in a decision.

        They are even over what is left of the contract, falling over that, and on the next period alone.
        """
        ahead = self._shares_ahead(times)
        left = ahead - self._shares_ahead(times[-1:] + self.period)
        falling = left * jnp.maximum(times[-1] + 2 * self.period - self._resets[:-1], 0.0)[None]
        weights = jnp.stack([left, falling, ahead - self._shares_ahead(times + self.period)], axis=1)
        return safe_divide(weights, weights.sum(axis=2, keepdims=True))


def _growths(rate: Number | Curve, resets: Array) -> Array:
    """period * F for each forward today."""
    return jnp.expm1(jnp.diff(accrued_by(rate, resets)))


def _rows(by_forward: Array, numbers: Array) -> Array:
    """From (dates, forwards, paths), the forwards that `numbers` lists for each date."""
    return jax.vmap(lambda rows, chosen: rows.at[chosen].get(mode="promise_in_bounds"))(by_forward, numbers)
