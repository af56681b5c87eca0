"""From a hybrid model's steps to the `Market` that contracts read."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.kernels import cumulate, scan_steps, sum_over
from ..._core.numerics import matmul, safe_sqrt
from ..correlation import covariances
from ..equity.carry import ex_steps, less_dividends
from ..equity.smile.forward import of_the_spot
from ..market import Market, Survival
from ..rates.curves import certain_rates
from . import default as defaults
from .dynamics import Dynamics
from .parts import surface_of
from .tables import Tables
from .walk import State, Taken, Walk

# Up to so many stochastic volatilities are each a variable of the regression. Of more, it has the mean.
_FEW_VOLS = 2


class Walked(NamedTuple):
    """A model's states, from today on, and its steps. `normals` are those of its noises, with no drift."""

    walk: Walk
    tables: Tables
    times: Array
    states: State
    taken: Taken
    normals: Array

    @classmethod
    def of(cls, model: Dynamics, tables: Tables, times: Array, normals: Array) -> "Walked":
        walk = Walk.of(model)
        correlated, for_steps = walk.correlated(tables.noises, normals)
        start = walk.start(jnp.zeros(0) if tables.levels is None else tables.levels.start, normals.shape[-1])

        def next_step(state: State, inputs: Any) -> tuple[State, tuple[State, Taken]]:
            following, taken = walk.step(state, *inputs)
            return following, (following, taken)

        later, taken = scan_steps(next_step, start, (tables.by_step, for_steps), len(normals))
        states = jax.tree.map(lambda today, rest: jnp.concatenate([today[None], rest]), start, later)
        return cls(walk, tables, times, states, taken, correlated)

    def rates(self, currency: int) -> Market:
        model, layout = self.walk
        if currency not in layout.rates:
            return certain_rates(model.rates[currency], self.times, self.normals.shape[-1])
        rates, tables = model.stochastic_rates[currency], self.tables
        factors = self.states.factors[len(layout.commodities) + list(layout.rates).index(currency)]
        noise = self.taken.interest[currency] - tables.by_step.convexities[currency][:, None]
        return rates._rates(self.times, factors, cumulate(noise), tables.covariances[currency])

    def by_underlying(self, of_groups: Sequence[Array], of_commodities: Sequence[Array]) -> Array:
        """One array whose second axis is in the order of the underlyings."""
        model, pieces = self.walk.model, [*of_groups, *(x[:, None] for x in of_commodities)]
        order = np.argsort(
            [*(number for group in model.groups for number in group.members), *model.commodities]
        )
        paths = max(piece.shape[-1] for piece in pieces)
        joined = jnp.concatenate([jnp.broadcast_to(x, (*x.shape[:2], paths)) for x in pieces], axis=1)
        return joined if (order == np.arange(len(order))).all() else joined[:, order]

    @property
    def commodity_factors(self) -> tuple[Array, ...]:
        return self.states.factors[: len(self.walk.layout.commodities)]


def market_of(walked: Walked, default_normals: Array) -> Market:
    model, layout = walked.walk
    currencies = tuple(map(walked.rates, range(len(model.rates))))
    state = tuple(factor for rates in currencies for factor in rates.state)
    rate_rows = [row for block in (*layout.rates.values(), *layout.integrals.values()) for row in block.rows]
    shocks = tuple(walked.normals[:, row] for row in rate_rows)
    market = currencies[0]._replace(state=state, shocks=shocks, currencies=currencies)
    if model.unit is not None:
        market = market._replace(discount=model.unit * market.discount)
    if model.spot is None:
        # A contract reads the number of paths from the state.
        market = market._replace(state=state or (jnp.zeros((len(walked.times), default_normals.shape[-1])),))
        return _with_defaults(market, model, walked.times, default_normals)
    market = _with_defaults(_with_spots(market, walked), model, walked.times, default_normals)
    return market if model.spot.ndim else _of_one(market)


def _with_spots(market: Market, walked: Walked) -> Market:
    """Before any default."""
    model, levels, factors = walked.walk.model, walked.tables.levels, walked.commodity_factors
    assert model.spot is not None and levels is not None
    today = model.spot.reshape(1, -1, 1)
    x = walked.by_underlying(walked.states.x, [sum_over(own, 1) for own in factors])
    risky, floor = levels.per_spot[..., None] * today + levels.fixed[..., None], levels.floor[..., None]
    # In this form today's spot is the given one to the last bit, as a level that it stands on needs.
    spot = jnp.where(np.arange(len(x))[:, None, None] == 0, today, floor + risky * jnp.exp(x))
    paying = {number: traded for number, traded in model.traded.items() if traded.cash_dividends.size}
    for number, traded in paying.items():
        # Under a surface, the floor has them already.
        if surface_of(traded.vol) is None:
            start = today[0, number, 0]
            own = less_dividends(traded.cash_dividends, walked.times, start, spot[:, number] / start)
            spot = spot.at[:, number].set(own)
    variance, skew = _diffusion(walked, floor / spot if paying else None)
    market = market._replace(
        spot=spot,
        log_spot=jnp.log(spot) if paying else jnp.log(risky) + x,
        # The logarithm of a commodity tells one of its factors.
        state=market.state + tuple(factor for own in factors for factor in jnp.unstack(own[:, 1:], axis=1)),
        asset_shocks=matmul(walked.tables.noises.leads, walked.normals),
        variance=variance,
        skew=skew,
    )
    return _with_vols(market, walked)


def _diffusion(walked: Walked, floored: Array | None) -> tuple[Array, Array | None]:
    """The `variance` and the `skew` of a `Market`. `floored` is the share of each spot that cannot move."""
    model, moves, skew = walked.walk.model, walked.taken.moves, None
    of_commodities = [x[:, None] for x in walked.tables.commodity_deviations.values()]
    deviation = walked.by_underlying([move.deviation for move in moves], of_commodities)
    shared = walked.by_underlying([move.shared for move in moves], of_commodities)
    if any(move.skew is not None for move in moves):
        skews = [jnp.zeros_like(move.deviation) if move.skew is None else move.skew for move in moves]
        skew = walked.by_underlying(skews, [*map(jnp.zeros_like, of_commodities)])
        if floored is not None:
            shared, _ = of_the_spot(shared, skew, floored)
            deviation, skew = of_the_spot(deviation, skew, floored)
    count = len(model.underlyings)
    between = covariances(shared, model.motion_correlations[:count, :count])
    return jnp.where(np.eye(count, dtype=bool)[None, :, :, None], deviation[:, None] ** 2, between), skew


def _with_vols(market: Market, walked: Walked) -> Market:
    variances, layout = walked.states.variances, walked.walk.layout
    vols = [vol for own in variances if own is not None for vol in jnp.unstack(safe_sqrt(own), axis=1)]
    if len(vols) <= _FEW_VOLS:
        shocks = tuple(walked.normals[:, block.rows[0]] for block in layout.variances.values())
        return market._replace(state=(*market.state, *vols), shocks=market.shocks + shocks)
    of_groups = [
        jnp.zeros_like(x) if own is None else safe_sqrt(own)
        for x, own in zip(walked.states.x, variances, strict=True)
    ]
    asset_vols = walked.by_underlying(of_groups, [0 * own[:, 0] for own in walked.commodity_factors])
    return market._replace(state=(*market.state, jnp.stack(vols).mean(axis=0)), asset_vols=asset_vols)


def _with_defaults(market: Market, model: Dynamics, times: Array, normals: Array) -> Market:
    normals_in_turn, survivals = iter(jnp.unstack(normals, axis=1)), []
    for default in model.defaults:
        if (number := default.stock) is None:
            hazard = defaults.accumulated_hazard(default, times)
            survivals.append(Survival(jnp.exp(-hazard), None))
            continue
        assert market.spot is not None and market.log_spot is not None
        dividends = model.traded[number].cash_dividends
        stock = functools.partial(_lifted, market.spot[:, number], dividends, times)
        hazard = defaults.accumulated_hazard(default, times, stock, bool(dividends.size))
        if default.is_drawn:
            drawn = defaults.drawn(default, times, hazard, next(normals_in_turn))
            spot, market = stock(drawn.log_factor), _with_drawn(market, drawn, number)
        else:
            spot, left = stock(default.drop * hazard), jnp.ones(len(model.underlyings))
            survivals.append(Survival(jnp.exp(-hazard), left.at[number].set(defaults.share_left(default))))
        assert market.spot is not None and market.log_spot is not None
        market = market._replace(
            spot=market.spot.at[:, number].set(spot),
            log_spot=market.log_spot.at[:, number].set(jnp.log(spot)),
        )
        if default.elasticity is not None and len(model.underlyings) > 1:
            # The contract need not read the stock that its hazard moves with.
            market = market._replace(state=(*market.state, jnp.log(spot)))
    return market._replace(survivals=tuple(survivals))


def _lifted(spot: Array, dividends: Array, times: Array, log_factor: Array) -> Array:
    """A stock's spot if its returns had that factor more. Its cash dividends stay as they are."""
    if not dividends.size:
        return spot * jnp.exp(log_factor)
    is_ex = jnp.diff(ex_steps(dividends[:, 0], times)[1].sum(axis=1)) > 0
    log_returns = cumulate(jnp.where(is_ex[:, None], 0.0, jnp.diff(jnp.log(spot), axis=0)))
    return less_dividends(dividends, times, spot[0, 0], jnp.exp(log_returns + log_factor))


def _with_drawn(market: Market, drawn: defaults.Drawn, stock: int) -> Market:
    assert market.spot is not None
    jumps = jnp.zeros_like(market.spot[1:]) if market.jump is None else market.jump
    return market._replace(
        state=(*market.state, drawn.has_defaulted.astype(float)),
        shocks=(*market.shocks, drawn.shock),
        likelihood=drawn.likelihood if market.likelihood is None else market.likelihood * drawn.likelihood,
        jump=jumps.at[:, stock].set(drawn.jump),
    )


def _of_one(market: Market) -> Market:
    """Without the axis of the assets."""
    fields = {field: getattr(market, field) for field in ("spot", "log_spot", "skew", "variance", "jump")}
    return market._replace(**jax.tree.map(lambda x: x.reshape(len(x), -1), fields), asset_shocks=None)
