"""One trade's rules and values: fitted on paths of its own, and read along the common ones."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._boundary.boundary import Boundary
from .._boundary.fit import fit
from .._checks import Status
from .._contracts.trade import Trade, maturities_read
from .._method import REPLICATES, Method
from .._models.market import SAME_TIME, Market
from .._numerics import matmul
from .._simulation.chunking import open_streams
from .._simulation.paths import Paths
from .._simulation.plan import Shape, for_exposure
from .._simulation.sample import Sample
from .._simulation.timeline import Timeline
from .._simulation.watched import Watched
from .._valuation.forward import Walk
from .._valuation.inputs import Inputs
from .._valuation.pricer import Pricer
from .common_steps import CommonSteps
from .delivery import delivered_swaps, swap_values
from .worth import Features, Worth

# Where a model's state does not tell the whole curve, bonds to these shares of the trade's reach do.
_BONDS = np.array([0.25, 0.5, 1.0])
_BOUNDARY, _VALUES = range(2)


class Fitted(NamedTuple):
    """`worths` has axes for the grids and the watched times. `limits` are 0 if the value has one sign."""

    boundary: Boundary
    worths: Worth
    limits: tuple[Array, Array]

    @classmethod
    def of(cls, key: Array, trade: Trade, watched: Watched, method: Method) -> "Fitted":
        # A drift would leave one tail of the values unseen.
        method = dataclasses.replace(method, importance_sampling=False)
        method = for_exposure(method, Shape.of(trade, watched, method))
        boundary = fit(
            jax.random.fold_in(key, _BOUNDARY), trade, watched, Status(np.int32(0), ("ok",)), method
        )
        pricer = Pricer(boundary, method)
        inputs = pricer.tabulated(Inputs(trade, watched, jnp.zeros(())))
        timeline, values_key = pricer.timeline(inputs), jax.random.fold_in(key, _VALUES)
        streams, chunking = open_streams(values_key, watched, timeline, method.fit_paths, method.sampler)
        dates = _dates_of(timeline, watched)

        def on_grid(grid: Array) -> tuple[Worth, Array, Array]:
            def draw(replicate: Array, chunk: Array) -> tuple[tuple[Features, Array, Array, Array], None]:
                paths = pricer.paths(inputs, timeline, streams.normals(replicate, chunk))
                walk = Walk.of(sample := pricer.observe(inputs, timeline, paths, grid), pricer.policies(grid))
                hedged, plain = (
                    (walk.futures(x)[:, -1] / sample.deflator)[dates] for x in (method.control, False)
                )
                features = _features(trade, timeline, paths, sample, dates)
                return (features, hedged, _is_alive(walk, walk.stop, dates), plain), None

            drawn, _ = chunking.side_by_side(draw)
            features, hedged, alive, plain = jax.tree.map(
                lambda x: x[..., : REPLICATES * chunking.paths], drawn
            )
            return lax.map(lambda x: Worth.fit(*x), (features, hedged, alive)), plain.min(1), plain.max(1)

        worths, lowest, highest = lax.map(on_grid, jnp.arange(timeline.grids.size))
        limits = jnp.where(lowest.min(0) < 0, -jnp.inf, 0.0), jnp.where(highest.max(0) > 0, jnp.inf, 0.0)
        return cls(boundary, worths, limits)

    def values(
        self,
        trade: Trade,
        watched: Watched,
        steps: CommonSteps,
        market: Market,
        normals: Array,
        replicate: Array,
    ) -> Array:
        """By watched time and path: as fitted, and with the replicate's own errors added and taken off.

        Under `American` the finest grid says whether the trade is alive, and its value is extrapolated.
        """
        pricer, inputs = Pricer(self.boundary, Method()), Inputs(trade, watched, jnp.zeros(()))
        timeline = pricer.timeline(inputs)
        paths, dates = steps.paths_for(timeline, market, normals), _dates_of(timeline, watched)

        def on_grid(grid: Array, worths: Worth) -> Array:
            features = _features(trade, timeline, paths, pricer.observe(inputs, timeline, paths, grid), dates)
            return jnp.stack(jax.vmap(Worth.at, (0, 0, None))(worths, features, replicate))

        by_grid = jax.vmap(on_grid, out_axes=-1)(jnp.arange(timeline.grids.size), self.worths)
        value, change = matmul(by_grid, jnp.asarray(timeline.grids.limit))
        lowest, highest = (x[None, :, None] for x in self.limits)
        values = jnp.clip(jnp.stack([value, value + change, value - change]), lowest, highest)

        walk = Walk.of(pricer.observe(inputs, timeline, paths, 0), pricer.policies(0), replicate=replicate)
        date_steps = timeline.schedule(0).on_dates(steps.rows_of(timeline))

        def held(stop: Array, value: Array) -> Array:
            stopped = walk._replace(stop=stop)
            value = jnp.where(_is_alive(walk, stop, dates), value, 0.0)
            for number, swap in delivered_swaps(trade).items():
                places = (steps.last_at(watched.times), steps.last_at(swap.payment_times), date_steps)
                delivered = swap_values(swap, market.curve, steps.times, *places, stopped.last_date)
                entered = stopped.ended_by(number)[None] & (stopped.last_date[None] <= dates[:, None])
                value += jnp.where(entered, delivered, 0.0)
            return value

        assert walk.shifted_stops is not None
        return jax.vmap(held)(jnp.concatenate([walk.stop[None], walk.shifted_stops]), values)


def _dates_of(timeline: Timeline, watched: Watched) -> Array:
    """Of dates at one time, the last is after all that is paid and decided then."""
    times = timeline.date_times
    return jnp.searchsorted(times, watched.times + 2 * SAME_TIME * times[-1], side="right") - 1


def _is_alive(walk: Walk, stop: Array, dates: Array) -> Array:
    return stop[None] >= (dates[:, None] + 1) * len(walk.advantages)


def _features(trade: Trade, timeline: Timeline, paths: Paths, sample: Sample, dates: Array) -> Features:
    state, curve = jax.tree.map(lambda by_date: by_date[dates], sample.state), paths.market.curve
    others = jnp.zeros((len(dates), 0, state.level.shape[1])) if state.detail is None else state.detail
    if curve is not None and not curve.in_state:
        rows = timeline.schedule(0).on_dates(jnp.arange(len(timeline.times)))[dates]
        now, reach = timeline.times[rows, None], functools.reduce(jnp.maximum, maturities_read(trade))
        bonds = curve.log_bonds(lambda by_row: by_row[rows], now + (reach - now) * jnp.asarray(_BONDS)[None])
        others = jnp.concatenate([others, jnp.exp(bonds)], axis=1)
    return Features(state.variables, state.level, state.regimes, others)
