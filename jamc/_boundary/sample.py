"""A contract on simulated paths, reduced to the arrays that both passes read."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._contracts.option import Option
from .._contracts.payout import Claim, Jumps
from .._contracts.schedule import Grids, Schedule
from .._kernels import cumulate
from .._models.market import At, Market, Model
from .._numerics import Number, frozen, safe_divide


class Signals(NamedTuple):
    """What an exercise decision may look at.

    `survives` is `None` unless the payoff jumps. `level` is the observable that the boundary is reported in.
    """

    state: tuple[Array, ...]
    detail: Array | None
    amount: Array
    european: Array | None
    survives: Array | None
    level: Array

    @property
    def surplus(self) -> Array:
        """The amount less the European value, where that is known."""
        return self.amount if self.european is None else self.amount - self.european


class Sample(NamedTuple):
    """Arrays of shape (dates + 1, paths), or with a last axis of 1 where paths agree.

    Attributes:
        signals: All that the rule sees, with no gradient.
        amount: What exercise pays.
        discount: Today's value of 1 paid on each date.
        weight: Likelihood of the path so far, relative to how it was drawn.
        shocks: Zero-mean moves over the step after each date; the last row is zero.
        european: The exact value of holding to maturity, if known.
    """

    signals: Signals
    amount: Array
    discount: Array
    weight: Array
    shocks: tuple[Array, ...]
    european: Callable[[At], Array] | None
    jumps: Jumps | None


class Paths(NamedTuple):
    """A market, with the weights and hedges that come from how its normals were drawn.

    Attributes:
        step_weight: The factor by which `weight` grows over each step.
        lag: How much larger each step's starting weight is than on the path that just follows the drift.
    """

    market: Market
    weight: Array
    step_weight: Array | float = 1.0
    lag: Array | float = 1.0
    shocks: tuple[Array, ...] = ()


def grids_for(option: Option, model: Model, steps: int | None, now: Number = 0.0) -> Grids:
    grids = option.grids(jnp.asarray(now, float), steps)
    return grids.with_events(getattr(model, "event_times", jnp.zeros(0)), option.exercise.start)


def drift_direction(times: Array) -> Array:
    """The unit vector of normals that drifts a Brownian motion at a constant rate."""
    durations = frozen(jnp.abs(jnp.diff(times)))
    return jnp.sqrt(safe_divide(durations, durations.sum()))


def simulate(
    model: Model, times: Array, normals: Array, tilt: Array | None, spread: Array | None = None
) -> Paths:
    """Run `model`, with its first factor drifting by `tilt` standard deviations over the whole term.

    `spread` scales that factor's first step, path by path. It is not weighted back: it changes where
    paths are, but not how they move on from there.
    """
    first = normals[:, 0]
    shocks = (first, first**2 - 1)
    drift = jnp.zeros((len(first), 1)) if tilt is None else tilt * drift_direction(times)[:, None]
    noise = jnp.zeros_like(drift) if tilt is None else -drift * first
    lag = jnp.exp(cumulate(noise))
    weight = lag * jnp.exp(-cumulate(drift**2 / 2))
    moved = first + drift
    if spread is not None:
        moved = jnp.where(np.arange(len(moved))[:, None] == 0, moved + (spread - 1) * first[:1], moved)
    normals = jnp.where(np.arange(normals.shape[1])[None, :, None] == 0, moved[:, None], normals)
    return Paths(model.simulate(times, normals), weight, jnp.exp(noise - drift**2 / 2), lag[:-1], shocks)


def observe(payoff: Claim, schedule: Schedule, paths: Paths, control: bool) -> Sample:
    market = paths.market
    payout = payoff.payout(market, schedule)
    observed, shape = payout.observed, payout.amount.shape
    if shape[:-1] != schedule.times.shape:
        raise ValueError(
            f"the payoff has shape {shape} on {len(schedule.times) - 1} dates: a model or observable "
            "must give a row for today and one for each date, with paths on the last axis"
        )
    single = market.spot is not None and market.spot.ndim == 2
    spot_state = (market.spot if market.log_spot is None else market.log_spot,) if single else ()
    state = tuple(jnp.broadcast_to(x, shape) for x in (*spot_state, *market.state, *observed.state))
    european = payout.european if control else None
    survives = payout.jumps.settle(payout.jumps.triggers)[1] if payout.jumps else True
    signals = Signals(
        state or (observed.value,),
        observed.detail,
        payout.amount,
        european(lambda by_date: by_date) if european else None,
        jnp.broadcast_to(survives, shape) if payout.jumps else None,
        observed.value,
    )
    # The model's shocks have zero mean under its own law, hence the weight.
    shocks = (*paths.shocks, *(paths.step_weight * shock for shock in market.shocks + observed.shocks))
    if european is None:
        # Paths that lag the drift weigh most and pay least: there the hedge would add only its own error.
        shocks = tuple(shock * jnp.minimum(1.25 / paths.lag, 1.0) ** 2 for shock in shocks)
    return Sample(
        frozen(signals),
        payout.amount,
        jnp.reshape(market.discount, (shape[0], -1)),
        paths.weight if market.likelihood is None else paths.weight * market.likelihood,
        tuple(jnp.pad(frozen(shock), ((0, 1), (0, 0))) for shock in shocks) if control else (),
        european,
        payout.jumps,
    )
