"""What every entry point does to its arguments before compiling anything."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
from jax import Array

from .._boundary.boundary import Boundary, grids_under, suitability
from .._checks import Check, Status, as_floats, checks_of, enforce
from .._contracts.exercise import American
from .._contracts.option import Option
from .._method import Method
from .._models.market import Model, ModelExtras
from .._protocols import implements, optional
from .._sampling.keys import checked_key


class Problem(NamedTuple):
    """Validated arguments, in the form that compiles once for all parameter values."""

    key: Array
    option: Option
    model: Model
    boundary: Boundary | None
    method: Method
    status: Status


class Inputs(NamedTuple):
    """All that a value can be differentiated in. `now` is the calendar time that has passed: zero."""

    option: Option
    model: Model
    now: Array


def spot_index(inputs: Inputs) -> int | None:
    """Which leaf is the model's spot, if it has one."""
    paths = [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(inputs)]
    return paths.index(".model.spot") if ".model.spot" in paths else None


def spot_of(inputs: Inputs) -> Array:
    return optional(inputs.model, ModelExtras, "spot")


def with_spot(inputs: Inputs, spot: Array) -> Inputs:
    (leaves, structure), index = jax.tree.flatten(inputs), spot_index(inputs)
    return jax.tree.unflatten(structure, [spot if i == index else leaf for i, leaf in enumerate(leaves)])


def checked(key: Any, option: Any, model: Any, boundary: Any, method: Any) -> Problem:
    if not isinstance(option, Option):
        raise ValueError(f"option must be an Option(payoff, exercise), got {option!r}")
    if not implements(model, Model):
        raise ValueError(f"model must be a model such as BlackScholes(...), got {model!r}")
    method = Method() if method is None else method
    if not isinstance(method, Method):
        raise ValueError(f"method must be a Method, got {method!r}")
    option, model = as_floats("option", option), as_floats("model", model)
    reuse = () if boundary is None else suitability(boundary, option, model)
    checks = (checks_of("option", option), checks_of("model", model), _term_checks(option, model), reuse)
    status = enforce(itertools.chain(*checks))
    if method.steps and not isinstance(option.exercise, American):
        raise ValueError(f"steps={method.steps} is for American; other schedules have their own dates")
    if boundary is not None:
        if method.steps not in (None, steps := grids_under(boundary, option).steps):
            raise ValueError(f"boundary was fitted with steps={steps}, got steps={method.steps}")
        method = dataclasses.replace(method, steps=None)
    return Problem(checked_key(key), option, model, boundary, method, status)


def _term_checks(option: Option, model: Any) -> Iterator[Check]:
    """What the model requires of the contract's term."""
    for field, *rest in optional(model, ModelExtras, "term_checks")(option.exercise.maturity):
        yield Check(f"model.{field}", *rest)
