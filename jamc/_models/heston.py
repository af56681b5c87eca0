"""Stochastic volatility."""

import dataclasses
from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._checks import Check, non_negative
from .._kernels import cumulate
from .._numerics import Number, matmul, mean_decay, safe_divide, safe_sqrt
from .._pytree import Parameters, array, pytree, static
from .correlation import as_matrix, covariances, led_by, loadings
from .curve import Curve, growth, require_columns
from .equity import asset_checks
from .heston_formula import european_value
from .market import Market
from .quadratic_exponential import Move
from .stochastic_volatility import StochasticVolatility, bridged

_BY_ASSET = ("v0", "kappa", "theta", "xi", "rho")
# Where a spot has no noise of its own, the line that raises it is drawn as if it had this share.
_LEAST_OWN_SHARE = 0.1
# Times the variance's relative variance in a step, this fits what was measured: see docs/contracts.md.
_STEP_BIAS = 3.5e-4


class _Step(NamedTuple):
    """Given the variance's path, a step's log return is normal with `log_mean` and `own_variance`."""

    end_variance: Array
    integrated_variance: Array
    log_mean: Array
    own_variance: Array


@pytree
class Heston(Parameters, StochasticVolatility):
    """dS / S = (rate - dividend_yield) dt + sqrt(v) dW;  dv = kappa (theta - v) dt + xi sqrt(v) dZ.

    `rho` correlates W and Z, and the Feller condition need not hold. The scheme is Andersen's
    quadratic-exponential one, with his correction that keeps the forward right over steps of any length.
    Vega moves sqrt(v0) and sqrt(theta) together.

    A vector `spot` gives several assets, over which scalar parameters broadcast. The part of each Z that
    its own W does not explain is independent of all else, so each asset alone is the one-asset model.

    Attributes:
        substeps: Steps between the contract's dates. `None` takes steps of at most 1/64 of the maturity.
        correlation: That of the assets' W: one number for every pair, or a matrix.
    """

    spot: Number = array()
    rate: Number | Curve = array(rank=0)
    v0: Number = array()
    kappa: Number = array()
    theta: Number = array()
    xi: Number = array()
    rho: Number = array()
    dividend_yield: Number | Curve = array(0.0)
    cash_dividends: Number = array((), rank=2)
    substeps: int | None = static(None)
    _: KW_ONLY
    correlation: Number | None = array(None, rank=2)

    may_be_padded: ClassVar[bool] = True
    _STEPS: ClassVar[int] = 64

    def checks(self) -> Iterator[Check]:
        yield from asset_checks(self.spot, self.correlation)
        for field in _BY_ASSET:
            require_columns(field, getattr(self, field), self.spot.size)
        yield from super().checks()
        yield from non_negative(self, "v0", "kappa", "theta", "xi")

    def factors(self, dates: int) -> int:
        return 2 * self.spot.size * self._substeps(dates) if self.spot.ndim else 1 + self._substeps(dates)

    def vega(self, slopes: "Heston") -> Array:
        parts = [2 * jnp.sqrt(x) * slope for x, slope in ((self.v0, slopes.v0), (self.theta, slopes.theta))]
        if self.v0.shape != self.theta.shape:
            parts = [part.reshape(*part.shape[:2], -1).sum(axis=-1) for part in parts]
        return parts[0] + parts[1]

    @property
    def spot_direction(self) -> Array:
        if not self.spot.ndim:
            return super().spot_direction
        # Each W rises by its share of the common factor, and the rest of each Z takes that back.
        of_spots, of_variances = self._mixing()
        own = jnp.maximum(safe_sqrt(1 - self.rho**2), _LEAST_OWN_SHARE)
        against = matmul(-self.rho / own * of_spots[:, 0], of_variances)
        direction = jnp.stack([jnp.eye(len(against))[0], against], axis=1).ravel()
        return direction / jnp.linalg.norm(direction)

    def step_bias(self, times: Array) -> Array:
        longest = jnp.diff(times).max() / self._substeps(len(times) - 1)
        return _STEP_BIAS * jnp.max(safe_divide(self.xi**2 * longest, (self.v0 + self.theta) / 2))

    def european_price(self, maturity: Array, strike: Number, sign: float) -> tuple[Array, Array] | None:
        if self.spot.ndim:
            return None
        times = jnp.stack([jnp.zeros_like(maturity), maturity])
        interest, payout = (growth(x, times)[1, 0] for x in (self.rate, self.dividend_yield))
        price, error = european_value(
            self, maturity, self.spot * jnp.exp(-payout), strike * jnp.exp(-interest), sign
        )
        # The formula knows of no cash dividends.
        return price, jnp.where((self.event_times < maturity).any(), jnp.inf, error)

    def simulate(self, times: Array, normals: Array) -> Market:
        if self.spot.ndim:
            return self._several(times, normals)
        for_spot, for_variance = self._noises(normals, normals.shape[1] - 1)
        steps, volatility = self._variances(times, for_variance)
        log_returns = steps.log_mean.sum(axis=1) + safe_sqrt(steps.own_variance.sum(axis=1)) * for_spot
        market = self._market(times, cumulate(log_returns))
        return market._replace(state=(volatility,), variance=steps.integrated_variance.sum(axis=1))

    def _several(self, times: Array, normals: Array) -> Market:
        """The factors of the spots alternate with those of the variances, and the common ones lead."""
        dates, assets, paths = len(normals), self.spot.size, normals.shape[-1]
        draws = bridged(normals.reshape(dates, -1, 2 * assets, paths))
        of_spots, of_variances = self._mixing()
        moves, rest = (
            matmul(of_spots[None, None], draws[:, :, ::2]),
            matmul(of_variances[None, None], draws[:, :, 1::2]),
        )
        rho = jnp.reshape(self.rho, (1, 1, -1, 1))
        own = safe_sqrt(1 - rho**2)
        by_asset: dict[str, Any] = {x: jnp.broadcast_to(getattr(self, x), assets)[:, None] for x in _BY_ASSET}
        steps, vols = dataclasses.replace(self, **by_asset)._variances(times, rho * moves + own * rest)
        log_returns = steps.log_mean + safe_sqrt(steps.own_variance) * (own * moves - rho * rest)
        deviations = safe_sqrt(steps.integrated_variance.sum(axis=1))
        return self._market(times, cumulate(log_returns.sum(axis=1)))._replace(
            state=(vols.mean(axis=1),),
            asset_shocks=moves.sum(axis=1) / draws.shape[1] ** 0.5,
            asset_vols=vols,
            variance=covariances(deviations, as_matrix(self.correlation, assets)),
        )

    def _mixing(self) -> tuple[Array, Array]:
        """From the factors to each asset's W, and to the rest of its Z."""
        assets = self.spot.size
        return loadings(as_matrix(self.correlation, assets)), led_by(jnp.eye(assets), jnp.ones(assets))

    def _variances(self, times: Array, normals: Array) -> tuple[_Step, Array]:
        """Each substep, in the shape (dates, substeps, ...) of `normals`, and the volatility by date."""
        substeps = normals.shape[1]
        durations = jnp.repeat(jnp.maximum(jnp.diff(times), 0.0) / substeps, substeps)
        start = jnp.broadcast_to(self.v0, normals.shape[2:])
        _, by_substep = lax.scan(self._step, start, (durations, normals.reshape(-1, *start.shape)))
        steps = _Step(*(x.reshape(normals.shape) for x in by_substep))
        return steps, safe_sqrt(jnp.concatenate([start[None], steps.end_variance[:, -1]]))

    def _step(self, variance: Array, inputs: tuple[Array, Array]) -> tuple[Array, _Step]:
        """With I the integrated variance, the log return is rho / xi (v' - v - kappa theta dt + kappa I)
        - I / 2 plus a normal of its own. I is taken as its regression on v', and what that leaves of
        the return's variance goes to the normal.
        """
        dt, normal = inputs
        decay, memory = jnp.exp(-self.kappa * dt), dt * mean_decay(self.kappa * dt)
        mean = self.theta + (variance - self.theta) * decay
        # Moves of the variance are over xi, which keeps them finite as xi goes to zero.
        deviation = safe_sqrt(variance * decay * memory + self.theta * self.kappa * memory**2 / 2)
        law = Move.of(safe_divide(self.xi * deviation, mean))
        move = deviation * law.draw(normal)

        expected, regression = self.theta * dt + (variance - self.theta) * memory, memory / (1 + decay)
        integrated = jnp.maximum(expected + regression * self.xi * move, 0.0)
        loading = self.rho * (1 + self.kappa * regression)
        explained = safe_divide((loading * deviation) ** 2, expected)
        skew = self._skew_loading(dt) / (1 + self.kappa * regression)
        own_variance = jnp.maximum(integrated * (1 - explained) + skew * move, 0.0)
        # The forward given the move is exp(net_loading * move), scaled to a mean of 1.
        net_loading = loading - explained * regression * self.xi / 2
        log_mean = net_loading * move - law.log_mean_exp(net_loading * deviation) - own_variance / 2
        following = jnp.maximum(mean + self.xi * move, 0.0)
        return following, _Step(following, integrated, log_mean, own_variance)

    def _skew_loading(self, dt: Array) -> Array:
        """The part of I that v' leaves open moves the return and its variance together, which skews it.

        Letting the return's own variance follow v' by this much more restores that third cumulant. With
        x = kappa dt, the part has variance xi^2 v (dt - 2 tanh(x / 2) / kappa) / kappa^2, taken here by Pade.
        """
        x = self.kappa * dt
        return self.xi * dt * x / (12 + 1.2 * x**2) / mean_decay(2 * x)
