"""What a margin does between two rows, taken as a Brownian bridge.

From a to b with variance v, the lowest point of a bridge is (a + b - sqrt((a - b)^2 + 2 v e)) / 2 for a
standard exponential e (Glasserman, "Monte Carlo methods in financial engineering", section 6.4).
Drawing it makes a continuous barrier one more condition on each row.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from .._models.market import Market
from .._numerics import safe_divide, safe_sqrt
from .edges import Edge


def extremes(edge: Edge, market: Market, exponentials: Array) -> tuple[Array, Array]:
    """The lowest and the highest margin on the way to each row, before any jump of the market.

    They come from one draw, so each is right by itself but not both together. That matters only if two
    levels are within one step of each other.
    """
    start, end, variance = edge.margin[:-1], edge.margin[1:], step_variance(edge, market)
    if market.jump is not None:
        end -= _mid_step(_exposure(edge, market)).sum(axis=1) * market.jump

    def reach(variance: Array) -> Array:
        return safe_sqrt((start - end) ** 2 + 2 * variance * exponentials)

    def extreme(sign: float) -> Array:
        met = variance
        if market.skew is not None:
            # The variance that counts is that halfway from the middle of the step to the extreme.
            growth = _variance_growth(edge, market) * sign * reach(variance) / 4
            met = variance * jnp.exp(jnp.tanh(growth))
        return jnp.concatenate([start[:1], (start + end + sign * reach(met)) / 2])

    return extreme(-1.0), extreme(1.0)


def lowest_seen(edge: Edge, watched: Array, market: Market, exponentials: Array) -> Array:
    """The lowest margin on each row or, if the row before is watched too, on the way to it."""
    lowest, _ = extremes(edge, market, exponentials)
    # A choice by `minimum` would split the slope where the two are equal.
    on_the_way = jnp.roll(watched, 1)[:, None] & (market.jump is None or lowest <= edge.margin)
    return jnp.where(on_the_way, lowest, edge.margin)


def discounts(market: Market, between: bool = False) -> Array:
    """Today's value of 1 paid on each row, or halfway to it."""
    discount = jnp.reshape(market.discount, (len(market.discount), -1))
    return jnp.sqrt(jnp.concatenate([discount[:1], discount[:-1]]) * discount) if between else discount


def step_variance(edge: Edge, market: Market) -> Array:
    """That of the margin's diffusion over each step."""
    exposure = _mid_step(_exposure(edge, market))
    return (exposure * _covariance_times(market, exposure)).sum(axis=1)


def _variance_growth(edge: Edge, market: Market) -> Array:
    """The slope of the logarithm of that in the margin, as the spots move with it."""
    assert market.skew is not None
    exposure = _mid_step(_exposure(edge, market))
    covariances = _covariance_times(market, exposure)
    moves = safe_divide(covariances, (exposure * covariances).sum(axis=1, keepdims=True))
    return 2 * (exposure * _by_asset(market.skew) * moves**2).sum(axis=1)


def at_touch(market: Market, edges: Sequence[Edge], touched: Sequence[Array]) -> Market:
    """The market, with each row on which an edge was touched moved back onto that edge.

    The spots move as they are expected to, given the move in the margin.
    """
    assert market.spot is not None
    spots = moved = _by_asset(market.spot)
    for edge, rows in zip(edges, touched, strict=True):
        exposure = _exposure(edge, market)
        direction = jnp.pad(_covariance_times(market, exposure[1:]), ((1, 0), (0, 0), (0, 0)))
        size = safe_divide(jnp.where(rows, -edge.margin, 0.0), (exposure * direction).sum(axis=1))
        change = size[:, None] * direction * _unit(market)
        moved = jnp.where(
            rows[:, None], spots * jnp.exp(change / spots) if edge.in_logs else spots + change, moved
        )
    moved = moved.reshape(market.spot.shape)
    return market._replace(spot=moved, log_spot=None if market.log_spot is None else jnp.log(moved))


def _mid_step(by_row: Array) -> Array:
    return (by_row[1:] + by_row[:-1]) / 2


def _by_asset(by_row: Array) -> Array:
    return by_row[:, None] if by_row.ndim == 2 else by_row


def _unit(market: Market) -> Array | float:
    """The spots' slope in the quantity whose variance the market gives."""
    assert market.spot is not None
    return 1.0 if market.log_spot is None else _by_asset(market.spot)


def _exposure(edge: Edge, market: Market) -> Array:
    """The margin's slope in that quantity: (rows, assets, paths)."""
    assert edge.delta is not None
    return _by_asset(edge.delta) * _unit(market)


def _covariance_times(market: Market, exposure: Array) -> Array:
    assert market.variance is not None
    if market.variance.ndim == 2:
        return market.variance[:, None] * exposure
    return (market.variance * exposure[:, None]).sum(axis=2)
