"""Drawing the fitting sample and running the backward pass on it."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._checks import NOT_FINITE, Status
from .._contracts.option import Option
from .._contracts.schedule import Grids
from .._kernels import totals
from .._method import REPLICATES, Method
from .._models.market import Market, Model
from .._numerics import frozen, matmul, safe_divide
from .backward import Fit, History, backward
from .boundary import Boundary, calendar_of, structure_of
from .chunking import open_streams
from .plan import Shape, resolve
from .sample import grids_for, observe, simulate
from .tilt import best_tilt


def fit(key: Array, option: Option, model: Model, status: Status, method: Method) -> Boundary:
    option, model = frozen((option, model))
    shape = Shape.of(option, model, method)
    method = resolve(method, shape)
    grids = grids_for(option, model, method.steps)
    streams, chunking = open_streams(key, model, grids.times, method.fit_paths, method.sampler)
    tilt = (
        best_tilt(option, model, grids, streams.normals(0, 0), shape.has_european)
        if method.importance_sampling
        else None
    )
    lit = (jnp.arange(REPLICATES) % 2 == 1) & (method.early_dates == "flashlight")
    spread = jnp.where(lit, _flashlight(grids.times, shape), 1.0)

    def fit_grid(grid: Array) -> tuple[Fit, Array | None, Array]:
        def draw(replicate: Array, chunk: Array) -> tuple[History, Array | None]:
            paths = simulate(model, grids.times, streams.normals(replicate, chunk), tilt, spread[replicate])
            sample = observe(option.payoff, grids.schedule(grid), paths, method.control)
            return History.of(sample), _bump(paths.market, grids)

        history, bump = chunking.side_by_side(draw)
        fitted = backward(history, grids.exercisable[grid], jnp.repeat(~lit, chunking.paths), method)
        return fitted, bump, history.signals.amount[0, 0]

    fits, bumps, amounts_today = lax.map(fit_grid, jnp.arange(grids.size))
    in_sample = matmul(jnp.asarray(grids.weights[0]), fits.in_sample)
    in_sample = jnp.where(grids.exercisable[0, 0], jnp.maximum(in_sample, amounts_today[0]), in_sample)
    status = status.unless(jnp.isfinite(in_sample), NOT_FINITE)
    if grids.continuous:
        fits = _deciding_today(fits, grids)
    lower, upper = status.mask(grids.dated(fits.region[0]).T)
    return Boundary(
        grids.dated(grids.times),
        lower,
        upper,
        status.mask(in_sample),
        status,
        fits.rules,
        tilt,
        None if bumps is None else bumps[0],
        jnp.asarray(calendar_of(option, model)),
        structure_of(option, model),
        method.steps,
        method.control,
    )


def _flashlight(times: Array, shape: Shape) -> Array:
    """The factor on the first step that spreads lit paths over a share of the whole term's range."""
    # A wide beam moves a path's other states, such as its average, far from where real paths go.
    width = 0.6 if shape.states == 1 else 0.2
    return jnp.sqrt(1 + width**2 / jnp.maximum(safe_divide(times[1], times[-1], 1.0), 1e-6))


def _deciding_today(fits: Fit, grids: Grids) -> Fit:
    """Today all paths are at one point, so the rule is that of the first date, an instant later."""
    rules = jax.tree.map(lambda by_date: by_date.at[:, 0].set(by_date[:, 1]), fits.rules)
    rules = dataclasses.replace(rules, hedge=rules.hedge.at[:, 0].set(0.0))
    region = fits.region.at[:, 0].set(jnp.where(grids.exercisable[0, 0], fits.region[:, 1], jnp.nan))
    return fits._replace(rules=rules, region=region)


def _bump(market: Market, grids: Grids) -> Array | None:
    """The move in each spot over which gamma is taken: well inside the range over which it changes."""
    if market.spot is None:
        return None
    # Importance sampling and high volatility both inflate the range of a positive price, but not of its log.
    rows = (market.spot[1], (market.spot if market.log_spot is None else market.log_spot)[-1])
    paths, today = rows[0].shape[-1], jnp.abs(market.spot[0, ..., 0])
    step, term = (x - total[..., None] / paths for x, total in zip(rows, totals(*rows), strict=True))
    # A mean absolute deviation, since rare jumps would inflate a standard one.
    first, whole, variance = (total / paths for total in totals(1.25 * abs(step), 1.25 * abs(term), term**2))
    whole = whole if market.log_spot is None else today * jnp.sqrt(variance)
    bump = 0.03 * whole if grids.continuous else jnp.minimum(0.3 * first, 0.04 * whole)
    return jnp.maximum(bump, 2e-4 * today)
