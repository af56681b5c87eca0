"""`exposure`, and its result."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._contracts.parts import MAX_DATES
from ..._core.checks import (
    NOT_FINITE,
    Check,
    Status,
    any_traced,
    as_floats,
    checks_of,
    enforce,
    is_traced,
    require_count,
)
from ..._core.doubts import warn
from ..._core.method import Method
from ..._core.numerics import Number, frozen, not_differentiable
from ..._core.pytree import as_leaf, pytree
from ..._lowering.names import common_selection
from ..._lowering.resolved import Trade
from ..._models.cross_asset.hybrid import Hybrid
from ..._models.cross_asset.model import AnyModel, CrossAsset
from ..._models.cross_asset.selection import Selection
from ..._pricing.doubts import warn_of
from ..._pricing.inputs import Problem, checked_quietly, suited
from ..._pricing.results import Estimate
from ..._simulation.chunking import power_of_2
from .common_steps import room_for
from .netting import NettingSet
from .slopes import Given, differentiable

# Each path's value on each date is kept, for the quantiles.
MAX_VALUES, _DEFAULT_VALUES = 2**29, 2**22
_FEWEST_DEFAULT_PATHS, _MOST_DEFAULT_PATHS = 2**15, 2**18


@pytree
class Exposure:
    """What a set of trades is worth on each of `times`, after that date's payments and exercise.

    With V for that value and D for the discount factor, `positive` is E[D max(V, 0)] and `negative` is
    E[D max(-V, 0)].

    Attributes:
        positive: The mean of its value where that is positive, discounted to today.
        negative: The same of what is owed where it is negative, as a positive number.

    >>> import jamc
    >>> def expected_and_peak_exposure(key, contracts, model, times):
    ...     profile = jamc.exposure(key, contracts, model, times)
    ...     return profile.positive.value, profile.quantile(0.95).max()
    """

    times: Array
    positive: Estimate
    negative: Estimate
    status: Status
    _values: Array

    def quantile(self, p: Number) -> Array:
        """Of the value, which may be negative, in each date's money. For a list of `p`, a row for each."""
        p = as_floats("p", as_leaf(p))
        status = enforce([Check("p", p, (p >= 0) & (p <= 1), "between 0 and 1, as 0.95 is for 95%")])
        return status.mask(jnp.quantile(self._values, p, axis=-1))

    def __repr__(self) -> str:
        if not hasattr(self._values, "ndim") or self._values.ndim > 2 or is_traced(self._values):
            return f"Exposure({self.status})"
        lines = ["Exposure", f"  {'time':<9}{'positive':<23}{'negative':<23}{'5%':<11}95%"]
        columns = (self.times, *jax.tree.leaves((self.positive, self.negative)), *self.quantile([0.05, 0.95]))
        for time, *means, low, high in zip(*map(np.asarray, columns), strict=True):
            positive, negative = Estimate(*means[:2]), Estimate(*means[2:])
            lines.append(f"  {time:<9.4g}{positive!s:<23}{negative!s:<23}{low:<11.4g}{high:.4g}")
        return "\n".join([*lines, f"  status   {self.status}"])


def exposure(
    key: Array,
    contracts: Trade | Iterable[Trade],
    model: AnyModel,
    times: Number,
    *,
    quantities: Number | None = None,
    method: Method | None = None,
) -> Exposure:
    """The profile of one contract, or of several that are netted on common paths, under the model's measure.

    The means are differentiable, at the cost of two more runs for each number. Quantiles are not.

    Args:
        times: In years, increasing from today on. They need not be any contract's dates.
        quantities: How many of each contract are held, negative if they were sold. One by default.

    >>> import jamc, jax
    >>> put = jamc.Option(jamc.Put(110.0), jamc.Bermudan(1.0, 12))
    >>> profile = jamc.exposure(jax.random.key(0), put, jamc.BlackScholes(100.0, 0.06, 0.2), [0.25, 0.75])
    >>> print(*(f"{x:.0f}" for x in profile.positive.value))
    5 1
    """
    contracts = list(contracts) if isinstance(contracts, Iterable) else [contracts]
    problems = [_checked(number, key, contract, model, method) for number, contract in enumerate(contracts)]
    if isinstance(model, CrossAsset) and contracts:
        common = common_selection(contracts, model)
        problems = [
            _checked(number, key, contract, model, method, common)
            for number, contract in enumerate(contracts)
        ]
    if not problems:
        raise ValueError("contracts must not be empty")
    times = _vector("times", times)
    quantities = _vector("quantities", np.ones(len(problems)) if quantities is None else quantities)
    require_count("the number of times", len(times), 1, MAX_DATES)
    if len(quantities) != len(problems):
        raise ValueError(
            f"quantities must have one entry for each of {len(problems)} contracts, got {quantities}"
        )
    warn_of(contracts, [model])
    warn(doubt for number, contract in enumerate(contracts) for doubt in _in_transit(number, contract, times))
    key, _, simulated, _, method, _ = problems[0]
    simulated = simulated.at_true_hazards() if isinstance(simulated, Hybrid) else simulated
    affordable = _DEFAULT_VALUES // len(times)
    paths = method.paths or power_of_2(affordable, _FEWEST_DEFAULT_PATHS, _MOST_DEFAULT_PATHS)
    require_count("paths times the number of times", paths * len(times), 1, MAX_VALUES)
    method = dataclasses.replace(method, paths=paths, steps=None)
    status = _status(problems, times, quantities)

    given = Given([(problem.trade, problem.method) for problem in problems], quantities, simulated, times)
    with jax.ensure_compile_time_eval():
        netting = NettingSet.of(*frozen(given))
        room = room_for(netting.stacks, netting.watched)
    netted = differentiable(method, room, key, given)
    status = status.unless(netted.fits, "times that coincided when they were counted no longer do")
    status = status.unless(jnp.isfinite(netted.values).all() & jnp.isfinite(netted.means).all(), NOT_FINITE)
    means = netted.means + netted.fit_errors - netted.fit_errors.mean(axis=0, keepdims=True)
    positive, negative = (_floored(Estimate._of(means[:, i], status, netted.bias[i])) for i in (0, 1))
    values = status.mask(jnp.moveaxis(netted.values, 0, 1).reshape(len(times), -1))
    return Exposure(times, positive, negative, status, not_differentiable(frozen(values), given))


def _in_transit(number: int, contract: Trade, times: Number) -> Iterator[str]:
    """An amount counts as paid once it is fixed, whatever its lag."""
    for place, clause in enumerate(contract.clauses):
        if clause.lag is not None and not any_traced((clause, times)):
            fixed, watched = np.asarray(clause.calendar)[:, None], np.asarray(times)[None]
            first = fixed[:1] if clause.is_american else fixed
            if (
                (first <= watched) & (watched < fixed + np.reshape(clause.lag.years, (-1, 1))) & (fixed >= 0)
            ).any():
                yield (
                    f"contracts[{number}].clauses[{place}] has a lag over one of times, and counts as paid "
                    "by then; to keep it until its payment, write Pay(Fixing(amount, times), times + lag)"
                )


def _floored(mean: Estimate) -> Estimate:
    """Where there is next to no exposure, the noise of the cash flows may leave their mean below zero."""
    return Estimate(jnp.where(mean.value < 0, 0.0, mean.value), mean.stderr)


def _checked(
    number: int,
    key: Array,
    contract: Any,
    model: AnyModel,
    method: Method | None,
    selection: Selection | None = None,
) -> Problem:
    method = suited(method, contract) if isinstance(method, Method) else method
    try:
        problem = checked_quietly(key, contract, model, None, method, selection)
        if problem.trade.has_choices:
            raise ValueError(
                "exposure does not take a HolderChoice or an IssuerChoice that is more than a right"
            )
        return problem
    except ValueError as error:
        raise ValueError(f"contracts[{number}]: {error}") from None


def _vector(name: str, values: Any) -> Number:
    vector = as_leaf(values)
    if isinstance(vector, list | tuple) or np.ndim(vector := as_floats(name, vector)) > 1:
        raise ValueError(f"{name} must be a list of numbers, got {values!r}; years(dates, as_of) gives times")
    return vector.reshape(-1)


def _status(problems: list[Problem], times: Number, quantities: Number) -> Status:
    increases = (times[0] >= 0) & (times[1:] > times[:-1]).all()
    in_order = Check("times", times, increases, "increasing from 0 on")
    status = enforce([*checks_of("times", times), *checks_of("quantities", quantities), in_order])
    for number, problem in enumerate(problems):
        if is_traced(code := problem.status.code):
            messages = tuple(f"contracts[{number}]: {message}" for message in problem.status.messages[1:])
            code = jnp.where(status.ok & (code > 0), len(status.messages) - 1 + code, status.code)
            status = Status(code, status.messages + messages)
    return status
