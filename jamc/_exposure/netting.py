"""The sum of the trades' values along common paths."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._checks import stacked
from .._contracts.trade import Trade, delivered_swaps
from .._devices import sharded_map
from .._method import REPLICATES, Method
from .._models.market import Model
from .._numerics import Number
from .._pytree import signature_of
from .._sampling import lattice, sobol
from .._simulation.chunking import open_streams
from .._simulation.paths import simulate, tables_of
from .._simulation.watched import Watched
from .common_steps import CommonPaths, CommonSteps, Stack
from .one_trade import Fitted

# Noise in values that net to nothing raises both exposures. One replicate's is four times the fit's own.
_NOISE_BIAS = 0.25
_FITTING, _COMMON, _UNIFORMS = range(3)


class NettingSet(NamedTuple):
    """Trades of one structure are stacked, so that the program does not grow with their number."""

    stacks: list[Stack]
    quantities: list[Number]
    model: Model
    times: Number

    @classmethod
    def of(cls, trades: Sequence[Stack], quantities: Number, model: Model, times: Number) -> "NettingSet":
        """`trades` are single. Any axes in front of the arrays' own stay in front."""
        groups: defaultdict[Any, list[int]] = defaultdict(list)
        for number, trade in enumerate(trades):
            groups[signature_of(trade)].append(number)
        stacks = [
            stacked([trades[number] for number in group], quantities.ndim - 1) for group in groups.values()
        ]
        return cls(stacks, [quantities[..., group] for group in groups.values()], model, times)

    @property
    def watched(self) -> Watched:
        def end(trade: Trade) -> Array:
            ends = [swap.end for swap in delivered_swaps(trade).values()]
            return functools.reduce(jnp.maximum, ends, trade.maturity)

        horizon = jnp.concatenate([jax.vmap(end)(trades) for trades, _ in self.stacks]).max()
        return Watched(self.model, self.times, horizon)


class Netted(NamedTuple):
    """Arrays have the replicates first.

    Attributes:
        means: The discounted positive and negative parts, by time.
        fit_errors: What each replicate's share of the fitting paths alone would have added to them.
        bias: An allowance for their mean's, with no axis for the replicates.
        values: Each path's net value, by time and in that time's money.
        fits: As for `CommonSteps`.
    """

    means: Array
    fit_errors: Array
    bias: Array
    values: Array
    fits: Array


def fitted(key: Array, netting: NettingSet) -> list[Fitted]:
    key, watched = jax.random.fold_in(key, _FITTING), netting.watched
    return [lax.map(lambda one: Fitted.of(key, one[0], watched, one[1]), stack) for stack in netting.stacks]


def netted(key: Array, netting: NettingSet, fits: list[Fitted], method: Method, room: int) -> Netted:
    watched, model = netting.watched, netting.model
    steps = CommonSteps.of(netting.stacks, watched, room)
    timeline, tables = steps.timeline, tables_of(model, steps.timeline)
    sampler = method.sampler if timeline.steps * timeline.factors(model) <= sobol.MAX_DIMENSIONS else "random"
    streams, chunking = open_streams(jax.random.fold_in(key, _COMMON), model, timeline, method.paths, sampler)
    shifts = lattice.shifts(jax.random.fold_in(key, _UNIFORMS), REPLICATES, 1)

    def visit(task: Array) -> tuple[Array, Array]:
        replicate, chunk = jnp.divmod(task, chunking.chunks)
        normals = streams.normals(replicate, chunk)
        market = simulate(model, timeline, normals, tables=tables).market
        uniforms = lattice.uniforms(shifts[replicate], chunking.indices(chunk))[0]
        common = CommonPaths(steps, market, normals, uniforms)

        def add(total: Array, one: tuple[Stack, Fitted, Array]) -> tuple[Array, None]:
            (trade, _), fit, quantity = one
            return total + quantity * fit.values(trade, watched, common, replicate), None

        total = jnp.zeros((3, len(watched.times), chunking.size))
        for stack in zip(netting.stacks, fits, netting.quantities, strict=True):
            total, _ = lax.scan(add, total, stack)
        discount = jnp.reshape(market.discount, (len(steps.times), -1))[steps.last_at(watched.times)]
        parts = jnp.maximum(jnp.stack([total, -total], axis=1), 0.0)
        return (parts * (discount * chunking.shares(chunk)[None])[None, None]).sum(axis=-1), total[0]

    sums, values = sharded_map(visit, REPLICATES * chunking.chunks, method.mesh)
    means, up, down = jnp.unstack(sums.reshape(REPLICATES, -1, *sums.shape[1:]).sum(axis=1), axis=1)
    values = jnp.moveaxis(values.reshape(REPLICATES, -1, *values.shape[1:]), 1, 2)
    values = values.reshape(*values.shape[:2], -1)[..., : chunking.paths]
    bias = _NOISE_BIAS * ((up + down) / 2 - means).mean(axis=0)
    return Netted(means, (up - down) / 2, bias, values, steps.fits)
