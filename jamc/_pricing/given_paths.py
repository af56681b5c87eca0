"""Pricing on paths that were simulated elsewhere."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.checks import NOT_FINITE, Check, Status, any_traced, as_floats, checks_of, enforce, namespace
from .._core.compiling.whole import compiled
from .._core.method import REPLICATES, Method, checked_method
from .._core.numerics import Number, frozen, not_differentiable
from .._exercise.backward import backward
from .._exercise.boundary import Boundary
from .._exercise.fit import family_for
from .._exercise.fitting_sample import FittingSample, Flashlight
from .._jumps.crossing import Crossing
from .._jumps.roots import UNIFORMS, JumpPoints
from .._lowering.needs import is_bridged
from .._lowering.resolved import ResolvedTrade, Trade
from .._lowering.timeline.grids import DATES
from .._lowering.timeline.timeline import Timeline, timeline_of
from .._models.market import SAME_TIME, Market
from .._sampling import lattice
from .._simulation.paths import Paths
from .._simulation.sample import Sample, observe
from .._simulation.shape import Shape
from .course import course_of
from .doubts import warn_of
from .forward import StoppedPaths
from .inputs import require_suited, validated
from .results import Breakdown, Estimate, Result


def price_paths(
    option: Trade,
    spots: Number,
    discounts: Number,
    *,
    states: Sequence[Number] = (),
    method: Method | None = None,
) -> Result:
    """Fit a boundary on the first half of the given paths, and price on the second.

    The paths must be risk-neutral, independent and in no particular order. Nothing is known of their
    law, so there is no control, and the result's boundary is only for reading.

    Args:
        option: An `Option` or a `Contract`, with no `American` in it.
        spots: Shape (paths, dates + 1), today first, or (paths, dates + 1, assets). The dates are the
            distinct times after today on which it pays, can be exercised or fixes, up to its maturity.
        discounts: Today's value of 1 on each date: shape (dates + 1,) or (paths, dates + 1).
        states: Other variables that the future depends on, each of shape (paths, dates + 1).
        method: `fit_paths` moves the split; `search`, `bins` and `training_steps` apply as usual.

    >>> import jamc, numpy as np
    >>> steps = np.random.default_rng(0).normal((0.06 - 0.2**2 / 2) / 2, 0.2 * 0.5**0.5, size=(65536, 2))
    >>> spots = 36.0 * np.exp(np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0))))
    >>> put, discounts = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 2)), np.exp([0.0, -0.03, -0.06])
    >>> print(f"{jamc.price_paths(put, spots, discounts).value:.1f}")
    4.2
    """
    # An expression stays one: it has no European value here, and a plain right counts its columns otherwise.
    trade, checks = validated(option, functools.partial(ResolvedTrade.of, rewrites=False))
    method = checked_method(method)
    if method.paths or method.steps or method.mesh or method.sampler != "sobol":
        raise ValueError("paths, steps, sampler and mesh have no meaning for given paths")
    arrays = {"spots": spots, "discounts": discounts} | {f"states[{i}]": x for i, x in enumerate(states)}
    arrays = {name: as_floats(name, namespace(x).asarray(x)) for name, x in arrays.items()}
    spots, discounts, *others = arrays.values()
    positive = Check("discounts", discounts, discounts > 0, "positive")
    status = enforce(itertools.chain(checks, *map(checks_of, arrays, arrays.values()), [positive]))

    require_suited(method, trade)
    if trade.is_american:
        raise ValueError(f"option must be on dates; given paths cannot be American, got {option!r}")
    if trade.has_choices:
        raise ValueError(
            "a choice that does not end the contract needs a model; given paths take only rights"
        )
    if is_bridged(trade):
        raise ValueError("given paths say nothing of what lies between dates; give the barrier times")
    dates = _count_columns(trade)
    if spots.ndim not in (2, 3) or spots.shape[1] != dates:
        raise ValueError(f"spots must have shape (paths, {dates}), today and each date, got {spots.shape}")
    if discounts.shape not in ((dates,), spots.shape[:2]) or any(x.shape != spots.shape[:2] for x in others):
        shapes = {name: x.shape for name, x in arrays.items()}
        raise ValueError(f"discounts and states must have the paths and dates of spots, got {shapes}")
    fit_paths = (method.fit_paths or len(spots) // 2) // REPLICATES * REPLICATES
    if min(fit_paths, len(spots) - fit_paths) < 2 * REPLICATES:
        raise ValueError(
            f"fitting and pricing each need {2 * REPLICATES} paths or more, got {len(spots)} in all"
        )
    method = dataclasses.replace(method, fit_paths=fit_paths)
    warn_of([option], [])
    return _price_paths(trade, spots, discounts, others, status, method)


@compiled
def _price_paths(
    trade: ResolvedTrade, spots: Array, discounts: Array, states: list[Array], status: Status, method: Method
) -> Result:
    assert method.fit_paths
    timeline = timeline_of(trade, None, DATES)

    def sample(trade: ResolvedTrade, paths: slice) -> Sample:
        def by_row(x: Array) -> Array:
            return (x[:, None] if x.ndim == 1 else jnp.moveaxis(x[paths], 0, -1))[_columns(trade, timeline)]

        market = Market(by_row(spots), by_row(discounts), tuple(map(by_row, states)))
        return observe(trade, timeline, Paths(market, jnp.ones((len(timeline.date_times), 1)))).uncontrolled()

    fitting, pricing = (sample(trade, x) for x in (slice(method.fit_paths), slice(method.fit_paths, None)))
    flashlight, family = (
        Flashlight(method.fit_paths, np.ones(REPLICATES, bool)),
        family_for(Shape.of_sample(trade, timeline, fitting, None)),
    )
    fit = backward(frozen(FittingSample.of(fitting)), fitting.due, flashlight, family, method)
    stopped = StoppedPaths.of(pricing, fit.policies)
    values = stopped.payoffs(False) + _flow_across_jumps(stopped)
    status = status.unless(jnp.isfinite(values).all(), NOT_FINITE)
    estimate, in_sample = Estimate._of(values, status), status.mask(fit.in_sample)
    lower, upper = timeline.reported(fit.region).T
    boundary = Boundary(
        frozen(timeline.reported(timeline.date_times)), lower, upper, in_sample, status, fit.policies
    )
    shares, breakdown = jnp.full(len(values), 1 / len(values)), None
    probability = status.mask(timeline.reported(stopped.exercise_probability(shares)))
    if not trade.is_plain:
        by_clause, endings = frozen(stopped.payoffs_by_clause().T), stopped.ending_probability(shares)
        endings, course = jax.tree.map(
            lambda x: frozen(x[..., 1:]), (endings, course_of(stopped, shares, endings))
        )
        breakdown = Breakdown.of(trade, frozen(values), by_clause, endings, course, status)
    in_sample, probability, breakdown = not_differentiable(
        (in_sample, probability, breakdown), (trade, spots, discounts, states)
    )
    return Result(
        estimate.value, estimate.stderr, in_sample, probability, boundary, status, _breakdown=breakdown
    )


def _count_columns(trade: ResolvedTrade) -> int:
    timing = (trade.clause_calendars, trade.fixing_calendars)
    if trade.is_plain and not trade.fixing_calendars:
        return len(jax.eval_shape(lambda trade: timeline_of(trade, None, DATES).times, trade))
    if any_traced(timing):
        raise ValueError("with given paths, the dates and fixings must be concrete numbers")
    with jax.ensure_compile_time_eval():
        return int(_columns(trade, timeline_of(trade, None, DATES))[-1]) + 1


def _columns(trade: ResolvedTrade, timeline: Timeline) -> Array:
    """The column of the given arrays for each row. A fixing on a date shares the date's."""
    if not trade.is_plain:
        # A spare row repeats the column before it.
        assert timeline.listed is not None
        return jnp.cumsum(timeline.listed & (timeline.times > 0))
    if not timeline.calendar_sizes:
        return jnp.arange(len(timeline.times))
    return jnp.cumsum(jnp.diff(timeline.times, prepend=0.0) > SAME_TIME * timeline.times[-1])


def _flow_across_jumps(stopped: StoppedPaths) -> Array | float:
    """Zero, with the slope that the jumps add. Given paths cannot be moved, so the jumps are blurred."""
    sample, count = stopped.sample, len(stopped.stop)
    if not sample.triggers:
        return 0.0
    still = sample._replace(triggers=tuple(t._replace(margin=frozen(t.margin)) for t in sample.triggers))
    uniforms = lattice.uniforms(jnp.zeros(UNIFORMS, jnp.uint32), jnp.arange(count))
    jump_points = JumpPoints.of(still, lambda _: still, jnp.zeros(count), uniforms)

    def at_root(number: Array) -> Array:
        crossing = Crossing.of(jump_points, number, lambda _: still)
        above, below = jax.vmap(
            lambda side: StoppedPaths.of(sample.with_margins(side), stopped.policies).payoffs(False)
        )(crossing.sides)
        advance = crossing.advance(
            tuple(t._replace(margin=t.margin - frozen(t.margin)) for t in sample.triggers)
        )
        return frozen(crossing.flow(above - below)) * advance

    return lax.map(at_root, jnp.arange(2)).sum(axis=0)
