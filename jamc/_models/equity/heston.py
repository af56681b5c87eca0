"""Stochastic volatility."""

from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.checks import Check, non_negative
from ..._core.kernels import cumulate, scan_steps, small_product
from ..._core.numerics import Number, matmul, safe_divide, safe_sqrt
from ..._core.pytree import Parameters, array, pytree, static
from ..._market.curve import Curve, growth, require_columns
from ..._sampling.sobol import MAX_DIMENSIONS
from ..correlation import as_matrix, covariances, led_by, loadings
from ..market import Market
from . import square_root
from .carry import asset_checks
from .heston_formula import european_value
from .square_root import COVARIANCE_ERROR, Step, StochasticVol
from .stochastic_volatility import StochasticVolatility, bridged

_BY_ASSET = ("v0", "kappa", "theta", "xi", "rho")
# Where a spot has no noise of its own, the line that raises it is drawn as if it had this share.
_LEAST_OWN_SHARE = 0.1


class _AssetStep(NamedTuple):
    """One of several assets. `loading` is the log return's correlation with the step's move of its own W."""

    log_return: Array
    integrated_variance: Array
    loading: Array


@pytree
class Heston(Parameters, StochasticVolatility):
    """Heston's stochastic volatility, in which the variance v reverts to a mean.

    dS / S = (rate - dividend_yield) dt + sqrt(v) dW;  dv = kappa (theta - v) dt + xi sqrt(v) dZ.

    `rho` correlates W and Z, and the Feller condition need not hold. The scheme is Andersen's
    quadratic-exponential one, with his correction that keeps the forward right over steps of any length.
    Vega moves sqrt(v0) and sqrt(theta) together.

    A vector `spot` gives several assets, over which scalar parameters broadcast. The part of each Z that
    its own W does not explain is independent of all else, so each asset alone is the one-asset model.

    Attributes:
        substeps: Steps between the contract's dates. `None` takes steps of at most 1/64 of the maturity.
        correlation: That of the assets' W: one number for every pair, or a matrix.

    >>> import jamc
    >>> model = jamc.Heston(spot=100.0, rate=0.03, v0=0.04, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7)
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

    @property
    def _vol(self) -> StochasticVol:
        return StochasticVol(*(getattr(self, field) for field in _BY_ASSET))

    def factors(self, dates: int) -> int:
        if not self.spot.ndim:
            return 1 + self._substeps(dates)
        return self._normals_per_asset(dates) * self.spot.size * self._substeps(dates)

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
        return square_root.step_bias(self._vol, jnp.diff(times).max() / self._substeps(len(times) - 1))

    def covariance_error(self, times: Array, normals: Array) -> Array:
        """About how far these steps put the covariance of two assets off, as a share of it."""
        steps = self._asset_steps(times, normals, correct=True)[0]
        deviations = safe_sqrt(steps.integrated_variance)
        lost, total = ((x * deviations).sum(axis=(0, 1, 3)) for x in (1 - steps.loading, 1.0))
        correction = lax.top_k(safe_divide(lost, total), 2)[0].sum()
        return correction * (COVARIANCE_ERROR if self._normals_per_asset(len(normals)) == 3 else 1.0)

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
        steps, vols, shocks = self._asset_steps(times, normals)
        variances = steps.integrated_variance.sum(axis=1)
        shared = safe_sqrt((steps.loading**2 * steps.integrated_variance).sum(axis=1))
        assets = self.spot.size
        between = covariances(shared, as_matrix(self.correlation, assets))
        return self._market(times, cumulate(steps.log_return.sum(axis=1)))._replace(
            state=(vols.mean(axis=1),),
            asset_shocks=shocks,
            asset_vols=vols,
            variance=jnp.where(jnp.eye(assets, dtype=bool)[None, :, :, None], variances[:, None], between),
        )

    def _normals_per_asset(self, dates: int) -> int:
        """The third corrects the covariance, and is left out where Sobol points lack the dimensions."""
        return 3 if dates * (3 * self.spot.size * self._substeps(dates) + 1) <= MAX_DIMENSIONS else 2

    def _asset_steps(
        self, times: Array, normals: Array, correct: bool = False
    ) -> tuple[_AssetStep, Array, Array]:
        """Each substep as (dates, substeps, assets, paths), and by date the volatilities and the moves of W.

        The factors of the spots alternate with those of the variances, and the common ones lead. The
        independent normals of `correlated_step` follow.
        """
        dates, assets, paths = len(normals), self.spot.size, normals.shape[-1]
        count = self._normals_per_asset(dates)
        draws = bridged(normals.reshape(dates, -1, count * assets, paths))
        of_spots, of_variances = self._mixing()
        moves, rest = (
            small_product(of_spots[None, None], draws[:, :, : 2 * assets : 2]),
            small_product(of_variances[None, None], draws[:, :, 1 : 2 * assets : 2]),
        )
        independent = draws[:, :, 2 * assets :] if count == 3 else jnp.zeros_like(moves)
        vol = jax.tree.map(lambda x: jnp.broadcast_to(x, assets)[:, None], self._vol)
        between = (as_matrix(self.correlation, assets) - jnp.eye(assets)) * (vol.rho * vol.rho.T)
        independence = (
            square_root.independence(vol.rho[:, 0], between)[:, None] if count == 3 or correct else None
        )

        def next_step(variance: Array, inputs: tuple[Array, Any]) -> tuple[Array, tuple[Array, _AssetStep]]:
            taken, normal, loading = square_root.correlated_step(vol, variance, *inputs, independence)
            log_return = taken.log_mean + safe_sqrt(taken.own_variance) * normal
            return taken.end_variance, (
                taken.end_variance,
                _AssetStep(log_return, taken.integrated_variance, loading),
            )

        start, substeps = jnp.broadcast_to(vol.v0, (assets, paths)), draws.shape[1]
        noises = tuple(x.reshape(-1, assets, paths) for x in (moves, rest, independent))
        by_substep = scan_steps(next_step, start, (_durations(times, substeps), noises))
        ends, steps = jax.tree.map(lambda x: x.reshape(moves.shape), by_substep)
        vols = safe_sqrt(jnp.concatenate([start[None], ends[:, -1]]))
        return steps, vols, moves.sum(axis=1) / substeps**0.5

    def _mixing(self) -> tuple[Array, Array]:
        """From the factors to each asset's W, and to the rest of its Z."""
        assets = self.spot.size
        return loadings(as_matrix(self.correlation, assets)), led_by(jnp.eye(assets), jnp.ones(assets))

    def _variances(self, times: Array, normals: Array) -> tuple[Step, Array]:
        """Each substep, in the shape (dates, substeps, ...) of `normals`, and the volatility by date."""

        def next_step(variance: Array, inputs: tuple[Array, Array]) -> tuple[Array, Step]:
            return (taken := square_root.step(self._vol, variance, *inputs)).end_variance, taken

        durations = _durations(times, normals.shape[1])
        start = jnp.broadcast_to(self.v0, normals.shape[2:])
        by_substep = scan_steps(next_step, start, (durations, normals.reshape(-1, *start.shape)))
        steps = Step(*(x.reshape(normals.shape) for x in by_substep))
        return steps, safe_sqrt(jnp.concatenate([start[None], steps.end_variance[:, -1]]))


def _durations(times: Array, substeps: int) -> Array:
    return jnp.repeat(jnp.maximum(jnp.diff(times), 0.0) / substeps, substeps)
