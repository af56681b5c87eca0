"""Adding paths until a price is as accurate as asked."""

import dataclasses
import itertools
import math
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core import progress
from .._core.checks import NOT_FINITE, Status, any_traced, require_count
from .._core.method import REPLICATES, Method
from .._core.pytree import pytree
from .._exercise.boundary import Boundary
from .._lowering.resolved import Trade
from .._models.cross_asset.model import AnyModel
from .._simulation.scenario import Inputs
from .._simulation.shape import Shape
from .._simulation.sizes import resolve
from .error_budget import Evidence
from .estimator import Estimator, fitted
from .inputs import Problem, checked, entry_point
from .results import Breakdown, ReplicateMeans, Result, _show, _table

# Each size of fit compiles anew, so sizes are few and far apart. Pricing repeats batches of one size.
_GROWTH = 4
_FEWEST_FIT_PATHS, _MOST_FIT_PATHS = 2 * REPLICATES, 2**24
_MOST_FITTING_BYTES = 2**31


@pytree
class RefinedResult(Result):
    """A `Result` with its whole error. If `status` says that the target was missed, the numbers still hold.

    error^2 = (boundary_bias + step_error)^2 + sampling error^2 + rounding^2.

    Attributes:
        error: The estimated root mean square error of `value`, which the target is for.
        boundary_bias: The part of it allowed for the boundary, by which `value` may be off.
        step_error: The part from the time steps of `American` and of the model; it is in `stderr` too.
        fit_paths: How many paths the boundary was fitted on.
        paths: How many paths `value` is the mean of.

    >>> import jamc, jax
    >>> put, model = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 50)), jamc.BlackScholes(36.0, 0.06, 0.2)
    >>> result = jamc.price_to_tolerance(jax.random.key(0), put, model, target=0.002)
    >>> print(result.stderr <= result.error <= 0.002)
    True
    """

    error: Array
    boundary_bias: Array
    step_error: Array
    fit_paths: int
    paths: int

    def __repr__(self) -> str:
        parts = f"boundary {_show(self.boundary_bias, 2)}, time steps {_show(self.step_error, 2)}"
        rows: dict[str, object] = {
            "error": f"{_show(self.error, 2)} ({parts})",
            "paths": f"{self.fit_paths} to fit, {self.paths} to price",
        }
        return super().__repr__() + _table("", rows)


def price_to_tolerance(
    key: Array,
    option: Trade,
    model: AnyModel,
    target: float,
    *,
    max_paths: int = 2**26,
    max_seconds: float | None = None,
    method: Method | None = None,
) -> RefinedResult:
    """Add fitting and pricing paths until the price's error is at most `target`, or say why not.

    The error counts sampling, the bias that fitting on more paths would remove, and time steps. It
    cannot see what no boundary of the fitted form would collect; `bounds` does. This is a Python
    loop and cannot be traced: differentiate `value` under the boundary that it returns.

    Args:
        target: In units of the price, and on the scale of one standard error.
        max_paths: The most paths to simulate, over all fits and batches.
        max_seconds: No fit or batch starts after this time, once there is a first estimate.
        method: `fit_paths` is the size to start from, and `paths` that of each batch.

    >>> import jamc, jax
    >>> put, model = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 50)), jamc.BlackScholes(36.0, 0.06, 0.2)
    >>> result = jamc.price_to_tolerance(jax.random.key(0), put, model, target=0.002)
    >>> print(f"{result.value:.2f}", result.error <= 0.002, result.status)
    4.48 True ok
    """
    problem = checked(key, option, model, None, method)
    if any_traced((problem, target)):
        raise ValueError("price_to_tolerance cannot run under jit, vmap or grad; use price there")
    target = _positive("target", target)
    require_count("max_paths", max_paths, 2**10, 2**62)
    deadline = time.monotonic() + (math.inf if max_seconds is None else _positive("max_seconds", max_seconds))

    with progress.counting("pricing", 0, "path"), progress.shown() as bar:
        run = _Run(problem, max_paths, getattr(option, "names", None))
        while True:
            evidence = run.evidence
            bar.total = int(max(run.spent, min(run.forecast(target), max_paths)))
            bar.task, bar.done = f"pricing, error {evidence.error:.2g}, target {target:.2g}", run.spent
            bar.show()
            if not (run.boundary.status and math.isfinite(evidence.error)):
                return run.result(NOT_FINITE)
            if evidence.error <= target:
                return run.result(None)
            if time.monotonic() >= deadline:
                obstacle: str | None = f"the budget of max_seconds={max_seconds:g} ran out"
            else:
                obstacle = run.improve(target)
            if obstacle:
                return run.result(f"error {evidence.error:.3g} is above the target {target:.3g}: {obstacle}")


def _positive(name: str, value: Any) -> float:
    number = np.asarray(value)
    if number.ndim or number.dtype.kind not in "iuf" or not 0 < number < math.inf:
        raise ValueError(f"{name} must be a positive number, got {value!r}")
    return float(number)


@entry_point
def _tally(problem: Problem) -> ReplicateMeans:
    return Estimator.of(problem)[0].values(Inputs.today(problem.trade, problem.model))


def _first_sizes(method: Method, shape: Shape, max_paths: int) -> tuple[int, int]:
    """The first fit and the batch. Sizes that `method` leaves open shrink to suit a small budget."""
    resolved = resolve(method, shape)
    assert resolved.fit_paths and resolved.paths
    share = 1 << (max_paths // 4).bit_length() - 1
    fit_paths, paths = (
        -(-(given or min(default, share)) // REPLICATES) * REPLICATES
        for given, default in ((method.fit_paths, resolved.fit_paths), (method.paths, resolved.paths))
    )
    if fit_paths < _GROWTH * _FEWEST_FIT_PATHS:
        raise ValueError(f"fit_paths must be {_GROWTH * _FEWEST_FIT_PATHS} or more, got {method.fit_paths}")
    if (needed := fit_paths + fit_paths // _GROWTH + 2 * paths) > max_paths:
        raise ValueError(
            f"max_paths={max_paths:,} is less than the {needed:,} that method's sizes start with"
        )
    return fit_paths, paths


class _Run:
    """The latest two boundaries, what pricing has shown of them, and the paths spent so far."""

    def __init__(self, problem: Problem, max_paths: int, names: tuple[str | None, ...] | None) -> None:
        shape = Shape.of(problem.trade, problem.model, problem.method)
        fit_paths, self.batch = _first_sizes(problem.method, shape, max_paths)
        self.problem, self.max_paths, self.spent, self.names = problem, max_paths, 0, names
        self.largest_fit = min(_MOST_FIT_PATHS, _MOST_FITTING_BYTES // shape.bytes_per_path)
        self.keys = (jax.random.fold_in(problem.key, draw) for draw in itertools.count())
        self.boundary = self._fit(fit_paths // _GROWTH)
        self._refit(fit_paths)

    def improve(self, target: float) -> str | None:
        """Refit or price another batch, whichever the error calls for, or give the reason to stop."""
        evidence, larger = self.evidence, _GROWTH * self.fit_paths
        out_of_paths = f"the budget of max_paths={self.max_paths:,} ran out"
        floor = math.hypot(evidence.step.at_least, evidence.rounding)
        # Under a floor above the target, the rest is still made small beside it, for the best estimate.
        aim = floor / 2 if floor > target else target
        if floor > target and math.hypot(evidence.price.stderr, evidence.boundary_bias) <= aim:
            if evidence.step.at_least > evidence.rounding:
                return "more paths cannot lower the error of the time steps; raise Method(steps=...)"
            return "more paths cannot lower the error of rounding, which jax_enable_x64 makes least"

        room = aim if floor > target else target - evidence.step.at_least
        if evidence.gain.at_least > room / 2:
            affordable = self.spent + larger + self._paths_to_catch_up() <= self.max_paths
            if affordable and larger <= self.largest_fit:
                self._refit(larger)
                return None
            if evidence.gain.at_least > max(room, 4 * evidence.price.stderr):
                return "a larger fit would take too much memory" if affordable else out_of_paths

        compare = evidence.gain.stderr > room / 8 or evidence.boundary_bias > room / 2
        if self.spent + (1 + compare) * self.batch > self.max_paths:
            return out_of_paths
        self._price(compare)
        return None

    def forecast(self, target: float) -> float:
        """The paths that the whole run would take if all the error were noise."""
        excess = min(self.evidence.error / target, 1e9) ** 2 - 1
        return self.spent + excess * self.paths if excess > 0 else self.spent

    @property
    def paths(self) -> int:
        return self.evidence.price.size // REPLICATES * self.batch

    def result(self, fault: str | None) -> RefinedResult:
        evidence, boundary = self.evidence, self.boundary

        def number(x: Any) -> Array:
            return jnp.asarray(x * (math.nan if fault == NOT_FINITE else 1.0), float)

        trade, reported, breakdown = self.problem.trade, -len(boundary.times), None
        if evidence.clause_values:
            values = number(np.concatenate(evidence.clause_values))
            endings, course = jax.tree.map(
                lambda x: number(x[..., reported:] / evidence.price.size), evidence.by_date
            )
            breakdown = Breakdown.of(trade, values[:, 0], values[:, 1:], endings, course, boundary.status)
        return RefinedResult(
            value=number(evidence.price.value),
            stderr=number(evidence.stderr),
            in_sample=boundary.in_sample,
            exercise_probability=number(evidence.exercises[reported:] / evidence.price.size),
            boundary=boundary,
            status=Status(np.int32(1), ("ok", fault)) if fault else Status(np.int32(0), ("ok",)),
            error=number(evidence.error),
            boundary_bias=number(evidence.boundary_bias),
            step_error=number(evidence.step_error),
            fit_paths=self.fit_paths,
            paths=self.paths,
            _breakdown=breakdown,
            _names=self.names,
        )

    def _paths_to_catch_up(self) -> int:
        """A refit discards the prices so far, and is worth it only if they can be made again."""
        return 2 * self.paths

    def _fit(self, fit_paths: int) -> Boundary:
        self.spent += fit_paths
        sized = dataclasses.replace(self.problem.method, fit_paths=fit_paths, paths=None)
        return fitted(self.problem._replace(key=next(self.keys), method=sized))

    def _refit(self, fit_paths: int) -> None:
        self.previous, self.boundary, self.fit_paths = self.boundary, self._fit(fit_paths), fit_paths
        self.evidence = Evidence(float(jnp.finfo(self.boundary.times.dtype).eps))
        self._price(compare=True)

    def _price(self, compare: bool) -> None:
        self.spent += (1 + compare) * self.batch
        method = dataclasses.replace(self.problem.method, fit_paths=None, paths=self.batch)
        batch = self.problem._replace(key=next(self.keys), method=method)

        def under(boundary: Boundary) -> ReplicateMeans:
            return jax.device_get(_tally(batch._replace(boundary=boundary)))

        self.evidence = self.evidence.including(
            under(self.boundary), under(self.previous) if compare else None
        )
