"""A true upper bound on the price, by duality (Rogers; Andersen and Broadie)."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._boundary.boundary import Boundary
from .._boundary.chunking import open_streams
from .._boundary.rule import eligible
from .._boundary.sample import grids_for, simulate
from .._checks import NOT_FINITE, require_count
from .._compiled import compiled
from .._contracts.option import Option
from .._method import REPLICATES, Method
from .._models.market import Model
from .._numerics import frozen, not_differentiable
from .._sampling.seeds import subkey
from .._sampling.stream import Streams
from .chunks import sum_by_replicate
from .estimator import Estimator, Terms, sample_for
from .forward import Walk
from .inputs import Problem, checked
from .pricing import BOUNDING, prepared
from .results import Bound, Estimate

_OUTER_CHUNK, _INNER_CHUNK = 64, 512


def upper_bound(
    key: Array,
    option: Option,
    model: Model,
    boundary: Boundary,
    *,
    method: Method | None = None,
    outer_paths: int = 512,
    inner_paths: int = 256,
) -> Bound:
    """An estimate whose mean is at least the true price, however poor the boundary.

    It is the value under `boundary` plus what a holder who saw the future could add, once that
    foresight is charged for by the martingale of the boundary's own value. Under `American` it bounds
    the Bermudan on `boundary.times`, not the continuous limit. Its derivatives are NaN.

    Args:
        outer_paths: Paths along which the gap is measured; more lower its standard error.
        inner_paths: Continuations from each of their dates; more tighten the bound.
    """
    if boundary is None:
        raise ValueError("boundary must come from fit_boundary, got None")
    require_count("outer_paths", outer_paths, REPLICATES, 2**24)
    require_count("inner_paths", inner_paths, 1, 2**20)
    return _upper_bound(checked(key, option, model, boundary, method), outer_paths, inner_paths)


@compiled(static_argnums=(1, 2))
def _upper_bound(problem: Problem, outer_paths: int, inner_paths: int) -> Bound:
    inputs = (problem.option, problem.model)
    terms, estimator, problem = prepared(frozen(problem))
    lower = estimator.values(terms).finest
    gap = _gaps(terms, estimator._replace(key=subkey(problem.key, BOUNDING)), outer_paths, inner_paths)
    status = problem.status.unless(jnp.isfinite(lower + gap).all(), NOT_FINITE)
    upper = Estimate._of(lower + gap, status)
    bound = Bound(upper.value, upper.stderr, Estimate._of(lower, status), Estimate._of(gap, status), status)
    return not_differentiable(bound, inputs)


def _gaps(terms: Terms, estimator: Estimator, outer_paths: int, inner_paths: int) -> Array:
    """Each replicate's mean duality gap."""
    (option, model, _), (key, boundary, method) = terms, estimator
    grids = grids_for(option, model, method.steps)
    schedule, rules = grids.schedule(0), jax.tree.map(lambda by_grid: by_grid[0], boundary._rules)
    outer_key, inner_key = subkey(key, 0), subkey(key, 1)
    outer, chunking = open_streams(outer_key, model, grids.times, outer_paths, method.sampler, _OUTER_CHUNK)
    steps, factors, _ = outer.shape
    inner_size = min(1 << (inner_paths - 1).bit_length(), _INNER_CHUNK)
    inner_chunks = -(-inner_paths // inner_size)
    inner = Streams.open(inner_key, method.sampler, 1, grids.times, factors, inner_size)
    tilt = boundary._tilt if method.importance_sampling else None

    def walk(normals: Array, start: Array | int = 0) -> Walk:
        sample = sample_for(boundary, option.payoff, schedule, simulate(model, grids.times, normals, tilt))
        return Walk.of(sample, rules, schedule.exercisable, start)

    def hold_value(history: Array, date: Array, branch_key: Array) -> Array:
        """The value of holding on `date`. Replaying a path's own normals needs no Markov property."""
        fresh, past = inner.reseeded(branch_key), jnp.arange(steps)[:, None, None] < date

        def chunk_mean(chunk: Array) -> Array:
            branches = walk(jnp.where(past, history[..., None], fresh.normals(0, chunk)), date)
            return (
                branches.payoffs(method.control) - (branches.hedge_gains() if method.control else 0.0)
            ).mean()

        return lax.map(chunk_mean, jnp.arange(inner_chunks, dtype=jnp.int32)).mean()

    def chunk_gap(replicate: Array, chunk: Array) -> Array:
        normals, shares = outer.normals(replicate, chunk), chunking.shares(chunk)
        trunk = walk(normals)
        sample, signals = trunk.sample, trunk.sample.signals
        # An optimal holder never exercises on other dates, and nor does the rule, so they can be skipped.
        open_dates = schedule.exercisable[:, None] & eligible(signals) & (shares > 0)[None]
        if signals.survives is not None:
            open_dates &= lax.cummin(signals.survives.astype(jnp.int32)) > 0
        open_dates = open_dates.at[-1].set(False)
        (queue,) = jnp.nonzero(open_dates.ravel(), size=open_dates.size)
        chunk_key = subkey(subkey(inner_key, replicate), chunk)
        deflated = sample.discount * sample.weight * sample.amount

        def branch(position: Array, gains: Array) -> Array:
            date, path = jnp.divmod(queue[position], chunking.size)
            hold = hold_value(normals[..., path], date, subkey(chunk_key, queue[position]))
            return gains.at[date, path].set(deflated[date, path] - hold)

        gains = lax.fori_loop(0, open_dates.sum(), branch, jnp.zeros_like(deflated))
        # Against the martingale, stopping earns the gain passed up there, less the gains taken before.
        taken = jnp.where(trunk.exercises, gains, 0.0)
        earned = gains - jnp.cumsum(taken, axis=0)
        return (jnp.where(open_dates.at[-1].set(True), earned, -jnp.inf).max(axis=0) * shares).sum()

    return sum_by_replicate(chunk_gap, chunking.chunks, method.mesh)
