"""Pricing on paths that were simulated elsewhere."""

import dataclasses
import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from .._boundary.backward import History, backward
from .._boundary.boundary import Boundary
from .._boundary.sample import Paths, Sample, observe
from .._checks import NOT_FINITE, Check, Status, as_floats, checks_of, enforce, namespace
from .._compiled import compiled
from .._contracts.exercise import American
from .._contracts.option import Option
from .._method import REPLICATES, Method
from .._models.market import Market
from .._numerics import Number, frozen
from .forward import Walk
from .results import Estimate, Result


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
        spots: Shape (paths, dates + 1), today first, or (paths, dates + 1, assets).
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

    dates = len(jax.eval_shape(lambda o: o.grids(jnp.zeros(()), None).times, option))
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
    grids = option.grids(jnp.zeros(()), None)
    schedule = grids.schedule(0)

    def sample(rows: slice) -> Sample:
        def by_date(x: Array) -> Array:
            return x[:, None] if x.ndim == 1 else jnp.moveaxis(x[rows], 0, -1)

        market = Market(by_date(spots), by_date(discounts), tuple(map(by_date, states)))
        return observe(option.payoff, schedule, Paths(market, jnp.ones((len(grids.times), 1))), False)

    history = frozen(History.of(sample(slice(method.fit_paths))))
    unlit = jnp.ones(method.fit_paths, bool)
    fit = backward(history, schedule.exercisable, unlit, method)
    walk = Walk.of(sample(slice(method.fit_paths, None)), fit.rules, schedule.exercisable)
    values = walk.values(False)
    count = len(values)
    status = status.unless(jnp.isfinite(values).all(), NOT_FINITE)
    estimate, in_sample = Estimate._of(values, status), status.mask(fit.in_sample)
    lower, upper = grids.dated(fit.region).T
    boundary = Boundary(grids.dated(grids.times), lower, upper, in_sample, status, fit.rules)
    probability = status.mask(grids.dated(walk.exercise_probability(jnp.full(count, 1 / count))))
    return Result(estimate.value, estimate.stderr, in_sample, probability, boundary, status)
