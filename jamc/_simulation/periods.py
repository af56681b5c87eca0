"""From one level of the timeline to a coarser one."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._core.kernels import DENSE_STEPS, cumulate, searchsorted
from .._core.numerics import frozen, matmul, safe_divide
from .._models.market import SAME_TIME, Market


class Periods(NamedTuple):
    """Runs of the steps between `times`. They start at index 0 of `ends` and end at each later one.

    Without `ends`, each step is a period.
    """

    times: Array
    ends: Array | None

    def at_ends(self, by_time: Array) -> Array:
        return by_time if self.ends is None else by_time[self.ends]

    def total(self, by_step: Array) -> Array:
        if self.ends is None:
            return by_step
        if len(self.ends) > DENSE_STEPS:
            return jnp.diff(cumulate(by_step)[self.ends], axis=0)
        step = jnp.arange(len(by_step))[None]
        inside = (self.ends[:-1, None] <= step) & (step < self.ends[1:, None])
        sums = matmul(inside.astype(by_step.dtype), by_step.reshape(len(by_step), -1))
        return sums.reshape(-1, *by_step.shape[1:])

    def mean(self, by_step: Array) -> Array:
        """Over the time in each period."""
        durations = frozen(jnp.abs(jnp.diff(self.times))).reshape(-1, *(1,) * (by_step.ndim - 1))
        return safe_divide(self.total(durations * by_step), self.total(durations))

    def shock(self, by_step: Array) -> Array:
        """Each period's move of a Brownian motion, in its deviations, from that of each step."""
        if self.ends is None:
            return by_step
        times = frozen(self.times).reshape(-1, *(1,) * (by_step.ndim - 1))
        steps, lengths = (jnp.abs(jnp.diff(x, axis=0)) for x in (times, times[self.ends]))
        combined = self.total(jnp.sqrt(steps) * by_step) * jnp.sqrt(safe_divide(1.0, lengths))
        # A period of no length must still give a standard normal, or its square would not hedge fairly.
        return jnp.where(lengths > SAME_TIME * times[-1:], combined, by_step[self.ends[1:] - 1])

    def earliness(self, by_step: Array) -> Array:
        """Another shock, independent of that one: how early in each period the move came.

        Together they span the motion's average over the period, which is what fixings within it see.
        """
        assert self.ends is not None
        times = frozen(self.times)
        period = searchsorted(self.ends, jnp.arange(len(by_step)), side="right")
        start, end = times[self.ends[period - 1]], times[self.ends[period]]
        slope = safe_divide(start + end - times[1:] - times[:-1], end - start)
        return self.shock(3**0.5 * slope[:, None] * by_step)

    def market(self, market: Market) -> Market:
        """The market as it is seen at the ends alone."""
        if self.ends is None:
            return market
        bond, curve, pick = market.bond, market.curve, self.at_ends

        def among_ends(function: Callable[..., Array]) -> Callable[..., Array]:
            return lambda at, *terms: function(lambda x: at(pick(x)), *terms)

        return Market(
            spot=jax.tree.map(pick, market.spot),
            discount=pick(market.discount),
            state=tuple(map(pick, market.state)),
            log_spot=jax.tree.map(pick, market.log_spot),
            shocks=tuple(map(self.shock, market.shocks)),
            asset_shocks=jax.tree.map(self.shock, market.asset_shocks),
            likelihood=jax.tree.map(pick, market.likelihood),
            european=market.european and among_ends(market.european),
            bond=bond and (lambda maturity: pick(bond(maturity))),
            variance=jax.tree.map(self.total, market.variance),
            jump=jax.tree.map(self.total, market.jump),
            skew=jax.tree.map(self.mean, market.skew),
            asset_vols=jax.tree.map(pick, market.asset_vols),
            curve=curve and curve._replace(log_bonds=among_ends(curve.log_bonds)),
            currencies=tuple(map(self.market, market.currencies)),
            survivals=tuple(x._replace(probability=pick(x.probability)) for x in market.survivals),
            rate=market.rate,
        )
