"""A true upper bound on the price, by duality (Rogers, 2002; Andersen and Broadie, 2004)."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._boundary.basis import Signals
from .._boundary.boundary import Boundary
from .._boundary.rule import eligible
from .._checks import NOT_FINITE, require_count
from .._compiled import compiled
from .._contracts.option import Option
from .._method import REPLICATES, Method
from .._models.market import Model
from .._numerics import frozen, not_differentiable
from .._sampling.stream import Streams
from .._simulation.chunking import open_streams
from .forward import Walk
from .inputs import Inputs, Problem, checked
from .pricer import Pricer
from .pricing import BOUNDING, prepared
from .results import Bound, Estimate
from .sums import sum_by_replicate

# Outer paths are few, and each inner chunk is a whole simulation, so both are smaller than usual.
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
    given = (problem.option, problem.model)
    inputs, estimator, problem = prepared(frozen(problem))
    lower = estimator.values(inputs).finest
    gap = _gaps(jax.random.fold_in(problem.key, BOUNDING), inputs, estimator.pricer, outer_paths, inner_paths)
    status = problem.status.unless(jnp.isfinite(lower + gap).all(), NOT_FINITE)
    upper = Estimate._of(lower + gap, status)
    bound = Bound(upper.value, upper.stderr, Estimate._of(lower, status), Estimate._of(gap, status), status)
    return not_differentiable(bound, given)


def _gaps(key: Array, inputs: Inputs, pricer: Pricer, outer_paths: int, inner_paths: int) -> Array:
    """Each replicate's mean duality gap."""
    timeline, policies, method = pricer.timeline(inputs), pricer.policies(0), pricer.method
    outer_key, inner_key = jax.random.fold_in(key, 0), jax.random.fold_in(key, 1)
    outer, chunking = open_streams(
        outer_key, inputs.model, timeline, outer_paths, method.sampler, _OUTER_CHUNK
    )
    steps, factors, _ = outer.shape
    inner_size = min(1 << (inner_paths - 1).bit_length(), _INNER_CHUNK)
    inner_chunks = -(-inner_paths // inner_size)
    inner = Streams.open(inner_key, method.sampler, 1, timeline.step_times, factors, inner_size, inner_chunks)
    steps_before = jnp.arange(steps + 1) if timeline.date_steps is None else timeline.date_steps

    def walk(normals: Array, start: Array | int = -1) -> Walk:
        return Walk.of(pricer.sample(inputs, timeline, normals), policies, start)

    def hold_value(history: Array, position: Array, date: Array, branch_key: Array) -> Array:
        """The value of going on past `position`. Replaying a path's own normals needs no Markov property."""
        fresh, past = inner.reseeded(branch_key), jnp.arange(steps)[:, None, None] < steps_before[date]

        def chunk_mean(chunk: Array) -> Array:
            normals = jnp.where(past, history[..., None], fresh.normals(0, chunk))
            return walk(normals, position).hedged_payoffs(method.control).mean()

        return lax.map(chunk_mean, jnp.arange(inner_chunks, dtype=jnp.int32)).mean()

    def chunk_gap(replicate: Array, chunk: Array) -> Array:
        normals, shares = outer.normals(replicate, chunk), chunking.shares(chunk)
        trunk = walk(normals)
        deflated, offered, used = _rights(trunk)
        offered &= (shares > 0)[None]
        (queue,) = jnp.nonzero(offered.ravel(), size=offered.size)
        chunk_key = jax.random.fold_in(jax.random.fold_in(inner_key, replicate), chunk)

        def branch(turn: Array, gains: Array) -> Array:
            position, path = jnp.divmod(queue[turn].astype(jnp.int32), chunking.size)
            date = position // len(trunk.advantages)
            hold = hold_value(normals[..., path], position, date, jax.random.fold_in(chunk_key, queue[turn]))
            return gains.at[position, path].set(deflated[position, path] - hold)

        gains = lax.fori_loop(0, offered.sum(), branch, jnp.zeros_like(deflated))
        # Against the martingale, stopping earns the gain passed up there, less the gains taken before.
        earned = gains - jnp.cumsum(jnp.where(used, gains, 0.0), axis=0)
        return (jnp.where(offered.at[-1].set(True), earned, -jnp.inf).max(axis=0) * shares).sum()

    return sum_by_replicate(chunk_gap, chunking.chunks, method.mesh)


def _rights(walk: Walk) -> tuple[Array, Array, Array]:
    """By position: the amount in today's money, whether the holder could want it, and whether the rule does.

    An optimal holder never exercises elsewhere, and nor does the rule, so other positions can be skipped.
    So can the last, where both take whatever pays.
    """
    sample, columns = walk.sample, []
    for clause, due, advantage in zip(sample.clauses, sample.due, walk.advantages, strict=True):
        wanted = (
            clause.given(due[:, None]) & eligible(Signals.of(sample.state, clause), 1) & (clause.side > 0)
        )
        ended = (advantage > 0) & (clause.ends and not clause.side)
        columns.append((sample.deflator * clause.amount, wanted.at[0].set(False), advantage > 0, ended))
    deflated, wanted, used, ended = (
        jnp.stack(jnp.broadcast_arrays(*by_clause), axis=1).reshape(sample.due.size, -1)
        for by_clause in zip(*columns, strict=True)
    )
    return deflated, (wanted & (jnp.cumsum(ended, axis=0) == 0)).at[-1].set(False), used
