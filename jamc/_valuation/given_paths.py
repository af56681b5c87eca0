"""Pricing on paths that were simulated elsewhere."""

import dataclasses
import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from .._boundary.backward import Beam, History, backward, family_for
from .._boundary.boundary import Boundary
from .._checks import NOT_FINITE, Check, Status, as_floats, checks_of, enforce, is_traced, namespace
from .._compiled import compiled
from .._contracts.exercise import American
from .._contracts.grids import DATES
from .._contracts.option import Option, calendars_of, is_bridged
from .._method import REPLICATES, Method
from .._models.market import SAME_TIME, Market
from .._numerics import Number, frozen, not_differentiable
from .._sampling import lattice
from .._simulation.paths import Paths
from .._simulation.plan import Shape
from .._simulation.sample import Sample, observe
from .._simulation.timeline import Timeline, timeline_of
from .crossing import Crossing
from .forward import Walk
from .results import Estimate, Result
from .roots import UNIFORMS, Itinerary


def price_paths(
    option: Option,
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
        option: With a `Bermudan` or `European` schedule.
        spots: Shape (paths, dates + 1), today first, or (paths, dates + 1, assets). The dates are the
            distinct times after today on which the option can be exercised or fixes, up to its maturity.
        discounts: Today's value of 1 on each date: shape (dates + 1,) or (paths, dates + 1).
        states: Other variables that the future depends on, each of shape (paths, dates + 1).
        method: `fit_paths` moves the split; `search`, `bins` and `training_steps` apply as usual.
    """
    if not isinstance(option, Option) or isinstance(option.exercise, American):
        raise ValueError(f"option must be an Option on dates; given paths cannot be American, got {option!r}")
    method = method or Method()
    if method.paths or method.steps or method.mesh or method.sampler != "sobol":
        raise ValueError("paths, steps, sampler and mesh have no meaning for given paths")
    option = as_floats("option", option)
    arrays = {"spots": spots, "discounts": discounts} | {f"states[{i}]": x for i, x in enumerate(states)}
    arrays = {name: as_floats(name, namespace(x).asarray(x)) for name, x in arrays.items()}
    spots, discounts, *others = arrays.values()
    positive = Check("discounts", discounts, discounts > 0, "positive")
    status = enforce(
        itertools.chain(checks_of("option", option), *map(checks_of, arrays, arrays.values()), [positive])
    )

    if is_bridged(option):
        raise ValueError("given paths say nothing of what lies between dates; give the barrier times")
    dates = _count_columns(option)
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
    return _price_paths(
        option, spots, discounts, others, status, dataclasses.replace(method, fit_paths=fit_paths)
    )


@compiled
def _price_paths(
    option: Option, spots: Array, discounts: Array, states: list[Array], status: Status, method: Method
) -> Result:
    timeline = timeline_of(option, None, DATES)

    def sample(option: Option, paths: slice) -> Sample:
        def by_row(x: Array) -> Array:
            return (x[:, None] if x.ndim == 1 else jnp.moveaxis(x[paths], 0, -1))[_columns(timeline)]

        market = Market(by_row(spots), by_row(discounts), tuple(map(by_row, states)))
        return observe(
            option, timeline, Paths(market, jnp.ones((len(timeline.date_times), 1)))
        ).uncontrolled()

    fitting, pricing = (sample(option, x) for x in (slice(method.fit_paths), slice(method.fit_paths, None)))
    beam, family = (
        Beam(jnp.ones(method.fit_paths, bool)),
        family_for(Shape.of_sample(option, timeline, fitting, 0)),
    )
    fit = backward(frozen(History.of(fitting)), fitting.due, beam, family, method)
    walk = Walk.of(pricing, fit.policies)
    values = walk.payoffs(False) + _flow_across_jumps(walk)
    status = status.unless(jnp.isfinite(values).all(), NOT_FINITE)
    estimate, in_sample = Estimate._of(values, status), status.mask(fit.in_sample)
    lower, upper = timeline.reported(fit.region).T
    boundary = Boundary(
        frozen(timeline.reported(timeline.date_times)), lower, upper, in_sample, status, fit.policies
    )
    probability = timeline.reported(walk.exercise_probability(jnp.full(len(values), 1 / len(values))))
    in_sample, probability = not_differentiable(
        (in_sample, status.mask(probability)), (option, spots, discounts, states)
    )
    return Result(estimate.value, estimate.stderr, in_sample, probability, boundary, status)


def _count_columns(option: Option) -> int:
    timing = (option.exercise, calendars_of(option))
    if not timing[1]:
        return len(jax.eval_shape(lambda option: timeline_of(option, None, DATES).times, option))
    if any(map(is_traced, jax.tree.leaves(timing))):
        raise ValueError("with given paths, the dates and fixings must be concrete numbers")
    with jax.ensure_compile_time_eval():
        return int(_columns(timeline_of(option, None, DATES))[-1]) + 1


def _columns(timeline: Timeline) -> Array:
    """The column of the given arrays for each row. A fixing on a date shares the date's."""
    if not timeline.calendar_sizes:
        return jnp.arange(len(timeline.times))
    return jnp.cumsum(jnp.diff(timeline.times, prepend=0.0) > SAME_TIME * timeline.times[-1])


def _flow_across_jumps(walk: Walk) -> Array | float:
    """Zero, with the slope that the jumps add. Given paths cannot be moved, so the jumps are blurred."""
    sample, count = walk.sample, len(walk.stop)
    if not sample.triggers:
        return 0.0
    still = sample._replace(triggers=tuple(t._replace(margin=frozen(t.margin)) for t in sample.triggers))
    uniforms = lattice.uniforms(jnp.zeros(UNIFORMS, jnp.uint32), jnp.arange(count))
    itinerary = Itinerary.of(still, lambda _: still, jnp.zeros(count), uniforms)

    def payoffs(sample: Sample) -> tuple[Array, Array]:
        return (plain := Walk.of(sample, walk.policies).payoffs(False)), frozen(plain)

    return Crossing(itinerary, lambda _: sample, lambda _: still, payoffs).for_slopes(control=False).flow
